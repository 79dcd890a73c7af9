"""Maxima of pieces that are convex quadratics of the decision and concave quadratics of the sample."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from testbed.errors import InputError
from testbed.model.arrays import Array, assign, frozen
from testbed.model.ball import Ball
from testbed.model.linear_algebra import root, spectrum
from testbed.model.losses.bilinear import BilinearPieces
from testbed.model.metric import Metric
from testbed.model.sets import Support


@dataclass(frozen=True, eq=False, init=False)
class QuadraticPieces(BilinearPieces):
    """An affine piece plus x @ Q[j] @ x + u @ C[j] @ u, with Q (J, n, n) ⪰ 0 and C (J, d, d) ⪯ 0.

    Args:
        A: For each of J pieces, the coefficients of the products of u and x, shape (J, d, n).
        a: Each piece's coefficients of u, shape (J, d).
        b: Each piece's coefficients of x, shape (J, n).
        c: Each piece's constant, shape (J,).
        Q: Each piece's positive semidefinite matrix in x.
        C: Each piece's negative semidefinite matrix in u.

    >>> loss = QuadraticPieces(A=[[[1]]], a=[[0]], b=[[0]], c=[0], Q=[[[1]]], C=[[[-1]]])  # xu + x² − u²
    >>> loss([2.0], [[1.0]])
    array([5.])
    """

    def __init__(
        self, A: ArrayLike, a: ArrayLike, b: ArrayLike, c: ArrayLike, Q: ArrayLike, C: ArrayLike
    ) -> None:
        self._store(A, a, b, c)
        pieces, d, n = self.A.shape
        assign(self, Q=_semidefinite("Q", Q, (pieces, n, n), 1), C=_semidefinite("C", C, (pieces, d, d), -1))

    @cached_property
    def spectra(self) -> tuple[Array, Array]:
        """Eigenvalues (J, d), none negative, and eigenvectors (J, d, d) in columns, of each −C[j]."""
        return spectrum(-self.C)

    @cached_property
    def is_curved(self) -> bool:
        return bool(self.C.any())

    @cached_property
    def shared_curvature(self) -> Array | None:
        return self.Q[0] if self.Q.any() and (self.Q[0] == self.Q).all() else None

    def offsets(self, x: Array) -> Array:
        return super().offsets(x) + self.Q @ x @ x

    def piece_value(self, piece: int, x: Array, samples: Array) -> Array:
        curved = np.einsum("kd,kd->k", samples @ self.C[piece], samples) + x @ self.Q[piece] @ x
        return super().piece_value(piece, x, samples) + curved

    def sample_gradients(self, piece: int, x: Array, samples: Array) -> Array:
        return samples @ (2 * self.C[piece]) + (self.A[piece] @ x + self.a[piece])

    def decision_gradient(self, piece: int, x: Array, samples: Array, weights: Array) -> Array:
        return super().decision_gradient(piece, x, samples, weights) + 2 * weights.sum() * (self.Q[piece] @ x)

    def lipschitz_in(self, x: Array, metric: Metric, support: Support | None = None) -> float:
        curved = self.C.any(axis=(0, 1))
        lower, upper = np.zeros((2, self.sample_size))
        if curved.any():
            if support is None:
                return math.inf
            lower, upper = (np.where(curved, bound, 0.0) for bound in support.bounds(self.sample_size))
        if not np.isfinite(upper - lower).all():
            return math.inf
        if metric.mixing:  # Its dual norm does not grow with the size of each entry.
            return (
                super().lipschitz_in(x, metric, support) if curved.any() else metric.steepest(self.slopes(x))
            )
        largest = np.abs(self.slopes(x) + self.C @ (lower + upper)) + np.abs(self.C) @ (upper - lower)
        return metric.steepest(largest)

    def smoothness(self, x: Array) -> float:
        return float(2 * self.spectra[0].max())

    def tilted(self, slope: Array, constant: float) -> "QuadraticPieces":
        return QuadraticPieces(self.A, self.a, self.b + slope, self.c + constant, self.Q, self.C)

    def substituted(self, origin: Array, basis: Array) -> "QuadraticPieces":
        b, Q = (self.b + 2 * self.Q @ origin) @ basis, basis.T @ self.Q @ basis
        return QuadraticPieces(self.A @ basis, self.slopes(origin), b, self.offsets(origin), Q, self.C)

    def curvature_root(self, piece: int) -> Array:
        return self._roots[piece]

    @cached_property
    def _roots(self) -> list[Array]:
        return [root(-piece) for piece in self.C]

    def _paired_factors(self, decisions: Array, samples: Array) -> tuple[Array, Array]:
        on_x, on_u = super()._paired_factors(decisions, samples)
        return on_x + decisions @ self.Q, on_u + samples @ self.C

    def _conic_piece(
        self, j: int, x: Any, ball: Ball, unit: float, constraints: list[Any]
    ) -> tuple[Any, Any]:
        import cvxpy as cp

        height, slopes = super()._conic_piece(j, x, ball, unit, constraints)
        height += np.einsum("kd,kd->k", ball.atoms @ self.C[j], ball.atoms) / unit
        if self.Q[j].any():
            square = cp.Variable()
            constraints.append(cp.sum_squares(root(self.Q[j] / unit).T @ x) <= square)
            height += square
        if self.C[j].any():
            slopes = slopes + ball.atoms @ self.C[j] * (2 / unit)
        return height, slopes


def _semidefinite(name: str, value: ArrayLike, shape: tuple[int, int, int], sign: int) -> Array:
    matrices = frozen(name, value, shape)
    symmetric = (matrices + matrices.transpose(0, 2, 1)) / 2
    for j, eigenvalues in enumerate(np.linalg.eigvalsh(sign * symmetric)):
        if eigenvalues[0] < -1e-9 * np.abs(eigenvalues).max():
            kind = (
                "positive semidefinite (convex in x)" if sign > 0 else "negative semidefinite (concave in u)"
            )
            raise InputError(
                f"{name}[{j}] must be {kind}, but has the eigenvalue {sign * eigenvalues[0]:.3g}"
            )
    return frozen(name, symmetric, shape)
