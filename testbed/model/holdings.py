"""The assets of a portfolio, and what happens to their weights between decisions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testbed.errors import InputError
from testbed.model.arrays import Array, Indices, assign, number, positive, whole


@dataclass(frozen=True)
class Holdings:
    """What makes a problem a portfolio that can be backtested: its samples are the assets' simple returns.

    Args:
        assets: The name of the asset at each coordinate of a sample. A sample of 0.01 is a gain of 1%.
        weights: For each asset, the coordinate of the decision that is its share of wealth. By default
            these are the decision's first coordinates.
        alpha: The share of worst losses that the problem's CVaR averages, if it has one.
        periods_per_year: How many samples make a year, such as 252 for trading days, if that is known.
        trading_cost: What the loss gains for each unit bought or sold, counted from the weights as they
            have drifted: 0.001 is 10 basis points. The first portfolio is free.
        rebalance_every: The learner decides once in this many rounds. In between, its weights drift.

    Example:
        >>> Holdings(["gold", "oil"], alpha=0.05).weights
        (0, 1)
    """

    assets: Sequence[str]
    weights: Sequence[int] = ()
    alpha: float | None = None
    periods_per_year: float | None = None
    trading_cost: float = 0.0
    rebalance_every: int = 1

    def __post_init__(self) -> None:
        assets = tuple(map(str, self.assets))
        weights = tuple(whole("each of weights", i) for i in self.weights) or tuple(range(len(assets)))
        if not len(assets) == len(weights) == len(set(weights)):
            raise InputError(f"weights must name a coordinate of its own for each of {len(assets)} assets")
        assign(self, assets=assets, weights=weights)
        if self.alpha is not None:
            assign(self, alpha=positive("alpha", self.alpha, most=1))
        if self.periods_per_year is not None:
            assign(self, periods_per_year=positive("periods_per_year", self.periods_per_year))
        assign(self, trading_cost=number("trading_cost", self.trading_cost, least=0))
        if self.trading_cost >= 1:
            raise InputError(
                f"trading_cost is a share of the amount traded, below 1 (0.001 is 10 basis points), not "
                f"{self.trading_cost:g}"
            )
        assign(self, rebalance_every=whole("rebalance_every", self.rebalance_every, 1))

    def drifted(self, x: Array, returns: Array) -> Array:
        """The decision `x` once `returns` (d,) have moved its weights. What they leave of 1 is cash.

        >>> Holdings(["gold", "oil"]).drifted(np.array([0.5, 0.5, 7.0]), np.array([0.5, -0.5]))
        array([0.75, 0.25, 7.  ])
        """
        moved, weights = x.copy(), x[self._coordinates]
        growth = 1 + weights.dot(returns)
        moved[self._coordinates] = weights * (1 + returns) / growth if growth > 0 else 0
        return moved

    @cached_property
    def _coordinates(self) -> Indices:
        return np.array(self.weights)
