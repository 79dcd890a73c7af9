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


def conjugate(exponent: float) -> float:
    """The q with 1/p + 1/q = 1, which names the dual of the p-norm."""
    if exponent == 1:
        return math.inf
    return 1.0 if exponent == math.inf else exponent / (exponent - 1)


def steepest_direction(slopes: Array, norm: float) -> Array:
    """For each of `slopes` (…, d), the move of length 1 in `norm` that gains most; no move for no slope."""
    if norm == 2:
        return slopes / np.maximum(np.linalg.norm(slopes, axis=-1, keepdims=True), 1e-300)
    steepest = np.arange(slopes.shape[-1]) == np.abs(slopes).argmax(axis=-1)[..., None]
    return np.sign(slopes) * (steepest | (norm == math.inf))


def spectrum(matrices: Array) -> tuple[Array, Array]:
    """Eigenvalues, with rounding set to 0, and eigenvectors in columns, of positive semidefinite matrices."""
    values, vectors = np.linalg.eigh(matrices)
    return np.where(values > 1e-13 * values[..., -1:], values, 0.0), vectors


def root(matrix: Array) -> Array:
    """R with R @ R.T = `matrix`, which is positive semidefinite, and as many columns as its rank."""
    # With a unit diagonal, the rank does not depend on the units of the coordinates.
    sizes = np.sqrt(matrix.diagonal().clip(0))
    units = np.where(sizes > 0, sizes, 1.0)
    balanced = matrix / np.outer(units, units)
    if np.linalg.eigvalsh(balanced)[0] < -1e-9:  # Its small entries are only rounding.
        sizes, balanced = np.ones(len(matrix)), matrix
    values, vectors = spectrum(balanced)
    return sizes[:, None] * vectors[:, values > 0] * np.sqrt(values[values > 0])


def assign(instance: object, **fields: object) -> None:
    """Store validated fields on a frozen dataclass."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)
