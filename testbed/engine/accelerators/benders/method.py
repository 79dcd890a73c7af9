"""Minimise  price + E max (loss − price · length of the move)  over the decision and the price of transport.

Each pass over the atoms starts from their last optimal bases, and adds a cut for each atom that the model
understates. A trust region keeps those atoms few. A cold solve first solves for a few of the atoms.
"""

import math
from typing import NamedTuple

import numpy as np

from testbed.engine.accelerators.benders.master import Cuts, Master
from testbed.engine.adversary.recourse import responses
from testbed.engine.methods.base import Request
from testbed.engine.results import Candidate, Declined
from testbed.engine.units import Units
from testbed.errors import InputError, Unsupported
from testbed.model.arrays import Array
from testbed.model.ball import Ball
from testbed.model.losses.decision_terms import MaximaTerm
from testbed.model.losses.recourse import Bases, Recourse
from testbed.model.problem import Problem

#: The first radius of the trust region, and the one at which the problem may be unbounded, in units.
_FIRST_RADIUS, _HORIZON = 0.1, 1e7
#: A cold solve of more atoms than this starts from the answer for one in so many, found to this gap.
_FEW_ATOMS, _THINNING, _ROUGH_GAP = 40, 5, 1e-3
_MOST_PASSES = 2000


def refusal(problem: Problem, ball: Ball) -> str | None:
    (loss, terms), decisions = problem.loss.parts(), problem.decisions
    if loss.view(Recourse) is None:
        return "the loss has no second stage"
    if problem.constraints or decisions.cones is not None or decisions.cardinality is not None:
        return "it takes linear constraints only"
    if not all(isinstance(term, MaximaTerm) for term in terms):
        return "its first stage must be piecewise linear"
    return responses.refusal(ball)


