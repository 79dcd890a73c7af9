"""The minorant of a sum of maxima."""

import math
from typing import NamedTuple

import numpy as np

from testbed.engine.minorant import Minorant, viewed
from testbed.model.arrays import Array, Indices
from testbed.model.ball import Ball
from testbed.model.losses import Loss, SumOfMaxima
from testbed.model.losses.blocks import Blocks


class SumWitness(NamedTuple):
    """Part m has the mass `masses[m]` of the atom `sources[m]`. Each of its blocks draws a piece by itself.

    It draws piece p with the probability `shares[p, m]`, and then makes that piece's `moves[:, m]` (E, m).
    At order 1, a vanishing mass also goes far away, which moves each entry's mean by `ray` (E,).
    """

    sources: Indices
    masses: Array
    shares: Array
    moves: Array
    ray: Array

    def minorant(self, loss: Loss, x: Array, ball: Ball) -> Minorant:
        blocks, count = viewed(loss, SumOfMaxima).blocks, len(ball.atoms)
        assert np.bincount(self.sources, minlength=count).all()
        masses, shares = np.maximum(self.masses, 1e-300), np.maximum(self.shares, 1e-300)
        masses *= (ball.weights / np.bincount(self.sources, masses))[self.sources]
        shares /= np.add.reduceat(shares, blocks.first_piece[:-1])[blocks.block_of_piece]
        atoms, on_entries = ball.atoms[self.sources].T[blocks.coordinate], shares[blocks.piece_of_entry]
        moments = (on_entries * atoms) @ masses
        if ball.radius > 0 and (ball.support is None or ball.support.is_box):
            moments += self._transport(blocks, ball, atoms, masses, on_entries)
        on_pieces = shares @ masses
        value = moments @ blocks.slopes(x) + on_pieces @ blocks.offsets(x)
        return Minorant(x, float(value), blocks.gradient(moments, on_pieces))

    def _transport(self, blocks: Blocks, ball: Ball, atoms: Array, masses: Array, shares: Array) -> Array:
        """What the moves and the ray add to the moments, once they fit the support and the radius."""
        steps, norm, order = ball.steps[blocks.coordinate], ball.norm, ball.order
        lower, upper = np.full((2, len(steps)), [[-np.inf], [np.inf]])
        if ball.support is not None:
            lower, upper = ball.support.lower[blocks.coordinate], ball.support.upper[blocks.coordinate]
        units = np.where(steps > 0, steps, math.inf)
        moves = np.clip(self.moves, lower[:, None] - atoms, upper[:, None] - atoms) / units[:, None]
        ray = self.ray / units * (np.isinf(np.where(self.ray > 0, upper, lower)) & (order == 1))
        if order == math.inf and norm == math.inf:
            return steps * ((shares * moves.clip(-1, 1)) @ masses)
        # By Jensen's inequality, a part's mean power of the length bounds its cost if order ≤ norm.
        if order <= norm < math.inf:
            lengths = (shares * np.abs(moves) ** norm).sum(axis=0) ** (1 / norm)
        else:
            lengths = np.linalg.norm(moves, norm, axis=0)
        spent = float(lengths.max() if order == math.inf else masses @ lengths**order) ** max(
            1 / order, order == math.inf
        )
        if ray.any():
            pieces = np.zeros(len(blocks.c))
            if norm == math.inf:
                np.maximum.at(pieces, blocks.piece_of_entry, np.abs(ray))
            else:
                pieces = (blocks.piece_sums @ np.abs(ray) ** norm) ** (1 / norm)
            spent += float(np.linalg.norm(np.bincount(blocks.block_of_piece, pieces), norm))
        return steps * ((shares * moves) @ masses + ray) / max(spent, 1.0)
