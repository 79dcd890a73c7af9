"""A warm solver as data: its samples, its last solution and its counts. It rebuilds the rest as it solves."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from testbed.engine import AtomSolver, SampleSolver, Solution

Solver = AtomSolver | SampleSolver


def state_of(solver: Solver) -> dict[str, Any]:
    inner = _inner(solver)
    state = {"latest": solution_state(inner.latest), "solves": inner.solves, "limit_stops": inner.limit_stops}
    return state | {"samples": solver.atoms.copy()} if isinstance(solver, SampleSolver) else state


def solution_state(best: Solution | None) -> dict[str, Any] | None:
    if best is None:
        return None
    bounds = {"value": float(best.value), "lower_bound": float(best.lower_bound)}
    return {"x": best.x.copy(), **bounds, "status": best.status}


def restored(solver: Solver, state: Mapping[str, Any]) -> Solver:
    """`solver`, which must be new, once it has taken the `state`."""
    inner, latest = _inner(solver), state["latest"]
    inner.latest = None if latest is None else Solution(**latest | {"x": np.array(latest["x"])})
    inner.solves, inner.limit_stops = state["solves"], state["limit_stops"]
    if isinstance(solver, SampleSolver):
        solver.add(state["samples"])
    return solver


def reader(setting: str) -> Callable[[Any], Any]:
    """A function that reads one of a solver's constructor arguments."""
    return lambda solver: getattr(solver if hasattr(solver, setting) else _inner(solver), setting)


def _inner(solver: Solver) -> AtomSolver:
    return solver._solver if isinstance(solver, SampleSolver) else solver
