"""The worst case as a conic program over distributions, and the bounds that its solution gives.

Atom i gives the mass π_ij to piece j, and moves it by q_ij / π_ij. The constraints on an atom are homogeneous
in its π and q, so each atom may have a unit of mass of its own.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from testbed.engine.adversary.dual_search import SLIVER, Plan, plane_bound
from testbed.engine.adversary.support import RoomInSupport, moved
from testbed.engine.conic import cvxpy_program
from testbed.model.arrays import Array
from testbed.model.ball import Ball
from testbed.model.losses import Loss, QuadraticPieces, conic

#: This share of the terms that cancel in a slope is the solver's rounding. Towards a missing bound it would
#: count without limit, so it is taken off: the bound is exact for slopes that differ by this much.
_CANCELLED = 1e-10
#: A move is not counted if rounding could add this share of the loss's unit to what it gains.
_ROUNDED = 1e-6
#: The most by which a sliver is enlarged. More mass on a piece below the loss would cost too much.
_MOST_ENLARGED = 1000


class Plane(NamedTuple):
    """For each atom, a plane above one piece: its height over the loss (k,), and its slope in u (k, d)."""

    heights: Array
    slopes: Array


@dataclass(frozen=True)
class Scaling:
    """The unit of the loss, and each coordinate's unit of movement as a share (d,) of the radius.

    An atom's unit of mass is its weight to the power `balance`. At order 1 even the lightest atom can spend
    the whole budget, so the units are best equal.
    """

    loss: float
    shares: Array
    balance: float


class PrimalProgram:
    """The program in one scaling. `planes` has one or more for each piece that can be active."""

    def __init__(self, loss: Loss, ball: Ball, planes: dict[int, list[Plane]], scaling: Scaling) -> None:
        self.ball, self.scaling, count = ball, scaling, len(ball.atoms)
        self.mass_units = (count * ball.weights) ** scaling.balance / count
        self.price = 0.0
        self.room = RoomInSupport(ball, ball.steps * scaling.shares)
        self.blocks = [_PieceBlock(loss, j, piece, self) for j, piece in planes.items()]

    def solve(self) -> float:
        """The gain that the solver claims."""
        ball, blocks, count = self.ball, self.blocks, len(self.ball.atoms)
        constraints = [constraint for block in blocks for constraint in block.constraints]
        constraints.append(sum(block.masses for block in blocks) == ball.weights / self.mass_units)
        if ball.order < math.inf:
            rates = self.mass_units * self.scaling.shares.max() ** ball.order
            constraints.append(rates @ sum(block.spent for block in blocks) <= 1)
        gain = count * self.mass_units @ sum(block.gains for block in blocks)
        program = cp.Problem(cp.Maximize(gain), constraints)
        cvxpy_program.run(program, cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
        if ball.order < math.inf:
            self.price = self.scaling.loss * float(constraints[-1].dual_value) / count
        return self.scaling.loss * float(program.value) / count

    def distribution(self, loss: Loss, x: Array, nominal: Plan, top: Array) -> tuple[Plan, Array, Array]:
        """A distribution exactly in the ball, near the solver's.

        Also returns the solver's moves (J, k, d) in radii, and the masses (J, k) that make them.
        """
        ball, blocks, count = self.ball, self.blocks, len(self.ball.atoms)
        masses = np.array([self._masses(loss, block) for block in blocks])
        masses *= ball.weights / masses.sum(axis=0)
        moves = np.array([block.shifts.value for block in blocks]) * (self.mass_units / masses)[:, :, None]
        moves = np.array([self.room.fitted(np.arange(count), piece * (ball.steps > 0)) for piece in moves])
        proposed, moves = moves * self.scaling.shares, moves * self.scaling.shares
        lengths = np.linalg.norm(moves, ball.norm, axis=2)
        costs = lengths ** (ball.order if ball.order < math.inf else 1)
        pieces = np.array([[block.piece] for block in blocks])
        # The solver leaves traces of mass on pieces that it does not use, and their moves are noise.
        useless = self._values(loss, x, moves) - top < self.price * costs / 2
        errors = np.array([self._rounding(loss, b.piece, m) for b, m in zip(blocks, moves, strict=True)])
        useless |= masses * errors > _ROUNDED * self.scaling.loss
        moves[useless], costs[useless] = 0.0, 0.0
        spent = (
            costs
            if ball.order == math.inf
            else np.full_like(costs, (masses * costs).sum() ** (1 / ball.order))
        )
        moves /= spent.clip(1)[:, :, None]
        gain = float((masses * (self._values(loss, x, moves) - top))[~useless].sum())
        plan = replace(
            nominal,
            value=nominal.value + gain,
            size=nominal.size + max(gain, 0.0),
            stays=(masses * useless).sum(axis=0),
            points=moved(ball, moves)[~useless],
            masses=masses[~useless],
            pieces=pieces.repeat(count, axis=1)[~useless],
        )
        return plan, proposed, masses * ~useless

    def bound(self, size: float) -> float:
        """An upper bound on the gain. Any multipliers give one, so small ones are also tried as zeros."""
        planes = [[block.plane_above(least) for block in self.blocks] for least in (0.0, 1e-7, math.inf)]
        heights, slopes = (np.array([[plane[part] for plane in row] for row in planes]) for part in (0, 1))
        return plane_bound(heights, slopes, self.ball, size, self.price)

    def _masses(self, loss: Loss, block: "_PieceBlock") -> Array:
        """The solver's masses (k,), or slivers where it cannot resolve them.

        A sliver is made large enough to carry its shift within a far bound, and no farther than a quadratic
        can be computed: the rounding falls with the mass, and the cost of the mass rises.
        """
        sliver = SLIVER * self.ball.weights / block.rarity
        shifts = block.shifts.value * self.mass_units[:, None]
        needed = np.abs(shifts) / np.where(shifts > 0, self.room.above, self.room.below).clip(1)
        needed = needed.max(axis=1, where=needed < _MOST_ENLARGED * sliver[:, None], initial=0.0)
        errors = self._rounding(loss, block.piece, shifts * self.scaling.shares)
        computable = np.sqrt(errors / (self.scaling.loss * block.rarity))
        computable = np.minimum(computable, _MOST_ENLARGED * sliver)
        return np.max([block.masses.value * self.mass_units, sliver, needed, computable], axis=0)

    def _rounding(self, loss: Loss, piece: int, moves: Array) -> Array:
        """The error (k,) of a quadratic piece after long `moves` (k, d), along which its terms may cancel."""
        if (quadratic := loss.view(QuadraticPieces)) is None:
            return np.zeros(len(moves))
        lengths = np.abs(moves * self.ball.steps)
        return np.finfo(float).eps * (lengths @ np.abs(quadratic.C[piece]) * lengths).sum(axis=1)

    def _values(self, loss: Loss, x: Array, moves: Array) -> Array:
        points = moved(self.ball, moves)
        return np.array([loss.piece_value(b.piece, x, at) for b, at in zip(self.blocks, points, strict=True)])


class _PieceBlock:
    """The variables and constraints of one piece, with what each atom `gains` on it and has `spent`."""

    def __init__(self, loss: Loss, piece: int, planes: list[Plane], program: PrimalProgram) -> None:
        self.piece, self.room, self.unit = piece, program.room, program.scaling.loss
        self.shares, ball = program.scaling.shares, program.ball
        count, size = ball.atoms.shape
        self.emphasis = count * program.mass_units[:, None]
        self.heights = np.array([plane.heights for plane in planes]) / self.unit
        self.slopes = np.array([plane.slopes for plane in planes]) * (self.room.steps / self.unit)
        # A piece far below the loss gets little mass, which cannot carry much; a steep one needs little.
        self.rarity = (-self.heights[0]).clip(1)
        self.carried = self.rarity ** (1 / ball.order - 1)
        self.shift_units = 1 / np.maximum(np.abs(self.slopes[0]), 1 / self.carried[:, None])
        self.portions = cp.Variable(count, nonneg=True)
        self.masses = cp.multiply(self.portions, 1 / self.rarity)
        self.flat = len(planes) == 1 and not self.slopes.any()
        self.shifts: Any = cp.Constant(np.zeros((count, size)))
        if not self.flat:
            self.shifts = cp.multiply(cp.Variable((count, size)), self.shift_units)
        self.constraints: list[Any] = []
        self.factor = np.zeros((size, 0))
        self.gains = self._below_planes()
        self.spent: Any = cp.Constant(np.zeros(count))
        if self.flat:
            return
        if (quadratic := loss.view(QuadraticPieces)) and quadratic.C[piece].any():
            self.factor = quadratic.curvature_root(piece) * (self.room.steps[:, None] / math.sqrt(self.unit))
            bend = cp.Variable(count)
            bent = cp.multiply(self.shifts @ self.factor, np.sqrt(self.rarity)[:, None])
            self.bending = conic.row_squares_at_most(bent, bend, self.portions)
            self.constraints.append(self.bending)
            self.gains -= bend
        self._within_support()
        self._charge(ball)

    def plane_above(self, least: float) -> tuple[Array, Array]:
        """Heights (k,) and slopes (k, d), per radius, of planes that lie above the piece on the support.

        Multipliers below `least` count as zero.
        """
        heights, slopes = self.heights[0], self.slopes[0]
        terms = np.abs(slopes)
        if len(self.heights) > 1:
            mix = np.array([under.dual_value for under in self.under])
            mix = (
                np.where(mix >= min(least, 1) * mix.max(axis=0), mix, 0.0).clip(0) / self.plane_sizes + 1e-300
            )
            mix /= mix.sum(axis=0)
            heights, slopes = (mix * self.heights).sum(axis=0), np.einsum("pk,pkd->kd", mix, self.slopes)
            terms = np.einsum("pk,pkd->kd", mix, np.abs(self.slopes))
        if self.factor.size and least < math.inf:
            # −‖y‖² ≤ ‖z‖² + 2 z·y for every z.
            touch = self.bending.dual_value[1][:, :-1] * np.sqrt(self.rarity)[:, None] / self.emphasis
            heights, slopes = heights + (touch**2).sum(axis=1), slopes + 2 * touch @ self.factor.T
            terms = terms + 2 * np.abs(touch) @ np.abs(self.factor.T)
        if len(self.room.rows) and not self.flat:
            pushes = self.within.dual_value / self.emphasis
            pushes = np.where(pushes > least, pushes, 0.0) / self.row_sizes
            heights, slopes = (
                heights + (pushes * self.room.room).sum(axis=1),
                slopes - pushes @ self.room.rows,
            )
            terms = terms + pushes @ np.abs(self.room.rows)
        slopes = slopes - slopes.clip(-_CANCELLED * terms, _CANCELLED * terms)
        return self.unit * heights, self.unit * slopes / self.shares

    def _below_planes(self) -> Any:
        levels = [
            cp.multiply(heights, self.masses) + cp.sum(cp.multiply(slopes, self.shifts), axis=1)
            for heights, slopes in zip(self.heights, self.slopes, strict=True)
        ]
        if len(levels) == 1:
            return levels[0]
        gains = cp.Variable(self.masses.shape)
        self.plane_sizes = np.abs(self.slopes * self.shift_units).max(axis=2).clip(1)
        self.under = [
            (gains - level) / size <= 0 for level, size in zip(levels, self.plane_sizes, strict=True)
        ]
        self.constraints += self.under
        return gains

    def _within_support(self) -> None:
        room, masses, rarity = self.room, self.masses[:, None], self.rarity[:, None]
        for sign, gaps in ((1, room.above), (-1, room.below)):
            if len(bounded := np.flatnonzero(np.isfinite(gaps[0]) & (room.steps > 0))):
                excess = sign * self.shifts[:, bounded] - cp.multiply(gaps[:, bounded], masses)
                self.constraints.append(excess / np.maximum(gaps / rarity, self.shift_units)[:, bounded] <= 0)
        if len(room.rows):
            self.row_sizes = np.maximum(room.room / rarity, self.shift_units @ np.abs(room.rows).T)
            self.within = (self.shifts @ room.rows.T - cp.multiply(room.room, masses)) / self.row_sizes <= 0
            self.constraints.append(self.within)

    def _charge(self, ball: Ball) -> None:
        largest, lengths = self.shares.max(), cp.Variable(self.masses.shape)
        shifts = cp.multiply(self.shifts, self.shares / largest / self.carried[:, None])
        self.constraints += conic.row_norms_at_most(shifts, ball.norm, lengths)
        if ball.order == math.inf:
            self.constraints.append(largest * lengths <= self.portions)
        elif ball.order == 1:
            self.spent = lengths
        else:
            self.spent = cp.Variable(lengths.shape)
            self.constraints.append(conic.mean_at_least(self.spent, self.portions, 1 / ball.order, lengths))
