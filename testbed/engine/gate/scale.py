"""What the gate's tolerances are relative to."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from testbed.model.arrays import Array
from testbed.model.ball import AmbiguitySet
from testbed.model.problem import Problem

#: With more atoms than this, the losses' variation is first measured on some of them.
_MOST_ATOMS = 3000


def rounding(count: int) -> float:
    """The error of a sum over `count` atoms, relative to its terms."""
    return 2e-16 * (40 + min(count, 500) + math.sqrt(count))


class Scale:
    """The `size` of the loss, and `steps` (n,) that each change it by about that much.

    A step δ changes the losses by about ‖`design` δ‖. A sum of terms is exact to within `rounding` of them.
    """

    rounding = 0.0

    def __init__(self, size: float, steps: Array) -> None:
        self.size, self.steps = size, steps

    @cached_property
    def design(self) -> Array:
        return np.diag(self.size / self.steps)


class MeasuredScale(Scale):
    """The scale of a problem near `x`, from the `sizes` of its losses. It is measured only if it is used.

    `slopes` gives further rows of the design: those of the tangents that lie near the loss.
    """

    def __init__(
        self,
        problem: Problem,
        ball: AmbiguitySet,
        x: Array,
        sizes: Callable[[], list[float]],
        slopes: Callable[[list[float]], list[Array]],
    ) -> None:
        self.slopes = slopes
        self.problem, self.ball, self.x, self._measure = problem, ball.for_scale, x, sizes
        self.rounding = rounding(len(ball.atoms))

    @cached_property
    def sizes(self) -> list[float]:
        return self._measure()

    @cached_property
    def size(self) -> float:  # type: ignore[override]
        return self.sizes[0]

    @cached_property
    def _spans(self) -> Array:
        lower, upper = self.problem.decisions.implied_bounds
        return np.where(upper > lower, upper - lower, np.inf)

    @cached_property
    def _rows(self) -> Array:
        return np.vstack([self.problem.decisions.A_eq, self.problem.decisions.A_ub])

    @cached_property
    def _of_losses(self) -> Array:
        functions, among = (self.problem.loss, *self.problem.constraints), np.isinf(self._spans)
        for ball in (self.ball.thinned(_MOST_ATOMS), self.ball):
            pairs = zip(functions, self.sizes, strict=True)
            rows = np.vstack(
                [f.variation(self.x, ball, size, among) * (self.size / size) for f, size in pairs]
            )
            if ball is self.ball or rows[:, among].any(axis=0).all():
                break
        return rows[rows.any(axis=1)]

    @cached_property
    def _seen(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.minimum(self.size / np.linalg.norm(self._of_losses, axis=0), self._spans)

    @cached_property
    def steps(self) -> Array:  # type: ignore[override]
        """A coordinate that no loss sees takes its step from those that share a row with it."""
        steps, cones, rows = self._seen, self.problem.decisions.cones, np.abs(self._rows)
        if np.isfinite(steps).all():
            return steps
        if cones is not None:
            rows = np.vstack([rows, np.abs(cones.matrix[:, : cones.size])])
        for _ in range(3):
            widths = (rows * np.where(np.isfinite(steps), steps, 0.0)).max(axis=1, keepdims=True)
            linked = np.divide(widths, rows, out=np.full(rows.shape, np.inf), where=widths * rows > 0)
            steps = np.where(np.isfinite(steps), steps, linked.min(axis=0, initial=np.inf))
        return np.where(np.isfinite(steps), steps, np.abs(self.x) + self.problem.scale)

    @cached_property
    def design(self) -> Array:
        """A constraint counts like a loss, as far as it is tight. So does a step that no loss sees."""
        decisions, rows, steps = self.problem.decisions, self._rows, self.steps
        slack = np.abs(np.append(decisions.b_eq, decisions.b_ub) - rows @ self.x)
        unseen = ~self._of_losses.any(axis=0) | (self._spans <= self._seen)
        tight = rows * (self.size / (np.abs(rows) @ steps + slack).clip(1e-300))[:, None]
        parts = [self._of_losses, tight, np.diag(self.size / steps)[unseen], *self.slopes(self.sizes)]
        if (cones := decisions.cones) is not None:
            rows, reach = (
                cones.matrix[:, : len(steps)],
                max(1, *cones.substituted(self.x, np.diag(steps)).lengths()),
            )
            rows = rows[rows.any(axis=1)]
            parts.append(rows * (self.size / (np.abs(rows) @ steps * reach))[:, None])
        return np.vstack(parts)
