"""Recognising a stream: exactly, and on another machine, whose arithmetic may differ in the last digits."""

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from testbed.model.arrays import Array
from testbed.scenario import Episode


def stream_numbers(episode: Episode) -> Array:
    """All that learners are shown: each sample, beside its context if it has one."""
    return episode.samples if episode.contexts is None else np.hstack([episode.samples, episode.contexts])


def stream_hash(samples: Array) -> str:
    return hashlib.sha256(samples.data).hexdigest()[:32]


def stream_sums(samples: Array) -> list[float]:
    """Three sums that change with any of `samples` (n, d), with their order, and with their units."""
    largest = np.abs(samples).max(axis=0)
    units = np.where(largest > 0, largest, 1.0)
    scaled, angles = (samples / units).ravel(), np.arange(samples.size, dtype=float)
    sums = [scaled @ np.cos(angles), scaled @ np.sin(angles)]
    sizes = np.log(units) @ (2 + np.cos(angles[: len(units)]))
    return [*(float(each) / math.sqrt(samples.size) for each in sums), float(sizes) / len(units)]


def switching_sums(episode: Episode) -> list[float]:
    """The loss after a few made-up decisions, if it depends on them, which no minimum would show."""
    problem = episode.problem
    if problem.switching is None:
        return []
    x = problem.first_decision()
    steps = problem.scale * (2 + np.cos(np.arange(len(x)))) / 30
    return [float(problem.after(x + way * steps).loss(x, episode.samples[:1])[0]) for way in (1, 2)]


def same_sums(samples: Array, sums: Sequence[float]) -> bool:
    """Whether `samples` are, up to rounding, those that gave `sums`.

    >>> samples = np.arange(6.0).reshape(3, 2)
    >>> [same_sums(each, stream_sums(samples)) for each in (samples + 1e-15, samples[::-1], 2 * samples)]
    [True, False, False]
    """
    return bool(np.allclose(stream_sums(samples), sums, rtol=0, atol=1e-11))
