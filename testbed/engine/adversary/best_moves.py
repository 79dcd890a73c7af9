"""How each kind of piece moves atoms at a price of transport. Lengths are in units of the radius."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from testbed.engine.adversary import kernels
from testbed.engine.adversary.concavity import not_concave
from testbed.model.arrays import Array, Indices
from testbed.model.ball import Ball
from testbed.model.linear_algebra import conjugate, spectrum
from testbed.model.losses import AffinePieces, Loss, QuadraticPieces

#: In radii.
FAR_BOUND = 1e60


class Moves(NamedTuple):
    """For k atoms: what the piece gains, how far each goes, and the moves (m, d) of a chosen m of them."""

    gains: Array
    lengths: Array
    vectors: Callable[[Indices], Array]


class FeasibleMoves:
    """A ball's atoms and box as the kernels take them: each coordinate times its cost.

    No move is longer than `reach`. A coordinate that cannot move has no slope, so it stays.
    """

    def __init__(self, ball: Ball, reach: float = 1e100) -> None:
        ball.metric.require_no_flips("the worst case of pieces that are concave in the sample")
        self.ball, self.steps = ball, ball.steps
        size = ball.atoms.shape[1]
        free = np.full((2, size), [[-np.inf], [np.inf]])
        self.bounds = free if ball.support is None else np.array(ball.support.bounds(size))
        self.atoms, self.box = ball.atoms.view(), self.bounds
        if ball.costs is not None:
            costs = np.where(self.steps > 0, ball.costs, 1.0)
            self.atoms, self.box = ball.atoms * costs, self.bounds * costs
        # A bound so far away only stands for infinity, and its square would overflow.
        self.box = np.where(np.abs(self.box - self.atoms[0]) > FAR_BOUND * ball.radius, free, self.box)
        self.atoms.flags.writeable = False  # One compiled signature for all callers.
        self.order, self.reach = (1.0, 1.0) if ball.order == math.inf else (ball.order, reach)

    def at(self, price: float) -> tuple[Array, Array, float, kernels.Terms]:
        return self.atoms, self.box, self.ball.radius, (float(price), self.order, self.ball.norm, self.reach)

    def unblocked(self, slopes: Array) -> Array:
        """`slopes` (…, d) in the coordinates where they lead away without meeting a bound, else 0."""
        return np.where(np.isinf(np.where(slopes > 0, self.box[1], self.box[0])), slopes, 0.0)

    def steepness(self, slopes: Array) -> float:
        """The largest dual norm among `slopes` (k, d)."""
        return float(np.linalg.norm(slopes, conjugate(self.ball.norm), axis=1).max())

    def positions(self, rows: Indices, moves: Array) -> Array:
        return np.clip(self.ball.atoms[rows] + self.steps * moves, self.bounds[0], self.bounds[1])


class MoveSolver(ABC):
    """One piece at one decision. `slopes` is its gain for a move by one radius: one row, or one an atom."""

    slopes: Array
    feasible: FeasibleMoves
    #: Whether moves are found by iteration, and how many calls have run out of iterations.
    iterates, stalls = False, 0

    @abstractmethod
    def __call__(self, price: float, rows: Indices) -> Moves:
        """The moves of `rows` that maximise gain − price · length^order."""


class AffineMoveSolver(MoveSolver):
    """With `deficits` (k,) given, an atom whose net gain cannot make up its deficit is left in place."""

    def __init__(self, slopes: Array, feasible: FeasibleMoves, deficits: Array | None = None) -> None:
        self.slopes, self.feasible = np.ascontiguousarray(slopes), feasible
        self.alike = len(slopes) == 1 and (feasible.ball.support is None or not slopes.any())
        self.guesses = np.zeros(1 if self.alike else len(feasible.atoms))
        #: For each atom, a price above which it stays.
        self.limits: Array | None = None
        if deficits is not None and not self.alike and feasible.ball.order == 1:
            # No move gains more than the one to the far corner, nor more than the steepness for each unit.
            slope = slopes[0]
            corner = np.where(slope > 0, feasible.box[1], np.where(slope < 0, feasible.box[0], 0.0))
            most = (slope @ corner - feasible.atoms @ slope) / feasible.ball.radius
            self.limits = feasible.steepness(slopes) * (1 - deficits / (deficits * 1e-9 + 1e-300).clip(most))

    def __call__(self, price: float, rows: Indices) -> Moves:
        if self.alike:
            move = np.empty_like(self.slopes)
            gain, length = self._run(price, np.zeros(1, np.intp), move)
            return Moves(gain.repeat(len(rows)), length.repeat(len(rows)), lambda k: move.repeat(len(k), 0))

        def vectors(chosen: Indices) -> Array:
            moves = np.empty((len(chosen), self.slopes.shape[1]))
            self._run(price, rows[chosen], moves)
            return moves

        gains, lengths = np.zeros((2, len(rows)))
        hopeful = slice(None) if self.limits is None else self.limits[rows] >= price
        gains[hopeful], lengths[hopeful] = self._run(price, rows[hopeful], np.empty_like(self.slopes[:1]))
        return Moves(gains, lengths, vectors)

    def _run(self, price: float, rows: Indices, moves: Array) -> tuple[Array, Array]:
        slopes = self.slopes if len(self.slopes) == 1 else self.slopes[rows]
        return kernels.affine_moves(slopes, rows, *self.feasible.at(price), moves, self.guesses)


class CurvedMoveSolver(MoveSolver):
    """An iterative solver. `moves` keeps each atom's latest move, as a start and as a place for tangents."""

    iterates = True

    def __init__(self, loss: Loss, piece: int, x: Array, feasible: FeasibleMoves) -> None:
        self.loss, self.piece, self.x, self.feasible = loss, piece, x, feasible
        self.slopes = self.gradients(feasible.ball.atoms)
        self.moves = np.zeros_like(self.slopes)

    def gradients(self, points: Array) -> Array:
        gradients = self.loss.sample_gradients(self.piece, self.x, points)
        return np.ascontiguousarray(self.feasible.steps * gradients)

    @abstractmethod
    def tangents(self, values: Array) -> tuple[Array, AffineMoveSolver]:
        """The piece's tangent planes at the latest moves: their values at the atoms, and their solver."""


