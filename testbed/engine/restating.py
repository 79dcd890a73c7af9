"""The step before the chain, which cold and warm solves share: a problem in its plainest equal form.

These forms are definitions and no reductions, so the gate judges answers in them.
"""

from testbed.engine.adversary.matrix_costs import NAME, PlainVariables, has_matrix
from testbed.engine.adversary.sums import unexpanded
from testbed.engine.results import Solution
from testbed.model.arrays import assign
from testbed.model.ball import AmbiguitySet
from testbed.model.problem import Problem


class Restating:
    """For every ball with the costs and the support of `first`."""

    def __init__(self, first: AmbiguitySet) -> None:
        self._plain = PlainVariables(first) if has_matrix(first) else None

    def enter(self, problem: Problem, ball: AmbiguitySet) -> tuple[Problem, AmbiguitySet]:
        if self._plain is None:
            return unexpanded(problem, ball), ball
        return self._plain.problem(problem, ball), self._plain.ball(ball)

    def leave(self, solution: Solution) -> Solution:
        """The same object, by which a warm solver knows its last answer."""
        if self._plain is not None:
            assign(solution, route=(NAME, *solution.route))
        return solution
