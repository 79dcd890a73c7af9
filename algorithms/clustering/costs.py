"""Clusterings and partitions in a plain norm, made to follow transport costs and labels."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from algorithms.clustering.base import Clustering, Partition, power_mean
from testbed import Polyhedron, Task
from testbed.model.arrays import Array
from testbed.model.losses.score import ScoreLoss
from testbed.saved.state import Stateful


class CostScale:
    """The variables in which the plain norm measures a move: the samples times the task's costs.

    A coordinate that cannot slide is multiplied by the largest finite cost.
    """

    def __init__(self, task: Task) -> None:
        metric, self._size = task.ambiguity.metric, task.problem.loss.sample_size
        self._mixing, self.fixed = metric.mixing, metric.fixed(self._size)
        if self._mixing:
            largest = np.abs(self._mixing.matrix[~self.fixed]).max()
            self._factors = np.where(self.fixed, largest, 1.0)
        else:
            rates = metric.rates(self._size)
            self._factors = np.minimum(rates, rates[~self.fixed].max(initial=0) or 1.0)

    def __len__(self) -> int:
        return self._size

    def into(self, samples: Array) -> Array:
        return (samples @ self._mixing.matrix.T if self._mixing else samples) * self._factors

    def back(self, points: Array) -> Array:
        return points / self._factors @ self._mixing.inverse.T if self._mixing else points / self._factors

    def slopes(self, in_samples: Array) -> Array:
        """Gradients (…, d) in the sample, as gradients in these variables."""
        return (in_samples @ self._mixing.inverse if self._mixing else in_samples) / self._factors

    def covariance_back(self, covariance: Array) -> Array:
        return self.back(self.back(covariance).T)


def scaled_support(task: Task) -> Polyhedron | None:
    """The task's support in the variables of its `CostScale`."""
    if task.ambiguity.support is None:
        return None
    scale = CostScale(task)
    full, images = task.ambiguity.support.sized(len(scale), "the support"), scale.into(np.eye(len(scale)))
    with np.errstate(invalid="ignore"):  # A side without a bound, times zero.
        ends = np.where(images == 0, 0.0, np.array(full.implied_bounds)[:, :, None] * images)
    rows = (scale.slopes(full.A_eq), full.b_eq, scale.slopes(full.A_ub), full.b_ub)
    return Polyhedron(ends.min(axis=0).sum(axis=0), ends.max(axis=0).sum(axis=0), *rows)


def label_coordinates(task: Task) -> list[int]:
    """The coordinates that are labels of ±1, which a mean of both signs would destroy."""
    flip = task.ambiguity.flip
    scores = (
        function.parts()[0].view(ScoreLoss) for function in (task.problem.loss, *task.problem.constraints)
    )
    labels = {score.label for score in scores if score} | {flip.coordinate if flip else None}
    return sorted(label for label in labels if label is not None)


def for_task(make: Callable[[int], Clustering], clusters: int, task: Task) -> Clustering:
    """`make(clusters)`, wrapped as the task's transport cost demands."""
    if task.ambiguity.metric.is_plain and not label_coordinates(task):
        return make(clusters)
    return _UnderCosts(make, clusters, task)


class _UnderCosts(Clustering, Stateful):
    """Clusters the samples times their costs. Each class of labels has an equal share of the clusters."""

    state_attributes = "_classes _used"

    def __init__(self, make: Callable[[int], Clustering], clusters: int, task: Task) -> None:
        self._task, self._scale, self._labels = task, CostScale(task), label_coordinates(task)
        classes = 2 ** len(self._labels)
        self._classes = [make(max(clusters // classes, 1)) for _ in range(classes)]
        self._used: set[int] = set()

    def add(self, samples: Array) -> None:
        classes = (samples[:, self._labels] > 0) @ 2 ** np.arange(len(self._labels))
        for each in np.unique(classes).tolist():
            self._classes[each].add(self._scale.into(samples[classes == each]))
            self._used.add(each)

    def partition(self) -> Partition:
        parts = [self._classes[each].partition() for each in sorted(self._used)]
        return RescaledPartition(UnitedPartition(parts), self._task)

    def freeze(self) -> None:
        for each in self._used:
            self._classes[each].freeze()


class RescaledPartition(Partition):
    """A partition of samples that are in the variables of `CostScale`, in the task's own units and metric.

    Its distances are infinite if a cluster mixes values of a coordinate that cannot slide.
    """

    def __init__(self, scaled: Partition, task: Task) -> None:
        self._scaled, self._scale = scaled, CostScale(task)
        self.counts, self.means, self.norm = scaled.counts, self._scale.back(scaled.means), scaled.norm
        self._covariance = self._scale.covariance_back(scaled.covariance())
        rounding = 1e-12 * np.abs(self.means).max(axis=0)
        self._mixed = bool((self._covariance.diagonal() > rounding**2)[self._scale.fixed].any())

    def kept_samples(self) -> Array | None:
        samples = self._scaled.kept_samples()
        return None if samples is None else self._scale.back(samples)

    def mean_square(self) -> float:
        return float(self._covariance.trace())

    def covariance(self) -> Array:
        return self._covariance

    def distance(self, order: float) -> float:
        return math.inf if self._mixed else self._scaled.distance(order)

    def phi(self, gradients: Array) -> float:
        return self._scaled.phi(self._scale.slopes(gradients))

    def cluster_radius(self) -> float:
        return math.inf if self._mixed else self._scaled.cluster_radius()


class UnitedPartition(Partition):
    """The clusters of several `parts`, which hold different samples."""

    def __init__(self, parts: Sequence[Partition]) -> None:
        self._parts, self.norm = parts, parts[0].norm
        self.counts = np.concatenate([part.counts for part in parts])
        self.means = np.vstack([part.means for part in parts])
        self._shares = np.array([part.counts.sum() for part in parts]) / self.counts.sum()

    def kept_samples(self) -> Array | None:
        kept = [samples for part in self._parts if (samples := part.kept_samples()) is not None]
        return np.vstack(kept) if len(kept) == len(self._parts) else None

    def mean_square(self) -> float:
        return float(self._shares @ [part.mean_square() for part in self._parts])

    def covariance(self) -> Array:
        return np.tensordot(self._shares, [part.covariance() for part in self._parts], 1)

    def distance(self, order: float) -> float:
        return power_mean(np.array([part.distance(order) for part in self._parts]), self._shares, order)

    def phi(self, gradients: Array) -> float:
        own = np.split(
            gradients, np.cumsum([len(part.counts) for part in self._parts[:-1]], dtype=int), axis=1
        )
        return float(self._shares @ [part.phi(each) for part, each in zip(self._parts, own, strict=True)])

    def cluster_radius(self) -> float:
        return max(part.cluster_radius() for part in self._parts)
