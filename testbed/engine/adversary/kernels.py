"""Compiled kernels: the best move of one atom at a given price of transport.

Lengths are in units of the radius, so the budget of transport is 1. Every kernel here solves

    maximise  s·m − (stiffness / 2) ‖m‖₂² − price ‖m‖^order   over  0 ≤ m ≤ cap,  ‖m‖ ≤ reach

for the sizes m of a move along the signs of a slope with sizes s. Order ∞ is price 0 with reach 1.
Stiffness 0 is an affine piece; a positive one is a proximal step on a curved piece.

All kernels share this file because Numba's cache notices changes in a function's own file only.
"""

import math

import numpy as np

from testbed.engine.adversary.compiled import inner_kernel, kernel
from testbed.model.arrays import Array, Indices

#: price, order, norm, reach
Terms = tuple[float, float, float, float]

_FAR = 1e100
_SWEEPS = 3000


@inner_kernel
def _power(length: float, order: float) -> float:
    if order == 1:
        return length
    return length * length if order == 2 else length**order


@inner_kernel
def _marginal(length: float, price: float, order: float) -> float:
    return price if order == 1 else price * order * _power(length, order - 1)


@inner_kernel
def _ridge(fixed: float, squares: Array, curvatures: Array, a: float, b: float, c: float) -> float:
    """The κ with a·log κ + b·log r = c, where r² = fixed + Σ squares / (curvatures + κ)²."""
    centre = 0.5 * math.log(squares.sum() + 1e-300)
    low, high, y = centre - 90.0, centre + 90.0, centre
    for _ in range(100):
        kappa, total, change = math.exp(y), fixed, 0.0
        for k in range(len(squares)):
            inverse = 1 / (curvatures[k] + kappa)
            total += squares[k] * inverse * inverse
            change += squares[k] * inverse * inverse * inverse
        excess = a * y + 0.5 * b * math.log(total) - c
        if abs(excess) < 1e-14 or high - low < 1e-13:
            break
        low, high = (low, y) if excess > 0 else (y, high)
        y -= excess / (a - b * kappa * change / total)
        if not low < y < high:
            y = (low + high) / 2
    return math.exp(y)


@inner_kernel
def _split(s: Array, cap: Array, t: float) -> tuple[float, float, int]:
    """At m = min(cap, t·s): Σ cap² over capped coordinates, Σ s² over the others, and the capped count."""
    capped, free, count = 0.0, 0.0, 0
    for k in range(len(s)):
        room, slope = cap[k], s[k]
        hit = room <= t * slope
        capped += room * room if hit else 0.0
        free += 0.0 if hit else slope * slope
        count += hit
    return capped, free, count


@inner_kernel
def _sizes_l2(
    s: Array, cap: Array, stiffness: float, terms: Terms, m: Array, t: float
) -> tuple[float, float]:
    """m = min(cap, t·s). Solve for t as if the capped set were known, until that set repeats.

    The `t` given is a guess. Returns the length and the final t.
    """
    price, order, _, reach = terms
    last = -1
    for _ in range(len(s) + 3):
        capped, free, count = _split(s, cap, t)
        if count == last or capped + free == 0:
            break
        previous = t
        if price == 0 or order == 2:
            t = 1 / (stiffness + 2 * price)
        elif order == 1 and stiffness == 0:
            t = math.sqrt(capped / (price * price - free)) if free < price * price else _FAR
        elif order == 1 and capped == 0:
            t = max(1 - price / math.sqrt(free), 0.0) / stiffness
        elif free == 0:
            t = 1 / (stiffness + price * order * capped ** (order / 2 - 1))
        else:
            m[0] = free
            curvature = np.full(1, stiffness)
            t = 1 / (stiffness + _ridge(capped, m[:1], curvature, 1.0, 2 - order, math.log(price * order)))
        t = min(t, _FAR)
        # After the first step t falls for orders below 2 and rises above; a turn is rounding at a tie.
        if last >= 0 and (t - previous) * (2 - order) > 0:
            t = previous
        if t == previous or t == 0:
            break
        last = count
    if capped + t * t * free > reach * reach:
        t, last = 0.0, -1
        for _ in range(len(s) + 3):
            capped, free, count = _split(s, cap, t)
            if count == last or free == 0:
                break
            t, last = math.sqrt(max(reach * reach - capped, 0.0) / free), count
    total = 0.0
    for k in range(len(s)):
        m[k] = min(cap[k], t * s[k])
        total += m[k] * m[k]
    return math.sqrt(total), t


