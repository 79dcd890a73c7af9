"""The best threshold of a fixed portfolio's CVaR, as a running quantile."""

import math
from fractions import Fraction
from heapq import heappop, heappush

import numpy as np

from testbed import AffinePieces, Ambiguity, Problem
from testbed.model.arrays import Array
from testbed.model.linear_algebra import conjugate


class RunningThreshold:
    """Minimises the worst expected loss over the one free coordinate τ, in O(log n) for each new sample.

    The loss is the larger of two affine pieces, of which the first falls with τ and the second rises. So it
    is the second plus `bend` · max(k − τ, 0), where k is the sample's breakpoint, and the best τ leaves the
    share `tail` of the breakpoints above it. With no support, the dual of the worst case only adds a
    constant to each piece, which shifts every breakpoint alike.
    """

    def __init__(self, problem: Problem, pieces: AffinePieces, ambiguity: Ambiguity, free: int) -> None:
        decisions, order = problem.decisions, np.argsort(pieces.b[:, free])
        self._free, self._bounds = free, (decisions.lower[free], decisions.upper[free])
        self._x = np.where(np.arange(len(decisions.lower)) == free, 0.0, decisions.lower)
        self._slopes, self._offsets = pieces.slopes(self._x)[order], pieces.offsets(self._x)[order]
        falling, self._rising = pieces.b[order, free].tolist()
        self._bend = self._rising - falling
        self._tail = self._rising / self._bend
        self._price, self._shift = self._robustness(ambiguity.metric.dual(self._slopes), ambiguity.order)
        self._above: list[float] = []
        self._negated_below: list[float] = []
        # Exact sums, so that nothing depends on the order or the batches in which the samples came.
        self._sum_above = self._sum_second = Fraction(0)

    @classmethod
    def of(cls, problem: Problem, ambiguity: Ambiguity) -> "RunningThreshold | None":
        """For a problem whose decisions are a box with one free coordinate; None if it has another form."""
        decisions, pieces = problem.decisions, problem.loss.view(AffinePieces)
        free = np.flatnonzero(decisions.lower < decisions.upper)
        if pieces is None or pieces.piece_count != 2 or len(free) != 1 or decisions.cones is not None:
            return None
        if ambiguity.support is not None or ambiguity.flip is not None or pieces.A[:, :, free].any():
            return None
        falling, rising = sorted(pieces.b[:, free[0]])
        return cls(problem, pieces, ambiguity, int(free[0])) if falling < 0 < rising else None

    def solve(self, samples: Array, radius: float, before: Array | None) -> tuple[Array, float] | None:
        """The best decision and its worst case, or None if a bound on τ is in the way.

        `samples` (n, d) continue those of the last call. Of several best decisions, it takes the nearest
        to the one `before`.
        """
        above, below, count = self._above, self._negated_below, len(samples)
        self._add(samples[len(above) + len(below) :])
        is_whole, count_above = self._split(count)
        self._balance(count_above)
        level = self._level(-below[0], above[0] if is_whole and above else None, radius, before)
        excess = float(self._sum_above - len(above) * Fraction(level))
        return self._answer(level, (float(self._sum_second) + self._bend * excess) / count, radius)

    def solve_once(self, samples: Array, radius: float, before: Array | None) -> tuple[Array, float] | None:
        """The same in O(n), with nothing kept, for a portfolio that is held for one round."""
        first, second = (samples @ self._slopes.T + self._offsets).T
        is_whole, count_above = self._split(len(samples))
        edge = len(samples) - count_above - 1
        points = np.partition((first - second) / self._bend, edge)
        highest = float(points[edge + 1 :].min()) if is_whole and count_above else None
        level = self._level(float(points[edge]), highest, radius, before)
        excess = np.maximum(points - level, 0)
        return self._answer(level, float(second.mean() + self._bend * excess.mean()), radius)

    def _split(self, count: int) -> tuple[bool, int]:
        """Whether the tail is a whole number of samples, and how many lie above the best level."""
        share = self._tail * count
        is_whole = math.isclose(share, round(share), rel_tol=1e-12)
        return is_whole, min(round(share) if is_whole else math.floor(share), count - 1)

    def _level(self, lowest: float, highest: float | None, radius: float, before: Array | None) -> float:
        if highest is None or before is None:
            return lowest
        return min(max(float(before[self._free]) - radius * self._shift, lowest), highest)

    def _answer(self, level: float, mean: float, radius: float) -> tuple[Array, float] | None:
        x = self._x.copy()
        x[self._free] = level + radius * self._shift
        if not self._bounds[0] <= x[self._free] <= self._bounds[1]:
            return None
        return x, mean + self._rising * level + radius * self._price

    def _add(self, samples: Array) -> None:
        for first, second in ((samples[:, None] * self._slopes).sum(axis=2) + self._offsets).tolist():
            point = (first - second) / self._bend
            self._sum_second += Fraction(second)
            if self._above and point > self._above[0]:
                heappush(self._above, point)
                self._sum_above += Fraction(point)
            else:
                heappush(self._negated_below, -point)

    def _balance(self, count_above: int) -> None:
        while len(self._above) > count_above:
            self._sum_above -= Fraction(point := heappop(self._above))
            heappush(self._negated_below, -point)
        while len(self._above) < count_above:
            self._sum_above += Fraction(point := -heappop(self._negated_below))
            heappush(self._above, point)

    def _robustness(self, steepness: Array, order: float) -> tuple[float, float]:
        """What a radius of 1 adds to the least worst case, and to the best τ, given each piece's slope."""
        if order == 1 or not steepness.any():
            return float(steepness.max()), 0.0
        power, largest = conjugate(order), float(steepness.max())
        gains = (steepness / largest) ** power
        mean = float(gains @ [self._tail, 1 - self._tail])
        price = largest * mean ** (1 / power)
        return price, price * float(gains[0] - gains[1]) / (mean * power * self._bend)
