"""Projected subgradient steps, one for each sample, in constant memory."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from algorithms.parts.geometry import Geometry
from algorithms.parts.resolving import RevisingLearner
from algorithms.parts.step_lengths import GUARDED, PROBES, StepGuard
from testbed import Decision, Task
from testbed.model.arrays import Array
from testbed.settings import flag, positive

#: The `step_size` at which the guard's steps have their usual length.
_USUAL = 0.1


class DescentLearner(RevisingLearner):
    """Steps by x ← Π(x − step_size · D g / √(2 Σ ‖g‖²)), in the units of the problem's scale.

    D is the decision set's diameter. Where that is no guide to the steps, a `StepGuard` takes them.
    """

    state_attributes = "_x _mean _diameter _steps _squares _guard _early"

    def __init__(self, *, step_size: float, average: bool) -> None:
        super().__init__(solve_every=1)
        self._step_size = positive("step_size", step_size)
        self._average = flag("average", average)

    def start(self, task: Task) -> None:
        super().start(task)
        self._geometry = Geometry(task.problem)
        self._guard = StepGuard(self._geometry)
        self._early = np.zeros((0, task.problem.loss.sample_size))
        self._restart()

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore({"guard": self._guard.idle_state(), "early": self._early, **state})

    def _restart(self) -> None:
        self._x = self._mean = self._geometry.first
        self._diameter = self._geometry.diameter
        self._steps, self._squares = 0, 0.0

    def _add(self, samples: Array) -> None:
        if self._guard.probed < PROBES:  # Its verdict may yet change, and then the steps are taken again.
            so_far = np.vstack([self._early, samples])
            if self._guard.probe(self.task.problem.loss, samples):
                self._restart()
                samples = so_far
            self._early = so_far if self._guard.probed < PROBES else self._early[:0]
        for sample in samples:
            self._steps += 1
            self._step(sample, self._geometry.gradient(self._subgradient(sample)))
            self._mean = self._mean + 2 / (self._steps + 1) * (self._x - self._mean)

    def _step(self, sample: Array, gradient: Array) -> None:
        geometry = self._geometry
        self._squares += float(gradient @ gradient)
        guarded = self._guard.step(
            self.task.problem.loss, self._x, sample, gradient, self._step_size / _USUAL
        )
        if guarded is not None:
            self._x = guarded
        elif self._squares:
            step = self._step_size * self._diameter / math.sqrt(2 * self._squares)
            self._x = geometry.step(self._x, -step * gradient)[0]
        if not geometry.bounded:
            self._diameter = max(self._diameter, geometry.distance(self._x, geometry.first))

    def _revise(self) -> Decision:
        guarded = GUARDED if self._guard.follows else None
        return Decision(
            (self._mean if self._average else self._x).copy(),
            diagnostics=self._diagnostics(),
            extension=guarded if self._geometry.bounded else "unbounded decisions",
        )

    def _diagnostics(self) -> dict[str, float]:
        return {"diameter": self._diameter, "gradient_squares": self._squares}

    @abstractmethod
    def _subgradient(self, sample: Array) -> Array:
        """The direction of step number `_steps`, from the iterate `_x`, for this `sample` (d,)."""
