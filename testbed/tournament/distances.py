"""What compression costs in transport: Wasserstein distances, and the term Φ."""

import math

import numpy as np

from testbed.engine import worst_case
from testbed.errors import Unsupported
from testbed.model.ambiguity import Ambiguity
from testbed.model.arrays import Array
from testbed.model.ball import Ball, Distribution
from testbed.model.losses import AffinePieces, Loss
from testbed.tournament.rules import RefereeSettings
from testbed.transport import optimal_transport


def is_empirical(kept: Distribution, samples: Array) -> bool:
    """Whether `kept` is `samples` themselves with equal weights, in any order."""
    if kept.atoms.shape != samples.shape or np.ptp(kept.weights) > 0:
        return False
    if np.array_equal(kept.atoms, samples):
        return True
    return np.array_equal(kept.atoms[np.lexsort(kept.atoms.T)], samples[np.lexsort(samples.T)])


def transport(
    kept: Distribution, samples: Array, ambiguity: Ambiguity, settings: RefereeSettings
) -> tuple[float, Array]:
    """The exact distance from `kept` to `samples` (m, d), and an optimal plan of shape (k, m)."""
    order = settings.transport_order or ambiguity.order
    name = "max_pairs_inf" if order == math.inf else "max_pairs"
    if len(kept.atoms) * len(samples) > (limit := getattr(settings, name)):
        raise Unsupported(f"{len(kept.atoms):,} × {len(samples):,} atoms pass referee.{name} = {limit:,}")
    return optimal_transport(kept.atoms, samples, kept.weights, None, order, ambiguity.norm)


def phi(loss: Loss, x: Array, ball: Ball, samples: Array, plan: Array) -> float:
    """Φ = Σ_ki plan_ki max_j (−z_jk)·(samples_i − atoms_k), of Wang, Fochesato and Stellato's Definition 3.4.

    z are the dual variables of the worst case over the compressed `ball`. Φ is 0 for one piece.
    """
    if loss.piece_count == 1:
        return 0.0
    atom, sample = np.nonzero(plan)
    slopes = _dual_slopes(loss, x, ball)
    gains = np.einsum("pjd,pd->pj", slopes[atom], samples[sample] - ball.atoms[atom])
    return float(plan[atom, sample] @ gains.max(axis=1))


def _dual_slopes(loss: Loss, x: Array, ball: Ball) -> Array:
    """−z, shape (k, J, d)."""
    if isinstance(loss, AffinePieces) and not _support_binds(loss, x, ball):
        return np.broadcast_to(loss.slopes(x), (len(ball.atoms), *loss.a.shape))
    raise Unsupported("its dual variables are known for affine pieces where the support does not bind")


def _support_binds(loss: Loss, x: Array, ball: Ball) -> bool:
    if ball.support is None:
        return False
    free = Ball(ball.atoms, ball.weights, ball.radius, ball.order, ball.norm)
    return not math.isclose(worst_case(loss, x, ball).value, worst_case(loss, x, free).value, rel_tol=1e-7)
