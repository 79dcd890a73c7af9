"""Compiled kernels for sums of maxima: each block's best piece and move at a price of transport.

Slopes and moves are in radii. Given the piece, every coordinate moves by itself, by a rule of one number:
order 1 takes all the room where the slope passes a price; order 2 moves a step times the slope; and order ∞
moves one radius. No move passes the room.
"""

import math
from typing import NamedTuple

import numpy as np

from testbed.engine.adversary.compiled import inner_kernel, kernel
from testbed.model.arrays import Array, Indices


class BlocksAtAtoms(NamedTuple):
    """`Blocks` at one decision. `deficits` (k, P) says how far each piece lies below its block at each atom.

    `room` (2, k, d) is the space below and above each atom.
    """

    first_piece: Indices
    first_entry: Indices
    coordinate: Indices
    slopes: Array
    deficits: Array
    room: Array


@kernel
def piece_deficits(first_piece: Indices, values: Array) -> tuple[Array, Array]:
    """From `values` (P, k): the deficits (k, P), and the sum of the blocks' maxima (k,)."""
    deficits, totals = np.empty((values.shape[1], len(values))), np.zeros(values.shape[1])
    for t in range(len(first_piece) - 1):
        for i in range(values.shape[1]):
            top = -math.inf
            for p in range(first_piece[t], first_piece[t + 1]):
                top = max(top, values[p, i])
            totals[i] += top
            for p in range(first_piece[t], first_piece[t + 1]):
                deficits[i, p] = top - values[p, i]
    return deficits, totals


@inner_kernel
def _coordinate_move(size: float, room: float, order: float, number: float) -> tuple[float, float]:
    """How far a coordinate goes along a slope of this `size`, and what it gains net of the price."""
    if size == 0 or number == math.inf:
        return 0.0, 0.0
    if order == 1:
        return (room, (size - number) * room) if size > number else (0.0, 0.0)
    if order == 2:
        move = min(room, number * size)
        return move, move * (size - move / (2 * number))
    return min(room, 1.0), min(room, 1.0) * size


@kernel
def best_moves(
    at: BlocksAtAtoms, rows: Indices, order: float, numbers: Array
) -> tuple[Array, Array, Array, Indices]:
    """Each of `rows` follows the rule of `order` with its own of `numbers`; infinity means staying.

    Returns the gains (m,), the sums of the moves' powers (m,), the moves (m, d) and the pieces (m, T).
    """
    first_piece, first_entry, coordinate, slopes, deficits, room = at
    gains, powers = np.zeros(len(rows)), np.zeros(len(rows))
    moves, pieces = np.zeros((len(rows), room.shape[2])), np.empty((len(rows), len(first_piece) - 1), np.intp)
    for r in range(len(rows)):
        i, number = rows[r], numbers[r]
        for t in range(len(first_piece) - 1):
            best, most = first_piece[t], -math.inf
            for p in range(first_piece[t], first_piece[t + 1]):
                net = -deficits[i, p]
                for e in range(first_entry[p], first_entry[p + 1]):
                    gap = room[int(slopes[e] > 0), i, coordinate[e]]
                    net += _coordinate_move(abs(slopes[e]), gap, order, number)[1]
                if net > most:
                    best, most = p, net
            pieces[r, t] = best
            gain = -deficits[i, best]
            for e in range(first_entry[best], first_entry[best + 1]):
                gap = room[int(slopes[e] > 0), i, coordinate[e]]
                move = _coordinate_move(abs(slopes[e]), gap, order, number)[0]
                moves[r, coordinate[e]] = math.copysign(move, slopes[e])
                gain += move * abs(slopes[e])
                powers[r] += move * move if order == 2 else move
            gains[r] += gain
    return gains, powers, moves, pieces


