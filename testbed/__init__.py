"""Fair tournaments between online distributionally robust optimization algorithms."""

import importlib
from typing import TYPE_CHECKING, Any

from dro_common.caches import make_room_for_numba

if TYPE_CHECKING:
    from testbed.checks import CheckFailure, check_learner
    from testbed.engine import Limits, SampleSolver, Solution, WorstCase, solve, worst_case
    from testbed.errors import InfeasibleError, InputError, SolverError, UnboundedError, Unsupported
    from testbed.learner import Decision, OnlineLearner, Task
    from testbed.live import Live
    from testbed.model.ambiguity import Ambiguity
    from testbed.model.ball import Ball, Distribution
    from testbed.model.divergence import DivergenceBall
    from testbed.model.losses import AffinePieces, FunctionPieces, Loss, Piece, QuadraticPieces, SumOfMaxima
    from testbed.model.metric import Flip
    from testbed.model.problem import Problem
    from testbed.model.radius import PowerDecay
    from testbed.model.sets import Box, Cardinality, Polyhedron
    from testbed.scenario import DataSummary, Episode, Holdings, Scenario
    from testbed.tournament.run import run
    from testbed.transport import wasserstein

make_room_for_numba()

# Each name is imported at its first use, so that the command starts without the numerical libraries.
_MODULES = {
    "testbed.checks": "CheckFailure check_learner",
    "testbed.engine": "Limits SampleSolver Solution WorstCase solve worst_case",
    "testbed.errors": "InfeasibleError InputError SolverError UnboundedError Unsupported",
    "testbed.learner": "Decision OnlineLearner Task",
    "testbed.model.ambiguity": "Ambiguity",
    "testbed.model.ball": "Ball Distribution",
    "testbed.model.divergence": "DivergenceBall",
    "testbed.model.losses": "SumOfMaxima Loss AffinePieces FunctionPieces Piece QuadraticPieces",
    "testbed.model.problem": "Problem",
    "testbed.model.radius": "PowerDecay",
    "testbed.model.sets": "Box Cardinality Polyhedron",
    "testbed.model.metric": "Flip",
    "testbed.live": "Live",
    "testbed.scenario": "DataSummary Episode Holdings Scenario",
    "testbed.tournament.run": "run",
    "testbed.transport": "wasserstein",
}
# `import testbed` alone also reaches these, as in `testbed.model.radius.SCHEDULES`.
_SUBMODULES = ("checks", "engine", "errors", "learner", "model", "scenario", "tournament", "transport")

__all__ = [
    "AffinePieces",
    "Ambiguity",
    "Ball",
    "Box",
    "Cardinality",
    "CheckFailure",
    "DataSummary",
    "Decision",
    "Distribution",
    "DivergenceBall",
    "Episode",
    "Flip",
    "FunctionPieces",
    "Holdings",
    "InfeasibleError",
    "InputError",
    "Limits",
    "Live",
    "Loss",
    "OnlineLearner",
    "Piece",
    "Polyhedron",
    "PowerDecay",
    "Problem",
    "QuadraticPieces",
    "SampleSolver",
    "Scenario",
    "Solution",
    "SolverError",
    "SumOfMaxima",
    "Task",
    "UnboundedError",
    "Unsupported",
    "WorstCase",
    "check_learner",
    "run",
    "solve",
    "wasserstein",
    "worst_case",
]


def _load(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names.split():
            value = globals()[name] = getattr(importlib.import_module(module), name)
            return value
    if name in _SUBMODULES:
        for module in _MODULES:
            importlib.import_module(module)
        return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if not TYPE_CHECKING:  # A type checker would take any misspelt name for an export.
    __getattr__ = _load


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
