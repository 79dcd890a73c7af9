"""Losses that are convex in the decision, and of any shape in the sample, such as Kelly's."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from testbed.errors import InputError, OutsideDomain, Unsupported
from testbed.model.arrays import Array, Flags, Indices, assign
from testbed.model.ball import Ball, Distribution, WorstCase
from testbed.model.linear_algebra import root
from testbed.model.losses.base import Loss, Oracle
from testbed.model.losses.elementary import FUNCTIONS, Jet
from testbed.model.sets import Support

#: Stands for an infinite derivative, such as a square root's at zero.
_STEEP = 1e12


@dataclass(frozen=True, eq=False)
class Polynomials:
    """`matrix` (r, m) times m products of entries. Each row of `factors` has the entries of one product."""

    factors: Indices
    matrix: Array

    def __call__(self, entries: Array) -> Array:
        """From `entries` (e, k), shape (r, k)."""
        return self.matrix @ entries[self.factors.T].prod(axis=0)

    def pulled_back(self, entries: Array, slopes: Array) -> Array:
        """The gradient (e, k) in the `entries` of a function with these `slopes` (r, k) in the results."""
        on_products, total = self.matrix.T @ slopes, np.zeros(entries.shape)
        for others, sums in self._by_position:
            total[: sums.shape[0]] += sums @ (on_products * entries[others].prod(axis=0))
        return total

    @cached_property
    def _by_position(self) -> list[tuple[Indices, Any]]:
        ones, places = np.ones(len(self.factors)), np.arange(len(self.factors))
        return [
            (np.delete(self.factors.T, position, axis=0), sparse.csr_array((ones, (own, places))))
            for position, own in enumerate(self.factors.T)
        ]


@dataclass(frozen=True, eq=False)
class Layer:
    """One of `FUNCTIONS`, of each `width` consecutive `arguments`. It `varies` if it depends on x."""

    function: str
    setting: float
    width: int
    arguments: Polynomials
    varies: bool

    @property
    def size(self) -> int:
        return len(self.arguments.matrix) // self.width


@dataclass(frozen=True, eq=False)
class ExpressionLoss(Loss):
    """The `total` of the entries: 1, origin + basis @ x, the sample, and then each layer's results.

    `reason` says why it has no worst case over a Wasserstein ball. If `sign` is not 0, it is known to be
    convex only for samples of that sign.
    """

    layers: tuple[Layer, ...]
    total: Polynomials
    origin: Array
    basis: Array
    sample_size: int
    sign: int
    reason: str

    piece_count = 1
    #: No mean of samples stands for them, and the engine's adversary must not move them.
    shape_in_sample = "convex"

    def __post_init__(self) -> None:
        assign(self, layers=tuple(self.layers), decision_size=self.basis.shape[1])

    @cached_property
    def starts(self) -> list[int]:
        """The entry at which each layer's results begin, and then the number of entries."""
        first = 1 + len(self.origin) + self.sample_size
        return np.cumsum([first, *(layer.size for layer in self.layers)]).tolist()

    @cached_property
    def as_blocks(self) -> tuple[Polynomials, Indices]:
        """Pieces, and the block of each, such that the loss is the sum of the blocks' maxima.

        Each outermost maximum is a block, and the rest of the loss is the first.
        """
        total, alone = self.total, ~self.total.factors[:, 1:].any(axis=1)
        rest, parts, blocks = total.matrix.copy(), [], [0]
        for layer, start in zip(self.layers, self.starts, strict=False):
            for group in range(layer.size if layer.varies and layer.function == "max" else 0):
                own = alone & (total.factors[:, 0] == start + group)
                if (weight := rest[0, own].sum()) > 0:
                    rows = layer.arguments.matrix[group * layer.width :][: layer.width]
                    used = rows.any(axis=0)
                    parts.append(Polynomials(layer.arguments.factors[used], weight * rows[:, used]))
                    rest[0, own], blocks = 0.0, blocks + [len(parts)] * layer.width
        parts.insert(0, Polynomials(total.factors, rest))
        degree = max(part.factors.shape[1] for part in parts)
        factors = [np.pad(part.factors, ((0, 0), (0, degree - part.factors.shape[1]))) for part in parts]
        return Polynomials(np.vstack(factors), block_diag(*(part.matrix for part in parts))), np.array(blocks)

    def piece_value(self, piece: int, x: Array, samples: Array) -> Array:
        return Trace(self, x, samples).values

    def sample_gradients(self, piece: int, x: Array, samples: Array) -> Array:
        return Trace(self, x, samples).slopes[1 + len(self.origin) :][: self.sample_size].T

    def decision_gradient(self, piece: int, x: Array, samples: Array, weights: Array) -> Array:
        return weights @ Trace(self, x, samples).gradients

    def subgradient(self, x: Array, samples: Array, weights: Array) -> Array:
        return self.decision_gradient(0, x, samples, weights)

    def lipschitz(self, x: Array, norm: float, support: Support | None = None) -> float:
        return math.inf

    def smoothness(self, x: Array) -> float:
        return math.inf

    def variation(self, x: Array, ball: Ball, size: float, among: Flags) -> Array:
        """At a minimum the gradients may all vanish, and only the curvature shows how the loss varies."""
        trace = Trace(self, x, ball.atoms)
        rows = trace.gradients * np.sqrt(ball.weights)[:, None]
        return np.vstack([rows, math.sqrt(size / 2) * root(trace.hessian(ball.weights)).T])

    def substituted(self, origin: Array, basis: Array) -> "ExpressionLoss":
        return replace(self, origin=self.origin + self.basis @ origin, basis=self.basis @ basis)

    def own_worst_case(self, x: Array, ball: Ball, worst_case: Oracle) -> WorstCase:
        if ball.radius > 0:
            self._refuse()
        trace, centre = Trace(self, x, ball.atoms), Distribution(ball.atoms, ball.weights)
        return WorstCase(float(ball.weights @ trace.values), ball.weights @ trace.gradients, centre)

    def own_best_moves(self, x: Array, ball: Ball, price: float, reach: float) -> Array:
        self._refuse()

    def conic_worst_case(
        self, x: Any, ball: Ball, unit: float, constraints: list[Any], duals: list[Any] | None = None
    ) -> Any:
        raise Unsupported('this loss has no conic form here: use engine="auto"')

    def _refuse(self) -> NoReturn:
        raise Unsupported(
            f"this loss has no worst case over a Wasserstein ball of positive radius ({self.reason}). It can "
            "be played at radius 0, as by saa and ogd, and over a DivergenceBall, as by divergence-dro. "
            "FunctionPieces takes pieces that are concave in the sample, but none convex in the sample"
        )


