"""The conic program of pieces affine in u on free support, with one cone a piece whatever the atoms.

With t_j ≥ ε‖A_j x + a_j‖_*, the worst case is the least λ + Σ_i w_i max_j (f_j(x, u_i) + h_j), where
h_j = 0 and λ ≥ t_j for order 1, h_j = t_j and λ = 0 for order ∞, and (pλ)^(1/p) (q h_j)^(1/q) ≥ t_j between.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from testbed.engine.conic.clarabel_program import DecisionBlock, Program
from testbed.engine.gate.pieces import PieceWitness, sparse_coordinates
from testbed.engine.minorant import Duals, Region
from testbed.engine.units import Units
from testbed.model.arrays import Array, Indices
from testbed.model.ball import Ball, Distribution
from testbed.model.conic_solver import InfeasibleProgram
from testbed.model.linear_algebra import conjugate, root
from testbed.model.losses import QuadraticPieces
from testbed.model.losses.bilinear import BilinearPieces
from testbed.model.losses.decision_terms import DecisionTerm
from testbed.model.sets import Polyhedron

#: A row whose entries exceed this, in the problem's units, is scaled down to it.
_LARGEST_ENTRY = 100


@dataclass(frozen=True)
class Relaxed:
    """What Clarabel believes, and the duals by which to check it. An infinite `bound` claims infeasibility.

    There is one witness for each function, over its groups.
    """

    x: Array
    bound: float
    witnesses: list[PieceWitness]
    duals: Duals


def solve_relaxation(
    functions: Sequence[BilinearPieces],
    terms: Sequence[Sequence[DecisionTerm]],
    groups: Sequence[Distribution],
    decisions: Polyhedron,
    region: Region,
    ball: Ball,
    units: Units,
    start: Array,
    careful: bool,
) -> Relaxed:
    """Minimise the first of `functions` and keep the others at most 0, each over its own weighted atoms."""
    program = Program()
    block = DecisionBlock(program, decisions, region.lower, region.upper, units.decision)
    _relax_cardinality(block, decisions, region)
    parts = [
        _WorstCaseRows(block, function, group, region, ball, unit, start)
        for function, group, unit in zip(functions, groups, units.losses, strict=True)
    ]
    for part, own, unit in zip(parts, terms, units.losses, strict=True):
        levels, sizes = block.levels(own)
        part.columns, part.costs = np.append(part.columns, levels), np.append(part.costs, sizes / unit)
    for part in parts[1:]:
        program.add(program.nonnegative(np.zeros(1)), part.columns, -part.costs)
    size = float(units.losses[0])
    try:
        answer = program.minimise(parts[0].columns, parts[0].costs, careful=careful)
        x, bound, dual = block.read(answer), answer.bound * size, answer.dual
    except InfeasibleProgram as claim:
        x, bound, dual = start.clip(region.lower, region.upper), math.inf, claim.ray
    return Relaxed(x, bound, [part.witness(dual) for part in parts], block.duals(dual, size))


def _relax_cardinality(block: DecisionBlock, decisions: Polyhedron, region: Region) -> None:
    """The undecided coordinates, each as a share of its bound, sum to at most `spare`."""
    if not len(region.undecided):
        return
    program = block.program
    where = np.searchsorted(block.free, region.undecided)
    lower, upper = (bound[region.undecided] / block.scale[where] for bound in decisions.implied_bounds)
    total = program.nonnegative(np.array([float(region.spare)]))
    if (lower >= 0).all():
        program.add(total, block.columns[where], -1 / upper.clip(1e-9))
        return
    shares = program.variables(len(where))
    program.add(total, shares, -1.0)
    for sign, bound in ((1.0, upper), (-1.0, -lower)):
        rows = program.nonnegative(np.zeros(len(where)))
        program.add(rows, shares, bound.clip(1e-9))
        program.add(rows, block.columns[where], -sign)


class _WorstCaseRows:
    """Rows under which the least `costs` · `columns` is one function's worst case, in its `unit`."""

    def __init__(
        self,
        block: DecisionBlock,
        loss: BilinearPieces,
        group: Distribution,
        region: Region,
        ball: Ball,
        unit: float,
        start: Array,
    ) -> None:
        self.block, self.program, self.loss = block, block.program, loss
        program = self.program
        atoms, weights = group
        # An outlier's level, and a piece far below the others, would otherwise set the solver's tolerances.
        level_sizes = (np.abs(loss(start, atoms)) / (_LARGEST_ENTRY * unit)).clip(1)
        levels = program.variables(len(atoms))
        self.columns, self.costs = levels, weights * level_sizes
        #: Each piece's rows, and the factors by which they are multiplied.
        self.levels: list[tuple[Indices, Array]] = []
        #: Where slopes appear: the piece, the rows, the slope's coordinates, and their factor.
        self.uses: list[tuple[int, Indices, Indices, float]] = []
        self.moves = ball.steps
        squares, price = self._squares(unit), None
        for j in range(loss.piece_count):
            heights = (atoms @ loss.A[j] + loss.b[j]) / unit, (atoms @ loss.a[j] + loss.c[j]) / unit
            matrix, constants = block.express(*heights)
            largest = np.maximum(np.abs(matrix).max(axis=1, initial=0.0), np.abs(constants))
            factors = 1 / np.maximum(largest / _LARGEST_ENTRY, level_sizes)
            rows = program.nonnegative(-constants * factors)
            program.add_matrix(rows, block.columns, -matrix * factors[:, None])
            program.add(rows, levels, level_sizes * factors)
            self.levels.append((rows, factors))
            if j in squares:
                program.add(rows, squares[j], -factors)
            self.slope = block.express(
                loss.A[j] * (self.moves[:, None] / unit), loss.a[j] * (self.moves / unit)
            )
            if not (self.slope[0].any() or self.slope[1].any()):
                continue
            if price is None and ball.order < math.inf:
                price = program.variables(1)
                self.columns, self.costs = np.concatenate([levels, price]), np.append(self.costs, 1.0)
            steepness = price if price is not None and ball.order == 1 else program.variables(1)
            self._bound_slope(j, steepness, region, ball)
            if price is None:
                program.add(rows, steepness, -factors)
            elif ball.order > 1:
                program.add(rows, self._net_gain(price, steepness, ball.order), -factors)

    def witness(self, dual: Array) -> PieceWitness:
        shifts = np.zeros(self.loss.a.shape)
        for piece, rows, coordinates, factor in self.uses:
            shifts[piece, coordinates] -= factor * dual[rows]
        return PieceWitness(
            np.array([dual[rows] * factors for rows, factors in self.levels]), shifts * self.moves
        )

    def _squares(self, unit: float) -> dict[int, Indices]:
        """For each piece with a quadratic term, a variable that is at least that. Equal terms share one."""
        quadratic, program = self.loss.view(QuadraticPieces), self.program
        squares: dict[int, Indices] = {}
        for j, Q in enumerate(() if quadratic is None else quadratic.Q):
            if twins := [i for i in squares if quadratic is not None and np.array_equal(Q, quadratic.Q[i])]:
                squares[j] = squares[twins[0]]
            elif Q.any():
                factor = 2 * root(Q / unit).T
                if np.count_nonzero(factor) > factor.size / 2:
                    factor = np.linalg.qr(factor).R  # The same square, from half the entries.
                matrix, constants = self.block.express(factor, np.zeros(len(factor)))
                rows, squares[j] = (
                    program.second_order(np.r_[1, -1, constants][None])[0],
                    program.variables(1),
                )
                program.add(rows[:2], squares[j], 1.0)
                program.add_matrix(rows[2:], self.block.columns, matrix)
        return squares

    def _net_gain(self, price: Indices, steepness: Indices, order: float) -> Indices:
        program = self.program
        net = program.variables(1)
        if order == 2:
            rows = self._rotated(price, net, np.zeros((1, 1)))[0]
            program.add(rows, steepness, 1.0)
        else:
            program.add(
                program.power(1 / order), np.r_[price, net, steepness], [order, conjugate(order), 1.0]
            )
        return net

    def _rotated(self, first: Indices, second: Indices, constants: Array) -> Indices:
        """For each row of `constants`, further rows whose squared norm is at most 4 · first · second."""
        rows = self.program.second_order(np.hstack([np.zeros((len(constants), 2)), constants]))
        self.program.add(rows[:, :2], first[:, None], 1.0)
        self.program.add(rows[:, :2], second[:, None], [1.0, -1.0])
        return rows[:, 2:]

    def _use(self, piece: int, rows: Indices, coordinates: Indices, factor: float) -> None:
        self.program.add_matrix(rows, self.block.columns, factor * self.slope[0][coordinates])
        self.uses.append((piece, rows, coordinates, factor))

    def _bound_slope(self, piece: int, steepness: Indices, region: Region, ball: Ball) -> None:
        """`steepness` is at least the dual norm of the slope, or of its best sparse decomposition."""
        program, (matrix, constants) = self.program, self.slope
        live = np.flatnonzero(matrix.any(axis=1) | (constants != 0))
        sparse = np.flatnonzero(sparse_coordinates(self.loss, piece, ball, region))
        if ball.norm != 2:
            sizes = steepness if ball.norm == 1 else program.variables(len(live))
            self._bound_sizes(piece, live, sizes)
            if ball.norm == math.inf:
                self._sum_at_most(sizes, steepness, 1.0)
            elif len(sparse):
                sizes = program.variables(len(sparse))
                self._bound_sizes(piece, sparse, sizes)
                self._sum_at_most(sizes, steepness, region.spare)
        elif not len(sparse):
            rows = program.second_order(np.append(0.0, constants[live])[None])[0]
            program.add(rows[0], steepness, 1.0)
            self._use(piece, rows[1:], live, 1.0)
        else:
            # The k-support norm: slope_i² ≤ part_i · share_i, share_i ≤ t, Σ share ≤ k t, Σ part ≤ t.
            parts, shares = program.variables(len(sparse)), program.variables(len(sparse))
            self._use(piece, self._rotated(parts, shares, np.zeros((len(sparse), 1)))[:, 0], sparse, 2.0)
            rows = program.nonnegative(np.zeros(len(sparse)))
            program.add(rows, steepness, 1.0)
            program.add(rows, shares, -1.0)
            self._sum_at_most(shares, steepness, region.spare)
            dense = np.setdiff1d(live, sparse, assume_unique=True)
            if len(dense):
                rest = program.variables(1)
                self._use(piece, self._rotated(rest, steepness, 2 * constants[dense][None])[0], dense, 2.0)
                parts = np.append(parts, rest)
            self._sum_at_most(parts, steepness, 1.0)

    def _bound_sizes(self, piece: int, coordinates: Indices, sizes: Indices) -> None:
        for sign in (1.0, -1.0):
            rows = self.program.nonnegative(sign * self.slope[1][coordinates])
            self.program.add(rows, sizes, 1.0)
            self._use(piece, rows, coordinates, sign)

    def _sum_at_most(self, parts: Indices, limit: Indices, factor: float) -> None:
        row = self.program.nonnegative(np.zeros(1))
        self.program.add(row, limit, factor)
        self.program.add(row, parts, -1.0)
