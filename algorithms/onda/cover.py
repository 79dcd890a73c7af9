"""I-COVER (section VIII): samples summarised by the centres of the balls that cover them."""

import math

import numpy as np

from algorithms.parts.samples import SampleBuffer
from testbed.model.arrays import Array
from testbed.model.metric import Metric
from testbed.saved.state import Stateful

#: ω as a share of the samples' spread. The paper's two studies have about a quarter and a third.
SHARE_OF_SPREAD = 0.3


class AllSamples(Stateful):
    """No cover: every sample is an atom."""

    state_attributes = "_buffer"
    radius = 0.0
    transport = 0.0
    masses = None

    def __init__(self) -> None:
        self._buffer = SampleBuffer()

    @property
    def centres(self) -> Array:
        return self._buffer.rows

    def add(self, samples: Array) -> None:
        self._buffer.add(samples)


class Cover(Stateful):
    """A sample within ω of some centres is split equally among them; any other becomes a centre.

    ω is `radius` in `cover_norm` or, if that is None, a share of the spread of the samples so far.
    `transport` is the cost of the moves made, in `order` and `metric`, so it bounds the Wasserstein
    distance from the samples to the `centres` (p, d) with their `masses` (p,). The cover shares the
    metric's costs and flips.

    >>> cover = Cover(size=1, radius=1.0, cover_norm=2, order=1, metric=Metric(1))
    >>> cover.add(np.array([[0.0], [1.5], [1.0], [0.0]]))
    >>> cover.masses, cover.transport
    (array([2.5, 1.5]), 0.1875)
    """

    state_attributes = "centres masses radius _count _mean _squares _total_cost"

    def __init__(
        self, size: int, radius: float | None, cover_norm: float, order: float, metric: Metric
    ) -> None:
        self.centres = np.zeros((0, size))
        self.masses = np.zeros(0)
        #: The largest ω in force so far.
        self.radius = radius or 0.0
        self._fixed_radius, self._order, self._metric = radius, order, metric
        self._cover_metric = Metric(cover_norm, metric.costs, metric.flip)
        rates = np.where(metric.mixing.fixed, np.inf, 1.0) if metric.mixing else metric.rates(size)
        self._sliding_costs = np.where(np.isinf(rates), 0.0, rates)
        self._count = 0
        self._mean, self._squares = np.zeros((2, size))
        self._total_cost = 0.0

    @property
    def transport(self) -> float:
        return self._total_cost / self._count ** (1 / self._order)

    def add(self, samples: Array) -> None:
        for sample in samples:
            self._count += 1
            radius = self._spread_radius(sample) if self._fixed_radius is None else self._fixed_radius
            self.radius = max(self.radius, radius)
            covering = np.flatnonzero(self._cover_metric.between(self.centres, sample) <= radius)
            if len(covering):
                self.masses[covering] += 1 / len(covering)
                self._charge(self._metric.between(self.centres[covering], sample))
            else:
                self.centres = np.vstack([self.centres, sample])
                self.masses = np.append(self.masses, 1.0)

    def _spread_radius(self, sample: Array) -> float:
        """A share of the norm of the coordinates' standard deviations, kept by Welford's update."""
        if mixing := self._metric.mixing:
            sample = mixing.matrix @ sample
        deviation = sample - self._mean
        self._mean += deviation / self._count
        self._squares += deviation * (sample - self._mean)
        spread = self._sliding_costs * np.sqrt(self._squares / self._count)
        return SHARE_OF_SPREAD * float(np.linalg.norm(spread, self._cover_metric.norm))

    def _charge(self, lengths: Array) -> None:
        """Add equal shares of one sample, moved by `lengths`, to (Σ share · length^order)^(1/order)."""
        longest = max(self._total_cost, float(lengths.max()))
        if self._order == math.inf or longest == 0:
            self._total_cost = longest
            return
        powers = (self._total_cost / longest) ** self._order + np.mean((lengths / longest) ** self._order)
        self._total_cost = longest * float(powers) ** (1 / self._order)
