"""The support as seen from the atoms, so that offsets and units in the data cost no accuracy."""

import numpy as np

from testbed.errors import SolverError
from testbed.model.arrays import Array, Indices
from testbed.model.ball import Ball
from testbed.model.sets import Polyhedron

#: By how much, relative to the terms of a row, a move may break that row.
_ROUNDING = 1e-11


def moved(ball: Ball, moves: Array, rows: Indices | slice = slice(None)) -> Array:
    """The atoms `rows` after `moves` (…, m, d) in radii, without rounding past a bound."""
    points = ball.atoms[rows] + ball.steps * moves
    return points if ball.support is None else points.clip(ball.support.lower, ball.support.upper)


class RoomInSupport:
    """Atom i may make the move m if −below[i] ≤ m ≤ above[i] and rows @ m ≤ room[i].

    Each coordinate of m is measured in its own one of `steps` (d,), by default the ball's. The `rows` have
    unit length, and an equality is two of them.
    """

    def __init__(self, ball: Ball, steps: Array | None = None) -> None:
        atoms, steps = ball.atoms, ball.steps if steps is None else steps
        support = (ball.support or Polyhedron()).sized(atoms.shape[1])
        self.steps, units = steps, np.where(steps > 0, steps, 1.0)
        with np.errstate(over="ignore"):
            self.below, self.above = (atoms - support.lower) / units, (support.upper - atoms) / units
        rows = np.vstack([support.A_ub, support.A_eq, -support.A_eq])
        room = np.zeros((len(atoms), len(rows)))
        room[:, : len(support.b_ub)] = (support.b_ub - atoms @ support.A_ub.T).clip(0)
        lengths = np.linalg.norm(rows * steps, axis=1)
        kept = lengths > 0
        self.rows, self.room = (rows * steps)[kept] / lengths[kept, None], room[:, kept] / lengths[kept]

    def unblocked(self, atoms: Indices, directions: Array) -> Array:
        """`directions` (m, d) without the coordinates in which their `atoms` already touch a bound."""
        return np.where(np.where(directions > 0, self.above[atoms], self.below[atoms]) > 0, directions, 0.0)

    def along(self, atoms: Indices, directions: Array) -> Array:
        """How many times each of `directions` (m, d) fits between its atom and the support's edge."""
        rates = directions @ self.rows.T - _ROUNDING * np.abs(directions) @ np.abs(self.rows).T
        rates = np.hstack([rates, directions, -directions])
        room = np.hstack([self.room[atoms], self.above[atoms], self.below[atoms]])
        with np.errstate(over="ignore"):
            return np.divide(room, rates, out=np.full(room.shape, np.inf), where=rates > 0).min(axis=1)

    def fitted(self, atoms: Indices, moves: Array) -> Array:
        """Nearby moves that stay in the support. An atom for which none is found does not move."""
        moves = moves.clip(-self.below[atoms], self.above[atoms])
        for m in np.flatnonzero(self._breaks_a_row(atoms, moves)):
            i = atoms[m]
            try:
                around = Polyhedron(-self.below[i], self.above[i], A_ub=self.rows, b_ub=self.room[i])
                moves[m] = around.project(moves[m])
            except SolverError:
                moves[m] = 0.0
        return np.where(self._breaks_a_row(atoms, moves)[:, None], 0.0, moves)

    def _breaks_a_row(self, atoms: Indices, moves: Array) -> Array:
        allowed = self.room[atoms] + _ROUNDING * np.abs(moves).max(axis=1, keepdims=True).clip(1)
        return (moves @ self.rows.T > allowed).any(axis=1)
