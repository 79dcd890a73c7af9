"""A sum of maxima regrouped into blocks, so that each coordinate of the sample belongs to exactly one."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from testbed.errors import InputError
from testbed.model.arrays import Array, Indices
from testbed.model.linear_algebra import conjugate
from testbed.model.losses.affine import AffinePieces

#: The most pieces into which maxima are multiplied out.
MOST_PIECES = 1024


@dataclass(frozen=True, eq=False)
class Blocks:
    """T blocks with P pieces in all. A piece has one entry for each coordinate of its block: E in all.

    Block t is the maximum of the pieces from `first_piece[t]` up to `first_piece[t + 1]`. Piece p is
    b[p]·x + c[p], plus (A[e]·x + a[e]) u[coordinate[e]] for its entries e, which start at `first_entry[p]`.
    A (E, n) and b (P, n) are sparse. The last block is one piece without entries.
    """

    first_piece: Indices
    first_entry: Indices
    coordinate: Indices
    A: Any
    a: Array
    b: Any
    c: Array
    sample_size: int

    @functools.cached_property
    def block_of_piece(self) -> Indices:
        return np.repeat(np.arange(len(self.first_piece) - 1), np.diff(self.first_piece))

    @functools.cached_property
    def piece_of_entry(self) -> Indices:
        return np.repeat(np.arange(len(self.c)), np.diff(self.first_entry))

    def slopes(self, x: Array) -> Array:
        """Shape (E,)."""
        return self.A @ x + self.a

    def offsets(self, x: Array) -> Array:
        """Each piece at u = 0, shape (P,)."""
        return self.b @ x + self.c

    def by_piece(self, entries: Array) -> Any:
        """`entries` (E,) as a sparse matrix (P, d)."""
        return sparse.csr_array((entries, self.coordinate, self.first_entry), (len(self.c), self.sample_size))

    @functools.cached_property
    def piece_sums(self) -> Any:
        """The sparse matrix (P, E) that adds up each piece's entries."""
        count = len(self.a)
        return sparse.csr_array((np.ones(count), np.arange(count), self.first_entry), (len(self.c), count))

    def gradient(self, moments: Array, masses: Array) -> Array:
        """The gradient in x of the pieces with these `masses` (P,) and `moments` (E,), Σ mass · u."""
        return self._transposed @ np.concatenate([moments, masses])

    def values(self, x: Array, samples: Array) -> Array:
        """Every piece at each of `samples` (k, d), shape (P, k)."""
        products = samples.T[self.coordinate] * self.slopes(x)[:, None]
        return self.piece_sums @ products + self.offsets(x)[:, None]

    def maxima(self, values: Array) -> Array:
        """The largest in each block, shape (T, …), of `values` (P, …)."""
        largest = values[self.first_piece[:-1]]
        for blocks, pieces in self._later_pieces:
            largest[blocks] = np.maximum(largest[blocks], values[pieces])
        return largest

    def chosen(self, values: Array) -> Array:
        """1 at each block's first largest of `values` (P, …), and 0 elsewhere."""
        block = self.block_of_piece
        ranks = np.arange(len(values), 0, -1, dtype=np.int32).reshape(-1, *[1] * (values.ndim - 1))
        ranks = ranks * (values == self.maxima(values)[block])
        return (ranks == self.maxima(ranks)[block]).astype(float)

    def steepest(self, slopes: Array, norm: float) -> Array:
        """The gradient (d,) with the largest dual norm, among those that `slopes` (E,) can make."""
        kept = self.on_steepest_pieces(slopes, norm)
        return np.bincount(self.coordinate, kept, self.sample_size).astype(float)

    def on_steepest_pieces(self, slopes: Array, norm: float) -> Array:
        """`slopes` (E,) on the piece of each block where their dual norm is largest, and 0 on the others."""
        piece, dual = self.piece_of_entry, conjugate(norm)
        sizes = np.zeros(len(self.c))
        if dual == math.inf:
            np.maximum.at(sizes, piece, np.abs(slopes))
        else:
            np.add.at(sizes, piece, np.abs(slopes) ** dual)
        return slopes * self.chosen(sizes)[piece]

    @functools.cached_property
    def _later_pieces(self) -> list[tuple[Indices, Indices]]:
        """The blocks that have a second piece, and those pieces; the same for a third; and so on."""
        counts = np.diff(self.first_piece)
        longer = [np.flatnonzero(counts > rank) for rank in range(1, counts.max())]
        return [(blocks, self.first_piece[blocks] + rank) for rank, blocks in enumerate(longer, 1)]

    @functools.cached_property
    def _transposed(self) -> Any:
        return sparse.vstack([self.A, self.b]).T.tocsr()


class _Maximum(NamedTuple):
    """J pieces on m `coordinates` of the sample: sparse A (J·m, n) and b (J, n), a (J·m,) and c (J,)."""

    coordinates: Indices
    A: Any
    a: Array
    b: Any
    c: Array


