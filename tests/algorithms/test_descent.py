"""`ogd` and `wasserstein-sgd`."""

import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from algorithms.ogd import OGD
from algorithms.wasserstein_sgd import WassersteinSGD
from testbed import (
    AffinePieces,
    Ambiguity,
    Box,
    InputError,
    Live,
    Polyhedron,
    PowerDecay,
    Problem,
    QuadraticPieces,
    solve,
    worst_case,
)

ABSOLUTE = AffinePieces(np.zeros((2, 1, 1)), [[1], [-1]], [[-1], [1]], [0, 0])
BALLS = Ambiguity(PowerDecay(0.3))


def test_the_steps_of_ogd_by_hand():
    latest, mean = (
        Live(OGD(step_size=1, average=flag), Problem(ABSOLUTE, Box(-1, 1)), BALLS) for flag in (False, True)
    )
    # D = 2 and every gradient has length 1, so step t is √(2 / t) long. The first ends at the bound.
    assert [latest.update(u).x[0] for u in (5, -5, -5)] == pytest.approx([1, 0, -math.sqrt(2 / 3)])
    assert mean.update([5, -5, -5]).x[0] == pytest.approx((1 + 2 * 0 - 3 * math.sqrt(2 / 3)) / 6)


@given(st.integers(0, 10**6), st.sampled_from([1e-4, 1, 1e6]), st.booleans())
def test_ogd_keeps_to_its_regret_bound(seed, unit, simplex):
    rng = np.random.default_rng(seed)
    loss = AffinePieces(*(unit * rng.normal(size=shape) for shape in ((3, 2, 3), (3, 2), (3, 3), 3)))
    problem = Problem(loss, Polyhedron(0, A_eq=[[1, 1, 1]], b_eq=[1]) if simplex else Box(-1, 2))
    samples = rng.normal(size=(60, 2)) + np.repeat([[2], [-1]], 30, axis=0)
    live = Live(OGD(step_size=1), problem, BALLS)
    played = np.array([problem.first_decision(), *(live.update(u).x for u in samples)])[:-1]
    regret = loss.paired(played, samples).sum() - 60 * solve(problem, BALLS.ball(samples, None, 0)).value
    terms = live.decision.diagnostics
    assume(live.decision.extension is None)
    assert regret <= terms["diameter"] * math.sqrt(2 * terms["gradient_squares"]) + 1e-4 * unit


def test_without_bounds_the_steps_reach_a_distant_minimum():
    samples = np.random.default_rng(0).normal(500, 1, 1000)
    made = Live(OGD(step_size=1, average=True), Problem(ABSOLUTE), BALLS).update(samples)
    assert made.x == pytest.approx([500], abs=10) and made.extension == "unbounded decisions"


@pytest.mark.parametrize("order", [1, 2, math.inf])
@pytest.mark.parametrize("unit", [1e-3, 1e6])
def test_the_decision_and_the_price_approach_their_closed_forms(order, unit):
    """The worst mean of x² / 2 − x u is x² / 2 − x (mean − ε), so x = mean − ε, at the price ε x / order."""
    loss = QuadraticPieces([[[-unit]]], [[0]], [[0]], [0], [[[unit / 2]]], [[[0]]])
    samples = np.random.default_rng(0).normal(1, 0.2, 1000)
    made = Live(WassersteinSGD, Problem(loss, Box(0, 2)), Ambiguity(PowerDecay(0.4), order)).update(samples)
    assert made.x == pytest.approx([0.6], abs=0.06)
    assert made.diagnostics["price"] == pytest.approx(unit * 0.4 * 0.6 / order, rel=0.5)


@pytest.mark.parametrize(
    "ambiguity",
    [
        Ambiguity(PowerDecay(0.3)),
        Ambiguity(PowerDecay(0.3), order=2, support=Box(-1.5, 2.5)),
    ],
)
def test_it_nears_the_robust_optimum_where_ogd_does_not(ambiguity):
    hinge = AffinePieces([-np.eye(2), np.zeros((2, 2))], np.zeros((2, 2)), np.zeros((2, 2)), [1, 0])
    samples = np.random.default_rng(0).normal([1, 0.5], [0.7, 0.2], (1200, 2)).clip(-1.5, 2.5)
    problem, ball = Problem(hinge, Box(-3, 3)), ambiguity.ball(samples, None, 0.3)
    least = solve(problem, ball).value
    robust, plain = (
        worst_case(hinge, Live(learner, problem, ambiguity).update(samples).x, ball).value - least
        for learner in (WassersteinSGD, OGD(average=True))
    )
    assert robust < 0.03 * least and robust < plain / 10


@pytest.mark.parametrize(
    ("learner", "settings"),
    [(OGD, {"step_size": 0}), (OGD, {"average": "yes"}), (WassersteinSGD, {"reach": 0.5})],
)
def test_bad_settings_are_named(learner, settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        learner(**settings)
