"""Robust optimization around the samples whose contexts were like the present one."""

from algorithms.contextual.learner import ContextualDRO

__all__ = ["ContextualDRO"]
