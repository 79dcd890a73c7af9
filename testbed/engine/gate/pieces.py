"""The minorant of affine and quadratic pieces: their expected value under one distribution in the ball."""

import math
from typing import NamedTuple

import numpy as np

from testbed.engine.minorant import Minorant, Region, viewed
from testbed.model.arrays import Array
from testbed.model.ball import Ball
from testbed.model.losses import Loss
from testbed.model.losses.bilinear import BilinearPieces
from testbed.model.sets import Support

#: Every piece keeps this share of each atom, so that a move divided by its mass stays finite.
_LEAST_SHARE = 1e-30
#: A move that overshoots a row of the support by less than this share is shortened, and not projected.
_OVERSHOOT = 1e-9


class PieceWitness(NamedTuple):
    """Atom i puts `masses[j, i]` on piece j, and moves it by `shifts[j, i]` (d,) divided by that mass.

    For pieces that are affine in the sample, `shifts` may have shape (J, d): the sums over the atoms.
    Both may carry a common factor, such as the multiplier of a constraint.
    """

    masses: Array
    shifts: Array

    def minorant(self, loss: Loss, x: Array, ball: Ball, region: Region | None = None) -> Minorant:
        """With a `region`, the result need hold only for decisions that meet its cardinality limit."""
        pieces = viewed(loss, BilinearPieces)
        assert self.shifts.ndim == 3 or not pieces.is_curved
        masses, shifts = _in_ball(loss, ball, self, region)
        shares = masses.sum(axis=1)
        sums = masses @ ball.atoms + (shifts if shifts.ndim == 2 else shifts.sum(axis=1))
        slope = sums.ravel() @ pieces.A.reshape(-1, len(x)) + shares @ pieces.b
        value = float(slope @ x + np.vdot(sums, pieces.a) + shares @ pieces.c)
        if pieces.shape_in_sample == "affine":
            return Minorant(x, value, slope)
        for j in np.flatnonzero(pieces.C.any(axis=(1, 2))).tolist():
            moves = shifts[j] / masses[j, :, None].clip(1e-300)
            value -= float(masses[j] @ np.square((ball.atoms + moves) @ pieces.curvature_root(j)).sum(axis=1))
        curvature = np.tensordot(shares, pieces.Q, 1)
        bend = curvature @ x
        return Minorant(x, value + float(bend @ x), slope + 2 * bend, curvature)


def sparse_coordinates(loss: Loss, piece: int, ball: Ball, region: Region | None) -> Array:
    """Flags (d,) for entries of a piece's slope in u, of which at most `region.spare` are not zero.

    Each is a multiple of one undecided coordinate of x. A move along the others changes nothing.
    """
    flags = np.zeros(loss.sample_size, dtype=bool)
    pieces = loss.view(BilinearPieces)
    if pieces is None or region is None or not len(region.undecided):
        return flags
    if ball.support is not None and not ball.support.is_box:
        return flags
    live = (pieces.A[piece] != 0) & ((region.lower != 0) | (region.upper != 0))
    alone = np.flatnonzero((live.sum(axis=1) == 1) & (pieces.a[piece] == 0))
    owners, first = np.unique(live[alone].argmax(axis=1), return_index=True)
    chosen = alone[first[np.isin(owners, region.undecided)]]
    flags[chosen] = len(chosen) > region.spare
    return flags


def _in_ball(loss: Loss, ball: Ball, witness: PieceWitness, region: Region | None) -> PieceWitness:
    """A witness whose masses are the atoms' weights, and whose moves fit the support and the radius."""
    given = np.maximum(witness.masses, 0.0)
    shifts = witness.shifts / (given.sum() or 1.0)
    given += _LEAST_SHARE * given.sum(axis=0) + 1e-300
    masses = given * (ball.weights / given.sum(axis=0))
    if ball.radius == 0:
        return PieceWitness(masses, np.zeros_like(shifts))
    rates = ball.metric.rates(shifts.shape[-1])
    fixed = np.isinf(rates)
    shifts[..., fixed] = rates[fixed] = 0.0
    moving = masses if shifts.ndim == 3 else masses.sum(axis=1)
    if shifts.ndim == 3 and ball.support is not None:
        shifts = _each_inside(ball, ball.support, masses, shifts, fixed)
    lengths = _lengths(loss, shifts * (rates / ball.radius), ball, region)
    if ball.order == math.inf:
        shifts = shifts * (moving / np.maximum(lengths, moving).clip(1e-300))[..., None]
    elif ball.order == 1:
        shifts = shifts / max(float(lengths.sum()), 1.0)
    else:
        spent = np.linalg.norm((lengths * moving.clip(1e-300) ** (1 / ball.order - 1)).ravel(), ball.order)
        shifts = shifts / max(float(spent), 1.0)
    if shifts.ndim == 2 and ball.support is not None:
        shifts = np.array(
            [_shared_inside(ball, ball.support, *part) for part in zip(masses, shifts, strict=True)]
        )
    return PieceWitness(masses, shifts)


