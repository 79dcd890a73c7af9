"""Planes below the worst case of a sum of maxima, in the decision x and the price of transport λ.

By duality the worst case is the least λ + Σ_t θ_t(x, λ), where θ_t is block t's expected value after its best
moves, less λ times their cost. At order 1, λ is also at least the steepness in the directions that meet no
bound: Σ_t ρ_t ≤ λ, where ρ_t is block t's part of it. Each θ_t and each ρ_t is a group of planes.

With order 1 and ℓ2 on a box, the cost of a move does not split among the blocks. There the θ_t cover the
atoms that have never moved, and each other atom is a group of its own.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from testbed.engine.adversary.price_search import Bracket
from testbed.engine.adversary.sums import BlockMoves, SumAtDecision
from testbed.engine.gate.sums import SumWitness
from testbed.model.arrays import Array, Flags, Indices
from testbed.model.ball import Ball
from testbed.model.linear_algebra import steepest_direction
from testbed.model.losses.blocks import Blocks

#: For this many of a block's pieces, the first model has the plane on which every atom takes that piece.
_FIRST_PIECES = 4


class Planes(NamedTuple):
    """Group groups[r] is at least constants[r] + slopes[r]·x − costs[r]·λ. The `slopes` (m, n) are sparse.

    The groups below `floor_groups` are the ρ_t. `nominal` is 1 at one plane of each other group, on
    which nothing moves. `origins` has each plane's place among those of the `counts` rays and tallies so far,
    a plane for each block, which are followed by the planes of single atoms.
    """

    groups: Indices
    constants: Array
    slopes: Any
    costs: Array
    nominal: Array
    floor_groups: int
    origins: Indices
    counts: tuple[int, int]
    apart: Flags


class _BlockPlanes(NamedTuple):
    """A plane for each block: Σ mass · u for each entry (E,), each piece's mass (P,), and the costs (T,)."""

    moments: Array
    masses: Array
    costs: Array


