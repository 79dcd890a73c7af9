"""Losses whose value is the least cost of a linear second stage, which is decided once the sample is seen."""

from testbed.model.losses.recourse.loss import Recourse
from testbed.model.losses.recourse.stage import Bases, SecondStage

__all__ = ["Bases", "Recourse", "SecondStage"]
