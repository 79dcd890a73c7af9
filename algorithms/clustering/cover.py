"""Clusters that fit in balls of a known radius: the compression paper's Algorithm 1 and Theorem 3.11."""

import numpy as np

from algorithms.clustering.base import Clustering, distances
from algorithms.clustering.summaries import Summaries
from testbed import Unsupported
from testbed.model.arrays import Array
from testbed.model.extent import bounding_box
from testbed.model.sets import Support
from testbed.saved.state import Stateful

_CANDIDATES = 2000


class SupportCover(Clustering, Stateful):
    """Algorithm 1: the centers cover a bounded support before any sample is seen, and never move."""

    state_attributes = "_centers _summaries _cluster_of"

    def __init__(
        self, clusters: int, support: Support | None, dimension: int, norm: float, rng: np.random.Generator
    ) -> None:
        candidates = _candidates(support, dimension, max(_CANDIDATES, 4 * clusters), rng)
        self._centers, radius = greedy_centers(candidates, clusters, norm)
        self._summaries = Summaries(dimension, norm, least_radius=radius)
        self._cluster_of: dict[int, int] = {}  # Only the centers that a sample has come to.

    def add(self, samples: Array) -> None:
        nearest = distances(samples, self._centers, self._summaries.norm).argmin(axis=1)
        for sample, center in zip(samples, nearest.tolist(), strict=True):
            if center in self._cluster_of:
                self._summaries.absorb(self._cluster_of[center], sample)
            else:
                self._cluster_of[center] = self._summaries.open(sample, self._centers[center])

    def partition(self) -> Summaries:
        return self._summaries

    def freeze(self) -> None:
        """The centers are fixed from the start."""


class FixedRadius(Clustering, Stateful):
    """Theorem 3.11: a sample joins the nearest center within `radius`, or else becomes a center."""

    state_attributes = "_radius _summaries"

    def __init__(self, radius: float, dimension: int, norm: float) -> None:
        self._radius = radius
        self._summaries = Summaries(dimension, norm, least_radius=radius)

    def add(self, samples: Array) -> None:
        for sample in samples:
            cluster, distance = self._summaries.nearest(sample, self._summaries.norm)
            if distance <= self._radius:
                self._summaries.absorb(cluster, sample)
            else:
                self._summaries.open(sample, center=sample)

    def partition(self) -> Summaries:
        return self._summaries

    def freeze(self) -> None:
        self._radius = np.inf


def greedy_centers(points: Array, count: int, norm: float) -> tuple[Array, float]:
    """Up to `count` of the `points`, each the farthest from those before, and the radius that covers all.

    That radius is at most twice the least possible (Gonzalez).
    """
    chosen = [0]
    gaps = distances(points, points[:1], norm)[:, 0]
    while len(chosen) < count and gaps.max() > 0:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, distances(points, points[chosen[-1:]], norm)[:, 0])
    return points[chosen], float(gaps.max())


def _candidates(support: Support | None, dimension: int, count: int, rng: np.random.Generator) -> Array:
    """Random points of the support, half of them at its extremes, where the farthest point often lies."""
    lower, upper = bounding_box(support, dimension)
    if support is None or not np.isfinite(upper - lower).all():
        raise Unsupported("finitely many balls cannot cover an unbounded support")
    shares = rng.random((count, dimension))
    shares[count // 2 :] = shares[count // 2 :].round()
    points = lower + shares * (upper - lower)
    return points if support.is_box else np.array([support.project(point) for point in points])