class QuadraticMoveSolver(CurvedMoveSolver):
    loss: QuadraticPieces

    def __init__(self, loss: QuadraticPieces, piece: int, x: Array, feasible: FeasibleMoves) -> None:
        super().__init__(loss, piece, x, feasible)
        hessian = 0.0 - 2 * np.outer(feasible.steps, feasible.steps) * loss.C[piece]
        if feasible.ball.metric.is_plain:
            values, vectors = (part[piece] for part in loss.spectra)
            values = 2 * feasible.ball.radius**2 * values
        else:
            values, vectors = spectrum(hessian)
        self.curvature = (hessian, values, vectors.T.copy())
        self.blocked = np.zeros(len(self.moves), dtype=bool)

    def tangents(self, values: Array) -> tuple[Array, AffineMoveSolver]:
        """From −‖y‖² ≤ ‖z‖² − 2 z·y, which holds for every z. Far out, the piece's own value is rounding."""
        factor = self.loss.curvature_root(self.piece) * self.feasible.steps[:, None]
        touch = self.moves @ factor
        slopes = self.slopes - 2 * touch @ factor.T
        return values + np.einsum("kr,kr->k", touch, touch), AffineMoveSolver(slopes, self.feasible)

    def __call__(self, price: float, rows: Indices) -> Moves:
        gains, lengths = kernels.quadratic_moves(
            self.slopes, self.curvature, rows, *self.feasible.at(price), self.moves, self.blocked
        )
        return Moves(gains, lengths, self.moves[rows].__getitem__)


