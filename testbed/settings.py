"""Checks of the settings that learners and scenarios take."""

from collections.abc import Collection
from typing import Any

from dro_common.spelling import did_you_mean
from testbed.errors import InputError
from testbed.model.arrays import positive

__all__ = ["flag", "listing", "one_of", "positive"]


def one_of(name: str, value: Any, options: Collection[str]) -> str:
    """`value`, which must be among `options`."""
    if isinstance(value, str) and value in options:
        return value
    raise InputError(f"{name} must be one of {listing(options)}, not {value!r}{did_you_mean(value, options)}")


def listing(names: Collection[str], most: int = 12) -> str:
    """The first few `names`, quoted, for a message."""
    shown = ", ".join(f'"{name}"' for name in list(names)[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def flag(name: str, value: Any) -> bool:
    """`value`, which must be true or false."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return value
