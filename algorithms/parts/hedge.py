"""Exponential weights on discounted losses, with a learning rate that sets itself."""

import math

import numpy as np

from algorithms.parts.mixer import Mixer, losses_at
from testbed.model.arrays import Array
from testbed.model.losses import Loss


class Hedge(Mixer):
    """AdaHedge (de Rooij, van Erven, Grünwald and Koolen, 2014) on losses that fade by γ a round.

    The weight of expert k is proportional to exp(−η L_k), where L_k is its discounted loss. The rate is
    η = log K / Δ, where Δ is the discounted sum of what the weighted mean loss exceeded the mix loss by.
    AdaHedge ignores the scale of losses, so this is AdaHedge on the losses ℓ_t / γ^t, and its bound holds:
    Σ_t γ^(T−t) (weights_t · ℓ_t − ℓ_tk) ≤ 2Δ for every expert k and every sequence of losses.
    With a `prior` π, the weights are multiplied by it, and the bound is (1 + log(1 / π_k) / log K) Δ.

    >>> hedge = Hedge(experts=2, half_life=10)
    >>> hedge.update(np.array([0.0, 1.0]))
    >>> hedge.weights.round(2), round(hedge.regret_bound, 2)
    (array([0.8, 0.2]), 1.0)
    """

    state_attributes = "_deficits _gap weights"

    def __init__(self, experts: int, half_life: float = 50.0, *, prior: Array | None = None) -> None:
        super().__init__(experts, prior=prior)
        self._discount = 0.5 ** (1 / half_life)
        self._deficits = np.zeros(experts)  # Each L_k, less the least of them.
        self._gap = 0.0

    @property
    def regret_bound(self) -> float:
        """2Δ, after the latest update."""
        return 2 * self._gap

    def learn(self, loss: Loss, proposals: Array, sample: Array) -> None:
        self.update(losses_at(loss, proposals, sample))

    def update(self, losses: Array) -> None:
        """Take in one round's loss of each expert."""
        losses = losses - losses.min()
        before, gap = self._discount * self._deficits, self._discount * self._gap
        after = before + losses
        mix_loss = _softmin(after, gap, self._prior)[0] - _softmin(before, gap, self._prior)[0]
        self._gap = gap + max(float(self.weights @ losses) - mix_loss, 0.0)
        self._deficits = after - after.min()
        self.weights = _softmin(self._deficits, self._gap, self._prior)[1]


def _softmin(totals: Array, gap: float, prior: Array) -> tuple[float, Array]:
    """−log(mean(prior · exp(−η totals))) / η and its gradient, for η = log K / gap, or their limits."""
    least = float(totals.min())
    if gap == 0 or len(totals) == 1:
        leaders = prior * (totals == least)
        return least, leaders / leaders.sum()
    temperature = gap / math.log(len(totals))
    terms = prior * np.exp(np.maximum(least - totals, -700 * temperature) / temperature)
    total = float(terms.sum())
    return least - temperature * math.log(total / len(totals)), terms / total
