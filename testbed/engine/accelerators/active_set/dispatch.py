"""Which problems the active-set methods take, and which of them runs."""

from contextlib import suppress

from testbed.engine.accelerators.active_set.affine import AffineMethod, affine_part
from testbed.engine.accelerators.active_set.box import BoxMethod, moves_in_box
from testbed.engine.accelerators.active_set.lasso import LassoMethod, moves_by_lasso
from testbed.engine.gate.pieces import PieceWitness
from testbed.engine.methods.base import Request
from testbed.engine.methods.estimates import conic_is_faster
from testbed.engine.results import Candidate, Declined
from testbed.engine.units import Units
from testbed.model.arrays import Array
from testbed.model.ball import Ball
from testbed.model.problem import Problem


def refusal(problem: Problem, ball: Ball) -> str | None:
    if problem.constraints or problem.decisions.cones is not None or ball.flip is not None:
        return "it takes linear constraints only, and no label flips"
    known = affine_part(problem.loss) is not None or moves_by_lasso(problem.loss, ball)
    return (
        None if known else "it takes affine pieces with a shared quadratic term, and some single quadratics"
    )


class ActiveSet:
    """A `Session`."""

    def __init__(self, problem: Problem, ball: Ball, units: Units) -> None:
        self._method: AffineMethod | LassoMethod
        self._method = (
            LassoMethod(problem, units)
            if moves_by_lasso(problem.loss, ball)
            else AffineMethod(problem, ball, units)
        )
        #: The price of transport in the last solve, if the support bound it.
        self._price: float | None = None

    def __call__(self, request: Request) -> Candidate:
        problem, ball, units, budget, start, _ = request
        if self._price is not None and start is not None:
            price, self._price = self._price, None
            with suppress(Declined):
                return self._in_box(request, start, price)
        if isinstance(self._method, LassoMethod):
            return self._method.solve(ball, start, budget.gap)
        found = self._method.solve(ball, start)
        if ball.support is None or ball.radius == 0:
            return found
        (witness,) = found.witnesses
        assert isinstance(witness, PieceWitness)
        below = witness.minorant(problem.loss, found.x, ball)
        if found.value - below.value <= units.tolerance(found.value, budget.gap) / 2:
            return found
        if not moves_in_box(problem, ball) or (start is None and conic_is_faster(problem, ball)):
            raise Declined(found.x)
        if start is None or problem.decisions.violation(start) > 1e-9 * units.decision.min():
            start = found.x
        return self._in_box(request, start, None)

    def _in_box(self, request: Request, start: Array, price: float | None) -> Candidate:
        method = BoxMethod(request.problem, request.ball, request.units)
        found, self._price = method.solve(start, price, request.budget)
        return found
