"""Past samples, moved to the present level and spread of the stream: filtered historical simulation.

A short memory finds a new level quickly, and a long one gives the shape of the distribution. These samples
have both. Each forecast is judged on every coordinate of a sample, which tells much sooner than one loss a
round whether the stream changes. On a steady stream, late samples stay nearly where they are.
"""

import math

import numpy as np

from algorithms.parts.hedge import Hedge
from algorithms.parts.samples import SampleBuffer
from testbed import Ambiguity
from testbed.model.arrays import Array
from testbed.saved.state import Stateful

#: The half-life of a recentred sample's weight, and how many are kept.
HALF_LIFE, _KEPT = 150.0, 1000
_MEANS = np.array([math.inf, 1.5, 3, 6, 12, 24])
_EACH = np.eye(len(_MEANS))
#: The forecasts, from the means: each alone, halfway to that of all samples, or extended along a trend.
_FORECASTS = np.vstack([_EACH, (_EACH[1:] + _EACH[0]) / 2, 2 * _EACH[2:-1] - _EACH[3:]])
_MEMORIES = np.r_[HALF_LIFE, _MEANS[1:], _MEANS[1:], _MEANS[2:-1]]
#: The first forecast, that nothing changes, is trusted so much more than each other one.
_TRUST = 30.0
_LEAST_SPREAD = 0.2


class _Forecast(Stateful):
    """The next of a series of vectors, by `Hedge` on the squared errors of `_FORECASTS`."""

    state_attributes = "means _masses _hedge"

    def __init__(self, size: int) -> None:
        self.means, self._masses = np.zeros((len(_MEANS), size)), np.zeros((len(_MEANS), 1))
        self._hedge = Hedge(len(_FORECASTS), 200.0, prior=np.r_[_TRUST, np.ones(len(_FORECASTS) - 1)])

    @property
    def value(self) -> Array:
        return self._hedge.weights @ _FORECASTS @ self.means

    @property
    def half_life(self) -> float:
        return math.exp(self._hedge.weights @ np.log(_MEMORIES))

    def add(self, value: Array, per_unit: Array) -> None:
        errors = self.means - value
        if self._masses[0, 0]:
            self._hedge.update(np.square(_FORECASTS @ errors * per_unit).sum(axis=1))
        self._masses = 0.5 ** (1 / _MEANS[:, None]) * self._masses + 1
        self.means = self.means - errors / self._masses


class Recentring(Stateful):
    """Each sample is kept with the error of its forecast, and the spread that was forecast for that error.

    A coordinate that has taken at most two values, such as a label or an intercept, never moves.
    """

    state_attributes = "_level _spread _rows _count _squares _low _high _moves"

    def __init__(self, ambiguity: Ambiguity, size: int, window: int = _KEPT) -> None:
        self._support = ambiguity.support and ambiguity.support.sized(size, "support")
        self._level, self._spread, self._rows = (
            _Forecast(size),
            _Forecast(1),
            SampleBuffer(min(window, _KEPT)),
        )
        self._count, self._squares, self._moves = 0, np.zeros(size), np.zeros(size, dtype=bool)
        self._low, self._high = np.full(size, math.inf), np.full(size, -math.inf)

    @staticmethod
    def suits(ambiguity: Ambiguity) -> bool:
        """Whether a moved sample can be put back into the support by clipping."""
        return ambiguity.support is None or ambiguity.support.is_box

    @property
    def half_life(self) -> float:
        """The shorter of the two forecasts' memories."""
        return min(self._level.half_life, self._spread.half_life)

    def add(self, sample: Array) -> None:
        if self._count > 1:
            self._moves |= (sample != self._low) & (sample != self._high) & (self._low < self._high)
        self._low, self._high = np.minimum(self._low, sample), np.maximum(self._high, sample)
        error = sample - self._level.value if self._count else 0 * sample
        self._rows.add(np.r_[sample, error, self._relative_spread()][None])
        self._count += 1
        self._squares = self._squares + error**2
        per_unit = np.zeros(len(sample))
        np.divide(self._count, self._squares, out=per_unit, where=self._moves & (self._squares > 0))
        per_unit = np.sqrt(per_unit / max(self._moves.sum(), 1))
        if self._count > 3 and self._moves.any():
            self._spread.add(np.array([np.linalg.norm(error * per_unit)]), np.ones(1))
        self._level.add(sample, per_unit)

    def atoms(self) -> tuple[Array, Array]:
        """The samples (k, d) as they would be if drawn next, and their weights (k,)."""
        rows, size = self._rows.rows, len(self._moves)
        weights = np.exp2(np.arange(1 - len(rows), 1) / HALF_LIFE)
        errors = rows[:, size:-1] * (self._relative_spread() / rows[:, -1:])
        moved = errors + (self._level.value - weights @ errors / weights.sum())
        atoms = np.where(self._moves, moved, rows[:, :size])
        if (support := self._support) is not None:
            # Atoms on a bound of the support make it bind at any radius, and each solve far slower.
            lower = np.where(np.isfinite(support.lower), self._low, -math.inf)
            atoms = atoms.clip(lower, np.where(np.isfinite(support.upper), self._high, math.inf))
        return atoms, weights

    def _relative_spread(self) -> float:
        usual = self._spread.means[0, 0]
        return max(self._spread.value[0] / usual, _LEAST_SPREAD) if usual > 0 else 1.0
