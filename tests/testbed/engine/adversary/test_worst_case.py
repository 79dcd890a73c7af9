import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed import AffinePieces, Ball, Box, FunctionPieces, InputError, Piece, QuadraticPieces, worst_case
from testbed.engine.adversary.box_tangent import box_tangent
from testbed.engine.adversary.dual_search import direct_plan
from testbed.engine.adversary.lasso_tangent import lasso_tangent

INNER_PRODUCT = AffinePieces([np.eye(2)], np.zeros((1, 2)), np.zeros((1, 2)), [0])
instances = given(
    seed=st.integers(0, 10**6),
    kind=st.sampled_from(["affine", "quadratic"]),
    order=st.sampled_from([1, 1.5, 2, 3, math.inf]),
    norm=st.sampled_from([1, 2, math.inf]),
    support=st.sampled_from(["free", "box", "half-open", "slack", "polyhedron"]),
    scale=st.sampled_from([1, 1e-4, 1e4]),
)


def draw(make, seed, kind, order, norm, support, scale):
    rng = np.random.default_rng(seed)
    d, pieces, count = rng.integers(1, [6, 4, 12])
    loss = make.loss(rng, kind, d, 3, pieces, scale)
    return loss, rng.normal(size=3), make.ball(rng, d, count, order, norm, support, scale), rng


@settings(max_examples=75)
@instances
def test_the_oracle_matches_the_conic_program(make, seed, kind, order, norm, support, scale):
    loss, x, ball, _ = draw(make, seed, kind, order, norm, support, scale)
    worst = worst_case(loss, x, ball)
    assert worst.value == pytest.approx(
        worst_case(loss, x, ball, "textbook").value, rel=1e-5, abs=1e-5 * scale
    )
    make.assert_attained_in_ball(worst, loss, x, ball, 1e-6 * (scale + abs(worst.value)))


@settings(max_examples=100)
@given(
    seed=st.integers(0, 10**6),
    radius=st.sampled_from([1e-3, 0.1, 0.5, 1, 3]),
    scale=st.sampled_from([1, 1e-4, 1e4]),
    whole=st.booleans(),
)
def test_the_box_tangent_touches_the_general_worst_case_from_below(seed, radius, scale, whole):
    """Whole numbers make ties: zero slopes, equal pieces, and atoms on the box."""
    rng = np.random.default_rng(seed)
    d, pieces, count = rng.integers(1, [12, 4, 30])
    shapes = ((pieces, d, 2), (pieces, d), (pieces, 2), pieces, (count, d), 2)
    A, a, b, c, atoms, x = (rng.normal(size=shape).round(0 if whole else 15) for shape in shapes)
    loss = AffinePieces(A, a, scale * b, scale * c)
    weights = rng.integers(1, 4, count)
    ball = Ball(scale * atoms.clip(-1, 2), weights, scale * radius, support=Box(-scale, 2 * scale))
    tangent = box_tangent(loss, x, ball, None)
    if not loss.slopes(x).any():
        assert tangent is None
        return
    assert tangent.value == pytest.approx(worst_case(loss, x, ball).value, abs=1e-7 * scale)
    hinted = box_tangent(loss, x, ball, 0.9 * tangent.price)
    assert hinted.value == pytest.approx(tangent.value, abs=1e-7 * scale)
    for step in 1e-3 * np.r_[np.eye(2), -np.eye(2)]:
        plane = tangent.value + tangent.subgradient @ step
        assert worst_case(loss, x + step, ball).value >= plane - 1e-7 * scale


@settings(max_examples=40)
@instances
def test_functions_match_their_closed_form(make, seed, kind, order, norm, support, scale):
    loss, x, ball, _ = draw(make, seed, kind, order, norm, support, scale)
    expected = worst_case(loss, x, ball).value
    assert worst_case(make.functions(loss), x, ball).value == pytest.approx(
        expected, rel=1e-5, abs=1e-5 * scale
    )


@settings(max_examples=40)
@instances
def test_the_subgradient_supports_the_worst_case(make, seed, kind, order, norm, support, scale):
    loss, x, ball, rng = draw(make, seed, kind, order, norm, support, scale)
    worst = worst_case(loss, x, ball)
    for step in 0.05 * rng.normal(size=(2, 3)):
        for y in (x + step, x - step):
            plane = worst.value + worst.subgradient @ (y - x)
            assert worst_case(loss, y, ball).value >= plane - 2e-5 * (scale + abs(plane))


@pytest.mark.parametrize("order", [1, 1.2, 2, 40, math.inf])
@pytest.mark.parametrize(("norm", "dual"), [(1, 4), (2, 5), (math.inf, 7)])
def test_one_affine_piece_gains_the_radius_times_the_dual_norm(order, norm, dual):
    ball = Ball([[1, 0], [0, 1]], [3, 1], 0.1, order, norm)
    assert worst_case(INNER_PRODUCT, [3, -4], ball).value == pytest.approx(0.75 * 3 - 0.25 * 4 + 0.1 * dual)


