"""The quick gate's compiled passes. Each loss's pass bounds its worst case from above and from below."""

import math

from testbed.engine.adversary.compiled import plain_kernel, plain_part
from testbed.model.arrays import Array, Indices

#: By how much of the size of its terms a decision may break a row.
_ROWS = 1e-9


@plain_part
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@plain_part
def _grown(length: float, size: float, norm: float) -> float:
    """A norm so far, which is squared if it is ℓ2, with one more entry of this `size`."""
    return max(length, size) if norm > 2 else length + (size if norm == 1 else size * size)


@plain_kernel
def bound_on_polyhedron(
    x: Array,
    slope: Array,
    terms: Array,
    noise: float,
    bends: Array,
    bounds: Array,
    rows: Array,
    levels: Array,
    equalities: int,
    multipliers: Array,
) -> float:
    """Below slope·δ + Σ bends·δ² wherever x + δ is feasible; −∞ if `x` is not. It alters `slope`, `terms`."""
    total = 0.0
    for r in range(len(rows)):
        factor = multipliers[r] if r < equalities else max(multipliers[r], 0.0)
        excess, size = -levels[r], abs(levels[r])
        for j in range(len(x)):
            excess, size = excess + rows[r, j] * x[j], size + abs(rows[r, j] * x[j])
            slope[j], terms[j] = slope[j] + factor * rows[r, j], terms[j] + abs(factor * rows[r, j])
        if not (abs(excess) if r < equalities else excess) <= _ROWS * size:
            return -math.inf
        total += factor * excess
    for j in range(len(x)):
        if not abs(slope[j]) <= noise * terms[j]:
            fall = abs(slope[j]) * (x[j] - bounds[2, j] if slope[j] > 0 else bounds[3, j] - x[j])
            total -= min(fall, slope[j] * slope[j] / (4 * bends[j])) if bends[j] > 0 else fall
    return total


@plain_part
def _fitting(atom: Array, shift: Array, box: Array) -> float:
    """How many times `shift` fits between an atom and the box."""
    room = math.inf
    for k in range(len(atom)):
        if shift[k] != 0:
            room = min(room, (box[int(shift[k] > 0), k] - atom[k]) / shift[k])
    return room


