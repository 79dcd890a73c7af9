"""Branch and bound for affine pieces with a cardinality limit or integers, by pivots or else by merging."""

import heapq
import itertools
import math
from dataclasses import replace

import numpy as np

from testbed.engine.accelerators.active_set.nodes import NodeSolver
from testbed.engine.accelerators.merging import SupportBinds, solve_merged
from testbed.engine.methods.base import Request
from testbed.engine.minorant import Region
from testbed.engine.results import Budget, Candidate
from testbed.engine.units import Units
from testbed.errors import INFEASIBLE, InfeasibleError, SolverError, UnboundedError
from testbed.model.arrays import Array, Indices
from testbed.model.ball import Ball
from testbed.model.problem import Problem

_SWAPS = 12


def solve_by_branching(request: Request) -> Candidate:
    return BranchAndBound(request.problem, request.ball, request.units, request.budget).solve(request.start)


class BranchAndBound:
    def __init__(self, problem: Problem, ball: Ball, units: Units, budget: Budget) -> None:
        self.problem, self.ball, self.units, self.budget = problem, ball, units, budget
        decisions = problem.decisions
        self.integer, self.limit = decisions.integer, decisions.cardinality
        lower = np.where(self.integer, np.ceil(decisions.lower - 1e-9), decisions.lower)
        upper = np.where(self.integer, np.floor(decisions.upper + 1e-9), decisions.upper)
        self.root = Region.between(lower, upper)
        if self.limit is not None and self.limit.among is not None:
            self.root = Region(lower, upper, self.limit.among, self.limit.limit)
        self.best: Candidate | None = None
        self.tried: set[bytes] = set()
        self.nodes = NodeSolver.for_problem(problem, ball, units)

    @property
    def cutoff(self) -> float:
        if self.best is None:
            return math.inf
        return self.best.value - self.units.tolerance(self.best.value, self.budget.gap) / 2

    def solve(self, start: Array | None) -> Candidate:
        """Best bound first. A limit stops the search only once there is a feasible decision."""
        if start is not None:
            self._round(start)
        order = itertools.count()
        queue: list[tuple[float, int, Region, Array | None]] = [(-math.inf, next(order), self.root, start)]
        closed = math.inf  # The least bound among the regions that are settled.
        failure: SolverError = InfeasibleError(INFEASIBLE)
        for nodes in itertools.count():
            if not queue or queue[0][0] >= self.cutoff or (self.best and nodes and self.budget.spent(nodes)):
                break
            above, _, loose, near = heapq.heappop(queue)
            region = _tidy(loose)
            try:
                node = None if region is None else self._relax(region, near)
            except SolverError as error:
                if not nodes or isinstance(error, UnboundedError):
                    raise
                closed, failure = min(closed, above), error  # The region keeps its parent's bound.
                continue
            if region is None or node is None:
                continue
            children = self._children(region, node.x) if node.bound < self.cutoff else []
            if node.bound < self.cutoff and (not children or self.best is None or nodes % 16 == 0):
                self._round(node.x)
            if nodes == 0 and start is None and node.bound < self.cutoff:
                self._swap(node.x)
            if not children and node.bound < self.cutoff:
                # Rounding noise away has cost more than the tolerance, so the noise matters.
                children = self._children(region, node.x, noise=0.0)
            if not children:
                closed = min(closed, node.bound)
            for child in children:
                heapq.heappush(queue, (node.bound, -next(order), child, node.x))
        if self.best is None:
            raise failure
        return self.best._replace(bound=min(closed, queue[0][0] if queue else math.inf, self.best.value))

    def _relax(self, region: Region, near: Array | None) -> Candidate | None:
        gap = self.budget.gap
        if self.nodes and (found := self.nodes.solve(region, near, gap, self.cutoff)):
            return found
        try:
            return solve_merged(self.problem, self.ball, self.units, gap, region, near, self.cutoff)
        except InfeasibleError:
            return None
        except SupportBinds as binding:
            # Infeasible on free support proves nothing, unless it is so without any transport too.
            try:
                solve_merged(self.problem, self.ball._with(radius=0.0), self.units, 1.0, region, near)
            except InfeasibleError:
                return None
            raise SupportBinds(self.best.x if self.best else binding.x) from None

    def _children(self, region: Region, x: Array, noise: float = 1e-6) -> list[Region]:
        """Regions that cover this one and exclude `x`; none if `x` is feasible."""
        fractions = np.where(self.integer & (region.lower < region.upper), np.abs(x - np.round(x)), 0.0)
        if fractions.max() > noise:
            k = int(fractions.argmax())
            below, above = _set(region.upper, k, np.floor(x[k])), _set(region.lower, k, np.ceil(x[k]))
            return [replace(region, upper=below), replace(region, lower=above)]
        sizes = np.abs(x / self.units.decision)[region.undecided]
        if np.count_nonzero(sizes > noise) <= region.spare:
            return []
        k = region.undecided[sizes.argmax()]
        rest = region.undecided[region.undecided != k]
        without = Region(_set(region.lower, k, 0.0), _set(region.upper, k, 0.0), rest, region.spare)
        within = Region(region.lower, region.upper, rest, region.spare - 1)
        if within.spare > 1 and sizes.max() * region.spare >= sizes.sum():
            # The relaxation already gives this coordinate a whole place, so `x` would come back: branch on.
            return [without, *self._children(within, x, noise)]
        return [without, within]

    def _round(self, x: Array) -> bool:
        """Try the integers nearest to `x` and its largest coordinates; says whether that was the best yet."""
        root = self.root
        whole = np.clip(np.round(x), root.lower, root.upper)
        lower, upper = np.where(self.integer, whole, root.lower), np.where(self.integer, whole, root.upper)
        dropped = self._ranked(x)[root.spare :]
        if (lower[dropped] > 0).any() or (upper[dropped] < 0).any():
            dropped = self._ranked(np.where((lower > 0) | (upper < 0), np.inf, x))[root.spare :]
        lower[dropped], upper[dropped] = lower[dropped].clip(min=0), upper[dropped].clip(max=0)
        key = lower.tobytes() + upper.tobytes()
        if key in self.tried or (lower > upper).any():
            return False
        self.tried.add(key)
        try:
            leaf = self._relax(Region.between(lower, upper), np.clip(x, lower, upper))
        except SolverError:  # This was a guess. The region that holds it is still searched.
            return False
        if leaf is None or leaf.bound >= self.cutoff or (self.best and leaf.value >= self.best.value):
            return False
        self.best = leaf
        return True

    def _ranked(self, x: Array) -> Indices:
        among = self.root.undecided
        return among[np.argsort(-np.abs(x / self.units.decision)[among], kind="stable")]

    def _swap(self, relaxed: Array) -> None:
        """Exchange the incumbent's smallest coordinates for those that the relaxation favours."""
        spare = self.root.spare
        for _ in range(_SWAPS):
            if self.best is None or not spare or self.budget.spent(0):
                return
            x, held = self.best.x, self._ranked(self.best.x)[:spare]
            wanted = [k for k in self._ranked(relaxed) if k not in held][:4]
            trials = (
                _set(_set(x, leaving, 0.0), entering, self.units.decision[entering] / spare)
                for entering in wanted
                for leaving in held[::-1][:3]
            )
            if not any(map(self._round, trials)):
                return


def _set(array: Array, index: int, value: float) -> Array:
    changed = array.copy()
    changed[index] = value
    return changed


def _tidy(region: Region) -> Region | None:
    """The same region with every coordinate decided that can be; None if it is empty."""
    lower, upper, undecided = region.lower.copy(), region.upper.copy(), region.undecided
    nonzero = (lower[undecided] > 0) | (upper[undecided] < 0)
    spare = region.spare - int(nonzero.sum())
    undecided = undecided[~nonzero & (lower[undecided] < upper[undecided])]
    if spare < 0 or (lower > upper).any():
        return None
    if spare == 0:
        lower[undecided] = upper[undecided] = 0.0
    return (
        Region(lower, upper, undecided, spare) if 0 < spare < len(undecided) else Region.between(lower, upper)
    )
