"""The active-set method for affine pieces with a shared quadratic term, where the support does not bind."""

import math
from typing import NamedTuple

import numpy as np

from testbed.engine.accelerators.active_set.pivots import SOLVED, UNBOUNDED, Integers
from testbed.engine.accelerators.active_set.program import (
    ACCURACY,
    NONE,
    PiecewiseProgram,
    ScaledLimits,
    Sparsity,
    Vertex,
)
from testbed.engine.accelerators.active_set.screening import Sample, free_tangent, read_only, survey, tabulate
from testbed.engine.accelerators.active_set.steepness import Steepness
from testbed.engine.gate.minorant import Duals, Minorant, Region
from testbed.engine.gate.pieces import PieceWitness
from testbed.engine.results import Candidate, Declined
from testbed.engine.units import Units
from testbed.model.arrays import Array
from testbed.model.ball import Ball
from testbed.model.losses import AffinePieces, Loss, QuadraticPieces
from testbed.model.losses.bilinear import BilinearPieces
from testbed.model.problem import Problem

#: The most programs in one solve.
_PROGRAMS = 40
#: The accuracy of a solve that only gives a start.
_ROUGH = 1e-2
#: The time grows as the fourth power of the free variables. Beyond these numbers, interior points win.
_FREE_COLD, _FREE_WARM = 120, 300


def affine_part(loss: Loss) -> BilinearPieces | None:
    """The coefficients of a loss whose pieces are affine, but for a quadratic term in x that all share."""
    quadratic = loss.view(QuadraticPieces)
    if quadratic is None:
        return loss.view(AffinePieces)
    return None if quadratic.C.any() or (quadratic.Q[0] != quadratic.Q).any() else quadratic


class Start(NamedTuple):
    """A first decision, whether to keep its ties, and how many atoms may cross a kink on the way from it."""

    x: Array
    warm: bool
    near: int


class Iterate(NamedTuple):
    """A decision, its worst case on free support, its pieces' slopes and steepness, and the atoms' pieces."""

    x: Array
    value: float
    slopes: Array
    steepness: Array
    pieces: Integers
    margins: Array


class Optimum(NamedTuple):
    """The last iterate, with the duals that prove it."""

    iterate: Iterate
    witness: PieceWitness
    multipliers: Array


