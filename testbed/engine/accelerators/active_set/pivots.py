"""The compiled active-set method, for a program whose numbers are near one.

    minimise  linear·y + y·hessian·y / 2 + ‖s(y)‖₂ + Σ_i weights_i max_j p_ji(y) + jumps·max(y − kinks, 0)

within limits on y and on some affine rows, where s and each piece p_ji are affine too. A face holds some
limits tight, and some pieces tied with the top piece of their atom. Each pivot takes a Newton step on
the face and searches the line across the kinks of other atoms, or lets go of what has a wrong multiplier.
The first face is read off the start, so an earlier answer is all that a warm solve needs. A start may
break limits: they are then charged a penalty. A coordinate's own kink is one of its limits, until its slope
shows that the other side is better.

Everything affine has an index: first the n coordinates of y, then the rows with limits, then s, and then
the pieces, all atoms' first piece before their second. Index i ≥ n is `y @ table[:, i − n]` plus a constant.

The kernels share this file because Numba's cache notices changes in a function's own file only. They
are short and use plain loops, which compile several times as fast as long ones or array expressions.
"""

import math
from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address
from numpy.typing import NDArray

from testbed.engine.adversary.compiled import plain_kernel as kernel
from testbed.engine.adversary.compiled import plain_part as part
from testbed.model.arrays import Array

Integers = NDArray[np.int64]

SOLVED, STALLED, UNBOUNDED, INFEASIBLE = range(4)

# LAPACK's LU factorisation, called by a name and not by its address, so that the kernels can be cached.
add_symbol("testbed_dgetrf", get_cython_function_address("scipy.linalg.cython_lapack", "dgetrf"))
_dgetrf: Any = types.ExternalFunction("testbed_dgetrf", types.void(*[types.voidptr] * 6))

#: Levels this close are tied, and a gradient this small is zero.
_TOLERANCE = 1e-10
#: A slope this small cannot be polished further.
_ROUNDING = 5e-15
#: The curvature given to flat directions, which turns a Newton step into a ray.
_FLAT = 1e-11
#: The norm is rounded off within this distance of its apex.
_APEX = 1e-9


@part
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@part
def add(factor: float, source: Array, target: Array) -> None:
    if factor != 0:
        for k in range(len(source)):
            target[k] += factor * source[k]


@part
def _jitter(index: int) -> float:
    """A number from 1 to 2 that breaks ties, the same way in every run."""
    return 1 + (index * index % 1009 + index * 0.618033988749895) % 1


@part
def _length(s: Array, rates: Array, t: float, signs: Array, spare: int, unit: Array) -> float:
    """The norm of s + t · rates, with its gradient left in `unit`.

    If at most `spare` of the coordinates with a nonzero entry in `signs` may be nonzero, it is the
    k-support norm, the largest convex function that agrees with ℓ2 on such vectors: the smaller of
    those coordinates share their sum equally among the places that the larger ones leave.
    """
    total = 0.0
    for k in range(len(s)):
        unit[k] = s[k] + t * rates[k]
        total += signs[k] * unit[k]
    level, large = total / max(spare, 1), 0
    for _ in range(spare):
        rest, count = 0.0, 0
        for k in range(len(s)):
            size = signs[k] * unit[k]
            rest += size if size <= level else 0.0
            count += size > level
        if count <= large or count >= spare:
            break
        level, large = rest / (spare - count), count
    square = _APEX * _APEX
    for k in range(len(s)):
        shared = signs[k] * level if signs[k] != 0 and signs[k] * unit[k] <= level else unit[k]
        square += shared * unit[k]
        unit[k] = shared
    length = math.sqrt(max(square, _APEX * _APEX))
    for k in range(len(s)):
        unit[k] *= 1 / length
    return length


@part
def _take_side(j: int, right: bool, kinks: Array, outer: Array, lower: Array, upper: Array) -> None:
    """Confine coordinate j to one side of its kink. `outer` has its own two limits."""
    lower[j] = max(outer[0, j], kinks[0, j]) if right else outer[0, j]
    upper[j] = outer[1, j] if right else min(outer[1, j], kinks[0, j])


@part
def _first_sides(kinks: Array, outer: Array, y: Array, lower: Array, upper: Array, shares: Array) -> None:
    """`shares` becomes 1 for the coordinates to the right of their kinks."""
    for j in range(kinks.shape[1]):
        if kinks[1, j] > 0:
            right = kinks[0, j] <= lower[j] or (kinks[0, j] <= y[j] and kinks[0, j] < upper[j])
            _take_side(j, right, kinks, outer, lower, upper)
            shares[j] = right