def _lengths(loss: Loss, moves: Array, ball: Ball, region: Region | None) -> Array:
    """The lengths of `moves`, counting only as many sparse coordinates as can matter at once."""
    if region is not None and len(region.undecided) and moves.ndim == 2:
        moves = moves.copy()
        for j, move in enumerate(moves):
            sparse = np.flatnonzero(sparse_coordinates(loss, j, ball, region))
            move[sparse[np.argsort(-np.abs(move[sparse]))[region.spare :]]] = 0.0
    return np.linalg.norm(moves, ball.norm, axis=-1)


def _shared_inside(ball: Ball, support: Support, masses: Array, shift: Array) -> Array:
    """As much of one piece's summed `shift` as its atoms can make, in that direction, within the support."""
    if (
        not shift.any()
        or (np.abs(support.A_eq @ shift) > _OVERSHOOT * np.abs(support.A_eq) @ np.abs(shift)).any()
    ):
        return np.zeros_like(shift)
    even = 1 / masses.sum()
    if support.is_box:
        corners = np.array([[ball.atoms.min()], [ball.atoms.max()]])
        if _room(support, corners, shift).min() >= even:
            return shift
    # With order 1 the transport may be shared among the atoms in any way; otherwise all move alike.
    room = _room(support, ball.atoms, shift).clip(0, 1e100 if ball.order == 1 else even)
    return shift * min(1.0, float(masses @ room))


def _room(support: Support, points: Array, direction: Array) -> Array:
    """How many times `direction` fits between each point and the support's edge."""
    edge = np.where(direction > 0, support.upper, support.lower)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        room = np.where(direction != 0, (edge - points) / direction, np.inf).min(axis=1)
    rates = support.A_ub @ direction
    if (rates > 0).any():
        slack = support.b_ub[rates > 0] - points @ support.A_ub[rates > 0].T
        room = np.minimum(room, (slack / rates[rates > 0]).min(axis=1))
    return room


def _each_inside(ball: Ball, support: Support, masses: Array, shifts: Array, fixed: Array) -> Array:
    """`shifts` (J, k, d), with every point that leaves the support brought back."""
    atoms, masses = ball.atoms, masses[:, :, None].clip(1e-300)
    lower, upper = (np.where(fixed, 0.0, bound - atoms) for bound in (support.lower, support.upper))
    moves = np.clip(shifts / masses, lower, upper)
    if support.is_box:
        return moves * masses
    rows = np.vstack([support.A_ub, support.A_eq, -support.A_eq])
    room = np.zeros((len(atoms), len(rows)))
    room[:, : len(support.b_ub)] = (support.b_ub - atoms @ support.A_ub.T).clip(0)
    used = moves @ rows.T
    with np.errstate(divide="ignore", invalid="ignore"):
        fitting = np.where(used > room, room / used, 1.0).min(axis=2)
    # Shortening is free where little is lost. An atom on a face has no room, and must slide along it.
    scale = np.where(upper[0] > lower[0], np.minimum(upper[0] - lower[0], ball.radius), ball.radius)
    lost = (1 - fitting) * np.abs(moves * masses / scale).max(axis=2)
    for j, i in np.argwhere(lost > _OVERSHOOT * ball.weights):
        around = Support(lower[i], upper[i], A_ub=rows, b_ub=room[i])
        moves[j, i], fitting[j, i] = around.project(moves[j, i], scale), 1.0
    return moves * fitting[:, :, None] * masses
