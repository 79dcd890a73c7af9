"""The fastest worst case that can be proved."""

import math
from functools import partial
from typing import Any

import numpy as np

from testbed.engine.adversary.box_tangent import box_tangent
from testbed.engine.adversary.concavity import check_concave
from testbed.engine.adversary.dual_search import Plan, best_points, direct_plan
from testbed.engine.adversary.free_support import closed_form, has_closed_form
from testbed.engine.adversary.lasso_tangent import lasso_tangent
from testbed.engine.adversary.matrix_costs import PlainVariables, has_matrix
from testbed.engine.adversary.recourse.worst import best_points_of_recourse, worst_of_recourse
from testbed.engine.adversary.sums import SumAdversary, best_points_of_sum, needs_no_expansion
from testbed.errors import SolverError, Unsupported
from testbed.model.arrays import Array
from testbed.model.ball import AmbiguitySet, Ball, Distribution, WorstCase
from testbed.model.losses import AffinePieces, Loss, SumOfMaxima
from testbed.model.losses.base import Oracle
from testbed.model.losses.recourse import Recourse


def evaluate(loss: Loss, x: Array, ball: AmbiguitySet, engine: str = "auto") -> WorstCase:
    """The worst case of any loss, for inputs that are already checked."""
    ball = ball.essential()
    if not isinstance(ball, Ball):
        return _over_other_ball(loss, x, ball)
    if has_matrix(ball):
        plain = PlainVariables(ball)
        return plain.worst_case(evaluate(plain.loss(loss, ball), x, plain.ball(ball), engine), ball)
    worst = _by_kind(loss, x, ball, partial(evaluate, engine=engine), None)
    if worst is None and engine == "textbook":
        worst = _of_plan(_conic_plan(loss, x, ball), loss, x, ball)
    worst = (
        worst
        or _without_distribution(loss, x, ball, None)
        or _of_plan(worst_plan(loss, x, ball), loss, x, ball)
    )
    if not math.isfinite(worst.value):
        raise SolverError(f"the worst case at x = {x} overflows")
    return worst


def evaluate_near(loss: Loss, x: Array, ball: AmbiguitySet, last: WorstCase | None = None) -> WorstCase:
    """As `evaluate`, for a run of nearby decisions.

    `last` is the answer at the decision before. The ball is `essential` already.
    """
    if not isinstance(ball, Ball):
        return _over_other_ball(loss, x, ball)
    if has_matrix(ball):
        return evaluate(loss, x, ball)
    hint = None if last is None else last._price
    worst = _by_kind(loss, x, ball, partial(evaluate_near, last=last), last)
    return (
        worst
        or _without_distribution(loss, x, ball, hint)
        or _of_plan(worst_plan(loss, x, ball, hint), loss, x, ball)
    )


def _over_other_ball(loss: Loss, x: Array, ball: Any) -> WorstCase:
    own = loss.own_worst_case(x, ball, _over_other_ball) if loss.takes_any_ball else None
    return own or ball.own_worst_case(loss, x)


def _by_kind(loss: Loss, x: Array, ball: Ball, oracle: Oracle, last: WorstCase | None) -> WorstCase | None:
    """The worst case of a kind that has its own way; None once the pieces are known to be concave."""
    if (worst := loss.own_worst_case(x, ball, oracle)) is not None:
        return worst
    if stages := loss.view(Recourse):
        return worst_of_recourse(stages, x, ball, oracle, None if last is None else last._price)
    if terms := loss.view(SumOfMaxima):
        if needs_no_expansion(terms, ball):
            return SumAdversary(terms, ball).at(x).worst_case(None if last is None else last._price)
        return oracle(terms.expansion, x, ball)
    if _concave(loss).is_black_box:
        check_concave(loss, x, ball, thorough=last is None)
    return None


def worst_plan(loss: Loss, x: Array, ball: Ball, hint: float | None = None) -> Plan:
    """Try the direct oracle, which knows bounds only, and keep its plan if that fits the whole support."""
    plan = direct_plan(_concave(loss), x, ball, hint)
    if plan is not None and ball.support is not None and not ball.support.is_box and not _fits(plan, ball):
        # A bound can draw a few atoms all the way to it, where a short move of many would gain as much.
        plan = None if loss.is_black_box else direct_plan(loss, x, ball._with(support=None))
        plan = plan if plan is not None and _fits(plan, ball) else None
    return plan or _conic_plan(loss, x, ball)


def _fits(plan: Plan, ball: Ball) -> bool:
    """Whether the plan's points keep each row of the support as well as the atoms do, up to rounding."""
    assert ball.support is not None
    if (plan.points < ball.support.lower).any() or (plan.points > ball.support.upper).any():
        return False
    rows = np.vstack([ball.support.A_ub, ball.support.A_eq, -ball.support.A_eq])
    limits = np.r_[ball.support.b_ub, ball.support.b_eq, -ball.support.b_eq]
    limits = np.maximum(limits, (ball.atoms @ rows.T).max(axis=0))
    return bool((plan.points @ rows.T <= limits + 1e-15 * np.abs(plan.points) @ np.abs(rows).T).all())


def best_response(loss: Loss, x: Array, ball: Ball, price: float, reach: float) -> tuple[Array, Array]:
    """Where each atom goes at a given `price` of transport, shape (k, d), and the budget it spends, (k,).

    See `Loss.own_best_moves` for the problem that each atom solves.
    """
    if has_matrix(ball):
        plain = PlainVariables(ball)
        moved, spent = best_response(plain.loss(loss, ball), x, plain.ball(ball), price, reach)
        return plain.points(moved), spent
    points = loss.own_best_moves(x, ball, price, reach)
    if points is None and (stages := loss.parts()[0].view(Recourse)):
        try:
            points = best_points_of_recourse(stages, x, ball, price, reach)
        except Unsupported:
            if stages.expansion is None:
                raise
            loss = stages.expansion
    if points is None and (terms := loss.view(SumOfMaxima)):
        points = best_points_of_sum(terms, x, ball, price, reach)
    if points is None:
        points = best_points(_concave(loss), x, ball, price, reach)
    return points, (ball.metric.between(points, ball.atoms) / ball.radius) ** ball.order


def _conic_plan(loss: Loss, x: Array, ball: Ball) -> Plan:
    from testbed.engine.adversary.conic_program import conic_plan  # CVXPY is slow to import.

    return conic_plan(loss, x, ball)


def _concave(loss: Loss) -> Loss:
    if loss.shape_in_sample == "convex":
        raise Unsupported(f"{type(loss).__name__} is convex in the sample, and has no worst case of its own")
    return loss


def _without_distribution(loss: Loss, x: Array, ball: Ball, hint: float | None) -> WorstCase | None:
    """The cases whose value and subgradient have a shortcut. Their distribution is found on request."""
    affine, build = loss.view(AffinePieces), partial(_distribution, loss, x, ball)
    if affine is not None and has_closed_form(ball):
        return WorstCase(*closed_form(affine, x, ball), build)
    tangent = box_tangent(loss, x, ball, hint) or lasso_tangent(loss, x, ball, hint)
    return None if tangent is None else WorstCase(tangent.value, tangent.subgradient, build, tangent.price)


def _of_plan(plan: Plan, loss: Loss, x: Array, ball: Ball) -> WorstCase:
    return WorstCase(
        plan.value, plan.subgradient(loss, x, ball), partial(plan.distribution, ball), plan.price
    )


def _distribution(loss: Loss, x: Array, ball: Ball) -> Distribution:
    return worst_plan(loss, x, ball).distribution(ball)
