"""Cutting planes on the oracle, for every problem that no faster method takes.

Each worst distribution gives a plane below the worst case, and the least point of all planes is a
lower bound. That point jumps about, so the next query lies between it and the best one so far.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dro_common.conventions import FEASIBILITY
from testbed.engine.conic.clarabel_program import row_sizes
from testbed.engine.methods.base import Request, StillFalling
from testbed.engine.methods.masters import CurvedMaster, IntegerMaster, LinearMaster, Plane, Proposal
from testbed.engine.methods.trust_region import HORIZON, TrustRegion
from testbed.engine.results import Candidate, Tangents, tolerance
from testbed.engine.units import ALLOWED_EXCESS, units_at
from testbed.errors import INFEASIBLE, InfeasibleError, InputError, OutsideDomain, SolverError
from testbed.model.arrays import Array
from testbed.model.ball import AmbiguitySet
from testbed.model.convex_set import ConvexSet
from testbed.model.losses import AffinePieces
from testbed.model.losses.bilinear import BilinearPieces
from testbed.model.problem import Problem
from testbed.model.sets import Polyhedron

#: The share of the way to a linear model's minimiser that the first query goes.
_FIRST_STEP = 0.1
#: The most cuts in one descent: with a quadratic model, and with a linear one.
_CURVED_CUTS, _CUTS, _CUTS_PER_COORDINATE = 300, 500, 60
_HALVINGS, _REPEATS, _FAILURES = 50, 10, 12
#: A master meets a cut to within this share of its largest slope.
_RESOLUTION = 3e-11


def refusal(problem: Problem, ball: AmbiguitySet) -> str | None:
    linear = problem.decisions.cones is None or not problem.decisions.is_discrete
    return None if linear else "its mixed-integer model is linear, so it takes no cones"


def solve_by_cuts(request: Request) -> Candidate:
    """Raises `StillFalling` after four horizons, some 1e16 units from the start."""
    start = request.problem.first_decision() if request.start is None else request.start
    for _ in range(3):
        try:
            return CuttingPlanes(request).solve(start)
        except StillFalling as falling:
            start = falling.x
            request = request._replace(units=units_at(request.problem, request.ball, start))
    return CuttingPlanes(request).solve(start)


@dataclass(frozen=True)
class Query:
    """A point with its cuts, the loss's first. `excess` is the largest uncertain constraint there."""

    point: Array
    cuts: list[Plane]
    value: float
    excess: float

    def distance(self, bound: float) -> float:
        """How far from optimal, in value or feasibility, given a lower bound."""
        return max(self.value - bound, self.excess if self.excess > ALLOWED_EXCESS else 0.0)

    def error_of(self, other: "Query") -> float:
        """How far the cuts of `other` lie below the functions here."""
        return max(own.value - cut.at(self.point) for own, cut in zip(self.cuts, other.cuts, strict=True))


