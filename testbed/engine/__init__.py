"""The worst case at a decision, and the decision with the best worst case."""

from testbed.engine.api import solve, warm_up, worst_case
from testbed.engine.results import Limits, Solution, WorstCase

__all__ = ["Limits", "Solution", "WorstCase", "solve", "warm_up", "worst_case"]
