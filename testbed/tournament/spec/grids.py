"""Grids of settings, and the labels that tell their entries apart."""

import itertools
import math
from collections.abc import Collection, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from testbed.errors import InputError
from testbed.tournament.spec.limits import within_limit

Settings = dict[str, Any]
_LONGEST_TEXT = 80


def axes(table: Mapping[str, Any], list_settings: Collection[str] = ()) -> dict[str, list[Any]]:
    """The keys of `table` that make a grid, with their values.

    A key in `list_settings` takes a list as one value, so it makes a grid only as a list of lists.
    """
    found = {}
    for key, value in table.items():
        if key in ("radius", "decay") and isinstance(value, np.ndarray):
            value = value.tolist()
        if not isinstance(value, list | range):
            continue
        if key in list_settings and not (value and all(isinstance(item, list) for item in value)):
            continue
        if not value:
            raise InputError(f"{key} is an empty list: a grid needs at least one value")
        within_limit("entries in a grid", value)
        found[key] = list(value)
    return found


def points(grid: Mapping[str, list[Any]]) -> list[Settings]:
    """Every combination of the values.

    >>> points({"clusters": [2, 5], "radius": [0.1]})
    [{'clusters': 2, 'radius': 0.1}, {'clusters': 5, 'radius': 0.1}]
    """
    within_limit("entries in a grid", math.prod(map(len, grid.values())))
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def label(name: str, point: Mapping[str, Any]) -> str:
    """`name` with the settings that tell it from its like.

    >>> label("mro", {"radius": 0.1, "clusters": 5})
    'mro[clusters=5, radius=0.1]'
    """
    return f"{name}[{_pairs(plain(point))}]" if point else name


def _pairs(table: Settings) -> str:
    return ", ".join(f"{key}={_text(value)}" for key, value in sorted(table.items()))


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{_pairs(value)}}}"
    return str(value).lower() if isinstance(value, bool) else str(value)


def plain(value: Any) -> Any:
    """`value` as strict JSON. Data and code, which only Python can put in a spec, are described."""
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.size <= 100):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if hasattr(value, "__name__"):
        return str(value.__name__)
    if hasattr(value, "shape"):
        return f"<{type(value).__name__} {'×'.join(map(str, value.shape))}>"
    text = str(value)
    if isinstance(value, PurePath) or not (" at 0x" in text or "\n" in text or len(text) > _LONGEST_TEXT):
        return text
    return f"<{type(value).__name__}>"
