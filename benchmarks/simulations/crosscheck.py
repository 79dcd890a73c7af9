"""Judge `solve` and the warm solver on random problems, by a second formulation of each in CVXPY.

    python benchmarks/simulations/crosscheck.py FIRST_SEED COUNT [FAMILY]

An answer is false if its value is not that of its decision, if that decision is not feasible, if its bound
lies above the value of CVXPY's decision, or if it wrongly calls a problem infeasible or unbounded. Odd seeds
reach their last ball through a stream of warm solves. Exits with 1 on a false answer or an error.
"""

import collections
import math
import sys
import warnings
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np
from problems import draw
from problems.case import Case

from testbed import (
    Ambiguity,
    DivergenceBall,
    InfeasibleError,
    Limits,
    SampleSolver,
    Solution,
    UnboundedError,
    solve,
)
from testbed.model.arrays import Array
from testbed.model.conic_solver import catching_panics

_WARM_ROUNDS = 4
_CLOSELY = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-12)
_LIMITS = Limits(nodes=None, seconds=20)


class NoReference(Exception):
    """CVXPY's own answer is too rough to judge by."""


def least(objective: Any, constraints: list[Any], closely: bool = False) -> float:
    program = cp.Problem(cp.Minimize(objective), constraints)
    try:
        with catching_panics():
            program.solve(cp.CLARABEL, max_threads=1, **(_CLOSELY if closely else {}))
    except (cp.SolverError, RuntimeError):
        raise NoReference from None
    if program.status not in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED, closely and cp.OPTIMAL_INACCURATE):
        raise NoReference
    return float(program.value)


def minimum(case: Case, weights: Array, closely: bool) -> float:
    value, rows = case.worst(weights)
    rows = rows + case.limits(weights)
    relaxed = least(value, rows, closely)
    if case.branches is None or not math.isfinite(relaxed):
        return relaxed
    return min(least(value, rows + more, closely) for more in case.branches(case.v.value))


def value_at(case: Case, weights: Array, v: Array, closely: bool) -> tuple[float, bool]:
    """The worst case at `v`, and whether a feasible point lies near it."""
    value, rows = case.worst(weights)
    fixed, limits = {id(case.v): cp.Constant(v)}, case.limits(weights)
    true = least(value.tree_copy(fixed), [row.tree_copy(fixed) for row in rows], closely)
    if math.isinf(true) and np.abs(v).max() > 1e6:  # As on separable data, where Clarabel gives up.
        raise NoReference
    return true, not limits or least(cp.norm(case.v - v, "inf"), limits) <= 2e-5 * max(np.abs(v).max(), 1)


def answer(case: Case, warm: bool, half_life: float, weights: Array) -> Solution:
    problem, ambiguity = case.problem(), case.ambiguity
    if isinstance(ambiguity, dict):
        ambiguity = Ambiguity(lambda _: case.radius, **ambiguity)
    if not warm:
        ball = (
            DivergenceBall(case.samples, weights, case.radius, case.divergence) if case.divergence else None
        )
        return solve(problem, ball or ambiguity.ball(case.samples, weights, case.radius), limits=_LIMITS)
    solver = SampleSolver(
        problem,
        ambiguity,
        half_life=half_life if half_life < math.inf else None,
        limits=_LIMITS,
        divergence=case.divergence,
    )
    solver.add(case.samples[:-_WARM_ROUNDS])
    for sample in case.samples[-_WARM_ROUNDS:]:
        with suppress(InfeasibleError, UnboundedError):  # Fewer samples make another problem.
            solver.solve(case.radius)
        solver.add(sample[None])
    return solver.solve(case.radius)


def judge(seed: int, family: str | None = None) -> tuple[str, str]:
    """One of "held", "false", "error", "unsolved" and "no reference", and a description.

    Clarabel's usual tolerances can leave its own value off by 1e-5, so closer ones settle a disagreement.
    """
    verdict = _verdict(seed, family, False)
    if verdict[0] == "false" and (closer := _verdict(seed, family, True))[0] != "no reference":
        return closer
    return verdict


def _verdict(seed: int, family: str | None, closely: bool) -> tuple[str, str]:
    case, half_life = draw(seed, family), 8.0 if seed % 6 < 2 else math.inf
    weights = 0.5 ** (np.arange(len(case.samples))[::-1] / half_life)
    weights /= weights.sum()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            right = minimum(case, weights, closely)
            try:
                best = answer(case, seed % 2 == 1, half_life, weights)
            except (InfeasibleError, UnboundedError) as claim:
                claimed = math.inf if isinstance(claim, InfeasibleError) else -math.inf
                return "held" if claimed == right else "false", f"{case.name}: {claim!r}, and not {right}"
            except Exception as error:
                return "error", f"{case.name}: {error!r}; the minimum is {right}"
            value, bound = best.value / case.unit, best.lower_bound / case.unit
            true, feasible = value_at(case, weights, case.inward(best.x), closely)
        except NoReference:
            return "no reference", case.name
    slack = 1e-5 * max(abs(true), 0.1) if math.isfinite(true) else 0.0
    told = f"{case.name}: {best.status} by {best.route}, {bound:.7g} <= {value:.7g}"
    told += f"; true {true:.7g}, least {right:.7g}"
    if not feasible or abs(value - true) > slack or (bound > right + slack and right < math.inf):
        return "false", told + ("" if feasible else "; not feasible")
    return "held" if best.status == "optimal" else "unsolved", told


def main(first: int, count: int, family: str | None = None) -> int:
    counts: collections.Counter[str] = collections.Counter()
    for seed in range(first, first + count):
        kind, told = judge(seed, family)
        counts[kind] += 1
        if kind not in ("held", "no reference"):
            print(f"seed {seed}, {kind}: {told}", flush=True)
    print(dict(counts))
    return int(bool(counts["false"] or counts["error"]) or not counts["held"])


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), int(sys.argv[2]), *sys.argv[3:4]))
