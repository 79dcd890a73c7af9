"""The worst case on any polyhedral support, from a conic program whose answer is then proved.

The solver's objective proves nothing. Its solution is repaired into a distribution in the ball, which gives
a lower bound. Its multipliers turn each piece and the support's rows into a plane above the piece, and the
worst case of those planes within the support's bounds is an upper bound. While the two differ, the program
is solved again, in the units of the moves that it found. A piece without coefficients is replaced by its
tangent planes, which are added until the program's value is attained.
"""

import math
from dataclasses import replace
from itertools import cycle

import numpy as np

from testbed.engine.adversary.dual_search import Plan, rounding, staying
from testbed.engine.adversary.primal_program import Plane, PrimalProgram, Scaling
from testbed.engine.adversary.support import RoomInSupport, moved
from testbed.errors import SolverError
from testbed.model.arrays import Array
from testbed.model.ball import Ball
from testbed.model.losses import AffinePieces, Loss, QuadraticPieces

#: How closely, relative to the size of the loss, the two bounds must agree.
_TOLERANCE = 1e-6
#: When no attempt comes closer, they may differ by this many more negligible changes.
_LAST_RESORT = 9
_MOST_TANGENTS = 200
_MOST_RESCALINGS = 8
#: Tried in turn when new units do not help: a light atom's mass is accurate at 1, and its multipliers at 0.
_BALANCES = (0.5, 0.25, 0.75, 0.0, 1.0)


def conic_plan(loss: Loss, x: Array, ball: Ball) -> Plan:
    """The worst case over a ball without weightless atoms, by Clarabel."""
    ball.metric.require_no_flips("the worst case of pieces that are concave in the sample")
    values = loss.piece_values(x, ball.atoms)
    best = nominal = staying(values, ball)
    top, has_coefficients = values.max(axis=1), bool(loss.view(AffinePieces) or loss.view(QuadraticPieces))
    planes = {
        j: [Plane(at_atoms - top, loss.sample_gradients(j, x, ball.atoms))]
        for j, at_atoms in enumerate(values.T)
    }
    planes = {j: piece for j, piece in planes.items() if _can_be_active(piece[0], ball)}
    planes = {j: piece for j, piece in planes.items() if not _is_dominated(j, planes, loss, ball)}
    slopes = np.array([np.abs(piece[0].slopes).max(axis=0) for piece in planes.values()]) * ball.steps
    slopes = slopes[slopes.any(axis=1)]
    if not len(slopes):  # No radius, or every piece is at its peak.
        return nominal
    scaling, negligible = _first_scaling(loss, ball, slopes)
    noise = negligible + rounding(loss, x, ball)
    bound, rescalings, failure, balances = math.inf, 0, None, cycle(_BALANCES)
    for _ in range(_MOST_TANGENTS):
        program = PrimalProgram(loss, ball, planes, scaling)
        try:
            claimed = nominal.value + program.solve()
        except SolverError as error:
            failure, scaling = error, replace(scaling, loss=scaling.loss * 10, balance=next(balances))
        else:
            found, moves, masses = program.distribution(loss, x, nominal, top)
            best = max(best, found, key=lambda plan: plan.value)
            allowed = _TOLERANCE * best.size + noise
            if not has_coefficients and claimed - best.value > allowed / 2:
                for j, piece_moves in zip(planes, moves, strict=True):
                    # Tangents at very distant slivers would ruin the program's scaling.
                    far = np.abs(piece_moves / scaling.shares).max(axis=1, keepdims=True) / 1e4
                    planes[j].append(_tangent(loss, j, x, ball, moved(ball, piece_moves / far.clip(1)), top))
                if claimed - best.value > _TOLERANCE * scaling.loss:
                    continue
            bound = min(bound, nominal.value + program.bound(best.size))
            if abs(bound - best.value) <= allowed:
                return best
            scaling = _rescaled(scaling, slopes, found.size, np.einsum("jk,jkd->d", masses, np.abs(moves)))
            if rescalings:
                scaling = replace(scaling, balance=next(balances))
        rescalings += 1
        if rescalings > _MOST_RESCALINGS:
            break
    # Where a steep piece just reaches a flat one, the worst case is tiny beside what Clarabel can resolve.
    if abs(bound - best.value) <= _TOLERANCE * best.size + noise + _LAST_RESORT * negligible:
        return best
    raise SolverError(
        f"the worst case lies between {best.value:.9g} and {bound:.9g}, and no closer bounds were found"
    ) from failure


