"""Validation of the settings that scenarios share."""

from collections.abc import Collection
from difflib import get_close_matches
from typing import Any

from testbed.errors import InputError
from testbed.model.arrays import number, whole

MOST_COORDINATES = 2_000


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """`value`, which must be one of `options`."""
    if isinstance(value, str) and value in options:
        return value
    nearest = get_close_matches(str(value), options, n=1)
    hint = f' (did you mean "{nearest[0]}"?)' if nearest else ""
    raise InputError(f"{name} must be one of {listing(options)}, not {value!r}{hint}")


def listing(names: Collection[str], most: int = 12) -> str:
    """The first few `names`, quoted, for a message."""
    shown = ", ".join(f'"{name}"' for name in list(names)[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def positive(name: str, value: Any, most: float = float("inf")) -> float:
    """`value` as a float above 0 and at most `most`."""
    result = number(name, value)
    if not 0 < result <= most:
        limit = f" and at most {most:g}" if most < float("inf") else ""
        raise InputError(f"{name} must be above 0{limit}, not {value}")
    return result


def size(name: str, value: Any, most: int = MOST_COORDINATES) -> int:
    """`value` as a count from 1 to `most`. A loss holds the square of its coordinates, hence the default."""
    if whole(name, value, 1) > most:
        raise InputError(f"{name} is {value:,}, and the limit is {most:,}")
    return int(value)


def refuse_unused(reason: str, **settings: Any) -> None:
    """Refuse any of `settings` that was given, since for `reason` it would change nothing."""
    for name, value in settings.items():
        if value is not None:
            raise InputError(f"{name} has no effect {reason}")
