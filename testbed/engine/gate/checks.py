"""The gate itself: it keeps the best decision that is feasible, and the best bound that is proved."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dro_common.conventions import FEASIBILITY
from testbed.engine.adversary.dispatch import evaluate_near
from testbed.engine.gate.bounds import Terms, lower_bound
from testbed.engine.gate.scale import MeasuredScale
from testbed.engine.minorant import Duals, Minorant
from testbed.engine.results import Candidate, Cut, Solution, Tangents, tolerance
from testbed.engine.sizes import Sizes
from testbed.errors import InputError, SolverError
from testbed.model.arrays import Array
from testbed.model.ball import AmbiguitySet, WorstCase
from testbed.model.losses.bilinear import BilinearPieces
from testbed.model.problem import Problem

#: By how much of the size of its terms a decision may break a row or a cone.
ROW_TOLERANCE = 1e-6
#: A bound this far above a value, in the loss's size, is not explained by the tolerance of feasibility.
_CONTRADICTION = 1e-4
#: How many neighbours of an integer decision are tried against a bound that is only claimed.
_NEIGHBOURS = 6

#: Suggests multipliers for the least value of a minorant plus terms, over the decisions.
DualSearch = Callable[[Minorant, Terms], Duals | None]


class Rejected(SolverError):
    """A decision breaks a constraint."""


class _Point:
    """A decision, with what the user's functions are worth there."""

    def __init__(self, gate: "Gate", x: Array, price: float | None = None) -> None:
        self.gate, self.x = gate, x
        hints = [WorstCase(0.0, x, _price=price) if price else None] + [None] * (len(gate.parts) - 1)
        self.worst = [
            evaluate_near(f, x, gate.ball, hint) for (f, _), hint in zip(gate.parts, hints, strict=True)
        ]
        self.penalties = [[term(x) for term in terms] for _, terms in gate.parts]
        self.values = [float(w.value + sum(own)) for w, own in zip(self.worst, self.penalties, strict=True)]
        self.value = self.values[0]
        if not np.isfinite(self.values).all():
            raise SolverError(f"the worst case at x = {x} is not finite")

    @cached_property
    def scale(self) -> MeasuredScale:
        gate = self.gate
        return MeasuredScale(
            gate.problem, gate.ball, self.x, lambda: gate.sizes.at(self.x).losses.tolist(), self._slopes
        )

    def scales(self) -> Iterator[MeasuredScale]:
        """The value is at most the loss's size, so it gives a stricter scale, which needs no measuring."""
        if self.value and len(self.values) == 1:
            yield MeasuredScale(
                self.gate.problem, self.gate.ball, self.x, lambda: [abs(self.value)], self._slopes
            )
        yield self.scale

    def _slopes(self, sizes: list[float]) -> list[Array]:
        """A smooth function may be flat at `x`, and show how it varies only in its tangents elsewhere."""
        rows = []
        for function, plane in self.gate.tangents:
            deficit = abs(self.worst[function].value - plane.about(self.x).value)
            rows.append(
                plane.slope * sizes[0] / (sizes[function] + deficit) / math.sqrt(len(self.gate.tangents))
            )
        return rows

    def is_within(self, gap: float, bound: float) -> bool:
        if (missing := self.value - bound) == math.inf:  # This spares measuring the loss's size.
            return False
        return missing <= gap * abs(self.value) or missing <= tolerance(self.value, self.scale.size, gap)


class _Tangent(NamedTuple):
    function: int
    plane: Minorant


