"""The compression paper's Algorithm 3: micro-clusters take the samples, macro-clusters group them."""

import numpy as np
from scipy.spatial.distance import pdist

from algorithms.clustering.base import Clustering, Labels, distances
from algorithms.clustering.kmeans import kmeans
from algorithms.clustering.summaries import Summaries
from testbed.model.arrays import Array
from testbed.saved.state import Stateful


class MicroClustering(Clustering, Stateful):
    """At most `micro_clusters` summaries, grouped by k-means into at most `clusters`. It keeps no samples.

    This is the rule as printed. In high dimension one micro-cluster soon reaches nearly every sample.
    """

    state_attributes = "_clusters _budget _micro _macro_centers _macro_labels _frozen"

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
        """Lines 28 and 29, which are needed only if a micro-cluster has been opened."""
        if self._frozen:
            return self._micro
        if self._macro_centers is None or self._macro_labels is None:
            found = kmeans(self._positions(), self._clusters, self._rng, self._macro_centers)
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
        lengths = distances(sample[None], self._micro.centers if self._frozen else self._positions(), 2)[0]
        nearest = int(lengths.argmin())
        if self._frozen or lengths[nearest] <= 2 * self._radius(nearest):
            self._micro.absorb(nearest, sample)
            return
        self._open(sample, float(lengths[nearest]))
        if len(self._micro) > self._budget:
            self._merge(*_closest_pair(self._micro.centers))
        self._macro_labels = None

    def _positions(self) -> Array:
        """The points that stand for the micro-clusters, in assigning samples and in grouping."""
        return self._micro.centers

    def _radius(self, cluster: int) -> float:
        """Its root mean square error, once all Q are open. A single point borrows twice the least one."""
        if len(self._micro) < self._budget:
            return 0.0
        errors = np.sqrt(self._micro.squares / self._micro.counts)
        if errors[cluster] > 0 or not errors.any():
            return float(errors[cluster])
        return 2 * float(errors[errors > 0].min())

    def _open(self, sample: Array, distance: float) -> None:
        """Start a micro-cluster at a sample that lies `distance` from the nearest."""
        self._micro.open(sample, center=sample)

    def _merge(self, first: int, second: int) -> None:
        self._micro = self._micro.merged(first, second)


class AuthorsMicroClustering(MicroClustering):
    """The rule of the authors' code, which differs from the printed one in three ways.

    Samples are absorbed once there are K micro-clusters, not Q. Distances are to the means, not the centers.
    A new micro-cluster takes its distance from the nearest as its radius.
    """

    state_attributes = "_first_squares"
    _first_squares: Array = np.zeros(0)

    def _initialize(self, samples: Array) -> None:
        super()._initialize(samples)
        # What each cluster's first radius adds to its sum of squares. A single point's follows the spacing.
        self._first_squares = np.zeros(len(self._micro))
        if len(self._micro) > 1:
            spacing = np.partition(distances(self._micro.means, self._micro.means, 2), 1, axis=1)[:, 1]
            self._first_squares[self._micro.squares == 0] = (0.3 * np.median(spacing)) ** 2

    def _positions(self) -> Array:
        return self._micro.means

    def _radius(self, cluster: int) -> float:
        if len(self._micro) < self._clusters:
            return 0.0
        squares = self._micro.squares[cluster] + self._first_squares[cluster]
        return float(np.sqrt(squares / self._micro.counts[cluster]))

    def _open(self, sample: Array, distance: float) -> None:
        super()._open(sample, distance)
        self._first_squares = np.append(self._first_squares, distance**2)

    def _merge(self, first: int, second: int) -> None:
        super()._merge(first, second)
        self._first_squares[first] += self._first_squares[second]
        self._first_squares = np.delete(self._first_squares, second)


def _closest_pair(points: Array) -> tuple[int, int]:
    first, second = np.triu_indices(len(points), 1)
    pair = pdist(points, "sqeuclidean").argmin()
    return int(first[pair]), int(second[pair])
