"""What transport adds to affine pieces on free support, in a form that the pivots take.

A piece's steepness is the dual norm of its slope in the sample. With order 1 the worst case adds the
radius times the largest steepness. With order ∞ each piece gains the radius times its own. Pieces whose
slopes are multiples of each other form a family, which needs one norm.

At an order p between them, one family's atoms all move by some length ℓ, in radii. With S the radius times
the steepness and 1/p + 1/q = 1, its steepest piece gains t = S ℓ / q, for the price S ℓ^(1−p) / p. The gain
is one more variable, and each program has a second-order model of the price, which is convex in S and t.

A single ℓ2 norm in the objective goes to the pivots as it is. Otherwise an extra variable bounds each
steepness, through rows that say `move · slope ≤ variable` for moves of length 1. The ℓ1 and ℓ∞ norms need
finitely many such rows. For ℓ2 they are tangents, which the caller renews along with their curvature.
"""

import math
from typing import NamedTuple

import numpy as np

from testbed.engine.accelerators.active_set.pivots import Integers
from testbed.engine.accelerators.active_set.program import ScaledLimits, Vertex
from testbed.model.arrays import Array
from testbed.model.ball import Ball
from testbed.model.linear_algebra import conjugate
from testbed.model.losses.bilinear import BilinearPieces
from testbed.model.sets import Polyhedron


class Rows(NamedTuple):
    """Row r says that `moves[r]` · (the slope of piece `pieces[r]`) + `extras[r]` · (extra variables) ≤ 0"""

    pieces: Integers
    moves: Array
    extras: Array


