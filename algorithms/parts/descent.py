"""Projected subgradient steps, one for each sample, in constant memory."""

import math
from abc import abstractmethod

from algorithms.parts.geometry import Geometry
from algorithms.parts.resolving import RevisingLearner
from testbed import Decision, Task
from testbed.model.arrays import Array
from testbed.settings import flag, positive


class DescentLearner(RevisingLearner):
    """Steps by x ← Π(x − step_size · D g / √(2 Σ ‖g‖²)), in the units of the problem's scale.

    D is the decision set's diameter. Without bounds, it grows to the farthest that x has gone.
    """

    state_attributes = "_x _mean _diameter _steps _squares"

    def __init__(self, *, step_size: float, average: bool) -> None:
        super().__init__(solve_every=1)
        self._step_size = positive("step_size", step_size)
        self._average = flag("average", average)

    def start(self, task: Task) -> None:
        super().start(task)
        self._geometry = Geometry(task.problem)
        self._x = self._mean = self._geometry.first
        self._diameter = self._geometry.diameter
        self._steps, self._squares = 0, 0.0

    def _add(self, samples: Array) -> None:
        geometry = self._geometry
        for sample in samples:
            self._steps += 1
            gradient = geometry.gradient(self._subgradient(sample))
            self._squares += float(gradient @ gradient)
            if self._squares:
                step = self._step_size * self._diameter / math.sqrt(2 * self._squares)
                self._x = geometry.step(self._x, -step * gradient)[0]
            if not geometry.bounded:
                self._diameter = max(self._diameter, geometry.distance(self._x, geometry.first))
            self._mean = self._mean + 2 / (self._steps + 1) * (self._x - self._mean)

    def _revise(self) -> Decision:
        return Decision(
            (self._mean if self._average else self._x).copy(),
            diagnostics=self._diagnostics(),
            extension=None if self._geometry.bounded else "unbounded decisions",
        )

    def _diagnostics(self) -> dict[str, float]:
        return {"diameter": self._diameter, "gradient_squares": self._squares}

    @abstractmethod
    def _subgradient(self, sample: Array) -> Array:
        """The direction of step number `_steps`, from the iterate `_x`, for this `sample` (d,)."""