def _tangent(loss: Loss, piece: int, x: Array, ball: Ball, points: Array, top: Array) -> Plane:
    slopes = loss.sample_gradients(piece, x, points)
    heights = loss.piece_value(piece, x, points) - top - ((points - ball.atoms) * slopes).sum(axis=1)
    return Plane(heights, slopes)


def _can_be_active(plane: Plane, ball: Ball) -> bool:
    """Whether the plane reaches the loss at some atom, anywhere within the support's bounds."""
    lower, upper = (-math.inf, math.inf) if ball.support is None else ball.support.implied_bounds
    slopes = plane.slopes * (ball.steps > 0)
    corners = np.where(slopes > 0, upper, np.where(slopes < 0, lower, ball.atoms))
    return bool((plane.heights + np.abs(slopes * (corners - ball.atoms)).sum(axis=1) >= 0).any())


def _is_dominated(piece: int, planes: dict[int, list[Plane]], loss: Loss, ball: Ball) -> bool:
    """Whether a curved piece stays below one of the same curvature, from which it differs by a plane.

    The solver would send slivers along it, so far that its value there is lost to rounding.
    """
    quadratic, (heights, slopes) = loss.view(QuadraticPieces), planes[piece][0]
    if quadratic is None or not quadratic.C[piece].any():
        return False
    alike = (other[0] for j, other in planes.items() if np.array_equal(quadratic.C[j], quadratic.C[piece]))
    return not all(_can_be_active(Plane(heights - o.heights, slopes - o.slopes), ball) for o in alike)


def _first_scaling(loss: Loss, ball: Ball, slopes: Array) -> tuple[Scaling, float]:
    """A guess from the pieces' largest `slopes` (J, d), and a change of the loss that is too small to matter.

    No coordinate moves further than the support, or the peak of a quadratic, allows.
    """
    room = RoomInSupport(ball)
    shares = (room.below + room.above).max(axis=0)
    for row, gap in zip(np.abs(room.rows), room.room.max(axis=0), strict=True):
        shares = np.minimum(shares, np.divide(gap, row, out=shares.copy(), where=gap * row > 0))
    if quadratic := loss.view(QuadraticPieces):
        bends, steepest = (
            np.abs(np.einsum("jkk->jk", quadratic.C)).min(axis=0) * ball.steps**2,
            slopes.max(axis=0),
        )
        shares = np.minimum(shares, np.divide(steepest, bends, out=shares.copy(), where=steepest * bends > 0))
    spread = np.ptp(ball.atoms, axis=0) / np.where(ball.steps > 0, ball.steps, 1.0)
    shares = np.maximum(shares, spread).clip(max=1)
    shares = np.where(shares > 0, shares, shares[shares > 0].min(initial=1.0))
    # A worst case of exactly zero has no size of its own: compare it with the pieces' change between atoms.
    typical = (slopes * np.where(spread > 0, np.minimum(spread, shares), shares)).max(axis=1).min()
    return Scaling(_rise(slopes, shares), shares, float(ball.order > 1)), 1e-9 * float(typical)


def _rescaled(scaling: Scaling, slopes: Array, size: float, typical: Array) -> Scaling:
    """Units in which the `typical` move just found, and the loss's `size`, are near one."""
    # A coordinate that did not move keeps a unit in which it could matter.
    useful = np.minimum(scaling.shares, size / slopes.max(axis=0).clip(1e-200))
    shares = np.max([typical, useful, scaling.shares / 100], axis=0).clip(max=1)
    unit = max(size, min(_rise(slopes, shares), scaling.loss / 1000))
    return replace(scaling, loss=min(unit, float((slopes * shares).max())), shares=shares)


def _rise(slopes: Array, shares: Array) -> float:
    """What a move by one unit gains on the flattest piece. A steeper one may never be reached."""
    return float((slopes * shares).max(axis=1).min())
