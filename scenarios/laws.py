"""Distributions to draw from. A law is a function from a generator and a count k to samples (k, d)."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from testbed.model.arrays import Array

Law = Callable[[Generator, int], Array]


def normal(mean: ArrayLike, covariance: ArrayLike) -> Law:
    """The normal law with a positive definite `covariance` (d, d)."""
    root = np.linalg.cholesky(np.asarray(covariance, dtype=float)).T
    return lambda rng, count: np.asarray(mean) + rng.standard_normal((count, len(root))) @ root


def uniform(lower: Array, upper: Array) -> Law:
    return lambda rng, count: rng.uniform(lower, upper, (count, len(lower)))


def resampled(rows: Array) -> Law:
    """Draws from `rows`, with replacement."""
    return lambda rng, count: rows[rng.integers(len(rows), size=count)]


def mixture(laws: Sequence[Law], weights: Sequence[float] | None = None) -> Law:
    """Each sample comes from one of `laws`, with the chances `weights` (equal, if None)."""

    def draw(rng: Generator, count: int) -> Array:
        chosen = rng.choice(len(laws), size=count, p=weights)
        return np.stack([law(rng, count) for law in laws])[chosen, np.arange(count)]

    return draw
