"""Away-step Frank–Wolfe (the paper's AFWA): maximise a concave function over the unit simplex.

Both forms change `shares` in place, stop when the Frank–Wolfe gap is at most `tolerance` or after
`limit` steps, and return the number of steps. `scores` is the gradient at the given shares.
"""

import math
from collections.abc import Callable

import numpy as np
from numba import njit
from numpy.typing import NDArray

from testbed.model.arrays import Array

Gradient = Callable[[Array], Array]


def away_steps(
    shares: Array, scores: Array, gradient: Gradient, guess: float, tolerance: float, limit: int
) -> int:
    """For any smooth concave function, known by its `gradient`. The first step tried is `guess`."""
    for done in range(limit):
        vertex, slope, longest = _choose(shares, scores, tolerance)
        if vertex < 0:
            return done
        direction = math.copysign(1, longest) * ((np.arange(len(shares)) == vertex) - shares)
        step, scores = _line_search(gradient, shares, direction, abs(slope), abs(longest), guess)
        _move(shares, vertex, math.copysign(step, longest), longest)
        guess = guess if step == abs(longest) else step
    return limit


@njit(cache=True)
def quadratic_away_steps(
    shares: Array,
    scores: Array,
    blocks: NDArray[np.intp],
    columns: NDArray[np.intp],
    factors: Array,
    curvature: Array,
    tolerance: float,
    limit: int,
) -> int:
    """For a quadratic, where the line search is exact and the gradient is updated in one pass.

    Entry (v, w) of the Hessian is factors[v] · factors[w] · curvature[columns[v], columns[w]] if
    v and w are in the same block, and otherwise 0.
    """
    size = len(shares)
    order = np.argsort(blocks)
    first = np.searchsorted(blocks[order], blocks, side="left")
    last = np.searchsorted(blocks[order], blocks, side="right")
    bend = np.zeros(size)  # The Hessian times the shares.
    for v in range(size):
        for w in order[first[v] : last[v]]:
            bend[v] += factors[v] * factors[w] * curvature[columns[v], columns[w]] * shares[w]
    base = scores - bend
    scores = scores.copy()
    for done in range(limit):
        v, slope, longest = _choose(shares, scores, tolerance)
        if v < 0:
            return done
        second = factors[v] ** 2 * curvature[columns[v], columns[v]] - 2 * bend[v] + shares @ bend
        step = longest if abs(slope) >= -second * abs(longest) else -slope / second
        _move(shares, v, step, longest)
        bend *= 1 - step
        for w in order[first[v] : last[v]]:
            bend[w] += step * factors[v] * factors[w] * curvature[columns[v], columns[w]]
        for w in range(size):
            scores[w] = base[w] + bend[w]
    return limit


def compile_kernels() -> None:
    """Compile or load every kernel, by solving a problem of one vertex."""
    index, one = np.zeros(1, dtype=np.intp), np.ones(1)
    quadratic_away_steps(one, one, index, index, one, -np.eye(1), 1.0, 1)
    _choose(one, one, 1.0)
    _move(one, 0, 0.0, 1.0)


@njit(cache=True)
def _choose(shares: Array, scores: Array, tolerance: float) -> tuple[int, float, float]:
    """The vertex of the steeper direction (−1 if done), the slope toward it, and the longest step.

    An away step is a negative step toward the worst vertex in use.
    """
    level = float(shares @ scores)
    best, worst, highest, lowest = 0, 0, -np.inf, np.inf
    for v in range(len(shares)):
        if scores[v] > highest:
            best, highest = v, scores[v]
        if scores[v] < lowest and shares[v] > 0:
            worst, lowest = v, scores[v]
    if highest - level <= tolerance:
        return -1, 0.0, 0.0
    if highest - level >= level - lowest or shares[worst] >= 1:
        return best, highest - level, 1.0
    return worst, lowest - level, -shares[worst] / (1 - shares[worst])


@njit(cache=True)
def _move(shares: Array, vertex: int, step: float, longest: float) -> None:
    shares *= 1 - step
    shares[vertex] = 0.0 if step == longest < 0 else max(shares[vertex] + step, 0.0)


def _line_search(
    gradient: Gradient, shares: Array, direction: Array, slope: float, longest: float, guess: float
) -> tuple[float, Array]:
    """A step where the slope has all but vanished, by secants, with the gradient there.

    It grows from `guess`, since a vertex may lie far beyond where the function can be evaluated.
    """
    low, low_slope, high, high_slope = 0.0, slope, math.inf, 0.0
    trial = min(guess, longest)
    for _ in range(60):
        step, scores = trial, gradient(shares + trial * direction)
        rise = float(scores @ direction)
        if abs(rise) <= 0.1 * slope or (rise > 0 and step == longest):
            break
        if rise > 0:
            low, low_slope = step, rise
        else:
            high, high_slope = step, rise
        if high == math.inf:
            trial = min(longest, step * slope / max(slope - rise, 0.05 * slope))
        else:
            trial = low + (high - low) * min(max(low_slope / (low_slope - high_slope), 0.05), 0.95)
    return step, scores
