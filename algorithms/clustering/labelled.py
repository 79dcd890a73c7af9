"""Clusters that have their samples, and so give every term exactly."""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from algorithms.clustering.base import Clustering, Labels, Partition, group_sums, power_mean
from algorithms.clustering.lloyd import squared_errors
from testbed import InputError, Task
from testbed.model.arrays import Array


class LabelledSamples(Partition):
    """`samples` (n, d), each with the label of its cluster. Every label from 0 to K − 1 is in use.

    `means` saves computing them again, where the caller has them.

    >>> clusters = LabelledSamples(np.array([[0.0], [2.0], [9.0]]), np.array([0, 0, 1]), norm=2)
    >>> clusters.means.ravel(), clusters.distance(order=math.inf)
    (array([1., 9.]), 1.0)
    """

    def __init__(self, samples: Array, labels: Labels, norm: float, means: Array | None = None) -> None:
        self.samples, self.labels, self.norm = samples, labels, norm
        self.counts = np.bincount(labels).astype(float)
        if means is None:
            means = group_sums(labels, len(self.counts), samples) / self.counts[:, None]
        self.means, self._squares = means, np.empty(len(samples))
        # Any other layout would be compiled on the learner's clock.
        rows, centers = np.require(samples, float, ("C", "W")), np.require(means, float, ("C", "W"))
        squared_errors(rows, centers, labels.astype(np.intp), self._squares)
        self._lengths = np.sqrt(self._squares) if norm == 2 else np.linalg.norm(self.deviations, norm, axis=1)

    @cached_property
    def deviations(self) -> Array:
        return self.samples - self.means[self.labels]

    def kept_samples(self) -> Array:
        return self.samples

    def mean_square(self) -> float:
        return float(self._squares.sum()) / len(self.samples)

    def covariance(self) -> Array:
        return self.deviations.T @ self.deviations / len(self.samples)

    def distance(self, order: float) -> float:
        return power_mean(self._lengths, None, order)

    def phi(self, gradients: Array) -> float:
        if (gradients == gradients[:, :1]).all():
            slopes = gradients[:, 0]
            rises = slopes.dot(self.samples.T) - slopes.dot(self.means.T).take(self.labels, axis=1)
        else:
            rises = np.array([np.einsum("nd,nd->n", g[self.labels], self.deviations) for g in gradients])
        return max(float(rises.max(axis=0).sum()) / len(self.samples), 0.0)

    def cluster_radius(self) -> float:
        return self.distance(math.inf)


class BatchClustering(Clustering):
    """A clustering that keeps every sample, and labels them all again before each solve.

    A subclass defines `labels` and nothing else. It may use `self.clusters` and `self.task`.

    >>> class BySign(BatchClustering):
    ...     def labels(self, samples):
    ...         return samples[:, 0] > 0
    >>> from algorithms.compression import Compression
    >>> learner = Compression(clustering=BySign())
    """

    def start(self, task: Task, clusters: int) -> None:
        super().start(task, clusters)
        # Saved files hold this attribute by its name, with those of the subclass.
        self._kept_samples = np.zeros((0, task.problem.loss.sample_size))

    @abstractmethod
    def labels(self, samples: Array) -> ArrayLike:
        """A label for each sample, shape (n,). Samples with equal labels form a cluster.

        Args:
            samples: All samples so far, oldest first, shape (n, d). The array is read-only.
        """

    def add(self, samples: Array) -> None:
        self._kept_samples = (
            np.vstack([self._kept_samples, samples]) if len(self._kept_samples) else samples.copy()
        )

    def partition(self) -> LabelledSamples:
        samples = self._kept_samples.view()
        samples.flags.writeable = False
        labels = np.asarray(self.labels(samples))
        if labels.shape != (len(samples),):
            raise InputError(
                f"{type(self).__name__}.labels must give one label for each of the {len(samples)} samples, "
                f"not an array of shape {labels.shape}"
            )
        return LabelledSamples(samples, np.unique(labels, return_inverse=True)[1], self.task.ambiguity.norm)
