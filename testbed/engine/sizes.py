"""The sizes of a problem's losses, to which the gap and the excess of an uncertain constraint are relative.

A piece far below the others, a slack bound or an atom of negligible weight changes no size.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dro_common.conventions import FEASIBILITY
from testbed.engine.sensitivity import Sensitivity, sensitivity
from testbed.errors import OutsideDomain
from testbed.model.arrays import Array
from testbed.model.ball import AmbiguitySet, Ball
from testbed.model.losses import QuadraticPieces
from testbed.model.problem import Problem

#: No size is less than this share of the terms that cancel in it, so no tolerance is less than rounding.
_RESOLUTION = 1e-7
#: A loss that vanishes at the origin has at least this share of the size that one coordinate can give it.
_LEAST_SHARE = 1e-4
#: Terms that are this many times their sum lose too many digits in a solver.
_CANCELLING = 1e3


class Measures(NamedTuple):
    """The size of the loss and then of each constraint, and how each function behaves near a decision."""

    losses: Array
    near: list[Sensitivity]
    #: Whether large terms cancel in a loss, as they do where the data have an offset.
    cancelling: bool


class Floors(NamedTuple):
    """The least size of each loss, and the size to expect of one that vanishes at the origin."""

    least: Array
    expected: Array


class Sizes:
    def __init__(self, problem: Problem, ball: AmbiguitySet) -> None:
        self.problem, self.ball = problem, ball.for_scale

    def at(self, x: Array, guess: bool = False) -> Measures:
        """If `x` is only a `guess`, a loss that vanishes there will not stay so."""
        near = sensitivities(self.problem, self.ball, x)
        terms = np.array([part.terms() for part in near])
        sizes = np.maximum([part.size for part in near], _RESOLUTION * terms)
        sizes = np.maximum(sizes, self._floors.expected if guess and not sizes.all() else self._floors.least)
        if self.problem.constraints:
            rates = np.array([part.rates(size) for part, size in zip(near, sizes, strict=True)])
            sizes = _coupled(self.problem, near, sizes, terms, rates)
        return Measures(sizes, near, bool((terms > _CANCELLING * sizes).any()))

    @cached_property
    def _floors(self) -> Floors:
        return _floors(self.problem, self.ball)


def sensitivities(problem: Problem, ball: Ball, x: Array) -> list[Sensitivity]:
    return [sensitivity(function, x, ball) for function in (problem.loss, *problem.constraints)]


def ratios(above: Array | float, below: Array) -> Array:
    """above / below, and infinity where either is zero."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratios = above / below
    return np.where(ratios > 0, ratios, np.inf)


def _shortest(products: Array) -> float:
    """The least entry that is positive and finite, or 0."""
    usable = products[(products > 0) & (products < np.inf)]
    return float(usable.min()) if len(usable) else 0.0


def spans(problem: Problem) -> Array:
    lower, upper = problem.decisions.implied_bounds
    return np.where(upper > lower, upper - lower, np.inf)


def lengths_in(problem: Problem) -> Array:
    """For each coordinate, the shortest length that the bounds and rows mention; infinite if none."""
    decisions = problem.decisions
    rows, levels = np.vstack([decisions.A_eq, decisions.A_ub]), np.r_[decisions.b_eq, decisions.b_ub]
    mentioned = np.abs(np.vstack([*decisions.implied_bounds, ratios(np.abs(levels)[:, None], np.abs(rows))]))
    return np.minimum(np.where(mentioned > 0, mentioned, np.inf).min(axis=0), spans(problem))


def _floors(problem: Problem, ball: Ball) -> Floors:
    """Sizes for losses that vanish at the answer, judged from the decision nearest to the origin."""
    decisions, functions = problem.decisions, (problem.loss, *problem.constraints)
    origin = np.clip(0.0, *decisions.implied_bounds)
    if any(function.is_black_box for function in functions):
        origin = decisions.project(origin, problem.scale)  # They need not be defined outside the set.
    try:
        near = sensitivities(problem, ball.thinned(12), origin)
    except OutsideDomain:
        near = sensitivities(problem, ball.thinned(12), problem.first_decision())
    sizes = np.array([part.size for part in near])
    rates = np.array([part.rates(part.size) for part in near])
    # The hint of a scale only ever lowers a size: a wrong one costs time, and loosens no tolerance.
    least = _RESOLUTION * np.minimum(sizes, [_shortest(rate * problem.scale) or np.inf for rate in rates])
    if sizes.all():
        return Floors(least, least)
    lengths = np.minimum(lengths_in(problem), ratios(sizes[:, None], rates).min(axis=0))
    lengths = np.where(np.isfinite(lengths), lengths, problem.scale)
    expected = least.copy()
    for k in np.flatnonzero(sizes == 0):
        expected[k] = _first_size(near[k], rates[k], lengths)
        least[k] = _LEAST_SHARE * _first_size(near[k], rates[k], np.minimum(lengths, problem.scale))
    return Floors(least, expected)


def _first_size(near: Sensitivity, rates: Array, lengths: Array) -> float:
    """For a loss that vanishes here: the least size that another piece, or a step of `lengths`, gives it."""
    reached = [rates * lengths, np.abs(near.values).ravel()]
    if (quadratic := near.loss.view(QuadraticPieces)) is not None:
        reached.append(np.einsum("jkk->jk", quadratic.Q).max(axis=0) * lengths**2)
    return _shortest(np.concatenate(reached)) or 1.0


def _coupled(problem: Problem, near: list[Sensitivity], sizes: Array, terms: Array, rates: Array) -> Array:
    """A binding constraint is near zero, and a broken one forces a step that changes the loss too."""
    sizes = sizes.copy()
    steps = np.minimum(ratios(sizes[0], rates[0]), spans(problem))
    for k in range(1, len(sizes)):
        with np.errstate(invalid="ignore"):
            sizes[k] = max(sizes[k], min(terms[k], _shortest(rates[k] * steps) or np.inf))
            excess = float(near[k].ball.weights @ near[k].top)
            if excess > FEASIBILITY * sizes[k]:
                sizes[0] = max(sizes[0], _shortest(rates[0] * ratios(excess, rates[k])))
    return sizes
