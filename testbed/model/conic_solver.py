"""The one place from which Clarabel is called without CVXPY."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from testbed.errors import INFEASIBLE, UNBOUNDED, InfeasibleError, SolverError, UnboundedError
from testbed.model.arrays import Array
from testbed.model.cone_kinds import Cone


class Attempt(NamedTuple):
    """Clarabel's tolerance and longest step, and whether it rescales and refines, which is costly."""

    tolerance: float
    step: float = 0.99
    rescales: bool = False
    refines: bool = True


#: Each list is tried in turn: the later settings get through where the earlier ones stall.
PRECISE = (Attempt(1e-10), Attempt(1e-10, 0.8, True), Attempt(1e-8, 0.9))
QUICK = (Attempt(5e-9, refines=False), *PRECISE)


class Answer(NamedTuple):
    """A minimiser, a multiplier for each row, and what the solver takes for a lower bound."""

    primal: Array
    dual: Array
    bound: float


class InfeasibleProgram(InfeasibleError):
    """Clarabel's claim, with the `ray` of multipliers that should prove it."""

    def __init__(self, ray: Array) -> None:
        super().__init__(INFEASIBLE)
        self.ray = ray


@contextmanager
def catching_panics() -> Iterator[None]:
    """A panic in a solver written in Rust is no `Exception`, and would pass every handler."""
    try:
        yield
    except BaseException as error:
        if type(error).__name__ != "PanicException":
            raise
        raise SolverError(f"the solver panicked: {error}") from None


def minimise(
    cost: Array,
    curvature: Array | None,
    matrix: Any,
    constants: Array,
    cones: Sequence[Cone],
    attempts: Sequence[Attempt] = PRECISE,
) -> Answer:
    """The least cost·y + y·curvature·y with matrix @ y + constants in `cones`, for well-scaled numbers.

    `curvature` may cover the first few variables only, and `matrix` may be sparse.
    """
    hessian = sparse.csc_matrix((len(cost),) * 2 if curvature is None else 2 * np.triu(curvature))
    hessian.resize(len(cost), len(cost))
    program = (hessian, cost, sparse.csc_matrix(-matrix), constants, [cone.for_clarabel() for cone in cones])
    for attempt in attempts:
        with catching_panics():
            result = clarabel.DefaultSolver(*program, _settings(attempt)).solve()
        status, dual = str(result.status), np.array(result.z)
        if status in ("Solved", "AlmostSolved"):
            return Answer(np.array(result.x), dual, min(result.obj_val, result.obj_val_dual))
        if attempt.rescales and status in ("PrimalInfeasible", "DualInfeasible"):
            break
    if status.endswith("PrimalInfeasible"):
        raise InfeasibleProgram(dual / max(-float(constants @ dual), 1e-300))
    if status.endswith("DualInfeasible"):
        raise UnboundedError(UNBOUNDED)
    raise SolverError(f"Clarabel ended with the status {status}")


def _settings(attempt: Attempt) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "qdldl"
    settings.max_step_fraction = attempt.step
    settings.tol_gap_abs = settings.tol_feas = attempt.tolerance
    settings.tol_gap_rel = attempt.tolerance * (1 if attempt.refines else 4)
    settings.equilibrate_enable = attempt.rescales
    settings.iterative_refinement_max_iter, settings.max_iter = (10, 200) if attempt.refines else (1, 50)
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-7
    return settings
