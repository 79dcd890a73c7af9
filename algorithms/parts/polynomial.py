"""Weights that compete with the best blend of the members, over several memories at once."""

import math

import numpy as np

from algorithms.parts.hedge import Hedge
from algorithms.parts.mixer import Mixer, losses_at
from testbed.model.arrays import Array
from testbed.model.losses import Loss

MEMORIES = (6.0, 40.0, math.inf)
#: The prior of each copy. Short memories fit noise on a steady stream, so they must earn their weight.
_TRUST = np.array([1.0, 2.0, 8.0, 8.0])
_ONE = np.ones(1)


class Polynomial(Mixer):
    """ML-Poly (Gaillard, Stoltz and van Erven, 2014) on linearised losses, once for each of `MEMORIES`.

    Let x be a copy's blend, g a subgradient of the loss there, and r_k = g·(x − x_k). The copy weighs member
    k by max(Σ r_k, 0) / Σ r_k², where each r_k halves over the copy's memory. By convexity, a small Σ r_k for
    every k means a small regret against every blend. One more copy is `Hedge` on the members' own losses,
    which is quicker to drop a poor member. A second `Hedge` weighs the copies, and neither forgets.
    """

    state_attributes = "_regrets _squares _blends _best _top weights"

    def __init__(self, members: int, *, prior: Array | None = None) -> None:
        super().__init__(members, prior=prior)
        self._discounts = 0.5 ** (1 / np.array(MEMORIES))[:, None]
        self._regrets, self._squares = np.zeros((2, len(MEMORIES), members))
        self._blends = np.tile(self.weights, (len(MEMORIES) + 1, 1))
        self._best = Hedge(members, math.inf, prior=prior)
        self._top = Hedge(len(self._blends), math.inf, prior=_TRUST)

    def learn(self, loss: Loss, proposals: Array, sample: Array) -> None:
        blends = self._blends @ proposals
        losses = losses_at(loss, np.vstack([blends, proposals]), sample)
        self._top.update(losses[: len(blends)])
        self._best.update(losses[len(blends) :])
        gains = np.array([(x - proposals) @ loss.subgradient(x, sample[None], _ONE) for x in blends[:-1]])
        self._regrets = self._discounts * self._regrets + gains
        self._squares = self._discounts**2 * self._squares + gains**2
        sizes = self._squares + 0.01 * self._squares.max(axis=1, keepdims=True)
        shares = np.divide(np.maximum(self._regrets, 0), sizes, out=np.zeros_like(sizes), where=sizes > 0)
        shares[~shares.any(axis=1)] = 1
        shares *= self._prior
        self._blends = np.vstack([shares / shares.sum(axis=1, keepdims=True), self._best.weights])
        self.weights = self._top.weights @ self._blends
