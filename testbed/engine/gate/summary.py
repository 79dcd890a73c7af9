"""A long stream's samples as a few atoms that give the same answer, so that a round need not read them all.

Samples far from every kink of an affine loss are replaced by their mean, one for each piece. By Jensen's
inequality that lowers the worst case at every decision, so a bound for the summary is one for the samples.
At a decision where no such sample has changed its piece, the two worst cases are equal.
"""

import math

import numpy as np

from testbed.model.ambiguity import Ambiguity
from testbed.model.arrays import Array
from testbed.model.losses.bilinear import BilinearPieces
from testbed.model.problem import Problem

#: How many samples stay apart at first.
KEPT = 600


def summarised_loss(problem: Problem, ambiguity: Ambiguity) -> BilinearPieces | None:
    """The loss's pieces, if a summary is exact for them: transport then favours no sample over another."""
    pieces, decisions = problem.loss.parts()[0].view(BilinearPieces), problem.decisions
    if problem.constraints or decisions.is_discrete or ambiguity.support is not None or ambiguity.order != 1:
        return None
    return None if pieces is None or pieces.is_curved or ambiguity.flip is not None else pieces


class Summary:
    """Of a growing array of equally weighted samples."""

    def __init__(self, loss: BilinearPieces, samples: Array) -> None:
        self.loss, self.first_count, self.covered = loss, len(samples), 0
        self._mean, spread = samples.mean(axis=0), samples.std(axis=0)
        self._spread = np.where(spread > 0, spread, np.abs(self._mean) + 1e-100)
        #: Each sample's distance from the mean, in spreads, over the root of the number of coordinates.
        self._distances = np.zeros(0)

    def centre(self, samples: Array, x: Array) -> None:
        """Keep apart the samples that would be the first to change their piece on the way from `x`."""
        new = (samples[len(self._distances) :] - self._mean) / self._spread
        self._distances = np.append(self._distances, np.sqrt(np.square(new).mean(axis=1)))
        self._slopes, self._offsets = self.loss.slopes(x), self.loss.offsets(x)
        heights = self._slopes @ samples.T + self._offsets[:, None]
        top, second, pieces = heights[0], np.full(len(samples), -np.inf), np.zeros(len(samples), np.intp)
        for j, own in enumerate(heights[1:], 1):
            pieces[own > top] = j
            top, second = np.maximum(top, own), np.maximum(second, np.minimum(top, own))
        leads = (top - second) / (1 + self._distances)
        order = np.argpartition(leads, KEPT)
        self._lead, pieces[order[:KEPT]] = leads[order[KEPT]], -1
        members = (pieces == np.arange(len(heights))[:, None]).astype(float)
        counts = members.sum(axis=1)
        means = (members @ samples)[counts > 0] / counts[counts > 0, None]
        self._atoms = np.vstack([means, samples[order[:KEPT]]])
        self._counts, self.covered = np.append(counts[counts > 0], np.ones(KEPT)), len(samples)

    def atoms(self, samples: Array) -> tuple[Array, Array]:
        """The atoms, and how many samples each stands for. Samples since the last `centre` stay apart."""
        new = samples[self.covered :]
        return np.concatenate([self._atoms, new]), np.concatenate([self._counts, np.ones(len(new))])

    def holds_at(self, x: Array) -> bool:
        """Whether the Cauchy–Schwarz inequality shows that each merged sample has kept its piece."""
        slopes = self.loss.slopes(x) - self._slopes
        at_mean, scaled = (
            slopes.dot(self._mean) + (self.loss.offsets(x) - self._offsets),
            slopes * self._spread,
        )
        gaps = scaled[:, None] - scaled
        apart = math.sqrt(np.vecdot(gaps, gaps).max() * len(self._mean))
        return bool(max(apart, at_mean.max() - at_mean.min()) <= self._lead)
