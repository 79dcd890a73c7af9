"""A worst case's value and subgradient, without its distribution, for the problem of the ONDA paper.

That is one strictly concave quadratic piece, order 1, ℓ1 and free support, where each atom's best move is a
lasso. A referee asks at many decisions, over many atoms. `dual_search.py` is the general twin.
"""

from dataclasses import dataclass

import numpy as np

from testbed.engine.adversary.box_tangent import Tangent
from testbed.engine.adversary.compiled import kernel
from testbed.engine.adversary.dual_search import TOLERANCE
from testbed.engine.adversary.price_search import DualPoint, search_price
from testbed.model.arrays import Array, Indices
from testbed.model.ball import Ball
from testbed.model.losses import Loss, QuadraticPieces

_SWEEPS = 1000
#: With more atoms than this, a search on some of them pays for itself.
_MANY = 4000
#: Coordinate ascent is slow where the least curvature is a smaller share of the largest.
_WELL_CONDITIONED = 1e-3


@dataclass(frozen=True)
class _MeanMove(DualPoint):
    """`shift` (d,) is the change of the mean, in radii. `proved` bounds the gain by tangents at the moves."""

    shift: Array
    proved: float


def lasso_tangent(function: Loss, x: Array, ball: Ball, hint: float | None) -> Tangent | None:
    """None if the case is another, or the answer could not be proved."""
    loss = function.view(QuadraticPieces)
    if loss is None or loss.piece_count > 1 or ball.support is not None or not ball.metric.is_plain:
        return None
    curvatures = loss.spectra[0][0]
    if (
        (ball.order, ball.norm) != (1, 1)
        or ball.radius == 0
        or curvatures[0] <= _WELL_CONDITIONED * curvatures[-1]
    ):
        return None
    if hint is None and len(ball.atoms) > _MANY:
        hint = _rough_price(loss, x, ball)
    atoms, weights, radius = ball.atoms.view(), ball.weights.view(), float(ball.radius)
    atoms.flags.writeable = weights.flags.writeable = False  # One compiled signature for all callers.
    pulls, offset = atoms @ loss.C[0], float(loss.offsets(x)[0])
    nominal, size, steepness = survey(pulls, loss.slopes(x)[0], offset, atoms, weights, radius)
    moves, hessian, top = np.zeros_like(pulls), -2 * radius**2 * loss.C[0], float(steepness.max())

    def respond(price: float, rows: Indices) -> _MeanMove:
        return _MeanMove(price, *lasso_moves(price, rows, hessian, weights, steepness, pulls, moves))

    bracket = search_price(respond, np.flatnonzero(weights), 0.0, top, size, hint) if top else None
    if bracket is None:
        return None
    ends = [
        (end, share)
        for end, share in ((bracket.under, 1 - bracket.share), (bracket.over, bracket.share))
        if end
    ]
    if min(end.proved for end, _ in ends) > bracket.gain + TOLERANCE * (size + bracket.gain):
        return None
    mean = weights @ atoms + radius * sum(share * end.shift for end, share in ends)
    return Tangent(
        nominal + bracket.gain, loss.decision_gradient(0, x, mean[None], np.ones(1)), bracket.price
    )


def _rough_price(loss: Loss, x: Array, ball: Ball) -> float | None:
    """The price for every twentieth atom. It spares the search its long strides over all of them."""
    rows = np.flatnonzero(ball.weights)[::20]
    atoms, weights = ball.atoms[rows], ball.weights[rows]
    rough = lasso_tangent(loss, x, ball._with(atoms=atoms, weights=weights / weights.sum()), None)
    return None if rough is None else rough.price


@kernel
def survey(
    pulls: Array, slope: Array, offset: float, atoms: Array, weights: Array, radius: float
) -> tuple[float, float, Array]:
    """The mean loss, its size, and each atom's steepness. `pulls` turns from atoms @ C into the slopes."""
    nominal, size, steepness = 0.0, 0.0, np.zeros(len(atoms))
    for i in range(len(atoms)):
        value, steepest = offset, 0.0
        for k in range(len(slope)):
            value += (slope[k] + pulls[i, k]) * atoms[i, k]
            pulls[i, k] = radius * (slope[k] + 2 * pulls[i, k])
            steepest = max(steepest, abs(pulls[i, k]))
        nominal, size, steepness[i] = nominal + weights[i] * value, size + weights[i] * abs(value), steepest
    return nominal, size, steepness


@kernel
def lasso_moves(
    price: float, rows: Indices, hessian: Array, weights: Array, steepness: Array, pulls: Array, moves: Array
) -> tuple[float, float, Array, Array, float]:
    """The fields of a `_MeanMove`. `moves`, and the slopes `pulls` at their ends, are kept between calls."""
    d = len(hessian)
    lengths, shift, inverse = np.zeros(len(rows)), np.zeros(d), 1 / np.diag(hessian)
    cost, bend, rise, steepest = 0.0, 0.0, 0.0, price
    for r in range(len(rows)):
        i = rows[r]
        if steepness[i] <= price:
            continue
        for _ in range(_SWEEPS):
            # Greedy coordinate ascent: most atoms move in only one or two coordinates.
            best, largest, change = 0, 0.0, 0.0
            for j in range(d):
                pull = pulls[i, j] + hessian[j, j] * moves[i, j]
                wanted = pull - min(max(pull, -price), price) - hessian[j, j] * moves[i, j]
                if abs(wanted) > largest:
                    best, largest, change = j, abs(wanted), wanted
            if largest <= 1e-9 * price:
                break
            step = change * inverse[best]
            moves[i, best] = 0.0 if abs(moves[i, best] + step) < 1e-15 * abs(step) else moves[i, best] + step
            for k in range(d):
                pulls[i, k] -= hessian[best, k] * step
        weight, length = weights[i], 0.0
        for j in range(d):
            move = moves[i, j]
            steepest = max(steepest, abs(pulls[i, j]))
            if move != 0:
                curved = 0.0
                for k in range(d):
                    curved += hessian[j, k] * moves[i, k]
                length, shift[j] = length + abs(move), shift[j] + weight * move
                bend, rise = bend + weight * move * curved / 2, rise + weight * move * pulls[i, j]
        lengths[r], cost = length, cost + weight * length
    return bend + rise, cost, lengths, shift, bend + steepest
