"""The subroutine of Assumption 6: maximise a concave piece within a distance of each atom."""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from testbed import Ball, SolverError
from testbed.model.arrays import Array
from testbed.model.linear_algebra import conjugate
from testbed.model.losses import Loss

MAX_STEPS = 20_000
#: A step may fall below the present value, but not below all of this many last ones.
MEMORY = 10


class Ascent:
    """Spectral projected gradient ascent on one piece at one decision, for many atoms at once."""

    def __init__(self, loss: Loss, piece: int, x: Array, ball: Ball) -> None:
        self._loss, self._piece, self._x, self._ball = loss, piece, x, ball
        size = loss.sample_size
        lower, upper = (
            np.outer([-np.inf, np.inf], np.ones(size)) if ball.support is None else ball.support.bounds(size)
        )
        self._least, self._most = lower - ball.atoms, upper - ball.atoms
        self._width = 2 * math.sqrt(size) if ball.norm == math.inf else 2.0

    def maximise(
        self, rows: NDArray[np.intp], distances: Array, start: Array, errors: Array
    ) -> tuple[Array, Array]:
        """Moves (k, d) of the atoms `rows` by at most `distances` (k,), and the piece's values after them.

        Each value is within its entry of `errors` (k,) of the maximum. `start` (k, d) is a first guess.
        """
        moves = start.copy()
        _project(moves, distances, self._least[rows], self._most[rows], self._ball.norm)
        values, gradients = self._evaluate(rows, moves)
        recent = np.tile(values, (MEMORY, 1))
        slopes = np.linalg.norm(gradients, axis=1)
        live = np.flatnonzero((slopes > 0) & (distances > 0))
        # A first step of the ball's own radius never asks for the piece far from the data.
        lengths = np.minimum(distances, np.maximum(np.linalg.norm(moves, axis=1), self._ball.radius))
        steps = lengths / np.where(slopes > 0, slopes, 1.0)
        rule = _SpectralSteps(len(rows))
        for iteration in range(MAX_STEPS):
            if not len(live):
                return moves, values
            here, step, slope, limit = rows[live], steps[live], gradients[live], distances[live]
            trial = moves[live] + step[:, None] * slope
            _project(trial, limit, self._least[here], self._most[here], self._ball.norm)
            change = trial - moves[live]
            squared, rise = _dots(change, change), _dots(slope, change)
            # By concavity no feasible move gains more than either; the second also allows for the box.
            in_ball = limit * np.linalg.norm(slope, conjugate(self._ball.norm), axis=1) - _dots(
                slope, moves[live]
            )
            in_box = rise + np.sqrt(squared) * self._width * limit / step
            done = np.minimum(in_ball, in_box) <= errors[live]
            done |= squared <= 1e-28 * _dots(moves[live], moves[live])
            new_values, new_gradients = self._evaluate(here, trial)
            accepted = (_dots(new_gradients, change) >= 0) | (
                new_values > recent[:, live].min(axis=0) + 1e-4 * rise
            )
            accepted &= ~done | (new_values >= values[live])
            taken = live[accepted]
            moves[taken], values[taken], gradients[taken] = (
                trial[accepted],
                new_values[accepted],
                new_gradients[accepted],
            )
            recent[iteration % MEMORY] = values
            spectral = rule.next(live, change, self._along_face(slope - new_gradients, trial, change))
            steps[live] = np.minimum(spectral, np.where(accepted, 100.0, 0.5) * step)
            live = live[~done]
        raise SolverError(
            f"the budget oracle could not maximise piece {self._piece} in {MAX_STEPS:,} steps: "
            "it is badly conditioned in u, or not concave, or its gradient is wrong. "
            'Raise the tolerance, or use oracle = "engine"'
        )

    def _along_face(self, turn: Array, moves: Array, change: Array) -> Array:
        """The part of `turn` along the flat faces that `change` kept to: the projection cancels the rest."""
        turn = turn * (change != 0)
        if self._ball.norm != 1:
            return turn
        normal = np.sign(moves) * (change != 0)
        on_face = np.abs(_dots(normal, change)) <= 1e-6 * np.abs(change).sum(axis=1)
        return turn - normal * (on_face * _dots(turn, normal) / np.maximum(_dots(normal, normal), 1))[:, None]

    def _evaluate(self, rows: NDArray[np.intp], moves: Array) -> tuple[Array, Array]:
        at = (self._piece, self._x, self._ball.atoms[rows] + moves)
        return self._loss.piece_value(*at), self._loss.sample_gradients(*at)


