"""Fair tournaments between online distributionally robust optimization algorithms."""

from testbed.checks import CheckFailure, check_learner
from testbed.engine import Limits, Solution, WorstCase, solve, worst_case
from testbed.errors import InfeasibleError, InputError, SolverError, UnboundedError, Unsupported
from testbed.learner import Decision, OnlineLearner, Task
from testbed.model.ambiguity import Ambiguity
from testbed.model.ball import Ball, Distribution
from testbed.model.functions import FunctionPieces, Piece
from testbed.model.losses import AffinePieces, QuadraticPieces
from testbed.model.problem import Problem
from testbed.model.radius import PowerDecay
from testbed.model.sets import Box, Cardinality, Polyhedron
from testbed.scenario import Episode, Scenario
from testbed.tournament.run import run
from testbed.transport import wasserstein

__all__ = [
    "AffinePieces",
    "Ambiguity",
    "Ball",
    "Box",
    "Cardinality",
    "CheckFailure",
    "Decision",
    "Distribution",
    "Episode",
    "FunctionPieces",
    "InfeasibleError",
    "InputError",
    "Limits",
    "OnlineLearner",
    "Piece",
    "Polyhedron",
    "PowerDecay",
    "Problem",
    "QuadraticPieces",
    "Scenario",
    "Solution",
    "SolverError",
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
