"""A ball whose costs are a matrix C is a plain ball in the variables v = C u.

That is its definition, and not a shortcut. So it is applied where a solve or a worst case begins, and neither
a method nor the gate ever sees a matrix.
"""

from dataclasses import replace
from typing import TypeGuard

import numpy as np

from testbed.model.arrays import Array
from testbed.model.ball import AmbiguitySet, Ball, Distribution, WorstCase
from testbed.model.losses import Loss
from testbed.model.losses.penalised import penalised
from testbed.model.losses.sample_variables import in_mixed_variables
from testbed.model.problem import Problem
from testbed.model.sets import Polyhedron

NAME = "matrix costs"


def has_matrix(ball: AmbiguitySet) -> TypeGuard[Ball]:
    return isinstance(ball, Ball) and ball.costs is not None and ball.costs.ndim == 2


class PlainVariables:
    """For every ball with the costs and the support of `first`."""

    def __init__(self, first: Ball) -> None:
        mixing = first.metric.mixing
        assert mixing is not None
        self._matrix, self._inverse, self._support = mixing.matrix, mixing.inverse, first.support
        costs = np.where(mixing.fixed, np.inf, 1.0) if mixing.fixed.any() else None
        self._fields = {"costs": costs, "support": first.support and self._restated(first.support)}
        #: A warm solver knows a loss by its identity, so each of the last problem's is restated only once.
        self._known: list[tuple[Loss, Loss]] = []

    def ball(self, given: AmbiguitySet) -> Ball:
        assert isinstance(given, Ball)
        if given.radius == 0:  # Nothing moves, so every loss can stay as it is.
            return given._with(costs=self._fields["costs"])
        return given._with(atoms=self.samples(given.atoms), **self._fields)

    def loss(self, given: Loss, ball: AmbiguitySet) -> Loss:
        if ball.radius == 0:
            return given
        for earlier, restated in self._known:
            if earlier is given:
                return restated
        core, terms = given.parts()
        return penalised(self.loss(core, ball), terms) if terms else in_mixed_variables(core, self._inverse)

    def problem(self, given: Problem, ball: AmbiguitySet) -> Problem:
        if ball.radius > 0:
            functions = (given.loss.parts()[0], *given.constraints)
            self._known = [(function, self.loss(function, ball)) for function in functions]
        constraints = tuple(self.loss(function, ball) for function in given.constraints)
        return given._with(loss=self.loss(given.loss, ball), constraints=constraints)

    def samples(self, given: Array) -> Array:
        return given @ self._matrix.T

    def points(self, restated: Array) -> Array:
        """The inverse of `samples`, but for rounding past a bound."""
        points, support = restated @ self._inverse.T, self._support
        return points if support is None else points.clip(support.lower, support.upper)

    def worst_case(self, restated: WorstCase, ball: Ball) -> WorstCase:
        def distribution() -> Distribution:
            return Distribution(self.points(restated.distribution.atoms), restated.distribution.weights)

        return replace(restated, _build=distribution) if ball.radius > 0 else restated

    def _restated(self, support: Polyhedron) -> Polyhedron:
        """The bounds of a coordinate that is mixed with others become rows."""
        inverse, factors = self._inverse, self._matrix.diagonal()
        kept = (np.count_nonzero(self._matrix, axis=1) == 1) & (factors > 0)
        rows = np.vstack([support.A_ub @ inverse, inverse[~kept], -inverse[~kept]])
        limits = np.r_[support.b_ub, support.upper[~kept], -support.lower[~kept]]
        factors, finite = np.where(kept, factors, 1.0), np.isfinite(limits)
        lower = np.where(kept, support.lower * factors, -np.inf)
        upper = np.where(kept, support.upper * factors, np.inf)
        equalities = (support.A_eq @ inverse, support.b_eq)
        return Polyhedron(lower, upper, *equalities, rows[finite], limits[finite]).sized(len(kept))
