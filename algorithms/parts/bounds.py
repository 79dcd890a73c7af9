"""How far the worst case around the clusters' means can lie from the worst case around the samples."""

import math
from dataclasses import dataclass

import numpy as np

from algorithms.clustering.base import Partition
from testbed import AffinePieces, Ball, worst_case
from testbed.model.arrays import Array, conjugate
from testbed.model.losses import Loss


@dataclass(frozen=True)
class Bounds:
    """At one decision, compressed − psi_upper ≤ full ≤ compressed + psi_lower.

    These are Theorems 3.4 and 3.6 of the compression paper, and 4 and 5 of the MRO paper, which calls
    `phi` δ. `curvature` is (L/2) D₂². `psi_lower` is always finite; the others need constants of the loss.
    """

    psi_lower: float
    psi_upper: float
    phi: float
    curvature: float


def clustering_bounds(loss: Loss, x: Array, partition: Partition, ball: Ball, value: float) -> Bounds:
    """The bounds at `x`, whose worst case over the `ball` around the partition's means is `value`."""
    mean_square = partition.mean_square()
    if mean_square == 0:
        return Bounds(0.0, 0.0, 0.0, 0.0)
    lipschitz = _lipschitz_term(loss, x, partition, ball)
    curvature = loss.smoothness(x) / 2 * mean_square
    # What the adversary gains by moving the means bounds Δ, the effect of the support.
    premium = max(value - float(ball.weights @ loss(x, ball.atoms)), 0.0)
    upper = min(curvature + (0.0 if ball.support is None else premium), lipschitz)
    if loss.piece_count == 1:
        return Bounds(0.0, upper, 0.0, curvature)  # Jensen: a concave loss only rises at the mean.
    gradients = np.stack([loss.sample_gradients(j, x, ball.atoms) for j in range(loss.piece_count)])
    phi = partition.phi(gradients)
    lower = min(phi + _duality_gap(loss, x, ball, value, premium, gradients), lipschitz)
    return Bounds(lower, upper, phi, curvature)


def _lipschitz_term(loss: Loss, x: Array, partition: Partition, ball: Ball) -> float:
    """The paper's M (2ε + W₁), with D₁ for W₁; or M D, since the full ball lies within radius ε + D."""
    constant = loss.lipschitz(x, ball.norm, ball.support)
    if constant == math.inf:
        return math.inf
    return constant * min(2 * ball.radius + partition.distance(1), partition.distance(ball.order))


def _duality_gap(loss: Loss, x: Array, ball: Ball, value: float, premium: float, gradients: Array) -> float:
    """By how much the dual objective exceeds `value` when −z is each piece's gradient at each mean.

    The papers' Φ takes the optimal dual variables z. Any feasible ones give a bound once this gap is
    added, and these are optimal for affine pieces unless the support binds.
    """
    if not isinstance(loss, AffinePieces):
        steepest = float(np.linalg.norm(gradients, conjugate(ball.norm), axis=2).max())
        return max(ball.radius * steepest - premium, 0.0)
    if ball.support is None:
        return 0.0
    free = Ball(ball.atoms, ball.weights, ball.radius, ball.order, ball.norm)
    return max(worst_case(loss, x, free).value - value, 0.0)
