"""Stochastic subgradient steps on the dual of Wasserstein DRO.

Over a ball of radius ε and order p, the least worst case is the minimum over x and a price λ ≥ 0 of

    λ + E max_z [f(x, z) − λ s(z, u)],    where s(z, u) = (‖z − u‖ / ε)^p is the budget that a move spends.

That is a mean over samples u, and convex in (x, λ). For one sample with the best move z, a subgradient is
that of f(·, z) in x, and 1 − s(z, u) in λ. At order 1 the maximum can be infinite, so no move may spend more
than `reach`. This changes nothing where the worst distribution needs no longer moves.
"""

import math

import numpy as np

from algorithms.parts.descent import DescentLearner
from testbed import Ball, worst_case
from testbed.engine import best_response
from testbed.learner_factory import remembers_settings
from testbed.model.arrays import Array, number

__all__ = ["WassersteinSGD"]


class WassersteinSGD(DescentLearner):
    """Wasserstein DRO by one stochastic step a sample, on the decision and on the price of transport.

    The adversary moves the sample as far as pays at the present price, and the decision steps down the
    loss at the moved sample. The price rises if the move spent more than the budget of one sample, and
    otherwise falls. It keeps no samples, and gives no certificate.

    step_size: a factor on every step of the decision.
    reach: the most that one sample may spend, in multiples of its budget.
    average: play the mean of the iterates, in which iterate t has weight t, or else the latest.
    """

    state_attributes = "_price _excess_squares"

    @remembers_settings
    def __init__(self, *, step_size: float = 0.1, reach: float = 20.0, average: bool = True) -> None:
        super().__init__(step_size=step_size, average=average)
        self._reach = number("reach", reach, least=1)

    def _restart(self) -> None:
        super()._restart()
        self._price = self._excess_squares = 0.0

    def _subgradient(self, sample: Array) -> Array:
        loss = self.task.problem.loss
        ball = self.task.ball(sample[None], None, self.task.radius(self._steps))
        if ball.order == math.inf or ball.radius == 0:  # Samples share no budget, so there is no price.
            return worst_case(loss, self._x, ball).subgradient
        self._price = self._price or self._first_price(ball)
        moved, spent = best_response(loss, self._x, ball, self._price, self._reach)
        # The step is on log λ, so that the price stays positive and needs no units.
        excess = float(spent[0]) - 1
        self._excess_squares += excess**2
        self._price *= math.exp(excess / math.sqrt(1 + self._excess_squares))
        return loss.subgradient(self._x, moved, np.ones(1))

    def _first_price(self, ball: Ball) -> float:
        """What one sample gains with its own budget, over the order: the best price for an affine loss."""
        loss = self.task.problem.loss
        return (
            max(worst_case(loss, self._x, ball).value - float(loss(self._x, ball.atoms)[0]), 0.0) / ball.order
        )

    def _diagnostics(self) -> dict[str, float]:
        return super()._diagnostics() | {"price": self._price}