class Benders:
    """A session. It keeps the atoms' bases, the price of transport, and the trust region's radius."""

    def __init__(self, problem: Problem, ball: Ball, units: Units) -> None:
        self._bases = Bases(len(_stage_of(problem).stage.matrix))
        self._radius, self._price, self._is_cold = _FIRST_RADIUS, math.inf, True

    def __call__(self, request: Request) -> Candidate:
        x = request.problem.first_decision() if request.start is None else request.start
        counts = [len(request.ball.atoms)]
        while self._is_cold and counts[-1] > _FEW_ATOMS:
            counts.append(counts[-1] // _THINNING)
        for count in reversed(counts[1:]):
            x = self._descend(request._replace(ball=request.ball.thinned(count)), x, True)[1].x
        search, best = self._descend(request, x, request.problem.decisions.is_discrete)
        self._is_cold = False
        if request.problem.decisions.is_discrete:
            best, bound = search.branch()
            return Candidate(best.x, best.value, price=best.price, bound=bound)
        return Candidate(best.x, best.value, [search.master.witness()], price=best.price)

    def _descend(self, request: Request, x: Array, rough: bool) -> tuple["_Search", "_Point"]:
        search = _Search(request, self._bases, x, self._price * (request.ball.radius or 1.0))
        best = search.descend(search.first, self._radius, rough)
        moved = float(np.abs((best.z - search.first.z) / search.units).max())
        # The next answer is likely to be about as far away, or nearer if this was the first.
        self._radius = min(moved / 4, _FIRST_RADIUS) if self._is_cold else (self._radius + moved) / 2
        self._radius, self._price = max(self._radius, 1e-6), best.price / (request.ball.radius or 1.0)
        return search, best


def _stage_of(problem: Problem) -> Recourse:
    loss = problem.loss.parts()[0].view(Recourse)
    assert loss is not None
    return loss


class _Point(NamedTuple):
    """z is the decision and then the price. The `value` may be too low, unless it `is_exact`."""

    z: Array
    value: float
    is_exact: bool

    @property
    def x(self) -> Array:
        return self.z[:-1]

    @property
    def price(self) -> float:
        return float(self.z[-1])


class _Search:
    """One solve, from `x` and a guess of the `price`, which is infinite if there is none."""

    def __init__(self, request: Request, bases: Bases, x: Array, price: float) -> None:
        self.request, self.bases, self.loss = request, bases, _stage_of(request.problem)
        self.size, decisions = float(request.units.losses[0]), request.problem.decisions
        z, cuts, at = self._cuts(np.append(x, price), rough=True)
        steps = np.where(decisions.integer, 1.0, request.units.decision)
        self.units = np.append(steps, self._top_price(at) or self.size)
        self.master = Master(request, self.units, z, cuts.only(cuts.sources >= 0), at.is_priced)
        self.master.add(cuts.only(cuts.sources < 0), z)
        self.first = _Point(z, self._total(z, cuts.values[cuts.sources >= 0]), not at.is_search)

    def descend(self, centre: _Point, radius: float, rough: bool, fixed: bool = False) -> _Point:
        """The least point, among those with the centre's integers if they are `fixed`."""
        budget, master = self.request.budget, self.master
        for _ in range(_MOST_PASSES):
            proposal = master.minimise(centre.z, radius, fixed)
            allowed = self._tolerance(centre.value, rough)
            hoped = centre.value - proposal.bound
            if hoped > allowed:
                trial = self._query(proposal.point, allowed, rough=True)
                share = (centre.value - trial.value) / hoped
                if share > 0.5 and proposal.is_held:
                    radius *= 2
                elif share < -1:
                    radius /= min(-share, 4) ** 0.5
                centre = trial if share > 0 else centre
            elif proposal.is_held:
                radius *= 4
            elif rough or centre.is_exact:
                return centre
            else:
                centre = self._query(centre.z, allowed, rough=False)
            if budget.spent(0):
                master.minimise(centre.z, radius, fixed)
                return centre
            if radius > _HORIZON:
                break
        raise Declined(centre.x)

    def branch(self) -> tuple[_Point, float]:
        """A mixed-integer model picks the integers, and cuts settle the rest. Gives a lower bound too."""
        budget, best, bound, nodes = self.request.budget, None, -math.inf, 0
        allowed, mixed = (
            self._tolerance(self.first.value, False),
            not self.request.problem.decisions.integer.all(),
        )
        tried: set[bytes] = set()
        while best is None or not (best.value - bound <= 2 * allowed or budget.spent(nodes)):
            limits = (max(budget.nodes - nodes, 1), max(budget.seconds_left(), 0.01))
            proposal, proved, used = self.master.search(allowed, *limits)
            bound, nodes = max(bound, proved), nodes + used
            if proposal is None or proposal.point.tobytes() in tried:
                break
            tried.add(proposal.point.tobytes())
            leaf = self._query(proposal.point, allowed, rough=True)
            if mixed or not leaf.is_exact:
                leaf = self.descend(leaf, _FIRST_RADIUS, False, fixed=True)
            best = leaf if best is None or leaf.value < best.value else best
            allowed = self._tolerance(best.value, False)
        if best is None:
            raise Declined
        return best, bound

    def _tolerance(self, value: float, rough: bool) -> float:
        return self.request.units.tolerance(value, max(self.request.budget.gap, _ROUGH_GAP * rough)) / 20

    def _query(self, z: Array, allowed: float, rough: bool) -> _Point:
        """The value at `z`. The cuts that the model lacks there join it."""
        asked, (z, cuts, at) = z, self._cuts(z, rough)
        model, near = self.master.at(z), cuts.sources >= 0
        # The ray's cut is new if it made the price rise.
        lacking = np.where(near, cuts.values - model[cuts.sources], z[-1] - asked[-1]) > allowed / 10
        self.master.add(cuts.only(lacking), z)
        value = self._total(z, np.maximum(cuts.values[near], model[:-1]))
        return _Point(z, value, not (rough and at.is_search))

    def _total(self, z: Array, losses: Array) -> float:
        terms = sum(term(z[:-1]) for term in self.request.problem.loss.parts()[1])
        return float(z[-1] + self.request.ball.weights @ losses + terms)

    def _cuts(self, z: Array, rough: bool) -> tuple[Array, Cuts, responses.Responses]:
        """`z`, at a price that stops the atoms; a cut for each atom and then for the ray; their source."""
        x, ball, loss = z[:-1], self.request.ball, self.loss
        at = responses.Responses(loss, x, ball, self.bases)
        try:
            price = (
                max(z[-1] if z[-1] < math.inf else self._top_price(at), at.ray.rate) if at.is_priced else 0.0
            )
            moves, lengths, values, multipliers = at.at(price, rough)
        except (InputError, Unsupported):  # The next method meets the fault in the user's own variables.
            raise Declined(x) from None
        lengths = lengths * at.is_priced
        slopes = np.column_stack([loss.slopes(multipliers, ball.atoms + moves), -lengths])
        cuts = Cuts(np.arange(len(values)), moves, multipliers, values - price * lengths, slopes)
        if at.is_priced:
            rate, move, steepest = at.ray
            slope = np.append(loss.coupling(steepest[None], move[None]), -1.0)
            cuts = cuts.joined(
                Cuts._make(np.array([part]) for part in (-1, move, steepest, rate - price, slope))
            )
        return np.append(x, price), cuts, at

    def _top_price(self, at: responses.Responses) -> float:
        """A price at which no atom moves, as far as the slopes are finite."""
        if not at.is_priced:
            return 0.0
        gains = np.where(np.isfinite(at.rates), at.rates, 0.0) * at.steps[:, None]
        return max(float(gains.max()) if at.is_search else 0.0, at.ray.rate)