class GradientMoveSolver(CurvedMoveSolver):
    """Proximal gradient ascent on all atoms at once, each with its own Barzilai–Borwein step."""

    def __init__(self, loss: Loss, piece: int, x: Array, feasible: FeasibleMoves, values: Array) -> None:
        super().__init__(loss, piece, x, feasible)
        self.base, self.values, self.pulls = values, values.copy(), self.slopes.copy()
        self.size = float(np.abs(self.slopes).max()) or 1.0
        self.stiffness = np.full(len(values), self.size)
        self.lengths = np.zeros(len(values))
        #: The spacing of floating-point numbers near the atoms, in radii.
        self.grain = 4e-16 * np.abs(feasible.atoms).max(axis=0) * (feasible.steps > 0) / feasible.ball.radius

    def __call__(self, price: float, rows: Indices) -> Moves:
        pending = rows
        for _ in range(500):
            pending = pending[~self._step(price, pending)]
            if not len(pending):
                break
        self.stalls += len(pending) > 0
        return Moves((self.values - self.base)[rows], self.lengths[rows], self.moves[rows].__getitem__)

    def tangents(self, values: Array) -> tuple[Array, AffineMoveSolver]:
        rows = np.flatnonzero(self.moves.any(axis=1))
        points = self.feasible.positions(rows, self.moves[rows])
        slopes, heights = self.slopes.copy(), values.copy()
        slopes[rows] = self.gradients(points)
        rise = np.einsum("kd,kd->k", slopes[rows], self.moves[rows])
        heights[rows] = self.loss.piece_value(self.piece, self.x, points) - rise
        return heights, AffineMoveSolver(slopes, self.feasible)

    def _step(self, price: float, rows: Indices) -> Indices:
        """One trial step for `rows`; says which of them are stationary."""
        old, pulls, stiffness = self.moves[rows], self.pulls[rows], self.stiffness[rows]
        target = pulls + stiffness[:, None] * old
        new, lengths = kernels.proximal_moves(target, stiffness, rows, *self.feasible.at(price))
        points = self.feasible.positions(rows, new)
        values, slopes = self.loss.piece_value(self.piece, self.x, points), self.gradients(points)
        step, rise = new - old, values - self.values[rows]
        most, least = (pulls * step).sum(axis=1), (slopes * step).sum(axis=1)
        noise = (
            np.abs(values).max() + np.abs(self.base).max() + self.size * (1 + lengths + self.lengths[rows])
        )
        rounding = (np.abs(pulls) + np.abs(slopes)) @ self.grain
        if (bent := np.maximum(rise - most, least - rise) > 1e-6 * noise + 4 * rounding).any():
            raise not_concave(
                self.piece, self.x, self.feasible.positions(rows, old)[bent][0], points[bent][0]
            )
        curvature = (most - least) / np.maximum((step * step).sum(axis=1), 1e-300)
        order = self.feasible.order
        taken = (curvature <= stiffness) | (rise > price * (lengths**order - self.lengths[rows] ** order))
        softer = np.maximum(np.maximum(curvature, stiffness / 30), 1e-12 * self.size)
        self.stiffness[rows] = np.where(taken, softer, np.clip(curvature, 2 * stiffness, 100 * stiffness))
        for state, value in zip(
            (self.moves, self.pulls, self.values, self.lengths), (new, slopes, values, lengths), strict=True
        ):
            state[rows[taken]] = value[taken]
        residual = np.abs(slopes - pulls + stiffness[:, None] * step).max(axis=1)
        return taken & (residual <= 1e-9 * self.size + stiffness * self.grain.max())


def move_solvers(
    loss: Loss, x: Array, ball: Ball, values: Array, reach: float | None = None
) -> list[MoveSolver]:
    """A solver for each piece; `values` (k, J) has the pieces at the atoms. No move passes `reach` radii."""
    pieces = range(loss.piece_count)
    if affine := loss.view(AffinePieces):
        feasible = FeasibleMoves(ball) if reach is None else FeasibleMoves(ball, reach)
        deficits = values.max(axis=1) - values.T
        return [
            AffineMoveSolver(feasible.steps * affine.slopes(x)[j, None], feasible, deficits[j])
            for j in pieces
        ]
    # A curved piece may still rise for ever. With one piece no atom splits, so none passes its own
    # share of the budget; with more, a mass of 1e-8 sent as far as it can go stands in for the limit.
    lightest = ball.weights[ball.weights > 0].min() / 2 if loss.piece_count == 1 else 1e-8
    feasible = FeasibleMoves(ball, reach or float(lightest ** (-1 / ball.order)))
    if quadratic := loss.view(QuadraticPieces):
        return [_quadratic_solver(quadratic, j, x, feasible) for j in pieces]
    return [GradientMoveSolver(loss, j, x, feasible, values[:, j]) for j in pieces]


def _quadratic_solver(loss: QuadraticPieces, piece: int, x: Array, feasible: FeasibleMoves) -> MoveSolver:
    if loss.C[piece].diagonal()[feasible.steps > 0].any():
        return QuadraticMoveSolver(loss, piece, x, feasible)
    return AffineMoveSolver(feasible.steps * loss.slopes(x)[piece, None], feasible)
