"""One method behind its reductions: a request goes in, and an answer comes out, in the user's terms."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from testbed.engine.conic.clarabel_program import DecisionBlock, Program
from testbed.engine.gate.bounds import Terms
from testbed.engine.methods.base import Method, Request, StillFalling
from testbed.engine.minorant import Duals, Minorant
from testbed.engine.reductions.base import Instance, Reduced
from testbed.engine.results import Budget, Candidate, Cut, Declined
from testbed.errors import SolverError
from testbed.model.arrays import Array
from testbed.model.ball import AmbiguitySet
from testbed.model.problem import Problem

#: A curvature, in the problem's units, that keeps a rounded slope from making the search for duals unbounded.
_DAMPING = 1e-9


class Route:
    """`instance` is what the `reductions` made of `given`. Each solve starts where the last one ended."""

    def __init__(self, method: Method, given: Instance, reductions: Sequence[Reduced], warm: bool) -> None:
        self.given, self._reductions = given, reductions
        self.instance = reductions[-1].instance if reductions else given
        self.names = (*(reduced.name for reduced in reductions), method.name)
        self._problems, self.latest = (
            (given.problem, self.instance.problem),
            self.instance.x if warm else None,
        )
        self._session = method.prepare(self.instance.problem, self.instance.ball, self.instance.units)

    def solve(
        self, problem: Problem, ball: AmbiguitySet, budget: Budget, tangent: Callable[[int, Array], Cut]
    ) -> Candidate:
        if problem is not self._problems[0]:
            restated = problem
            for reduced in self._reductions:
                restated = reduced.problem(restated)
            self._problems = problem, restated
        if ball is self.given.ball:
            ball = self.instance.ball
        else:
            for reduced in self._reductions:
                ball = reduced.ball(ball)

        def restated_tangent(function: int, y: Array) -> Cut:
            cut = tangent(function, self._decision(y))
            return cut._replace(slope=self._slope(cut.slope))

        try:
            found = self._session(
                Request(self._problems[1], ball, self.instance.units, budget, self.latest, restated_tangent)
            )
        except (Declined, StillFalling) as stopped:
            if stopped.x is not None:
                stopped.x = self._decision(stopped.x)
            raise
        self.latest = found.x
        for reduced in reversed(self._reductions):
            found = reduced.leave(found)
        return found

    def duals(self, below: Minorant, terms: Terms) -> Duals | None:
        """Multipliers for the least value of `below` and the `terms`, near the last answer."""
        problem, units, y = self._problems[1], self.instance.units, self.latest
        decisions, size, program = problem.decisions, float(units.losses[0]), Program()
        if y is None or not (terms or decisions.cones or len(decisions.b_eq) or len(decisions.b_ub)):
            return Duals(np.zeros(0))
        block = DecisionBlock(program, decisions, decisions.lower, decisions.upper, units.decision, y)
        own = [term for function in (problem.loss, *problem.constraints) for term in function.parts()[1]]
        levels, sizes = block.levels(own)
        curvature = _DAMPING * np.eye(len(block.free))
        if below.curvature is not None:
            bend = self._slope(self._slope(below.curvature).T)[np.ix_(block.free, block.free)]
            curvature += bend * np.outer(block.scale, block.scale) / size
        costs = (
            np.append(self._slope(below.slope)[block.free] * block.scale, sizes * [f for f, _ in terms])
            / size
        )
        with suppress(SolverError):  # Without multipliers there is no bound, and the next method runs.
            answer = program.minimise(np.append(block.columns, levels), costs, curvature, careful=True)
            return block.duals(answer.dual, size)
        return None

    def _decision(self, y: Array) -> Array:
        for reduced in reversed(self._reductions):
            y = reduced.decision(y)
        return y

    def _slope(self, slope: Array) -> Array:
        for reduced in self._reductions:
            slope = reduced.slope(slope)
        return slope
