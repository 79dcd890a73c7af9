"""Step lengths that follow the samples, for when the size of the decision set is no guide to them.

A sample's *gain* is the most that its loss falls along a step's direction. Unlike the loss it has no
arbitrary zero, and over the gradient's length it gives a distance: Polyak's step for that sample.
"""

import math

import numpy as np

from algorithms.parts.geometry import Geometry
from testbed.model.arrays import Array
from testbed.model.losses import Loss
from testbed.saved.state import State, Stateful

#: How many of the first samples show whether the decision set suits the data.
PROBES = 5
#: It is too wide if crossing it, along the median coordinate, changes the loss by this many gains, times
#: 1 + 2 / n, since one step overshoots by less where there are few coordinates.
WIDE = 10.0
#: The `extension` of a decision that the guard made on a bounded set.
GUARDED = "step lengths from the samples"
_DOUBLINGS, _LONGEST = 30, 1e3
_ONE = np.ones(1)


class StepGuard(Stateful):
    """Replaces a learner's own steps where those are unsound, and then `follows` is true.

    That is so if the decisions have no bounds, if the first `PROBES` samples show the set far too wide, or
    once a nearly flat coordinate becomes much the steepest, as when a constant feature begins to vary.
    """

    state_attributes = "probed follows _gain _slopes _steepest _steps"

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self.probed = 0 if geometry.bounded else PROBES
        self.follows = not geometry.bounded
        self._gain = 0.0
        self._slopes, self._steepest = np.zeros((2, len(geometry.first)))
        self._steps = FollowingSteps(geometry)

    def probe(self, loss: Loss, samples: Array) -> bool:
        """Judge the set by any of `samples` (k, d) that are among the first; true if the verdict changed."""
        geometry, before = self._geometry, self.follows
        for sample in samples[: PROBES - self.probed]:
            self.probed += 1
            gradient = geometry.gradient(loss.subgradient(geometry.first, sample[None], _ONE))
            if gradient.any():
                move = -geometry.diameter * gradient / np.linalg.norm(gradient)
                self._gain = max(self._gain, gain(loss, geometry, geometry.first, sample, move))
                self._slopes = self._slopes + abs(gradient)
            crossings = geometry.widths * self._slopes / self.probed
            # A few coordinates, such as a CVaR's threshold, count only if they are ten times wider still.
            crossing = float(max(np.median(crossings), crossings.mean() / 10))
            # Fewer samples may all gain little by chance, so they must show more.
            self.follows = (
                crossing >= WIDE * (1 + 2 / len(crossings)) * self._gain * (PROBES / self.probed) ** 2
            )
        if self.follows != before:
            self._steepest, self._steps = np.zeros(len(geometry.first)), FollowingSteps(geometry)
        return self.follows != before

    def step(self, loss: Loss, x: Array, sample: Array, gradient: Array, factor: float) -> Array | None:
        """The decision after a step against the scaled `gradient`, or None if the learner's own is sound."""
        self.follows = self.follows or self._has_jumped(abs(gradient))
        return self._steps.step(loss, x, sample, gradient, factor) if self.follows else None

    def _has_jumped(self, slopes: Array) -> bool:
        """Whether a coordinate that the probes found flat is now five times as steep as any other."""
        self._steepest = np.maximum(self._steepest, slopes)
        if self.probed < PROBES or not self._gain or slopes.max() <= self._slopes.max():
            return False
        # Under a shared constraint, such as a portfolio's budget, the bounds are meant to be reached.
        woken = (self._steepest > 100 * self._slopes) & ~self._geometry.in_rows
        return bool(slopes[woken].max(initial=0) > 5 * self._steepest[~woken].max(initial=0) > 0)

    def idle_state(self) -> State:
        """The state for a learner that was saved by release 0.2.0, whose own steps go on."""
        return self.state() | {"probed": PROBES, "follows": False}


class FollowingSteps(Stateful):
    """Steps of about 2 L / √t, where L is the geometric mean of the samples' Polyak steps.

    Means weigh step t by t², to forget a distant start. Each coordinate has a unit, which shrinks as far as
    its slope has been steeper than the median coordinate's, and stretches while it keeps moving one way.
    """

    state_attributes = "_count _measured _length _square _steepest _stretch _drift _spread"

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self._count = self._measured = 0
        self._length, self._square = min(geometry.diameter, 1.0) / 10, 0.0
        self._steepest, self._drift, self._spread = np.zeros((3, len(geometry.first)))
        self._stretch = np.ones(len(geometry.first))

    def step(self, loss: Loss, x: Array, sample: Array, gradient: Array, factor: float) -> Array:
        """The decision after a step from x against the scaled `gradient`, `factor` times the usual length."""
        own = self._geometry.gradient(loss.subgradient(x, sample[None], _ONE))
        shrunk = self._shrunk(np.maximum(abs(own), abs(gradient)))
        units = self._stretch * shrunk
        if steepness := float(np.linalg.norm(units * own)):
            found = gain(loss, self._geometry, x, sample, -self._length / steepness * units**2 * own)
            if found > 0:
                self._measured += 1
                self._length *= (found / steepness / self._length) ** (3 / (self._measured + 2))
        size = float(np.linalg.norm(shrunk * gradient))
        self._count += 1
        self._square += 3 / (self._count + 2) * (max(size, math.hypot(*shrunk * own)) ** 2 - self._square)
        if not size or not self._measured:
            return x
        # L grows with the distance from the best decision, so steps longer than L would feed on themselves.
        length = self._length * min(2 * factor / math.sqrt(self._count), 1) * size / math.sqrt(self._square)
        move = -length / np.linalg.norm(units * gradient) * units**2 * gradient
        moved = self._geometry.step(x, move, units)[0]
        self._follow(moved - x)
        return moved

    def _shrunk(self, slopes: Array) -> Array:
        self._steepest = np.maximum(self._steepest, slopes)
        seen = np.sort(self._steepest[self._steepest > 0])
        typical = seen[(len(seen) - 1) // 2] if len(seen) else 1.0
        return typical / np.maximum(self._steepest, typical)

    def _follow(self, move: Array) -> None:
        """Stretch the coordinates whose latest moves add up to twice what chance would give."""
        self._drift, self._spread = 0.9 * self._drift + move, 0.81 * self._spread + move**2
        steady = self._drift**2 > 4 * self._spread
        self._stretch = np.minimum(np.where(steady, 1.25 * self._stretch, self._stretch**0.98), _LONGEST)
        # Only steps that keep growing reveal a problem that has no minimum.
        if not self._geometry.bounded and self._stretch.max() == _LONGEST:
            self._length *= 1.1


def gain(loss: Loss, geometry: Geometry, x: Array, sample: Array, move: Array) -> float:
    """About the most that one sample's loss falls from x, over the projected multiples of a scaled `move`."""

    def at(doublings: int) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            value = float(loss(geometry.projected(x, 2.0**doublings * move), sample[None])[0])
        return math.inf if math.isnan(value) else value

    before, doublings, least = float(loss(x, sample[None])[0]), 0, at(0)
    while least < before and (value := at(doublings + 1)) < least - 1e-3 * (before - least):
        doublings, least = doublings + 1, value
        if doublings == _DOUBLINGS:  # It falls without end, which says nothing of a step's length.
            return before - at(0)
    while -_DOUBLINGS < doublings <= 0 and ((value := at(doublings - 1)) <= least or least > before):
        doublings, least = doublings - 1, value
    return max(before - least, 0.0)
