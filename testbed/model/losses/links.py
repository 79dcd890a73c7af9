"""Convex functions ℓ of one number, the score. Every method works entry by entry on an array of scores."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import expit

from testbed.model.arrays import Array, assign, frozen, positive
from testbed.model.losses.base import nearness

_NEWTON_STEPS = 60
#: No shift is longer than e to this power, or shorter than its inverse, so that its powers stay finite.
_LONGEST = 250.0


class Kinks(NamedTuple):
    """The maximum over j of slopes[j] · s + offsets[j], less the price of a flip where flips[j]."""

    slopes: Array
    offsets: Array
    flips: Array


NO_KINKS = Kinks(np.zeros(1), np.zeros(1), np.zeros(1))


class Link(ABC):
    #: Whether ℓ has a continuous derivative.
    is_smooth: ClassVar[bool] = True

    @abstractmethod
    def __call__(self, scores: Array) -> Array: ...

    @abstractmethod
    def slope(self, scores: Array) -> Array: ...

    @abstractmethod
    def curvature(self, scores: Array) -> Array: ...

    @abstractmethod
    def in_cvxpy(self, scores: Any, unit: float) -> Any:
        """ℓ / unit of a CVXPY expression."""

    @abstractmethod
    def conjugate(self, slopes: Array) -> Array:
        """The least c with ℓ(s) ≥ slope · s − c for all s, for `slopes` between the `end_slopes`."""

    @property
    @abstractmethod
    def end_slopes(self) -> tuple[float, float]:
        """The limits of the slope as the score falls, and as it rises."""

    @property
    def lipschitz(self) -> float:
        return max(map(abs, self.end_slopes))

    @property
    def smoothness(self) -> float:
        return float(self.curvature(np.zeros(1))[0])

    def rates(self, scores: Array, size: float) -> Array:
        """About the rate at which ℓ changes, over a shift that changes it by `size`."""
        shift = max(size / self.lipschitz, math.sqrt(2 * size / self.smoothness))
        return np.abs(self.slope(scores)) + size / (np.abs(scores) + shift).clip(1e-300)

    def kinks(self, flips: bool) -> Kinks:
        """What the loss adds to its smooth part, if any. With `flips`, the adversary may pay for ℓ(−s)."""
        return NO_KINKS

    def directions(self, scores: Array) -> Array:
        """The sign of the shift that gains most."""
        return np.where(scores < 0, -1.0, 1.0)

    def shifts(self, scores: Array, log_price: float, order: float) -> Array:
        """Rows of candidates, among which is each score's maximiser of ℓ(s + t) − price · |t|^order.

        With y = log |t|, a maximum is where φ(y) = log |ℓ′(s + t)| − (order − 1) y − log(price · order) falls
        through zero. For these links φ is convex and then concave, so there are at most two maxima, and
        Newton's method reaches one without overshooting from below, and the other from above.
        """
        signs, level = self.directions(scores), log_price + math.log(order)
        tiny = np.finfo(float).tiny
        starts = [np.abs(self.slope(scores)).clip(tiny)]
        if self.lipschitz < math.inf:
            starts.append(np.full(len(scores), self.lipschitz))
        y = ((np.log(starts) - level) / (order - 1)).clip(-_LONGEST, _LONGEST)
        side = np.array([1.0, -1.0])[: len(starts), None]
        for _ in range(_NEWTON_STEPS):
            length = np.exp(y)
            moved = scores + signs * length
            slope = np.abs(self.slope(moved)).clip(tiny)
            excess = np.log(slope) - (order - 1) * y - level
            fall = order - 1 - length * self.curvature(moved) / slope
            going = (side * excess > 0) & (fall > 0)
            last, y = y, (y + excess * going / np.where(going, fall, 1.0)).clip(-_LONGEST, _LONGEST)
            if np.abs(y - last).max() < 1e-10:
                break
        return signs * np.exp(y)


@dataclass(frozen=True)
class Logistic(Link):
    """weight · log(1 + exp(s))."""

    weight: float = 1.0

    def __post_init__(self) -> None:
        positive("weight", self.weight)

    def __call__(self, scores: Array) -> Array:
        return self.weight * (np.maximum(scores, 0) + np.log1p(np.exp(-np.abs(scores))))

    def slope(self, scores: Array) -> Array:
        return self.weight * expit(scores)

    def curvature(self, scores: Array) -> Array:
        small = np.exp(-np.abs(scores))
        return self.weight * small / (1 + small) ** 2

    def conjugate(self, slopes: Array) -> Array:
        shares = slopes / self.weight
        return self.weight * (shares * np.log(shares + 1e-300) + (1 - shares) * np.log(1 - shares + 1e-300))

    def in_cvxpy(self, scores: Any, unit: float) -> Any:
        import cvxpy as cp

        return self.weight / unit * cp.logistic(scores)

    @property
    def end_slopes(self) -> tuple[float, float]:
        return 0.0, self.weight

    def kinks(self, flips: bool) -> Kinks:
        # ℓ(−s) = ℓ(s) − weight · s
        return Kinks(np.array([0, -self.weight]), np.zeros(2), np.array([0.0, 1.0])) if flips else NO_KINKS

    def directions(self, scores: Array) -> Array:
        return np.ones(len(scores))


@dataclass(frozen=True)
class Huber(Link):
    """weight · s² up to |s| = threshold, and its tangents beyond. With no threshold, the squared error."""

    threshold: float = math.inf
    weight: float = 1.0

    def __post_init__(self) -> None:
        positive("weight", self.weight)
        if self.threshold != math.inf:
            positive("threshold", self.threshold)

    def __call__(self, scores: Array) -> Array:
        inner = scores.clip(-self.threshold, self.threshold)
        return self.weight * inner * (2 * scores - inner)

    def slope(self, scores: Array) -> Array:
        return 2 * self.weight * scores.clip(-self.threshold, self.threshold)

    def curvature(self, scores: Array) -> Array:
        return np.where(np.abs(scores) < self.threshold, 2 * self.weight, 0.0)

    def conjugate(self, slopes: Array) -> Array:
        return slopes**2 / (4 * self.weight)

    def in_cvxpy(self, scores: Any, unit: float) -> Any:
        import cvxpy as cp

        factor = math.sqrt(self.weight / unit)
        if self.threshold == math.inf:
            return cp.square(factor * scores)
        return cp.huber(factor * scores, factor * self.threshold)  # type: ignore[arg-type]

    @property
    def end_slopes(self) -> tuple[float, float]:
        return -2 * self.weight * self.threshold, 2 * self.weight * self.threshold


@dataclass(frozen=True, eq=False)
class PiecewiseLinear(Link):
    """The maximum over j of slopes[j] · s + offsets[j]: the hinge, pinball and ε-insensitive losses."""

    slopes: Array
    offsets: Array
    is_smooth = False

    def __post_init__(self) -> None:
        slopes = frozen("slopes", self.slopes, (None,))
        assign(self, slopes=slopes, offsets=frozen("offsets", self.offsets, slopes.shape))

    def __call__(self, scores: Array) -> Array:
        return reduce(np.maximum, (a * scores + b for a, b in zip(self.slopes, self.offsets, strict=True)))

    def slope(self, scores: Array) -> Array:
        return self.slopes[(scores[..., None] * self.slopes + self.offsets).argmax(axis=-1)]

    def curvature(self, scores: Array) -> Array:
        return np.zeros(scores.shape)

    def conjugate(self, slopes: Array) -> Array:
        return np.interp(slopes, *self._corners)

    @cached_property
    def _corners(self) -> Array:
        """The slopes of the lines that are highest somewhere, in order, and minus their offsets."""
        hull: list[tuple[float, float]] = []
        for slope, depth in sorted(zip(self.slopes, -self.offsets, strict=True)):
            while len(hull) > 1:
                (first, low), (second, high) = hull[-2:]
                if (high - low) * (slope - first) < (depth - low) * (second - first):
                    break
                hull.pop()
            if not hull or slope > hull[-1][0]:
                hull.append((slope, depth))
        return np.array(hull).T

    def rates(self, scores: Array, size: float) -> Array:
        lines = self.slopes[:, None] * scores + self.offsets[:, None]
        return (np.abs(self.slopes)[:, None] * nearness(lines, size)).max(axis=0)

    def in_cvxpy(self, scores: Any, unit: float) -> Any:
        import cvxpy as cp

        lines = zip(self.slopes / unit, self.offsets / unit, strict=True)
        return cp.max(cp.vstack([slope * scores + offset for slope, offset in lines]), axis=0)

    @property
    def end_slopes(self) -> tuple[float, float]:
        return float(self.slopes.min()), float(self.slopes.max())

    @property
    def smoothness(self) -> float:
        return math.inf

    def kinks(self, flips: bool) -> Kinks:
        sides = np.array([0.0, 1.0][: 1 + flips])
        slopes = np.outer(1 - 2 * sides, self.slopes).ravel()
        return Kinks(slopes, np.tile(self.offsets, len(sides)), np.repeat(sides, len(self.slopes)))

    def shifts(self, scores: Array, log_price: float, order: float) -> Array:
        sizes = np.log(np.abs(self.slopes).clip(np.finfo(float).tiny))
        lengths = np.exp(((sizes - log_price - math.log(order)) / (order - 1)).clip(-_LONGEST, _LONGEST))
        return np.outer(np.sign(self.slopes) * lengths, np.ones(len(scores)))