@part
def _first_limits(
    table: Array, lower: Array, upper: Array, y: Array, levels: Array, held: Integers, tight: Integers
) -> int:
    """Add `y` to the levels, and hold the limits that it meets. Returns how many rows are `tight`."""
    n, z = len(y), 0
    for i in range(len(lower)):
        level, near = (y[i], 1e-8) if i < n else (levels[i], _TOLERANCE if z < n else -1.0)
        held[i] = -1 if abs(level - lower[i]) <= near else abs(level - upper[i]) <= near
        if i < n:
            levels[i] = level if not held[i] else lower[i] if held[i] < 0 else upper[i]
            add(levels[i], table[i], levels[n:])
        elif held[i]:
            tight[z], z = i, z + 1
    return z


@part
def _first_pieces(
    levels: Array, held: Integers, tight: Integers, z: int, most: int, tops: Integers, first: int
) -> int:
    """Find each atom's top piece, and hold ties until `most` are tight. The other pieces are jittered."""
    for g in range(len(tops)):
        top = first + g
        for i in range(first + g, len(levels), len(tops)):
            top = i if levels[i] > levels[top] else top
        tops[g] = top
        for i in range(first + g, len(levels), len(tops)):
            if i != top and levels[top] - levels[i] <= _TOLERANCE and z < most:
                held[i], levels[i], tight[z], z = 1, levels[top], i, z + 1
            elif i != top:
                levels[i] -= 1e-12 * _jitter(i)
    return z


@part
def _add_difference(factor: float, table: Array, i: int, top: int, target: Array) -> None:
    """Add a multiple of the gradient of index i, less that of index `top` unless that is i too."""
    n = len(table)
    for j in range(n):
        target[j] += factor * (table[j, i - n] - (table[j, top - n] if top != i else 0.0))


@part
def _normals(
    table: Array, tight: Integers, since: int, z: int, tops: Integers, first: int, normals: Array
) -> None:
    for c in range(since, z):
        i = tight[c]
        normals[c].fill(0.0)
        _add_difference(1.0, table, i, tops[(i - first) % len(tops)] if i >= first else i, normals[c])


@part
def _penalise(
    levels: Array, held: Integers, lower: Array, upper: Array, penalty: float, forces: Array
) -> bool:
    broken = False
    for i in range(len(lower)):
        forces[i] = 0.0
        if not held[i] and not lower[i] - _TOLERANCE <= levels[i] <= upper[i] + _TOLERANCE:
            forces[i], broken = penalty if levels[i] > upper[i] else -penalty, True
    return broken


@part
def _partial(j: int, table: Array, hessian: Array, base: Array, levels: Array, forces: Array) -> float:
    """The objective's derivative in coordinate j. `base` has its linear part and the top pieces'."""
    return base[j] + forces[j] + dot(forces[len(base) :], table[j]) + dot(hessian[j], levels)


@part
def _norm_hessian(
    table: Array,
    start: int,
    free: Integers,
    s: Array,
    unit: Array,
    length: float,
    signs: Array,
    spare: int,
    gram: Array,
    block: Array,
) -> None:
    """Add the norm's Hessian in the `free` coordinates to `block`. Its columns begin at `start`.

    `gram` keeps the products of the rows met so far; its last three rows mark those, and give room to work.
    """
    known, radial, small, places = gram[-3], gram[-2], gram[-1], spare
    small.fill(0.0)
    for k in range(len(s) if spare else 0):
        if abs(unit[k] * length - s[k]) <= 1e-13 * abs(s[k]):
            places -= signs[k] != 0
        else:
            for a in range(len(free)):
                small[a] += table[free[a], start + k] * signs[k]
    for a in range(len(free)):
        j = free[a]
        row = table[j, start : start + len(s)]
        for k in range(0 if known[j] else len(known)):
            if known[k] or k == j:
                gram[j, k] = gram[k, j] = dot(row, table[k, start:])
        known[j], radial[a] = 1.0, dot(row, unit)
    for a in range(len(free)):
        j, along, shared, inverse = free[a], radial[a], small[a] / max(places, 1), 1 / length
        for b in range(len(free)):
            block[a, b] += (gram[j, free[b]] - along * radial[b] + shared * small[b]) * inverse
        block[a, a] -= small[a] * small[a] * inverse


