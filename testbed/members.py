"""Running one learner inside another, as an ensemble does."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from testbed.learner import OnlineLearner, ScaledRadius, Task
from testbed.model.arrays import Array
from testbed.saved.state import State, Stateful, has_state
from testbed.tournament.match.checks import BadDecision, DecisionCheck


class Member(Stateful):
    """A `learner`, started on a `task` of its own: the owner's, with another generator and radius.

    It sees the owner's contexts, previous decision and problem of each round.

    Raises:
        Unsupported: If the learner does not apply to the task.
    """

    def __init__(self, learner: OnlineLearner, owners: Task, seed: int, radius_factor: float = 1.0) -> None:
        ambiguity = replace(owners.ambiguity, radius=ScaledRadius(radius_factor, owners.ambiguity.radius))
        self.learner, self._owners = learner, owners
        self.task = replace(owners, ambiguity=ambiguity, rng=np.random.default_rng(seed), seen=0)
        learner.start(self.task)

    def observe(self, samples: Array) -> None:
        self.task.seen += len(samples)
        self._follow()
        self.learner.observe(samples.copy())

    def propose(self, check: bool = True) -> Array:
        """The learner's decision x. With `check`, it is checked as a match would check it."""
        self._follow()
        if not check:
            return self.learner.decide().x
        try:
            return self._check(self.learner.decide())
        except BadDecision as error:
            raise BadDecision(f"from its member {type(self.learner).__name__}, {error}") from None

    def state(self) -> State:
        return member_state(self.learner, self.task)

    def restore(self, state: Mapping[str, Any]) -> None:
        if "learner" in state:
            self.task, self.learner = state["task"], state["learner"]
        else:
            self.task.seen, self.task.rng.bit_generator.state = state["seen"], state["generator"]
            self.learner.restore(state["state"])  # type: ignore[attr-defined]

    def _follow(self) -> None:
        task, owners = self.task, self._owners
        task.context, task.contexts, task.previous = owners.context, owners.contexts, owners.previous
        if owners.problem.switching is not None:
            task.problem = owners.problem

    @cached_property
    def _check(self) -> DecisionCheck:
        return DecisionCheck(self.task.problem)


def member_state(learner: Any, task: Task) -> State:
    """A learner that has no `state` stands for itself, and is pickled when it is saved."""
    if not has_state(learner):
        return {"task": task, "learner": learner}
    return {"seen": task.seen, "generator": task.rng.bit_generator.state, "state": learner.state()}