@inner_kernel
def _probe(
    layout: tuple[Indices, Indices],
    atom: Array,
    deficits: Array,
    price: float,
    low: float,
    step: float,
    high: float,
) -> tuple[float, float, float]:
    """At one `step`: the net gain, a bound on it from `low` to `high`, and the best step for these pieces.

    `atom` (E, 4) has, for each entry, the step at which it meets its bound, its gain there, and the squares
    of its room and its slope. Each piece is concave in the step. With tangents in their place the sum is
    convex, and so largest at an end.
    """
    first_piece, first_entry = layout
    value, left, right, capped, free = 0.0, 0.0, 0.0, 0.0, 0.0
    here = -0.5 / step
    at_low, at_high = here * (2 - low / step), here * (2 - high / step)
    p, e = np.uintp(0), np.uintp(0)
    for t in range(1, len(first_piece)):
        most, most_left, most_right, its_capped, its_free = -math.inf, -math.inf, -math.inf, 0.0, 0.0
        while p < np.uintp(first_piece[t]):
            earned, squares, steep = -deficits[p], 0.0, 0.0
            p += np.uintp(1)
            while e < np.uintp(first_entry[p]):
                hit = 1.0 if atom[e, 0] <= step else 0.0
                earned, squares = earned + hit * atom[e, 1], squares + hit * atom[e, 2]
                steep += (0.5 - 0.5 * hit) * atom[e, 3]
                e += np.uintp(1)
            net = earned + here * squares + step * steep
            most_left = max(most_left, earned + at_low * squares + low * steep)
            most_right = max(most_right, earned + at_high * squares + high * steep)
            if net > most:
                most, its_capped, its_free = net, squares, steep
        value, left, right = value + most, left + most_left, right + most_right
        capped, free = capped + its_capped, free + its_free
    rate = price * price / 2
    better = math.sqrt(capped / (2 * (rate - free))) if free < rate else math.inf
    return value - rate * step, max(left - rate * low, right - rate * high), better


@kernel
def best_steps(at: BlocksAtAtoms, rows: Indices, price: float, floor: float, tolerance: float) -> Array:
    """For order 1 with ℓ2: the step of the order 2 rule that gives each atom its best move; infinity to stay.

    −price ‖m‖ is the largest −‖m‖²/2t − price² t/2 over steps t, and for one t the blocks separate. Branch
    and bound finds the step, to `tolerance` in the net gain. `floor` is the steepness where no bound is met.
    """
    first_piece, first_entry, coordinate, slopes, deficits, room = at
    steps, stack, atom = np.full(len(rows), math.inf), np.empty((200, 2)), np.empty((len(slopes), 4))
    layout = (first_piece, first_entry)
    for r in range(len(rows)):
        i, first, last, squares = rows[r], math.inf, 0.0, 0.0
        for e in range(len(slopes)):
            size, gap = abs(slopes[e]), room[int(slopes[e] > 0), i, coordinate[e]]
            atom[e, 0], atom[e, 1], atom[e, 2], atom[e, 3] = math.inf, 0.0, 0.0, size * size
            if size > 0 and gap < math.inf:
                atom[e, 0], atom[e, 1], atom[e, 2] = gap / size, gap * size, gap * gap
                if gap > 0:
                    first, last, squares = min(first, atom[e, 0]), max(last, atom[e, 0]), squares + gap * gap
        if squares == 0:
            continue
        # Before the first bound is met the net gain is convex, and beyond this last step it falls.
        stack[0, 0], stack[0, 1] = first, max(last, math.sqrt(squares / (price * price - floor * floor)))
        height, best, behind = 1, 0.0, deficits[i]
        while height > 0:
            height -= 1
            low, high = stack[height, 0], stack[height, 1]
            step = math.sqrt(low * high)
            value, bound, better = _probe(layout, atom, behind, price, low, step, high)
            if value > best:
                best, steps[r] = value, step
            if bound <= best + tolerance or high - low < 1e-9 * high:
                continue
            if low <= better <= high and abs(better - steps[r]) > 1e-9 * better:
                value = _probe(layout, atom, behind, price, low, better, high)[0]
                if value > best:
                    best, steps[r] = value, better
            near = height + int(better < step)
            stack[near, 0], stack[near, 1] = low, step
            stack[2 * height + 1 - near, 0], stack[2 * height + 1 - near, 1] = step, high
            height += 2
    return steps
