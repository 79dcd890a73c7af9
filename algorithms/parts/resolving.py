"""What every learner that revises its decision now and then has in common."""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

from algorithms.parts.solver import WarmSolver
from testbed import Decision, InputError, OnlineLearner, Problem, Task
from testbed.model.arrays import Array, whole
from testbed.saved.state import Stateful


def term_values(problem: Problem, x: Array) -> float:
    """The part of the loss at `x` that no sample changes."""
    return sum(term(x) for term in problem.loss.parts()[1])


class RevisingLearner(OnlineLearner, Stateful):
    """Revises its decision at the first round, and whenever `solve_every` more samples have arrived.

    In between it repeats the decision, marked with the sample count that its certificate was made for.
    Under a context it revises in every round, unless it `ignores_context`.
    """

    state_attributes = "_seen _revised_at _due _standing"
    ignores_context: ClassVar[bool] = False

    def __init__(self, *, solve_every: int) -> None:
        self._solve_every = whole("solve_every", solve_every, 1)

    def start(self, task: Task) -> None:
        super().start(task)
        self._seen = self._revised_at = 0
        self._due = 1
        self._standing: Decision | None = None

    def observe(self, samples: Array) -> None:
        rows = self.task.checked(samples)  # Once in a mean, a sample outside the support would go unseen.
        self._add(rows)
        self._seen += len(rows)

    def decide(self) -> Decision:
        if self._seen >= self._due or (self._seen and self._is_outdated()):
            revised = self._revise()
            self._due = self._seen + self._solve_every
            if revised is not None:
                self._standing, self._revised_at = self._with_costs(revised, -1), self._seen
                return revised
        if self._standing is None:
            raise InputError("there is no decision before the first sample: call observe first")
        if self._standing.certificate_samples is None:
            self._standing = replace(self._standing, certificate_samples=self._revised_at)
        return self._with_costs(self._standing, 1)

    def _with_costs(self, decision: Decision, sign: int) -> Decision:
        """The standing certificate is kept without the cost of changing, which each round adds anew."""
        problem = self.task.problem
        if problem.switching is None or decision.certificate is None:
            return decision
        if not problem.switching.is_separate:
            return replace(decision, certificate=None)
        return replace(decision, certificate=decision.certificate + sign * term_values(problem, decision.x))

    def _is_outdated(self) -> bool:
        if self.task.context is not None and not self.ignores_context:
            return True
        # Asked twice about one sample, it may have been told of other holdings.
        return self.task.problem.switching is not None and self._seen == self._revised_at

    @abstractmethod
    def _add(self, samples: Array) -> None:
        """Take in samples (k, d) that are known to be valid."""

    @abstractmethod
    def _revise(self) -> Decision | None:
        """A decision for the samples so far, or None to let the last one stand."""


class ResolvingLearner(RevisingLearner):
    """Revises its decision by solving the task's problem over atoms of its own making."""

    state_attributes = "_solver"
    ignores_context = True

    def __init__(self, *, solve_every: int, engine: str, nodes: int | None) -> None:
        super().__init__(solve_every=solve_every)
        self._solver = WarmSolver(engine, nodes)

    def start(self, task: Task) -> None:
        super().start(task)
        self._solver.start(task)