@inner_kernel
def _shrink(s: Array, cap: Array, stiffness: float, threshold: float, m: Array) -> float:
    total = 0.0
    for k in range(len(s)):
        m[k] = min(max(s[k] - threshold, 0.0) / stiffness, cap[k])
        total += m[k]
    return total


@inner_kernel
def _sizes_l1(s: Array, cap: Array, stiffness: float, terms: Terms, m: Array) -> float:
    """Fill the steepest coordinates first; with stiffness, shrink all slopes by one threshold."""
    price, order, _, reach = terms
    if stiffness > 0:
        low, high = price if order == 1 else 0.0, s.max()
        total = _shrink(s, cap, stiffness, low, m)
        if total <= reach and (order == 1 or total == 0):
            return total
        for _ in range(56):
            middle = (low + high) / 2
            total = _shrink(s, cap, stiffness, middle, m)
            too_long = total > reach or _marginal(total, price, order) > middle
            low, high = (middle, high) if too_long else (low, middle)
        return _shrink(s, cap, stiffness, high, m)
    m[:] = 0.0
    total = 0.0
    while True:
        best, steepest = -1, 0.0
        for k in range(len(s)):
            if s[k] > steepest and m[k] == 0 and cap[k] > 0:
                best, steepest = k, s[k]
        if best < 0 or steepest <= _marginal(total, price, order):
            return total
        wanted = reach if order == 1 else min(reach, (steepest / (price * order)) ** (1 / (order - 1)))
        m[best] = min(cap[best], max(wanted - total, 0.0))
        total += m[best]
        if m[best] < cap[best]:
            return total


@inner_kernel
def _rise(s: Array, limit: Array, stiffness: float, length: float) -> float:
    total = 0.0
    for k in range(len(s)):
        total += s[k] - stiffness * length if limit[k] > length else 0.0
    return total


@inner_kernel
def _sizes_linf(s: Array, cap: Array, stiffness: float, terms: Terms, m: Array) -> float:
    """m = min(cap, s / stiffness, r), with the length r where its gain meets its price."""
    price, order, _, reach = terms
    for k in range(len(s)):
        m[k] = min(cap[k], s[k] / stiffness) if stiffness > 0 else cap[k]
    low, high = 0.0, min(reach, m.max())
    if _rise(s, m, stiffness, 0.0) <= _marginal(0.0, price, order):
        high = 0.0
    while price > 0 and high - low > 1e-15 * high + 1e-18:
        middle = min((low + high) / 2, 4 * low + 1)
        gains = _rise(s, m, stiffness, middle) > _marginal(middle, price, order)
        low, high = (middle, high) if gains else (low, middle)
    for k in range(len(s)):
        m[k] = min(m[k], high)
    return high


@inner_kernel
def _move(
    slope: Array, room: Array, stiffness: float, terms: Terms, work: Array, move: Array, guess: float
) -> tuple[float, float]:
    """Write the signed move. `room` (2, d) is the space below and above the atom.

    Returns the length, and a `guess` that speeds up the next call for this atom; 0 is always a valid one.
    """
    s, cap = work[0], work[1]
    for k in range(len(slope)):
        rate, below, above = slope[k], room[0, k], room[1, k]
        s[k] = abs(rate)
        cap[k] = above if rate > 0 else (below if rate < 0 else 0.0)
    if terms[2] == 2:
        length, guess = _sizes_l2(s, cap, stiffness, terms, move, guess)
    elif terms[2] == 1:
        length = _sizes_l1(s, cap, stiffness, terms, move)
    else:
        length = _sizes_linf(s, cap, stiffness, terms, move)
    for k in range(len(slope)):
        move[k] = math.copysign(move[k], slope[k])
    return length, guess


