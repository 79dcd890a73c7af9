"""Online distributional best response (Chen, Fattahi and Shafiee)."""

from algorithms.best_response.learner import BestResponse

__all__ = ["BestResponse"]
