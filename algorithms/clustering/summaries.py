"""A partition that has discarded its samples, and bounds what it can no longer compute."""

import copy
import math

import numpy as np

from algorithms.clustering.base import Labels, Partition, distances, group_sums, power_mean
from testbed.model.arrays import Array
from testbed.saved.state import Stateful


class Summaries(Partition, Stateful):
    """Clusters in O(K d + d²) numbers, however many samples they hold.

    Besides its count and mean, a cluster has a center, which new samples do not move; `squares`, its
    sum of ‖δ‖₂²; and `reach`, a bound on the distance from its center to any of its samples. One matrix
    for all clusters, `scatter` = Σ δ δᵀ, gives the spread in each direction.

    `least_radius` is a floor under `cluster_radius`, for methods that fix η in advance.
    """

    state_attributes = "centers means counts squares reach scatter _least_radius"

    def __init__(self, dimension: int, norm: float, least_radius: float = 0.0) -> None:
        self.norm = norm
        self.centers, self.means = np.zeros((0, dimension)), np.zeros((0, dimension))
        self.counts, self.squares, self.reach = np.zeros(0), np.zeros(0), np.zeros(0)
        self.scatter = np.zeros((dimension, dimension))
        self._least_radius = least_radius

    def __len__(self) -> int:
        return len(self.counts)

    def nearest(self, sample: Array, norm: float) -> tuple[int, float]:
        """The cluster whose center is nearest in `norm`, and how far that is: infinite if there is none."""
        if not len(self):
            return -1, math.inf
        lengths = distances(sample[None], self.centers, norm)[0]
        cluster = int(lengths.argmin())
        return cluster, float(lengths[cluster])

    def open(self, sample: Array, center: Array) -> int:
        """Start a cluster with one sample, and return its label."""
        self.centers, self.means = np.vstack([self.centers, center]), np.vstack([self.means, sample])
        self.counts, self.squares = np.append(self.counts, 1), np.append(self.squares, 0)
        self.reach = np.append(self.reach, np.linalg.norm(sample - center, self.norm))
        return len(self) - 1

    def absorb(self, cluster: int, sample: Array) -> None:
        """Add one sample to a cluster, by Welford's update."""
        step = sample - self.means[cluster]
        self.counts[cluster] += 1
        share = 1 / self.counts[cluster]
        self.means[cluster] += share * step
        self.squares[cluster] += (1 - share) * (step @ step)
        self.scatter += (1 - share) * step[:, None] * step
        length = np.linalg.norm(sample - self.centers[cluster], self.norm)
        self.reach[cluster] = max(self.reach[cluster], float(length))

    def grouped(self, labels: Labels, centers: Array) -> "Summaries":
        """The clusters with the same label joined, around new `centers`. Every label is in use."""
        joined = copy.copy(self)
        joined.centers = centers
        joined.counts = np.bincount(labels, self.counts).astype(float)
        joined.means = group_sums(labels, len(centers), self._shares(labels)[:, None] * self.means)
        steps = self.means - joined.means[labels]
        joined.squares = np.bincount(labels, self.squares + self.counts * (steps**2).sum(axis=1)).astype(
            float
        )
        joined.scatter = self.scatter + (self.counts * steps.T) @ steps
        joined.reach = np.zeros(len(centers))
        moves = np.linalg.norm(self.centers - centers[labels], self.norm, axis=1)
        np.maximum.at(joined.reach, labels, self.reach + moves)
        return joined

    def merged(self, first: int, second: int) -> "Summaries":
        """Two clusters joined, around the weighted mean of their centers. `first` is less than `second`."""
        labels = np.insert(np.arange(len(self) - 1), second, first)
        centers = np.delete(self.centers, second, axis=0)
        centers[first] += self._shares(labels)[second] * (self.centers[second] - self.centers[first])
        return self.grouped(labels, centers)

    def mean_square(self) -> float:
        return float(self.squares.sum() / self.counts.sum())

    def covariance(self) -> Array:
        return self.scatter / self.counts.sum()

    def distance(self, order: float) -> float:
        longest = self.reach + np.linalg.norm(self.means - self.centers, self.norm, axis=1)
        # ℓ1 is at most √d times ℓ2, and ℓ∞ at most ℓ2. No one ‖δ‖₂² exceeds the cluster's sum of them.
        squares = self.squares * (self.means.shape[1] if self.norm == 1 else 1)
        longest = np.minimum(longest, np.sqrt(squares))
        typical = np.minimum(longest, np.sqrt(squares / self.counts))
        # In a cluster, E ‖δ‖^p ≤ typical^p for p ≤ 2 (Jensen), and ≤ typical² · longest^(p − 2) beyond.
        share = min(2 / order, 1)
        return power_mean(typical**share * longest ** (1 - share), self.counts, order)

    def phi(self, gradients: Array) -> float:
        # δ has mean zero in each cluster, so a part common to all of its gradients adds nothing.
        centered = gradients - gradients.mean(axis=0)
        steepest = np.linalg.norm(centered, axis=2).max(axis=0)
        bound = float(self.weights @ (steepest * np.sqrt(self.squares / self.counts)))
        if not (gradients == gradients[:, :1]).all():
            return bound
        # Of J numbers that sum to zero, the largest is at most √((J − 1) / J) times their ℓ2 norm.
        slopes = centered[:, 0]
        variance = max(float(np.vdot(slopes @ self.scatter, slopes)), 0.0) / self.counts.sum()
        return min(bound, math.sqrt((1 - 1 / len(slopes)) * variance))

    def cluster_radius(self) -> float:
        return max(self._least_radius, float(self.reach.max()))

    def _shares(self, labels: Labels) -> Array:
        """Each cluster's part of the samples in its group."""
        return self.counts / np.bincount(labels, self.counts)[labels]
