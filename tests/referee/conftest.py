from importlib.metadata import entry_points

import numpy as np
import pytest

from testbed import AffinePieces, Ambiguity, Decision, Episode, OnlineLearner, PowerDecay, Problem
from testbed.tournament.match import play
from testbed.tournament.referee import reference, score
from testbed.tournament.rules import RefereeSettings, Rules, generator


def pytest_generate_tests(metafunc):
    for argument, group in (("learner_class", "learners"), ("scenario_class", "scenarios")):
        if argument in metafunc.fixturenames:
            found = sorted(entry_points(group=f"dro_testbed.{group}"), key=lambda entry: entry.name)
            metafunc.parametrize(argument, found, ids=lambda entry: entry.name, indirect=True)


@pytest.fixture
def learner_class(request):
    return request.param.load()


@pytest.fixture
def scenario_class(request):
    return request.param.load()


class Scripted(OnlineLearner):
    """Returns script(samples seen so far), a Decision or its x."""

    def __init__(self, script):
        self.script = script

    def start(self, task):
        super().start(task)
        self.batches = []

    def observe(self, samples):
        self.batches.append(samples)

    def decide(self):
        made = self.script(np.concatenate(self.batches))
        return made if isinstance(made, Decision) else Decision(made)


@pytest.fixture(scope="session")
def scripted():
    return Scripted


@pytest.fixture(scope="session")
def line():
    """An episode on the real line, by default with the loss |x − u| and W1 balls of radius 1 / n."""

    def make(samples, truth=(0.0,), initial=1, problem=None, decisions=None, **ambiguity):
        distance = AffinePieces(np.zeros((2, 1, 1)), [[1], [-1]], [[-1], [1]], [0, 0])
        return Episode(
            problem or Problem(distance, decisions),
            Ambiguity(**{"radius": PowerDecay(1, 1)} | ambiguity),
            np.c_[list(samples)],
            initial,
            truth if callable(truth) else np.c_[list(truth)],
        )

    return make


@pytest.fixture(scope="session")
def rows():
    """The rows of a whole match."""

    def match(learner, episode, checkpoints=1, **settings):
        rules = Rules(episode.rounds, checkpoints, referee=RefereeSettings(**settings))
        known = reference(episode, rules, generator(0, "referee"))
        return [score(episode, known, s) for s in play(learner, episode, rules, generator(0, "learner"))]

    return match
