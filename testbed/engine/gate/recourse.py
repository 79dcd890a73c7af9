"""The minorant of a second stage: feasible multipliers, under one distribution in the ball."""

import math
from typing import NamedTuple

import numpy as np

from testbed.engine.minorant import Minorant, viewed
from testbed.model.arrays import Array, Flags, Indices
from testbed.model.ball import Ball
from testbed.model.losses import Loss
from testbed.model.losses.recourse import Recourse


class RecourseWitness(NamedTuple):
    """Part p has the mass `masses[p]` of the atom `sources[p]`, makes `moves[p]`, and has `multipliers[p]`.

    A source of −1 is a vanishing mass that goes far away, which order 1 allows. Its mass times its move is
    what it adds to the mean.
    """

    sources: Indices
    masses: Array
    moves: Array
    multipliers: Array

    def minorant(self, loss: Loss, x: Array, ball: Ball) -> Minorant:
        recourse, far = viewed(loss, Recourse), self.sources < 0
        stage, sources = recourse.stage, self.sources[~far]
        multipliers = np.where(stage.admits(self.multipliers)[:, None], self.multipliers, stage.anchor)
        masses = np.maximum(self.masses, 1e-300)
        totals = np.bincount(sources, masses[~far], len(ball.atoms))
        if not totals.all():
            return Minorant(x, -math.inf, 0 * x)
        masses[~far] *= (ball.weights / totals)[sources]
        starts = np.where(far[:, None], 0.0, ball.atoms[self.sources])
        points = starts + _in_ball(ball, starts, self.moves, masses, far)
        sides, on_rows = recourse.sides, (masses * ~far) @ multipliers
        moments = (masses[:, None] * multipliers).T @ points
        slope = moments.ravel() @ sides.A.reshape(-1, len(x)) + on_rows @ sides.b
        return Minorant(x, float(np.vdot(moments, sides.slopes(x)) + on_rows @ sides.offsets(x)), slope)


def _in_ball(ball: Ball, starts: Array, moves: Array, masses: Array, far: Flags) -> Array:
    """As much of the `moves` as the support and the radius allow."""
    support = ball.support
    if ball.radius == 0 or ball.order not in (1, math.inf) or not (support is None or support.is_box):
        return np.zeros_like(moves)
    moves = np.where((ball.steps > 0) & (~far | (ball.order == 1))[:, None], moves, 0.0)
    if support is not None:
        lower, upper = (
            np.where(far[:, None] & np.isfinite(bound), 0.0, bound - starts)
            for bound in (support.lower, support.upper)
        )
        moves = moves.clip(lower, upper)
    lengths = ball.metric.lengths(moves) / ball.radius
    return moves / (max(float(masses @ lengths), 1.0) if ball.order == 1 else lengths.clip(1)[:, None])