@inner_kernel
def _measure_room(atoms: Array, i: int, box: Array, radius: float, room: Array) -> None:
    inverse = 1 / radius
    for k in range(atoms.shape[1]):
        room[0, k] = (atoms[i, k] - box[0, k]) * inverse
        room[1, k] = (box[1, k] - atoms[i, k]) * inverse


@inner_kernel
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@kernel
def affine_moves(
    slopes: Array,
    rows: Indices,
    atoms: Array,
    box: Array,
    radius: float,
    terms: Terms,
    moves: Array,
    guesses: Array,
) -> tuple[Array, Array]:
    """Gain and length of the best move of each of `rows` on an affine piece.

    `slopes` is (1, d) for all rows, or one for each. `moves` is filled likewise: with one row, it is scratch.
    `guesses` has a number for each atom, kept from call to call.
    """
    room, work = np.empty((2, atoms.shape[1])), np.empty((2, atoms.shape[1]))
    gains, lengths = np.empty(len(rows)), np.empty(len(rows))
    for r in range(len(rows)):
        slope, move = slopes[min(r, len(slopes) - 1)], moves[min(r, len(moves) - 1)]
        _measure_room(atoms, rows[r], box, radius, room)
        lengths[r], guesses[rows[r]] = _move(slope, room, 0.0, terms, work, move, guesses[rows[r]])
        gains[r] = _dot(slope, move)
    return gains, lengths


@kernel
def proximal_moves(
    pulls: Array, stiffness: Array, rows: Indices, atoms: Array, box: Array, radius: float, terms: Terms
) -> tuple[Array, Array]:
    """Moves (k, d) and their lengths, for each row's own slope `pulls` and `stiffness`."""
    room, work = np.empty((2, atoms.shape[1])), np.empty((2, atoms.shape[1]))
    moves, lengths = np.empty_like(pulls), np.empty(len(rows))
    for r in range(len(rows)):
        _measure_room(atoms, rows[r], box, radius, room)
        lengths[r], _ = _move(pulls[r], room, stiffness[r], terms, work, moves[r], 0.0)
    return moves, lengths


@inner_kernel
def _residual(slope: Array, hessian: Array, move: Array, out: Array) -> None:
    for k in range(len(move)):
        out[k] = slope[k]
    for j in range(len(move)):
        if move[j] != 0:
            for k in range(len(move)):
                out[k] -= hessian[j, k] * move[j]


@inner_kernel
def _lasso(slope: Array, hessian: Array, room: Array, terms: Terms, left: Array, move: Array) -> float:
    """Coordinate ascent for ℓ1 transport of order 1. `reach` bounds each coordinate here, not the length."""
    price, _, _, reach = terms
    _residual(slope, hessian, move, left)
    for _ in range(_SWEEPS):
        largest = 0.0
        for j in range(len(move)):
            pull = left[j] + hessian[j, j] * move[j]
            size = (abs(pull) - price) / hessian[j, j] if abs(pull) > price else 0.0
            step = (min(size, room[1, j], reach) if pull > 0 else -min(size, room[0, j], reach)) - move[j]
            if step != 0:
                move[j] += step
                largest = max(largest, abs(step) * hessian[j, j])
                for k in range(len(move)):
                    left[k] -= hessian[j, k] * step
        if largest <= 1e-11 * price:
            break
    total = 0.0
    for k in range(len(move)):
        total += abs(move[k])
    return total


