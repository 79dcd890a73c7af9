import json
import subprocess
import sys
import textwrap
import time
from importlib.metadata import entry_points

import numpy as np
import psutil
import pytest

from testbed import AffinePieces, Ambiguity, Decision, Episode, OnlineLearner, PowerDecay, Problem
from testbed.tournament.match.loop import play
from testbed.tournament.referee.scores import reference, score
from testbed.tournament.rules import RefereeSettings, Rules, generator
from testbed.tournament.run import run
from testbed.tournament.spec.entries import needs_settings
from testbed.tournament.store.files import Store

TIMINGS = ("observe_seconds", "decide_seconds", "seconds", "cpu_seconds", "memory_bytes")

TOY = '''
import numpy as np
from testbed import *


class Line(Scenario):
    """Guess a number: the loss is |x - u|, for u normal around `centre`."""

    def __init__(self, centre=0.0):
        self.centre = centre

    def episode(self, rounds, rng):
        loss = AffinePieces(np.zeros((2, 1, 1)), [[-1], [1]], [[1], [-1]], [0, 0])
        truth, samples = (rng.normal(self.centre, 1, (size, 1)) for size in (50, rounds + 2))
        return Episode(Problem(loss, Box(-9, 9)), Ambiguity(PowerDecay(0.5, 0.25)), samples, 2, truth)


class Mean(OnlineLearner):
    def __init__(self, shift=0.0, noise=0.0):
        self.shift, self.noise = shift, noise

    def start(self, task):
        super().start(task)
        self.seen = []

    def observe(self, samples):
        self.seen += list(samples[:, 0])

    def decide(self):
        x = np.mean(self.seen) + self.shift + self.noise * self.task.rng.normal()
        radius = self.task.radius(len(self.seen))
        return Decision([x], np.abs(x - np.array(self.seen)).mean() + radius, radius=radius)
'''


class Project:
    """A user's folder, with toy.py in it."""

    def __init__(self, folder):
        self.folder = folder
        self.write("toy.py", TOY)

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text), encoding="utf-8")
        return path

    def spec(self, **changes):
        base = {
            "rounds": 6,
            "seeds": 2,
            "checkpoints": 3,
            "scenario": "toy.py:Line",
            "learner": "toy.py:Mean",
        }
        return base | changes

    def run(self, out="out", serial=True, workers=None, **changes):
        return run(self.spec(**changes), out, serial=serial, workers=workers, report=False, progress=False)

    def manifest(self, out="out"):
        return json.loads((self.folder / out / "tournament.json").read_text())

    def results(self, out="out", phase="test"):
        """The stored results, by scenario, learner and seed."""
        store, listed = Store(self.folder / out), self.manifest(out)["matches"]
        return {
            (m["scenario"], m["learner"], m["seed"]): store.read(m["key"])
            for m in listed
            if m["phase"] == phase
        }

    def numbers(self, out="out"):
        """All that must repeat exactly."""
        return {
            match: (
                result.status,
                [{k: v for k, v in row.items() if k not in TIMINGS} for row in result.rows],
            )
            for match, result in self.results(out).items()
        }

    def launch(self, *arguments, **options):
        """The command in a process of its own. As `python -m` starts it, the user's files come first."""
        command = [sys.executable, "-m", "testbed.cli", *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen(command, cwd=self.folder, **pipes, **options)


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Project(tmp_path)


@pytest.fixture
def wait_until():
    def wait(condition, seconds=240):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.05)

    return wait


@pytest.fixture
def living():
    """Those of some processes that still run."""

    def alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return lambda processes: [process for process in processes if alive(process)]


def pytest_generate_tests(metafunc):
    for argument, group in (("learner_class", "learners"), ("scenario_class", "scenarios")):
        if argument in metafunc.fixturenames:
            found = sorted(entry_points(group=f"dro_testbed.{group}"), key=lambda entry: entry.name)
            found = [entry for entry in found if not needs_settings(entry.load())]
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
        found = [None]
        for snapshot in play(learner, episode, rules, generator(0, "learner")):
            found.append(score(episode, known, snapshot, found[-1]))
        return found[1:]

    return match
