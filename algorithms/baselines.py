"""The baselines that solve the problem on the samples themselves."""

import math
from dataclasses import replace
from functools import reduce

import numpy as np

from algorithms.parts.resolving import RevisingLearner, term_values
from algorithms.parts.settings import usable_engine
from algorithms.parts.threshold import RunningThreshold
from dro_common.conventions import FEASIBILITY
from testbed import Box, Decision, Holdings, InputError, Limits, Polyhedron, Problem, Task, Unsupported
from testbed.engine import ENGINES, SampleSolver
from testbed.learner_factory import remembers_settings
from testbed.model.arrays import Array, Flags, number, whole
from testbed.model.convex_set import ConvexSet
from testbed.settings import one_of, positive

__all__ = ["SAA", "BuyAndHold", "EqualWeights", "FullDRO"]


class FullDRO(RevisingLearner):
    """Wasserstein DRO on every sample; the certificate is the worst expected loss of its decision.

    window: keep only this many of the latest samples, and use the radius for the number kept.
    half_life: halve a sample's weight each time this many more arrive, and use the radius for the
        effective sample size, 1 / Σ weights².
    solve_every: solve again once this many new samples have arrived.
    engine: "auto", or "textbook" for the conic program with a cone for every sample.
    nodes: the most branch-and-bound nodes in one integer solve.
    cost_factor: weigh any cost of changing the decision, such as that of trading, by this: a position pays
        over many rounds, so less than 1 is often best, and 0 is blind to it. The whole cost is still paid.
    """

    state_attributes = "_solver"
    ignores_context = True
    _divergence: str | None = None

    @remembers_settings
    def __init__(
        self,
        *,
        window: int | None = None,
        half_life: float | None = None,
        solve_every: int = 1,
        engine: str = "auto",
        nodes: int | None = 200,
        cost_factor: float = 1.0,
    ) -> None:
        super().__init__(solve_every=solve_every)
        self._window = None if window is None else whole("window", window, 1)
        self._half_life = None if half_life in (None, math.inf) else positive("half_life", half_life)
        self._engine = one_of("engine", engine, ENGINES)
        self._limits = Limits(nodes=nodes)
        self._cost_factor = number("cost_factor", cost_factor, least=0)

    def start(self, task: Task) -> None:
        super().start(task)
        self._solver = SampleSolver(
            self._problem(),
            task.ambiguity,
            window=self._window,
            half_life=self._half_life,
            engine=usable_engine(self._engine, task.problem),
            limits=self._limits,
            divergence=self._divergence,
        )

    def _add(self, samples: Array) -> None:
        self._solver.add(samples)

    def _revise(self) -> Decision:
        solver, problem = self._solver, self._problem()
        solver.problem = problem.with_cost_factor(self._cost_factor)
        radius = self._radius(round(solver.effective_size))
        best = solver.solve(radius)
        seen = solver.problem
        unseen = 0 if seen is problem else term_values(problem, best.x) - term_values(seen, best.x)
        return Decision(
            best.x,
            best.value + unseen,
            atoms=solver.atoms,
            weights=solver.weights,
            radius=radius,
            diagnostics=solver.diagnostics(),
        )

    def _problem(self) -> Problem:
        return self.task.problem

    def _radius(self, kept: int) -> float:
        return self.task.radius(kept)


class SAA(FullDRO):
    """Sample average approximation; the certificate is the in-sample mean loss, which guarantees nothing.

    window: keep only this many of the latest samples.
    half_life: halve a sample's weight each time this many more arrive.
    solve_every: solve again once this many new samples have arrived.
    engine: "auto", or "textbook" for the conic program with a constraint for every sample.
    nodes: the most branch-and-bound nodes in one integer solve.
    cost_factor: weigh any cost of changing the decision by this; 0 is blind to it.
    """

    state_attributes = ""

    def _radius(self, kept: int) -> float:
        return 0.0


