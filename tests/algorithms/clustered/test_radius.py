import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed import Box, InputError, Polyhedron, wasserstein
from testbed.model.extent import bounding_box
from testbed.model.radius import SCHEDULES


@given(st.integers(1, 10**4), st.integers(1, 12), st.floats(0.05, 5), st.floats(1.1, 4))
def test_ondas_radius_makes_its_concentration_bound_equal_beta(n, dimension, c2, a):
    schedule = SCHEDULES["onda"](dimension=dimension, c2=c2, a=a)
    radius, beta = schedule(n), 0.95 * math.exp(1 - math.sqrt(n))
    assert 2 * math.exp(
        -c2 * n * radius ** (max(2, dimension) if radius <= 1 else a)
    ) / beta == pytest.approx(1)
    assert schedule.confidence(n) == pytest.approx(1 - beta)


def test_ondas_radius_outlasts_the_underflow_of_beta():
    assert SCHEDULES["onda"](dimension=2)(10**8) == pytest.approx(0.01, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "settings", "exponent"),
    [
        ("light-tail", {"dimension": 1}, 1 / 2),
        ("light-tail", {"dimension": 10}, 1 / 10),
        ("light-tail", {"dimension": 3, "order": 2}, 1 / 4),
        ("light-tail", {"dimension": 3, "order": math.inf}, 1 / 3),
        ("dimension-free", {"order": 2}, 1 / 2),
    ],
)
def test_rates(name, settings, exponent):
    beta = 0.05 / 100**2
    assert SCHEDULES[name](scale=3, **settings)(100) == pytest.approx(
        3 * (math.log(1 / beta) / 100) ** exponent
    )


def test_the_bounded_support_radius_by_hand():
    """d = 4, p = 1, 2ρ = 3, n = 16, β = e⁻²: C = 2·2·(2 + 2) = 16, so ε = 3 (16/2 + 2·2/4) = 27."""
    settings = {"support": Box(0, [1, 3, 2, 1]), "dimension": 4, "beta": math.exp(-2)}
    assert SCHEDULES["bounded-support"](**settings)(16) == pytest.approx(27)
    assert SCHEDULES["bounded-support"](**settings, norm=1)(16) == pytest.approx(54)


def test_the_bounded_support_ball_holds_the_truth():
    rng = np.random.default_rng(0)
    truth = rng.random((500, 3)).round()
    schedule = SCHEDULES["bounded-support"](support=Box(0, 1), dimension=3)
    assert all(wasserstein(rng.choice(truth, n), truth) < schedule(n) for n in (1, 10, 300))


def test_bounding_boxes():
    diamond = Polyhedron(A_ub=[[1, 1], [1, -1], [-1, 1], [-1, -1]], b_ub=[1, 1, 1, 1])
    assert np.array(bounding_box(diamond, 2)) == pytest.approx(np.array([[-1, -1], [1, 1]]))
    assert bounding_box(Polyhedron(lower=0, A_ub=[[1, 0]], b_ub=[2]), 2)[1].tolist() == [2, math.inf]
    with pytest.raises(InputError, match="empty"):
        bounding_box(Polyhedron(lower=0, A_ub=[[1, 1]], b_ub=[-1]), 2)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("power", {"radius": -1}, "radius must be at least 0"),
        ("light-tail", {"scale": 1, "dimension": 2, "beta": 1}, "strictly between 0 and 1"),
        ("dimension-free", {"scale": 1, "order": math.inf}, "orders from 1 to 2"),
        ("bounded-support", {"support": Box(0, 1), "dimension": 2}, "below half the dimension"),
        ("bounded-support", {"support": Box(lower=0), "dimension": 5}, "bounded on every side"),
        ("bounded-support", {"support": None, "dimension": 5}, "bounded on every side"),
        ("onda", {"dimension": 2, "a": 1}, "a must be greater than 1"),
        ("onda", {"dimension": 2, "c2": 0}, "c2 must be greater than 0"),
    ],
)
def test_bad_settings_are_named(name, settings, message):
    with pytest.raises(InputError, match=message):
        SCHEDULES[name](**settings)
