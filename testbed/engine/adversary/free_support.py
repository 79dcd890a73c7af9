"""Which affine piece each atom selects in the worst case on free support."""

import math
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar

from testbed.model.arrays import Array, Indices
from testbed.model.ball import Ball
from testbed.model.linear_algebra import conjugate, steepest_direction
from testbed.model.losses import AffinePieces
from testbed.model.losses.bilinear import BilinearPieces


class Selection:
    """One function at one decision: its worst case on free support, and the piece that each atom selects.

    `gains` (J,) is what a move adds to each piece, net of its price; `heights` (J, k) includes it.
    """

    def __init__(self, loss: BilinearPieces, x: Array, ball: Ball) -> None:
        metric = ball.metric
        metric.require_no_flips("the worst case of affine pieces")
        heights = loss.piece_values(x, ball.atoms).T
        steepness = ball.radius * metric.dual(loss.slopes(x))
        price, self.gains = _price(heights, steepness, ball)
        self.heights = heights + self.gains[:, None]
        self.top = self.heights.max(axis=0)
        self.value = price + float(ball.weights @ self.top)

    @cached_property
    def pieces(self) -> Indices:
        pieces = np.zeros(len(self.top), np.intp)
        for j in range(1, len(self.heights)):
            pieces[self.heights[j] == self.top] = j
        return pieces

    @cached_property
    def margins(self) -> Array:
        """How far each atom's second piece lies below its first."""
        others = self.heights.copy()
        others[self.pieces, np.arange(len(self.top))] = -np.inf
        return self.top - others.max(axis=0)


def has_closed_form(ball: Ball) -> bool:
    return ball.support is None and ball.order in (1, math.inf)


def closed_form(loss: AffinePieces, x: Array, ball: Ball) -> tuple[float, Array]:
    """The worst case and a subgradient on free support, for order 1 or ∞."""
    selection, steps = Selection(loss, x, ball), ball.steps
    slopes = loss.slopes(x) * steps
    masses = (selection.pieces == np.arange(loss.piece_count)[:, None]) * ball.weights
    shares, directions = masses.sum(axis=1), steepest_direction(slopes, ball.norm)
    # With order 1 all transport goes to the steepest piece; with order ∞ every atom moves by the radius.
    moved = np.eye(len(slopes))[(slopes * directions).sum(axis=1).argmax()] if ball.order == 1 else shares
    sums = masses @ ball.atoms + steps * moved[:, None] * directions
    return selection.value, sums.ravel() @ loss.A.reshape(-1, len(x)) + shares @ loss.b


def _price(heights: Array, steepness: Array, ball: Ball) -> tuple[float, Array]:
    """The best λ, and what each piece gains at it."""
    largest, p, q = float(steepness.max()), ball.order, conjugate(ball.order)
    if p == 1 or largest == 0:
        return largest, np.zeros_like(steepness)
    if p == math.inf:
        return 0.0, steepness

    def terms(log_length: float) -> tuple[float, Array]:
        length = math.exp(log_length)  # How far atoms on the steepest piece move, in radii.
        return largest * length ** (1 - p) / p, largest * length * (steepness / largest) ** q / q

    def total(log_length: float) -> float:
        price, gains = terms(log_length)
        return price + float(ball.weights @ (heights + gains[:, None]).max(axis=0))

    # The minimum may be a kink, and Brent's method stops at 1e-8 of its argument: search again nearby.
    rough = minimize_scalar(total, bounds=(0, 30 / p), options={"xatol": 1e-6}).x
    fine = minimize_scalar(lambda step: total(rough + step), bounds=(-1e-5, 1e-5), options={"xatol": 1e-10}).x
    return terms(rough + fine)
