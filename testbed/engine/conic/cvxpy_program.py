"""What the conic programs written in CVXPY share."""

import math
import warnings
from typing import Any

import cvxpy as cp

from testbed.engine.conic.highs import release_threads
from testbed.errors import INFEASIBLE, UNBOUNDED, InfeasibleError, SolverError, UnboundedError
from testbed.model.conic_solver import catching_panics

#: Clarabel can stall on degenerate cones. Shorter steps, and then a looser target, get it through.
_CLARABEL_ATTEMPTS: list[dict[str, float]] = [
    {},
    {"max_step_fraction": 0.8},
    {"max_step_fraction": 0.9, "tol_feas": 1e-7, "tol_gap_abs": 1e-7, "tol_gap_rel": 1e-7},
]


class StoppedEmpty(SolverError):
    """A search of the integers reached its limit before it had a feasible point."""


def run(program: cp.Problem, solver: str, **options: Any) -> None:
    """Solve, or raise an error that names the outcome. The caller checks an inaccurate answer."""
    attempts: list[dict[str, float]] = [{}]
    if solver == cp.CLARABEL:
        attempts, options = _CLARABEL_ATTEMPTS, options | {"max_threads": 1}
    if solver == cp.HIGHS:
        release_threads()
        options["threads"] = 1
    for attempt in attempts:
        try:
            with warnings.catch_warnings(), catching_panics():
                warnings.filterwarnings("ignore", message="(?s).*(may be inaccurate|infeasible or unbounded)")
                program.solve(solver=solver, warm_start=False, **(options | attempt))
        except (cp.SolverError, SolverError, KeyError) as error:
            # CVXPY reads a solution that SCIP does not have, or calls its time limit a failure.
            if solver == cp.SCIP:
                raise StoppedEmpty("SCIP ended with no solution") from error
            if attempt is attempts[-1]:
                raise SolverError(f"{solver} failed: {error}") from error
        else:
            if program.status not in cp.settings.INACCURATE:
                break
    if program.status == cp.settings.INFEASIBLE_OR_UNBOUNDED:
        if program.objective.expr.is_constant():
            raise InfeasibleError(INFEASIBLE)
        run(cp.Problem(cp.Minimize(0), program.constraints), solver, **options)
        raise UnboundedError(UNBOUNDED)
    if program.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        raise InfeasibleError(INFEASIBLE)
    if program.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
        raise UnboundedError(UNBOUNDED)
    stopped = solver == cp.HIGHS and program.status == cp.USER_LIMIT
    if stopped and not program.solver_stats.extra_stats.primal_solution_status:  # type: ignore[union-attr]
        raise StoppedEmpty("HiGHS reached its limit with no solution")
    if program.value is None or not math.isfinite(program.value):
        raise SolverError(f"{solver} ended with the status {program.status}, and no solution")
