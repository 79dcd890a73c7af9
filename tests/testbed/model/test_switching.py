"""A loss that depends on the previous decision, against CVXPY with that decision as a constant."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from testbed import Ball, Holdings, InputError, Problem, solve
from testbed.saved import archive

RNG = np.random.default_rng(0)
RETURNS, HELD = RNG.normal(0.001, 0.01, (30, 3)), np.array([0.7, 0.2, 0.1])
W, TAU, U, LAST = cp.Variable(3, nonneg=True), cp.Variable(), cp.Parameter(3), cp.Parameter(3)
CVAR, BUDGET = TAU + cp.pos(-U @ W - TAU) / 0.2, [cp.sum(W) == 1]
COSTS = {
    "buying and selling": lambda p: cp.sum(0.002 * cp.pos(W - p) + 0.001 * cp.neg(W - p)),
    "squares": lambda p: 0.01 * cp.sum_squares(W - p) + 0.002 * cp.quad_form(W - p, np.eye(3) + 1),
    "norm": lambda p: 0.002 * cp.norm(W - p),
    "market impact": lambda p: 0.01 * cp.sum(cp.power(cp.abs(W - p), 1.5)),
}


def portfolio(extra, previous=LAST, constraints=BUDGET):
    return Problem.from_cvxpy(CVAR + extra, [W, TAU], U, constraints, previous=previous)


@pytest.mark.parametrize("name", COSTS)
def test_each_round_is_the_model_with_the_previous_decision_written_in(name):
    problem = archive.unpacked(archive.packed({"it": portfolio(COSTS[name](LAST))}), "file")["it"]
    robust = TAU + cp.mean(cp.pos(-RETURNS @ W - TAU)) / 0.2 + 0.001 / 0.2 * cp.norm(W)
    later = problem.after([*HELD, 0])
    for asked, factor in ((later, 1), (later.with_cost_factor(0.3), 0.3), (problem, 0), (later.settled(), 0)):
        least = cp.Problem(cp.Minimize(robust + factor * COSTS[name](HELD)), BUDGET).solve("CLARABEL")
        assert solve(asked, Ball(RETURNS, radius=0.001)).value == approx(least, rel=1e-5)


LAGGED_LOSS = cp.abs(U @ (W + LAST) - TAU) + cp.norm1(W - LAST) + LAST[0] + cp.norm(W)
LAGGED = Problem.from_cvxpy(LAGGED_LOSS, [TAU, W], U, previous=LAST)


@given(st.integers(0, 999), st.sampled_from([1e-3, 1, 1e6]))
def test_the_previous_decision_may_meet_the_sample(seed, unit):
    x, before, u = unit * np.random.default_rng(seed).random((3, 4))
    want = (
        abs(u[:3] @ (x + before)[1:] - x[0]) + abs(x - before)[1:].sum() + before[1] + np.linalg.norm(x[1:])
    )
    assert LAGGED.after(before).loss(x, u[:3]) == approx([want])
    assert LAGGED.switching.paired(x[None], before[None, 1:], u[None, :3]) == approx([want])


def test_a_parameter_with_a_value_precedes_the_first_round():
    first = cp.Parameter(3, value=HELD)
    problem, x = portfolio(cp.norm1(W - first), [first, None]), [1, 0, 0, 0]
    for each in (problem, problem.after([0, 1, 0, 0]).after(None)):
        assert each.loss(x, np.zeros(3)) == approx([0.6])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((LAST @ W,), "not convex.*previous decision counts"),
        ((cp.norm1(W - LAST), LAST, [cp.norm1(W - LAST) <= 0.2]), "only the loss may use"),
        ((cp.norm1(W),), "does not use"),
        ((cp.norm1(W), cp.Parameter(2)), r"shapes \[\(3,\), \(\)\]"),
        ((cp.norm1(W), U), "from the sample"),
    ],
)
def test_what_cannot_be_taken_is_refused_with_the_reason(arguments, message):
    with pytest.raises(InputError, match=message):
        portfolio(*arguments)


def test_a_cost_of_trading_is_added_once():
    cheap, dear = (Holdings("abc", trading_cost=cost) for cost in (0.01, 0.02))
    problem = portfolio(0, None).of_holdings(cheap).of_holdings(dear).of_holdings(dear)
    assert problem.after([0, 1, 0, 0]).loss([1, 0, 0, 0], np.zeros(3)) == approx([0.04])
    with pytest.raises(InputError, match="already depends"):
        portfolio(cp.norm1(W - LAST)).of_holdings(cheap)
