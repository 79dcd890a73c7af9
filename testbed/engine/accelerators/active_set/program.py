"""The decisions in units near one, and the program over them that the compiled method solves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from testbed.engine.accelerators.active_set.pivots import descend
from testbed.engine.results import Declined
from testbed.model.arrays import Array
from testbed.model.sets import Polyhedron

NONE = np.zeros(0)
_NO_KINKS = np.zeros((2, 0))
#: The slope, in the problem's units, that counts as zero: a hundredth of what the proof allows.
ACCURACY = 1e-9
#: The operations that one program may take, about a second's worth. Beyond it, interior points win.
_WORK = 4e9
#: The most numbers in a program's table.
_LARGEST_TABLE = 2e7


class Sparsity(NamedTuple):
    """Of the norm's coordinates that have one of the `signs` ±1, at most `spare` are not zero."""

    signs: Array
    spare: int


class ScaledLimits:
    """Bounds and linear rows on y = (x, extra variables) / `scale`, with each row divided by its size.

    The extra variables are at least `floors`, and the further `rows` · (x, extra) are at most `limits`.
    """

    def __init__(
        self,
        decisions: Polyhedron,
        scale: Array,
        floors: Array = NONE,
        rows: Array = NONE,
        limits: Array = NONE,
    ) -> None:
        self.scale = scale = np.exp2(np.round(np.log2(scale)))  # Powers of two keep bounds exact.
        given = np.vstack([decisions.A_eq, decisions.A_ub])
        #: How many of the rows are the decisions' own.
        self.own = len(given)
        matrix = np.zeros((self.own + len(limits), len(scale)))
        matrix[: self.own, : given.shape[1]], matrix[self.own :] = given, rows.reshape(-1, len(scale))
        matrix *= scale
        self.sizes = np.abs(matrix).max(axis=1, initial=1e-300)
        self.rows = matrix.T / self.sizes
        units, open_ends = (
            np.concatenate([scale, self.sizes]),
            np.full(len(matrix) - len(decisions.b_eq), np.inf),
        )
        ceilings = np.full(len(floors), np.inf)
        with np.errstate(over="ignore"):
            lower = np.concatenate([decisions.lower, floors, decisions.b_eq, -open_ends]) / units
            upper = (
                np.concatenate([decisions.upper, ceilings, decisions.b_eq, decisions.b_ub, limits]) / units
            )

        self.both = np.array([lower, upper])
        # Without a bound, only a slope within rounding proves the optimum quickly. One alone is so already.
        self.polish = 3 * int(np.isinf(np.subtract(*decisions.implied_bounds)).sum() > 1)

    @property
    def lower(self) -> Array:
        return self.both[0]

    @property
    def upper(self) -> Array:
        return self.both[1]

    def admits(self, x: Array) -> bool:
        """Whether `x`, which is within its bounds, meets the decisions' own rows."""
        size, first = len(x), len(self.scale)
        levels = (x / self.scale[:size]).dot(self.rows[:size, : self.own]).tolist()
        lower, upper = (bound[first : first + self.own].tolist() for bound in (self.lower, self.upper))
        return all(
            low - 1e-8 <= at <= high + 1e-8 for low, at, high in zip(lower, levels, upper, strict=True)
        )


@dataclass
class PiecewiseProgram:
    """The arguments of `pivots.descend`, whose module gives the layout. The objective is over `unit`."""

    limits: ScaledLimits
    unit: float
    table: Array
    constants: Array
    linear: Array
    hessian: Array
    norm: int
    weights: Array
    kinks: Array

    @classmethod
    def blank(
        cls, limits: ScaledLimits, unit: float, norm: int, pieces: int, weights: Array
    ) -> "PiecewiseProgram":
        """Only the limits are filled in. The norm has `norm` coordinates, and each atom has `pieces`."""
        size, rows = limits.rows.shape
        columns = rows + norm + pieces * len(weights)
        if size * columns > _LARGEST_TABLE:
            raise Declined
        table = np.zeros((size, columns))
        table[:, :rows] = limits.rows
        zeros = np.zeros(columns), np.zeros(size), np.zeros((size, 0))
        return cls(limits, unit, table, *zeros, norm, weights, _NO_KINKS)

    def add_curvature(self, hessian: Array, centre: Array | None = None) -> None:
        """Add (v − centre) · hessian · (v − centre) / 2 in the first variables v, in the user's units."""
        count, size = len(hessian), len(self.linear)
        scale = self.limits.scale[:count]
        if not self.hessian.size:
            self.hessian = np.zeros((size, size))
        scaled = hessian * (scale / self.unit)
        self.hessian[:count, :count] += scaled * scale[:, None]
        if centre is not None:
            self.linear[:count] -= centre.dot(scaled)

    def solve(
        self, start: Array, warm: bool, sparsity: Sparsity | None = None, accuracy: float = ACCURACY
    ) -> "Vertex":
        """From `start`, in the user's units. If `warm`, its ties are kept until they prove wrong."""
        limits, y = self.limits, start / self.limits.scale
        signs, spare = sparsity or (np.zeros(self.norm), 0)
        terms = self.table, self.constants, limits.both, self.linear, self.hessian, signs, spare, self.weights
        status, duals, shares = descend(*terms, self.kinks, y, warm, accuracy, limits.polish, _WORK)
        rows = len(limits.sizes)
        first = rows + self.norm
        multipliers = duals[:rows] * (self.unit / limits.sizes)
        return Vertex(status, y * limits.scale, multipliers, duals[rows:first], duals[first:], shares)


@dataclass
class Vertex:
    """Where the method stopped, in the user's units, with the rows' `multipliers`.

    `direction` is the gradient of the norm, and `masses` has each piece's mass at each atom. `shares`
    has the share of its jump that each coordinate's slope has.
    """

    status: int
    point: Array
    multipliers: Array
    direction: Array
    masses: Array
    shares: Array
