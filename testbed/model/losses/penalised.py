"""A loss plus convex terms in the decision alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from testbed.model.arrays import Array, Flags, assign
from testbed.model.ball import Ball, WorstCase
from testbed.model.losses.base import Loss, Oracle
from testbed.model.losses.decision_terms import DecisionTerm
from testbed.model.losses.wrapped import Substituted, Wrapped


def penalised(loss: Loss, terms: Sequence[DecisionTerm]) -> Loss:
    return Penalised(loss, terms) if terms else loss


def in_variables(loss: Loss, origin: Array, basis: Array) -> Loss:
    """Any loss as a function of y, where x = origin + basis @ y. Its terms stay apart."""
    core, terms = loss.parts()
    core = core.substituted(origin, basis) or Substituted(core, origin, basis)
    return penalised(core, [term.substituted(origin, basis) for term in terms])


def terms_in_cvxpy(terms: Sequence[DecisionTerm], x: Any, unit: float, constraints: list[Any]) -> Any:
    """An expression whose least value is the sum of the `terms`, divided by `unit`."""
    import cvxpy as cp

    total = 0
    for term in terms:
        form, _, units = term.epigraph.balanced()
        auxiliary = cp.Variable(len(units))
        constraints += form.for_cvxpy(cp.hstack([x, auxiliary]))
        total += units[0] / unit * auxiliary[0]
    return total


@dataclass(frozen=True, eq=False)
class Penalised(Wrapped):
    """`loss` plus each of `terms`. The terms change no sample's effect, and so no worst distribution."""

    terms: Sequence[DecisionTerm]

    takes_any_ball = True

    def __post_init__(self) -> None:
        super().__post_init__()
        assign(self, terms=tuple(self.terms))

    def parts(self) -> tuple[Loss, Sequence[DecisionTerm]]:
        return self.loss, self.terms

    def piece_value(self, piece: int, x: Array, samples: Array) -> Array:
        return self.loss.piece_value(piece, x, samples) + self._penalty(x)

    def piece_values(self, x: Array, samples: Array) -> Array:
        return self.loss.piece_values(x, samples) + self._penalty(x)

    def paired(self, decisions: Array, samples: Array) -> Array:
        return self.loss.paired(decisions, samples) + np.array([self._penalty(x) for x in decisions])

    def decision_gradient(self, piece: int, x: Array, samples: Array, weights: Array) -> Array:
        return self.loss.decision_gradient(piece, x, samples, weights) + weights.sum() * self._slope(x)

    def subgradient(self, x: Array, samples: Array, weights: Array) -> Array:
        return self.loss.subgradient(x, samples, weights) + weights.sum() * self._slope(x)

    def variation(self, x: Array, ball: Ball, size: float, among: Flags) -> Array:
        of_terms = (term.variation(x, size, among) for term in self.terms)
        return np.vstack([self.loss.variation(x, ball, size, among), *of_terms])

    def own_worst_case(self, x: Array, ball: Ball, worst_case: Oracle) -> WorstCase:
        worst = worst_case(self.loss, x, ball)
        return replace(
            worst, value=worst.value + self._penalty(x), subgradient=worst.subgradient + self._slope(x)
        )

    def own_best_moves(self, x: Array, ball: Ball, price: float, reach: float) -> Array | None:
        return self.loss.own_best_moves(x, ball, price, reach)

    def conic_worst_case(
        self, x: Any, ball: Ball, unit: float, constraints: list[Any], duals: list[Any] | None = None
    ) -> Any:
        core = self.loss.conic_worst_case(x, ball, unit, constraints, duals)
        return core + terms_in_cvxpy(self.terms, x, unit, constraints)

    def _penalty(self, x: Array) -> float:
        return sum(term(x) for term in self.terms)

    def _slope(self, x: Array) -> Array:
        return np.sum([term.tangent(x)[1] for term in self.terms], axis=0)
