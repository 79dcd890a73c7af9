"""The direct worst case on a box or on free support."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from testbed.engine.adversary.best_moves import (
    AffineMoveSolver,
    CurvedMoveSolver,
    FeasibleMoves,
    MoveSolver,
    move_solvers,
)
from testbed.engine.adversary.kernels import affine_moves
from testbed.engine.adversary.price_search import Assignment, Bracket, DualFunction
from testbed.errors import Unsupported
from testbed.model.arrays import Array, Indices
from testbed.model.ball import Ball, Distribution
from testbed.model.losses import AffinePieces, Loss
from testbed.model.sets import Box

#: How closely, relative to the size of the loss, an iterative worst case must be proved.
TOLERANCE = 1e-7
#: The mass that is sent far away where the supremum is not attained.
SLIVER = 1e-9


@dataclass(frozen=True)
class Plan:
    """A worst distribution: each atom keeps the mass `stays` on piece `active`, and the rest is at `points`.

    `price` is that of transport, a hint for the next call. `size` is a typical magnitude of the loss.
    """

    value: float
    size: float
    price: float | None
    active: Indices
    stays: Array
    points: Array
    masses: Array
    pieces: Indices

    def subgradient(self, loss: Loss, x: Array, ball: Ball) -> Array:
        total = np.zeros(len(x))
        for j in range(loss.piece_count):
            moved, stays = self.pieces == j, np.where(self.active == j, self.stays, 0.0)
            if moved.any():
                total += loss.decision_gradient(j, x, self.points[moved], self.masses[moved])
            if stays.any():
                total += loss.decision_gradient(j, x, ball.atoms, stays)
        return total

    def distribution(self, ball: Ball) -> Distribution:
        masses = np.concatenate([self.stays, self.masses])
        atoms = np.concatenate([ball.atoms[self.stays > 0], self.points[self.masses > 0]])
        return Distribution(atoms, masses[masses > 0] / masses.sum())


def staying(values: Array, ball: Ball) -> Plan:
    """The plan that moves nothing, from the pieces' `values` (k, J) at the atoms."""
    top = values.max(axis=1)
    nominal, size = ball.weights @ top, ball.weights @ np.abs(top)
    nothing = (ball.atoms[:0], np.zeros(0), np.zeros(0, np.intp))
    return Plan(float(nominal), float(size), None, values.argmax(axis=1), ball.weights, *nothing)


def direct_plan(loss: Loss, x: Array, ball: Ball, hint: float | None = None) -> Plan | None:
    """The worst case within the support's bounds, its other rows ignored; None if it could not be proved."""
    values = loss.piece_values(x, ball.atoms)
    plan = staying(values, ball)
    if ball.radius == 0:
        return plan
    pieces = move_solvers(loss, x, ball, values)
    top = values.max(axis=1)
    dual = DualFunction(pieces, top - values.T)
    affine = loss.view(AffinePieces) is not None
    floors = _floors(pieces) if affine else np.zeros(1)
    bracket = dual.minimise(float(floors.max()), plan.size, hint)
    if bracket is None:
        return None
    plan = replace(plan, value=plan.value + bracket.gain, size=plan.size + bracket.gain, price=bracket.price)
    if not affine:
        gap = _proved_gain(dual, bracket, values) - bracket.gain - TOLERANCE * plan.size
        if gap > 0 and gap > rounding(loss, x, ball):
            return None
    plan = _mixed(plan, bracket, dual.feasible)
    if bracket.over is None and floors.max() > 0:
        left = 1 - (bracket.under.cost if bracket.under else 0.0)
        steepest = np.flatnonzero(floors >= floors.max() * (1 - 1e-12))
        used = np.isin(steepest, np.r_[plan.pieces, plan.active[plan.stays > 0]])
        piece = int(steepest[used.argmax()])
        plan = _along_ray(plan, piece, left * _ray(pieces[piece]), ball)
    return plan


def best_points(loss: Loss, x: Array, ball: Ball, price: float, reach: float) -> Array:
    """Where each atom goes at one `price`, if none may spend more than `reach` times the budget."""
    if ball.support is not None and not ball.support.is_box:
        raise Unsupported("the best move at a given price needs a box or free support")
    values, longest = loss.piece_values(x, ball.atoms), reach ** (1 / ball.order)
    dual = DualFunction(move_solvers(loss, x, ball, values, longest), values.max(axis=1) - values.T)
    rows, _, moves = dual.respond(price, np.arange(len(values))).moved()
    # One kernel holds each coordinate to the reach, and not the whole move.
    moves = moves / (np.linalg.norm(moves, ball.norm, axis=1, keepdims=True) / longest).clip(1)
    points = ball.atoms.copy()
    points[rows] = dual.feasible.positions(rows, moves)
    return points


