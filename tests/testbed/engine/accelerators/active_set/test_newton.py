"""The two Newton methods among the active-set methods."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed import Ball, Box, Problem, QuadraticPieces, solve, worst_case


def assert_follows_textbook(make, problem, balls):
    for found in make.stream(problem, balls):
        assert problem.decisions.violation(make.proved_by("active set", found).x) < 1e-8
    ball, x = balls[-1], found.x
    expected = pytest.approx(solve(problem, ball, engine="textbook").value, rel=1e-5, abs=1e-7)
    assert (found.value, found.lower_bound, worst_case(problem.loss, x, ball).value) == (expected,) * 3
    return found.value


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6), radius=st.sampled_from([0, 0.01, 0.5, 20]), count=st.sampled_from([1, 5, 40])
)
def test_one_quadratic_piece(make, seed, radius, count):
    rng = np.random.default_rng(seed)
    d, n = rng.integers(1, 6, 2)
    linear, root, bend = make.loss(rng, "affine", d, n, 1), rng.normal(size=(n, n)), rng.normal(size=(d, d))
    root[:, rng.integers(1, n + 1) :] = 0
    loss = QuadraticPieces(
        linear.A, linear.a, linear.b, linear.c, [root @ root.T], [-bend @ bend.T - np.eye(d) / 5]
    )
    problem = Problem(loss, [Box(-1, 1), Box(-30, 30), make.simplex(n)][rng.integers(3)])
    atoms, weights = rng.normal(size=(count + 6, d)).round(1), rng.uniform(0.1, 1, count + 6)
    assert_follows_textbook(
        make, problem, [Ball(atoms[:t], weights[:t], radius, 1, 1) for t in range(count, count + 6)]
    )


@pytest.mark.parametrize(("assets", "radius"), [(3, 0.001), (8, 0.001), (15, 0.002)])
def test_cvar_in_a_box_that_binds(make, assets, radius):
    problem, atoms = make.cvar(assets), make.returns(np.random.default_rng(assets), 86, assets)
    lower, upper = np.quantile(atoms, [0.05, 0.95], axis=0)
    balls = [
        Ball(atoms[:t].clip(lower, upper), None, radius, support=Box(lower, upper)) for t in range(80, 86)
    ]
    value = assert_follows_textbook(make, problem, balls)
    assert value < 0.999 * solve(problem, balls[-1]._with(support=None)).value


def test_a_radius_that_reaches_the_corners_gives_the_asset_whose_worst_return_is_best(make):
    atoms = make.returns(np.random.default_rng(15), 80, 15)
    lower, upper = np.quantile(atoms, [0.05, 0.95], axis=0)
    best = solve(make.cvar(15), Ball(atoms.clip(lower, upper), radius=0.005, support=Box(lower, upper)))
    assert (best.status, best.value) == ("optimal", pytest.approx(-lower.max(), rel=1e-6))
