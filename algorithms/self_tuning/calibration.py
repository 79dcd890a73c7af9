"""A bound on the next loss from the learner's own past losses, which holds on average over time.

The bound is b_t = e_t + D_t / κ, where e_t is an estimate, κ is `REPAYMENT`, and D_t is the debt by which
the losses ℓ_t have exceeded the bounds: D_1 = 0, and D_(t+1) = max(0, D_t + ℓ_t − b_t).

Theorem. Let every loss lie in [m, M], let e_t ≥ m, and let no bound stand for more than k samples. Then
on any stream, and over any T consecutive rounds, mean(ℓ_t) − mean(b_t) ≤ max(κ, k)(M − m) / T.

Proof. Each step gives ℓ_t − b_t ≤ D_(t+1) − D_t, so the sum is at most the last debt. A bound that is made
at the debt D is at least m + D / κ, so j ≤ k samples add at most j (M − m − D / κ) to D. That is no more than
0 if D ≥ κ (M − m), and otherwise leaves at most max(κ, j)(M − m). So no debt exceeds max(κ, k)(M − m).

This is the feedback of adaptive conformal inference (Gibbs and Candès, 2021), applied to a mean.
"""

import math

from testbed.saved.state import Stateful

#: κ: the rounds over which a debt is repaid.
REPAYMENT = 50.0
_RECENT_HALF_LIFE = 20.0
#: The standard errors that are added to the recent mean, and to the mean of all losses.
_RECENT_ERRORS, _OVERALL_ERRORS = 0.1, 2.3
#: Between these t-statistics for a changing stream, the mean of all losses ceases to count.
_DOUBT, _PROOF = 2.3, 3.0
#: In the estimate, a loss lies at most this many times as far above the mean as the largest before it.
_RECORD = 3.0
#: With fewer losses than this, the estimate is not to be relied on.
FEW_LOSSES = 20


class _Mean(Stateful):
    """The mean and variance of numbers whose weights halve every `half_life`."""

    state_attributes = "mean _variance _weight _squares"

    def __init__(self, half_life: float) -> None:
        self._discount = 0.5 ** (1 / half_life)
        self.mean = self._variance = self._weight = self._squares = 0.0

    def add(self, value: float) -> None:
        self._weight, self._squares = self._discount * self._weight + 1, self._discount**2 * self._squares + 1
        error = value - self.mean
        self.mean += error / self._weight
        self._variance = (1 - 1 / self._weight) * (self._variance + error**2 / self._weight)

    def upper(self, errors: float) -> float:
        """The mean plus so many standard errors, and more for few losses, whose skew hides their variance."""
        size = self._weight**2 / self._squares
        return self.mean + errors * (1 + 3 / math.sqrt(size)) * math.sqrt(self._variance / max(size - 1, 1))


class Calibration(Stateful):
    """The estimate is a confidence bound on the mean of all losses, or on the recent mean if that is larger.

    Once the recent mean has proved the better forecast, the stream is changing, and it alone counts.

    >>> calibration = Calibration()
    >>> calibration.add(1.0, bound=None)
    >>> calibration.add(1.0, bound=0.5)
    >>> calibration.debt, calibration.bound()
    (0.5, 1.01)
    """

    state_attributes = "count debt _recent _overall _largest _evidence _noise"

    def __init__(self) -> None:
        self._recent, self._overall = _Mean(_RECENT_HALF_LIFE), _Mean(math.inf)
        self.count, self.debt = 0, 0.0
        self._largest = self._evidence = self._noise = 0.0

    def add(self, loss: float, bound: float | None) -> None:
        """Take in a `loss`, and the `bound` that was posted for it, if one was."""
        if bound is not None:
            self.debt = max(0.0, self.debt + loss - bound)
        largest, self._largest = self._largest, max(self._largest, loss) if self.count else loss
        if self.count >= FEW_LOSSES:  # One freak loss is owed in full, but must not raise bounds for years.
            loss = min(loss, self._overall.mean + _RECORD * (largest - self._overall.mean))
        agreement = (self._recent.mean - self._overall.mean) * (loss - self._overall.mean)
        self._evidence, self._noise = self._evidence + agreement, math.hypot(self._noise, agreement)
        self._recent.add(loss)
        self._overall.add(loss)
        self.count += 1

    def bound(self, at_least: float = -math.inf) -> float:
        """The bound for the next loss, with an estimate of `at_least` so much, which it needs at first."""
        estimate = -math.inf
        if self.count:
            recent, overall = self._recent.upper(_RECENT_ERRORS), self._overall.upper(_OVERALL_ERRORS)
            statistic = self._evidence / self._noise if self._noise else 0.0
            steadiness = min(max((_PROOF - statistic) / (_PROOF - _DOUBT), 0.0), 1.0)
            estimate = recent + steadiness * max(overall - recent, 0.0)
        return max(estimate, at_least) + self.debt / REPAYMENT
