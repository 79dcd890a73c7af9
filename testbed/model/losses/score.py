"""Losses that are convex in the sample through one linear score, as in regression and classification."""

import functools
import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from testbed.errors import InputError, Unsupported
from testbed.model.arrays import Array, Flags, assign, frozen, number, whole
from testbed.model.ball import Ball, Distribution, WorstCase
from testbed.model.linear_algebra import conjugate, steepest_direction
from testbed.model.losses.base import Loss, Oracle
from testbed.model.losses.links import Link
from testbed.model.losses.score_moves import ScoreMoves, worst_moves
from testbed.model.metric import Metric
from testbed.model.sets import Support

#: The share of an atom's mass that is sent far away, where no distribution attains the worst case.
_SLIVER = 1e-9


@dataclass(frozen=True, eq=False)
class ScoreLoss(Loss):
    """link(s) + linear @ x + constant, for the score s = (A @ x + a) @ u + b @ x + c.

    A has shape (d, n). With `label`, the score is multiplied by that coordinate of u, which is ±1 and has no
    other part in the score. The ball must hold it fixed, or let it flip.

    >>> from testbed.model.losses.links import Huber
    >>> squared_error = ScoreLoss(Huber(), A=[[1], [0]], a=[0, -1], b=[0], c=0)  # (x·z − y)² for u = (z, y)
    >>> squared_error([2.0], [[1.0, 5.0]])
    array([9.])
    """

    link: Link
    A: Array
    a: Array
    b: Array
    c: float
    _: KW_ONLY
    label: int | None = None
    linear: Array = None  # type: ignore[assignment]
    constant: float = 0.0

    piece_count = 1
    shape_in_sample = "convex"
    is_black_box = False
    has_conic_form = True

    def __post_init__(self) -> None:
        A = frozen("A", self.A, (None, None))
        d, n = A.shape
        linear = frozen("linear", np.zeros(n) if self.linear is None else self.linear, (n,))
        assign(self, A=A, a=frozen("a", self.a, (d,)), b=frozen("b", self.b, (n,)), c=number("c", self.c))
        assign(
            self, linear=linear, constant=number("constant", self.constant), sample_size=d, decision_size=n
        )
        if self.label is not None and (whole("label", self.label) >= d or self._involves(self.label)):
            raise InputError(f"the label must be one of the {d} coordinates, with no other part in the score")

    def signs(self, samples: Array) -> Array:
        return np.ones(len(samples)) if self.label is None else samples[:, self.label]

    def scores(self, x: Array, samples: Array) -> Array:
        return self.signs(samples) * (samples @ (self.A @ x + self.a) + (self.b @ x + self.c))

    def design(self, samples: Array) -> tuple[Array, Array]:
        """The matrix (k, n) and constants (k,) that give the scores of `samples` from x."""
        signs, matrix = self.signs(samples), samples @ self.A
        matrix += self.b
        if self.label is not None:
            matrix *= signs[:, None]
        return matrix, signs * (samples @ self.a + self.c)

    def substituted(self, origin: Array, basis: Array) -> "ScoreLoss":
        """The same loss of y, where x = origin + basis @ y."""
        score = (self.A @ basis, self.a + self.A @ origin, self.b @ basis, self.c + float(self.b @ origin))
        constant = self.constant + float(self.linear @ origin)
        return ScoreLoss(self.link, *score, label=self.label, linear=self.linear @ basis, constant=constant)

    def tilted(self, slope: Array, constant: float) -> "ScoreLoss":
        return replace(self, linear=self.linear + slope, constant=self.constant + constant)

    def variation(self, x: Array, ball: Ball, size: float, among: Flags) -> Array:
        matrix, constants = self.design(ball.atoms)
        rates = self.link.rates(matrix @ x + constants, size)
        steepest = self.link.lipschitz if ball.order == 1 else math.sqrt(ball.weights @ rates**2)
        moved = self.A * (ball.steps * min(steepest, 1e100))[:, None]
        return np.vstack([matrix * (rates * np.sqrt(ball.weights))[:, None], moved, self.linear])

    def piece_value(self, piece: int, x: Array, samples: Array) -> Array:
        return self.link(self.scores(x, samples)) + (self.linear @ x + self.constant)

    def paired(self, decisions: Array, samples: Array) -> Array:
        matrix, constants = self.design(samples)
        scores = (matrix * decisions).sum(axis=1) + constants
        return self.link(scores) + decisions @ self.linear + self.constant

    def sample_gradients(self, piece: int, x: Array, samples: Array) -> Array:
        slope, rises = self.A @ x + self.a, self.link.slope(self.scores(x, samples))
        gradients = np.outer(rises * self.signs(samples), slope)
        if self.label is not None:
            gradients[:, self.label] = rises * (samples @ slope + self.b @ x + self.c)
        return gradients

    def decision_gradient(self, piece: int, x: Array, samples: Array, weights: Array) -> Array:
        rises = weights * self.link.slope(self.scores(x, samples)) * self.signs(samples)
        return (rises @ samples) @ self.A + rises.sum() * self.b + weights.sum() * self.linear

    def lipschitz(self, x: Array, norm: float, support: Support | None = None) -> float:
        return self.lipschitz_in(x, Metric(norm), support)

    def lipschitz_in(self, x: Array, metric: Metric, support: Support | None = None) -> float:
        if self.label is not None:
            flip = metric.flip
            flips = flip is not None and flip.coordinate == self.label and flip.cost < math.inf
            if flips or not metric.fixed(self.sample_size)[self.label]:
                return math.inf  # The effect of changing a label grows with the features.
        rate = metric.steepest(self.A @ x + self.a)
        return rate and rate * self.link.lipschitz

    def smoothness(self, x: Array) -> float:
        squared = float(np.sum((self.A @ x + self.a) ** 2))
        return math.inf if self.label is not None else squared and squared * self.link.smoothness

    def flip_cost(self, ball: Ball) -> float:
        """The cost of flipping the score's sign in `ball`, which is refused if this loss cannot take it."""
        if ball.radius == 0:
            return math.inf
        sliding, flip = ~ball.metric.fixed(self.sample_size), ball.flip
        if ball.support is not None:
            raise Unsupported(
                "a loss that is convex in the sample has an exact worst case on free support only"
            )
        if self.link.lipschitz == math.inf and ball.order < 2 and self._involves(sliding):
            raise InputError(
                f"the worst case of a squared error is infinite at order {ball.order:g}: a little mass gains "
                "more, the further it goes. Use order 2 or above, or the Huber loss"
            )
        if self.label is not None:
            if sliding[self.label]:
                raise InputError(
                    f"coordinate {self.label} of a sample multiplies the score, so it is a label and "
                    f"cannot slide: give the ball the cost math.inf for it, or flip=Flip({self.label}, cost)"
                )
            if np.abs(np.abs(ball.atoms[:, self.label]) - 1).max() > 1e-9:
                raise InputError(f"coordinate {self.label} of a sample is a label, and must be 1 or -1")
        if flip is None or flip.cost == math.inf:
            return math.inf
        if flip.coordinate != self.label:
            if self._involves(flip.coordinate):
                raise Unsupported(
                    f"coordinate {flip.coordinate} can flip only if it multiplies the whole score"
                )
            return math.inf
        if ball.order != 1:
            raise Unsupported(f"labels flip in balls of order 1 only, not {ball.order:g}")
        return flip.cost

    def own_worst_case(self, x: Array, ball: Ball, worst_case: Oracle) -> WorstCase:
        flip_cost, link = self.flip_cost(ball), self.link
        scores, slope = self.scores(x, ball.atoms), self.A @ x + self.a
        direction = steepest_move(slope, ball)
        rate = float(slope @ direction)
        moves = worst_moves(link, scores, ball.weights, rate, ball.radius, ball.order, flip_cost)
        moved = moves.signs * scores[moves.sources] + rate * moves.lengths
        rises = moves.masses * link.slope(moved)
        far = moves.escape and moves.escape * link.lipschitz
        value = moves.masses @ link(moved) + far * rate + self.linear @ x + self.constant
        on_atoms = np.bincount(moves.sources, rises * moves.signs, len(scores)) * self.signs(ball.atoms)
        on_slope = on_atoms @ ball.atoms + (rises @ moves.lengths + far) * direction
        subgradient = on_slope @ self.A + on_atoms.sum() * self.b + self.linear
        return WorstCase(
            float(value), subgradient, functools.partial(self._distribution, ball, moves, direction)
        )

    def own_best_moves(self, x: Array, ball: Ball, price: float, reach: float) -> Array:
        flip_cost, link, count = self.flip_cost(ball), self.link, len(ball.atoms)
        scores, slope = self.scores(x, ball.atoms), self.A @ x + self.a
        direction = steepest_move(slope, ball)
        rate, longest = float(slope @ direction), ball.radius * reach ** (1 / ball.order)
        # A convex gain less a linear cost is largest at an end. Higher orders add the stationary points.
        options = [(1.0, 0.0, length) for length in (0.0, longest, -longest)]
        if flip_cost <= longest:
            options += [(-1.0, flip_cost, side * (longest - flip_cost)) for side in (0, 1, -1)]
        signs, flips, lengths = np.array(options).T[:, :, None] * np.ones(count)
        if ball.order > 1 and rate > 0 and price > 0:
            inner = link.shifts(
                scores, math.log(price) - ball.order * math.log(rate * ball.radius), ball.order
            )
            lengths = np.r_[lengths, (inner / rate).clip(-longest, longest)]
            signs, flips = np.ones(lengths.shape), np.zeros(lengths.shape)
        costs = ((np.abs(lengths) + flips) / ball.radius) ** ball.order
        best = (link(signs * scores + rate * lengths) - price * costs).argmax(axis=0), np.arange(count)
        return self._moved(ball.atoms.copy(), signs[best], lengths[best], direction)

    def conic_worst_case(
        self, x: Any, ball: Ball, unit: float, constraints: list[Any], duals: list[Any] | None = None
    ) -> Any:
        import cvxpy as cp

        from testbed.model.losses.conic import row_norms_at_most

        flip_cost, link = self.flip_cost(ball), self.link
        matrix, constants = self.design(ball.atoms)
        scores, rest = matrix @ x + constants, (self.linear @ x + self.constant) / unit
        factors = ball.radius / ball.metric.rates(self.sample_size)
        if not self._involves(factors > 0) and flip_cost == math.inf:
            return ball.weights @ link.in_cvxpy(scores, unit) + rest
        # The most that a move by one radius adds to the score, in units of a score that has a loss of `unit`.
        size = unit / link.lipschitz if link.lipschitz < math.inf else math.sqrt(2 * unit / link.smoothness)
        reach, slopes = cp.Variable(1), cp.multiply(factors / size, self.A @ x + self.a)
        constraints += row_norms_at_most(slopes[None, :], conjugate(ball.norm), reach)
        if ball.order == 1:
            losses = link.in_cvxpy(scores, unit)
            if flip_cost < math.inf:
                losses = cp.maximum(losses, link.in_cvxpy(-scores, unit) - flip_cost / ball.radius * reach[0])
            return ball.weights @ losses + reach[0] + rest
        if ball.order == math.inf:
            ends = (link.in_cvxpy(scores + sign * size * reach[0], unit) for sign in (1, -1))
            return ball.weights @ cp.maximum(*ends) + rest
        if ball.order == 2 and link.lipschitz == math.inf:
            root = cp.Variable()
            constraints.append(cp.norm(cp.multiply(np.sqrt(ball.weights) / size, scores)) + reach[0] <= root)
            return cp.square(root) + rest
        raise Unsupported(f'this loss has no conic form at order {ball.order:g}: use engine="auto"')

    def _involves(self, coordinates: Any) -> bool:
        return bool(self.A[coordinates].any() or self.a[coordinates].any())

    def _distribution(self, ball: Ball, moves: ScoreMoves, direction: Array) -> Distribution:
        sources, masses, signs, lengths, escape = moves
        if escape:
            falling, rising = self.link.end_slopes
            donor = masses.argmax()
            sliver = _SLIVER * masses[donor]
            sources, signs = np.r_[sources, sources[donor]], np.r_[signs, signs[donor]]
            lengths = np.r_[lengths, math.copysign(escape / sliver, rising + falling)]
            masses = np.r_[masses - sliver * (np.arange(len(masses)) == donor), sliver]
        points = self._moved(ball.atoms[sources], signs, lengths, direction)
        return Distribution(points[masses > 0], masses[masses > 0] / masses.sum())

    def _moved(self, points: Array, signs: Array, lengths: Array, direction: Array) -> Array:
        """`points`, changed in place: labels are multiplied by `signs`, and scores rise by `lengths`."""
        if self.label is not None:
            points[:, self.label] *= signs
        points += np.outer(lengths * self.signs(points), direction)
        return points


def steepest_move(slope: Array, ball: Ball) -> Array:
    """The move of length 1 that gains most on `slope`; zero if none gains."""
    rates = ball.metric.rates(len(slope))
    return steepest_direction(slope / rates, ball.norm) / rates
