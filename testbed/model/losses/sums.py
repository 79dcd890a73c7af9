"""Sums of maxima of affine pieces, which are kept apart: m terms of two pieces would expand into 2^m."""

import copy
import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from testbed.errors import Unsupported
from testbed.model.arrays import Array, Flags, assign
from testbed.model.ball import Ball
from testbed.model.linear_algebra import conjugate
from testbed.model.losses.affine import AffinePieces
from testbed.model.losses.base import Loss
from testbed.model.losses.blocks import MOST_PIECES, Blocks, separated
from testbed.model.metric import Metric
from testbed.model.sets import Support


@dataclass(frozen=True, eq=False, init=False)
class SumOfMaxima(Loss):
    """The sum of several `AffinePieces`, such as the costs of a newsvendor's items.

    It is convex in the sample, and counts as one piece.

    Args:
        terms: The losses to add, each a function of the whole decision and the whole sample. Terms whose
            pieces differ in the same coordinate of the sample are multiplied out, up to 1,024 pieces.

    >>> def error(k):  # |u[k] − x[k]|
    ...     e = np.eye(2)[k]
    ...     return AffinePieces(np.zeros((2, 2, 2)), [e, -e], [-e, e], [0, 0])
    >>> SumOfMaxima([error(0), error(1)])([1.0, 1.0], [[3.0, 0.5]])
    array([2.5])
    """

    blocks: Blocks
    piece_count = 1
    shape_in_sample = "convex"
    is_black_box = False
    has_conic_form = True

    def __init__(self, terms: Iterable[AffinePieces]) -> None:
        self._store(separated(terms))

    def _store(self, blocks: Blocks) -> None:
        assign(self, blocks=blocks, decision_size=blocks.b.shape[1], sample_size=blocks.sample_size)

    def _with(self, **coefficients: Any) -> "SumOfMaxima":
        loss = copy.copy(self)
        loss.__dict__.pop("expansion", None)
        loss._store(replace(self.blocks, **coefficients))
        return loss

    def piece_value(self, piece: int, x: Array, samples: Array) -> Array:
        return self.blocks.maxima(self.blocks.values(x, samples)).sum(axis=0)

    def sample_gradients(self, piece: int, x: Array, samples: Array) -> Array:
        blocks = self.blocks
        return (blocks.by_piece(blocks.slopes(x)).T @ blocks.chosen(blocks.values(x, samples))).T

    def decision_gradient(self, piece: int, x: Array, samples: Array, weights: Array) -> Array:
        blocks = self.blocks
        masses = blocks.chosen(blocks.values(x, samples)) * weights
        moments = np.einsum("ek,ek->e", masses[blocks.piece_of_entry], samples.T[blocks.coordinate])
        return blocks.gradient(moments, masses.sum(axis=1))

    def subgradient(self, x: Array, samples: Array, weights: Array) -> Array:
        return self.decision_gradient(0, x, samples, weights)

    def paired(self, decisions: Array, samples: Array) -> Array:
        blocks = self.blocks
        products = (blocks.A @ decisions.T + blocks.a[:, None]) * samples.T[blocks.coordinate]
        values = blocks.piece_sums @ products + blocks.b @ decisions.T + blocks.c[:, None]
        return blocks.maxima(values).sum(axis=0)

    def lipschitz(self, x: Array, norm: float, support: Support | None = None) -> float:
        return self.lipschitz_in(x, Metric(norm), support)

    def lipschitz_in(self, x: Array, metric: Metric, support: Support | None = None) -> float:
        if metric.mixing:
            return super().lipschitz_in(x, metric, support)
        blocks, slopes = self.blocks, self.blocks.slopes(x)
        steepest = blocks.steepest(slopes / metric.rates(self.sample_size)[blocks.coordinate], metric.norm)
        sliding = float(np.linalg.norm(steepest, conjugate(metric.norm)))
        if metric.flip is None:
            return sliding
        return max(
            sliding, 2 * np.abs(slopes[blocks.coordinate == metric.flip.coordinate]).max() / metric.flip.cost
        )

    def smoothness(self, x: Array) -> float:
        return math.inf

    def variation(self, x: Array, ball: Ball, size: float, among: Flags) -> Array:
        """A row adds up an atom's pieces with random signs, which keeps the mean of their squares."""
        blocks, few = self.blocks, ball.thinned(200 + 4 * len(x))
        repeats = math.ceil((20 + 4 * len(x)) / len(few.atoms))
        atoms, weights = few.atoms.repeat(repeats, axis=0), few.weights.repeat(repeats) / repeats
        values = blocks.values(x, atoms)
        near = size / (size + (blocks.maxima(values)[blocks.block_of_piece] - values)).clip(1e-300)
        near *= np.random.default_rng(0).choice([-1, 1], near.shape) * np.sqrt(weights)
        at_atoms = blocks.gradient(near[blocks.piece_of_entry] * atoms.T[blocks.coordinate], near).T
        coupled = np.flatnonzero(np.diff(blocks.A.indptr))
        moved = blocks.A[coupled].toarray() * ball.longest_moves[blocks.coordinate[coupled], None]
        return np.vstack([at_atoms, moved])

    def tilted(self, slope: Array, constant: float) -> "SumOfMaxima":
        last = np.arange(len(self.blocks.c)) == len(self.blocks.c) - 1
        b = self.blocks.b + sparse.csr_array(last[:, None] * 1.0) @ sparse.csr_array(slope[None])
        return self._with(b=b, c=self.blocks.c + constant * last)

    def substituted(self, origin: Array, basis: Array) -> "SumOfMaxima":
        blocks, columns = self.blocks, sparse.csr_array(basis)
        return self._with(
            A=blocks.A @ columns, a=blocks.slopes(origin), b=blocks.b @ columns, c=blocks.offsets(origin)
        )

    def separates_over(self, ball: Ball) -> bool:
        """Whether the worst case over the `ball` splits into a problem for each block, at one price."""
        if ball.support is None:
            return ball.order in (1, ball.norm)
        return ball.support.is_box and ball.order == ball.norm

    @functools.cached_property
    def expansion(self) -> AffinePieces:
        """The same loss as one maximum, for the balls over which it does not separate."""
        blocks = self.blocks
        counts = np.diff(blocks.first_piece)
        if np.log2(counts).sum() > math.log2(MOST_PIECES):
            raise Unsupported(
                f"this sum of {(counts > 1).sum()} maxima would expand into more than {MOST_PIECES:,} "
                "pieces, and its worst case over this ball needs the expansion. These balls do not: order 1 "
                "on free support; an order equal to the norm (1, 2 or inf) on a box or free support; and, "
                'with engine="auto", order 1 with norm 2 on a box'
            )
        choices = np.zeros((1, len(blocks.c)))
        for first, count in zip(blocks.first_piece, counts, strict=False):
            choices = choices.repeat(count, axis=0)
            choices[np.arange(len(choices)), first + np.arange(len(choices)) % count] = 1
        placed = [
            sparse.csr_array((row[blocks.piece_of_entry], (blocks.coordinate, np.arange(len(blocks.a)))))
            for row in choices
        ]
        A, a = (
            [(entries @ blocks.A).toarray() for entries in placed],
            [entries @ blocks.a for entries in placed],
        )
        return AffinePieces(A, a, choices @ blocks.b, choices @ blocks.c)

    def conic_worst_case(
        self, x: Any, ball: Ball, unit: float, constraints: list[Any], duals: list[Any] | None = None
    ) -> Any:
        from testbed.model.losses.sums_conic import separated_worst_case

        ball.metric.require_no_flips("the conic form of a sum of maxima")
        if ball.radius == 0 or self.separates_over(ball):
            return separated_worst_case(self.blocks, x, ball, unit, constraints)
        return self.expansion.conic_worst_case(x, ball, unit, constraints)


class ExpandedSum(AffinePieces):
    """A sum as one maximum, which every learner takes. A solve uses its `terms` where the ball allows."""

    terms: SumOfMaxima

    def __init__(self, A: Array, a: Array, b: Array, c: Array, terms: SumOfMaxima) -> None:
        super().__init__(A, a, b, c)
        assign(self, terms=terms)