class CuttingPlanes:
    """Works on y = x / scale, with each function in its own unit."""

    def __init__(self, request: Request) -> None:
        self.problem, self.units, self.budget = problem, units, _ = (
            request.problem,
            request.units,
            request.budget,
        )
        given, self.tangent = problem.decisions, request.tangent
        self.scale = scale = np.where(given.integer, 1.0, units.decision)
        self.decisions = _scaled(given, scale)
        self.functions, self.terms = zip(
            *(f.parts() for f in (problem.loss, *problem.constraints)), strict=True
        )
        self.queries: list[Query] = []
        #: The gate's number for each cut.
        self.numbers: list[int] = []
        #: The quadratic term that all pieces share, if the model keeps it exact.
        self.curvature: Array | None = None
        pieces = self.functions[0].view(BilinearPieces)
        if pieces is not None and pieces.shared_curvature is not None and not given.is_discrete:
            self.curvature = pieces.shared_curvature * np.outer(scale, scale) / units.losses[0]
        linear = given.is_discrete or (self.curvature is None and given.cones is None and not any(self.terms))
        self.master = LinearMaster(self.decisions) if linear else self._curved_master()

    def _curved_master(self) -> CurvedMaster:
        scale = self.scale
        bend = np.zeros((len(scale), len(scale))) if self.curvature is None else self.curvature
        terms = [[term.substituted(0 * scale, np.diag(scale)) for term in own] for own in self.terms]
        master = CurvedMaster(self.decisions, bend, terms, self.units.losses)
        for cut in (cut for query in self.queries for cut in query.cuts):
            master.add(cut)
        return master

    def solve(self, start: Array) -> Candidate:
        decisions, loss = self.decisions, self.problem.loss
        point = decisions.project(start / self.scale)
        # A start that is whole but for the projection's rounding may be the answer.
        first = self.query(
            np.where(decisions.integer & (abs(point - point.round()) < 1e-9), point.round(), point)
        )
        bound, proposal = -math.inf, None
        if decisions.is_discrete:
            best, bound = self._search_patterns(first)
        else:
            smooth = loss.piece_count == 1 and not (self.problem.constraints or loss.view(AffinePieces))
            if smooth and isinstance(self.master, LinearMaster):
                first = self._quasi_newton(first)
            best, proposal = self._descend(first, decisions.lower, decisions.upper, self.budget.gap)
        if best.excess > ALLOWED_EXCESS:
            raise SolverError("cutting planes stopped before they met the uncertain constraints")
        sizes = self.units.losses
        found = Candidate(self._decision(best.point), best.value * sizes[0], bound=bound * sizes[0])
        if proposal is None:
            return found
        weights = proposal.weights.clip(0).reshape(-1, len(sizes)).T
        numbers, totals = np.reshape(self.numbers[: weights.size], (-1, len(sizes))).T, weights.sum(axis=1)
        witnesses = [
            Tangents(own.tolist(), mass + 1e-300) for own, mass in zip(numbers, weights, strict=True)
        ]
        return found._replace(
            witnesses=witnesses, factors=(totals * sizes[0] / sizes)[1:] / (totals[0] or 1.0)
        )

    def query(self, point: Array) -> Query:
        x, cuts, values = self._decision(point), [], []
        tangents = [self.tangent(k, x) for k in range(len(self.functions))]
        for k, (function, terms, unit) in enumerate(
            zip(self.functions, self.terms, self.units.losses, strict=True)
        ):
            number, value, slope = tangents[k]
            if isinstance(self.master, LinearMaster):  # It knows the terms through their tangents alone.
                for own, rise in (term.tangent(x) for term in terms):
                    value, slope, terms = value + own, slope + rise, ()
            cuts.append(Plane(point, value / unit, slope * self.scale / unit, k))
            values.append((value + sum(term(x) for term in terms)) / unit)
            if function.is_black_box and self.queries:
                _check_convex(cuts[k], self.queries[-1].cuts[k])
            self.master.add(cuts[k])
            self.numbers.append(number)
        # A constraint that vanishes at the answer has a tiny unit, and so cuts too steep to meet it exactly.
        excesses = (
            value - min(_RESOLUTION * float(np.abs(cut.slope).max()), FEASIBILITY / 2)
            for value, cut in zip(values[1:], cuts[1:], strict=True)
        )
        self.queries.append(Query(point, cuts, values[0], max(excesses, default=0.0)))
        return self.queries[-1]

    def _query_toward(self, centre: Query, move: Array) -> Query:
        """The whole `move`, or as much of it as stays where the functions are defined."""
        for halvings in range(_HALVINGS):
            with suppress(OutsideDomain):
                return self.query(centre.point + move / 2**halvings)
        return self.query(centre.point)

    def _decision(self, point: Array) -> Array:
        return np.clip(point * self.scale, self.problem.decisions.lower, self.problem.decisions.upper)

    def _tolerance(self, value: float, gap: float) -> float:
        return tolerance(value, 1.0, gap) / 2

    def _descend(
        self, centre: Query, lower: Array, upper: Array, gap: float, cutoff: float = math.inf
    ) -> tuple[Query, Proposal | None]:
        """The best point within the bounds, and the proposal with the best lower bound."""
        curved = self.curvature is not None
        trust = TrustRegion(self.decisions, lower, upper, centre.point, 1.0 if curved else _FIRST_STEP)
        bound, seen, highest, failures = -math.inf, [centre], None, 0
        for _ in range(_CURVED_CUTS if curved else _CUTS + _CUTS_PER_COORDINATE * len(lower)):
            try:
                proposal = self.master.minimise(*trust.around(centre.point))
            except InfeasibleError:
                if not trust.widen_to_feasibility():
                    raise
                continue
            except SolverError:
                if self.decisions.is_discrete or (failures := failures + 1) > _FAILURES:
                    raise
                seen += self._after_failure(centre, lower, upper, reach=2.0**-failures)
                continue
            held = trust.holds(proposal, centre.point)
            if not held and proposal.bound >= bound:
                bound, highest = proposal.bound, proposal
            floor = max(bound, proposal.bound)
            centre = min(seen, key=lambda query: query.distance(floor))
            distance, allowed = centre.distance(floor), self._tolerance(centre.value, gap)
            feasible = centre.excess <= ALLOWED_EXCESS
            # A search of the integers cannot begin before the model is bounded.
            late = self.budget.spent(0) and (highest is not None or not self.decisions.is_discrete)
            if bound >= cutoff or (feasible and (centre.value - bound <= allowed or late)):
                break
            # An integer keeps the scale 1, so it can pass the horizon between two bounds.
            is_confined = self.decisions.integer & np.isfinite(upper - lower)
            travelled = np.abs(centre.point - seen[0].point) * ~is_confined
            if feasible and held and travelled.max() > HORIZON:
                raise StillFalling(self._decision(centre.point))
            if feasible and distance <= allowed:
                trust.widen()
                continue
            query = self._query_toward(centre, trust.step * (proposal.point - centre.point))
            if len(seen) > _REPEATS and all((query.point == old.point).all() for old in seen[-_REPEATS:]):
                break  # The master no longer sees its error.
            seen.append(query)
            progress = (distance - query.distance(floor)) / (trust.step * distance)
            trust.adapt(progress, centre.error_of(query), distance, held)
            centre = query if progress > 0 else centre
        return centre, highest

    def _after_failure(self, centre: Query, lower: Array, upper: Array, reach: float) -> list[Query]:
        """Change the program that the master failed on, and give any query that this took.

        Nearly flat cuts can defeat the simplex method. Clarabel can stall on one program and solve the next,
        so a step within `reach` of the centre, which proves no bound, adds a cut.
        """
        if isinstance(self.master, LinearMaster):
            self.master = self._curved_master()
            return []
        with suppress(SolverError):
            near = np.maximum(lower, centre.point - reach), np.minimum(upper, centre.point + reach)
            return [self._query_toward(centre, self.master.minimise(*near).point - centre.point)]
        return []

    def _quasi_newton(self, first: Query) -> Query:
        """One smooth piece makes the worst case nearly smooth: descend fast, and let the cuts prove it."""
        from scipy.optimize import LinearConstraint, minimize

        decisions, best = self.decisions, [first]

        def evaluate(point: Array) -> tuple[float, Array]:
            if np.abs(point - first.point).max() > HORIZON or self.budget.spent(0):
                raise StopIteration
            query = first if np.array_equal(point, first.point) else self.query(point.copy())
            if query.value < best[0].value and decisions.violation(point) < 1e-10:
                best[0] = query
            return query.value, query.cuts[0].slope

        rows = [(decisions.A_eq, decisions.b_eq, decisions.b_eq), (decisions.A_ub, -np.inf, decisions.b_ub)]
        with suppress(StopIteration, OutsideDomain):
            minimize(
                evaluate,
                first.point,
                jac=True,
                method="SLSQP",
                bounds=np.c_[decisions.lower, decisions.upper],
                constraints=[LinearConstraint(*row) for row in rows if len(row[0])],
                options={"ftol": self.budget.gap * 1e-4, "maxiter": 30 + 4 * len(first.point)},
            )
        return best[0]

    def _search_patterns(self, first: Query) -> tuple[Query, float]:
        """Outer approximation: a mixed-integer model picks the discrete part, and cuts settle the rest."""
        decisions, gap = self.decisions, self.budget.gap
        best = first if first.excess <= ALLOWED_EXCESS and decisions.violation(first.point) < 1e-9 else None
        continuous = ~decisions.integer & (decisions.lower < decisions.upper)
        if continuous.any() or not np.isfinite(decisions.implied_bounds).all():
            self._descend(first, decisions.lower, decisions.upper, 1e-2)  # Enough cuts to bound the model.
        master, given, nodes, bound = IntegerMaster(decisions, gap), 0, 0, -math.inf
        tried: set[bytes] = set()
        while best is None or nodes == 0 or not self.budget.spent(nodes):
            for query in self.queries[given:]:
                for cut in query.cuts:
                    master.add(cut)
            given = len(self.queries)
            bounds, point, proved, used = master.pattern(self.budget, nodes, patient=best is None)
            bound, nodes = max(bound, proved), nodes + used
            cutoff = math.inf if best is None else best.value - self._tolerance(best.value, gap)
            if bounds is None or bound >= cutoff or bounds.tobytes() in tried:
                break
            tried.add(bounds.tobytes())
            leaf = self.query(point)
            if (bounds[0] < bounds[1]).any():
                try:
                    leaf, _ = self._descend(leaf, bounds[0], bounds[1], gap / 2, cutoff)
                except InfeasibleError:
                    continue  # The cuts now exclude this pattern.
            if leaf.excess <= ALLOWED_EXCESS and (best is None or leaf.value < best.value):
                best = leaf
        if best is None:
            raise SolverError(f"cutting planes found no feasible decision, and no proof that {INFEASIBLE}")
        return best, bound


def _scaled(given: Polyhedron, scale: Array) -> Polyhedron:
    """The set of x / scale, with rows of size one."""
    rows = []
    for matrix, limits in ((given.A_eq * scale, given.b_eq), (given.A_ub * scale, given.b_ub)):
        sizes = row_sizes(matrix, 0 * limits)
        rows += [matrix / sizes[:, None], limits / sizes]
    A_eq, b_eq, A_ub, b_ub = rows
    lower, upper = given.lower / scale, given.upper / scale
    polyhedron = Polyhedron(lower, upper, A_eq, b_eq, A_ub, b_ub, given.integer, given.cardinality)
    polyhedron = polyhedron.sized(len(scale))
    if given.cones is None:
        return polyhedron
    return ConvexSet(polyhedron, given.cones.substituted(np.zeros(len(scale)), np.diag(scale)))


def _check_convex(first: Plane, second: Plane) -> None:
    for cut, other in ((first, second), (second, first)):
        size = 1 + abs(cut.value) + abs(other.value) + np.abs(cut.slope) @ np.abs(cut.point - other.point)
        if cut.at(other.point) - other.value > 1e-5 * size:
            raise InputError("a piece is not convex in x, or its grad_x is not its gradient")
