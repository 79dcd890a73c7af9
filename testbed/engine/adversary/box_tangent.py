"""A worst case's value and subgradient, without its distribution, for the commonest binding support.

That is affine pieces, order 1, ℓ2, and a box in which every slope leads to a finite corner. Cutting planes
ask a hundred times a solve, so one compiled pass serves all pieces. `dual_search.py` is its general twin.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from testbed.engine.adversary.best_moves import FAR_BOUND
from testbed.engine.adversary.compiled import kernel
from testbed.engine.adversary.price_search import DualPoint, search_price
from testbed.model.arrays import Array, Indices
from testbed.model.ball import Ball
from testbed.model.losses import AffinePieces, Loss

_FAR = 1e100


class Tangent(NamedTuple):
    """`price` is that of transport, a hint for the next call."""

    value: float
    subgradient: Array
    price: float


@dataclass(frozen=True)
class _Shift(DualPoint):
    """`moments` (J, d + 1) is the change in each piece's Σ mass · (u, 1)."""

    moments: Array


def box_tangent(function: Loss, x: Array, ball: Ball, hint: float | None) -> Tangent | None:
    """None if the case is another, or the answer could not be proved."""
    loss, support = function.view(AffinePieces), ball.support
    if loss is None or support is None or not support.is_box:
        return None
    if (
        (ball.order, ball.norm) != (1, 2)
        or ball.radius == 0
        or ball.costs is not None
        or ball.flip is not None
    ):
        return None
    slopes, (lower, upper) = loss.slopes(x), support.bounds(loss.sample_size)
    corners = np.where(slopes > 0, upper, np.where(slopes < 0, lower, 0.0))
    if not (slopes.any() and (np.abs(corners) < FAR_BOUND * ball.radius).all()):
        return None
    atoms, weights, radius = ball.atoms.view(), ball.weights.view(), float(ball.radius)
    atoms.flags.writeable = weights.flags.writeable = False  # One compiled signature for all callers.
    nominal, size, moments, active, state = _survey(slopes, loss.offsets(x), corners, atoms, weights, radius)

    def respond(price: float, rows: Indices) -> _Shift:
        return _Shift(price, *_respond(price, rows, slopes, corners, atoms, weights, radius, active, state))

    top = radius * float(np.linalg.norm(slopes, axis=1).max())
    bracket = search_price(respond, np.flatnonzero(weights), 0.0, top, size, hint)
    if bracket is None:
        return None
    for shift, share in ((bracket.under, 1 - bracket.share), (bracket.over, bracket.share)):
        if shift is not None:
            moments += share * shift.moments
    subgradient = np.einsum("jd,jdn->n", moments[:, :-1], loss.A) + moments[:, -1] @ loss.b
    return Tangent(nominal + bracket.gain, subgradient, bracket.price)


@kernel
def _survey(
    slopes: Array, offsets: Array, corners: Array, atoms: Array, weights: Array, radius: float
) -> tuple[float, float, Array, Indices, Array]:
    """With no atom moved: the mean loss, its typical size, the moments, each atom's piece, and a state.

    The state (k, J, 3) has how far a piece lies below the loss at an atom, a price above which
    it cannot make that up, and a guess of the step.
    """
    pieces, d = slopes.shape
    steepness, peaks = radius * np.sqrt((slopes * slopes).sum(axis=1)), (slopes * corners).sum(axis=1)
    moments, active = np.zeros((pieces, d + 1)), np.zeros(len(atoms), np.intp)
    state, levels = np.zeros((len(atoms), pieces, 3)), np.empty(pieces)
    nominal, size = 0.0, 0.0
    for i in range(len(atoms)):
        top = -math.inf
        for j in range(pieces):
            level = 0.0
            for k in range(d):
                level += slopes[j, k] * atoms[i, k]
            levels[j], value = level, level + offsets[j]
            state[i, j, 0] = value
            if value > top:
                top, active[i] = value, j
        for j in range(pieces):
            # No move gains more than the one to the corner, nor more than the steepness for each unit.
            deficit = top - state[i, j, 0]
            most = max(peaks[j] - levels[j], deficit * 1e-9 + 1e-300)
            state[i, j, 0], state[i, j, 1] = deficit, steepness[j] * (1 - deficit / most)
        own, weight = active[i], weights[i]
        for k in range(d):
            moments[own, k] += weight * atoms[i, k]
        moments[own, d] += weight
        nominal, size = nominal + weight * top, size + weight * abs(top)
    return nominal, size, moments, active, state


@kernel
def _respond(
    price: float,
    rows: Indices,
    slopes: Array,
    corners: Array,
    atoms: Array,
    weights: Array,
    radius: float,
    active: Indices,
    state: Array,
) -> tuple[float, float, Array, Array]:
    """The fields of a `_Shift`. The best move on a piece is t · slope, clipped to the box, for some step t.

    Solve for t as if the clipped coordinates were known, until they repeat.
    """
    pieces, d = slopes.shape
    sizes, signs, squared = np.abs(slopes), np.sign(slopes), (price / radius) ** 2
    lengths, moments = np.zeros(len(rows)), np.zeros((pieces, d + 1))
    total_gain, total_cost = 0.0, 0.0
    for r in range(len(rows)):
        i, chosen, best, best_gain = rows[r], -1, 0.0, 0.0
        for j in range(pieces):
            if price > state[i, j, 1]:
                continue
            t, last = state[i, j, 2], -1
            for attempt in range(d + 3):
                capped, earned, free, count = 0.0, 0.0, 0.0, 0
                for k in range(d):
                    room, size = (corners[j, k] - atoms[i, k]) * signs[j, k], sizes[j, k]
                    hit = room <= t * size
                    capped += room * room if hit else 0.0
                    earned += room * size if hit else 0.0
                    free += 0.0 if hit else size * size
                    count += hit
                better = min(math.sqrt(capped / (squared - free)), _FAR) if free < squared else _FAR
                # After the first step t falls; a turn is rounding at a tie.
                if count == last or better == t or (attempt > 0 and better > t):
                    break
                t, last = better, count
            state[i, j, 2] = t
            gain, length = earned + t * free - state[i, j, 0], math.sqrt(capped + t * t * free) / radius
            if gain - price * length > best:
                chosen, best, best_gain, lengths[r] = j, gain - price * length, gain, length
        if chosen >= 0:
            t, own, weight = state[i, chosen, 2], active[i], weights[i]
            for k in range(d):
                moments[own, k] -= weight * atoms[i, k]
            for k in range(d):
                room = (corners[chosen, k] - atoms[i, k]) * signs[chosen, k]
                moments[chosen, k] += weight * (
                    atoms[i, k] + min(room, t * sizes[chosen, k]) * signs[chosen, k]
                )
            moments[own, d] -= weight
            moments[chosen, d] += weight
            total_gain, total_cost = total_gain + weight * best_gain, total_cost + weight * lengths[r]
    return total_gain, total_cost, lengths, moments
