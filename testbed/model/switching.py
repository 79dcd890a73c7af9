"""A loss that depends on the previous decision, as a cost of trading or of changing an order does."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from testbed.model.arrays import Array, Indices, assign
from testbed.model.losses.base import Loss
from testbed.model.losses.decision_terms import ConicTerm, DecisionTerm, MaximaTerm, NormTerm, SquaresTerm
from testbed.model.losses.penalised import in_variables, penalised

_OF_ROWS = (MaximaTerm, NormTerm, SquaresTerm)


@dataclass(frozen=True, eq=False)
class Switching:
    """The loss `base` plus each of the `costs`, for a decision x of n numbers after a previous one.

    Let p be the previous decision's `coordinates`. Each cost is convex in (x, p). `base` is a loss of x
    alone, which lets a solver stay warm from round to round, or else of (x, p).

    first: p in the first round. With None, the first decision is charged as if it were already in force.
    """

    base: Loss
    costs: Sequence[DecisionTerm]
    coordinates: Indices
    size: int
    first: Array | None = None

    def __post_init__(self) -> None:
        assign(self, costs=tuple(self.costs))

    @classmethod
    def per_unit(cls, base: Loss, coordinates: Sequence[int], cost: float) -> "Switching":
        """`base` plus `cost` for each unit by which one of the `coordinates` moves."""
        n, m = base.decision_size, len(coordinates)
        moves = cost * np.hstack([np.eye(n)[list(coordinates)], -np.eye(m)])
        rows = np.stack([moves, -moves], axis=1).reshape(2 * m, n + m)
        term = MaximaTerm(rows, np.zeros(2 * m), np.repeat(np.arange(m), 2))
        return cls(base, [term], np.array(coordinates, dtype=np.intp), n)

    @property
    def is_separate(self) -> bool:
        """Whether the previous decision enters through the `costs` alone."""
        return self.base.decision_size == self.size

    def loss(self, p: Array | None) -> Loss:
        """The loss of x after `p`, or with None, that of an x that was already in force."""
        if p is None:
            return self._settled
        origin, costs = np.concatenate([np.zeros(self.size), p]), list[DecisionTerm]()
        for cost, on_x in zip(self.costs, self._costs_on_x, strict=True):
            if isinstance(cost, _OF_ROWS) and isinstance(on_x, _OF_ROWS):
                # The same arrays as in every other round, by which a warm solver knows the term.
                costs.append(replace(on_x, constants=cost.constants + cost.matrix @ origin))
            else:
                costs.append(cost.substituted(origin, self._on_x))
        return self._assembled(origin, self._on_x, costs)

    def paired(self, decisions: Array, previous: Array, samples: Array) -> Array:
        """The loss of each of `decisions` (k, n) on its sample, after its row of `previous` (k, m)."""
        joint = np.hstack([decisions, previous])
        losses = self.base.paired(joint[:, : self.base.decision_size], samples)
        return losses + np.array([sum(cost(row) for cost in self.costs) for row in joint])

    def scaled(self, factor: float) -> "Switching":
        """The same with every cost times `factor`."""
        if factor not in self._scaled:
            costs = [_times(cost, factor) for cost in self.costs if factor]
            self._scaled[factor] = replace(self, costs=costs)
        return self._scaled[factor]

    def _assembled(self, origin: Array, basis: Array, costs: Sequence[DecisionTerm]) -> Loss:
        core, terms = (self.base if self.is_separate else in_variables(self.base, origin, basis)).parts()
        return penalised(core, [*terms, *costs])

    @cached_property
    def _scaled(self) -> dict[float, "Switching"]:
        return {}

    @cached_property
    def _on_x(self) -> Array:
        return np.eye(self.size + len(self.coordinates), self.size)

    @cached_property
    def _costs_on_x(self) -> list[DecisionTerm]:
        return [cost.substituted(np.zeros(len(self._on_x)), self._on_x) for cost in self.costs]

    @cached_property
    def _settled(self) -> Loss:
        n = self.size
        origin, basis = np.zeros(len(self._on_x)), np.vstack([np.eye(n), np.eye(n)[self.coordinates]])
        costs = [cost.substituted(origin, basis) for cost in self.costs]
        left = [cost for cost in costs if cost.epigraph.matrix[:, :n].any() or cost(np.zeros(n))]
        return self._assembled(origin, basis, left)


def _times(term: DecisionTerm, factor: float) -> DecisionTerm:
    if isinstance(term, _OF_ROWS):
        factor = math.sqrt(factor) if isinstance(term, SquaresTerm) else factor
        return replace(term, matrix=factor * term.matrix, constants=factor * term.constants)
    assert isinstance(term, ConicTerm)
    units = np.append(np.ones(term.cones.size - 1), 1 / factor)
    formula = term.formula and replace(term.formula, weights=factor * term.formula.weights)
    return ConicTerm(term.cones.substituted(0 * units, np.diag(units)), formula)
