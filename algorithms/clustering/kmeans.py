"""k-means, and the compression paper's Algorithm 2, which runs it again as samples arrive."""

import numpy as np
from sklearn.cluster import kmeans_plusplus

from algorithms.clustering.base import Clustering, Labels, distances, group_sums
from algorithms.clustering.labelled import LabelledSamples
from algorithms.parts.samples import SampleBuffer
from testbed.model.arrays import Array

_MAX_ITERATIONS = 300


def kmeans(
    points: Array, clusters: int, rng: np.random.Generator, start: Array | None = None
) -> tuple[Array, Labels]:
    """At most `clusters` centers, none unused, and the label of each of `points` (n, d).

    It starts from the centers `start` if there are enough of them, and else from k-means++. Lloyd's
    iteration is written out because a call of scikit-learn's costs more than a warm run takes.
    """
    too_few = start is not None and len(start) < clusters
    if len(points) <= clusters or too_few:
        centers, labels = _each_alone(points)
        if len(centers) <= clusters:
            return centers, labels
    if start is None or too_few:
        start, _ = kmeans_plusplus(points - points[0], clusters, random_state=int(rng.integers(2**32)))
        start = start + points[0]
    centers, labels = start, _nearest(points, start)
    for _ in range(_MAX_ITERATIONS):
        labels = _without_empty(points, centers, labels)
        counts = np.bincount(labels)
        centers = group_sums(labels, len(counts), points) / counts[:, None]
        moved = _nearest(points, centers)
        if np.array_equal(moved, labels):
            return centers, labels
        labels = moved
    used, labels = np.unique(labels, return_inverse=True)
    return centers[used], labels


def _each_alone(points: Array) -> tuple[Array, Labels]:
    """One cluster for each distinct point, in order of arrival, so that clusters keep their labels."""
    _, first, inverse = np.unique(points, axis=0, return_index=True, return_inverse=True)
    kept, labels = np.unique(first[inverse.ravel()], return_inverse=True)
    return points[kept], labels


def _nearest(points: Array, centers: Array) -> Labels:
    # Measured from one of the centers, so that data far from the origin keep their precision.
    shifted = centers - centers[0]
    scores = points @ shifted.T
    scores -= (shifted * (shifted / 2 + centers[0])).sum(axis=1)
    return scores.argmax(axis=1)


def _without_empty(points: Array, centers: Array, labels: Labels) -> Labels:
    """Labels 0…K−1: an empty cluster takes the point served worst, or goes if all are served exactly."""
    empty = np.flatnonzero(np.bincount(labels, minlength=len(centers)) == 0)
    if not len(empty):
        return labels
    errors = np.linalg.norm(points - centers[labels], axis=1)
    rounding = 1e-12 * np.abs(points).max()
    labels = labels.copy()
    for cluster in empty:
        worst = errors.argmax()
        if errors[worst] <= rounding:
            break
        labels[worst] = cluster
        errors = np.minimum(errors, np.linalg.norm(points - points[worst], axis=1))
    return np.unique(labels, return_inverse=True)[1]


class Reclustering(Clustering):
    """Algorithm 2: keep every sample, and run k-means from the previous centers."""

    def __init__(self, clusters: int, norm: float, rng: np.random.Generator) -> None:
        self._clusters, self._norm, self._rng = clusters, norm, rng
        self._samples = SampleBuffer()
        self._centers: Array | None = None
        self._labels: Labels = np.zeros(0, dtype=np.intp)
        self._frozen = False

    def add(self, samples: Array) -> None:
        self._samples.add(samples)

    def partition(self) -> LabelledSamples:
        samples = self._samples.rows
        new = samples[len(self._labels) :]
        if len(new) and self._frozen and self._centers is not None:
            self._labels = np.append(self._labels, distances(new, self._centers, 2).argmin(axis=1))
        elif len(new):
            self._centers, self._labels = kmeans(samples, self._clusters, self._rng, self._centers)
        return LabelledSamples(samples, self._labels, self._norm)

    def freeze(self) -> None:
        if not self._frozen:
            self.partition()
        self._frozen = True
