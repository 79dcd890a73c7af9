"""The baselines that solve the problem on the samples themselves."""

from dataclasses import replace

import numpy as np

from algorithms.parts.resolving import RevisingLearner
from algorithms.parts.settings import usable_engine
from algorithms.parts.threshold import RunningThreshold
from dro_common.conventions import FEASIBILITY
from testbed import Box, Decision, Limits, Problem, Task, Unsupported
from testbed.engine.api import ENGINES
from testbed.engine.incremental import SampleSolver
from testbed.learner_factory import remembers_settings
from testbed.model.arrays import Array, whole
from testbed.model.convex_set import ConvexSet
from testbed.settings import one_of, positive

__all__ = ["SAA", "EqualWeights", "FullDRO"]


class FullDRO(RevisingLearner):
    """Wasserstein DRO on every sample; the certificate is the worst expected loss of its decision.

    window: keep only this many of the latest samples, and use the radius for the number kept.
    half_life: halve a sample's weight each time this many more arrive, and use the radius for the
        effective sample size, 1 / Σ weights².
    solve_every: solve again once this many new samples have arrived.
    engine: "auto", or "textbook" for the conic program with a cone for every sample.
    nodes: the most branch-and-bound nodes in one integer solve.
    """

    state_attributes = "_solver"
    ignores_context = True

    @remembers_settings
    def __init__(
        self,
        *,
        window: int | None = None,
        half_life: float | None = None,
        solve_every: int = 1,
        engine: str = "auto",
        nodes: int | None = 200,
    ) -> None:
        super().__init__(solve_every=solve_every)
        self._window = None if window is None else whole("window", window, 1)
        self._half_life = None if half_life is None else positive("half_life", half_life)
        self._engine = one_of("engine", engine, ENGINES)
        self._limits = Limits(nodes=nodes)

    def start(self, task: Task) -> None:
        super().start(task)
        self._solver = SampleSolver(
            self._problem(),
            task.ambiguity,
            window=self._window,
            half_life=self._half_life,
            engine=usable_engine(self._engine, task.problem),
            limits=self._limits,
        )

    def _add(self, samples: Array) -> None:
        self._solver.add(samples)

    def _revise(self) -> Decision:
        solver = self._solver
        radius = self._radius(round(solver.effective_size))
        best = solver.solve(radius)
        return Decision(
            best.x,
            best.value,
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
    """

    state_attributes = ""

    def start(self, task: Task) -> None:
        super().start(task)
        keeps_all = self._window is None and self._half_life is None and self._engine == "auto"
        self._threshold = RunningThreshold.of(self._problem(), task.ambiguity) if keeps_all else None

    def _revise(self) -> Decision:
        atoms, last = self._solver.atoms, self._standing
        if self._threshold is None or last is None:
            return super()._revise()
        radius, solves = self._radius(len(atoms)), {"solves": last.diagnostics["solves"] + 1}
        if (found := self._threshold.solve(atoms, radius, last.x)) is None:
            bounded = super()._revise()
            return replace(bounded, diagnostics={**bounded.diagnostics, **solves})
        x, value = found
        diagnostics = {"value": value, "lower_bound": value, **solves, "limit_stops": 0}
        return Decision(x, value, atoms=atoms, radius=radius, diagnostics=diagnostics)

    def _problem(self) -> Problem:
        """The task's problem, with every coordinate but the threshold fixed."""
        problem = self.task.problem
        decisions, weights = problem.decisions, _equal_weights(problem)
        free = np.isnan(weights)
        if problem.constraints:
            raise Unsupported("equal weights are fixed, and cannot keep to an uncertain constraint")
        if decisions.violation(np.where(free, problem.first_decision(), weights)) > FEASIBILITY:
            raise Unsupported("this problem's constraints do not allow equal weights on all assets")
        fixed = Box(np.where(free, decisions.lower, weights), np.where(free, decisions.upper, weights))
        allowed = fixed if decisions.cones is None else ConvexSet(fixed, decisions.cones)
        return Problem(problem.loss, allowed, scale=problem.scale)


def _equal_weights(problem: Problem) -> Array:
    """The decision that divides a portfolio's budget equally, with NaN in place of its threshold."""
    decisions, assets = problem.decisions, problem.loss.sample_size
    for row, budget in zip(decisions.A_eq, decisions.b_eq, strict=True):
        held = row != 0
        if budget and held.sum() == assets >= len(row) - 1 and np.ptp(row[held]) == 0:
            tied = decisions.A_eq[:, ~held].any() or decisions.A_ub[:, ~held].any()
            if not (tied or decisions.integer[~held].any()):
                return np.where(held, budget / row.sum(), np.nan)
    raise Unsupported(
        "the problem is no portfolio, whose decision is a weight for each coordinate of the sample, "
        "with a fixed sum, and at most one free threshold"
    )
