"""Which problems the active-set methods take, and which of them runs."""

from contextlib import suppress

from testbed.engine.accelerators.active_set.affine import AffineMethod, takes_pieces
from testbed.engine.accelerators.active_set.box import BoxMethod, moves_in_box
from testbed.engine.accelerators.active_set.lasso import LassoMethod, moves_by_lasso
from testbed.engine.accelerators.active_set.moving_atoms import MovingAtomsMethod
from testbed.engine.accelerators.active_set.penalties import takes_terms
from testbed.engine.accelerators.active_set.scores import ScoreMethod, takes_score
from testbed.engine.accelerators.active_set.screening import Sample
from testbed.engine.accelerators.active_set.sums import SumMethod, takes_sum
from testbed.engine.gate.pieces import PieceWitness
from testbed.engine.gate.quick_losses import QuickPieces
from testbed.engine.methods.base import Request, Session
from testbed.engine.methods.estimates import conic_is_faster
from testbed.engine.results import Candidate, Declined
from testbed.engine.units import Units
from testbed.model.arrays import Array
from testbed.model.ball import Ball
from testbed.model.losses import SumOfMaxima
from testbed.model.losses.score import ScoreLoss
from testbed.model.problem import Problem


def refusal(problem: Problem, ball: Ball) -> str | None:
    core, terms = problem.loss.parts()
    if problem.constraints or problem.decisions.cones is not None or not takes_terms(terms):
        return "it takes linear constraints, and terms that are squares or kinks in single coordinates"
    if (score := core.view(ScoreLoss)) is not None:
        known = takes_score(score, ball)
    elif (terms_of_sum := core.view(SumOfMaxima)) is not None:
        known = ball.flip is None and takes_sum(terms_of_sum, ball)
    else:
        known = ball.flip is None and (takes_pieces(problem.loss) or moves_by_lasso(problem.loss, ball))
    return None if known else "it does not know this loss over this ball"


def prepare(problem: Problem, ball: Ball, units: Units) -> Session:
    core = problem.loss.parts()[0]
    if core.view(ScoreLoss):
        return ScoreMethod(problem, ball, units)
    if terms := core.view(SumOfMaxima):
        splits = ball.radius == 0 or terms.separates_over(ball)
        return (SumMethod if splits else MovingAtomsMethod)(problem, ball, units)
    return (
        LassoMethod(problem, units)
        if moves_by_lasso(problem.loss, ball)
        else _PiecesMethod(problem, ball, units)
    )


class _PiecesMethod:
    """Solves as on free support, and again within the support if that binds."""

    def __init__(self, problem: Problem, ball: Ball, units: Units) -> None:
        self._method = AffineMethod(problem, ball, units)
        #: The price of transport in the last solve, if the support bound it.
        self._price: float | None = None
        boxed = ball.support is not None and QuickPieces.taken(self._method.loss, ball)
        self._compiled = QuickPieces(self._method.loss, ball) if boxed else None

    def __call__(self, request: Request) -> Candidate:
        problem, ball, units, budget, start, _ = request
        if self._price is not None and start is not None:
            price, self._price = self._price, None
            with suppress(Declined):
                return self._in_box(request, start, price)
        found = self._method.solve(Sample.of(ball), problem, start)
        if ball.support is None or ball.radius == 0:
            return found
        (witness,), x = found.witnesses, found.x
        assert isinstance(witness, PieceWitness)
        below = (
            self._compiled(x, ball, found)[1]
            if self._compiled
            else witness.minorant(self._method.loss, x, ball).value
        )
        if found.value - self._method.penalties(x) - below <= units.tolerance(found.value, budget.gap) / 2:
            return found
        if not moves_in_box(problem, ball) or (start is None and conic_is_faster(problem, ball)):
            raise Declined(found.x)
        if start is None or problem.decisions.violation(start) > 1e-9 * units.decision.min():
            start = found.x
        return self._in_box(request, start, (found.price or 0.0) / ball.radius if ball.order == 2 else None)

    def _in_box(self, request: Request, start: Array, price: float | None) -> Candidate:
        method = BoxMethod(request.problem, request.ball, request.units)
        found, self._price = method.solve(start, price, request.budget)
        return found
