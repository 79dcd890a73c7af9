"""The active-set method. Each test asserts the route, so that no other method can cover for it."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed import AffinePieces, Ball, Box, Polyhedron, Problem, QuadraticPieces, solve, worst_case

SLOPES = ("general", "one family", "constant", "one constant", "hinge", "cvar")


def random_problem(make, rng, slopes, whole):
    """With `whole` coefficients and atoms, there are ties, repeated atoms and degenerate vertices."""
    d, n, pieces = rng.integers(1, [7, 7, 5])
    if slopes == "cvar":
        return make.cvar(d)
    if slopes == "hinge":
        zeros = np.zeros((2, d))
        return Problem(AffinePieces([-np.eye(d), np.zeros((d, d))], zeros, zeros, [1, 0]), Box(-5, 5))
    loss = make.loss(rng, "affine", d, n, pieces)
    A, a, b, c = (part.round(0 if whole else 9) for part in (loss.A, loss.a, loss.b, loss.c))
    if slopes == "one family":
        factors = rng.choice([-2, -1, 0, 0.5, 1], pieces)
        A, a = A[0] * factors[:, None, None], a[0] * factors[:, None]
    A[: {"constant": pieces, "one constant": 1}.get(slopes, 0)] = 0
    loss = AffinePieces(A, a, b, c)
    if rng.random() < 0.3:
        root = rng.normal(size=(n, rng.integers(1, n + 1)))
        loss = QuadraticPieces(A, a, b, c, [root @ root.T] * pieces, np.zeros((pieces, d, d)))
    rows = Polyhedron(-3, 3, A_ub=rng.normal(size=(3, n)).round(), b_ub=[1, 0, 0.5])
    return Problem(loss, [Box(-1, 2), Box(0, 1), make.simplex(n), rows][rng.integers(4)])


@settings(max_examples=50, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    slopes=st.sampled_from(SLOPES),
    whole=st.booleans(),
    order=st.sampled_from([1, math.inf]),
    norm=st.sampled_from([1, 2, math.inf]),
    radius=st.sampled_from([0, 0.01, 0.1, 1]),
    window=st.sampled_from([1, 4, 30, 400]),
)
def test_a_sliding_window_is_proved_in_every_round_and_ends_as_textbook_does(
    make, seed, slopes, whole, order, norm, radius, window
):
    rng = np.random.default_rng(seed)
    problem = random_problem(make, rng, slopes, whole)
    atoms = rng.normal(size=(window + 15, problem.loss.sample_size)).round(0 if whole else 9)
    weights = rng.integers(0, 4, len(atoms)) + (np.arange(len(atoms)) % window == 0)
    balls = [Ball(atoms[t : t + window], weights[t : t + window], radius, order, norm) for t in range(16)]
    for found in make.stream(problem, balls):
        assert problem.decisions.violation(make.proved_by("active set", found).x) < 1e-8
    expected = solve(problem, balls[-1], engine="textbook").value
    assert (found.value, found.lower_bound) == pytest.approx((expected, expected), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("order", [1.5, 2])
def test_pieces_of_equal_steepness_are_solved_at_any_order(make, order):
    rng = np.random.default_rng(0)
    one = make.loss(rng, "affine", 4, 3, 1)
    problem = Problem(AffinePieces(*(np.concatenate([part, -part]) for part in (one.A, one.a, one.b, one.c))))
    ball = Ball(rng.normal(size=(40, 4)), radius=0.3, order=order)
    found = make.proved_by("active set", solve(problem, ball))
    assert found.value == pytest.approx(solve(problem, ball, engine="textbook").value, rel=1e-6)


@pytest.mark.parametrize("norm", [1, 2, math.inf])
def test_costs_are_the_same_as_rescaled_samples(make, norm):
    atoms, costs = make.returns(np.random.default_rng(1), 60, 3), np.array([0.5, 3, 1e9])
    problem = make.cvar(3)
    ball = Ball(atoms, radius=0.004, norm=norm, costs=[0.5, 3, math.inf])
    loss = problem.loss
    rescaled = Problem(AffinePieces(loss.A / costs[:, None], loss.a, loss.b, loss.c), problem.decisions)
    expected = solve(rescaled, Ball(atoms * costs, radius=0.004, norm=norm)).value
    assert make.proved_by("active set", solve(problem, ball)).value == pytest.approx(expected, rel=1e-6)


def test_a_slack_support_is_proved_not_to_matter(make):
    problem = make.cvar(5)
    ball = Ball(make.returns(np.random.default_rng(2), 50, 5), radius=0.002, support=Box(-1, 1))
    found = make.proved_by("active set", solve(problem, ball))
    assert found.value == pytest.approx(worst_case(problem.loss, found.x, ball, "textbook").value, rel=1e-6)
