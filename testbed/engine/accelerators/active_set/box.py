"""Newton's method for affine pieces on a bounded box that binds, with order 1 or 2 and ℓ2.

At a price λ, an atom's best move on a piece of slope s is t·s clipped to the box. At order 1 it costs its
length, and t is that length over λ. With c the length of its clipped part, it gains
Σ_clipped move·s − c·√(λ² − ‖s_free‖²) net of the price. At order 2 it costs its squared length over the
radius, and t is the radius over 2λ. Either gain is convex and smooth in (s, λ). So each step solves a program
in the decision and the price whose pieces are the atoms as they stand and as they have moved, with that
gain's curvature added.

Where the radius takes atoms as far as the box's corners, the price falls to 0 and the gain is not smooth.
The method may then decline.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from testbed.engine.accelerators.active_set.pivots import SOLVED, UNBOUNDED, Integers
from testbed.engine.accelerators.active_set.program import PiecewiseProgram, ScaledLimits, Vertex
from testbed.engine.adversary.dispatch import evaluate_near
from testbed.engine.gate.bounds import lower_bound
from testbed.engine.gate.pieces import PieceWitness
from testbed.engine.minorant import Duals
from testbed.engine.results import Budget, Candidate, Declined
from testbed.engine.units import Units
from testbed.model.arrays import Array
from testbed.model.ball import Ball
from testbed.model.losses import AffinePieces
from testbed.model.problem import Problem

_STEPS = 30
#: The most numbers in the moves of all atoms on all pieces.
_LARGEST = 1e7


def moves_in_box(problem: Problem, ball: Ball) -> bool:
    loss, box = problem.loss.view(AffinePieces), ball.support
    if loss is None or box is None or not (box.is_box and np.isfinite(box.upper - box.lower).all()):
        return False
    small = loss.piece_count * ball.atoms.size <= _LARGEST
    return ball.order in (1, 2) and ball.norm == 2 and ball.radius > 0 and ball.metric.is_plain and small


class _Moves(NamedTuple):
    """Every atom's move on one piece: `steps` times the `slope`, clipped. It has `costs`, and `gains`."""

    slope: Array
    steps: Array
    costs: Array
    gains: Array


class _PricedPoint(NamedTuple):
    """`variables` is (x, λ). `heights` has a row for each piece as it stands, and then for each as moved."""

    variables: Array
    value: float
    heights: Array
    moves: list[_Moves]


def _transposed(matrix: Array) -> Any:
    """Sparse if that multiplies faster, as the diagonal of a large portfolio does."""
    return sparse.csr_array(matrix.T) if 100 * np.count_nonzero(matrix) < matrix.size else matrix.T