class BlockModel:
    def __init__(self, blocks: Blocks, ball: Ball) -> None:
        self.blocks, self.ball, self.steps = blocks, ball, ball.steps
        self.count = len(blocks.first_piece) - 1
        piece = blocks.piece_of_entry
        self.block_of, self.position = np.zeros((2, blocks.sample_size), np.intp)
        self.block_of[blocks.coordinate] = blocks.block_of_piece[piece]
        self.position[blocks.coordinate] = np.arange(len(piece)) - blocks.first_entry[piece]
        self.coefficients = sparse.block_array(
            [[blocks.A, blocks.a[:, None]], [blocks.b, blocks.c[:, None]]], format="csr"
        )
        self.apart = np.zeros(len(ball.atoms), dtype=bool)
        self.rays = [_BlockPlanes(np.zeros(len(blocks.a)), np.zeros(len(blocks.c)), np.zeros(self.count))]
        self.tallies: list[_BlockPlanes] = []
        #: Behind each tally: the pieces (k, T) of atoms that stay, and the moves of those that do not.
        self.choices: list[tuple[Indices, BlockMoves | None]] = []
        #: Planes of single atoms: the atoms, their rows of moments and masses, costs, pieces and moves.
        self.singles: list[tuple[Indices, Any, Array, Indices, Array]] = []
        self.splits = ball.order == ball.norm
        first, counts = blocks.first_piece[:-1], np.diff(blocks.first_piece)
        for rank in range(min(counts.max(), _FIRST_PIECES)):
            self._add_staying(
                np.broadcast_to(first + np.minimum(rank, counts - 1), (len(ball.atoms), self.count))
            )

    def add(self, here: SumAtDecision, bracket: Bracket[BlockMoves]) -> None:
        """Make the model exact at a decision, from the best moves at the two ends of its `bracket`."""
        everyone = np.arange(len(self.ball.atoms))
        pieces, ends = here.staying(everyone).pieces, [end for end in (bracket.under, bracket.over) if end]
        if self.splits:
            staying = self._tally(everyone, pieces)
            for end in ends:
                moved, left = (
                    self._tally(end.rows, end.pieces, end.moves),
                    self._tally(end.rows, pieces[end.rows]),
                )
                self.tallies.append(
                    _BlockPlanes(*(a + b - c for a, b, c in zip(staying, moved, left, strict=True)))
                )
            self.tallies.append(staying)
            self.choices += [(pieces, end) for end in (*ends, None)]
        else:
            for end in ends:
                moving = end.lengths > 0
                self._set_apart(end.rows[moving])
                self._add_singles(
                    end.rows[moving], end.pieces[moving], end.moves[moving], end.lengths[moving]
                )
            rows = np.flatnonzero(self.apart)
            self._add_singles(rows, pieces[rows], np.zeros((len(rows), len(self.steps))), np.zeros(len(rows)))
            self._add_staying(pieces)
        if here.floor > 0:
            self._add_ray(here)

    def planes(self) -> Planes:
        blocks, count, tallies = self.blocks, self.count, [*self.rays, *self.tallies]
        moments, masses, costs = (np.array(part) for part in zip(*tallies, strict=True))
        by_block = [
            _by_block(moments, blocks.first_entry[blocks.first_piece]),
            _by_block(masses, blocks.first_piece),
        ]
        own = np.arange(count)
        # With ℓ1 the steepness is that of the steepest block, so the ρ_t are one group.
        parts = [*[own * (self.ball.norm != 1)] * len(self.rays), *[count + own] * len(self.tallies)]
        groups = np.concatenate([*parts, *(2 * count + rows for rows, *_ in self.singles)])
        rows = sparse.vstack([sparse.hstack(by_block, "csr"), *(row for _, row, *_ in self.singles)], "csr")
        planes = rows @ self.coefficients
        costs = np.concatenate([costs.ravel(), *(cost for _, _, cost, *_ in self.singles)]).clip(0)
        nominal = np.zeros(len(groups))
        nominal[count * (len(tallies) - 1) : count * len(tallies)] = 1
        nominal[len(groups) - self.apart.sum() :] = 1
        # Planes repeat once a block has settled. Two random projections tell them apart.
        probes = np.random.default_rng(0).random((planes.shape[1], 2))
        keys = np.column_stack([groups, costs, planes @ probes])
        _, kept, copies = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        planes, nominal = planes[kept], np.bincount(copies.ravel(), nominal).astype(float)
        return Planes(
            groups[kept],
            planes[:, [-1]].toarray().ravel(),
            planes[:, :-1],
            costs[kept],
            nominal,
            count,
            kept,
            (len(self.rays), len(self.tallies)),
            self.apart.copy(),
        )

    def witness(self, planes: Planes, weights: Array) -> SumWitness:
        """The distribution behind a mixture of `planes`, which may be those of an earlier round."""
        blocks, count, (rays, tallies) = self.blocks, len(self.ball.atoms), planes.counts
        mixed = np.bincount(
            planes.origins, weights, self.count * (rays + tallies) + sum(len(s[0]) for s in self.singles)
        )
        by_block, of_singles = np.split(mixed, [self.count * (rays + tallies)])
        by_block, everyone = by_block.reshape(-1, self.count), np.arange(count)[:, None]
        ray = sum(
            own[self.block_of[blocks.coordinate]] * each.moments
            for own, each in zip(by_block[:rays], self.rays, strict=False)
        )
        shares, shifts = np.zeros((count, len(blocks.c))), np.zeros((count, len(blocks.a)))
        for own, (pieces, end) in zip(by_block[rays:], self.choices, strict=False):
            if end is not None:
                pieces = pieces.copy()
                pieces[end.rows] = end.pieces
                shifts[end.rows[:, None], self._entries(end.pieces)] += end.moves * (
                    self.steps * own[self.block_of]
                )
            shares[everyone, pieces] += own
        moves = shifts / shares[:, blocks.piece_of_entry].clip(1e-300)
        parts = [(everyone[:, 0], self.ball.weights * ~planes.apart, shares, moves)]
        for rows, _, _, pieces, made in self.singles:
            own, of_singles = of_singles[: len(rows)], of_singles[len(rows) :]
            used = np.flatnonzero(own > 0)
            shares, moves = np.zeros((len(used), len(blocks.c))), np.zeros((len(used), len(blocks.a)))
            shares[everyone[: len(used)], pieces[used]] = 1.0
            moves[everyone[: len(used)], self._entries(pieces[used])] = made[used] * self.steps
            parts.append((rows[used], self.ball.weights[rows[used]] * own[used], shares, moves))
        sources, masses, shares, moves = map(np.concatenate, zip(*parts, strict=True))
        return SumWitness(sources, masses, shares.T, moves.T, np.asarray(ray))

    def _entries(self, pieces: Indices) -> Indices:
        """For each atom's `pieces` (m, T), the entry of each coordinate, shape (m, d)."""
        return self.blocks.first_entry[pieces[:, self.block_of]] + self.position

    def _tally(self, rows: Indices, pieces: Indices, moves: Array | None = None) -> _BlockPlanes:
        blocks, weights, points = self.blocks, self.ball.weights[rows], self.ball.atoms[rows]
        costs = np.zeros(self.count)
        if moves is not None:
            points = points + self.steps * moves
            if self.ball.order < np.inf:
                costs += np.bincount(self.block_of, weights @ np.abs(moves) ** self.ball.order, self.count)
        moments = np.bincount(
            self._entries(pieces).ravel(), (weights[:, None] * points).ravel(), len(blocks.a)
        )
        masses = np.bincount(pieces.ravel(), weights.repeat(self.count), len(blocks.c))
        return _BlockPlanes(moments.astype(float), masses.astype(float), costs)

    def _add_staying(self, pieces: Indices) -> None:
        rows = np.flatnonzero(~self.apart)
        self.tallies.append(self._tally(rows, pieces[rows]))
        self.choices.append((pieces, None))

    def _set_apart(self, rows: Indices) -> None:
        if len(rows := rows[~self.apart[rows]]):
            self.apart[rows] = True
            for k, (tally, (pieces, _)) in enumerate(zip(self.tallies, self.choices, strict=True)):
                theirs = self._tally(rows, pieces[rows])
                self.tallies[k] = _BlockPlanes(*(a - b for a, b in zip(tally, theirs, strict=True)))

    def _add_singles(self, rows: Indices, pieces: Indices, moves: Array, lengths: Array) -> None:
        weights, entries = self.ball.weights[rows], len(self.blocks.a)
        columns = np.hstack([self._entries(pieces), entries + pieces])
        data = (
            np.hstack([self.ball.atoms[rows] + self.steps * moves, np.ones(pieces.shape)]) * weights[:, None]
        )
        starts, shape = columns.shape[1] * np.arange(len(rows) + 1), (len(rows), entries + len(self.blocks.c))
        self.singles.append(
            (
                rows,
                sparse.csr_array((data.ravel(), columns.ravel(), starts), shape),
                weights * lengths,
                pieces,
                moves,
            )
        )

    def _add_ray(self, here: SumAtDecision) -> None:
        """With ℓ2, ρ_t = (block t's steepness)² / λ, and the plane is its tangent."""
        blocks, norm, costs = self.blocks, self.ball.norm, np.zeros(self.count)
        slopes = blocks.on_steepest_pieces(here.unblocked, norm)
        if norm == 2:
            ray = steepest_direction(slopes, norm)
            ray, costs = 2 * ray, costs + np.bincount(self.block_of[blocks.coordinate], ray**2, self.count)
        elif norm == 1:
            order = np.lexsort((-np.abs(slopes), self.block_of[blocks.coordinate]))
            leaders = order[np.unique(self.block_of[blocks.coordinate], return_index=True)[1]]
            ray = np.sign(slopes) * np.isin(np.arange(len(slopes)), leaders)
        else:
            ray = np.sign(slopes)
        self.rays.append(_BlockPlanes(ray * self.steps[blocks.coordinate], np.zeros(len(blocks.c)), costs))


def _by_block(values: Array, starts: Indices) -> Any:
    """Each row of `values` cut at `starts` into a sparse row for each block."""
    count, width = values.shape
    rows = np.r_[(width * np.arange(count)[:, None] + starts[:-1]).ravel(), values.size]
    return sparse.csr_array((values.ravel(), np.tile(np.arange(width), count), rows), (len(rows) - 1, width))
