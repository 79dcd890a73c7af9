"""The subroutine's value as a function of the distance, tabulated.

For each atom, the nested searches ask thousands of times what a piece can reach within a distance.
That is a concave function of one number, so a short table answers them all.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from algorithms.best_response.ascent import Ascent
from testbed import Ball
from testbed.model.arrays import Array


class _Knot(NamedTuple):
    """Every atom's best move (k, d) within one distance, and the value (k,) that it reaches."""

    distance: float
    moves: Array
    values: Array


def allowance(distances: Array | float, radius: float, error: float) -> Array:
    """The error allowed at each distance. It averages at most `error` over any transport in the ball."""
    return error * (1 + np.asarray(distances) / radius) / 2


def tabulate(ascent: Ascent, ball: Ball, farthest: float, error: float) -> tuple[Array, Array]:
    """Distances (m,) from 0 to `farthest`, and the piece's best values (k, m) within them of each atom.

    Linear interpolation falls short of the true value by at most the allowance for `error`.
    """

    def solved(rows: NDArray[np.intp], distance: float, moves: Array, values: Array) -> _Knot:
        distances = np.full(len(rows), distance)
        errors = allowance(distances, ball.radius, error / 4)
        moves[rows], values[rows] = ascent.maximise(rows, distances, moves[rows], errors)
        return _Knot(distance, moves, values)

    def between(rows: NDArray[np.intp], near: _Knot, far: _Knot) -> Iterator[_Knot]:
        chord = (near.values + far.values) / 2
        middle = solved(rows, (near.distance + far.distance) / 2, (near.moves + far.moves) / 2, chord.copy())
        # A concave function leaves its chord by at most twice as much as it does at the midpoint.
        bent = np.flatnonzero(middle.values - chord > allowance(near.distance, ball.radius, error / 4))
        yield from between(bent, near, middle) if len(bent) else ()
        yield middle
        yield from between(bent, middle, far) if len(bent) else ()

    def knots() -> Iterator[_Knot]:
        everyone = np.arange(len(ball.atoms))
        near = solved(everyone, 0.0, np.zeros_like(ball.atoms), np.zeros(len(everyone)))
        yield near
        while near.distance < farthest:
            distance = min(max(4 * near.distance, ball.radius), farthest)
            far = solved(everyone, distance, near.moves.copy(), near.values.copy())
            yield from between(everyone, near, far)
            yield (near := far)

    distances, values = zip(*((knot.distance, knot.values) for knot in knots()), strict=True)
    return np.array(distances), np.column_stack(values)
