"""Algorithms 2 to 4: the nested searches that share the transport budget among atoms and pieces.

They read the pieces from the `Tables` of profiles.py.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from testbed.model.arrays import Array

#: The `knots` and `values`, with one atom's row of `starts`.
Table = tuple[Array, Array, NDArray[np.intp]]

GOLDEN = (math.sqrt(5) - 1) / 2
#: The least share of an atom that is sent anywhere. It stands in for ever less mass, sent ever farther.
LEAST_SHARE = 1e-9


@njit(cache=True)
def allocate(
    knots: Array,
    values: Array,
    starts: NDArray[np.intp],
    weights: Array,
    radius: float,
    lipschitz: float,
    error: float,
) -> Array:
    """Algorithm 2: each atom's budget, with a weighted mean of `radius`, by bisection on the price."""
    low, high = 0.0, lipschitz
    at_low, at_high = radius / weights, np.zeros(len(weights))
    for _ in range(200):
        if (high - low) * radius <= error:
            break
        price = (low + high) / 2
        budgets = at_high.copy()
        for i in np.flatnonzero(at_low > at_high):
            # Algorithm 3. Demand falls as the price rises, so the two ends bracket it.
            problem = ((knots, values, starts[i]), price, error / 4)
            budgets[i] = _golden_section(_profit, problem, at_high[i], at_low[i], error)[0]
        if weights @ budgets > radius:
            low, at_low = price, budgets
        else:
            high, at_high = price, budgets
    # Demand jumps where a utility is linear, so neither end need spend the budget; a mixture does.
    unspent, spread = radius - float(weights @ at_high), float(weights @ (at_low - at_high))
    return at_high + (at_low - at_high) * (min(unspent / spread, 1.0) if spread > 0 else 0.0)


@njit(cache=True)
def utility(table: Table, budget: float, error: float) -> tuple[float, int, int, float, float]:
    """Algorithm 4: S(budget), the two pieces that attain it, and the first one's mass α and budget β."""
    pieces = len(table[2]) - 1
    if pieces == 1:
        return _reach(table, 0, budget), 0, 0, 1.0, budget
    best, first, second, mass = -np.inf, 0, 0, 1.0
    for k1 in range(pieces):
        for k2 in range(k1 + 1, pieces):
            pair = (table, k1, k2, budget, error / 4)
            alpha, value = _golden_section(_at_mass, pair, LEAST_SHARE, 1 - LEAST_SHARE, error)
            if value > best:
                best, first, second, mass = value, k1, k2, alpha
    return best, first, second, mass, _solve_inner(mass, (table, first, second, budget, error / 4))[0]


@njit(cache=True)
def _profit(budget: float, problem: tuple[Table, float, float]) -> float:
    table, price, error = problem
    return utility(table, budget, error)[0] - price * budget


@njit(cache=True)
def _at_mass(alpha: float, pair: tuple[Table, int, int, float, float]) -> float:
    return _solve_inner(alpha, pair)[1]


@njit(cache=True)
def _solve_inner(alpha: float, pair: tuple[Table, int, int, float, float]) -> tuple[float, float]:
    table, k1, k2, budget, error = pair
    return _golden_section(_at_split, (table, k1, k2, budget, alpha), 0.0, budget, error)


@njit(cache=True)
def _at_split(beta: float, split: tuple[Table, int, int, float, float]) -> float:
    table, k1, k2, budget, alpha = split
    return alpha * _reach(table, k1, beta / alpha) + (1 - alpha) * _reach(
        table, k2, (budget - beta) / (1 - alpha)
    )


@njit(cache=True, inline="always")
def _reach(table: Table, piece: int, distance: float) -> float:
    """One piece's best value within `distance`, interpolated; constant beyond the last knot."""
    knots, values, starts = table
    low, high = starts[piece], starts[piece + 1] - 1
    if distance >= knots[high]:
        return values[high]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if knots[middle] <= distance else (low, middle)
    return values[low] + (values[high] - values[low]) * (distance - knots[low]) / (knots[high] - knots[low])


@njit(inline="always")
def _golden_section(
    concave: Callable[[float, Any], float], data: Any, low: float, high: float, error: float
) -> tuple[float, float]:
    """A point of [low, high] where `concave` is within `error` of its maximum, and the value there.

    It stops when chords through its four points prove that, which is at once for a linear function.
    """
    a, b, c, d = low, high - GOLDEN * (high - low), low + GOLDEN * (high - low), high
    fa, fb, fc, fd = concave(a, data), concave(b, data), concave(c, data), concave(d, data)
    for _ in range(80):
        outer = max(fb, fc) + abs(fb - fc) / GOLDEN
        inner = min(fb + max(fb - fa, 0.0) * GOLDEN, fc + max(fc - fd, 0.0) * GOLDEN)
        if max(outer, inner) - max(fa, fb, fc, fd) <= error:
            break
        if fb < fc:
            a, fa, b, fb = b, fb, c, fc
            c = a + GOLDEN * (d - a)
            fc = concave(c, data)
        else:
            d, fd, c, fc = c, fc, b, fb
            b = d - GOLDEN * (d - a)
            fb = concave(b, data)
    best = max(fa, fb, fc, fd)
    return a if fa == best else d if fd == best else b if fb == best else c, best
