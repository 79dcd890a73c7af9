"""Repeated solves of one problem."""

from algorithms.parts.settings import usable_engine
from testbed import Ball, Limits, Solution, Task
from testbed.engine import ENGINES, AtomSolver
from testbed.saved.state import Stateful
from testbed.settings import one_of


class WarmSolver(Stateful):
    """A learner's settings for the engine, and from `start` on, the solver that lives across its rounds."""

    state_attributes = "_solver"

    def __init__(self, engine: str, nodes: int | None) -> None:
        self._engine = one_of("engine", engine, ENGINES)
        self._limits = Limits(nodes=nodes)

    def start(self, task: Task) -> None:
        """Forget every earlier solve."""
        self._task = task
        engine = usable_engine(self._engine, task.problem)
        self._solver = AtomSolver(task.problem, task.ambiguity, engine=engine, limits=self._limits)

    def solve(self, ball: Ball) -> Solution:
        """The best decision for `ball`, which is one of the task's."""
        self._solver.problem = self._task.problem
        return self._solver.solve(ball.atoms, ball.weights, ball.radius)

    def diagnostics(self) -> dict[str, float]:
        """The latest solve's value and proved lower bound, and counts of all solves so far."""
        return self._solver.diagnostics()
