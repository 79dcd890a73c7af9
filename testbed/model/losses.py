"""Losses: maxima of pieces, each convex in the decision x and concave in the sample u."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from testbed.errors import InputError
from testbed.model.arrays import Array, assign, conjugate, frozen
from testbed.model.sets import Support


class Loss(ABC):
    """f(x, u) = max_j f_j(x, u), for x of n numbers and u of d. `samples` always has shape (k, d)."""

    decision_size: int
    sample_size: int
    piece_count: int

    @abstractmethod
    def piece_value(self, piece: int, x: Array, samples: Array) -> Array:
        """One piece at each sample, shape (k,)."""

    @abstractmethod
    def sample_gradients(self, piece: int, x: Array, samples: Array) -> Array:
        """One piece's gradient in u at each sample, shape (k, d)."""

    @abstractmethod
    def decision_gradient(self, piece: int, x: Array, samples: Array, weights: Array) -> Array:
        """The weighted sum over samples of one piece's gradient in x, shape (n,)."""

    @abstractmethod
    def lipschitz(self, x: Array, norm: float, support: Support | None = None) -> float:
        """A Lipschitz constant of f(x, ·) in `norm` on the support; infinite if none is known."""

    @abstractmethod
    def smoothness(self, x: Array) -> float:
        """An ℓ2 Lipschitz constant of every piece's gradient in u; infinite if none is known."""

    def piece_values(self, x: Array, samples: Array) -> Array:
        """Every piece at each sample, shape (k, J)."""
        return np.stack([self.piece_value(j, x, samples) for j in range(self.piece_count)], axis=1)

    def __call__(self, x: ArrayLike, samples: ArrayLike) -> Array:
        """The loss at each sample, shape (k,)."""
        rows = np.atleast_2d(np.asarray(samples, dtype=float))
        return self.piece_values(np.asarray(x, dtype=float), rows).max(axis=1)

    def subgradient(self, x: Array, samples: Array, weights: Array) -> Array:
        """A subgradient in x of Σ_i weights_i f(x, samples_i), shape (n,)."""
        active = self.piece_values(x, samples).argmax(axis=1)
        total = np.zeros(self.decision_size)
        for j in np.unique(active):
            total += self.decision_gradient(int(j), x, samples[active == j], weights[active == j])
        return total


class _Bilinear(Loss):
    """The part (A[j] x + a[j])·u + b[j]·x + c[j] that affine and quadratic pieces share."""

    A: Array
    a: Array
    b: Array
    c: Array

    def _store(self, A: ArrayLike, a: ArrayLike, b: ArrayLike, c: ArrayLike) -> None:
        coupling = frozen("A", A, (None, None, None))
        pieces, d, n = coupling.shape
        if 0 in coupling.shape:
            raise InputError(
                f"A has shape {coupling.shape}: pieces, sample size and decision size must be > 0"
            )
        assign(self, A=coupling, a=frozen("a", a, (pieces, d)), b=frozen("b", b, (pieces, n)))
        assign(self, c=frozen("c", c, (pieces,)), piece_count=pieces, sample_size=d, decision_size=n)

    def slopes(self, x: Array) -> Array:
        """Each piece's gradient in u at u = 0, shape (J, d)."""
        return self.A @ x + self.a

    def offsets(self, x: Array) -> Array:
        """Each piece at u = 0, shape (J,)."""
        return self.b @ x + self.c

    def piece_value(self, piece: int, x: Array, samples: Array) -> Array:
        return samples @ (self.A[piece] @ x + self.a[piece]) + (self.b[piece] @ x + self.c[piece])

    def decision_gradient(self, piece: int, x: Array, samples: Array, weights: Array) -> Array:
        return (weights @ samples) @ self.A[piece] + weights.sum() * self.b[piece]


@dataclass(frozen=True, eq=False, init=False)
class AffinePieces(_Bilinear):
    """Piece j is (A[j] @ x + a[j]) @ u + b[j] @ x + c[j], with A (J, d, n), a (J, d), b (J, n), c (J,).

    >>> absolute_error = AffinePieces([[[0]], [[0]]], [[1], [-1]], [[-1], [1]], [0, 0])
    >>> absolute_error([1.0], [[3.0], [0.5]])
    array([2. , 0.5])
    """

    def __init__(self, A: ArrayLike, a: ArrayLike, b: ArrayLike, c: ArrayLike) -> None:
        self._store(A, a, b, c)

    def piece_values(self, x: Array, samples: Array) -> Array:
        return (self.slopes(x) @ samples.T + self.offsets(x)[:, None]).T

    def sample_gradients(self, piece: int, x: Array, samples: Array) -> Array:
        return np.tile(self.A[piece] @ x + self.a[piece], (len(samples), 1))

    def lipschitz(self, x: Array, norm: float, support: Support | None = None) -> float:
        return float(np.linalg.norm(self.slopes(x), conjugate(norm), axis=1).max())

    def smoothness(self, x: Array) -> float:
        return 0.0


@dataclass(frozen=True, eq=False, init=False)
class QuadraticPieces(_Bilinear):
    """An affine piece plus x @ Q[j] @ x + u @ C[j] @ u, with Q (J, n, n) ⪰ 0 and C (J, d, d) ⪯ 0."""

    Q: Array
    C: Array

    def __init__(
        self, A: ArrayLike, a: ArrayLike, b: ArrayLike, c: ArrayLike, Q: ArrayLike, C: ArrayLike
    ) -> None:
        self._store(A, a, b, c)
        pieces, d, n = self.A.shape
        assign(self, Q=_semidefinite("Q", Q, (pieces, n, n), 1), C=_semidefinite("C", C, (pieces, d, d), -1))

    @cached_property
    def spectra(self) -> tuple[Array, Array]:
        """Eigenvalues (J, d), none negative, and eigenvectors (J, d, d) in columns, of each −C[j]."""
        values, vectors = np.linalg.eigh(-self.C)
        return np.where(values > 1e-13 * values[:, -1:], values, 0.0), vectors

    def offsets(self, x: Array) -> Array:
        return super().offsets(x) + self.Q @ x @ x

    def piece_value(self, piece: int, x: Array, samples: Array) -> Array:
        curved = np.einsum("kd,kd->k", samples @ self.C[piece], samples) + x @ self.Q[piece] @ x
        return super().piece_value(piece, x, samples) + curved

    def sample_gradients(self, piece: int, x: Array, samples: Array) -> Array:
        return samples @ (2 * self.C[piece]) + (self.A[piece] @ x + self.a[piece])

    def decision_gradient(self, piece: int, x: Array, samples: Array, weights: Array) -> Array:
        return super().decision_gradient(piece, x, samples, weights) + 2 * weights.sum() * (self.Q[piece] @ x)

    def lipschitz(self, x: Array, norm: float, support: Support | None = None) -> float:
        curved = self.C.any(axis=(0, 1))
        lower, upper = np.zeros((2, self.sample_size))
        if curved.any():
            if support is None:
                return math.inf
            lower, upper = (np.where(curved, bound, 0.0) for bound in support.bounds(self.sample_size))
        if not np.isfinite(upper - lower).all():
            return math.inf
        largest = np.abs(self.slopes(x) + self.C @ (lower + upper)) + np.abs(self.C) @ (upper - lower)
        return float(np.linalg.norm(largest, conjugate(norm), axis=1).max())

    def smoothness(self, x: Array) -> float:
        return float(2 * self.spectra[0].max())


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
