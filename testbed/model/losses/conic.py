"""The cones, in CVXPY, from which losses build the conic forms of their worst cases.

CVXPY is slow to import, so a loss imports this module only when its conic form is asked for.
"""

import math
from typing import Any

import cvxpy as cp
import numpy as np

from testbed.model.arrays import Array
from testbed.model.ball import Ball
from testbed.model.linear_algebra import conjugate


def net_gain(
    slopes: Any, factor: Array, price: Any, ball: Ball, constraints: list[Any]
) -> tuple[Any, list[Any], Any]:
    """What each atom gains on one piece by moving, net of the price. Atoms that are alike share a cone.

    This is the least room_i·γ_i + ‖y_i‖² + sup_m (z_i·m − price · ‖m / radius‖^p) over γ_i ≥ 0 and y_i. Here
    m is a move, the support is Hm ≤ room_i, the piece gains slopes_i·m − ‖factorᵀm‖², and
    z_i = slopes_i − Hᵀγ_i − 2 factor y_i. The supremum is a constraint on the dual norm of z_i. That
    constraint and z are also returned.
    """
    count = len(ball.atoms)
    rows, room = _support_rows(ball)
    gain: Any = 0
    if len(rows):
        multipliers = cp.multiply(cp.Variable(room.shape, nonneg=True), 1 / room.clip(1))
        slopes, gain = slopes - multipliers @ rows, cp.sum(cp.multiply(room, multipliers), axis=1)
    if factor.size:
        bend, squares = cp.Variable((count, factor.shape[1])), cp.Variable(count)
        constraints.append(row_squares_at_most(bend, squares, np.ones(count)))
        slopes, gain = slopes - 2 * bend @ factor.T, gain + squares
    prices = price * np.ones(slopes.shape[0])
    steepness = prices if ball.order == 1 else cp.Variable(slopes.shape[0])
    cones = row_norms_at_most(cp.multiply(slopes, ball.steps[None, :]), conjugate(ball.norm), steepness)
    constraints += cones
    if ball.order == 1:
        return gain, cones, slopes
    if ball.order == math.inf:
        return gain + steepness, cones, slopes
    # sup_r (t·r − λ r^p) ≤ h  exactly when  (p λ)^(1/p) (q h)^(1/q) ≥ t, with q the conjugate of p.
    net = cp.Variable(slopes.shape[0])
    constraints.append(
        mean_at_least(ball.order * prices, conjugate(ball.order) * net, 1 / ball.order, steepness)
    )
    return gain + net, cones, slopes


def row_norms_at_most(rows: Any, norm: float, limit: Any) -> list[Any]:
    """Each row of the matrix `rows` has at most the matching entry of the vector `limit` as its norm."""
    if norm == 2:
        return [cp.SOC(limit, rows, axis=1)]
    if norm == 1:
        # Not cp.abs: CVXPY derives NaN bounds for it from free variables, and HiGHS then finds no solution.
        sizes = cp.Variable(rows.shape)
        return [rows <= sizes, -rows <= sizes, cp.sum(sizes, axis=1) <= limit]
    return [rows <= limit[:, None], -rows <= limit[:, None]]


def row_squares_at_most(rows: Any, first: Any, second: Any) -> Any:
    """‖row‖² ≤ first · second, row by row."""
    return cp.SOC(first + second, cp.hstack([2 * rows, (first - second)[:, None]]), axis=1)


def mean_at_least(first: Any, second: Any, share: float, least: Any) -> Any:
    """first^share · second^(1 − share) ≥ |least|, entry by entry."""
    if share == 0.5:
        return row_squares_at_most(least[:, None], first, second)
    return cp.PowCone3D(first, second, least, share)


def _support_rows(ball: Ball) -> tuple[Array, Array]:
    """The support as rows (m, d), and each atom's distance (k, m) to each, in radii."""
    size = ball.atoms.shape[1]
    if ball.support is None:
        return np.zeros((0, size)), np.zeros((len(ball.atoms), 0))
    support, steps = ball.support, ball.steps
    rows = np.vstack([np.eye(size), -np.eye(size), support.A_ub, support.A_eq, -support.A_eq])
    limits = np.r_[support.upper, -support.lower, support.b_ub, support.b_eq, -support.b_eq]
    lengths = np.linalg.norm(rows * steps, axis=1)
    kept = np.isfinite(limits) & (lengths > 0)
    rows, limits = rows[kept] / lengths[kept, None], limits[kept] / lengths[kept]
    return rows, np.maximum(limits - ball.atoms @ rows.T, 0.0)
