"""The budget-allocation oracle (section 4): a worst-case distribution for any concave pieces."""

from typing import NamedTuple

import numpy as np

from algorithms.best_response.ascent import Ascent
from algorithms.best_response.profiles import tabulate
from algorithms.best_response.searches import LEAST_SHARE, allocate, utility
from testbed import AffinePieces, Ball, Distribution
from testbed.model.arrays import Array
from testbed.model.linear_algebra import conjugate
from testbed.model.losses import Loss


class OracleAnswer(NamedTuple):
    """A `distribution` in the ball, the expected loss `value` under it, and its `subgradient` in x."""

    value: float
    subgradient: Array
    distribution: Distribution


def budget_oracle(loss: Loss, x: Array, ball: Ball, tolerance: float = 1e-4) -> OracleAnswer:
    """The worst case over a ball of order 1 with positive weights and no support but a box.

    The value is within `tolerance` × gain of the supremum, where the gain is the most that any piece
    rises when any atom moves by the radius.

    >>> absolute_value = AffinePieces([[[0]], [[0]]], [[1], [-1]], [[0], [0]], [0, 0])
    >>> round(budget_oracle(absolute_value, np.zeros(1), Ball([[1.0], [-3.0]], radius=0.5)).value, 6)
    2.5
    """
    worst = _worst_distribution(loss, x, ball, tolerance)
    return OracleAnswer(float(worst.weights @ loss(x, worst.atoms)), loss.subgradient(x, *worst), worst)


def compile_kernels() -> None:
    """Compile or load every kernel, by solving a problem of one atom."""
    line = AffinePieces([[[0]]], [[1]], [[0]], [0])
    budget_oracle(line, np.zeros(1), Ball([[0.0]], radius=1.0))


def _worst_distribution(loss: Loss, x: Array, ball: Ball, tolerance: float) -> Distribution:
    pieces = range(loss.piece_count)
    # A concave piece is nowhere steeper, uphill, than at the atom it starts from.
    slopes = [
        np.linalg.norm(loss.sample_gradients(j, x, ball.atoms), conjugate(ball.norm), axis=1) for j in pieces
    ]
    lipschitz = float(np.max(slopes))
    if ball.radius * lipschitz == 0:
        return Distribution(ball.atoms, ball.weights)
    ascents = [Ascent(loss, j, x, ball) for j in pieces]
    at_atoms = loss.piece_values(x, ball.atoms)
    gain = _gain(ascents, ball, at_atoms, ball.radius * lipschitz)
    rounding = 1e-13 * max(np.abs(at_atoms).max(), ball.radius * lipschitz)
    error = max(tolerance * gain, rounding)

    # Past this distance, sending less mass farther gains less than the error.
    farthest = ball.radius * max(1 / ball.weights.min(), 8 * np.ptp(at_atoms, axis=1).max() / error)
    table_error = error / 2
    if loss.shape_in_sample == "affine" and ball.support is None:
        # The profiles are lines, so it costs little to follow them to the limit, and exactly.
        farthest, table_error = ball.radius / ball.weights.min() / LEAST_SHARE, max(1e-9 * gain, rounding)
    tables = tabulate(ascents, ball, farthest, table_error)
    budgets = allocate(
        tables.knots, tables.values, tables.starts, ball.weights, ball.radius, lipschitz, error / 16
    )
    points, masses = [], []
    for i, budget in enumerate(budgets):
        _, first, second, alpha, beta = utility(
            (tables.knots, tables.values, tables.starts[i]), budget, error / 64
        )
        for piece, share, spent in ((first, alpha, beta), (second, 1 - alpha, budget - beta)):
            if share > 0:
                points.append(ball.atoms[i] + tables.move(i, piece, spent / share))
                masses.append(share * ball.weights[i])
    return Distribution(np.array(points), np.array(masses))


def _gain(ascents: list[Ascent], ball: Ball, at_atoms: Array, bound: float) -> float:
    """The most that a piece rises within the radius of an atom, from below. It is at most `bound`."""
    rows, ones = np.arange(len(ball.atoms)), np.ones(len(ball.atoms))
    # With a huge radius the bound is far too large to set the accuracy by.
    for error in bound * 10.0 ** np.arange(-2, -14, -3):
        arguments = (rows, ball.radius * ones, np.zeros_like(ball.atoms), error * ones)
        gain = float(np.max([ascent.maximise(*arguments)[1] for ascent in ascents] - at_atoms.T))
        if gain >= 10 * error:
            break
    return gain