class AffineMethod:
    """Solves one problem over balls that differ from `ball` in their atoms, weights and positive radius."""

    def __init__(self, problem: Problem, ball: Ball, units: Units) -> None:
        loss, quadratic = affine_part(problem.loss), problem.loss.view(QuadraticPieces)
        assert loss is not None
        self.problem, self.loss, self.units, self.unit = problem, loss, units, float(units.losses[0])
        self.shared = None if quadratic is None else quadratic.Q[0]
        self.steepness = Steepness(loss, ball, problem.decisions, units.decision)
        if not self.steepness.is_known:
            raise Declined
        self.limits = self.steepness.limits(self.steepness.rows)

    def solve(self, ball: Ball, start: Array | None) -> Candidate:
        """The value ignores the support. If that binds, the proof leaves a gap."""
        sample = Sample.of(ball)
        best = self.minimise(sample, self.start(sample, start), self.limits)
        return Candidate(best.iterate.x, best.iterate.value, [best.witness], duals=Duals(best.multipliers))

    def tangent(
        self, ball: Ball, sample: Sample, x: Array, witness: PieceWitness, region: Region | None = None
    ) -> Minorant:
        if region is None and ball.support is None and (ball.order == 1 or ball.radius == 0):
            return free_tangent(self.loss, self.shared, x, sample, ball.norm, self.steepness.reach, witness)
        below = witness.minorant(self.problem.loss, x, ball, region)
        return Minorant(x, below.value, below.slope)

    def minimise(
        self,
        sample: Sample,
        start: Start,
        limits: ScaledLimits,
        sparsity: Sparsity | None = None,
        accuracy: float = ACCURACY,
    ) -> Optimum:
        """Solve with the atoms nearest a kink, and with more of them until no other has crossed one."""
        steepness, size, (x, warm, count) = self.steepness, self.loss.decision_size, start
        centre, rows = self.at(sample, x), steepness.rows
        reached, hessian, shares = centre, None, NONE
        if steepness.by_tangents:
            shares = np.full(len(steepness.bounded), sample.radius / max(len(steepness.bounded), 1))
        for attempt in range(_PROGRAMS):
            if steepness.by_tangents:
                if reached is centre:
                    rows, hessian = steepness.rows, steepness.curvature(centre.slopes, shares)
                rows = steepness.with_tangents(rows, reached.slopes)
                limits = steepness.limits(rows)
            near = _nearest(centre.margins, count)
            program, masses = self.program(sample, limits, centre.pieces, near)
            if hessian is not None:
                program.add_curvature(hessian, centre.x)
            first = steepness.extended(centre.x, centre.slopes, centre.steepness)
            vertex = program.solve(first, warm, sparsity, accuracy)
            if vertex.status == UNBOUNDED and count < len(sample.atoms):
                count *= 3
                continue
            if vertex.status != SOLVED:
                raise Declined(centre.x if warm else None)
            reached = self.at(sample, vertex.point[:size])
            crossed = reached.pieces != centre.pieces
            crossed[near] = False
            if np.count_nonzero(crossed) and sample.weights @ crossed > 0:
                count *= 3
            elif hessian is None or self._converged(sample, centre, reached, vertex, hessian):
                masses[:, near] = vertex.masses.reshape(len(masses), -1)
                witness = PieceWitness(masses, steepness.shifts(vertex, rows, masses, sample.radius))
                return Optimum(reached, witness, vertex.multipliers[: limits.own])
            if hessian is not None:
                multipliers = vertex.multipliers[limits.own :].clip(0)
                shares = (steepness.bounded[:, None] == rows.pieces) @ multipliers
            if reached.value <= centre.value + 1e-11 * self.unit or (hessian is not None and not attempt):
                centre, warm = reached, True
        raise Declined(centre.x)

    def start(self, sample: Sample, x: Array | None, far: bool = False) -> Start:
        """From `x`, which solves a similar problem or, if `far`, one that is only somewhat like this."""
        atoms, decisions = len(sample.atoms), self.problem.decisions
        kinked = self.loss.piece_count > 1
        # The origin is at many bounds, and faces with few free coordinates are cheap.
        first = np.clip(0.0, decisions.lower, decisions.upper) if x is None else x
        free = int(np.count_nonzero((first > decisions.lower) & (first < decisions.upper)))
        if kinked * free + len(self.steepness.floors) > (_FREE_COLD if x is None else _FREE_WARM):
            raise Declined
        if x is not None:
            return Start(x, True, kinked * (24 + (int(3 * math.sqrt(atoms * free)) if far else 2 * free)))
        weights = sample.weights[::4]
        if not (kinked and atoms > 300 + self.loss.decision_size and weights.any()):
            return Start(first, False, kinked * atoms)
        few = Sample(read_only(sample.atoms[::4]), read_only(weights / weights.sum()), sample.radius)
        rough = self.minimise(few, self.start(few, None), self.limits, accuracy=_ROUGH)
        return self.start(sample, rough.iterate.x, far=True)._replace(warm=False)

    def at(self, sample: Sample, x: Array) -> Iterate:
        slopes, offsets = self.loss.slopes(x), self.loss.offsets(x)
        steepness = self.steepness.of(slopes)
        if self.steepness.additive:
            gain = sample.radius * max(steepness.tolist())
        else:
            gain, offsets = 0.0, offsets + sample.radius * steepness
        count = len(sample.atoms)
        pieces, margins = np.empty(count, np.int64), np.empty(count)
        mean = survey(sample.atoms, sample.weights, slopes, offsets, pieces, margins, np.empty(count))
        return Iterate(x, mean + gain, slopes, steepness, pieces, margins)

    def program(
        self, sample: Sample, limits: ScaledLimits, pieces: Integers, near: Integers
    ) -> tuple[PiecewiseProgram, Array]:
        """The program in which all but the atoms `near` keep their `pieces`, and those atoms' masses."""
        loss, steepness, (atoms, weights, radius) = self.loss, self.steepness, sample
        size, smooth = loss.decision_size, steepness.smooth
        stretch = steepness.reach * radius if smooth >= 0 else NONE
        program = PiecewiseProgram.blank(limits, self.unit, len(stretch), loss.piece_count, weights[near])
        masses, scale = np.zeros((loss.piece_count, len(atoms))), limits.scale / self.unit
        A, b = read_only(loss.A), read_only(loss.b)
        columns = atoms.take(near, axis=0).T.copy()
        filled = program.table, program.linear, masses, np.zeros(loss.a.shape)
        tabulate(A, b, atoms, weights, pieces, near, columns, scale, smooth, stretch, *filled)
        heights = loss.a.dot(columns) + loss.c[:, None]
        first = len(limits.sizes) + len(stretch)
        if smooth >= 0:
            program.constants[first - len(stretch) : first] = loss.a[smooth] * stretch / self.unit
        extras = slice(size, size + steepness.count)
        if not steepness.additive:
            heights[steepness.constant] += radius * steepness.of(loss.a[steepness.constant])[:, None]
            lifts = steepness.lifts() * (radius * scale[extras])
            program.table[extras, first:] = np.repeat(lifts.T, len(near), axis=1)
            program.linear[extras] = masses.sum(axis=1) @ lifts
        elif steepness.count:
            program.linear[extras] = radius * scale[extras]
        program.constants[first:] = heights.ravel() / self.unit
        if self.shared is not None:
            program.add_curvature(2 * self.shared, np.zeros(size))
        return program, masses

    def _converged(
        self, sample: Sample, centre: Iterate, reached: Iterate, vertex: Vertex, hessian: Array
    ) -> bool:
        """Whether the curvature no longer held the step back, and the tangents were true at its end."""
        steepness = self.steepness
        pull = np.abs(hessian @ (reached.x - centre.x)) * self.units.decision
        errors = reached.steepness[steepness.bounded] - vertex.point[len(centre.x) + steepness.variables]
        return max(pull.max(), sample.radius * errors.max()) <= 3e-9 * self.unit


def _nearest(margins: Array, count: int) -> Integers:
    return np.arange(len(margins)) if count >= len(margins) else margins.argpartition(count)[:count]