class EqualWeights(FullDRO):
    """The portfolio with the same weight on every asset; it fits only the CVaR's threshold.

    The threshold minimises the worst expected loss of that portfolio, which is the certificate.

    window: fit the threshold to this many of the latest samples, and use the radius for the number kept.
    half_life: halve a sample's weight each time this many more arrive.
    solve_every: fit again once this many new samples have arrived.
    engine: "auto", or "textbook" for the conic program with a cone for every sample.
    nodes: the most branch-and-bound nodes in one integer solve; it makes none.
    cost_factor: weigh any cost of changing the threshold by this.
    """

    state_attributes = ""

    def start(self, task: Task) -> None:
        self._held, self._is_weight = _equal_weights(task.problem)
        self._allowed = self._with_weights_of(self._held, task.problem)
        super().start(task)
        keeps_all = self._window is None and self._half_life is None and self._engine == "auto"
        is_plain = keeps_all and _charges_only_trades(task.problem)
        self._threshold = RunningThreshold.of(self._problem().settled(), task.ambiguity) if is_plain else None

    def _revise(self) -> Decision:
        atoms, last = self._solver.atoms, self._standing
        if self._threshold is None or last is None:
            return super()._revise()
        radius, solves = self._radius(len(atoms)), {"solves": last.diagnostics["solves"] + 1}
        if (found := self._fitted(atoms, radius, last.x)) is None:
            bounded = super()._revise()
            return replace(bounded, diagnostics={**bounded.diagnostics, **solves})
        x, value = found[0], found[1] + term_values(self.task.problem, found[0])
        diagnostics = {"value": value, "lower_bound": value, **solves, "limit_stops": 0}
        return Decision(x, value, atoms=atoms, radius=radius, diagnostics=diagnostics)

    def _fitted(self, atoms: Array, radius: float, before: Array) -> tuple[Array, float] | None:
        return None if self._threshold is None else self._threshold.solve(atoms, radius, before)

    def _problem(self) -> Problem:
        """The task's problem, with every coordinate but the threshold fixed."""
        return self.task.problem._with(decisions=self._allowed)

    def _with_weights_of(self, x: Array, problem: Problem) -> Polyhedron:
        decisions = problem.decisions
        fixed = Box(*(np.where(self._is_weight, x, bound) for bound in (decisions.lower, decisions.upper)))
        return (fixed if decisions.cones is None else ConvexSet(fixed, decisions.cones)).sized(len(x))


class BuyAndHold(EqualWeights):
    """Buys equal weights and then lets them drift; it fits only the CVaR's threshold.

    It trades only where a constraint such as `max_weight` demands it, to the nearest allowed portfolio.

    window: fit the threshold to this many of the latest samples, and use the radius for the number kept.
    half_life: halve a sample's weight each time this many more arrive.
    solve_every: must be 1, since the weights move in every round.
    engine: "auto", or "textbook" for the conic program with a cone for every sample.
    nodes: the most branch-and-bound nodes in one integer solve; it makes none.
    cost_factor: weigh any cost of changing the threshold by this.
    """

    state_attributes = "_held"

    def start(self, task: Task) -> None:
        if self._solve_every != 1:
            raise InputError("solve_every must be 1: to repeat its weights would be to trade")
        super().start(task)

    def _add(self, samples: Array) -> None:
        super()._add(samples)
        if self._standing is not None:
            places = np.flatnonzero(self._is_weight).tolist()
            self._held = reduce(Holdings(list(map(str, places)), places).drifted, samples, self._held)

    def _revise(self) -> Decision:
        problem, previous = self.task.problem, self.task.previous
        if problem.holdings is not None and previous is not None:  # What is really held may differ.
            self._held = np.where(self._is_weight, previous, self._held)
        if problem.decisions.violation(self._held) > 1e-9:
            self._held = problem.decisions.project(self._held, problem.scale)
        self._allowed = self._with_weights_of(self._held, problem)
        return super()._revise()

    def _fitted(self, atoms: Array, radius: float, before: Array) -> tuple[Array, float] | None:
        threshold = RunningThreshold.of(self._problem().settled(), self.task.ambiguity)
        return None if threshold is None else threshold.solve_once(atoms, radius, before)


def _charges_only_trades(problem: Problem) -> bool:
    """Whether the previous decision changes the loss by nothing that depends on the threshold."""
    return problem.switching is None or bool(problem.holdings and problem.holdings.trading_cost)


def _equal_weights(problem: Problem) -> tuple[Array, Flags]:
    """A decision that divides a portfolio's budget equally, and which of its coordinates are weights."""
    budget, is_weight = _budget(problem)
    if problem.constraints:
        raise Unsupported("equal weights are fixed, and cannot keep to an uncertain constraint")
    x = np.where(is_weight, budget / is_weight.sum(), problem.first_decision())
    if problem.decisions.violation(x) > FEASIBILITY:
        raise Unsupported("this problem's constraints do not allow equal weights on all assets")
    return x, is_weight


def _budget(problem: Problem) -> tuple[float, Flags]:
    decisions, assets = problem.decisions, problem.loss.sample_size
    for row, budget in zip(decisions.A_eq, decisions.b_eq, strict=True):
        held = row != 0
        if budget and held.sum() == assets >= len(row) - 1 and np.ptp(row[held]) == 0:
            tied = decisions.A_eq[:, ~held].any() or decisions.A_ub[:, ~held].any()
            if not (tied or decisions.integer[~held].any()):
                return budget / row[held][0], held
    raise Unsupported(
        "the problem is no portfolio, whose decision is a weight for each coordinate of the sample, "
        "with a fixed sum, and at most one free threshold"
    )
