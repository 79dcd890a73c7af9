"""Compiled passes over all the atoms, of which only those near a kink enter the pivots.

The others keep their piece, so that together they add one linear term.
"""

import math
from typing import NamedTuple

from testbed.engine.accelerators.active_set.pivots import Integers, add, dot, kernel, part
from testbed.model.arrays import Array, read_only
from testbed.model.ball import Ball


class Sample(NamedTuple):
    """What differs between the balls of successive solves, with the arrays read-only."""

    atoms: Array
    weights: Array
    radius: float

    @staticmethod
    def of(ball: Ball) -> "Sample":
        return Sample(read_only(ball.atoms), read_only(ball.weights), ball.radius)


@kernel
def survey(
    atoms: Array, weights: Array, slopes: Array, offsets: Array, pieces: Integers, margins: Array, tops: Array
) -> float:
    """The weighted mean of the top pieces. Writes which `pieces` those are, and by what `margins`."""
    for j in range(len(slopes)):
        slope = slopes[j]
        slope = slope[: len(slope) * (dot(slope, slope) > 0)]
        for i in range(len(atoms)):
            height = offsets[j] + dot(slope, atoms[i])
            if j == 0:
                tops[i], pieces[i], margins[i] = height, 0, math.inf
            elif weights[i] > 0:
                lead = height - tops[i]
                margins[i] = lead if lead > 0 else min(margins[i], -lead)
                pieces[i], tops[i] = j if lead > 0 else pieces[i], max(height, tops[i])
    return dot(tops, weights)


@part
def _is_coupled(coupling: Array) -> bool:
    k = 0
    while k < len(coupling) and dot(coupling[k], coupling[k]) == 0:
        k += 1
    return k < len(coupling)


@part
def _moment(wanted: bool, atoms: Array, masses: Array, moment: Array) -> float:
    """Returns a piece's total mass, and adds Σ mass · atom to `moment` if that is `wanted`."""
    total = 0.0
    for i in range(len(atoms)):
        total += masses[i]
        add(masses[i] * wanted, atoms[i], moment)
    return total


@kernel
def tabulate(
    A: Array,
    b: Array,
    atoms: Array,
    weights: Array,
    pieces: Integers,
    near: Integers,
    columns: Array,
    scale: Array,
    steepest: int,
    stretch: Array,
    table: Array,
    linear: Array,
    masses: Array,
    moments: Array,
) -> None:
    """Fill in a program's `table` and `linear` term, with coordinate c of x multiplied by `scale[c]`.

    The atoms `near`, which are the `columns` of a matrix, get columns of the table. The rest get their
    `masses` (J, k) and `moments` (J, d). The norm is of the slope of the piece `steepest` times `stretch`.
    """
    count, d, n = A.shape
    first = table.shape[1] - count * len(near)
    for i in range(len(atoms)):
        masses[pieces[i], i] = weights[i]
    for i in near:
        masses[pieces[i], i] = 0.0
    for j in range(count):
        start, mass = first + j * len(near), _moment(_is_coupled(A[j]), atoms, masses[j], moments[j])
        for k in range(d):
            for c in range(n if dot(A[j, k], A[j, k]) else 0):
                if A[j, k, c] != 0:
                    entry = A[j, k, c] * scale[c]
                    add(entry, columns[k], table[c, start:])
                    linear[c] += entry * moments[j, k]
                    if j == steepest:
                        table[c, first - d + k] = entry * stretch[k]
        for c in range(n):
            linear[c] += mass * b[j, c] * scale[c]
            for g in range(len(near) if b[j, c] else 0):
                table[c, start + g] += b[j, c] * scale[c]
