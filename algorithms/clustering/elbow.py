"""Choosing K once, from the first samples, as the compression paper's section 6 advises."""

from collections.abc import Callable

import numpy as np

from algorithms.clustering.base import Clustering, Partition
from algorithms.clustering.batch import FreshKMeans
from algorithms.clustering.costs import CostScale
from testbed import InputError, Task
from testbed.model.arrays import Array, whole
from testbed.saved.state import Stateful

#: With fewer samples for each cluster, the k-means objective falls to zero along a line, and has no elbow.
SAMPLES_PER_CLUSTER = 4


def clusters_or_elbow(clusters: int | str, max_clusters: int) -> tuple[int, bool]:
    """The most clusters that these two settings allow, and whether K is to be chosen by the elbow."""
    if isinstance(clusters, str) and clusters != "elbow":
        raise InputError(f'clusters must be a whole number or "elbow", not {clusters!r}')
    most = whole("max_clusters", max_clusters, 3)
    return (most, True) if clusters == "elbow" else (whole("clusters", clusters, 1), False)


class ByElbow(Clustering, Stateful):
    """Uses `make(most)` until there are enough samples, and from then on `make(K)` for K at their elbow."""

    state_attributes = "_clustering _first"

    def __init__(self, make: Callable[[int], Clustering], most: int, task: Task) -> None:
        self._make, self._most, self.task = make, most, task
        self._clustering = make(most)
        self._first: list[Array] | None = []

    def add(self, samples: Array) -> None:
        if self._first is not None:
            self._first.append(samples)
            if sum(map(len, self._first)) >= SAMPLES_PER_CLUSTER * self._most:
                samples, self._first = np.vstack(self._first), None
                curve = FreshKMeans(self._most, by_elbow=True, restarts=3, norm=2, rng=self.task.rng)
                curve.add(CostScale(self.task).into(samples))
                self._clustering = self._make(len(curve.partition().counts))
        self._clustering.add(samples)

    def partition(self) -> Partition:
        return self._clustering.partition()

    def freeze(self) -> None:
        self._first = None
        self._clustering.freeze()
