"""A loss after an affine change of the sample's variables."""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from testbed.errors import InputError, Unsupported
from testbed.model.arrays import Array, assign
from testbed.model.losses.affine import AffinePieces
from testbed.model.losses.base import Loss
from testbed.model.losses.bilinear import BilinearPieces
from testbed.model.losses.expression import ExpressionLoss
from testbed.model.losses.penalised import penalised
from testbed.model.losses.quadratic import QuadraticPieces
from testbed.model.losses.recourse import Recourse
from testbed.model.losses.score import ScoreLoss
from testbed.model.losses.sums import SumOfMaxima
from testbed.model.sets import Support


def in_sample_variables(loss: Loss, origin: Array, basis: Array) -> Loss:
    """The loss of v, where u = origin + basis @ v, for a loss that has coefficients."""
    core, terms = loss.parts()
    pieces = core.view(BilinearPieces)
    assert pieces is not None
    A, b = basis.T @ pieces.A, pieces.b + origin @ pieces.A
    a, c = pieces.a, pieces.c + pieces.a @ origin
    if pieces.shape_in_sample == "affine":
        return penalised(AffinePieces(A, a @ basis, b, c), terms)
    pull, C = pieces.C @ origin, basis.T @ pieces.C @ basis
    return penalised(QuadraticPieces(A, (a + 2 * pull) @ basis, b, c + pull @ origin, pieces.Q, C), terms)


def in_mixed_variables(core: Loss, basis: Array) -> Loss:
    """Any loss without terms as that of v, where u = basis @ v, or `Unsupported` with the reason."""
    if core.view(BilinearPieces):
        return in_sample_variables(core, np.zeros(len(basis)), basis)
    if score := core.view(ScoreLoss):
        if (k := score.label) is not None and np.count_nonzero([basis[k], basis[:, k]]) > 2:
            raise InputError(f"coordinate {k} of a sample is a label, so costs must not mix it with others")
        return replace(score, A=basis.T @ score.A, a=score.a @ basis)
    if terms := core.view(SumOfMaxima):
        try:
            return in_mixed_variables(terms.expansion, basis)
        except Unsupported:
            raise Unsupported(
                "a matrix as costs ties the terms of a sum of maxima together, and this sum has too many "
                "to multiply out: give a cost for each coordinate"
            ) from None
    if stages := core.view(Recourse):
        return Recourse(stages.stage, cast(AffinePieces, in_mixed_variables(stages.sides, basis)))
    if isinstance(core, ExpressionLoss):
        return core  # It has no worst case to compute, and says why.
    kind = type(core)
    if core.shape_in_sample == "convex" or kind.own_worst_case is not Loss.own_worst_case:
        raise Unsupported(f"{kind.__name__} computes its own worst case, which takes no matrix as costs")
    return _Mixed(core, basis)


@dataclass(frozen=True, eq=False)
class _Mixed(Loss):
    """Pieces that are concave in the sample, and known through calls."""

    loss: Loss
    basis: Array

    def __post_init__(self) -> None:
        names = ("decision_size", "sample_size", "piece_count", "shape_in_sample", "is_black_box")
        assign(self, **{name: getattr(self.loss, name) for name in names})

    def piece_value(self, piece: int, x: Array, samples: Array) -> Array:
        return self.loss.piece_value(piece, x, samples @ self.basis.T)

    def sample_gradients(self, piece: int, x: Array, samples: Array) -> Array:
        return self.loss.sample_gradients(piece, x, samples @ self.basis.T) @ self.basis

    def decision_gradient(self, piece: int, x: Array, samples: Array, weights: Array) -> Array:
        return self.loss.decision_gradient(piece, x, samples @ self.basis.T, weights)

    def lipschitz(self, x: Array, norm: float, support: Support | None = None) -> float:
        return math.inf

    def smoothness(self, x: Array) -> float:
        return self.loss.smoothness(x) * float(np.linalg.norm(self.basis, 2)) ** 2
