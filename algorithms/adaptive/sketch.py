"""Clusters that take one sample at a time, merge in place, and may weigh old samples less."""

import math
from dataclasses import dataclass

import numpy as np

from algorithms.clustering.costs import CostScale
from algorithms.clustering.summaries import Summaries
from testbed.model.arrays import Array

#: Weights are scaled back once the newest reaches the square of this, so that they never overflow.
_HEAVY = 2.0**100
#: The share of a cluster's mean variance in any one direction that is taken to lie across the kink.
_TURNED = 0.3
#: The width of a single sample, which keeps the smoothed loss smooth.
_NARROWEST = 0.1


@dataclass(frozen=True)
class NormalClusters:
    """Cluster k has the mean `means[k]`, the weight `weights[k]`, and `widths[k]`² times `covariance`."""

    means: Array
    weights: Array
    widths: Array
    covariance: Array


class Sketch(Summaries):
    """Summaries whose centers are their means, and whose `counts` are sums of the samples' weights.

    Each sample weighs 2^(1 / half_life) times the one before, so that none of the last hundred half-lives
    weighs less than 1, as `distance` assumes. `thickness` (K,) is the part of each
    cluster's `squares` that lay across the loss's kink at the times of its merges.
    """

    state_attributes = "thickness _weight _squared_weights"

    def __init__(self, dimension: int, norm: float, half_life: float) -> None:
        super().__init__(dimension, norm)
        self.thickness = np.zeros(0)
        self._growth = 2 ** (1 / half_life)
        self._weight, self._squared_weights = 1.0, 0.0

    @property
    def effective_size(self) -> int:
        """(Σ weights)² / Σ weights², rounded: without a half-life, the number of samples."""
        return round(self.counts.sum() ** 2 / self._squared_weights)

    def extended(self, samples: Array) -> tuple[Array, Array, int]:
        """The means, the weights and the effective size if `samples` (k, d) were appended without merging."""
        fading = self._growth ** -np.arange(len(samples), dtype=float)[::-1]
        older = fading[0] / self._weight
        weights = np.concatenate([older * self.counts, fading])
        size = weights.sum() ** 2 / (older**2 * self._squared_weights + fading @ fading)
        return np.vstack([self.means, samples]), weights, round(size)

    def append(self, sample: Array) -> None:
        """Make `sample` (d,) a cluster of its own."""
        self.centers = self.means = np.concatenate([self.means, sample[None]])
        self.counts = np.concatenate([self.counts, [self._weight]])
        self.squares, self.reach, self.thickness = (
            np.concatenate([values, [0.0]]) for values in (self.squares, self.reach, self.thickness)
        )
        self._squared_weights += self._weight**2
        self._weight *= self._growth
        if self._weight > _HEAVY**2:
            for values in (self.counts, self.squares, self.thickness, self.scatter):
                values /= _HEAVY
            self.counts = self.counts.clip(_HEAVY**-2)  # A class of labels may not be seen for ages.
            self._weight /= _HEAVY
            self._squared_weights /= _HEAVY**2

    def merge(self, first: int, second: int, normal: Array | None) -> None:
        """Join cluster `second` to `first` < `second`. `normal` (d,) is the unit vector across the kink."""
        step = self.means[second] - self.means[first]
        total = self.counts[first] + self.counts[second]
        share = self.counts[second] / total
        mass, square = share * self.counts[first], step @ step
        length = math.sqrt(square) if self.norm == 2 else np.linalg.norm(step, self.norm)
        self.means[first] += share * step
        self.counts[first] = total
        self.squares[first] += self.squares[second] + mass * square
        self.thickness[first] += self.thickness[second] + (
            0 if normal is None else mass * (step @ normal) ** 2
        )
        self.reach[first] = max(self.reach[first] + share * length, self.reach[second] + (1 - share) * length)
        self.scatter += (mass * step)[:, None] * step
        kept = np.arange(len(self)) != second
        self.centers = self.means = self.means[kept]
        self.counts, self.squares = self.counts[kept], self.squares[kept]
        self.reach, self.thickness = self.reach[kept], self.thickness[kept]

    def distance(self, order: float) -> float:
        if order != 1 or self.norm == 1:
            return super().distance(order)
        # The same bound, in the case that runs twice in most rounds.
        lengths = np.minimum(self.reach, np.sqrt(self.squares / self.counts))
        return float(self.counts @ lengths / self.counts.sum())

    def as_normals(self, scale: CostScale) -> NormalClusters:
        """The clusters back in the samples' units, each with its estimated share of the scatter."""
        # The kink has turned since a merge, so some of the spread along it now lies across it.
        parts, weights = self.thickness + _TURNED * self.squares / len(scale), self.weights
        widths = np.sqrt(parts / parts.sum() / weights + _NARROWEST**2)
        return NormalClusters(
            scale.back(self.means), weights, widths, scale.covariance_back(self.covariance())
        )

    def variances(self, slope: Array) -> tuple[float, Array]:
        """The variance of slope·u within clusters: its exact mean over samples, and a bound on each (K,)."""
        mean = max(float(slope @ self.scatter @ slope), 0.0) / float(self.counts.sum())
        return mean, (slope @ slope) * self.squares / self.counts
