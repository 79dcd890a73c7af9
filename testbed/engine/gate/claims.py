"""Checks of "infeasible" and "unbounded", on the user's rows and the user's worst case."""

from contextlib import suppress
from itertools import pairwise

import numpy as np

from testbed.engine.conic.highs import least_violation
from testbed.engine.gate.checks import Gate
from testbed.errors import InfeasibleError, InputError, SolverError
from testbed.model.arrays import Array
from testbed.model.problem import Problem
from testbed.model.sets import Polyhedron

#: A sum of rows is contradictory, or a slope in it zero, relative to this share of its terms.
_ROUNDING = 1e-11
#: The multiples of a ray at which the worst case is computed, and the share of its fall that must last.
_MULTIPLES, _LASTING = (0.0, 1e2, 1e4, 1e6, 1e8), 0.5
#: Without a ray, the worst case must still fall this many steps away.
_FAR = 1e10


def point_on_rows(problem: Problem) -> Array:
    """The first decision. If there is none, a sum of the rows that no point satisfies proves it."""
    decisions = problem.decisions
    try:
        return problem.first_decision()
    except SolverError:
        x, multipliers = least_violation(decisions.polyhedron)
    if _contradict(decisions.polyhedron, x, multipliers):
        raise InfeasibleError("the problem is infeasible: no point satisfies its linear constraints")
    try:
        return x if decisions.cones is None else decisions.conic_form.nearest(x, problem.scale)
    except InfeasibleError:  # The projection has checked the ray that proves it.
        raise
    except SolverError:
        return x


def _contradict(decisions: Polyhedron, x: Array, multipliers: Array) -> bool:
    rows, levels = np.vstack([decisions.A_eq, decisions.A_ub]), np.r_[decisions.b_eq, decisions.b_ub]
    factors = np.where(np.arange(len(rows)) < len(decisions.b_eq), multipliers, multipliers.clip(0))
    slope, terms = factors @ rows, np.abs(factors) @ np.abs(rows)
    room = np.where(slope > 0, x - decisions.lower, decisions.upper - x)
    fall = np.abs(slope) @ np.where(np.abs(slope) > _ROUNDING * terms, room, 0.0)
    return bool(
        factors @ (rows @ x - levels) - fall
        > _ROUNDING * (terms @ np.abs(x) + np.abs(factors) @ np.abs(levels))
    )


def falls_along(gate: Gate, x: Array, ray: Array) -> bool:
    """Whether the points far along `ray` are feasible, and the worst case keeps falling at its rate there."""
    lower, upper = gate.problem.decisions.lower, gate.problem.decisions.upper
    if np.isfinite(np.where(ray > 0, upper, lower))[ray != 0].any():
        return False
    whole = gate.problem.decisions.integer
    with suppress(SolverError, InputError):
        points = [gate.feasible(np.where(whole, np.round(x + t * ray), x + t * ray)) for t in _MULTIPLES]
        rates = [
            (a.value - b.value) / (t - s) for (a, s), (b, t) in pairwise(zip(points, _MULTIPLES, strict=True))
        ]
        return (
            rates[-1] >= _LASTING * rates[-2] > 0
            and points[0].value - points[-1].value > points[0].scale.size
        )
    return False


def falls_to(gate: Gate, x: Array, far: Array) -> bool:
    """Whether `far` is feasible and very far from `x`, and the worst case still falls on the way there."""
    with suppress(SolverError, InputError):
        near, end = gate.feasible(x), gate.feasible(far)
        way = np.where(gate.problem.decisions.integer, np.round((far - x) / 100), (far - x) / 100)
        drop = gate.feasible(x + way).value - end.value
        return bool(np.abs((far - x) / near.scale.steps).max() > _FAR and drop > near.scale.size / 1000)
    return False