class Gate:
    """For one problem and one ball without weightless atoms."""

    def __init__(self, problem: Problem, ball: AmbiguitySet, gap: float) -> None:
        self.problem, self.ball, self.gap = problem, ball, gap
        self.parts = [function.parts() for function in (problem.loss, *problem.constraints)]
        self.sizes = Sizes(problem, ball)
        self.best: _Point | None = None
        self.bound = -math.inf
        self.route: tuple[str, ...] = ()
        self.tangents: list[_Tangent] = []
        self._latest: list[WorstCase | None] = [None] * len(self.parts)

    def is_proved(self) -> bool:
        return self.best is not None and self.best.is_within(self.gap, self.bound)

    def solution(self) -> Solution:
        assert self.best is not None
        x, value = self.best.x, self.best.value
        return Solution(
            x, value, min(self.bound, value), "optimal" if self.is_proved() else "limit", self.route
        )

    def tangent(self, function: int, x: Array) -> Cut:
        """Of one function without its terms. The gate keeps it, so that a method can name it as a witness."""
        x = x.clip(self.problem.decisions.lower, self.problem.decisions.upper)
        self._latest[function] = worst = evaluate_near(
            self.parts[function][0], x, self.ball, self._latest[function]
        )
        return Cut(self._kept(function, x, worst), worst.value, worst.subgradient)

    def admit(self, candidate: Candidate, route: tuple[str, ...], search: DualSearch) -> None:
        """Check a method's answer, and keep what holds of it. Raises `Rejected` if it is not feasible."""
        here = self.feasible(candidate.x, candidate.price)
        if self.best is None or here.value <= self.best.value:
            self.best, self.route = here, route
        before = self.is_proved()
        if self.problem.decisions.is_discrete:
            self._take_claim(here, candidate)
        else:
            self._prove(here, candidate, search)
            if not self.is_proved() and not self.problem.constraints:
                own = Tangents([self._kept(0, here.x, here.worst[0])], np.ones(1))
                self._prove(here, Candidate(here.x, here.value, [own]), search)
                self._try_bounds(here.x)
        if self.bound > self.best.value and self.bound - self.best.value > _CONTRADICTION * here.scale.size:
            bound, self.bound = self.bound, -math.inf
            raise SolverError(f"the lower bound {bound:.9g} contradicts the value {self.best.value:.9g}")
        if self.is_proved() and not before:
            self.route = route

    def _try_bounds(self, x: Array) -> None:
        """Interior points stop short of their bounds, which costs the gap if the loss vanishes there."""
        lower, upper, near = (
            self.problem.decisions.lower,
            self.problem.decisions.upper,
            1e-6 * self.problem.scale,
        )
        onto = np.where(x - lower < near, lower, np.where(upper - x < near, upper, x))
        if not self.is_proved() and (onto != x).any():
            with suppress(SolverError, InputError):
                self.best = min(
                    self.best, self.feasible(onto), key=lambda point: point.value if point else math.inf
                )

    def feasible(self, x: Array, price: float | None = None) -> _Point:
        """`x` within its bounds, or `Rejected` with the constraint that it breaks."""
        decisions = self.problem.decisions
        if x.shape != decisions.lower.shape or not np.isfinite(x).all():
            raise Rejected("the solver's decision is not finite")
        x = x.clip(decisions.lower, decisions.upper)
        limit = decisions.cardinality
        too_many = limit is not None and np.count_nonzero(x[limit.among]) > limit.limit
        if too_many or (x != np.round(x))[decisions.integer].any():
            raise Rejected("the solver's decision breaks integrality or the cardinality limit")
        try:
            here = _Point(self, x, price)
        except InputError:  # A function need not be defined outside the set.
            if decisions.violation(x) > ROW_TOLERANCE * np.abs(x).max():
                raise Rejected("the solver's decision lies outside the set") from None
            raise
        for rows, levels, equal in (
            (decisions.A_eq, decisions.b_eq, True),
            (decisions.A_ub, decisions.b_ub, False),
        ):
            excess = np.abs(rows @ x - levels) if equal else rows @ x - levels
            excess -= ROW_TOLERANCE * (np.abs(rows) @ np.abs(x) + np.abs(levels))
            if (excess > 0).any() and (excess > ROW_TOLERANCE * np.abs(rows) @ here.scale.steps).any():
                raise Rejected(f"the solver's decision breaks a linear constraint by {excess.max():.3g}")
        cones = decisions.cones
        if (
            cones
            and not cones.surely_holds(x)
            and cones.distance(x, np.abs(x) + here.scale.steps) > ROW_TOLERANCE
        ):
            raise Rejected("the solver's decision breaks a convex constraint")
        for k, value in enumerate(here.values[1:], 1):
            if value > 0 and value > FEASIBILITY * here.scale.sizes[k]:
                raise Rejected(f"the solver's decision breaks an uncertain constraint by {value:.3g}")
        return here

    def _kept(self, function: int, x: Array, worst: WorstCase) -> int:
        pieces = self.parts[function][0].view(BilinearPieces)
        plane = Minorant(x, worst.value, worst.subgradient, pieces.shared_curvature if pieces else None)
        self.tangents.append(_Tangent(function, plane))
        return len(self.tangents) - 1

    def _prove(self, here: _Point, candidate: Candidate, search: DualSearch) -> None:
        factors = [1.0, *(max(float(factor), 0.0) for factor in candidate.factors)]
        if not len(candidate.witnesses) == len(factors) == len(self.parts):
            return
        below, terms = Minorant(here.x, 0.0, np.zeros(len(here.x))), []
        for k, (witness, factor, (function, own)) in enumerate(
            zip(candidate.witnesses, factors, self.parts, strict=True)
        ):
            terms += [(factor, term) for term in own]
            if isinstance(witness, Tangents):
                below += factor * self._mixture(k, witness, here.x)
            else:
                below += factor * witness.minorant(function, here.x, self.ball)
        enough = here.value - self.gap * abs(here.value) / 2
        for find in (lambda *_: candidate.duals, search):
            if self.is_proved() or (duals := find(below, terms)) is None:
                continue
            for scale in here.scales():
                bound, conceded = lower_bound(
                    below, terms, self.problem.decisions, duals, scale, None, enough
                )
                if bound > self.bound and not (
                    conceded is not None and self._falls(here, scale, conceded, bound)
                ):
                    self.bound = bound
                if self.is_proved():
                    break

    def _mixture(self, function: int, witness: Tangents, x: Array) -> Minorant:
        kept = zip((self.tangents[index] for index in witness.indices), witness.weights.tolist(), strict=True)
        planes = [(weight, own.plane) for own, weight in kept if weight > 0 and own.function == function]
        total, mixture = sum(weight for weight, _ in planes), Minorant(x, 0.0 if planes else -1e300, 0 * x)
        for weight, plane in planes:
            mixture += weight / total * plane
        return mixture

    def _falls(self, here: _Point, scale: MeasuredScale, slope: Array, bound: float) -> bool:
        """Whether a step down a slope that was taken for zero reaches a value below the bound."""
        way, margin = -slope * scale.steps**2, 2 * tolerance(here.value, scale.size, max(self.gap, 1e-6))
        if (
            not (rate := -float(slope @ way)) > 0
            or (np.abs(slope) <= 1e-11 * np.abs(here.worst[0].subgradient)).all()
        ):
            return False
        with suppress(SolverError, InputError, ArithmeticError), np.errstate(all="ignore"):
            target = here.x + way * ((here.value - bound + 5 * margin) / rate)
            there = self.feasible(self.problem.decisions.project(target, scale.steps))
            return max(there.values[1:], default=0.0) <= 0 and there.value < bound - margin
        return False

    def _take_claim(self, here: _Point, candidate: Candidate) -> None:
        """A search of the integers has no witness. Its bound counts unless a value belies it."""
        if not candidate.bound > self.bound:
            return
        margin = tolerance(here.value, here.scale.size, self.gap)
        if candidate.value - here.value > margin + _CONTRADICTION * here.scale.size:
            return
        for x in self._neighbours(here, candidate.bound - margin):
            with suppress(SolverError, InputError):
                if (
                    there := self.feasible(x)
                ).value < candidate.bound - margin - _CONTRADICTION * here.scale.size:
                    self.best = min(self.best or there, there, key=lambda point: point.value)
                    return
        self.bound = candidate.bound

    def _neighbours(self, here: _Point, level: float) -> Iterator[Array]:
        """A few decisions a unit or a short step away, which the tangent does not put above `level`."""
        decisions, x, steps = self.problem.decisions, here.x, here.scale.steps
        slope = here.worst[0].subgradient + sum(term.tangent(x)[1] for term in self.parts[0][1])
        moves = np.diag(-np.sign(slope) * np.where(decisions.integer, 1.0, steps / 100))
        points = (x + moves).clip(decisions.lower, decisions.upper)
        lowest = here.value + (points - x) @ slope
        hopeful = (lowest < level) & (decisions.polyhedron.violations(points) <= 0)
        return iter(points[hopeful][np.argsort(lowest[hopeful])][:_NEIGHBOURS])