def plane_bound(heights: Array, slopes: Array, ball: Ball, size: float, price: float) -> float:
    """An upper bound on the worst case of planes, within the bounds that the support implies.

    Each atom has c candidates for each piece: `heights` (c, J, k) at the atom, and `slopes` (c, J, k, d) for
    a move by one radius. It takes the one that is lowest at the guessed `price`.
    """
    if ball.support is not None:
        lower, upper = ball.support.implied_bounds
        box = Box(np.minimum(lower, ball.atoms.min(axis=0)), np.maximum(upper, ball.atoms.max(axis=0)))
        ball = ball._with(support=box)
    # At a price of zero, a trace of slope towards a missing bound would rule out the best candidate.
    price = max(price, 0.0) * (1 + 1e-6) + TOLERANCE * size * (ball.order < math.inf)
    feasible, rows = FeasibleMoves(ball), np.arange(len(ball.atoms))
    nets = heights.copy()
    for index in np.ndindex(heights.shape[:2]):
        gains, lengths, _ = AffineMoveSolver(slopes[index], feasible)(price, rows)
        with np.errstate(over="ignore", invalid="ignore"):
            nets[index] += gains - price * lengths**feasible.order
    lowest = (np.nan_to_num(nets, nan=math.inf).argmin(axis=0), *np.indices(heights.shape[1:]))
    heights, slopes = heights[lowest], slopes[lowest]
    top = heights.max(axis=0)
    planes = [AffineMoveSolver(piece, feasible) for piece in slopes]
    bracket = DualFunction(planes, top - heights).minimise(float(_floors(planes).max()), size, price)
    return math.inf if bracket is None else float(ball.weights @ top) + bracket.bound


def rounding(loss: Loss, x: Array, ball: Ball) -> float:
    """How far rounding the atoms in their last digits changes the loss. No bound can be closer than that."""
    active, total = loss.piece_values(x, ball.atoms).argmax(axis=1), 0.0
    for j in np.unique(active):
        atoms = ball.atoms[active == j]
        total += ball.weights[active == j] @ np.abs(loss.sample_gradients(int(j), x, atoms) * atoms).sum(
            axis=1
        )
    return 2e-15 * total


def _floors(pieces: Sequence[MoveSolver]) -> Array:
    """For each affine piece, what a unit of transport gains on the way to infinity."""
    feasible = pieces[0].feasible
    if feasible.ball.order != 1:
        return np.zeros(len(pieces))
    return np.array([feasible.steepness(feasible.unblocked(solver.slopes)) for solver in pieces])


def _ray(solver: MoveSolver) -> Array:
    """The move by one radius that gains most among those that never meet a bound."""
    feasible, move = solver.feasible, np.empty_like(solver.slopes)
    terms = (0.0, 1.0, feasible.ball.norm, 1.0)
    slopes, first = feasible.unblocked(solver.slopes), np.zeros(1, np.intp)
    affine_moves(slopes, first, feasible.atoms, feasible.box, feasible.ball.radius, terms, move, np.zeros(1))
    return feasible.steps * move[0]


def _proved_gain(dual: DualFunction, bracket: Bracket[Assignment], values: Array) -> float:
    """An upper bound that rests on concavity alone: the dual bound for planes tangent at the moves."""
    if len(bracket.live):
        dual.respond(bracket.price, bracket.live)
    unlimited = FeasibleMoves(dual.feasible.ball)
    heights, planes = values.T.copy(), []
    for j, solver in enumerate(dual.solvers):
        if isinstance(solver, CurvedMoveSolver):
            heights[j], solver = solver.tangents(values[:, j])
        planes.append(AffineMoveSolver(solver.slopes, unlimited))
    price = max(bracket.price, float(_floors(planes).max())) * (1 + 1e-12)
    rows = np.flatnonzero(dual.weights)
    return DualFunction(planes, values.max(axis=1) - heights).respond(price, rows).bound


def _mixed(plan: Plan, bracket: Bracket[Assignment], feasible: FeasibleMoves) -> Plan:
    """Where both responses give an atom the same piece, it moves whole to their mean; otherwise it splits."""
    weights, share = plan.stays, bracket.share
    nobody = (np.zeros(0, np.intp), np.zeros(0, np.intp), plan.points)
    parts = [response.moved() if response else nobody for response in (bracket.under, bracket.over)]
    rows = np.flatnonzero(np.bincount(np.concatenate([parts[0][0], parts[1][0]])))
    pieces, moves = np.tile(plan.active[rows], (2, 1)), np.zeros((2, len(rows), plan.points.shape[1]))
    for side, (moved, chosen, vectors) in enumerate(parts):
        where = np.searchsorted(rows, moved)
        pieces[side, where], moves[side, where] = chosen, vectors
    split = (pieces[0] != pieces[1]) & (share > 0)
    near = np.where(split[:, None], moves[0], moves[0] + share * (moves[1] - moves[0]))
    stays = weights.copy()
    stays[rows] = 0.0
    return replace(
        plan,
        stays=stays,
        points=feasible.positions(np.r_[rows, rows[split]], np.concatenate([near, moves[1, split]])),
        masses=np.r_[weights[rows] * np.where(split, 1 - share, 1.0), share * weights[rows[split]]],
        pieces=np.r_[pieces[0], pieces[1, split]],
    )


def _along_ray(plan: Plan, piece: int, shift: Array, ball: Ball) -> Plan:
    """Move the mean by `shift`, through the mass on `piece`, or else through a sliver of an atom."""
    joining = np.flatnonzero((plan.active == piece) & (plan.stays > 0))
    points = np.concatenate([plan.points, ball.atoms[joining]])
    masses, pieces = np.r_[plan.masses, plan.stays[joining]], np.r_[plan.pieces, plan.active[joining]]
    stays = plan.stays.copy()
    stays[joining] = 0.0
    if not (pieces == piece).any():
        source, held = (ball.atoms, stays) if stays.max() > masses.max(initial=0) else (points, masses)
        heaviest = held.argmax()
        sliver = min(SLIVER, held[heaviest] / 2)
        held[heaviest] -= sliver
        points, masses, pieces = (
            np.vstack([points, source[heaviest]]),
            np.r_[masses, sliver],
            np.r_[pieces, piece],
        )
    points[pieces == piece] += shift / math.fsum(masses[pieces == piece])
    return replace(plan, stays=stays, points=points, masses=masses, pieces=pieces)
