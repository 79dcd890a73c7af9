"""The interface of a rule that weighs several members' decisions."""

from abc import ABC, abstractmethod

import numpy as np

from testbed.model.arrays import Array
from testbed.model.losses import Loss
from testbed.saved.state import Stateful


class Mixer(Stateful, ABC):
    """Learns a weight for each of K members from how their proposals fare.

    Args:
        members: K.
        prior: How much each member is trusted at first, shape (K,), on any scale. By default, all alike.

    >>> class Latest(Mixer):
    ...     def learn(self, loss, proposals, sample):
    ...         self.weights = np.eye(len(proposals))[losses_at(loss, proposals, sample).argmin()]
    >>> Latest(4).weights
    array([0.25, 0.25, 0.25, 0.25])
    """

    #: Shape (K,), none negative, with a sum of one.
    weights: Array

    def __init__(self, members: int, *, prior: Array | None = None) -> None:
        #: The prior, with a mean of one.
        self._prior = np.ones(members) if prior is None else prior / prior.mean()
        self.weights = self._prior / members

    @abstractmethod
    def learn(self, loss: Loss, proposals: Array, sample: Array) -> None:
        """Move `weights`, given the decisions (K, n) that the members proposed before the `sample` (d,)."""


def losses_at(loss: Loss, decisions: Array, sample: Array) -> Array:
    """The loss of each of `decisions` (K, n) on one `sample` (d,)."""
    return loss.paired(decisions, np.broadcast_to(sample, (len(decisions), len(sample))))


def mixed(weights: Array, proposals: Array, draws: Array | None = None) -> Array:
    """The weighted mean of `proposals` (K, n), or with `draws` (K,), for integer decisions, one of them.

    If the draws are exponential, the largest weight over its draw is member k's with probability
    weights[k]. Keeping the draws for a whole match changes the member only when the weights move.
    """
    return weights @ proposals if draws is None else proposals[np.argmax(weights / draws)].copy()
