"""How large one loss is near a decision, and how fast it changes there."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from testbed.engine.adversary.dispatch import evaluate_near
from testbed.errors import InputError, SolverError
from testbed.model.arrays import Array
from testbed.model.ball import Ball
from testbed.model.losses import Loss, QuadraticPieces
from testbed.model.losses.base import nearness
from testbed.model.losses.bilinear import BilinearPieces
from testbed.model.losses.decision_terms import DecisionTerm

#: A first-order estimate of what transport gains is checked once it is this many times the loss itself.
_DOUBTFUL_GAIN = 10


def sensitivity(loss: Loss, x: Array, ball: Ball) -> "Sensitivity":
    core, terms = loss.parts()
    pieces = core.view(BilinearPieces)
    return _FromCalls(core, terms, x, ball) if pieces is None else _FromCoefficients(pieces, terms, x, ball)


def _value_or_zero(term: DecisionTerm, x: Array) -> float:
    """A first decision may lie on the edge of a term's domain, as 0 does for a logarithm."""
    try:
        return term(x)
    except (InputError, SolverError):
        return 0.0


class Sensitivity(ABC):
    """`size` is the mean absolute loss plus what transport adds. Pieces far below the loss do not count."""

    def __init__(self, loss: Loss, terms: Sequence[DecisionTerm], x: Array, ball: Ball) -> None:
        self.loss, self._penalties, self.x, self.ball = loss, terms, x, ball
        values = [_value_or_zero(term, x) for term in terms]
        self._penalty = sum(map(abs, values))
        self.values = loss.piece_values(x, ball.atoms).T + sum(values)
        self.top = self.values.max(axis=0)
        self.size = float(ball.weights @ np.abs(self.top - sum(values))) + self._penalty
        #: How far transport moves each coordinate of a sample.
        self.moves = ball.longest_moves
        #: To first order, what transport gains on each piece.
        self.gains = self._sample_slopes() @ self.moves / self._overcount()
        gain = float(self.gains.max())
        if gain > _DOUBTFUL_GAIN * self.size:
            # A support, curvature or a piece that is out of reach can make most of the radius useless.
            few = ball.thinned(24)
            gained = evaluate_near(loss, x, few).value - float(few.weights @ loss(x, few.atoms))
            share = min(max(gained / gain, 0.0), 1.0)
            gain, self.moves = share * gain, share * self.moves
        self.size += gain

    def terms(self) -> float:
        """The size of the terms that add up to the loss: more than `size` where they cancel."""
        return self._terms() + self._penalty

    def rates(self, size: float) -> Array:
        """By how much each coordinate of x changes a loss of this `size` at a typical atom, shape (n,)."""
        rows = (term.variation(self.x, size, np.ones(len(self.x), bool)) for term in self._penalties)
        return sum((np.linalg.norm(part, axis=0) for part in rows), self._rates(size))

    @abstractmethod
    def _terms(self) -> float: ...

    @abstractmethod
    def _rates(self, size: float) -> Array: ...

    @abstractmethod
    def _sample_slopes(self) -> Array:
        """The typical absolute gradient in u of each piece, shape (J, d)."""

    def _overcount(self) -> float:
        """Transport does not move every coordinate by the whole radius at once."""
        return self.loss.sample_size ** (1 / self.ball.norm / 2)


class _FromCoefficients(Sensitivity):
    def __init__(self, pieces: BilinearPieces, terms: Sequence[DecisionTerm], x: Array, ball: Ball) -> None:
        self.pieces, self.quadratic = pieces, pieces.view(QuadraticPieces)
        self.mean = ball.weights @ ball.atoms
        self.deviations = np.abs(ball.atoms - self.mean)
        self.couplings = np.abs(pieces.A)
        super().__init__(pieces, terms, x, ball)

    def _terms(self) -> float:
        pieces, x = self.pieces, np.abs(self.x)
        # A piece counts if it is active at an atom, or if transport can make it so.
        masses = nearness(self.values, self.gains[:, None]) ** 2 * self.ball.weights
        shares = masses.sum(axis=1)
        samples = np.outer(shares, np.abs(self.mean)) + masses @ self.deviations
        total = np.vdot(samples, self.couplings @ x + np.abs(pieces.a))
        total += shares @ (np.abs(pieces.b) @ x + np.abs(pieces.c))
        if self.quadratic is not None:
            mean = np.abs(self.mean)
            total += shares @ (np.abs(self.quadratic.Q) @ x @ x + np.abs(self.quadratic.C) @ mean @ mean)
        return float(total)

    def _rates(self, size: float) -> Array:
        near = nearness(self.values, size)
        masses = near * self.ball.weights
        shares = masses.sum(axis=1)
        spreads = masses @ self.deviations + np.outer(self._reach(near), self.moves)
        rates = shares @ np.abs(self._at_mean) + spreads.ravel() @ self.couplings.reshape(-1, len(self.x))
        if self.quadratic is not None:
            rates += np.sqrt(size * shares**2 @ np.einsum("jkk->jk", self.quadratic.Q).clip(0))
        return rates

    @cached_property
    def _at_mean(self) -> Array:
        """Each piece's gradient in x at the mean atom, shape (J, n)."""
        gradients = self.mean @ self.pieces.A + self.pieces.b
        return gradients if self.quadratic is None else gradients + 2 * self.quadratic.Q @ self.x

    def _reach(self, near: Array) -> Array:
        """How much of the transport can go to each piece. With order 1 and no support, all of it."""
        return np.maximum(near.max(axis=1), self.ball.order == 1 and self.ball.support is None)

    def _sample_slopes(self) -> Array:
        slopes = self.pieces.slopes(self.x)
        if self.quadratic is None:
            return np.abs(slopes)
        bends = 2 * self.quadratic.C
        return np.abs(slopes + bends @ self.mean) + np.abs(bends) @ (self.ball.weights @ self.deviations)


class _FromCalls(Sensitivity):
    """From the gradients at a few atoms."""

    def __init__(self, loss: Loss, terms: Sequence[DecisionTerm], x: Array, ball: Ball) -> None:
        self.few = few = ball.thinned(16 + 2 * len(x))
        self.slopes = np.array(
            [np.abs(loss.sample_gradients(j, x, few.atoms)) for j in range(loss.piece_count)]
        )
        super().__init__(loss, terms, x, ball)

    def _terms(self) -> float:
        few = self.few
        active = self.loss.piece_values(self.x, few.atoms).argmax(axis=1), np.arange(len(few.atoms))
        in_sample = few.weights @ (self.slopes[active] * np.abs(few.atoms)).sum(axis=1)
        return float(in_sample + self._rates(0.0) @ np.abs(self.x))

    def _rates(self, size: float) -> Array:
        few = self.ball.thinned(200 + 4 * len(self.x))
        return np.linalg.norm(self.loss.variation(self.x, few, size, np.ones(len(self.x), bool)), axis=0)

    def _sample_slopes(self) -> Array:
        return self.few.weights @ self.slopes
