"""The chain: reductions, then each method in turn and again in better units, until the gate has a proof."""

import math
from collections.abc import Sequence

import numpy as np

from testbed.engine import table
from testbed.engine.claims import feasible_decision, find_ray
from testbed.engine.gate.checks import Gate, Rejected
from testbed.engine.gate.claims import falls_along, falls_to, point_on_rows
from testbed.engine.gate.quick import QuickGate
from testbed.engine.methods.base import Method, StillFalling
from testbed.engine.reductions.base import Instance, Reduced
from testbed.engine.results import Budget, Candidate, Declined, Limits, Solution
from testbed.engine.route import Route
from testbed.engine.units import Units, units_at, units_for
from testbed.errors import (
    INFEASIBLE,
    UNBOUNDED,
    InfeasibleError,
    OutsideDomain,
    SolverError,
    UnboundedError,
    Unsupported,
)
from testbed.model.arrays import Array
from testbed.model.ball import AmbiguitySet
from testbed.model.problem import Problem

#: How often one method may run. Each run finds the units to about eight more digits.
_RUNS = 5
#: Units are stale once they are this factor from those at the answer.
_STALE = 30


class Search:
    """One solve. Afterwards `route` has the last method that answered, and `failed` those before it."""

    here: Instance
    _quickly: Solution | None
    _reduced: dict[bool, list[Reduced]]

    def __init__(
        self, problem: Problem, ball: AmbiguitySet, budget: Budget, start: Array | None = None
    ) -> None:
        self.problem, self.ball, self.budget = problem, ball, budget
        self.gate, decisions = Gate(problem, ball, budget.gap), problem.decisions
        #: Whether `x` is worth starting from, and whether it is known that the convex constraints can be met.
        self.warm, self.feasible = start is not None, False
        x = point_on_rows(problem) if start is None else start.clip(decisions.lower, decisions.upper)
        try:
            self._move_to(x, guess=start is None)
        except OutsideDomain:  # A new sample has ruled out the start.
            self.warm = False
            self._move_to(point_on_rows(problem), guess=True)
        self.outset, self.out_of_nodes = self.here, False
        self.route: Route | None = None
        self.quick, self._quickly = QuickGate.of(problem, ball), None
        self.failed: list[str] = []
        self._found_none: set[str] = set()
        self.error: Exception | None = None

    def run(self, methods: Sequence[Method]) -> Solution:
        refusals, warm = [], self.warm
        for method in (method for method in methods if isinstance(self.ball, method.balls)):
            again = method.is_second_search and self.budget.second_search
            if method.name in self.failed or (not again if self.out_of_nodes else method.is_second_search):
                continue
            if (reason := method.refusal(self.problem, self.ball)) is not None:
                refusals.append(f"{method.name}: {reason}")
                continue
            if self.out_of_nodes:  # As if it ran alone, so that it does as well as it would then.
                self.here, self.warm, self._reduced = self.outset, warm, {}
            if self._ends_with(method):
                break
            self.failed.append(method.name)
        if self._quickly:
            return self._quickly
        if self.error is None and self.gate.best is None:
            reasons = "; ".join(dict.fromkeys(refusals))
            raise Unsupported(f"no method takes this loss, ball and set of decisions together ({reasons})")
        if self.gate.bound == -math.inf and not self.budget.spent(0):
            self._check_unbounded(None)
        if self.gate.best is None:
            alone = self._found_none and len(self.failed) == 1
            raise InfeasibleError(INFEASIBLE) if alone else self.error or SolverError("no decision was found")
        return self.gate.solution()

    def _move_to(self, x: Array, guess: bool = False) -> None:
        units = units_at(self.problem, self.ball, x, guess, self.gate.sizes)
        self.here = Instance(self.problem, self.ball, x, units)
        self._reduced = {}

    def _reductions(self, insist: bool) -> list[Reduced]:
        if insist not in self._reduced:
            applied = self._reduced[insist] = []
            for reduction in table.REDUCTIONS:
                if (reduced := reduction(applied[-1].instance if applied else self.here, insist)) is not None:
                    applied.append(reduced)
        return self._reduced[insist]

    def _ends_with(self, method: Method) -> bool:
        """Run a method while its units improve, and once more from its own answer if that is not proved."""
        failed = False
        for _ in range(_RUNS):
            reductions = self._reductions(insist=failed) if method.reduced else []
            if reductions and method.refusal(*reductions[-1].instance[:2]) is not None:
                return False
            try:
                route = Route(method, self.here, reductions, self.warm)
                found = route.solve(self.problem, self.ball, self.budget, self.gate.tangent)
                self.route = route
                if self.quick:
                    self._quickly = self.quick.solution(
                        self.problem, self.ball, found, self.budget.gap, route.names
                    )
                    if self._quickly:
                        return True
                settled = self._submit(route, found)
            except Declined as declined:
                if declined.x is not None and not self.warm:
                    self.warm = True
                    self._move_to(declined.x, guess=True)
                return False
            except SolverError as error:
                settled = self._examine(method, error)
            else:
                if self.gate.is_proved() or (self.gate.best is not None and self.budget.spent(0)):
                    return True
                limited = self.problem.decisions.is_discrete and self.budget.nodes < math.inf
                self.out_of_nodes |= settled and limited and self.gate.bound > -math.inf
                # The conic form of some kinds of loss gives no witness, however often it is solved.
                if settled and (self.out_of_nodes or not (found.witnesses or limited)):
                    return False
            if settled and (failed or not method.reduced):
                return False
            failed |= settled
        return False

    def _submit(self, route: Route, found: Candidate) -> bool:
        """Hand an answer to the gate, and move to it. Says whether the route's units suited it."""
        discrete = self.problem.decisions.is_discrete
        if not np.isfinite(found.x).all():
            raise SolverError("the solver's decision is not finite")
        settled = not discrete or self._follow(route, found.x)
        try:
            # A search of the integers that had stale units may have pruned what it should not.
            self.gate.admit(found if settled else found._replace(bound=-math.inf), route.names, route.duals)
        except Rejected as error:
            self.error = error
            if settled and (discrete or self._follow(route, found.x)):
                raise
            return False
        self.feasible = True
        return settled if discrete or self.gate.is_proved() else self._follow(route, found.x)

    def _follow(self, route: Route, x: Array) -> bool:
        self.warm, decisions = True, self.problem.decisions
        self._move_to(x.clip(decisions.lower, decisions.upper))
        return not _is_stale(route, self.here.units)

    def _examine(self, method: Method, error: SolverError) -> bool:
        """Raise a claim that is proved, or prepare another run. Says whether the units stay as they are."""
        self.error = error
        if not isinstance(error, InfeasibleError | UnboundedError):
            return True
        self.error = SolverError(f"the solver claims, and cannot prove, that {error}")
        if isinstance(error, InfeasibleError):
            if not self.feasible:
                self._move_to(feasible_decision(self.problem, self.ball, _minimum), guess=True)
                self.warm = self.feasible = True
                return False
            if self.gate.best is None and self.problem.decisions.is_discrete:
                # No ray proves that there is no integer point, so two methods must find none.
                self._found_none.add(method.name)
                if len(self._found_none) > 1:
                    raise InfeasibleError(INFEASIBLE)
        else:
            self._check_unbounded(error)
            if isinstance(error, StillFalling):
                self._move_to(error.x, guess=True)
                self.warm = True
                return False
        return True

    def _check_unbounded(self, claim: Exception | None) -> None:
        best = self.gate.best
        x = best.x if best else feasible_decision(self.problem, self.ball, _minimum, whole=True)
        ray = find_ray(self.problem, self.ball, x, _minimum)
        if ray is not None and falls_along(self.gate, x, ray):
            raise UnboundedError(UNBOUNDED)
        if isinstance(claim, StillFalling) and (
            falls_to(self.gate, x, claim.x) or falls_along(self.gate, x, claim.x - x)
        ):
            raise UnboundedError(UNBOUNDED)


def _is_stale(route: Route, now: Units) -> bool:
    (problem, ball, _, used), decisions = route.instance, route.instance.problem.decisions
    assert route.latest is not None
    steps = (
        now.decision if len(route.names) == 1 else units_for(problem, ball, route.latest, now.losses).decision
    )
    grown = (steps > _STALE * used.decision)[~decisions.integer & (decisions.lower < decisions.upper)]
    return bool(grown.any() or (used.losses > _STALE * now.losses).any())


def _minimum(problem: Problem, ball: AmbiguitySet, gap: float) -> Solution:
    """For the bounded problems by which claims are checked."""
    return _BoundedSearch(problem, ball, Budget(Limits(gap=gap))).run(table.METHODS)


class _BoundedSearch(Search):
    def _check_unbounded(self, claim: Exception | None) -> None:
        """The problem is known to be bounded."""