@part
def _factorise(
    system: Array, hessian: Array, normals: Array, z: int, free: Integers, swaps: NDArray[np.int32]
) -> int:
    """Complete the face's equations in the multipliers and the step, by columns, and factorise them.

    Returns −1, or the place of a constraint that depends on those before it. The multipliers come first
    so that the first pivots show this, whatever the curvature.
    """
    f = len(free)
    for a in range(f):
        for b in range(f if hessian.shape[1] else 0):
            system[z + a, b] += hessian[free[a], free[b]]
        system[z + a, a] += _FLAT * (1 + system[z + a, a])
        for c in range(z):
            system[c, a] = system[z + a, f + c] = normals[c, free[a]]
    swaps[-3], swaps[-2] = f + z, len(system)
    size = swaps[-3:].ctypes
    _dgetrf(size, size, system.ctypes, swaps[-2:].ctypes, swaps.ctypes, swaps[-1:].ctypes)
    for c in range(z):
        if not abs(system[c, c]) >= 1e-12:
            return c
    return -1


@part
def _substitute(factors: Array, swaps: NDArray[np.int32], answer: Array) -> None:
    size = len(answer)
    for c in range(size):
        answer[c], answer[swaps[c] - 1] = answer[swaps[c] - 1], answer[c]
    for c in range(size):
        add(-answer[c], factors[c, c + 1 : size], answer[c + 1 :])
    for c in range(size - 1, -1, -1):
        answer[c] /= factors[c, c]
        add(-answer[c], factors[c, :c], answer)


@part
def _wrong_multiplier(
    tight: Integers,
    multipliers: Array,
    held: Integers,
    lower: Array,
    upper: Array,
    weights: Array,
    first: int,
) -> tuple[float, int, bool]:
    """The most wrong multiplier, its place, and whether it is the mass left for that atom's top piece."""
    worst, place, on_top = 0.0, -1, False
    for c in range(len(multipliers)):
        i = tight[c]
        wrong = -held[i] * multipliers[c] if i >= first or lower[i] < upper[i] else 0.0
        if wrong > worst:
            worst, place, on_top = wrong, c, False
        if i >= first:
            wrong = multipliers[c] - weights[(i - first) % len(weights)]
            for other in range(len(multipliers) if len(held) - first > 2 * len(weights) else 0):
                if other != c and tight[other] >= first and (tight[other] - i) % len(weights) == 0:
                    wrong += multipliers[other]
            if wrong > worst:
                worst, place, on_top = wrong, c, True
    return worst, place, on_top


@part
def _is_at_kink(j: int, held: Integers, kinks: Array, outer: Array, shares: Array) -> bool:
    if j >= kinks.shape[1] or not kinks[1, j] > 0:
        return False
    return held[j] == 1 - 2 * shares[j] and outer[0, j] < kinks[0, j] < outer[1, j]


@part
def _wrong_bound(
    held: Integers, gradient: Array, worst: float, kinks: Array, outer: Array, shares: Array
) -> tuple[float, int]:
    """The coordinate whose bound or kink has a multiplier that is more wrong than `worst`, or −1."""
    freed = -1
    for j in range(len(gradient)):
        wrong = held[j] * gradient[j]
        if _is_at_kink(j, held, kinks, outer, shares):
            wrong = max(wrong, -wrong - kinks[1, j])
        if wrong > worst:
            worst, freed = wrong, j
    return worst, freed


@part
def _blocking(
    levels: Array,
    rates: Array,
    held: Integers,
    lower: Array,
    upper: Array,
    forces: Array,
    noise: float,
    t: float,
) -> tuple[float, int, int]:
    """The first limit that a step of up to `t` meets: when, its index or −1, and its side."""
    entering, side = -1, 0
    for i in range(len(lower)):
        if not held[i] and abs(rates[i]) > noise and forces[i] * rates[i] <= 0:
            towards = 1 if forces[i] > 0 or (forces[i] == 0 and rates[i] > 0) else -1
            room = ((upper[i] if towards > 0 else lower[i]) - levels[i]) / rates[i]
            room = max(room, 1e-14 * _jitter(i) / abs(rates[i]))  # A step of zero could cycle.
            if room < t:
                t, entering, side = room, i, towards
    return t, entering, side


@part
def _overtaking(
    levels: Array, rates: Array, top: int, own: int, count: int, noise: float
) -> tuple[float, int]:
    """When the first of an atom's pieces, which start at index `own`, rises above its `top`; and which."""
    soonest, piece = math.inf, -1
    while own < len(levels):
        gain = rates[own] - rates[top]
        if gain > noise and levels[top] - levels[own] < soonest * gain:
            soonest, piece = (levels[top] - levels[own]) / gain, own
        own += count
    return max(soonest, 0.0), piece


