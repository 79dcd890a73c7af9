"""Solves of sums of maxima, against their expansion and against closed forms."""

import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed import AffinePieces, Ball, Box, Limits, Polyhedron, Problem, UnboundedError, solve
from testbed.engine import table
from testbed.model.losses import SumOfMaxima


def newsvendor(holding, backorder):
    d = len(holding)
    return SumOfMaxima(
        AffinePieces(np.zeros((2, d, d)), [-h * e, b * e], [h * e, -b * e], [0, 0])
        for h, b, e in zip(holding, backorder, np.eye(d), strict=True)
    )


def by_blocks(problem, ball, **limits):
    """The method alone, which no other can cover for."""
    alone = [method for method in table.METHODS if method.name == "cuts by blocks"]
    with mock.patch.object(table, "METHODS", alone):
        return solve(problem, ball, limits=Limits(**limits))


@settings(max_examples=30)
@given(
    seed=st.integers(0, 10**6),
    cost=st.sampled_from([(1, 1), (2, 2), (math.inf, math.inf), (1, 2)]),
    support=st.sampled_from(["free", "box", "half-open"]),
)
def test_the_bounds_enclose_the_minimum_of_the_expansion(make, seed, cost, support):
    rng = np.random.default_rng(seed)
    owners = rng.integers(3, size=4)
    terms = [(make.loss(rng, "affine", 4, 3, rng.integers(1, 4)), owners == t) for t in range(3)]
    loss = SumOfMaxima(AffinePieces(f.A * own[:, None], f.a * own, f.b, f.c) for f, own in terms)
    cost = (1, math.inf) if support == "free" and seed % 4 == 0 else cost
    ball, decisions = make.ball(rng, 4, 6, *cost, support), make.simplex(3) if seed % 2 else Box(-2, 2)
    found = by_blocks(Problem(loss, decisions), ball)
    expected = solve(Problem(loss.expansion, decisions), ball).value
    assert found.lower_bound <= expected + 1e-7
    assert found.value == pytest.approx(expected, abs=2e-5)
    assert found.lower_bound == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e6, 0), (1e-4, 0), (1, 1e5)])
def test_a_hundred_items_order_their_quantiles_on_free_support(scale, shift):
    rng = np.random.default_rng(0)
    (holding, backorder), demand = rng.uniform(1, 5, (2, 100)), scale * rng.gamma(4, 10, (51, 100)) + shift
    loss = newsvendor(holding, backorder)
    ranks = np.floor(51 * backorder / (holding + backorder)).astype(int)
    quantiles = np.sort(demand, axis=0)[ranks, np.arange(100)]
    expected = loss(quantiles, demand).mean() + 3 * scale * np.linalg.norm(np.maximum(holding, backorder))
    found = solve(Problem(loss, Box(0)), Ball(demand, radius=3 * scale))
    assert found.status == "optimal"
    assert found.value == pytest.approx(expected, rel=1e-6)
    assert found.lower_bound <= expected * (1 + 1e-9)


@pytest.mark.parametrize("order", [1, 2, math.inf])
def test_a_budget_on_a_box_matches_the_conic_form(order):
    rng = np.random.default_rng(1)
    loss, demand = newsvendor(*rng.uniform(1, 5, (2, 20))), rng.uniform(0, 100, (15, 20))
    problem = Problem(loss, Polyhedron(0, A_ub=[np.ones(20)], b_ub=[700]))
    ball = Ball(demand, None, 20, order, order, Box(0, 100), costs=np.r_[math.inf, rng.uniform(0.5, 2, 19)])
    assert by_blocks(problem, ball).lower_bound == pytest.approx(
        solve(problem, ball, engine="textbook").value, 1e-5
    )


def test_a_cold_solve_at_order_one_with_l2_on_a_box_is_proved():
    rng = np.random.default_rng(3)
    problem = Problem(newsvendor(*rng.uniform(1, 5, (2, 40))), Box(0))
    found = by_blocks(problem, Ball(rng.gamma(4, 10, (40, 40)).clip(0, 100), radius=2, support=Box(0, 100)))
    assert found.lower_bound == pytest.approx(found.value, rel=1e-6)


def test_a_limit_leaves_a_valid_value_and_bound():
    rng = np.random.default_rng(2)
    problem = Problem(newsvendor(*rng.uniform(1, 5, (2, 30))), Box(0))
    ball = Ball(rng.uniform(0, 100, (20, 30)), radius=5, support=Box(0, 100))
    early, best = by_blocks(problem, ball, seconds=0), by_blocks(problem, ball)
    assert early.lower_bound <= best.lower_bound <= best.value <= early.value


def test_a_sum_that_falls_for_ever_is_unbounded():
    with pytest.raises(UnboundedError):
        solve(Problem(newsvendor([-1, 1], [2, 2]), Box(0)), Ball([[1.0, 2.0]], radius=0.1))
