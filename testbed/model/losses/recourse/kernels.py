"""The dual simplex method, for thousands of small programs that differ in their right-hand side alone.

Each is  min costs·y  subject to  W y = side, y ≥ 0,  with no negative cost. So the basis of artificial
variables, one for each row, is dual feasible, and a basis that was optimal for one side suits any other as
a start. A call of a general solver would cost a hundred times as much as the few pivots that remain.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from testbed.model.arrays import Array, Indices

SOLVED, INFEASIBLE, FAILED, UNFINISHED = 0, 1, 2, 3
#: In a basis, the artificial variable of that row, which must end at zero.
ARTIFICIAL = -1
#: A basic variable is negative, and a pivot usable, relative to these shares of their terms.
_NEGATIVE, _PIVOT = 1e-11, 1e-9
#: An entry of an inverse below this is rounding, since the matrix comes scaled.
_NOISE = 1e-13

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}
_kernel = njit(cache=True, **_OPTIONS)
_INNER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_inner = njit(**_INNER_OPTIONS)


class Columns(NamedTuple):
    """Column j of W has the `entries` from `starts[j]` to `starts[j + 1]`, in the `rows` beside them."""

    starts: NDArray[np.uintp]  # Unsigned, which spares every look-up its test for a negative index.
    rows: NDArray[np.uintp]
    entries: Array
    costs: Array


@_inner
def _entering(columns: Columns, row: Array, sign: float, duals: Array, bland: bool) -> int:
    """The ratio test for a `row` of the inverse. Ties go to the largest pivot, or by Bland to the first."""
    starts, rows, entries, costs = columns
    chosen, least, largest = -1, np.inf, 0.0
    for j in range(len(costs)):
        pivot = terms = 0.0
        for e in range(starts[j], starts[j + 1]):
            pivot += sign * row[rows[e]] * entries[e]
            terms += abs(row[rows[e]] * entries[e])
        if pivot <= _PIVOT * terms:
            continue
        reduced = costs[j]
        for e in range(starts[j], starts[j + 1]):
            reduced -= duals[rows[e]] * entries[e]
        ratio = reduced / pivot if reduced > _NOISE * (1 + costs[j]) else 0.0
        if ratio < least * (1 - 1e-12) or (ratio <= least * (1 + 1e-12) and pivot > largest and not bland):
            chosen, least, largest = j, ratio, pivot
    return chosen


@_inner
def _pivot(columns: Columns, inverse: Array, leaving: int, entering: int, column: Array) -> None:
    starts, rows, entries, _ = columns
    m = len(inverse)
    for i in range(m):
        column[i] = 0.0
        for e in range(starts[entering], starts[entering + 1]):
            column[i] += inverse[i, rows[e]] * entries[e]
    for k in range(m):
        inverse[leaving, k] /= column[leaving]
    for i in range(m):
        if i != leaving and abs(column[i]) > _NOISE:
            for k in range(m):
                entry = inverse[i, k] - column[i] * inverse[leaving, k]
                inverse[i, k] = entry if abs(entry) > _NOISE else 0.0


@_inner
def _take(columns: Columns, basis: Indices, i: int, level: float, side: Array) -> None:
    """Take `level` times the column of basic variable i from `side`."""
    if basis[i] == ARTIFICIAL:
        side[i] -= level
        return
    for e in range(columns.starts[basis[i]], columns.starts[basis[i] + 1]):
        side[columns.rows[e]] -= level * columns.entries[e]


@_inner
def _solve(
    columns: Columns, given: Array, allowed: Array, basis: Indices, inverse: Array, work: Array
) -> int:
    """Pivot to the optimum, whose multipliers go in `work[0]`. Row k may be missed by `allowed[k]`.

    The last entry of `basis` counts the pivots that have added their rounding to the inverse.
    """
    m, duals, side, levels, column = len(given), work[0], work[1], work[2], work[3]
    for attempt in range(2):
        if attempt or not 0 <= basis[m] <= 100 + 20 * m:
            for i in range(m):
                basis[i] = ARTIFICIAL
                for k in range(m):
                    inverse[i, k] = i == k
            basis[m] = 0
        for k in range(m):
            side[k] = given[k]
        for step in range(1000 + 200 * m):
            bland, leaving, worst, largest = step > 50 + 10 * m, -1, 0.0, 0.0
            for k in range(m):
                duals[k] = 0.0
            for i in range(m):
                cost = 0.0 if basis[i] == ARTIFICIAL else columns.costs[basis[i]]
                level = terms = length = 0.0
                for k in range(m):
                    level += inverse[i, k] * side[k]
                    terms += abs(inverse[i, k] * side[k])
                    length += inverse[i, k] * inverse[i, k]
                    duals[k] += cost * inverse[i, k]
                levels[i], largest = level, max(largest, terms)
                if (abs(level) if basis[i] == ARTIFICIAL else -level) > _NEGATIVE * terms:
                    score = 1 / (2 + basis[i]) if bland else level * level / length
                    if score > worst:
                        leaving, worst = i, score
            if leaving < 0:
                residual = 0.0
                if step:
                    for i in range(m):
                        _take(columns, basis, i, levels[i], side)
                    for k in range(m):
                        residual = max(residual, abs(side[k]))
                if residual <= 1e-9 * largest:
                    return SOLVED
                break
            entering = _entering(columns, inverse[leaving], np.sign(levels[leaving]), duals, bland)
            if entering >= 0:
                _pivot(columns, inverse, leaving, entering, column)
                basis[leaving] = entering
                basis[m] += 1
                continue
            room = 0.0
            for k in range(m):
                room += abs(inverse[leaving, k]) * allowed[k]
            if abs(levels[leaving]) <= room:
                _take(columns, basis, leaving, levels[leaving], side)
            elif attempt:
                return INFEASIBLE
            else:
                break
    return FAILED


@_kernel
def solve_all(
    columns: Columns,
    sides: Array,
    allowed: Array,
    bases: Indices,
    inverses: Array,
    duals: Array,
    statuses: Indices,
) -> None:
    """Side i starts from basis i, or from the basis before it if that is new or there are no more."""
    m = sides.shape[1]
    work = np.empty((4, m))
    for i in range(len(sides)):
        own = min(i, len(bases) - 1)
        if own and bases[own, m] < 0:
            bases[own, m] = bases[own - 1, m]
            for row in range(m):
                bases[own, row] = bases[own - 1, row]
                for k in range(m):
                    inverses[own, row, k] = inverses[own - 1, row, k]
        statuses[i] = _solve(columns, sides[i], allowed, bases[own], inverses[own], work)
        for k in range(m):
            duals[i, k] = work[0, k]


@_kernel
def search_corners(
    columns: Columns,
    sides: Array,
    allowed: Array,
    directions: Array,
    coordinates: Indices,
    options: Array,
    budget: float,
    most: int,
    shares: Array,
    statuses: Indices,
) -> None:
    """For each side, the options that raise the least cost most, by a depth-first search of `most` nodes.

    Options 2p and 2p + 1 of side i exclude each other, and move it along `directions[coordinates[i, p]]`.
    `options[i, o]` has the move, its length, what it adds to the objective by itself, and a bound on all
    that it gains. Lengths sum to at most the `budget`, so that one option may be taken in part. The search
    leaves how much of each it takes in `shares`, and stops at a side that is infeasible.
    """
    m, d = sides.shape[1], coordinates.shape[1]
    work, inverse, basis = np.empty((4, m)), np.empty((m, m)), np.empty(m + 1, np.intp)
    path, taken, later = np.empty(d + 2, np.intp), np.empty(2 * d), np.empty(d + 1)
    side, value, bonus, left = np.empty((d + 2, m)), np.empty(d + 2), np.empty(d + 2), np.empty(d + 2)
    basis[m] = -1
    for i in range(len(sides)):
        own, rate, single = options[i], 0.0, 0.0
        later[d] = 0.0
        for p in range(d - 1, -1, -1):
            later[p] = later[p + 1] + max(own[2 * p, 3], own[2 * p + 1, 3])
        for o in range(2 * d):
            taken[o] = 0.0
            if own[o, 3] > 0 and budget < np.inf:
                rate, single = max(rate, own[o, 3] / own[o, 1]), max(single, own[o, 3])
        for k in range(m):
            side[0, k] = sides[i, k]
        depth, nodes, best, fresh = 0, 0, -np.inf, True
        bonus[0], left[0] = 0.0, budget
        while depth >= 0:
            if fresh:
                statuses[i] = _solve(columns, side[depth], allowed, basis, inverse, work)
                value[depth], path[depth], fresh, nodes = bonus[depth], -1, False, nodes + 1
                for k in range(m):
                    value[depth] += work[0, k] * side[depth, k]
                if value[depth] > best or statuses[i] != SOLVED:
                    best = value[depth]
                    for o in range(2 * d):
                        shares[i, o] = taken[o]
                if nodes > most and statuses[i] == SOLVED:
                    statuses[i] = UNFINISHED
                if statuses[i] != SOLVED:
                    break
            o = path[depth] = path[depth] + 1
            if o == 2 * d or left[depth] <= 0:
                depth -= 1
                if depth >= 0:
                    taken[path[depth]] = 0.0
                continue
            if own[o, 3] <= 0 or taken[o] > 0 or taken[o ^ 1] > 0:
                continue
            share, hope = 1.0, own[o, 3] + later[o // 2 + 1] + single
            if own[o, 1] >= left[depth]:
                share = left[depth] / own[o, 1]
                hope = share * own[o, 3]
            elif depth and o < path[depth - 1]:  # Whole moves come in order, so that each set is met once.
                continue
            elif budget < np.inf:
                hope = min(hope, rate * left[depth])
            if value[depth] + hope <= best + 1e-12 * abs(best):
                continue
            taken[o] = share
            for k in range(m):
                side[depth + 1, k] = (
                    side[depth, k] + share * own[o, 0] * directions[coordinates[i, o // 2], k]
                )
            bonus[depth + 1], left[depth + 1] = bonus[depth] + share * own[o, 2], left[depth] - own[o, 1]
            depth, fresh = depth + 1, True
