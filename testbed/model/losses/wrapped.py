"""Losses that are built on another loss."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from testbed.model.arrays import Array, Flags, assign
from testbed.model.ball import Ball, WorstCase
from testbed.model.losses.base import Loss, Oracle
from testbed.model.metric import Metric
from testbed.model.sets import Support


@dataclass(frozen=True, eq=False)
class Wrapped(Loss):
    """Answers as `loss` does at the decision `inner(x)`. A subclass overrides what differs."""

    loss: Loss

    def __post_init__(self) -> None:
        sizes = ("decision_size", "sample_size", "piece_count")
        traits = ("shape_in_sample", "is_black_box", "has_conic_form")
        assign(self, **{name: getattr(self.loss, name) for name in sizes + traits})

    def inner(self, x: Any) -> Any:
        return x

    def piece_value(self, piece: int, x: Array, samples: Array) -> Array:
        return self.loss.piece_value(piece, self.inner(x), samples)

    def sample_gradients(self, piece: int, x: Array, samples: Array) -> Array:
        return self.loss.sample_gradients(piece, self.inner(x), samples)

    def decision_gradient(self, piece: int, x: Array, samples: Array, weights: Array) -> Array:
        return self.loss.decision_gradient(piece, self.inner(x), samples, weights)

    def lipschitz(self, x: Array, norm: float, support: Support | None = None) -> float:
        return self.loss.lipschitz(self.inner(x), norm, support)

    def lipschitz_in(self, x: Array, metric: Metric, support: Support | None = None) -> float:
        return self.loss.lipschitz_in(self.inner(x), metric, support)

    def smoothness(self, x: Array) -> float:
        return self.loss.smoothness(self.inner(x))

    def variation(self, x: Array, ball: Ball, size: float, among: Flags) -> Array:
        return self.loss.variation(self.inner(x), ball, size, among)

    def conic_worst_case(
        self, x: Any, ball: Ball, unit: float, constraints: list[Any], duals: list[Any] | None = None
    ) -> Any:
        return self.loss.conic_worst_case(self.inner(x), ball, unit, constraints, duals)


@dataclass(frozen=True, eq=False)
class Substituted(Wrapped):
    """Any `loss` as a function of y, where x = origin + basis @ y and the basis is square."""

    origin: Array
    basis: Array

    takes_any_ball = True

    def inner(self, x: Any) -> Any:
        return self.origin + self.basis @ x

    def decision_gradient(self, piece: int, x: Array, samples: Array, weights: Array) -> Array:
        return super().decision_gradient(piece, x, samples, weights) @ self.basis

    def variation(self, x: Array, ball: Ball, size: float, among: Flags) -> Array:
        return super().variation(x, ball, size, np.abs(self.basis) @ among > 0) @ self.basis

    def own_worst_case(self, x: Array, ball: Ball, worst_case: Oracle) -> WorstCase:
        worst = worst_case(self.loss, self.inner(x), ball)
        return replace(worst, subgradient=worst.subgradient @ self.basis)
