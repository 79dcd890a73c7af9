"""Validation of arrays and numbers where they enter the model."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from testbed.errors import InputError

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


def frozen(name: str, value: ArrayLike, shape: tuple[int | None, ...], infinite: bool = False) -> Array:
    """A read-only float64 copy of `value`. In `shape`, None stands for any length."""
    try:
        if getattr(value, "dtype", None) != np.float64 and np.iscomplexobj(value):
            raise TypeError("it is complex")
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    if array.ndim != len(shape) or any(s not in (None, t) for s, t in zip(shape, array.shape, strict=True)):
        wanted = ", ".join("any" if size is None else str(size) for size in shape)
        raise InputError(f"{name} must have shape ({wanted}), not {array.shape}")
    good = ~np.isnan(array) if infinite else np.isfinite(array)
    if np.count_nonzero(good) < good.size:
        where = [int(i) for i in np.argwhere(~good)[0]]
        raise InputError(f"{name}{where} is {array[tuple(where)]}, not a finite number")
    array.flags.writeable = False
    return array


def read_only(array: Array) -> Array:
    """A view of one type for every caller, so that a compiled kernel is compiled once."""
    if array.flags.c_contiguous and not array.flags.writeable:
        return array
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view


def probabilities(name: str, weights: ArrayLike | None, count: int) -> Array:
    """`count` read-only weights that sum to one: equal if None, and normalised if they are counts."""
    if weights is None and count:
        return read_only(np.full(count, 1 / count))
    given = np.ones(count) if weights is None else frozen(name, weights, (count,))
    if (given < 0).any():
        raise InputError(f"{name}[{given.argmin()}] is negative: {given.min()}")
    if given.sum() == 0:
        raise InputError(f"{name} are all zero")
    result = given / given.sum()
    result.flags.writeable = False
    return result


def number(name: str, value: Any, least: float = -math.inf, infinite: bool = False) -> float:
    """`value` as a float of at least `least`. Where `infinite` allows it, "inf" reads as infinity."""
    if infinite and isinstance(value, str) and value == "inf":
        return math.inf
    if isinstance(value, bool) or not isinstance(value, (float, Real)):  # The first is quick to test.
        raise InputError(f"{name} must be a number, not {value!r}")
    result = float(value)
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise InputError(f"{name} must be a finite number, not {value}")
    if result < least:
        raise InputError(f"{name} must be at least {least:g}, not {value}")
    return result


def whole(name: str, value: Any, least: int = 0) -> int:
    """`value` as an int of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def positive(name: str, value: Any, most: float = math.inf) -> float:
    """`value` as a float above 0 and at most `most`."""
    result = number(name, value)
    if not 0 < result <= most:
        limit = f" and at most {most:g}" if most < math.inf else ""
        raise InputError(f"{name} must be above 0{limit}, not {value}")
    return result


def transport_cost(order: Any, norm: Any) -> tuple[float, float]:
    """A checked Wasserstein order (1 or more, or infinite) and ground norm (1, 2 or infinite)."""
    checked = number("norm", norm, infinite=True)
    if checked not in (1, 2, math.inf):
        raise InputError(f"norm must be 1, 2 or math.inf, not {norm}")
    return number("order", order, least=1, infinite=True), checked


def assign(instance: object, **fields: object) -> None:
    """Store validated fields on a frozen dataclass."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)
