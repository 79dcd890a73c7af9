"""A run of solves, each of which first tries the route that gave the last answer."""

from contextlib import suppress

from testbed.engine.chain import Search
from testbed.engine.gate.checks import Gate
from testbed.engine.gate.quick import QuickGate
from testbed.engine.results import Budget, Declined, Limits, Solution
from testbed.engine.route import Route
from testbed.engine.table import methods_of
from testbed.errors import OutsideDomain, SolverError
from testbed.model.ball import AmbiguitySet
from testbed.model.problem import Problem

#: A route's units and variables are chosen again after at most this many solves.
_LIFETIME = 200


class WarmSearch:
    """A method that fails rests for a while, and for twice as long each time that it fails again."""

    def __init__(self, engine: str, limits: Limits) -> None:
        self._engine, self._limits = engine, limits
        self._route: Route | None = None
        self._quick: QuickGate | None = None
        self._answer: Solution | None = None
        self._solves = self._due = 0
        #: For each method that has failed, how often, and the number of the solve that may try it again.
        self._failures: dict[str, tuple[int, int]] = {}

    def solve(self, problem: Problem, ball: AmbiguitySet, last: Solution | None) -> Solution:
        """`ball` has no weightless atoms, and `last` solved a similar problem."""
        self._solves += 1
        budget, route = Budget(self._limits), self._route
        if (
            route is not None
            and last is self._answer
            and self._solves < self._due
            and _suits(route, problem, ball)
        ):
            with suppress(Declined, SolverError, OutsideDomain):  # The whole chain reports what stays wrong.
                self._answer = self._again(route, problem, ball, budget)
                if self._answer.status == "optimal":
                    return self._answer
        self._answer = self._search(problem, ball, budget, last)
        return self._answer

    def _again(self, route: Route, problem: Problem, ball: AmbiguitySet, budget: Budget) -> Solution:
        gate = Gate(problem, ball, budget.gap)
        found = route.solve(problem, ball, budget, gate.tangent)
        if self._quick and (solution := self._quick.solution(problem, ball, found, budget.gap, route.names)):
            return solution
        gate.admit(found, route.names, route.duals)
        return gate.solution()

    def _search(
        self, problem: Problem, ball: AmbiguitySet, budget: Budget, last: Solution | None
    ) -> Solution:
        resting = {name for name, (_, due) in self._failures.items() if due > self._solves}
        methods = sorted(methods_of(self._engine), key=lambda method: method.name in resting)
        search, self._route = Search(problem, ball, budget, last.x if last else None), None
        solution = search.run(methods)
        if solution.status == "optimal" and search.route is not None and not problem.decisions.is_discrete:
            self._route, self._quick = search.route, search.quick
            self._failures.pop(search.route.names[-1], None)
            for name in search.failed:
                count = self._failures.get(name, (0, 0))[0]
                self._failures[name] = count + 1, self._solves + min(2**count, _LIFETIME)
            dues = [due for _, due in self._failures.values() if due > self._solves]
            self._due = min([self._solves + _LIFETIME, *dues])
        return solution


def _suits(route: Route, problem: Problem, ball: AmbiguitySet) -> bool:
    """A few atoms say little about many, and a radius of 0 nothing about transport."""
    first, before = route.given.problem, route.given.ball
    if len(ball.atoms) > 2 * len(before.atoms) or (ball.radius > 0) != (before.radius > 0):
        return False
    if problem is first:
        return True
    (core, terms), (old_core, old_terms) = problem.loss.parts(), first.loss.parts()
    same = (
        core is old_core and problem.decisions is first.decisions and problem.constraints == first.constraints
    )
    return (
        same
        and len(terms) == len(old_terms)
        and all(map(lambda a, b: a.differs_in_constants(b), terms, old_terms))
    )
