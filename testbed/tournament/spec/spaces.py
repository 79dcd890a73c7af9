"""Spaces of settings to tune over, and the trials that are drawn from them."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from testbed.errors import InputError
from testbed.model.arrays import number
from testbed.tournament.spec import grids
from testbed.tournament.spec.grids import Settings
from testbed.tournament.spec.limits import within_limit
from testbed.tournament.spec.radii import RADIUS_KEYS

DEFAULT_TRIALS = 8
#: The share of a range, at either end, that counts as its edge.
_MARGIN = 0.1
_FORMS = "a list of values to choose from, { range = [low, high] } or { log = [low, high] }"


@dataclass(frozen=True)
class Choices:
    """A setting that takes one of some values."""

    values: Sequence[Any]

    def at(self, share: float) -> Any:
        return self.values[int(share * len(self.values))]

    def near_end(self, value: float) -> str | None:
        return None

    def record(self) -> Any:
        return grids.plain(self.values)


@dataclass(frozen=True)
class Range:
    """A number from `low` to `high`, spread evenly or evenly in its logarithm."""

    low: float
    high: float
    log: bool
    integer: bool

    def at(self, share: float) -> float:
        """The value that lies `share` of the way up, with few digits, since it shows in a label.

        >>> Range(0.01, 100, log=True, integer=False).at(0.3), Range(1, 4, log=False, integer=True).at(0.99)
        (0.1585, 4)
        """
        low, high = self.low, self.high + self.integer
        value = low * (high / low) ** share if self.log else low + share * (high - low)
        if self.integer:
            return int(min(math.floor(value), self.high))
        step = min(value, high - low) if self.log else high - low
        return min(max(round(value, 3 - math.floor(math.log10(step))), low), high)

    def near_end(self, value: float) -> str | None:
        low, high, at = map(math.log if self.log else float, (self.low, self.high, value))
        share = (at - low) / (high - low)
        return "low" if share <= _MARGIN else "high" if share >= 1 - _MARGIN else None

    def record(self) -> Any:
        return {"log" if self.log else "range": [self.low, self.high]} | (
            {"integer": True} if self.integer else {}
        )


Space = Mapping[str, Choices | Range]


def space(table: Mapping[str, Any]) -> Space:
    """The space that a `tune` table describes."""
    return {key: _axis(key, given) for key, given in table.items()}


def trials(space: Space, count: int | None, seed: int) -> list[Settings]:
    """`count` different points of a scrambled Sobol sequence, or all points if the space has no more.

    Without a count, a space of lists alone is tried in full.

    >>> [len(trials(space({"a": [1, 2, 3], "b": [4, 5]}), count, 0)) for count in (None, 4, 50)]
    [6, 4, 6]
    """
    lists = {key: list(axis.values) for key, axis in space.items() if isinstance(axis, Choices)}
    if len(lists) == len(space) and (count is None or math.prod(map(len, lists.values())) <= count):
        return grids.points(lists)
    from scipy.stats import qmc  # Slow to import, and most specs never come here.

    count, keys = count or DEFAULT_TRIALS, sorted(space)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # Older SciPy knows `seed` alone.
        # Spare points take the place of repeats, which lists and whole numbers give.
        shares = qmc.Sobol(len(keys), seed=seed).random_base2(count.bit_length() + 6)
    found: dict[str, Settings] = {}
    for row in shares.tolist():
        point = {key: space[key].at(row[keys.index(key)]) for key in space}
        found.setdefault(grids.label("", point), point)
        if len(found) == count:
            break
    return list(found.values())


def edges(space: Space, tried: Sequence[Settings], best: Sequence[Settings]) -> dict[str, str]:
    """The numerical settings in which all of `best` lie at one end, "low" or "high", of the space.

    A value is at an end if no value beyond it was tried, or it lies in the last tenth of a range.
    An infinite value or a radius of 0 is at none, since nothing lies beyond it.
    """
    found = {}
    for key, axis in space.items():
        numbers = [point[key] for point in tried if _is_number(point[key])]
        if len(set(numbers)) < 2 or not all(_is_number(p[key]) and math.isfinite(p[key]) for p in best):
            continue
        if key in RADIUS_KEYS and any(point[key] == 0 for point in best):
            continue
        extremes = {min(numbers): "low", max(numbers): "high"}
        ends = {extremes.get(point[key]) or axis.near_end(point[key]) for point in best}
        if len(ends) == 1 and (end := ends.pop()):
            found[key] = end
    return found


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def _axis(key: str, given: Any) -> Choices | Range:
    if isinstance(given, list | tuple | range | np.ndarray):
        if not within_limit("entries in a grid", given):
            raise InputError(f"{key} is an empty list: a grid needs at least one value")
        return Choices(given.tolist() if isinstance(given, np.ndarray) else list(given))
    kinds = given.keys() - {"integer"} if isinstance(given, Mapping) else set()
    if kinds not in ({"range"}, {"log"}):
        raise InputError(f"{key} needs {_FORMS}, not {given!r}")
    kind, integer = kinds.pop(), given.get("integer", False)
    if not isinstance(given[kind], list | tuple) or len(given[kind]) != 2:
        raise InputError(f"{key}.{kind} must be [low, high], not {given[kind]!r}")
    low, high = (float(number(f"each end of {key}.{kind}", end)) for end in given[kind])
    if not low < high or (kind == "log" and low <= 0):
        above = "0 < " if kind == "log" else ""
        raise InputError(f"{key}.{kind} needs {above}low < high, not [{low:g}, {high:g}]")
    if not isinstance(integer, bool) or (integer and not (low.is_integer() and high.is_integer())):
        raise InputError(f"{key}.integer must be true or false, and true needs whole numbers at both ends")
    return Range(low, high, kind == "log", integer)
