"""Functions of the decision that lie below a worst case, and what suggests them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from testbed.errors import SolverError
from testbed.model.arrays import Array, Indices
from testbed.model.losses import Loss
from testbed.model.losses.base import Kind


@dataclass(frozen=True)
class Minorant:
    """y ↦ value + slope·(y − point) + (y − point)·curvature·(y − point), with `curvature` ⪰ 0 or None."""

    point: Array
    value: float
    slope: Array
    curvature: Array | None = None

    def __add__(self, other: "Minorant") -> "Minorant":
        other = other.about(self.point)
        curvatures = [part.curvature for part in (self, other) if part.curvature is not None]
        curvature = sum(curvatures[1:], curvatures[0]) if curvatures else None
        return Minorant(self.point, self.value + other.value, self.slope + other.slope, curvature)

    def __rmul__(self, factor: float) -> "Minorant":
        curvature = None if self.curvature is None else factor * self.curvature
        return Minorant(self.point, factor * self.value, factor * self.slope, curvature)

    def about(self, point: Array) -> "Minorant":
        """The same function, written around another point."""
        if point is self.point:
            return self
        step = point - self.point
        bend = np.zeros(len(step)) if self.curvature is None else self.curvature @ step
        value = self.value + float((self.slope + bend) @ step)
        return Minorant(point, value, self.slope + 2 * bend, self.curvature)


@dataclass(frozen=True)
class Region:
    """Bounds on x, within which at most `spare` of the coordinates `undecided` are not zero."""

    lower: Array
    upper: Array
    undecided: Indices
    spare: int

    @staticmethod
    def between(lower: Array, upper: Array) -> "Region":
        return Region(lower, upper, np.zeros(0, np.intp), 0)


class Witness(Protocol):
    """A distribution that a method takes for the worst one. Its kinds are defined in this folder."""

    def minorant(self, loss: Loss, x: Array, ball: Any) -> Minorant:
        """Below the worst case of `loss`, which has no terms in the decision alone, whatever this holds."""


def viewed(loss: Loss, kind: type[Kind]) -> Kind:
    if (seen := loss.view(kind)) is None:
        raise SolverError(f"a method gave a witness for {kind.__name__}, and the loss is of another kind")
    return seen


class Duals(NamedTuple):
    """Multipliers of the decisions' equalities and then inequalities, and of the rows of their cones.

    `terms` has those of each term's epigraph, the loss's terms first. Their common factor does not matter.
    """

    rows: Array
    cones: Array | None = None
    terms: Sequence[Array] = ()
