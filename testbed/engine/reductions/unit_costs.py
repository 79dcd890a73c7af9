"""A change of the sample's variables that takes the costs out of a ball."""

import copy

import numpy as np

from testbed.engine.gate.pieces import PieceWitness
from testbed.engine.reductions.base import Instance, Reduced, has_coefficients
from testbed.engine.results import Candidate, Declined
from testbed.model.arrays import Flags, assign
from testbed.model.ball import Ball
from testbed.model.losses.sample_variables import in_sample_variables
from testbed.model.problem import Problem
from testbed.model.sets import Polyhedron


def unit_costs(given: Instance, insist: bool) -> Reduced | None:
    """Label flips, and losses without coefficients, are left as they are."""
    ball = given.ball
    if (
        not isinstance(ball, Ball)
        or ball.metric.is_plain
        or (ball.flip is not None and ball.flip.cost < np.inf)
    ):
        return None
    rates = ball.metric.rates(ball.atoms.shape[1])
    absorbed = np.isinf(rates) & (ball.atoms == ball.atoms[0]).all(axis=0) & np.isfinite(rates).any()
    changes = absorbed.any() or ball.flip is not None or (np.isfinite(rates) & (rates != 1)).any()
    return UnitCosts(given, ball, absorbed) if changes and has_coefficients(given.problem) else None


class UnitCosts(Reduced):
    """The same worst case at every decision, in the variables v = costs · u.

    A coordinate that cannot move is `absorbed` into the pieces if all atoms agree on it. If they differ, the
    new ball still has costs, each 1 or infinite.
    """

    name = "unit costs"

    def __init__(self, given: Instance, ball: Ball, absorbed: Flags) -> None:
        self._kept = ~absorbed
        rates = ball.metric.rates(len(absorbed))
        fixed = np.isinf(rates)
        self._factors = factors = np.where(fixed, 1.0, rates)
        self._origin = origin = np.where(absorbed, ball.atoms[0], 0.0)
        self._basis = basis = np.diag(1 / factors)[:, self._kept]
        if (support := ball.support) is not None:
            equal = (support.A_eq @ basis, support.b_eq - support.A_eq @ origin)
            below = (support.A_ub @ basis, support.b_ub - support.A_ub @ origin)
            lower, upper = ((bound * factors)[self._kept] for bound in (support.lower, support.upper))
            support = Polyhedron(lower, upper, *equal, *below).sized(len(lower))
        costs = np.where(fixed, np.inf, 1.0)[self._kept] if fixed[self._kept].any() else None
        self._fields = {"support": support, "costs": costs, "flip": None}
        self.instance = given._replace(problem=self.problem(given.problem), ball=self.ball(ball))

    def problem(self, given: Problem) -> Problem:
        functions, restated = (given.loss, *given.constraints), copy.copy(given)
        loss, *constraints = (in_sample_variables(each, self._origin, self._basis) for each in functions)
        assign(restated, loss=loss, constraints=tuple(constraints))
        return restated

    def ball(self, given: Ball) -> Ball:
        if (given.atoms[:, ~self._kept] != self._origin[~self._kept]).any():
            raise Declined
        return given._with(
            atoms=np.ascontiguousarray((given.atoms * self._factors)[:, self._kept]), **self._fields
        )

    def leave(self, found: Candidate) -> Candidate:
        return found._replace(
            witnesses=[
                each._replace(shifts=each.shifts @ self._basis.T) if isinstance(each, PieceWitness) else each
                for each in found.witnesses
            ]
        )
