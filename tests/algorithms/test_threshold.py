import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from algorithms.parts.threshold import RunningThreshold
from testbed import AffinePieces, Ambiguity, Box, PowerDecay, Problem, solve, worst_case


def mean_cvar(tail, weight, size, most=math.inf):
    """−x·u + weight · CVaR of it, with two assets held equally and the threshold last."""
    returns = -np.eye(2, 3)
    loss = AffinePieces(
        [returns, (1 + weight / tail) * returns],
        np.zeros((2, 2)),
        [[0, 0, weight], [0, 0, weight * (1 - 1 / tail)]],
        [0, 0],
    )
    return Problem(loss, Box([0.5, 0.5, -math.inf], [0.5, 0.5, most]), scale=[1, 1, size])


@settings(max_examples=20)
@given(
    st.integers(0, 999),
    st.sampled_from([0.05, 0.2, 0.5]),
    st.sampled_from([1, 1.5, 2, math.inf]),
    st.sampled_from([1, 2, math.inf]),
    st.sampled_from([(0.01, 0), (1e6, 0), (1, 1000)]),
)
def test_it_agrees_with_the_engine_however_the_samples_arrive(seed, tail, order, norm, units):
    rng, (size, offset) = np.random.default_rng(seed), units
    samples = offset + size * rng.standard_t(2, (23, 2)).round(1)
    ambiguity = Ambiguity(PowerDecay(1), order=order, norm=norm, costs=[1, 3] if seed % 2 else None)
    problem, radius, x = mean_cvar(tail, 2, size), 0.3 * size, None
    running = RunningThreshold.of(problem, ambiguity)
    for count in (1, 2, 10, 20, 23):
        before, ball = x, ambiguity.ball(samples[:count], None, radius)
        x, value = running.solve(samples[:count], radius, before)
        assert value == approx(worst_case(problem.loss, x, ball).value, rel=1e-6)
    assert value == approx(solve(problem, ball).value, rel=1e-5)
    assert RunningThreshold.of(problem, ambiguity).solve(samples, radius, before)[1] == value


def test_a_bound_or_a_support_is_left_to_the_engine():
    free = Ambiguity(PowerDecay(1))
    assert (
        RunningThreshold.of(mean_cvar(0.2, 1, 1, most=0.5), free).solve(-np.ones((3, 2)), 0.1, None) is None
    )
    assert RunningThreshold.of(mean_cvar(0.2, 1, 1), Ambiguity(PowerDecay(1), support=Box(-1, 1))) is None
