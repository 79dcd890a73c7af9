"""A test that the pieces of a black box are concave in the sample, as far as the ball reaches.

A search for the worst case sees a piece only where its gradients lead, and would stop short of a kink
beyond which a convex piece rises faster. So each piece is also sampled along rays from some of the atoms.
"""

import math
import zlib

import numpy as np

from testbed.engine.adversary.support import RoomInSupport
from testbed.errors import InputError
from testbed.model.arrays import Array, Indices
from testbed.model.ball import Ball
from testbed.model.losses import Loss

#: A ray ends where the whole budget of transport carries this mass.
_LIGHTEST = 1e-6
_POINTS_ON_A_RAY = 8
_MOST_AXES = 32
#: How far, relative to its size, a piece may seem to bend upwards. Single precision passes.
_NOISE = 1e-6


def check_concave(loss: Loss, x: Array, ball: Ball, thorough: bool = True) -> None:
    """Raise `InputError` if a piece bends upwards in u. Unless `thorough`, try only a few of the rays."""
    steps = ball.steps
    if not steps.any():
        return
    # Seeded by the decision, so that a call repeats and a run of calls tries ever new rays.
    rng = np.random.default_rng(zlib.crc32(x.tobytes()))
    room = RoomInSupport(ball)
    for piece in range(loss.piece_count):
        rows, directions = _rays(ball, rng, thorough)
        slopes = loss.sample_gradients(piece, x, ball.atoms[rows]) * steps
        directions[0], directions[1] = slopes[0], -slopes[1]
        directions = room.unblocked(rows, directions)
        directions /= np.linalg.norm(directions, ball.norm, axis=1, keepdims=True).clip(1e-300)
        ends = np.minimum(room.along(rows, directions), _LIGHTEST ** (-1 / ball.order))
        rays = np.flatnonzero((ends > 0) & directions.any(axis=1))
        if len(rays):
            lengths = np.geomspace(ends[rays].clip(max=1) / 4, ends[rays], _POINTS_ON_A_RAY)
            lengths = np.vstack([np.zeros(len(rays)), lengths])
            points = ball.atoms[rows[rays]] + lengths[:, :, None] * (directions[rays] * steps)
            if ball.support is not None:
                points = points.clip(ball.support.lower, ball.support.upper)
            rounding = 1e-15 * (np.abs(slopes[rays] * points[0]) / np.where(steps > 0, steps, 1.0)).sum(
                axis=1
            )
            _check_rays(loss, piece, x, points, lengths, (slopes * directions)[rays], rounding)


def not_concave(piece: int, x: Array, first: Array, second: Array) -> InputError:
    return InputError(
        f"piece {piece} is not concave in u, or its grad_u is not its gradient: at x = {x} this shows "
        f"between u = {first} and u = {second}. Write a maximum as several pieces, or bound the support "
        "to where the piece is concave"
    )


def _rays(ball: Ball, rng: np.random.Generator, thorough: bool) -> tuple[Indices, Array]:
    """Atoms to start from, and directions in radii: at random, towards other atoms, and along axes."""
    count, size = ball.atoms.shape
    axes = rng.permutation(size)[: _MOST_AXES if thorough else 1]
    units, few = (axes[:, None] == np.arange(size)).astype(float), 3 if thorough else 1
    rows = rng.integers(count, size=2 + 3 * few + 2 * len(axes))
    towards = ball.atoms[rng.integers(count, size=few)] - ball.atoms[rows[-few:]]
    random, steps = rng.normal(size=(few, size)), ball.steps
    towards /= np.where(steps > 0, steps, math.inf)
    return rows, np.vstack([np.zeros((2, size)), random, -random, units, -units, towards]) * (steps > 0)


def _check_rays(
    loss: Loss, piece: int, x: Array, points: Array, lengths: Array, rates: Array, rounding: Array
) -> None:
    """`points` (m, r, d) lie at `lengths` (m, r) along r rays, where the piece first rises by `rates`."""
    values = _values(loss, piece, x, points)
    with np.errstate(over="ignore", invalid="ignore"):
        # The chord over two neighbours lies below the value between them, and the tangent above the first.
        share = (lengths[1:-1] - lengths[:-2]) / (lengths[2:] - lengths[:-2])
        sizes = np.abs(values) + lengths * np.abs(rates).sum(axis=1)
        excess = (1 - share) * values[:-2] + share * values[2:] - values[1:-1]
        allowed = (1 - share) * sizes[:-2] + share * sizes[2:] + sizes[1:-1]
        excess = np.vstack([values[1] - values[0] - lengths[1] * rates.sum(axis=1), excess])
        bent = excess > _NOISE * np.vstack([sizes[0] + sizes[1], allowed]) + 4 * rounding
    if bent.any():
        level, ray = np.argwhere(bent)[0]
        raise not_concave(piece, x, points[max(level - 1, 0), ray], points[level + 1, ray])


def _values(loss: Loss, piece: int, x: Array, points: Array) -> Array:
    """The piece at `points` (m, r, d). Far out it may overflow or be undefined, which tests nothing: NaN."""
    try:
        with np.errstate(all="ignore"):
            return loss.piece_value(piece, x, points.reshape(-1, points.shape[2])).reshape(points.shape[:2])
    except (ArithmeticError, ValueError):
        if len(points) == 1:
            return np.full(points.shape[:2], np.nan)
    half = len(points) // 2
    near = _values(loss, piece, x, points[:half])
    far = np.full_like(points[half:, :, 0], np.nan)
    return np.vstack([near, far if np.isnan(near[-1]).all() else _values(loss, piece, x, points[half:])])