class Steepness:
    """The families of one loss, for balls with the order and metric of `ball`. Its radius counts if 0."""

    def __init__(
        self, loss: BilinearPieces, ball: Ball, decisions: Polyhedron, scale: Array, unit: float
    ) -> None:
        self.loss, self.decisions, self.norm = loss, decisions, ball.norm
        #: How far each coordinate of a sample goes in a move of length 1.
        self.reach = (ball.radius > 0) / ball.metric.rates(loss.sample_size)
        self._find_families()
        varying = self.leaders[loss.A[self.leaders].any(axis=2) @ self.reach > 0]
        self.constant = np.setdiff1d(
            np.arange(loss.piece_count), np.flatnonzero(np.isin(self.leader, varying))
        )
        floor = float(self.of(loss.a[self.constant]).max(initial=0.0))
        alike = len(self.leaders) <= 1 and np.ptp(np.abs(self.factors)) <= 1e-12
        self.order_one = ball.order == 1
        #: Whether the length of the moves is a further unknown.
        self.has_length = 1 < ball.order < math.inf and not alike and len(self.leaders) == len(varying) == 1
        #: Whether transport adds one term to the objective. Pieces of equal steepness do so at any order.
        self.additive = self.order_one or alike or self.has_length
        self.order, self.powers = ball.order, np.abs(self.factors) ** conjugate(ball.order)
        #: Whether the worst case has one of the forms above.
        self.is_known = self.additive or ball.order == math.inf
        self.smooth = (
            int(varying[0]) if self.additive and ball.norm == 2 and len(varying) == 1 and not floor else -1
        )
        #: The pieces whose steepness an extra variable bounds, and which variable that is.
        self.bounded = varying if self.smooth < 0 else varying[:0]
        self.variables = np.zeros(len(self.bounded), int) if self.additive else np.arange(len(self.bounded))
        self.count = len(np.unique(self.variables))
        self.by_tangents = ball.norm == 2 and self.count > 0
        self.rows = self._exact_rows()
        sizes = (np.abs(loss.A[self.bounded]) * scale).max(axis=2) + np.abs(loss.a[self.bounded])
        sizes = (sizes * self.reach).max(axis=1)
        extras = self.rows.extras.shape[1]
        self.scale = np.concatenate([scale, np.full(extras, sizes.max(initial=0.0))])
        if self.has_length:
            self.scale[-1] = unit
        self.floors = np.zeros(extras)
        if self.additive:
            self.floors[: self.count] = floor
        else:
            self.scale[len(scale) : len(scale) + self.count] = sizes

    def _find_families(self) -> None:
        """Each piece's slope is `factors` times that of its `leader`, the steepest of its family."""
        loss = self.loss
        self.leader, self.factors = np.arange(loss.piece_count), np.zeros(loss.piece_count)
        families: dict[bytes, list[int]] = {}
        for j in range(loss.piece_count):
            entries = (np.column_stack([loss.A[j], loss.a[j]]) * self.reach[:, None]).ravel()
            used = np.flatnonzero(entries)
            if len(used):
                self.factors[j] = entries[used[0]]
                mantissas, exponents = np.frexp(entries[used] / self.factors[j] * math.pi)
                families.setdefault(
                    used.tobytes() + mantissas.round(11).tobytes() + exponents.tobytes(), []
                ).append(j)
        for members in families.values():
            self.leader[members] = members[np.abs(self.factors[members]).argmax()]
            self.factors[members] /= self.factors[self.leader[members[0]]]
        self.leaders = np.unique(self.leader[self.factors != 0])

    def of(self, slopes: Array) -> Array:
        """The steepness (J,) of `slopes` (J, d)."""
        sizes = slopes * self.reach
        if self.norm == 2:
            return np.sqrt(np.vecdot(sizes, sizes))
        return np.abs(sizes).max(axis=1) if self.norm == 1 else np.abs(sizes).sum(axis=1)

    def best_moves(self, slopes: Array) -> Array:
        """For each of `slopes` (J, d), a move of length at most 1 that gains its steepness."""
        sizes = slopes * self.reach
        if self.norm == 2:
            return sizes * self.reach / self.of(slopes).clip(1e-300)[:, None]
        largest = np.arange(len(self.reach)) == np.abs(sizes).argmax(axis=1)[:, None]
        return np.sign(sizes) * self.reach * (largest | (self.norm == math.inf))

    def _exact_rows(self) -> Rows:
        """For ℓ∞ moves, each coordinate of a slope whose sign can change gets a variable for its size."""
        loss, (lower, upper) = self.loss, self.decisions.implied_bounds
        rows: list[tuple[int, Array, dict[int, float]]] = []
        extras = self.count
        for j, variable in zip(
            self.bounded.tolist() if self.norm != 2 else [], self.variables.tolist(), strict=False
        ):
            with np.errstate(invalid="ignore"):
                ends = np.where(loss.A[j] != 0, [loss.A[j] * lower, loss.A[j] * upper], 0.0)
            rises = (ends.max(axis=0).sum(axis=1) + loss.a[j] > 0) & (self.reach > 0)
            falls = (ends.min(axis=0).sum(axis=1) + loss.a[j] < 0) & (self.reach > 0)
            axes, total = np.diag(self.reach), {variable: -1.0}
            for k in np.flatnonzero(rises | falls if self.norm == 1 else rises & falls):
                own = variable
                if self.norm == math.inf:
                    own, total[extras], extras = extras, 1.0, extras + 1
                for sign in [1.0] * int(rises[k]) + [-1.0] * int(falls[k]):
                    rows.append((j, sign * axes[k], {own: -1.0}))
            if self.norm == math.inf:
                rows.append((j, self.reach * (1.0 * rises - falls), total))
        extras += self.has_length
        stacked = Rows(
            np.zeros(len(rows), int), *(np.zeros((len(rows), size)) for size in (loss.sample_size, extras))
        )
        for r, (j, move, entries) in enumerate(rows):
            stacked.pieces[r], stacked.moves[r], stacked.extras[r, list(entries)] = (
                j,
                move,
                list(entries.values()),
            )
        return stacked

    def with_tangents(self, rows: Rows, slopes: Array) -> Rows:
        """`rows`, and for each bounded piece the row that is tight at `slopes`."""
        return Rows(
            np.concatenate([rows.pieces, self.bounded]),
            np.concatenate([rows.moves, self.best_moves(slopes[self.bounded])]),
            np.concatenate([rows.extras, -np.eye(self.count)[self.variables]]),
        )

    def limits(self, rows: Rows) -> ScaledLimits:
        on_x, constants = np.zeros((len(rows.moves), self.loss.decision_size)), np.zeros(len(rows.moves))
        for j in self.bounded:
            own = rows.pieces == j
            on_x[own], constants[own] = rows.moves[own] @ self.loss.A[j], rows.moves[own] @ self.loss.a[j]
        return ScaledLimits(
            self.decisions, self.scale, self.floors, np.hstack([on_x, rows.extras]), -constants
        )

    def extended(self, x: Array, slopes: Array, steepness: Array) -> Array:
        """`x`, followed by the least values that the extra variables can take there."""
        if not len(self.floors):
            return x
        extras, rows = self.floors.copy(), self.rows
        if self.count:
            np.maximum.at(extras, self.variables, steepness[self.bounded])
            gains, own = np.vecdot(rows.moves, slopes[rows.pieces]), rows.extras.argmin(axis=1)
            np.maximum.at(extras, own[own >= self.count], gains[own >= self.count])
        return np.concatenate([x, extras])

    def lifts(self) -> Array:
        """With order ∞, how many times (J, count) each piece gains each extra variable, for a radius of 1."""
        return np.abs(self.factors)[:, None] * (self.leader[:, None] == self.bounded)

    def curvature(self, slopes: Array, shares: Array) -> Array:
        """The Hessian in x of the ℓ2 steepnesses of the bounded pieces, summed with the weights `shares`."""
        total = np.zeros((self.loss.decision_size,) * 2)
        for j, variable, share in zip(self.bounded, self.variables, shares, strict=True):
            matrix, slope = self.loss.A[j] * self.reach[:, None], slopes[j] * self.reach
            length = math.hypot(*slope, 1e-6 * self.scale[len(total) + variable])
            along = slope @ matrix / length
            total += (matrix.T @ matrix - np.outer(along, along)) * (share / length)
        return total

    def shifts(self, vertex: Vertex, rows: Rows, masses: Array, radius: float) -> Array:
        """Each piece's summed move (J, d) in the worst distribution that the duals describe."""
        shifts, unspent = np.zeros(self.loss.a.shape), radius
        if self.smooth >= 0:
            shifts[self.smooth], unspent = vertex.direction * self.reach * radius, 0.0
        elif self.count:
            multipliers = vertex.multipliers[len(vertex.multipliers) - len(rows.moves) :].clip(0)
            shifts = (np.arange(len(shifts))[:, None] == rows.pieces) * multipliers @ rows.moves
            unspent += multipliers @ rows.extras[:, 0]
        if self.order_one:
            if unspent > 0 and len(self.constant):
                j = self.constant[self.of(self.loss.a[self.constant]).argmax()]
                shifts[j] = unspent * self.best_moves(self.loss.a[j, None])[0]
            return shifts
        # Above order 1, every atom of a piece moves as far as the others.
        shares = masses.sum(axis=1)
        if self.has_length:
            lengths = np.sign(self.factors) * np.abs(self.factors) ** (1 / (self.order - 1))
            total = max(shares.dot(self.powers), 1e-300)
            # The norm's own gradient is a direction, and the rows' multipliers are a whole shift.
            whole = total ** (1 - 1 / self.order) if self.smooth >= 0 else 1.0
            return np.outer(shares * lengths * (whole / total), shifts[self.leaders[0]])
        totals = np.bincount(self.leader, shares * np.abs(self.factors), len(shares))[self.leader]
        shifts = shifts[self.leader] * (np.sign(self.factors) * shares / totals.clip(1e-300))[:, None]
        shifts[self.constant] = (
            radius * shares[self.constant, None] * self.best_moves(self.loss.a[self.constant])
        )
        return shifts
