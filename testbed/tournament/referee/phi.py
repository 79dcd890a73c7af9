"""The term Φ of Wang, Fochesato and Stellato (Definition 3.4): full ≤ compressed + Φ, at any decision."""

import math
from typing import Any

import numpy as np

from testbed.engine import worst_case
from testbed.engine.adversary.matrix_costs import PlainVariables, has_matrix
from testbed.errors import SolverError, Unsupported
from testbed.model.arrays import Array
from testbed.model.ball import Ball
from testbed.model.losses import Loss
from testbed.model.losses.bilinear import BilinearPieces


def phi(loss: Loss, x: Array, ball: Ball, samples: Array, plan: Array) -> float:
    """Σ_ki plan_ki max_j (−z_jk)·(samples_i − atoms_k), or 0 for one piece.

    z are optimal dual variables of the worst case at `x` over the compressed `ball`.
    """
    if loss.shape_in_sample == "convex":
        raise Unsupported("it is defined for a maximum of pieces that are concave in the sample")
    if ball.metric.flip is not None:
        raise Unsupported("it is not defined where labels flip")
    if loss.piece_count == 1:
        return 0.0
    if has_matrix(ball):
        plain = PlainVariables(ball)
        moved = plain.samples(samples) if ball.radius > 0 else samples
        return phi(plain.loss(loss, ball), x, plain.ball(ball), moved, plan)
    slopes = np.stack([loss.sample_gradients(j, x, ball.atoms) for j in range(loss.piece_count)])
    if ball.radius > 0 and slopes.any() and not _moves_freely(loss, x, ball):
        slopes = _dual_slopes(loss, x, ball, slopes)
    atom, sample = np.nonzero(plan)
    gains = np.einsum("jpd,pd->jp", slopes[:, atom], samples[sample] - ball.atoms[atom])
    return float(plan[atom, sample] @ gains.max(axis=0))


def _moves_freely(loss: Loss, x: Array, ball: Ball) -> bool:
    """Whether neither curvature nor the support holds the adversary back, so that −z are the gradients."""
    if loss.shape_in_sample != "affine":
        return False
    if ball.support is None:
        return True
    free = ball._with(support=None)
    return math.isclose(worst_case(loss, x, ball).value, worst_case(loss, x, free).value, rel_tol=1e-8)


def _dual_slopes(loss: Loss, x: Array, ball: Ball, gradients: Array) -> Array:
    """−z, shape (J, k, d), from the paper's program (9) at a fixed `x`."""
    import cvxpy as cp  # Slow to import, and most problems never come here.

    from testbed.engine.conic import cvxpy_program
    from testbed.model.losses.conic import net_gain

    pieces = loss.parts()[0].view(BilinearPieces)
    if pieces is None:
        raise Unsupported("it needs the dual variables of a conic form, which functions do not have")
    unit = ball.radius * float(np.abs(gradients).max())
    values = loss.piece_values(x, ball.atoms).T
    levels, price = cp.Variable(len(ball.atoms)), cp.Variable(nonneg=True)
    constraints: list[Any] = []
    remainders = []
    for j, deficit in enumerate((values.max(axis=0) - values) / unit):
        factor = pieces.curvature_root(j) / math.sqrt(unit)
        gain, _, remainder = net_gain(cp.Constant(gradients[j] / unit), factor, price, ball, constraints)
        constraints.append((gain - deficit - levels) / deficit.clip(1) <= 0)
        remainders.append(remainder)
    program = cp.Problem(cp.Minimize(price + ball.weights @ levels), constraints)
    cvxpy_program.run(program, cp.CLARABEL)
    if program.status != cp.OPTIMAL:
        raise SolverError(f"Clarabel did not find the dual variables: {program.status}")
    return unit * np.array([remainder.value for remainder in remainders])
