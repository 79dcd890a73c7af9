"""Atoms grouped by the piece that they select, with those near a kink kept apart."""

import numpy as np
from scipy import sparse

from testbed.engine.adversary.free_support import Selection
from testbed.engine.gate.pieces import PieceWitness
from testbed.model.arrays import Indices
from testbed.model.ball import Ball, Distribution


class Grouping:
    """The group of each atom, for one function. An atom that is kept apart is a group of its own."""

    def __init__(self, selection: Selection, ball: Ball, apart: int) -> None:
        self.ball, self.reference = ball, selection
        self.pieces, self.labels = selection.pieces, selection.pieces.copy()
        self.apart = np.zeros(len(self.labels), dtype=bool)
        if len(selection.heights) > 1:
            self.release(np.arange(len(self.labels)), apart)

    def release(self, candidates: Indices, count: int) -> None:
        """Keep apart the `count` of `candidates` that were nearest a kink at first."""
        if count < len(candidates):
            candidates = candidates[np.argpartition(self.reference.margins[candidates], count)[:count]]
        self.apart[candidates] = True
        self.labels[candidates] = self.labels.max() + 1 + np.arange(len(candidates))

    def crossed(self, selection: Selection) -> Indices:
        """The merged atoms that select another piece than they did."""
        return np.flatnonzero((selection.pieces != self.pieces) & ~self.apart)

    def refine(self, selection: Selection, count: int) -> None:
        """Make the merged loss exact at another decision, by splitting groups and releasing atoms."""
        crossed = self.crossed(selection)
        self.labels, self.pieces = self.labels * len(selection.heights) + selection.pieces, selection.pieces
        self.release(crossed, count)

    def merged(self) -> Distribution:
        used = np.bincount(self.labels) > 0
        self.labels = (np.cumsum(used) - 1)[self.labels]
        weights = self.ball.weights
        members = sparse.csc_matrix((weights, self.labels, np.arange(len(weights) + 1)))
        self.totals = np.bincount(self.labels, weights).astype(float)
        return Distribution(members @ self.ball.atoms / self.totals[:, None], self.totals)

    def spread(self, witness: PieceWitness) -> PieceWitness:
        """A witness over the groups, as one over their atoms."""
        return PieceWitness(
            (witness.masses / self.totals)[:, self.labels] * self.ball.weights, witness.shifts
        )
