"""Robust optimization that learns its radius and its memory as it plays."""

from algorithms.self_tuning.learner import SelfTuning

__all__ = ["SelfTuning"]
