"""The compression paper's Algorithm 3: micro-clusters take the samples, macro-clusters group them."""

import numpy as np
from scipy.spatial.distance import pdist

from algorithms.clustering.base import Clustering, Labels
from algorithms.clustering.kmeans import kmeans
from algorithms.clustering.summaries import Summaries
from testbed.model.arrays import Array


class MicroClustering(Clustering):
    """At most `micro_clusters` summaries, grouped by k-means into at most `clusters`. It keeps no samples."""

    def __init__(
        self, clusters: int, micro_clusters: int, dimension: int, norm: float, rng: np.random.Generator
    ) -> None:
        self._clusters, self._budget, self._rng = clusters, micro_clusters, rng
        self._micro = Summaries(dimension, norm)
        self._macro_centers: Array | None = None
        self._macro_labels: Labels | None = None
        self._frozen = False

    def add(self, samples: Array) -> None:
        if len(self._micro):
            for sample in samples:
                self._update(sample)
        else:
            self._initialize(samples)

    def partition(self) -> Summaries:
        """Lines 28 and 29, which are needed only if the micro-clusters' centers have changed."""
        if self._frozen:
            return self._micro
        if self._macro_centers is None or self._macro_labels is None:
            found = kmeans(self._micro.centers, self._clusters, self._rng, self._macro_centers)
            self._macro_centers, self._macro_labels = found
        return self._micro.grouped(self._macro_labels, self._macro_centers)

    def freeze(self) -> None:
        """The macro-clusters take the place of the micro-clusters, which are never used again."""
        self._micro = self.partition()
        self._frozen = True

    def _initialize(self, samples: Array) -> None:
        """Lines 2 and 3."""
        centers, labels = kmeans(samples, self._budget, self._rng)
        for label, center in enumerate(centers):
            first, *others = samples[labels == label]
            self._micro.open(first, center)
            for sample in others:
                self._micro.absorb(label, sample)

    def _update(self, sample: Array) -> None:
        """Lines 10 to 26."""
        cluster, distance = self._micro.nearest(sample, 2)
        full = len(self._micro) == self._budget
        if self._frozen or distance <= (2 * self._error(cluster) if full else 0):
            self._micro.absorb(cluster, sample)
            return
        self._micro.open(sample, center=sample)
        if full:
            self._micro = self._micro.merged(*_closest_pair(self._micro.centers))
        self._macro_labels = None

    def _error(self, cluster: int) -> float:
        """Its root mean square error. A single point has none, and borrows twice the least of the others."""
        errors = np.sqrt(self._micro.squares / self._micro.counts)
        if errors[cluster] > 0 or not errors.any():
            return float(errors[cluster])
        return 2 * float(errors[errors > 0].min())


def _closest_pair(points: Array) -> tuple[int, int]:
    first, second = np.triu_indices(len(points), 1)
    pair = pdist(points, "sqeuclidean").argmin()
    return int(first[pair]), int(second[pair])