def test_a_price_equal_to_the_steepness_is_a_tie_and_not_the_end_of_the_search():
    for x in np.random.default_rng(0).normal(size=(200, 2)):
        ball = Ball([[0.3, -0.2]], radius=0.1, support=Box(-50, 60))
        assert worst_case(INNER_PRODUCT, x, ball).value == pytest.approx(
            x @ [0.3, -0.2] + 0.1 * math.hypot(*x)
        )


def test_a_supremum_that_is_not_attained_is_exact_and_nearly_attained(make):
    hinge = AffinePieces([[[0]], [[1]]], [[0], [0]], [[0], [0]], [0, -5])
    ball = Ball([[0.0]], radius=0.5)
    worst = worst_case(hinge, [2], ball)
    assert (worst.value, worst.subgradient[0]) == pytest.approx((1, 0.5), abs=1e-9)
    make.assert_attained_in_ball(worst, hinge, np.array([2.0]), ball, 1e-7)


@pytest.mark.parametrize("engine", ["auto", "textbook"])
@pytest.mark.parametrize("order", [1, 2, math.inf])
def test_a_huge_radius_sends_all_mass_to_the_worst_point(engine, order):
    ball = Ball([[0.5, 0.5], [0, 1]], radius=1e6, order=order, support=Box(0, 1))
    assert worst_case(INNER_PRODUCT, [3, -4], ball, engine).value == pytest.approx(3, rel=1e-5)


@pytest.mark.parametrize("order", [1, 2, math.inf])
def test_a_huge_radius_reaches_the_peak_of_a_quadratic(order):
    loss = QuadraticPieces([[[1]]], [[0]], [[0]], [0], [[[0]]], [[[-1]]])
    assert worst_case(loss, [3], Ball([[-4], [9]], radius=1e5, order=order)).value == pytest.approx(9 / 4)


def test_radius_zero_and_weightless_atoms_give_the_weighted_mean():
    worst = worst_case(INNER_PRODUCT, [1, 2], Ball([[1, 1], [9, 9], [0, 3]], [1, 0, 1]))
    assert (worst.value, *worst.subgradient) == pytest.approx((4.5, 0.5, 2))


def test_a_logarithm_moves_by_the_radius():
    piece = Piece(lambda x, u: x[0] * np.log(u[0]), lambda x, u: np.log(u), lambda x, u: x / u)
    ball = Ball([[2.0]], radius=0.5, order=2, support=Box(0.1))
    assert worst_case(FunctionPieces([piece], 1, 1), [3], ball).value == pytest.approx(3 * math.log(2.5))


@pytest.mark.parametrize(
    "piece",
    [
        Piece(lambda x, u: u @ u, lambda x, u: 0 * x, lambda x, u: 2 * u),
        Piece(lambda x, u: -u @ u, lambda x, u: 0 * x, lambda x, u: -u),
    ],
)
def test_a_convex_piece_or_a_wrong_gradient_is_refused(piece):
    with pytest.raises(InputError, match="not concave in u, or its grad_u"):
        worst_case(FunctionPieces([piece], 1, 1), [0], Ball([[1.0], [2.0]], radius=0.2))


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match=r"x must have shape \(2\)"):
        worst_case(INNER_PRODUCT, [1], Ball([[0, 0]]))
    with pytest.raises(InputError, match="samples of 2 numbers, the atoms have 3"):
        worst_case(INNER_PRODUCT, [1, 1], Ball([[0, 0, 0]]))
    with pytest.raises(InputError, match="engine must be one of"):
        worst_case(INNER_PRODUCT, [1, 1], Ball([[0, 0]]), engine="fast")


@settings(max_examples=60)
@given(seed=st.integers(0, 10**6), scale=st.sampled_from([1, 1e-4, 1e4]), more=st.sampled_from([0, 0, 4000]))
def test_the_lasso_shortcut_matches_the_general_search(make, seed, scale, more):
    rng = np.random.default_rng(seed)
    d, count = rng.integers(1, [8, 40])
    given = make.loss(rng, "quadratic", d, 3, 1, scale)
    loss = QuadraticPieces(given.A, given.a, given.b, given.c, given.Q, given.C - np.eye(d) / (3 * scale))
    x, ball = rng.normal(size=3), make.ball(rng, d, count + more, 1, 1, "free", scale)
    tangent, plan = lasso_tangent(loss, x, ball, None), direct_plan(loss, x, ball)
    if tangent is None:
        assert plan.price < 1e-3 * plan.size  # Only where all atoms reach the peak, at a price of nothing.
        return
    assert tangent.value == pytest.approx(plan.value, abs=1e-7 * plan.size)
    assert tangent.subgradient == pytest.approx(plan.subgradient(loss, x, ball), abs=1e-3 * scale)