@inner_kernel
def _spectral(slope: Array, values: Array, basis: Array, terms: Terms, work: Array, move: Array) -> float:
    """The best ℓ2 move without a support, (H + κ)⁻¹ slope, from the eigenvectors in the rows of `basis`."""
    price, order, _, reach = terms
    rotated, squares = work[0], work[1]
    for k in range(len(move)):
        rotated[k] = _dot(basis[k], slope)
        squares[k] = rotated[k] * rotated[k]
    kappa = 2 * price + 1e-100
    if price > 0 and order != 2:
        kappa = _ridge(0.0, squares, values, 1.0, 2 - order, math.log(price * order))
    total = 0.0
    for k in range(len(move)):
        total += squares[k] / (values[k] + kappa) ** 2
    if total > reach * reach:
        kappa, total = _ridge(0.0, squares, values, 0.0, -1.0, -math.log(reach)), reach * reach
    move[:] = 0.0
    for j in range(len(move)):
        size = rotated[j] / (values[j] + kappa)
        for k in range(len(move)):
            move[k] += size * basis[j, k]
    return math.sqrt(total)


@inner_kernel
def _accelerated(
    slope: Array, hessian: Array, stiffness: float, room: Array, terms: Terms, work: Array, move: Array
) -> float:
    """Accelerated proximal gradient ascent from `move`, restarted whenever it overshoots."""
    ahead, pull, new = work[2], work[3], work[4]
    tolerance = 1e-21 * _dot(slope, slope) / (stiffness * stiffness)
    for k in range(len(move)):
        ahead[k] = move[k]
    age, length, guess = 0, 0.0, 0.0
    for _ in range(_SWEEPS):
        _residual(slope, hessian, ahead, pull)
        for k in range(len(move)):
            pull[k] += stiffness * ahead[k]
        length, guess = _move(pull, room, stiffness, terms, work, new, guess)
        step, against = 0.0, 0.0
        for k in range(len(move)):
            step += (new[k] - ahead[k]) ** 2
            against += (ahead[k] - new[k]) * (new[k] - move[k])
        age = 0 if against > 0 else age + 1
        for k in range(len(move)):
            ahead[k] = new[k] + age / (age + 3) * (new[k] - move[k])
            move[k] = new[k]
        if step <= tolerance:
            break
    return length


@kernel
def quadratic_moves(
    slopes: Array,
    curvature: tuple[Array, Array, Array],
    rows: Indices,
    atoms: Array,
    box: Array,
    radius: float,
    terms: Terms,
    moves: Array,
    blocked: Indices,
) -> tuple[Array, Array]:
    """Gain and length of the best move of each of `rows` on the piece slope·m − m·H·m / 2.

    `curvature` is H, its eigenvalues and its eigenvectors in rows. `slopes` and `moves` have a row for
    each atom; `moves` holds the starts and is overwritten. `blocked` marks atoms that have met the box.
    """
    hessian, values, basis = curvature
    room, work = np.empty((2, atoms.shape[1])), np.empty((5, atoms.shape[1]))
    gains, lengths = np.zeros(len(rows)), np.zeros(len(rows))
    price, order, norm, _ = terms
    for r in range(len(rows)):
        i = rows[r]
        slope, move = slopes[i], moves[i]
        _measure_room(atoms, i, box, radius, room)
        if norm == 1 and order == 1 and price > 0:
            lengths[r] = _lasso(slope, hessian, room, terms, work[0], move)
        else:
            if norm == 2 and not blocked[i]:
                if _dot(slope, slope) <= (price * price if order == 1 else 0.0):
                    move[:] = 0.0
                    continue
                lengths[r] = _spectral(slope, values, basis, terms, work, move)
                for k in range(len(move)):
                    blocked[i] |= move[k] > room[1, k] or -move[k] > room[0, k]
            if norm != 2 or blocked[i]:
                lengths[r] = _accelerated(slope, hessian, values[-1], room, terms, work, move)
        _residual(slope, hessian, move, work[0])
        gains[r] = (_dot(slope, move) + _dot(work[0], move)) / 2
    return gains, lengths
