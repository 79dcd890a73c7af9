import pickle
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from testbed import Decision, InputError, OnlineLearner, Unsupported
from testbed.checks import CheckFailure, check_learner


class Sound(OnlineLearner):
    """A projected step along the gradient at each sample, with a little noise."""

    def __init__(self, *, step=0.1):
        self.step = step

    def start(self, task):
        super().start(task)
        if task.problem.decisions.is_discrete:
            raise Unsupported("a projection needs a convex set")
        self.x = task.problem.first_decision()

    def observe(self, samples):
        problem = self.task.problem
        for u in samples:
            slope = problem.loss.subgradient(self.x, u[None], np.ones(1)) + self.noise()
            self.x = problem.decisions.project(self.x - self.step * slope)

    def noise(self):
        return self.task.rng.normal(scale=0.01)

    def decide(self):
        return Decision(self.x, 1.0)


class Infeasible(Sound):
    def decide(self):
        return Decision(self.x + 5)


class Fractional(Sound):
    def start(self, task):
        self.task, self.x = task, task.problem.first_decision()


class Unseeded(Sound):
    def noise(self):
        return np.random.default_rng().normal()


class CentresSamples(Sound):
    def observe(self, samples):
        samples -= 0.01
        super().observe(samples)


class ScalesTheTask(Sound):
    def start(self, task):
        super().start(task)
        task.problem.scale[:] *= 2


class ReshapesTheTask(Sound):
    def start(self, task):
        super().start(task)
        task.problem.scale.resize((1, len(self.x)))


class FirstRowOnly(Sound):
    def observe(self, samples):
        super().observe(samples[:1])


class LastRowOnly(Sound):
    def observe(self, samples):
        super().observe(samples[-1:])


class SmallBuffer(Sound):
    def observe(self, samples):
        buffer = np.empty((10, samples.shape[1]))
        buffer[: len(samples)] = samples
        super().observe(samples)


class Remembers(Sound):
    def observe(self, samples):
        self.step *= 0.9
        super().observe(samples)


class Restorable(Sound):
    def state(self):
        return {"x": self.x}

    def restore(self, state):
        self.x = state["x"]


class RestoresNothing(Restorable):
    def restore(self, state):
        pass


class StateIsNoData(Restorable):
    def state(self):
        return {"x": self.x, "noise": self.noise}


class Vacuous(Sound):
    def decide(self):
        return Decision(self.x, np.inf)


class FlatAtoms(Sound):
    def decide(self):
        return Decision(self.x, atoms=np.zeros(3))


class Raises(Sound):
    def decide(self):
        return Decision(self.missing)


class Exits(Sound):
    def decide(self):
        sys.exit(1)


class SkipsAll(Sound):
    def start(self, task):
        raise Unsupported("not today")


class SkipsSilently(Sound):
    def start(self, task):
        if task.problem.constraints:
            raise Unsupported
        super().start(task)


@pytest.mark.parametrize(
    ("broken", "check", "words"),
    [
        (Infeasible, "feasibility", "project(x)"),
        (Fractional, "feasibility", "must be a whole number"),
        (Unseeded, "repeatability", "task.rng"),
        (CentresSamples, "inputs", "changed the samples"),
        (ScalesTheTask, "inputs", "read-only"),
        (ReshapesTheTask, "inputs", "changed an array of the task"),
        (FirstRowOnly, "batches", "use every row"),
        (LastRowOnly, "batches", "use every row"),
        (SmallBuffer, "batches", "ValueError"),
        (Remembers, "restart", "Set all state in start()"),
        (RestoresNothing, "state", "other decisions"),
        (StateIsNoData, "state", "neither an array nor a JSON value"),
        (Vacuous, "certificate", "or None"),
        (FlatAtoms, "records", "shape (k, d)"),
        (Raises, "runs", "test_checks.py, line"),
        (Exits, "runs", "SystemExit"),
        (SkipsAll, "applies", "skipped every problem"),
        (SkipsSilently, "applies", "without a reason"),
    ],
)
def test_a_broken_learner_fails_its_own_check_alone(broken, check, words):
    with pytest.raises(CheckFailure) as failure:
        check_learner(broken)
    assert list(failure.value.report.failures) == [check]
    assert words in " ".join(str(failure.value).split()) and "What to change" in str(failure.value)
    assert str(pickle.loads(pickle.dumps(failure.value))) == str(failure.value)


@pytest.mark.parametrize("learner", [Sound, Sound(step=0.2), lambda: Sound(step=0.2)])
def test_a_class_an_instance_and_a_factory_pass(learner):
    report = check_learner(learner)
    assert len(report.played) == 5
    assert report.skipped == {"integer decisions": "a projection needs a convex set"}
    assert str(report).startswith("Sound passed every check")
    assert not hasattr(learner, "x")


def test_state_is_checked_where_it_is_defined():
    assert ["batches, state." in str(check_learner(each)) for each in (Restorable, Sound)] == [True, False]


def test_settings_reach_the_learner():
    with pytest.raises(CheckFailure, match="nan"):
        check_learner(Sound, step=np.nan)


@pytest.mark.parametrize(
    ("learner", "settings", "message"),
    [
        (Sound, {"stpe": 1}, "stpe"),
        (Sound(), {"step": 1}, "instance"),
        (dict, {}, "subclass"),
        (3, {}, "not 3"),
    ],
)
def test_what_is_no_learner_is_refused(learner, settings, message):
    with pytest.raises(InputError, match=message):
        check_learner(learner, **settings)


def test_a_wider_kind_of_problem_is_reported_and_fails_no_check():
    class Polyhedral(Sound):
        def start(self, task):
            super().start(task)
            if task.ambiguity.flip is not None:
                raise Unsupported("labels are beyond it")

        def decide(self):
            return Decision(self.task.problem.decisions.polyhedron.project(self.x + 1))

    wider = check_learner(Polyhedral).wider
    assert wider.pop("convex decision set").startswith("FAILED: the decision is infeasible")
    assert wider.pop("label flips") == "skipped: labels are beyond it"
    assert set(wider.values()) == {"played"}


def test_every_built_in_learner_passes(learner_class):
    name = learner_class.__name__
    lean = {
        "Ensemble": {"windows": [3], "solve_every": 6},
        "SelfTuning": {"radius_factors": [1], "half_lives": [3, "inf"], "solves": 1},
    }
    report = check_learner(learner_class, **lean.get(name, {}))
    expected = (
        {"portfolio"}
        if name in ("EqualWeights", "BuyAndHold")
        else {"quadratic", "portfolio", "loss given as functions"}
    )
    assert expected <= set(report.played) and "FAILED" not in str(report)


def test_the_manuals_gradient_learner_passes():
    page = (Path(__file__).parents[2] / "docs" / "extending.md").read_text(encoding="utf-8")
    names = {"np": np, "Decision": Decision, "OnlineLearner": OnlineLearner}
    exec(re.search(r"```py\n(.*?)```", page, re.S)[1], names)
    wider = check_learner(names["Descent"]).wider
    assert wider.pop("chance constraint").startswith("skipped")
    assert set(wider.values()) == {"played"}