class BoxMethod:
    """Solves one problem over one ball."""

    def __init__(self, problem: Problem, ball: Ball, units: Units) -> None:
        loss, box = problem.loss.view(AffinePieces), ball.support
        assert loss is not None and box is not None
        self.loss, self.decisions, self.ball, self.units = loss, problem.decisions, ball, units
        self.unit = float(units.losses[0])
        self.below, self.above = box.lower - ball.atoms, box.upper - ball.atoms
        self.sloped = np.flatnonzero(loss.A.any(axis=(1, 2)) | loss.a.any(axis=1))
        self.couplings = {j: _transposed(loss.A[j]) for j in self.sloped}
        #: The piece of each row of heights.
        self.pieces = np.r_[np.arange(loss.piece_count), self.sloped]

    def solve(self, x: Array, price: float | None, budget: Budget) -> tuple[Candidate, float | None]:
        """From a feasible `x`, and the `price` of a similar solve if there is one.

        Returns its own price too, or None if the box does not bind.
        """
        steepest = float(np.linalg.norm(self.loss.slopes(x), axis=1).max())
        if not steepest:
            raise Declined(x)
        if price is None:
            price = (evaluate_near(self.loss, x, self.ball)._price or 0.0) / self.ball.radius
        # From the price 0, where the gain has no curvature, Newton's method would not know where to go.
        here = self._at(np.append(x, max(price or 0.0, steepest / 50)))
        # The gain has an apex at the price 0. A price that costs a fraction of the tolerance keeps off it.
        floor = np.array([self.units.tolerance(here.value, budget.gap) / (8 * self.ball.radius)])
        limits = ScaledLimits(self.decisions, np.append(self.units.decision, steepest), floor)
        masses, recent = self._top_masses(here), [here.value]
        free = int(np.count_nonzero(x))
        count = 30 + int(3 * math.sqrt(len(self.ball.atoms) * free))
        for _ in range(_STEPS):
            hessian = self._hessian(here, masses)
            vertex, masses = self._step(here, limits, hessian, count)
            if vertex.status == UNBOUNDED and count < len(self.ball.atoms):
                count, masses = 3 * count, self._top_masses(here)
                continue
            if vertex.status != SOLVED or budget.spent(0):
                break
            step = vertex.point - here.variables
            tolerance = self.units.tolerance(here.value, budget.gap)
            if np.abs((hessian @ step) * limits.scale).max() <= tolerance:
                x, price = here.variables[:-1], float(here.variables[-1])
                witness, duals = self._witness(here, masses), Duals(vertex.multipliers)
                below = witness.minorant(self.loss, x, self.ball)
                if (
                    here.value - lower_bound(below, (), self.decisions, duals, self.units.scale).value
                    <= tolerance / 2
                ):
                    found = Candidate(x, here.value, [witness], (), duals, price * self.ball.radius)
                    return found, price if self._binds(here, masses) else None
            length, there = 1.0, self._at(vertex.point)
            # A full step may rise a little where kinks are curved, and still be the best way on.
            while there.value > max(recent[-2:]) + 1e-12 * self.unit and length > 1e-2:
                length /= 3
                there = self._at(here.variables + length * step)
            if length < 1e-2:
                break
            crossed = np.count_nonzero(here.heights.argmax(axis=0) != there.heights.argmax(axis=0))
            here, count = there, 30 + 2 * free + 4 * int(crossed)
            recent.append(here.value)
        raise Declined(here.variables[:-1])

    def _binds(self, point: _PricedPoint, masses: Array) -> bool:
        if self.ball.order == 1:
            return bool(point.variables[-1] < (1 - 1e-6) * self.loss.lipschitz(point.variables[:-1], 2))
        pairs = zip(point.moves, masses[self.loss.piece_count :], strict=True)
        return any(
            mass @ moves.gains < (1 - 1e-9) * (mass @ moves.steps) * (moves.slope @ moves.slope)
            for moves, mass in pairs
        )

    def _top_masses(self, point: _PricedPoint) -> Array:
        return (point.heights.argmax(axis=0) == np.arange(len(self.pieces))[:, None]) * self.ball.weights

    def _at(self, variables: Array) -> _PricedPoint:
        x, price = variables[:-1], float(variables[-1])
        standing, slopes = self.loss.piece_values(x, self.ball.atoms).T, self.loss.slopes(x)
        moves = [self._best_moves(slopes[j], price) for j in self.sloped]
        net = np.array([part.gains - price * part.costs for part in moves])
        heights = np.vstack([standing, standing[self.sloped] + net])
        return _PricedPoint(
            variables,
            price * self.ball.radius + float(self.ball.weights @ heights.max(axis=0)),
            heights,
            moves,
        )

    def _best_moves(self, slope: Array, price: float) -> _Moves:
        """An atom that would rather stay goes as far as the first side of the box: its next best move.

        At order 1, with z = 1 / t², the best move has Σ min(slope², room² · z) = λ². Newton's
        steps rise to it from 0.
        """
        live = np.flatnonzero(slope)
        sizes = np.abs(slope[live])
        room = np.where(slope[live] > 0, self.above[:, live], -self.below[:, live]).clip(0)
        if self.ball.order == 2:
            moves = np.minimum(room, (step := self.ball.radius / (2 * price)) * sizes)
            return _Moves(
                slope, np.full(len(room), step), np.vecdot(moves, moves) / self.ball.radius, moves @ sizes
            )
        squares, wanted = room * room, sizes * sizes
        with np.errstate(divide="ignore", over="ignore"):
            corners = np.where(squares > 0, wanted / squares, 0.0)
        z, last, rows = np.zeros(len(room)), corners.max(axis=1, initial=1e-300), np.arange(len(room))
        while len(rows):
            clipped = corners > z[rows, None]
            free = (~clipped & (corners > 0)) @ wanted
            better = np.minimum(
                (price**2 - free) / np.einsum("kd,kd->k", squares, clipped).clip(1e-200), last[rows]
            )
            rising = better > z[rows] * (1 + 1e-13)
            z[rows] = np.maximum(z[rows], better)
            if not rising.all():
                rows, corners, squares = rows[rising], corners[rising], squares[rising]
        steps = z.clip(1e-200) ** -0.5
        moves = np.minimum(room, steps[:, None] * sizes)
        return _Moves(slope, steps, np.sqrt(np.vecdot(moves, moves)), moves @ sizes)

    def _shifts(self, moves: _Moves, rows: Integers) -> Array:
        return (moves.steps[rows, None] * moves.slope).clip(self.below[rows], self.above[rows])

    def _hessian(self, point: _PricedPoint, masses: Array) -> Array:
        """The Hessian in (x, λ) of the moves' net gains, weighted by `masses`."""
        size, price = len(point.variables), point.variables[-1]
        total = np.zeros((size, size))
        for j, moves, mass in zip(self.sloped, point.moves, masses[self.loss.piece_count :], strict=True):
            rows = np.flatnonzero((mass > 0) & (moves.costs > 0) & (moves.steps < 1e90))
            steps = moves.steps[rows]
            wanted = steps[:, None] * moves.slope * (1 + 1e-9)
            free = (wanted >= self.below[rows]) & (wanted <= self.above[rows])
            if self.ball.order == 2:
                across = (
                    np.c_[self.loss.A[j], -moves.slope / price] * np.sqrt(mass[rows] * steps @ free)[:, None]
                )
                total += across.T @ across
                continue
            slopes = free * moves.slope
            slack = (price**2 - np.vecdot(slopes, slopes)).clip(1e-9 * price**2)
            along = (
                np.c_[(self.couplings[j] @ slopes.T).T, np.full(len(rows), -price)]
                * np.sqrt(mass[rows] * steps / slack)[:, None]
            )
            across = self.loss.A[j] * np.sqrt(mass[rows] * steps @ free)[:, None]
            total += along.T @ along
            total[:-1, :-1] += across.T @ across
            total[-1, -1] -= mass[rows] @ steps
        return total

    def _step(
        self, here: _PricedPoint, limits: ScaledLimits, hessian: Array, count: int
    ) -> tuple[Vertex, Array]:
        """The minimum of the model in which only the `count` atoms nearest a kink may change their row."""
        loss, ball, pieces = self.loss, self.ball, self.loss.piece_count
        best = here.heights[:pieces].copy()
        best[self.sloped] = np.maximum(best[self.sloped], here.heights[pieces:])
        ordered = np.sort(best, axis=0)
        margins = ordered[-1] - ordered[-2] if pieces > 1 else np.full(len(ball.atoms), np.inf)
        own = np.abs(here.heights[self.sloped] - here.heights[pieces:])
        margins = np.minimum(
            margins, np.where(best[self.sloped] == ordered[-1], 10 * own, np.inf).min(axis=0)
        )
        near = np.argsort(margins, kind="stable")[:count]
        masses = self._top_masses(here)
        masses[:, near] = 0.0
        program = PiecewiseProgram.blank(limits, self.unit, 0, len(self.pieces), ball.weights[near])
        linear, first = np.append(np.zeros(loss.decision_size), ball.radius), len(limits.sizes)
        for row, j in enumerate(self.pieces):
            merged, columns = (
                np.flatnonzero(masses[row]),
                slice(first + row * len(near), first + (row + 1) * len(near)),
            )
            points, moment = ball.atoms[near], masses[row] @ ball.atoms
            if row >= pieces:
                moves = here.moves[row - pieces]
                points, moment = (
                    points + self._shifts(moves, near),
                    moment + masses[row, merged] @ self._shifts(moves, merged),
                )
                program.table[-1, columns] = -moves.costs[near]
                linear[-1] -= masses[row] @ moves.costs
            program.table[:-1, columns] = loss.b[j, :, None] + (
                self.couplings[j] @ points.T if j in self.sloped else 0.0
            )
            program.constants[columns] = (points @ loss.a[j] + loss.c[j]) / self.unit
            linear[:-1] += moment @ loss.A[j] + masses[row].sum() * loss.b[j]
        program.table[:, first:] *= limits.scale[:, None] / self.unit
        program.linear += linear * limits.scale / self.unit
        program.add_curvature(hessian, here.variables)
        vertex = program.solve(here.variables, True)
        masses[:, near] = vertex.masses.reshape(len(masses), -1)
        return vertex, masses

    def _witness(self, here: _PricedPoint, masses: Array) -> PieceWitness:
        pieces, ball = self.loss.piece_count, self.ball
        shares, shifts = masses[:pieces].copy(), np.zeros((pieces, *ball.atoms.shape))
        for j, moves, mass in zip(self.sloped, here.moves, masses[pieces:], strict=True):
            rows = np.flatnonzero(mass > 0)
            shares[j, rows] += mass[rows]
            shifts[j, rows] = mass[rows, None] * self._shifts(moves, rows)
        return PieceWitness(shares, shifts)