@part
def _sink(times: Array, queue: Integers, place: int) -> None:
    """Restore a binary heap of atoms by time, below `place`."""
    while 2 * place + 1 < len(queue):
        child = 2 * place + 1
        child += child + 1 < len(queue) and times[queue[child + 1]] < times[queue[child]]
        if times[queue[place]] <= times[queue[child]]:
            break
        queue[place], queue[child], place = queue[child], queue[place], child


@part
def _queue(
    levels: Array,
    rates: Array,
    tops: Integers,
    first: int,
    noise: float,
    t: float,
    times: Array,
    queue: Integers,
) -> int:
    """Make a heap of the atoms that meet a kink before `t`, and return their number."""
    waiting = 0
    for g in range(len(tops)):
        times[g] = _overtaking(levels, rates, tops[g], first + g, len(tops), noise)[0]
        queue[waiting] = g
        waiting += times[g] < t
    heap = queue[:waiting]
    for place in range(waiting // 2 - 1, -1, -1):
        _sink(times, heap, place)
    return waiting


@part
def _turning(
    s: Array,
    rates: Array,
    signs: Array,
    spare: int,
    unit: Array,
    slope: float,
    curvature: float,
    low: float,
    t: float,
) -> float:
    """Where the objective stops falling between `low` and `t`; `slope` leaves out the norm's."""
    high, enough = t, 0.0
    for attempt in range(200):
        _length(s, rates, t, signs, spare, unit)
        rise = slope + t * curvature + dot(unit, rates)
        if (abs(rise) <= enough if attempt else rise <= 0) or high - low <= 1e-14 * high:
            break
        if not attempt:
            _length(s, rates, low, signs, spare, unit)
            enough = 1e-2 * abs(slope + low * curvature + dot(unit, rates))
        low, high = (t, high) if rise < 0 else (low, t)
        t = 1.0 if low < 1 < high else (low + high) / 2
    return t


@part
def _free(held: Integers, order: Integers) -> int:
    count = 0
    for j in range(len(order)):
        order[count] = j
        count += not held[j]
    return count


@part
def _project(
    normals: Array, z: int, answer: Array, free: Integers, gradient: Array
) -> tuple[float, float, float]:
    """Add the multipliers' part to `gradient`. Returns the step's slope, and the sizes of both."""
    for c in range(z):
        add(answer[c], normals[c], gradient)
    slope = residual = stride = 0.0
    for a in range(len(free)):
        slope += gradient[free[a]] * answer[z + a]
        residual, stride = max(residual, abs(gradient[free[a]])), max(stride, abs(answer[z + a]))
    return slope, residual, stride


@part
def _let_go(place: int, z: int, tight: Integers, held: Integers, normals: Array, multipliers: Array) -> int:
    """Drop one of the `z` tight constraints, and give its place to the last."""
    held[tight[place]], tight[place], multipliers[place] = 0, tight[z - 1], multipliers[z - 1]
    for j in range(normals.shape[1]):
        normals[place, j] = normals[z - 1, j]
    return z - 1


@part
def _rates(table: Array, hessian: Array, free: Integers, step: Array, rates: Array) -> float:
    """How fast each index changes along `step`. Returns the quadratic term's curvature along it."""
    rates.fill(0.0)
    for a in range(len(free)):
        rates[free[a]] = step[a]
        add(step[a], table[free[a]], rates[len(table) :])
    curvature = 0.0
    for a in range(len(free)):
        curvature += step[a] * dot(hessian[free[a]], rates)
    return curvature


@part
def _is_tied(held: Integers, own: int, count: int) -> bool:
    while own < len(held) and not held[own]:
        own += count
    return own < len(held)


@part
def _masses(tops: Integers, weights: Array, n: int, duals: Array) -> None:
    for g in range(len(tops)):
        duals[tops[g] - n] = weights[g]


@part
def _finish(
    tight: Integers,
    multipliers: Array,
    tops: Integers,
    first: int,
    levels: Array,
    lower: Array,
    upper: Array,
    y: Array,
    duals: Array,
) -> None:
    n = len(y)
    for c in range(len(multipliers)):
        duals[tight[c] - n] += multipliers[c]
        if tight[c] >= first:
            duals[tops[(tight[c] - first) % len(tops)] - n] -= multipliers[c]
    for j in range(n):
        y[j] = min(max(levels[j], lower[j]), upper[j])


def descend(
    table: Array,
    constants: Array,
    limits: Array,
    linear: Array,
    hessian: Array,
    signs: Array,
    spare: int,
    weights: Array,
    kinks: Array,
    y: Array,
    warm: bool,
    accuracy: float,
    polish: int,
    work: float,
) -> tuple[int, Array, Array]:
    """Move `y` to the minimum in at most `work` arithmetic operations, and return a status and the duals.

    Slopes and multipliers are right within `accuracy`, and up to `polish` more steps bring the slopes to
    rounding. `hessian` has no columns if it is zero. `kinks` has the first coordinates' kinks, and then their
    jumps. The duals have an entry for each column of the table: the multipliers of the rows, the gradient of
    the norm, and the mass on each piece. Last comes the share of its jump that each coordinate's slope has.
    """
    n, columns = table.shape
    indexed, gram = np.zeros((11, 2 * n + 1 + columns)), np.empty((n + 3, n))
    gram[n] = 0.0
    room = indexed, np.zeros((5, n + 1 + columns), np.int64), gram, np.empty((n + 1, n))
    lapack = np.empty((2 * n + 1, 2 * n + 1)), np.zeros(2 * n + 4, np.int32)
    program = table, constants, limits, linear, hessian, signs, spare, weights, kinks
    status = _descend(*program, y, warm, accuracy, polish, work, *room, *lapack)
    return status, indexed[0, :columns], indexed[8]


@kernel
def _descend(
    table: Array,
    constants: Array,
    outer: Array,
    linear: Array,
    hessian: Array,
    signs: Array,
    spare: int,
    weights: Array,
    kinks: Array,
    y: Array,
    warm: bool,
    accuracy: float,
    polish: int,
    work: float,
    reals: Array,
    wholes: Integers,
    gram: Array,
    normals: Array,
    system: Array,
    swaps: NDArray[np.int32],
) -> int:
    n, limits, count = len(y), outer.shape[1], len(weights)
    zero: Any = np.int64(0)  # A literal 0 would have its callees compiled twice.
    first, end = limits + len(signs), n + len(constants)
    duals, levels, rates, forces = reals[0, : end - n], reals[1, :end], reals[2, :end], reals[3, :first]
    times, base, gradient, answer = reals[4], reals[5, :n], reals[6, :n], reals[7, : 2 * n + 1]
    # `held` is −1 at a lower limit and 1 at an upper one; for a piece, 1 if tied with its atom's top.
    held, tight, order, tops, queue = wholes[0, :end], wholes[1], wholes[2, :n], wholes[3, :count], wholes[4]
    s, ds, unit = levels[limits:first], rates[limits:first], forces[limits:]

    shares, lower, upper = reals[8], reals[9, :limits], reals[10, :limits]
    for i in range(limits):
        lower[i], upper[i] = outer[0, i], outer[1, i]
    _first_sides(kinks, outer, y, lower, upper, shares)
    add(1.0, constants, levels[n:])
    z = _first_limits(table, lower, upper, y, levels, held, tight)
    z = _first_pieces(levels, held, tight, z, n * warm, tops, first)
    _normals(table, tight, zero, z, tops, first, normals)
    _masses(tops, weights, n, duals)
    for j in range(n):
        base[j] = linear[j] + dot(table[j], duals) + (kinks[1, j] if shares[j] else 0.0)

    status, penalty, idle = STALLED, 1e4, 0
    for pivot in range(200 + 60 * limits):
        broken = _penalise(levels, held, lower, upper, penalty, forces)
        length = _length(s, ds, 0.0, signs, spare, unit)
        f = _free(held, order)
        free = order[:f]
        work -= (f + 4) * end
        # Until the face changes, the last factors serve for a few steps.
        if not 0 < idle < 6:
            work -= (f + z) ** 3 / 8
            for a in range(f + z):
                system[a, : f + z].fill(0.0)
            if len(s):
                _norm_hessian(table, limits - n, free, s, unit, length, signs, spare, gram, system[z:])
            place = _factorise(system, hessian, normals, z, free, swaps)
            if place >= 0:
                levels[tight[place]] -= 1e-12 * _jitter(tight[place]) * (tight[place] >= first)
                z, idle = _let_go(place, z, tight, held, normals, answer), 0
                continue
        if work < 0:
            break
        answer.fill(0.0)
        gradient.fill(0.0)
        for a in range(f):
            gradient[free[a]] = _partial(free[a], table, hessian, base, levels, forces)
            answer[a] = -gradient[free[a]]
        _substitute(system, swaps, answer[: f + z])
        slope, residual, stride = _project(normals, z, answer, free, gradient)
        if not math.isfinite(slope):
            break

        # At or near the face's minimum, let go of what has the most wrong multiplier.
        tolerance = _TOLERANCE * penalty if broken else accuracy
        rough = polish > 0 and _ROUNDING < residual <= tolerance
        level = (residual <= tolerance and not rough) or slope >= 0 or idle > 40 or f == z
        if idle or level:
            for j in range(n):
                if held[j]:
                    gradient[j] += _partial(j, table, hessian, base, levels, forces)
                    gradient[j] *= lower[j] < upper[j]
            least, released = tolerance if level or rough else residual, 0
            # Letting go of several at once saves most of the pivots, but is likelier to cycle.
            while released <= (0 if broken or pivot > 20 * limits else f // 4):
                worst, place, on_top = _wrong_multiplier(
                    tight, answer[:z], held, lower, upper, weights, first
                )
                worst, freed = _wrong_bound(held, gradient, worst, kinks, outer, shares)
                if worst <= least:
                    break
                least, released, idle, i = max(least, worst / 3), released + 1, 0, tight[place]
                if freed >= 0:
                    if held[freed] * gradient[freed] < 0:  # Across its kink.
                        base[freed] += held[freed] * kinks[1, freed]
                        shares[freed] = held[freed] > 0
                        _take_side(freed, held[freed] > 0, kinks, outer, lower, upper)
                    held[freed] = 0
                    continue
                z = _let_go(place, z, tight, held, normals, answer)
                if on_top:
                    g = (i - first) % count
                    _add_difference(weights[g], table, i, tops[g], base)
                    tops[g] = i
                    _normals(table, tight, zero if end - first > 2 * count else z, z, tops, first, normals)
            if released:
                continue
            if level and (not broken or penalty > 1e9):
                status = INFEASIBLE if broken else SOLVED
                break
            if level:
                penalty, idle = penalty * 1e3, 0
                continue

        polish -= rough
        curvature = _rates(table, hessian, free, answer[z:], rates)
        for c in range(z):
            if tight[c] >= first:
                rates[tight[c]] = rates[tops[(tight[c] - first) % count]]
        slope -= dot(unit, ds)
        noise, far = _TOLERANCE * stride / 10, 1e9 / stride
        _length(s, ds, 2.0, signs, spare, unit)
        t = 2.0 if slope + 2 * curvature + dot(unit, ds) >= 0 else far
        t, entering, side = _blocking(levels, rates, held, lower, upper, forces, noise, t)

        # Cross kinks, nearest first, while the objective still falls. An atom with ties stops the step.
        heap, low = queue[: _queue(levels, rates, tops, first, noise, t, times, queue)], 0.0
        while len(heap) and times[heap[0]] < t:
            g = heap[0]
            i = _overtaking(levels, rates, tops[g], first + g, count, noise)[1]
            _length(s, ds, times[g], signs, spare, unit)
            jump = weights[g] * (rates[i] - rates[tops[g]])
            if (
                _is_tied(held, first + g, count)
                or slope + jump + times[g] * curvature + dot(unit, ds) >= -noise
            ):
                t, entering, side = times[g], i, 1
                break
            _add_difference(weights[g], table, i, tops[g], base)
            slope, low, tops[g] = slope + jump, times[g], i
            times[g] = max(low, _overtaking(levels, rates, i, first + g, count, noise)[0])
            _sink(times, heap, zero)
        step = _turning(s, ds, signs, spare, unit, slope, curvature, low, t)
        if step == far:
            status = UNBOUNDED
            break
        add(step, rates, levels)
        # A step far from Newton's own shows that the factors are out of date.
        idle = idle + 1 if 0.7 < step < 1.4 or low > 0 else max(idle + 1, 6)
        if entering >= 0 and step == t:
            held[entering], idle = side, 0
            if entering < n:
                levels[entering] = upper[entering] if side > 0 else lower[entering]
            else:
                tight[z], z = entering, z + 1
                _normals(table, tight, z - 1, z, tops, first, normals)

    for j in range(n):
        if _is_at_kink(j, held, kinks, outer, shares):
            shares[j] -= gradient[j] / kinks[1, j]
    duals.fill(0.0)
    add(1.0, forces[n:], duals)
    _masses(tops, weights, n, duals)
    _finish(tight, answer[:z], tops, first, levels, lower, upper, y, duals)
    return status
