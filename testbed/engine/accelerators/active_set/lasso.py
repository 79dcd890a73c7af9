"""Newton's method for one quadratic piece that is strictly concave in the sample, with order 1 and ℓ1.

At a given price of transport, each atom's best move is a lasso. The price plus the mean net gain of those
moves is convex and piecewise quadratic in the decision and the price together, so once the coordinates that
move are known, one step reaches the minimum. With radius 0, any single quadratic piece will do.
"""

import math
from typing import NamedTuple

import numpy as np

from testbed.engine.accelerators.active_set.pivots import SOLVED, Integers, add, kernel
from testbed.engine.accelerators.active_set.program import NONE, PiecewiseProgram, ScaledLimits, Vertex
from testbed.engine.accelerators.active_set.screening import Sample
from testbed.engine.adversary.lasso_tangent import lasso_moves, lasso_tangent, survey
from testbed.engine.gate.pieces import PieceWitness
from testbed.engine.methods.base import Request
from testbed.engine.minorant import Duals
from testbed.engine.results import Candidate, Declined
from testbed.engine.units import Units
from testbed.model.arrays import Array
from testbed.model.ball import Ball
from testbed.model.losses import Loss, QuadraticPieces
from testbed.model.problem import Problem

_STEPS = 30
#: The lasso converges slowly where the least curvature is a smaller share of the largest.
_WELL_CONDITIONED = 1e-3


def moves_by_lasso(function: Loss, ball: Ball) -> bool:
    loss = function.view(QuadraticPieces)
    if loss is None or loss.piece_count > 1 or not loss.C.any():
        return False
    curvatures = loss.spectra[0][0]
    plain = (ball.order, ball.norm) == (1, 1) and ball.support is None and ball.metric.is_plain
    return ball.radius == 0 or (plain and curvatures[0] > _WELL_CONDITIONED * curvatures[-1])


class _Response(NamedTuple):
    """At (x, price): the mean loss, a bound on the worst case with its gradient, and the moves in radii."""

    point: Array
    nominal: float
    value: float
    gradient: Array
    moves: Array


class _Round(NamedTuple):
    """The atoms' `mean`, their products with C, and the `hessian` of what a move in radii loses."""

    sample: Sample
    mean: Array
    products: Array
    hessian: Array


