"""What the learners that take projected subgradient steps have in common."""

from abc import abstractmethod

from algorithms.parts.geometry import Geometry
from algorithms.parts.settings import usable_engine
from testbed import Decision, InputError, OnlineLearner, Task
from testbed.engine import ENGINES
from testbed.model.arrays import Array
from testbed.saved.state import Stateful
from testbed.settings import one_of


class FirstOrderLearner(OnlineLearner, Stateful):
    """Revises its decision once whenever samples have arrived, however many, and otherwise repeats it."""

    state_attributes = "_seen _posted"

    def __init__(self, *, engine: str) -> None:
        self._engine = one_of("engine", engine, ENGINES)

    def start(self, task: Task) -> None:
        super().start(task)
        self._geometry = Geometry(task.problem)
        self._seen = 0
        self._posted: Decision | None = None

    def observe(self, samples: Array) -> None:
        rows = self.task.checked(samples)
        self._add(rows)
        self._seen += len(rows)
        self._posted = None

    def decide(self) -> Decision:
        if not self._seen:
            raise InputError("there is no decision before the first sample: call observe first")
        if self._posted is None:
            self._posted = self._revise()
        return self._posted

    def _usable_engine(self) -> str:
        return usable_engine(self._engine, self.task.problem)

    @abstractmethod
    def _add(self, samples: Array) -> None:
        """Take in samples (k, d) that are known to be valid."""

    @abstractmethod
    def _revise(self) -> Decision:
        """One round of the method."""