class Trace:
    """A loss at one decision and k samples: its `values` (k,), and derivatives by the chain rule."""

    @np.errstate(all="ignore")
    def __init__(self, loss: ExpressionLoss, x: Array, samples: Array) -> None:
        if loss.sign and (wrong := (loss.sign * samples < 0).any(axis=1)).any():
            raise InputError(f"the sample {samples[wrong][0]} lacks the sign that its Parameter declares")
        self._loss, n = loss, len(loss.origin)
        self._starts = loss.starts
        self._entries = entries = np.ones((self._starts[-1], len(samples)))
        entries[1 : 1 + n], entries[1 + n : self._starts[0]] = (
            (loss.origin + loss.basis @ x)[:, None],
            samples.T,
        )
        self._jets: list[Jet] = []
        for layer, start in zip(loss.layers, self._starts, strict=False):
            arguments = layer.arguments(entries).reshape(layer.size, layer.width, len(samples))
            self._jets.append(FUNCTIONS[layer.function](arguments, layer.setting))
            entries[start : start + layer.size] = self._jets[-1].value[:, 0]
        if not (finite := np.isfinite(entries).all(axis=0)).all():
            raise OutsideDomain(
                f"the loss is not finite at x = {entries[1 : 1 + n, 0]}, u = {samples[~finite][0]}: "
                "constrain the decisions to where it is defined, or give an `initial` decision there"
            )
        self.values = loss.total(entries)[0]

    @cached_property
    def slopes(self) -> Array:
        """The loss's derivative in each entry, shape (e, k)."""
        return self._back(self._loss.total, np.ones((1, len(self.values))), len(self._jets))

    @cached_property
    def gradients(self) -> Array:
        """In x, shape (k, n)."""
        return self._in_x(self.slopes)

    @cached_property
    def piece_values(self) -> Array:
        """Of the loss's `as_blocks`, shape (P, k)."""
        return self._loss.as_blocks[0](self._entries)

    @cached_property
    def piece_gradients(self) -> Array:
        """Shape (P, k, n)."""
        pieces = self._loss.as_blocks[0]
        seeds = np.eye(len(pieces.matrix))[:, :, None]
        return np.array([self._in_x(self._back(pieces, seed, len(self._jets))) for seed in seeds])

    def hessian(self, masses: Array) -> Array:
        """Of the loss with weights (k,), or of its pieces with `masses` (P, k).

        Each polynomial is affine in what varies, so only the functions bend.
        """
        loss, n, count = self._loss, len(self._loss.origin), masses.shape[-1]
        total = np.zeros((n, n))
        on_entries = (
            masses * self.slopes
            if masses.ndim == 1
            else self._back(loss.as_blocks[0], masses, len(self._jets))
        )
        for depth, (layer, jet, start) in enumerate(zip(loss.layers, self._jets, self._starts, strict=False)):
            if not layer.varies or layer.function == "max":
                continue
            factors = on_entries[start : start + layer.size, None]
            bends, couplings, slopes = factors * _finite(jet.bend), factors * jet.coupling, _finite(jet.slope)
            seeds = np.eye(len(layer.arguments.matrix)).reshape(layer.size, layer.width, -1, 1)
            for group in range(layer.size):
                along = np.zeros((n, count))
                for place, seed in enumerate(seeds[group]):
                    rates = self._back(layer.arguments, seed, depth)[1 : 1 + n]
                    used = np.flatnonzero(rates.any(axis=1))
                    total[np.ix_(used, used)] += (rates[used] * bends[group, place]) @ rates[used].T
                    along += rates * slopes[group, place]
                if couplings[group].any():
                    total -= (along * couplings[group]) @ along.T
        return loss.basis.T @ total @ loss.basis

    def _in_x(self, slopes: Array) -> Array:
        return slopes[1 : 1 + len(self._loss.origin)].T @ self._loss.basis

    def _back(self, polynomials: Polynomials, seed: Array, depth: int) -> Array:
        """The derivatives of seed·polynomials, which use the first `depth` layers, in each entry."""
        slopes = polynomials.pulled_back(self._entries, seed)
        for index in reversed(range(depth)):
            layer, start = self._loss.layers[index], self._starts[index]
            if not slopes[start : start + layer.size].any():
                continue
            on_arguments = slopes[start : start + layer.size, None] * _finite(self._jets[index].slope)
            slopes += layer.arguments.pulled_back(self._entries, on_arguments.reshape(-1, slopes.shape[1]))
        return slopes


def _finite(derivatives: Array) -> Array:
    return np.where(np.isinf(derivatives), np.sign(derivatives) * _STEEP, derivatives)
