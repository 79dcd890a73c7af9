"""Maxima of pieces that are affine in the decision and affine in the sample."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from testbed.model.arrays import Array
from testbed.model.losses.bilinear import BilinearPieces
from testbed.model.metric import Metric
from testbed.model.sets import Support


@dataclass(frozen=True, eq=False, init=False)
class AffinePieces(BilinearPieces):
    """Piece j is (A[j] @ x + a[j]) @ u + b[j] @ x + c[j], with A (J, d, n), a (J, d), b (J, n), c (J,).

    Args:
        A: For each of J pieces, the coefficients of the products of u (d numbers) and x (n numbers).
        a: Each piece's coefficients of u.
        b: Each piece's coefficients of x.
        c: Each piece's constant.

    >>> absolute_error = AffinePieces([[[0]], [[0]]], [[1], [-1]], [[-1], [1]], [0, 0])
    >>> absolute_error([1.0], [[3.0], [0.5]])
    array([2. , 0.5])
    """

    shape_in_sample = "affine"

    def __init__(self, A: ArrayLike, a: ArrayLike, b: ArrayLike, c: ArrayLike) -> None:
        self._store(A, a, b, c)

    def piece_values(self, x: Array, samples: Array) -> Array:
        return (self.slopes(x) @ samples.T + self.offsets(x)[:, None]).T

    def sample_gradients(self, piece: int, x: Array, samples: Array) -> Array:
        return np.tile(self.A[piece] @ x + self.a[piece], (len(samples), 1))

    def lipschitz_in(self, x: Array, metric: Metric, support: Support | None = None) -> float:
        return metric.steepest(self.slopes(x))

    def smoothness(self, x: Array) -> float:
        return 0.0

    def tilted(self, slope: Array, constant: float) -> "AffinePieces":
        return AffinePieces(self.A, self.a, self.b + slope, self.c + constant)

    def substituted(self, origin: Array, basis: Array) -> "AffinePieces":
        return AffinePieces(self.A @ basis, self.slopes(origin), self.b @ basis, self.offsets(origin))
