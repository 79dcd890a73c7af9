"""The worst case at a decision, and the decision with the best worst case."""

from testbed.engine.api import solve, worst_case
from testbed.engine.incremental import SampleSolver
from testbed.engine.results import Limits, Solution
from testbed.engine.start_up import warm_up
from testbed.model.ball import WorstCase

__all__ = ["Limits", "SampleSolver", "Solution", "WorstCase", "solve", "warm_up", "worst_case"]
