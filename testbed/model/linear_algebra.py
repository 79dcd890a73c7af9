"""Dual norms, and roots of positive semidefinite matrices."""

import math

import numpy as np

from testbed.model.arrays import Array


def conjugate(exponent: float) -> float:
    """The q with 1/p + 1/q = 1, which names the dual of the p-norm."""
    if exponent == 1:
        return math.inf
    return 1.0 if exponent == math.inf else exponent / (exponent - 1)


def steepest_direction(slopes: Array, norm: float) -> Array:
    """For each of `slopes` (…, d), the move of length 1 in `norm` that gains most; no move for no slope."""
    if norm == 2:
        return slopes / np.maximum(np.linalg.norm(slopes, axis=-1, keepdims=True), 1e-300)
    steepest = np.arange(slopes.shape[-1]) == np.abs(slopes).argmax(axis=-1)[..., None]
    return np.sign(slopes) * (steepest | (norm == math.inf))


def spectrum(matrices: Array) -> tuple[Array, Array]:
    """Eigenvalues, with rounding set to 0, and eigenvectors in columns, of positive semidefinite matrices."""
    values, vectors = np.linalg.eigh(matrices)
    return np.where(values > 1e-13 * values[..., -1:], values, 0.0), vectors


def root(matrix: Array) -> Array:
    """R with R @ R.T = `matrix`, which is positive semidefinite, and as many columns as its rank."""
    # With a unit diagonal, the rank does not depend on the units of the coordinates.
    sizes = np.sqrt(matrix.diagonal().clip(0))
    units = np.where(sizes > 0, sizes, 1.0)
    balanced = matrix / np.outer(units, units)
    if np.linalg.eigvalsh(balanced)[0] < -1e-9:  # Its small entries are only rounding.
        sizes, balanced = np.ones(len(matrix)), matrix
    values, vectors = spectrum(balanced)
    return sizes[:, None] * vectors[:, values > 0] * np.sqrt(values[values > 0])
