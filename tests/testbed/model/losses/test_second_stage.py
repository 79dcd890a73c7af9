"""The compiled simplex method and the list of vertices, against HiGHS."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from testbed import InputError
from testbed.model.losses.recourse import Bases, SecondStage


def program(rng, complete):
    """Small whole numbers make ties, and a repeated row makes the rank fall short."""
    m, p = rng.integers(1, 6), rng.integers(1, 9)
    matrix = rng.integers(-2, 3, (m, p)).astype(float)
    matrix = np.c_[matrix, np.eye(m), -np.eye(m)] if complete else np.vstack([matrix, 2 * matrix[:1]])
    return matrix, rng.integers(-2, 3, len(matrix)) @ matrix + rng.integers(0, 4, matrix.shape[1])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans())
def test_values_and_infeasibility_agree_with_highs_in_any_units(seed, complete):
    rng = np.random.default_rng(seed)
    matrix, costs = program(rng, complete)
    m, p = matrix.shape
    sides = np.vstack([rng.integers(-3, 4, (3, m)), rng.integers(0, 3, (3, p)) @ matrix.T])
    down, across = 10.0 ** rng.integers(-5, 6, m), 10.0 ** rng.integers(-5, 6, p)
    stage, scaled = SecondStage(down[:, None] * matrix * across, 1e4 * costs * across), sides * down
    right = [linprog(costs, A_eq=matrix, b_eq=side) for side in sides]
    bases = Bases(m)
    stage.solve(scaled[::-1], 1e-9 * down, bases)
    for start in (None, bases):
        multipliers, infeasible = stage.solve(scaled, 1e-9 * down, start)
        assert infeasible.tolist() == [each.status == 2 for each in right]
        values = (multipliers * scaled).sum(axis=1)[~infeasible] / 1e4
        assert values == pytest.approx([each.fun for each in right if each.status == 0], abs=1e-8)
        assert stage.admits(multipliers).all()
    assert stage.is_complete == complete
    if complete:
        assert (scaled @ stage.vertices.T).max(axis=1) / 1e4 == pytest.approx(values, abs=1e-8)


def test_sorting_many_sides_keeps_their_order():
    sides = np.random.default_rng(0).normal(size=(200, 3))
    multipliers, _ = SecondStage(np.c_[np.eye(3), -np.eye(3)], [1, 1, 1, 2, 2, 2]).solve(sides, np.zeros(3))
    assert multipliers == pytest.approx(np.where(sides > 0, 1, -2))


def test_a_cost_that_falls_without_limit_is_refused():
    with pytest.raises(InputError, match="unbounded: for every sample"):
        SecondStage([[1, -1]], [1, -2])
