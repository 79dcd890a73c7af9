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

#: Atoms are tabulated this many at a time, which bounds the working memory.
BATCH = 128


class Tables(NamedTuple):
    """Piece j of atom i owns the entries from starts[i, j] up to starts[i, j + 1].

    They hold rising distances as `knots`, the best `moves` within them, and the `values` that those reach.
    """

    knots: Array
    moves: Array
    values: Array
    starts: NDArray[np.intp]

    def move(self, atom: int, piece: int, distance: float) -> Array:
        """A move (d,) of at most `distance`, which by concavity reaches the interpolated value or more."""
        own = slice(*self.starts[atom, piece : piece + 2])
        knots, moves = self.knots[own], self.moves[own]
        far = int(np.clip(np.searchsorted(knots, distance), 1, len(knots) - 1))
        share = min((distance - knots[far - 1]) / (knots[far] - knots[far - 1]), 1.0)
        return (1 - share) * moves[far - 1] + share * moves[far]


class _Knots(NamedTuple):
    """For the atoms `rows` (m,), the best `moves` (m, d) within `distances` (m,), and their `values` (m,)."""

    rows: NDArray[np.intp]
    distances: Array
    moves: Array
    values: Array


def _allowance(distances: Array, radius: float, error: float) -> Array:
    """The error allowed at each distance. It averages at most `error` over any transport in the ball."""
    return error * (1 + distances / radius) / 2


def tabulate(ascents: list[Ascent], ball: Ball, farthest: float, error: float) -> Tables:
    """Tables out to `farthest` or more, whose interpolation errs by at most the allowance for `error`."""
    entries = [
        (found.rows * len(ascents) + piece, found.distances, found.moves, found.values)
        for piece, ascent in enumerate(ascents)
        for rows in np.split(np.arange(len(ball.atoms)), range(BATCH, len(ball.atoms), BATCH))
        for found in _knots(ascent, rows, ball, farthest, error / 4)
    ]
    owners, knots, moves, values = (np.concatenate(column) for column in zip(*entries, strict=True))
    order = np.lexsort((knots, owners))
    owned = np.add.outer(len(ascents) * np.arange(len(ball.atoms)), np.arange(len(ascents) + 1))
    return Tables(knots[order], moves[order], values[order], np.searchsorted(owners[order], owned))


def _knots(
    ascent: Ascent, rows: NDArray[np.intp], ball: Ball, farthest: float, error: float
) -> Iterator[_Knots]:
    """A coarse ladder of distances, and then the midpoints of every cell in which the profile still bends."""

    def solved(rows: NDArray[np.intp], distances: Array, start: Array) -> _Knots:
        errors = _allowance(distances, ball.radius, error)
        return _Knots(rows, distances, *ascent.maximise(rows, distances, start, errors))

    distance, ladder = 0.0, [solved(rows, np.zeros(len(rows)), np.zeros_like(ball.atoms[rows]))]
    while distance < farthest:
        distance = max(4 * distance, ball.radius)
        # Far out, the best moves stand still or follow a line, along which gradient steps would crawl.
        last, before = ladder[-1].moves, ladder[-min(2, len(ladder))].moves
        ladder.append(solved(rows, np.full(len(rows), distance), last + 4 * (last - before)))
    yield from ladder
    near, far = _joined(ladder[:-1]), _joined(ladder[1:])
    while len(near.rows):
        middle = solved(near.rows, (near.distances + far.distances) / 2, (near.moves + far.moves) / 2)
        yield middle
        # A concave function leaves its chord by at most twice as much as it does at the midpoint.
        bent = middle.values - (near.values + far.values) / 2 > _allowance(near.distances, ball.radius, error)
        near, far = _joined([near, middle], bent), _joined([middle, far], bent)


def _joined(parts: list[_Knots], kept: NDArray[np.bool_] | slice = slice(None)) -> _Knots:
    return _Knots._make(
        np.concatenate([array[kept] for array in field]) for field in zip(*parts, strict=True)
    )
