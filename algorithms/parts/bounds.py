"""How far the worst case around the clusters' means can lie from the worst case around the samples."""

import math
from dataclasses import dataclass

import numpy as np

from algorithms.clustering.base import Partition
from testbed import Ball, worst_case
from testbed.model.arrays import Array
from testbed.model.losses import AffinePieces, Loss
from testbed.model.losses.expression import ExpressionLoss
from testbed.model.losses.score import ScoreLoss


@dataclass(frozen=True)
class Bounds:
    """At one decision, compressed − psi_upper ≤ full ≤ compressed + psi_lower.

    These are Theorems 3.4 and 3.6 of the compression paper, and 4 and 5 of the MRO paper, which calls
    `phi` δ. `curvature` is (L/2) D₂². A term is infinite where it needs a constant that the loss lacks,
    which `psi_lower` never does for concave pieces.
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
    if loss.shape_in_sample == "convex":
        lower = _convex_rise(loss, x, partition, ball, value, lipschitz)
        # Jensen: without a support, each sample can make the move of its mean, and lose at least as much.
        jensen = ball.support is None and not loss.parts()[0].view(ExpressionLoss)  # It need not be convex.
        return Bounds(lower, 0.0 if jensen else lipschitz, math.inf, math.inf)
    if ball.support is None and (affine := loss.view(AffinePieces)):
        # The same terms as below, in the case that runs most often.
        slopes = affine.slopes(x)[:, None].repeat(len(ball.atoms), axis=1)
        phi = partition.phi(slopes) if loss.piece_count > 1 else 0.0
        return Bounds(min(phi, lipschitz), 0.0, phi, 0.0)
    curvature = loss.smoothness(x) / 2 * mean_square
    # What the adversary gains by moving the means bounds Δ, the effect of the support.
    premium = max(value - float(ball.weights @ loss.piece_values(x, ball.atoms).max(axis=1)), 0.0)
    upper = min(curvature + (0.0 if ball.support is None else premium), lipschitz)
    if loss.piece_count == 1:
        return Bounds(0.0, upper, 0.0, curvature)  # Jensen: a concave loss only rises at the mean.
    gradients = np.array([loss.sample_gradients(j, x, ball.atoms) for j in range(loss.piece_count)])
    phi = partition.phi(gradients)
    lower = min(phi + _duality_gap(loss, x, ball, value, premium, gradients), lipschitz)
    return Bounds(lower, upper, phi, curvature)


def _lipschitz_term(loss: Loss, x: Array, partition: Partition, ball: Ball) -> float:
    """The paper's M (2ε + W₁), with D₁ for W₁; or M D, since the full ball lies within radius ε + D."""
    constant = loss.lipschitz_in(x, ball.metric, ball.support)
    moved = partition.distance(ball.order)
    if ball.order > 1:
        moved = min(2 * ball.radius + partition.distance(1), moved)
    return math.inf if math.inf in (constant, moved) else constant * moved


def _duality_gap(loss: Loss, x: Array, ball: Ball, value: float, premium: float, gradients: Array) -> float:
    """By how much the dual objective exceeds `value` when −z is each piece's gradient at each mean.

    The papers' Φ takes the optimal dual variables z. Any feasible ones give a bound once this gap is
    added, and these are optimal for affine pieces unless the support binds.
    """
    if loss.shape_in_sample != "affine":
        return max(ball.radius * ball.metric.steepest(gradients) - premium, 0.0)
    if ball.support is None:
        return 0.0
    return max(worst_case(loss, x, ball._with(support=None)).value - value, 0.0)


def _convex_rise(
    loss: Loss, x: Array, partition: Partition, ball: Ball, value: float, lipschitz: float
) -> float:
    """ψ for a loss that is convex in the sample, which the papers lack. Exact if the samples are kept."""
    samples = partition.kept_samples()
    if samples is not None:
        full = ball._with(atoms=samples, weights=np.full(len(samples), 1 / len(samples)))
        return max(worst_case(loss, x, full).value - value, 0.0)
    if ball.support is not None and not ball.support.is_box:
        return lipschitz
    if score := loss.parts()[0].view(ScoreLoss):
        return _score_rise(score, x, partition, ball)
    if ball.support is not None and ball.metric.mixing:  # Clipping can then make a move cost more.
        return lipschitz
    # A mean can copy the move of any of its samples, clipped to the box, and end within ‖δ‖₂ of it.
    return min(lipschitz, loss.lipschitz(x, 2, ball.support) * math.sqrt(partition.mean_square()))


def _score_rise(loss: ScoreLoss, x: Array, partition: Partition, ball: Ball) -> float:
    """ψ for a convex function ℓ of one score, from the score's standard deviation σ within the clusters."""
    slope = loss.A @ x + loss.a
    deviation = math.sqrt(max(float(slope @ partition.covariance() @ slope), 0.0))
    if deviation == 0:
        return 0.0
    if loss.flip_cost(ball) < math.inf:
        return loss.link.lipschitz * deviation
    # The score's deviation has mean zero, so only half of the range of ℓ′ counts.
    falling, rising = loss.link.end_slopes
    by_slopes = (rising - falling) / 2 * deviation
    if 1 < ball.order < 2:
        return by_slopes
    # ℓ″ σ² / 2, and above order 1 a term for moves that go the way of the deviations.
    reach = 0.0 if ball.order == 1 else ball.radius * float(ball.metric.dual(slope))
    return min(by_slopes, loss.link.smoothness * deviation * (deviation / 2 + reach))
