"""The worst case at a decision, and the decision with the best worst case.

Learners reach the engine through these names alone. Those that `testbed` exports are public.
"""

from testbed.engine.adversary.dispatch import best_response, evaluate
from testbed.engine.adversary.free_support import Selection
from testbed.engine.api import ENGINES, solve, worst_case
from testbed.engine.atom_solver import AtomSolver
from testbed.engine.incremental import SampleSolver
from testbed.engine.results import Limits, Solution
from testbed.engine.start_up import warm_up
from testbed.model.ball import WorstCase

__all__ = [
    "ENGINES",
    "AtomSolver",
    "Limits",
    "SampleSolver",
    "Selection",
    "Solution",
    "WorstCase",
    "best_response",
    "evaluate",
    "solve",
    "warm_up",
    "worst_case",
]