class _SpectralSteps:
    """Barzilai–Borwein steps, with the shortest of the last few wherever the long and short forms disagree.

    Short steps damp the steep directions first, so that long ones can follow an ill-conditioned valley.
    """

    def __init__(self, count: int) -> None:
        self._recent = np.full((5, count), np.inf)
        self._threshold = np.full(count, 0.5)

    def next(self, live: NDArray[np.intp], change: Array, turn: Array) -> Array:
        """The steps of the rows `live`, whose last `change` (k, d) lowered the gradient by `turn` (k, d)."""
        bend = _dots(turn, change)
        long, short = np.full((2, len(live)), np.inf)
        np.divide(_dots(change, change), bend, out=long, where=bend > 0)
        np.divide(bend, _dots(turn, turn), out=short, where=(bend > 0) & (_dots(turn, turn) > 0))
        self._recent[:, live] = np.vstack([self._recent[1:, live], short])
        disagree = short < self._threshold[live] * long
        self._threshold[live] = np.minimum(self._threshold[live] * np.where(disagree, 0.9, 1.1), 1)
        return np.where(disagree, self._recent[:, live].min(axis=0), long)


def _dots(first: Array, second: Array) -> Array:
    return np.einsum("kd,kd->k", first, second)


@njit(cache=True)
def _project(moves: Array, distances: Array, least: Array, most: Array, norm: float) -> None:
    """Replace each move by the nearest within its distance and its box, which contains zero.

    That is the move shrunk, as the norm's proximal map shrinks it, and then clipped to the box.
    """
    for i in range(len(moves)):
        wanted = moves[i].copy()
        high = np.abs(wanted).max()
        if _shrink(wanted, high, least[i], most[i], norm, moves[i]) <= distances[i]:
            continue
        # Plain rescaling is the answer in ℓ2 and ℓ∞ unless the box cuts it short.
        low = high * distances[i] / np.linalg.norm(wanted, norm)
        if _shrink(wanted, low, least[i], most[i], norm, moves[i]) >= distances[i] * (1 - 1e-14):
            continue
        for _ in range(64):
            middle = (low + high) / 2
            if _shrink(wanted, middle, least[i], most[i], norm, moves[i]) <= distances[i]:
                low = middle
            else:
                high = middle
        _shrink(wanted, low, least[i], most[i], norm, moves[i])


@njit(cache=True)
def _shrink(wanted: Array, peak: float, least: Array, most: Array, norm: float, out: Array) -> float:
    """Shrink `wanted` until its largest entry has size `peak`, clip it into `out`, and return its norm."""
    largest = 0.0
    for entry in wanted:
        largest = max(largest, abs(entry))
    total = 0.0
    for j, entry in enumerate(wanted):
        if norm == 1:
            size = max(peak - (largest - abs(entry)), 0.0)
        elif norm == 2:
            size = abs(entry) * peak / largest if largest > 0 else 0.0
        else:
            size = min(abs(entry), peak)
        out[j] = min(max(math.copysign(size, entry), least[j]), most[j])
        total = (
            total + abs(out[j])
            if norm == 1
            else total + out[j] ** 2
            if norm == 2
            else max(total, abs(out[j]))
        )
    return math.sqrt(total) if norm == 2 else total
