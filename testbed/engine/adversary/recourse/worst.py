"""The worst case of a second stage: at order 1, the price at which the atoms' moves just use the radius."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from testbed.engine.adversary.recourse.responses import Ray, Response, Responses, refusal
from testbed.errors import SolverError, Unsupported
from testbed.model.arrays import Array
from testbed.model.ball import Ball, Distribution, WorstCase
from testbed.model.losses.base import Oracle
from testbed.model.losses.recourse import Recourse

#: The search ends once its bounds are this near, relative to the losses.
_GAP = 1e-10
_MOST_PRICES = 200
#: The share of an atom that follows a ray, where the supremum is not attained.
_VANISHING = 1e-9


class _Plan(NamedTuple):
    """Each atom is split by `shares` among the `responses`, and `left` of the radius goes on a ray."""

    responses: list[Response]
    shares: list[float]
    price: float = 0.0
    left: float = 0.0


def worst_of_recourse(loss: Recourse, x: Array, ball: Ball, oracle: Oracle, hint: float | None) -> WorstCase:
    """A ball that the stage does not take goes to the `oracle`, if the loss has few pieces."""
    try:
        if (reason := refusal(ball)) is not None:
            raise Unsupported(reason)
        at = Responses(loss, x, ball)
        ray = at.ray if at.is_priced else Ray(0.0, 0 * at.steps, loss.stage.anchor)
        if at.is_priced and at.is_search:
            plan = _search(at, hint or _search(at, None, rough=True).price)
        else:
            plan = _Plan([at.at(ray.rate)], [1.0], ray.rate, 1.0)
    except Unsupported:
        if loss.expansion is None:
            raise
        return oracle(loss.expansion, x, ball)
    value, slope = plan.left * ray.rate, plan.left * loss.coupling(ray.multipliers[None], ray.move[None])[0]
    for response, share in zip(plan.responses, plan.shares, strict=True):
        value += share * float(ball.weights @ response.values)
        slope += share * ball.weights @ loss.slopes(response.multipliers, ball.atoms + response.moves)
    return WorstCase(value, slope, partial(_distribution, at, plan, ray), plan.price)


def best_points_of_recourse(loss: Recourse, x: Array, ball: Ball, price: float, reach: float) -> Array:
    """As `Loss.own_best_moves`. It is exact in ℓ1. In other norms, an atom stays or follows the ray."""
    if (reason := refusal(ball)) is not None:
        raise Unsupported(reason)
    at = Responses(loss, x, ball)
    if at.norm == 1:
        return ball.atoms + at.within(reach, price)
    far = ball.atoms + reach * at.ray.move
    return np.where((loss(x, far) - price * reach > loss(x, ball.atoms))[:, None], far, ball.atoms)


def _search(at: Responses, hint: float | None, rough: bool = False) -> _Plan:
    """Each response is a line below price + E max (loss − price · length), whose least value is sought."""
    weights, least = at.ball.weights, at.ray.rate
    under, over, highest = at.staying(), None, math.inf
    price, step = max(hint or least, least), 1e-6
    for _ in range(_MOST_PRICES):
        found = at.at(price, rough)
        spent = float(weights @ found.lengths)
        highest = min(highest, price * (1 - spent) + float(weights @ found.values))
        if spent > 1:
            over = found
        elif price == least or spent == 1:
            return _Plan([found], [1.0], price, 1 - spent)
        else:
            under = found
        # A hint is nearly right, so look beside it before looking far.
        beside, step = price * (1 + math.copysign(step, spent - 1)), step * 100
        if over is None:
            price = max(beside, least) if hint and step < 10 else least
            continue
        (low, short), (high, long) = ((weights @ r.values, weights @ r.lengths) for r in (under, over))
        share, crossing = (
            float((1 - short) / (long - short)),
            max(float((high - low) / (long - short)), least),
        )
        if highest - (low + share * (high - low)) <= _GAP * (weights @ np.abs(under.values) + crossing):
            return _Plan([under, over], [1 - share, share], crossing)
        if crossing == price:  # Only rough responses, which may miss a better move, end here.
            break
        price = min(beside, crossing) if hint and step < 10 and spent > 1 and not short else crossing
    if rough:
        return _Plan([under], [1.0], price)
    raise SolverError("the search for the price of transport of a second stage did not converge")


def _distribution(at: Responses, plan: _Plan, ray: Ray) -> Distribution:
    ball, parts = at.ball, zip(plan.responses, plan.shares, strict=True)
    points, masses = (
        np.vstack([ball.atoms + r.moves for r in plan.responses]),
        np.concatenate([s * ball.weights for _, s in parts]),
    )
    if len(plan.responses) == 2:
        same = (plan.responses[0].moves == plan.responses[1].moves).all(axis=1)
        masses[: len(same)][same], masses[len(same) :][same] = ball.weights[same], 0.0
    if plan.left * ray.rate > 0:
        values = plan.responses[0].values
        deficits = values - at.loss.sides.piece_values(at.x, points) @ ray.multipliers
        source = int(deficits.argmin())
        attained = deficits[source] <= 1e-12 * (abs(values[source]) + ray.rate)
        mass = masses[source] * (1.0 if attained else _VANISHING)
        points = np.vstack([points, points[source] + ray.move * plan.left / mass])
        masses = np.append(masses - mass * (np.arange(len(masses)) == source), mass)
    if ball.support is not None:
        points = points.clip(ball.support.lower, ball.support.upper)
    return Distribution(points[masses > 0], masses[masses > 0])