def separated(terms: Iterable[AffinePieces]) -> Blocks:
    """The blocks of a sum. What all pieces of a term share is affine, and can go to any block."""
    maxima, shared = _split(terms)
    size, no_offset = len(shared.coordinates), sparse.csr_array(shared.b.shape)
    blocks = [functools.reduce(_sum, group) for group in _linked(maxima, size)]
    unused = np.setdiff1d(shared.coordinates, np.concatenate([[], *(block.coordinates for block in blocks)]))
    blocks += [_Maximum(k, no_offset, np.zeros(1), no_offset, np.zeros(1)) for k in unused[:, None]]
    blocks.append(_Maximum(unused[:0], no_offset[:0], np.zeros(0), shared.b, shared.c))
    counts = [len(block.c) for block in blocks]
    widths = np.repeat([len(block.coordinates) for block in blocks], counts)
    coordinate = np.concatenate([np.tile(block.coordinates, len(block.c)) for block in blocks])
    _, A, a, b, c = zip(*blocks, strict=True)
    return Blocks(
        np.r_[0, np.cumsum(counts)],
        np.r_[0, np.cumsum(widths)],
        coordinate,
        sparse.vstack(A, "csr") + shared.A[coordinate],
        np.concatenate(a) + shared.a[coordinate],
        sparse.vstack(b, "csr"),
        np.concatenate(c),
        size,
    )


def _split(terms: Iterable[AffinePieces]) -> tuple[list[_Maximum], _Maximum]:
    """Each term of several pieces, on the coordinates in which they differ; and the sum of all the rest."""
    if not isinstance(terms, Iterable):
        raise InputError(f"terms must be a list of AffinePieces, not {type(terms).__name__}")
    maxima, shape = [], None
    for index, term in enumerate(terms):
        if not isinstance(term, AffinePieces):
            raise InputError(f"term {index} must be AffinePieces, not {type(term).__name__}")
        if shape is None:
            shape = d, n = term.A.shape[1:]
            A, a, b, c = np.zeros(shape), np.zeros(d), np.zeros((1, n)), np.zeros(1)
        if term.A.shape[1:] != shape:
            raise InputError(
                f"term {index} has sample and decision sizes {term.A.shape[1:]}, and term 0 {shape}"
            )
        differ = (term.A[0] != term.A).any(axis=(0, 2)) | (term.a != term.a[0]).any(axis=0)
        A[~differ] += term.A[0, ~differ]
        a[~differ] += term.a[0, ~differ]
        if term.piece_count == 1:
            b, c = b + term.b, c + term.c
        else:
            coupling, offsets = sparse.csr_array(term.A[:, differ].reshape(-1, n)), sparse.csr_array(term.b)
            maxima.append(
                _Maximum(np.flatnonzero(differ), coupling, term.a[:, differ].ravel(), offsets, term.c)
            )
    if shape is None:
        raise InputError("a sum of maxima needs at least one term")
    return maxima, _Maximum(np.arange(d), sparse.csr_array(A), a, sparse.csr_array(b), c)


def _linked(maxima: list[_Maximum], size: int) -> list[list[_Maximum]]:
    """The groups of `maxima` that are linked through coordinates of the sample."""
    uses = np.zeros((len(maxima), size), dtype=bool)
    for row, maximum in zip(uses, maxima, strict=True):
        row[maximum.coordinates] = True
    incidence = sparse.csr_array(uses, dtype=float)
    count, labels = connected_components(incidence @ incidence.T, directed=False)
    groups = [np.flatnonzero(labels == label) for label in range(count)]
    for group in groups:
        if len(group) > 1 and math.prod(len(maxima[t].c) for t in group) > MOST_PIECES:
            raise InputError(
                f"{len(group)} terms are linked through coordinates of the sample that they share, such "
                f"as {uses[group].sum(axis=0).argmax()}, and would expand into more than {MOST_PIECES:,} "
                "pieces. The worst case of such a sum is hard to compute in general: only terms on "
                "separate coordinates need no expansion"
            )
    return [[maxima[t] for t in group] for group in groups]


def _sum(first: _Maximum, second: _Maximum) -> _Maximum:
    """One maximum, with a piece for each pair of pieces."""
    coordinates, counts = np.union1d(first.coordinates, second.coordinates), (len(first.c), len(second.c))
    parts = []
    for maximum, picks in zip((first, second), np.indices(counts).reshape(2, -1), strict=True):
        pieces = sparse.eye_array(len(maximum.c), format="csr")[picks]
        entries = sparse.kron(pieces, sparse.csr_array(coordinates[:, None] == maximum.coordinates), "csr")
        parts.append((entries @ maximum.A, entries @ maximum.a, pieces @ maximum.b, pieces @ maximum.c))
    return _Maximum(coordinates, *(one + other for one, other in zip(*parts, strict=True)))
