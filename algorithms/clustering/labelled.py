"""A partition that has its samples, and so gives every term exactly."""

import math
from functools import cached_property

import numpy as np

from algorithms.clustering.base import Labels, Partition, group_sums, power_mean
from testbed.model.arrays import Array


class LabelledSamples(Partition):
    """`samples` (n, d), each with the label of its cluster. Every label from 0 to K − 1 is in use.

    >>> clusters = LabelledSamples(np.array([[0.0], [2.0], [9.0]]), np.array([0, 0, 1]), norm=2)
    >>> clusters.means.ravel(), clusters.distance(order=math.inf)
    (array([1., 9.]), 1.0)
    """

    def __init__(self, samples: Array, labels: Labels, norm: float) -> None:
        self.samples, self.labels, self.norm = samples, labels, norm
        self.counts = np.bincount(labels).astype(float)
        self.means = group_sums(labels, len(self.counts), samples) / self.counts[:, None]

    @cached_property
    def deviations(self) -> Array:
        return self.samples - self.means[self.labels]

    def mean_square(self) -> float:
        return float(np.vdot(self.deviations, self.deviations)) / len(self.samples)

    def distance(self, order: float) -> float:
        return power_mean(self._lengths, None, order)

    def phi(self, gradients: Array) -> float:
        if (gradients == gradients[:, :1]).all():
            rises = gradients[:, 0] @ self.deviations.T
        else:
            rises = np.array([np.einsum("nd,nd->n", g[self.labels], self.deviations) for g in gradients])
        return max(float(rises.max(axis=0).mean()), 0.0)

    def cluster_radius(self) -> float:
        return self.distance(math.inf)

    @cached_property
    def _lengths(self) -> Array:
        return np.linalg.norm(self.deviations, self.norm, axis=1)
