"""Noticing prices where a portfolio expects returns."""

import math
import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from testbed.errors import InputError
from testbed.model.arrays import Array
from testbed.model.problem import Problem
from testbed.model.sets import Polyhedron

#: No market's typical asset gains this much in one period,
_LEAST_PRICE = 0.5
#: nor this many times the root mean square of all returns before.
_JUMP = 30
_ADVICE = "A portfolio takes simple returns, such as prices.pct_change().dropna()"


@dataclass(frozen=True)
class Returns:
    """The `count` of numbers in the samples so far, the sum of their `squares`, and whether any `fell`."""

    count: int = 0
    squares: float = 0.0
    fell: bool = False

    def after(self, rows: Array) -> "Returns":
        squares = self.squares + float(np.vdot(rows, rows))
        return Returns(self.count + rows.size, squares, self.fell or bool(rows.min(initial=0) < 0))

    def check(self, rows: Array, problem: Problem) -> None:
        """Refuse `rows` (k, d) that are prices after returns, and warn if the first ones look like prices.

        Those only get a warning, as a budget can also be shared among things whose yields are never negative.
        """
        if not _is_portfolio(problem.decisions, problem.loss.sample_size) or rows.max() <= _LEAST_PRICE:
            return
        if self.count and not self.fell and rows.min() >= 0:
            return  # Nothing so far shows that the samples are returns.
        levels = np.where((rows > 0).all(axis=1), np.median(rows, axis=1), 0.0)
        if levels.max() <= _LEAST_PRICE:
            return
        known = self.after(rows[levels <= _LEAST_PRICE])
        if known.fell and levels.max() > _JUMP * (typical := math.sqrt(known.squares / known.count)):
            raise InputError(
                f"row {levels.argmax()} of samples looks like prices: its median is {levels.max():.4g}, and "
                f"the returns so far are about {typical:.2g} in size. {_ADVICE}"
            )
        if not self.count and levels.min() > _LEAST_PRICE and _move_like_prices(rows, problem):
            warnings.warn(f"The samples look like prices. {_ADVICE}", stacklevel=3)


@lru_cache(16)
def _is_portfolio(decisions: Polyhedron, assets: int) -> bool:
    """Whether the decision shares a budget among as many weights as a sample has coordinates."""
    rows = np.vstack([decisions.A_eq, decisions.A_ub])
    return assets > 1 and any(np.count_nonzero(row) == assets and np.ptp(row[row != 0]) == 0 for row in rows)


def _move_like_prices(rows: Array, problem: Problem) -> bool:
    """Whether the rows change by small steps, and count as gains. Prices that are costs are no mistake."""
    if np.median(np.abs(rows[1:] / rows[:-1] - 1)) > 0.15 if len(rows) > 1 else np.median(rows) < 0.9:
        return False
    lowest, highest = problem.loss(problem.first_decision(), [rows.min(axis=0), 1.01 * rows.max(axis=0)])
    return bool(highest <= lowest)
