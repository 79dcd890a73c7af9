"""The paper's G: a bound on the loss's subgradients in x, over the whole decision set."""

import math
from typing import NamedTuple

import numpy as np

from algorithms.parts.geometry import Geometry
from testbed import Task
from testbed.model.arrays import Array
from testbed.model.extent import bounding_box
from testbed.model.losses import AffinePieces, Loss, QuadraticPieces, SumOfMaxima
from testbed.model.losses.score import ScoreLoss
from testbed.saved.state import Stateful


class Gradients(NamedTuple):
    """J gradients in x, each `on_x` @ x + `on_u` @ u + `constants`, give or take `slack` in each coordinate.

    The shapes are (J, n, n), (J, n, d), (J, n) and (n,). Every subgradient of the loss is a mixture of them.
    """

    on_x: Array
    on_u: Array
    constants: Array
    slack: Array


class GradientBound(Stateful):
    """On a bounded support, the paper's constant.

    Otherwise that is infinite for most losses, and the samples so far stand in for the support.
    """

    state_attributes = "_on_samples"

    def __init__(self, gradients: Gradients, task: Task, geometry: Geometry) -> None:
        tangent, constants, slack = geometry.tangent, gradients.constants, gradients.slack
        on_u = tangent @ gradients.on_u
        middle, spread = _over_box(tangent @ gradients.on_x, geometry.lower, geometry.upper)
        self._spread = spread + _over_box(tangent[None], -slack, slack)[1]
        self._on_u, self._constants = on_u, constants @ tangent.T + middle
        size = on_u.shape[2]
        middle, spread = _over_box(on_u, *bounding_box(task.ambiguity.support, size))
        self._on_support = float(
            (np.linalg.norm(self._constants + middle, axis=1) + self._spread + spread).max()
        )
        self._on_samples = 0.0

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self._spread).all())

    def add(self, samples: Array) -> None:
        lengths = np.linalg.norm(self._on_u @ samples.T + self._constants[:, :, None], axis=1)
        self._on_samples = max(self._on_samples, float((lengths.max(axis=1) + self._spread).max()))

    @property
    def value(self) -> float:
        return self._on_support if self._on_support < math.inf else self._on_samples


def gradient_bound(task: Task, geometry: Geometry) -> GradientBound | None:
    """None if the loss hides its coefficients, or its gradient grows without bound over the decisions."""
    gradients = _gradients(task.problem.loss)
    bound = None if gradients is None else GradientBound(gradients, task, geometry)
    return bound if bound is not None and bound.is_finite else None


def _gradients(loss: Loss) -> Gradients | None:
    n = loss.decision_size
    flat, exact = np.zeros((1, n, n)), np.zeros(n)
    if affine := loss.view(AffinePieces):
        return Gradients(flat, affine.A.transpose(0, 2, 1), affine.b, exact)
    if quadratic := loss.view(QuadraticPieces):
        return Gradients(2 * quadratic.Q, quadratic.A.transpose(0, 2, 1), quadratic.b, exact)
    if (score := loss.view(ScoreLoss)) and (steepest := score.link.lipschitz) < math.inf:
        ends = np.array(score.link.end_slopes if score.label is None else (-steepest, steepest))
        return Gradients(
            flat, np.multiply.outer(ends, score.A.T), np.outer(ends, score.b) + score.linear, exact
        )
    if (total := loss.view(SumOfMaxima)) and not total.blocks.A.count_nonzero():
        slopes = total.blocks.b.toarray()
        low, high = (sign * total.blocks.maxima(sign * slopes).sum(axis=0) for sign in (-1, 1))
        return Gradients(flat, np.zeros((1, n, loss.sample_size)), (low + high)[None] / 2, (high - low) / 2)
    return None


def _over_box(matrices: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Each matrix times the box's center (J, n), and how far (J,) at most from that it takes the box."""
    used = matrices.any(axis=(0, 1))
    if not np.isfinite(upper - lower)[used].all():
        return np.zeros(matrices.shape[:2]), np.full(len(matrices), math.inf)
    matrices, lower, upper = matrices[:, :, used], lower[used], upper[used]
    stretched = matrices * (upper - lower) / 2
    by_rows = np.linalg.norm(np.abs(stretched).sum(axis=2), axis=1)
    by_spectrum = np.linalg.norm(stretched, 2, axis=(1, 2)) * math.sqrt(used.sum()) if used.any() else 0.0
    return matrices @ (lower + upper) / 2, np.minimum(by_rows, by_spectrum)