@plain_kernel
def pieces_at(
    A: Array,
    a: Array,
    b: Array,
    c: Array,
    x: Array,
    atoms: Array,
    weights: Array,
    box: Array,
    radius: float,
    order: float,
    norm: float,
    price: float,
    masses: Array,
    shifts: Array,
    scratch: Array,
    out: Array,
) -> tuple[float, float]:
    """From above by the `price` of transport, and from below by the witness. `out` gets its slope and terms.

    For each piece, `scratch` has a row of slopes, one of moments and one of the moments' terms. A row of
    slopes ends with the offset and the gain, and a row of moments with the mass and the moves' length.
    """
    count, d = a.shape
    dual, paid = (
        2.0 if norm == 2 else (math.inf if norm == 1 else 1.0),
        price if 1 < order < math.inf else 0.0,
    )
    for j in range(count):
        slopes, steepness, length = scratch[j], 0.0, 0.0
        for k in range(d):
            slopes[k] = _dot(A[j, k], x) + a[j, k]
            slopes[d + 2] += abs(a[j, k]) + _dot(A[j, k], A[j, k])
            steepness = _grown(steepness, abs(slopes[k]) * box[2, k], dual)
            length = _grown(length, abs(shifts[j, k]) / box[2, k] if shifts[j, k] else 0.0, norm)
        steepness = (radius if radius < math.inf else 0.0) * (
            math.sqrt(steepness) if norm == 2 else steepness
        )
        slopes[d], scratch[count + j, d + 1] = (
            _dot(b[j], x) + c[j],
            math.sqrt(length) if norm == 2 else length,
        )
        if order == 1:
            paid = max(paid, steepness)
        elif steepness > 0:
            far = 1.0 if order == math.inf else (steepness / (order * price)) ** (1 / (order - 1))
            slopes[d + 1] = steepness * far * (1 - 1 / order)
    above = paid
    for i in range(len(atoms)):
        top, left, atom = -math.inf, weights[i], atoms[i]
        for j in range(count):
            slopes, moments, terms = scratch[j], scratch[count + j], scratch[2 * count + j]
            coupled = d if slopes[d + 2] else 0
            top = max(top, _dot(atom[:coupled], slopes) + slopes[d] + slopes[d + 1])
            masses[j, i] = mass = min(max(masses[j, i], 0.0), left) if j + 1 < count else left
            left, moments[d] = left - mass, moments[d] + mass
            for k in range(coupled if mass else 0):
                moments[k] += mass * atom[k]
                terms[k] += mass * abs(atom[k])
        above += weights[i] * top
    spent = 0.0
    for j in range(count):
        mass, length = scratch[count + j, d], scratch[count + j, d + 1]
        if length > 0 and order < math.inf:
            spent += length if order == 1 else mass * (length / mass) ** order if mass else math.inf
        elif length > 0:
            spent = max(spent, length / mass)
    spent = spent if order == math.inf else spent ** (1 / order)
    below, bounded = 0.0, False
    for k in range(d):
        bounded |= box[0, k] > -math.inf or box[1, k] < math.inf
    for j in range(count):
        slopes, moments, terms = scratch[j], scratch[count + j], scratch[2 * count + j]
        share = radius / spent if spent > radius else 1.0
        if bounded and moments[d + 1] > 0:
            # At order 1 the atoms may share the transport in any way. Otherwise all move alike.
            carried, most = 0.0, math.inf if order == 1 else 1 / moments[d]
            for i in range(len(atoms)):
                if masses[j, i] > 0 and carried < share:
                    carried += masses[j, i] * min(_fitting(atoms[i], shifts[j], box), most)
            share = min(share, carried)
        for k in range(d):
            moment, size = moments[k] + share * shifts[j, k], terms[k] + abs(share * shifts[j, k])
            below += moment * slopes[k]
            for m in range(len(x) if slopes[d + 2] else 0):
                out[0, m] += moment * A[j, k, m]
                out[1, m] += size * abs(A[j, k, m])
        below += moments[d] * slopes[d]
        for m in range(len(x)):
            out[0, m] += moments[d] * b[j, m]
            out[1, m] += moments[d] * abs(b[j, m])
    return above, below


@plain_kernel
def sum_at(
    first_piece: Indices,
    first_entry: Indices,
    coordinate: Indices,
    entries: Array,
    offsets: Array,
    atoms: Array,
    weights: Array,
    radius: float,
    order: float,
    price: float,
    shares: Array,
    moves: Array,
    masses: Array,
) -> tuple[float, float]:
    """As `pieces_at`, and `masses` gets each piece's mass. Lengths are in radii.

    `entries` has each entry's slope, its two bounds, and how far it goes in a move of length 1.
    """
    above = price if order < math.inf else 0.0
    nominal = gained = spent = 0.0
    for t in range(len(first_piece) - 1):
        for i in range(len(atoms)):
            top, left = -math.inf, weights[i]
            for p in range(first_piece[t], first_piece[t + 1]):
                mass = min(max(shares[p, i], 0.0), left) if p + 1 < first_piece[t + 1] else left
                height, net, left = offsets[p], 0.0, left - mass
                for e in range(first_entry[p], first_entry[p + 1]):
                    slope, step, u = entries[0, e], radius * entries[3, e], atoms[i, coordinate[e]]
                    height += slope * u
                    if slope * step != 0:
                        size, room = (
                            abs(slope) * step,
                            (entries[2, e] - u if slope > 0 else u - entries[1, e]) / step,
                        )
                        room = min(room, 1.0) if order == math.inf else room
                        best = (
                            min(room, size / (2 * price))
                            if order == 2
                            else room
                            if size > price * (1 + 1e-14)
                            else 0.0
                        )
                        made = min(abs(moves[e, i]) / step, room)
                        net += best * (size - price * (best if order == 2 else order == 1))
                        gained, spent = (
                            gained + mass * made * size,
                            spent + mass * made * (made if order == 2 else 1),
                        )
                top, nominal, masses[p] = max(top, height + net), nominal + mass * height, masses[p] + mass
            above += weights[i] * top
    return above, nominal + gained / max(
        1.0, 0.0 if order == math.inf else math.sqrt(spent) if order == 2 else spent
    )
