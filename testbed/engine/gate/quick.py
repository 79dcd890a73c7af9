"""The gate's compiled twin, for the commonest answers. It leaves all others to the gate.

It asks for more than the gate does. The rows must hold almost exactly, a slope without a bound or curvature
must vanish to within the rounding of its terms, and the minorant must meet a bound on the worst case from
above at the decision. That last check gives the value without a search for the price of transport.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from testbed.engine.gate.kernels import bound_on_polyhedron
from testbed.engine.gate.quick_losses import QuickPieces, QuickScore, QuickSum
from testbed.engine.gate.scale import rounding
from testbed.engine.results import Candidate, Solution
from testbed.model.arrays import Array
from testbed.model.ball import AmbiguitySet, Ball
from testbed.model.losses.bilinear import BilinearPieces
from testbed.model.losses.decision_terms import SquaresTerm
from testbed.model.problem import Problem

#: From a decision, a ball and a candidate: the worst case or NaN, and the value, slope and sizes of the terms
#: in that slope of a minorant.
Check = Callable[[Array, Any, Candidate], tuple[float, float, Array, Array]]
_CHECKS: tuple[Any, ...] = (QuickScore, QuickSum, QuickPieces)


class QuickGate:
    """For the problems and balls of one `Session`."""

    def __init__(self, problem: Problem, check: Check) -> None:
        (core, terms), decisions, self._check = problem.loss.parts(), problem.decisions, check
        self._bounds = np.array([decisions.lower, decisions.upper, *decisions.implied_bounds])
        self._rows = np.vstack([decisions.A_eq, decisions.A_ub])
        self._levels, self._equalities = np.append(decisions.b_eq, decisions.b_ub), len(decisions.b_eq)
        pieces = core.view(BilinearPieces)
        curvatures = [term.curvature for term in terms if isinstance(term, SquaresTerm)]
        curvatures += [pieces.shared_curvature] if pieces and pieces.shared_curvature is not None else []
        diagonal = [Q.diagonal() for Q in curvatures if np.count_nonzero(Q) == np.count_nonzero(Q.diagonal())]
        self._bends = np.sum([np.zeros(core.decision_size), *diagonal], axis=0)

    @staticmethod
    def of(problem: Problem, ball: AmbiguitySet) -> "QuickGate | None":
        core, decisions = problem.loss.parts()[0], problem.decisions
        if (
            problem.constraints
            or decisions.cones is not None
            or decisions.is_discrete
            or not isinstance(ball, Ball)
        ):
            return None
        checks = (kind(loss, ball) for kind in _CHECKS if (loss := kind.taken(core, ball)) is not None)
        return QuickGate(problem, check) if (check := next(checks, None)) else None

    def solution(
        self, problem: Problem, ball: AmbiguitySet, found: Candidate, gap: float, route: tuple[str, ...]
    ) -> Solution | None:
        if found.duals is None or len(found.duals.rows) < len(self._levels):
            return None
        if found.x.shape != self._bends.shape or len(found.witnesses) != 1:
            return None
        x = np.minimum(np.maximum(found.x, self._bounds[0]), self._bounds[1])
        value, below, slope, terms = self._check(x, ball, found)
        for term, multipliers in zip(problem.loss.parts()[1], found.duals.terms, strict=True):
            if isinstance(term, SquaresTerm):
                own, rise = term.tangent(x)
                value, below = value + own, below + own
            elif (plane := term.plane(multipliers)) is not None:
                rise = plane[0]
                value, below = value + term(x), below + plane[1] + rise.dot(x)
            else:
                return None
            slope, terms = slope + rise, terms + np.abs(rise)
        noise = rounding(len(ball.atoms))
        fall = bound_on_polyhedron(
            x,
            slope,
            terms,
            noise,
            self._bends,
            self._bounds,
            self._rows,
            self._levels,
            self._equalities,
            found.duals.rows,
        )
        if not abs(value - below - fall) <= gap * abs(value) < math.inf:
            return None
        return Solution(x, float(value), float(min(below + fall, value)), "optimal", route)
