"""The further problems by which a claim of "infeasible" or "unbounded" is put to the gate."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from testbed.engine.gate.claims import point_on_rows
from testbed.engine.reductions.base import Instance, has_coefficients
from testbed.engine.reductions.variables import change_of_variables
from testbed.engine.results import Solution
from testbed.engine.units import ALLOWED_EXCESS, units_at
from testbed.errors import INFEASIBLE, InfeasibleError, SolverError
from testbed.model.arrays import Array
from testbed.model.ball import AmbiguitySet, WorstCase
from testbed.model.cones import Cones
from testbed.model.convex_set import ConvexSet
from testbed.model.linear_algebra import root
from testbed.model.losses import AffinePieces, Loss
from testbed.model.losses.base import Oracle
from testbed.model.losses.bilinear import BilinearPieces
from testbed.model.losses.decision_terms import ConicTerm, SquaresTerm
from testbed.model.losses.penalised import penalised
from testbed.model.problem import Problem
from testbed.model.sets import Polyhedron, Support

#: Solves a bounded problem to within a gap, with the same proof as any other.
Minimiser = Callable[[Problem, AmbiguitySet, float], Solution]


def feasible_decision(problem: Problem, ball: AmbiguitySet, minimum: Minimiser, whole: bool = False) -> Array:
    """A decision that meets the convex and uncertain constraints, and with `whole` the discrete ones.

    Raises `InfeasibleError` if the largest uncertain constraint has a proved minimum above zero.
    """
    decisions, x = problem.decisions, point_on_rows(problem)
    if whole and decisions.is_discrete:
        n, d = problem.loss.decision_size, problem.loss.sample_size
        nothing = AffinePieces(np.zeros((1, d, n)), np.zeros((1, d)), np.zeros((1, n)), [0])
        return minimum(Problem(nothing, decisions, problem.constraints, scale=problem.scale), ball, 1e-2).x
    if not problem.constraints:
        return x
    rows = (decisions.A_eq, decisions.b_eq, decisions.A_ub, decisions.b_ub)
    relaxed = _with_cones(Polyhedron(decisions.lower, decisions.upper, *rows), decisions.cones)
    for gap in (1e-1, 1e-6):
        excess = _LargestExcess(problem.constraints, units_at(problem, ball, x, guess=True).losses[1:])
        found = minimum(Problem(excess, relaxed, scale=problem.scale, initial=x), ball, gap)
        if found.lower_bound > ALLOWED_EXCESS:
            raise InfeasibleError(INFEASIBLE)
        x = found.x
        if found.value <= 0:
            break
    return x


def find_ray(problem: Problem, ball: AmbiguitySet, x: Array, minimum: Minimiser) -> Array | None:
    """A direction of about a unit in which the worst case falls fastest far from `x`, if one is known."""
    if np.isfinite(problem.decisions.implied_bounds).all() or not has_coefficients(problem):
        return None
    reduced = change_of_variables(Instance(problem, ball, x, units_at(problem, ball, x, guess=True)), True)
    assert reduced is not None
    (moved, centred, _, units), decisions = reduced.instance, reduced.instance.problem.decisions
    # Far along a ray the constants no longer count, and a quadratic term must not grow at all.
    functions, level = [], [decisions.A_eq]
    for core, terms in (function.parts() for function in (moved.loss, *moved.constraints)):
        pieces = core.view(BilinearPieces)
        assert pieces is not None
        level += [root(Q).T for Q in pieces.Q] + [
            term.matrix for term in terms if isinstance(term, SquaresTerm)
        ]
        others = [
            _far(term.epigraph).with_auxiliary(-1) for term in terms if not isinstance(term, SquaresTerm)
        ]
        functions.append(
            penalised(AffinePieces(pieces.A, 0 * pieces.a, pieces.b, 0 * pieces.c), [*map(ConicTerm, others)])
        )
    lower, upper = (np.where(np.isinf(b), np.sign(b) * units.decision, 0.0) for b in decisions.implied_bounds)
    rows = np.vstack(level)
    rays = Polyhedron(lower, upper, rows, np.zeros(len(rows)), decisions.A_ub, 0 * decisions.b_ub)
    rays = _with_cones(rays, decisions.cones and _far(decisions.cones))
    try:
        best = minimum(Problem(functions[0], rays, functions[1:], scale=units.decision), centred, 1e-6)
    except SolverError:
        return None
    ray = reduced.basis @ best.x
    return np.where(np.isinf(np.where(ray > 0, problem.decisions.upper, problem.decisions.lower)), ray, 0.0)


def _far(cones: Cones) -> Cones:
    return replace(cones, constants=0 * cones.constants)


def _with_cones(polyhedron: Polyhedron, cones: Cones | None) -> Polyhedron:
    return polyhedron if cones is None else ConvexSet(polyhedron, cones)


class _LargestExcess(Loss):
    """Its worst case is the largest of the constraints' own, each in its unit, and at least −1."""

    shape_in_sample = "convex"
    takes_any_ball = True

    def __init__(self, constraints: Sequence[Loss], sizes: Array) -> None:
        self.constraints = list(zip(constraints, sizes, strict=True))
        self.pieces = [(g, j, size) for g, size in self.constraints for j in range(g.piece_count)]
        self.decision_size, self.sample_size = constraints[0].decision_size, constraints[0].sample_size
        self.piece_count, self.is_black_box = len(self.pieces), any(g.is_black_box for g in constraints)

    def own_worst_case(self, x: Array, ball: Any, worst_case: Oracle) -> WorstCase:
        cases = [(worst_case(constraint, x, ball), size) for constraint, size in self.constraints]
        worst, size = max(cases, key=lambda case: case[0].value / case[1])
        slope = worst.subgradient / size * (worst.value > -size)
        return WorstCase(max(worst.value / size, -1.0), slope)

    def piece_value(self, piece: int, x: Array, samples: Array) -> Array:
        constraint, j, size = self.pieces[piece]
        return constraint.piece_value(j, x, samples) / size

    def sample_gradients(self, piece: int, x: Array, samples: Array) -> Array:
        constraint, j, size = self.pieces[piece]
        return constraint.sample_gradients(j, x, samples) / size

    def decision_gradient(self, piece: int, x: Array, samples: Array, weights: Array) -> Array:
        constraint, j, size = self.pieces[piece]
        return constraint.decision_gradient(j, x, samples, weights) / size

    def lipschitz(self, x: Array, norm: float, support: Support | None = None) -> float:
        return math.inf

    def smoothness(self, x: Array) -> float:
        return math.inf
