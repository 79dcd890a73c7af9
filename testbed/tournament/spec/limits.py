"""The sizes past which a tournament is refused before anything is allocated."""

from collections.abc import Mapping, Sized
from typing import Any

from testbed.errors import InputError

LIMITS = {
    "rounds": 10_000_000,
    "seeds": 100_000,
    "dimensions": 10_000,
    "numbers in a stream": 250_000_000,
    "entries in a grid": 10_000,
    "checkpoints": 10_000_000,
    "levels of nesting": 50,
    "matches": 1_000_000,
}


def within_limit(what: str, count: int | Sized) -> int:
    """`count`, or the number of values in it, unless that passes the limit on `what`."""
    if isinstance(count, range):  # `len` overflows.
        count = (count[-1] - count[0]) // count.step + 1 if count else 0
    elif isinstance(count, Sized):
        count = len(count)
    if count > LIMITS[what]:
        raise InputError(f"{count:,} {what} are more than the limit of {LIMITS[what]:,}")
    return count


def check_nesting(spec: Mapping[str, Any]) -> None:
    """Refuse lists and tables that are nested so deeply that reading them would exhaust Python's stack."""
    level: list[Any] = [spec]
    for _ in range(LIMITS["levels of nesting"] + 1):
        inner = (each.values() if isinstance(each, Mapping) else each for each in level)
        items = (item for each in inner for item in each)
        level = list({id(item): item for item in items if isinstance(item, Mapping | list | tuple)}.values())
        if not level:
            return
    raise too_deep()


def too_deep() -> InputError:
    return InputError(
        f"lists or tables are nested too deeply: the limit is {LIMITS['levels of nesting']} levels"
    )
