"""The relaxations of branch and bound, each solved by pivots from its parent's face.

A cardinality limit enters twice. The undecided coordinates, each as a share of its bound, sum to at most
the places left. And the ℓ2 norm of a slope becomes the k-support norm, which is the same on every
feasible decision and larger on the others.
"""

import copy
import math

import numpy as np

from testbed.engine.accelerators.active_set.affine import AffineMethod, takes_pieces
from testbed.engine.accelerators.active_set.program import ScaledLimits, Sparsity
from testbed.engine.accelerators.active_set.screening import Sample
from testbed.engine.gate.bounds import lower_bound
from testbed.engine.gate.pieces import PieceWitness
from testbed.engine.gate.quick_losses import QuickPieces
from testbed.engine.minorant import Minorant, Region
from testbed.engine.results import Candidate, Declined
from testbed.engine.units import Units
from testbed.model.arrays import Array
from testbed.model.ball import Ball
from testbed.model.problem import Problem
from testbed.model.sets import Polyhedron


class NodeSolver:
    """For coordinates under a cardinality limit that cannot be negative, and for any integers."""

    def __init__(self, problem: Problem, ball: Ball, units: Units) -> None:
        self.decisions = given = problem.decisions
        self.ball, self.sample, self.units, self.scale = ball, Sample.of(ball), units, units.scale
        limited, size = given.cardinality is not None, len(given.lower)
        shares = np.zeros((int(limited), size))
        if given.cardinality is not None:
            among, (lower, upper) = given.cardinality.among, given.implied_bounds
            if (lower[among] < 0).any():
                raise Declined
            shares[0, among] = 1 / np.where(upper[among] > 0, upper[among], np.inf)
        rows = given.A_eq, given.b_eq, np.vstack([given.A_ub, shares]), np.r_[given.b_ub, [size] * limited]
        relaxed = Problem(problem.loss, Polyhedron(given.lower, given.upper, *rows))
        self.method = method = AffineMethod(relaxed, ball, units)
        steepness, self._compiled = method.steepness, QuickPieces(method.loss, ball)
        if steepness.by_tangents or steepness.has_length or (limited and steepness.count and ball.norm == 1):
            raise Declined  # The conic program has a stronger relaxation of these norms.
        # The entries of the slope that are each a multiple of a coordinate of their own.
        coupling, constants = method.loss.A[steepness.smooth], method.loss.a[steepness.smooth]
        alone = np.flatnonzero(
            (np.count_nonzero(coupling, axis=1) == 1) & (constants == 0) & (steepness.reach > 0)
        )
        self.owners, first = np.unique(np.abs(coupling[alone]).argmax(axis=1), return_index=True)
        self.entries, self.signs = alone[first], np.sign(coupling[alone[first], self.owners])

    @staticmethod
    def for_problem(problem: Problem, ball: Ball, units: Units) -> "NodeSolver | None":
        if problem.constraints or problem.decisions.cones is not None or not takes_pieces(problem.loss):
            return None
        try:
            return NodeSolver(problem, ball, units) if ball.flip is None else None
        except Declined:
            return None

    def solve(self, region: Region, near: Array | None, gap: float, cutoff: float) -> Candidate | None:
        """The relaxation's minimiser, its worst case and a proved bound; None if it is left unsolved."""
        method, sample = self.method, self.sample
        undecided = np.zeros(len(region.lower), dtype=bool)
        undecided[region.undecided] = True
        limits, sparsity = self._limits(region, undecided), self._sparsity(region, undecided)
        try:
            start = method.start(
                sample, None if near is None else near.clip(region.lower, region.upper), far=True
            )
            best = method.minimise(sample, start, limits, sparsity)
        except Declined:
            return None
        x, value, smooth = best.iterate.x, best.iterate.value, method.steepness.smooth
        if sparsity is None:
            relaxed, tangent = value, self._tangent(x, best.witness)
        else:
            gain = best.witness.shifts.ravel().dot(best.iterate.slopes.ravel())
            relaxed = value + gain - sample.radius * best.iterate.steepness[smooth]
            tangent = self._sparse_tangent(region, sparsity, x, best.witness)
        terms = [(1.0, term) for term in method.penalties.terms]
        multipliers = best.duals.rows[: len(self.decisions.b_eq) + len(self.decisions.b_ub)]
        bound = lower_bound(
            tangent, terms, self.decisions, best.duals._replace(rows=multipliers), self.scale, region
        ).value
        solved = relaxed - bound <= self.units.tolerance(relaxed, gap) / 4 and limits.admits(x)
        return Candidate(x, value, bound=bound) if solved or bound >= cutoff else None

    def _limits(self, region: Region, undecided: Array) -> ScaledLimits:
        limits, size = copy.copy(self.method.limits), len(undecided)
        limits.both = limits.both.copy()
        limits.lower[:size], limits.upper[:size] = (
            region.lower / limits.scale[:size],
            region.upper / limits.scale[:size],
        )
        if self.decisions.cardinality is not None:
            row = limits.own - 1
            limits.rows = limits.rows.copy()
            limits.rows[:size, row] *= undecided
            limits.upper[len(limits.scale) + row] = max(region.spare, 1) / limits.sizes[row]
        return limits

    def _sparsity(self, region: Region, undecided: Array) -> Sparsity | None:
        signs = np.zeros(self.method.loss.sample_size)
        signs[self.entries] = self.signs * undecided[self.owners]
        useful = self.method.steepness.smooth >= 0 and np.count_nonzero(signs) > region.spare > 0
        return Sparsity(signs, region.spare) if useful else None

    def _sparse_tangent(
        self, region: Region, sparsity: Sparsity, x: Array, witness: PieceWitness
    ) -> Minorant:
        """A move gains nothing along a zero of the slope, so only its `spare` largest sparse entries cost."""
        method, ball = self.method, self.ball
        if ball.support is not None or ball.order != 1 or ball.costs is not None:
            return witness.minorant(method.loss, x, ball, region)
        squares = np.square(witness.shifts[method.steepness.smooth])
        unpaid = np.sort(squares[sparsity.signs != 0])[: -sparsity.spare].sum()
        length = math.sqrt(max(squares.sum() - unpaid, 0.0))
        shifts = np.zeros(witness.shifts.shape)
        shifts[method.steepness.smooth] = witness.shifts[method.steepness.smooth] * (
            ball.radius / max(length, ball.radius)
        )
        return self._tangent(x, PieceWitness(witness.masses, shifts), math.inf)

    def _tangent(self, x: Array, witness: PieceWitness, radius: float | None = None) -> Minorant:
        ball = self.ball if radius is None else self.ball._with(radius=radius)
        if ball.support is not None or (ball.order != 1 and ball.radius > 0):
            return witness.minorant(self.method.loss, x, ball)
        _, value, slope, _ = self._compiled(x, ball, Candidate(x, 0.0, [witness]))
        return Minorant(x, value, slope)
