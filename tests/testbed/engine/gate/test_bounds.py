import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from testbed import Box, Polyhedron, worst_case
from testbed.engine.gate.bounds import lower_bound
from testbed.engine.gate.pieces import PieceWitness
from testbed.engine.gate.scale import Scale
from testbed.engine.minorant import Duals, Minorant, Region

seeds = st.integers(0, 10**6)


def least(below, decisions, multipliers=(), region=None):
    return lower_bound(
        below, (), decisions, Duals(np.array(multipliers)), Scale(1, np.ones(len(below.point))), region
    ).value


@settings(max_examples=60)
@given(
    seeds,
    st.sampled_from(["affine", "quadratic"]),
    st.sampled_from([1, 1.5, 2, math.inf]),
    st.sampled_from([1, 2, math.inf]),
    st.sampled_from(["free", "box", "half-open", "polyhedron"]),
)
def test_a_witness_far_outside_the_ball_still_gives_a_minorant(make, seed, kind, order, norm, support):
    rng = np.random.default_rng(seed)
    loss, ball = make.loss(rng, kind, 2, 3, 2), make.ball(rng, 2, 4, order, norm, support)
    x = rng.normal(size=3)
    # The most harmful duals: too much mass on the best pieces, and long moves uphill.
    masses = 3 * (loss.piece_values(x, ball.atoms).argmax(axis=1) == np.arange(2)[:, None]) - 0.1
    uphill = np.array([loss.sample_gradients(j, x, ball.atoms) for j in range(2)])
    shifts = 50 * ball.radius * uphill * masses.clip(0)[:, :, None]
    below = PieceWitness(masses, shifts.sum(axis=1) if kind == "affine" else shifts).minorant(loss, x, ball)
    for y in (x, x + rng.normal(size=3)):
        assert below.about(y).value <= worst_case(loss, y, ball).value + 1e-5


@settings(max_examples=20)
@given(seeds)
def test_any_multipliers_give_a_bound_and_the_best_give_the_minimum(seed):
    rng = np.random.default_rng(seed)
    rows, slope, x = rng.normal(size=(3, 4)), rng.normal(size=4), rng.normal(size=4)
    decisions = Polyhedron(-1, 2, rows[:1], [0], rows[1:], [1, 1]).sized(4)
    exact = linprog(slope, rows[1:], [1, 1], rows[:1], [0], (-1, 2))
    plane = Minorant(x, slope @ x, slope)
    assert least(plane, decisions, -np.r_[exact.eqlin.marginals, exact.ineqlin.marginals]) == pytest.approx(
        exact.fun, abs=1e-9
    )
    assert least(plane, decisions, rng.normal(size=3)) <= exact.fun + 1e-12


@pytest.mark.parametrize(("slope", "bound"), [(1e-8, -1e-8), (1e-6, -math.inf)])
def test_only_a_negligible_slope_may_lead_off_without_limit(slope, bound):
    assert least(Minorant(np.zeros(1), 0.0, np.array([slope])), Box().sized(1)) == pytest.approx(bound)


def test_curvature_bounds_an_unbounded_direction():
    # (y0 − 1)² + (y1 + 1)² with y1 ≥ 0 has the least value 1.
    bowl = Minorant(np.zeros(2), 2.0, np.array([-2.0, 2.0]), np.eye(2))
    assert least(bowl, Box([-np.inf, 0]).sized(2)) == pytest.approx(1)


def test_a_cardinality_limit_is_met_exactly():
    rng = np.random.default_rng(0)
    slope, x, box = rng.normal(size=5), rng.normal(size=5), Box(-1, 2).sized(5)
    corners = [y for y in itertools.product((-1, 0, 2), repeat=5) if np.count_nonzero(y[:4]) <= 2]
    region = Region(box.lower, box.upper, np.arange(4), 2)
    bound = least(Minorant(x, slope @ x, slope), box, region=region)
    assert bound == pytest.approx((corners @ slope).min())