class LassoMethod:
    """Solves one problem over one ball after another, starting from the last price."""

    def __init__(self, problem: Problem, units: Units) -> None:
        loss = problem.loss.view(QuadraticPieces)
        assert loss is not None
        self.loss, self.decisions, self.units, self.unit = (
            loss,
            problem.decisions,
            units,
            float(units.losses[0]),
        )
        self.limits = ScaledLimits(self.decisions, np.append(units.decision, self.unit), np.zeros(1))
        self.price = 0.0

    def __call__(self, request: Request) -> Candidate:
        ball, start, gap = request.ball, request.start, request.budget.gap
        sample, C = Sample.of(ball), self.loss.C[0]
        given = _Round(sample, sample.weights.dot(sample.atoms), sample.atoms.dot(C), -2 * ball.radius**2 * C)
        x = np.clip(0.0, self.decisions.lower, self.decisions.upper) if start is None else start
        if not self.price and (worst := lasso_tangent(self.loss, x, ball, None)):
            self.price = worst.price
        here = self._respond(given, np.append(x, self.price))
        feasible = self.limits.admits(x)
        for _ in range(_STEPS):
            vertex = self._minimum(here.point, here.gradient, self._hessian(given, here.moves))
            step = vertex.point - here.point
            was_feasible = feasible
            fall, length = -float(here.gradient.dot(step)), 1.0
            there = self._respond(given, here.point + step)
            while (
                feasible
                and there.value > here.value - length * fall / 10 + 1e-12 * self.unit
                and length > 1e-9
            ):
                length /= 3
                there = self._respond(given, here.point + length * step)
            here, feasible, tolerance = there, True, self.units.tolerance(there.value, gap)
            if was_feasible and fall <= tolerance / 100:
                x, self.price = here.point[:-1], float(here.point[-1])
                shifts = here.moves * (sample.radius * sample.weights[:, None])
                witness = PieceWitness(sample.weights[None], shifts[None])
                return Candidate(x, here.value, [witness], (), Duals(vertex.multipliers), self.price)
        raise Declined(here.point[:-1])

    def _respond(self, given: _Round, point: Array) -> _Response:
        loss, x, price, (atoms, weights, radius) = self.loss, point[:-1], float(point[-1]), given.sample
        pulls, moves, bend = given.products.copy(), np.zeros(atoms.shape), loss.Q[0].dot(x)
        slope, offset = loss.A[0].dot(x) + loss.a[0], float((loss.b[0] + bend).dot(x) + loss.c[0])
        nominal, _, steepness = survey(pulls, slope, offset, atoms, weights, float(radius))
        rows = (steepness * (weights > 0) > price).nonzero()[0]
        _, cost, _, shift, most = lasso_moves(price, rows, given.hessian, weights, steepness, pulls, moves)
        gradient = np.empty(len(point))
        gradient[:-1], gradient[-1] = (
            (given.mean + radius * shift).dot(loss.A[0]) + loss.b[0] + 2 * bend,
            1 - cost,
        )
        return _Response(point, nominal, nominal + most, gradient, moves)

    def _hessian(self, given: _Round, moves: Array) -> Array:
        d, n = self.loss.A[0].shape
        inner, outer = np.zeros((d + 1, d + 1)), np.zeros((d + 1, n + 1))
        _curvature(
            moves,
            given.hessian,
            given.sample.weights,
            inner,
            np.empty((d + 1, d + 1)),
            np.empty(d + 1, np.int64),
        )
        outer[:d, :n], outer[d, n] = given.sample.radius * self.loss.A[0], 1.0
        hessian = outer.T.dot(inner).dot(outer)
        hessian[:n, :n] += 2 * self.loss.Q[0]
        return hessian

    def _minimum(self, point: Array, gradient: Array, hessian: Array) -> Vertex:
        program = PiecewiseProgram.blank(self.limits, self.unit, 0, 0, NONE)
        program.linear[: len(gradient)] = gradient * self.limits.scale[: len(gradient)] / self.unit
        program.add_curvature(hessian, point[: len(gradient)])
        vertex = program.solve(point, True)
        if vertex.status != SOLVED:
            raise Declined
        return vertex


@kernel
def _curvature(
    moves: Array, hessian: Array, weights: Array, total: Array, work: Array, used: Integers
) -> None:
    """Add the Hessian of the mean net gain, in the slope and then the price, to `total`.

    An atom's part is the inverse of `hessian` on the coordinates that it moves, bordered by their signs.
    """
    d = len(hessian)
    for i in range(len(moves)):
        size = 0
        for k in range(d):
            used[size] = k
            size += moves[i, k] != 0
        used[size] = d
        for a in range(size):
            for b in range(size):
                work[a, b] = hessian[used[a], used[b]]
            work[a, size] = work[size, a] = -math.copysign(1.0, moves[i, used[a]])
        work[size, size] = 0.0
        for a in range(size):  # Sweeping a row and column at a time leaves minus the inverse.
            inverse = 1 / work[a, a]
            for b in range(size + 1):
                factor = work[b, a] * inverse
                if b != a:
                    add(-factor, work[a, : size + 1], work[b])
                    work[b, a] = factor
            for b in range(size + 1):
                work[a, b] = work[b, a]
            work[a, a] = -inverse
        for a in range(size + 1 if size else 0):
            for b in range(size + 1):
                total[used[a], used[b]] += weights[i] * (
                    work[a, b] if (a == size) != (b == size) else -work[a, b]
                )
