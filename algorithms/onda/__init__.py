"""Online data assimilation (Li and Martínez)."""

from algorithms.onda.learner import ONDA

__all__ = ["ONDA"]
