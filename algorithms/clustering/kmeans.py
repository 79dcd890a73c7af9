"""k-means, and the compression paper's Algorithm 2, which runs it again as samples arrive."""

import numpy as np

from algorithms.clustering.base import Clustering, Labels, distances, group_sums
from algorithms.clustering.labelled import LabelledSamples
from algorithms.clustering.lloyd import first_centers, lloyd
from algorithms.parts.samples import SampleBuffer
from testbed.model.arrays import Array
from testbed.saved.state import Stateful

_MAX_ITERATIONS = 300


def kmeans(
    points: Array, clusters: int, rng: np.random.Generator, start: Array | None = None
) -> tuple[Array, Labels]:
    """At most `clusters` centers, each the mean of its points, and the label of each of `points` (n, d).

    It starts from the centers `start` if there are enough of them, and else from k-means++.
    """
    too_few = start is not None and len(start) < clusters
    if len(points) <= clusters or too_few:
        centers, labels = _each_alone(points)
        if len(centers) <= clusters:
            return centers, labels
    points = np.require(points, float, ("C", "W"))  # Other layouts would compile on the clock.
    if start is None or too_few:
        start = first_centers(points, clusters, rng)
    centers, labels, left = np.array(start, order="C"), np.zeros(len(points), dtype=np.intp), _MAX_ITERATIONS
    while True:
        left = lloyd(points, centers, labels, left)
        if np.bincount(labels, minlength=len(centers)).all():
            return centers, labels
        labels = _without_empty(points, centers, labels)
        counts = np.bincount(labels)
        centers = group_sums(labels, len(counts), points) / counts[:, None]


def compile_kernels() -> None:
    """Compile or load the kernels, by clustering three points."""
    LabelledSamples(np.eye(3), kmeans(np.eye(3), 2, np.random.default_rng(0))[1], norm=2)


def _each_alone(points: Array) -> tuple[Array, Labels]:
    """One cluster for each distinct point, in order of arrival, so that clusters keep their labels."""
    found: dict[bytes, int] = {}
    labels = np.array([found.setdefault(row.tobytes(), len(found)) for row in points + 0.0])  # −0 is 0.
    return points[np.unique(labels, return_index=True)[1]], labels


def _without_empty(points: Array, centers: Array, labels: Labels) -> Labels:
    """Labels 0…K−1: an empty cluster takes the point served worst, or goes if all are served exactly."""
    empty = np.flatnonzero(np.bincount(labels, minlength=len(centers)) == 0)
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


class Reclustering(Clustering, Stateful):
    """Algorithm 2: keep every sample, and run k-means from the previous centers."""

    state_attributes = "_clusters _samples _centers _labels _frozen"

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
        return LabelledSamples(samples, self._labels, self._norm, None if self._frozen else self._centers)

    def freeze(self) -> None:
        if not self._frozen:
            self.partition()
        self._frozen = True
