"""A linear program as a function of its right-hand side."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from testbed.errors import InputError, SolverError
from testbed.model.arrays import Array, Flags, Indices, assign, frozen
from testbed.model.losses.recourse import kernels
from testbed.model.losses.recourse.vertices import dual_vertices

#: The most numbers that the inverses of stored bases may take.
_MOST_STORED = 4_000_000
#: More sides than this are worth sorting, since each starts from the basis of the one before.
_FEW_SIDES = 50
#: By how much of its terms a dual constraint may be broken.
_DUAL_TOLERANCE = 1e-9


class Bases:
    """The last optimal basis at each position in a list of sides. They save pivots, and change no value."""

    def __init__(self, height: int) -> None:
        self.columns: Indices = np.full((1, height + 1), -1, np.intp)
        self.inverses = np.zeros((1, height, height))

    def reserve(self, count: int) -> None:
        held, height, _ = self.inverses.shape
        most = _MOST_STORED // height**2
        if held < min(count, most):
            more = min(count + count // 8, most) - held
            self.columns = np.concatenate([self.columns, np.full((more, height + 1), -1, np.intp)])
            self.inverses = np.concatenate([self.inverses, np.zeros((more, height, height))])


@dataclass(frozen=True, eq=False, init=False)
class SecondStage:
    """Q(r) = min {costs·y : matrix @ y = r, y ≥ 0} = max {π·r : π @ matrix ≤ costs}, for a side r (m,).

    Raises `InputError` if no multipliers π exist, since Q is then unbounded wherever it is feasible.
    """

    matrix: Array
    costs: Array
    #: Feasible multipliers. The kernels work with what they leave of the costs, none of which is negative.
    anchor: Array
    #: What the kernels' rows are multiplied by, to bring every entry and cost near 1.
    row_scales: Array
    _columns: kernels.Columns

    def __init__(self, matrix: ArrayLike, costs: ArrayLike) -> None:
        given = frozen("matrix", matrix, (None, None))
        assign(self, matrix=given, costs=frozen("costs", costs, (given.shape[1],)))
        down, across = _equilibrated(np.vstack([self.costs, given]))
        row_scales, across = down[1:] / down[0], across * down[0]
        scaled, costs = row_scales[:, None] * given * across, self.costs * across
        anchor = _feasible_multipliers(scaled, costs)
        left = costs - anchor @ scaled
        left[left < 1e-14 * np.abs(costs)] = 0.0
        packed = sparse.csc_array(scaled)
        columns = kernels.Columns(
            packed.indptr.astype(np.uintp), packed.indices.astype(np.uintp), packed.data, left
        )
        assign(self, anchor=anchor * row_scales, row_scales=row_scales, _columns=columns)

    def solve(self, sides: Array, allowed: Array, bases: Bases | None = None) -> tuple[Array, Flags]:
        """The optimal multipliers (k, m) of `sides` (k, m), and which miss by more than `allowed`."""
        if bases is None and len(sides) > _FEW_SIDES:
            order = _alike_together(sides)
            multipliers, infeasible = np.empty(sides.shape), np.empty(len(sides), bool)
            multipliers[order], infeasible[order] = self._solve(sides[order], allowed, Bases(len(allowed)))
            return multipliers, infeasible
        if bases is not None:
            bases.reserve(len(sides))
        return self._solve(sides, allowed, bases or Bases(len(allowed)))

    def _solve(self, sides: Array, allowed: Array, bases: Bases) -> tuple[Array, Flags]:
        scaled = np.ascontiguousarray(sides * self.row_scales)
        duals, statuses = np.empty_like(scaled), np.empty(len(sides), np.intp)
        kernels.solve_all(
            self._columns, scaled, allowed * self.row_scales, bases.columns, bases.inverses, duals, statuses
        )
        if (statuses == kernels.FAILED).any():
            raise SolverError("the simplex method failed on a second stage, whose rows are nearly dependent")
        return duals * self.row_scales + self.anchor, statuses == kernels.INFEASIBLE

    def rates(self, directions: Array) -> tuple[Array, Array]:
        """The fastest that Q ever rises along each direction, and multipliers that attain it.

        The rate is infinite if the direction leads out of the feasible sides.
        """
        multipliers, infeasible = self.solve(directions, 1e-12 * np.abs(directions).max(axis=0))
        terms = multipliers * directions
        rates = terms.sum(axis=1)
        rates[np.abs(rates) < 1e-13 * (np.abs(terms).sum(axis=1) + np.abs(directions) @ self.row_scales)] = (
            0.0
        )
        return np.where(infeasible, np.inf, rates), multipliers

    def best_options(
        self, sides: Array, allowed: Array, directions: Array, options: Array, budget: float, most: int
    ) -> tuple[Array, Flags]:
        """The move (k, d) along `directions` (d, m) that gains most, and where `most` nodes did not suffice.

        `options` (k, d, 2, 4) are two for each direction, as in `kernels.search_corners`.
        """
        options = options.copy()
        options[..., 2] += options[..., 0] * (directions @ self.anchor)[:, None]
        order = np.argsort(-options[..., 3].max(axis=2), axis=1, kind="stable")
        options = np.take_along_axis(options, order[:, :, None, None], axis=1).reshape(len(sides), -1, 4)
        shares, statuses = np.zeros(options.shape[:2]), np.empty(len(sides), np.intp)
        scaled = (np.ascontiguousarray(each * self.row_scales) for each in (sides, allowed, directions))
        kernels.search_corners(self._columns, *scaled, order, options, float(budget), most, shares, statuses)
        moves = np.empty(order.shape)
        np.put_along_axis(
            moves, order, (shares * options[..., 0]).reshape(*order.shape, 2).sum(axis=2), axis=1
        )
        return moves, np.isin(statuses, (kernels.UNFINISHED, kernels.FAILED))

    def admits(self, multipliers: Array) -> Flags:
        """Which rows of `multipliers` (k, m) are dual feasible, to within rounding."""
        excess = self._transposed @ multipliers.T - self.costs[:, None]
        terms = abs(self._transposed) @ (np.abs(multipliers) + 1e-3 * self.row_scales).T
        return np.asarray((excess <= _DUAL_TOLERANCE * terms).all(axis=0))

    @cached_property
    def is_complete(self) -> bool:
        """Whether every side is feasible."""
        axes = np.diag(1 / self.row_scales)
        return bool(np.isfinite(self.rates(np.vstack([axes, -axes]))[0]).all())

    @cached_property
    def vertices(self) -> Array | None:
        """Multipliers (J, m) among which each side has its optimum. None if many, or if not complete."""
        found = dual_vertices(self._columns, len(self.matrix)) if self.is_complete else None
        return None if found is None else found * self.row_scales + self.anchor

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return sparse.csr_array(self.matrix.T)


def _alike_together(sides: Array) -> Indices:
    """An order in which the signs of neighbours differ little, and so their bases: that of a Gray code."""
    signs = sides[:, :60] > 0
    return np.argsort(np.logical_xor.accumulate(signs, axis=1) @ (1 << np.arange(signs.shape[1])[::-1]))


def _equilibrated(matrix: Array) -> tuple[Array, Array]:
    """Powers of two for the rows and columns, which bring the geometric mean of each one's entries near 1."""
    used = matrix != 0
    logs = np.log2(np.abs(np.where(used, matrix, 1.0)))
    down, across = np.zeros(len(matrix)), np.zeros(matrix.shape[1])
    in_rows, in_columns = logs.sum(axis=1), logs.sum(axis=0)
    pattern = sparse.csr_array(used.astype(float))
    for _ in range(20):
        down = -(in_rows + pattern @ across) / used.sum(axis=1).clip(1)
        across = -(in_columns + down @ pattern) / used.sum(axis=0).clip(1)
    return np.exp2(down.round()), np.exp2(across.round())


def _feasible_multipliers(matrix: Array, costs: Array) -> Array:
    """The shortest π, in ℓ1, with π @ matrix ≤ costs."""
    from scipy.optimize import linprog

    if (costs >= 0).all():
        return np.zeros(len(matrix))
    both = sparse.csr_array(np.c_[matrix.T, -matrix.T])
    found = linprog(np.ones(both.shape[1]), both, costs, options={"primal_feasibility_tolerance": 1e-10})
    if found.status == 2:
        raise InputError(
            "the second stage is unbounded: for every sample at which it is feasible, its cost falls without "
            "limit. Bound the recourse variables, or check the signs of their costs"
        )
    if found.status:
        raise SolverError(f"HiGHS failed on the dual of the second stage: {found.message}")
    return found.x[: len(matrix)] - found.x[len(matrix) :]
