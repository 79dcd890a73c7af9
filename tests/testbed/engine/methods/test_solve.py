import itertools
import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed import (
    AffinePieces,
    Ball,
    Box,
    Cardinality,
    FunctionPieces,
    InfeasibleError,
    InputError,
    Limits,
    Piece,
    Polyhedron,
    Problem,
    QuadraticPieces,
    UnboundedError,
    Unsupported,
    solve,
    worst_case,
)
from testbed.engine import table

seeds = st.integers(0, 10**6)
orders, norms = st.sampled_from([1, 2, math.inf]), st.sampled_from([1, 2, math.inf])
scales = st.sampled_from([1, 1e-4, 1e4])
supports = st.sampled_from(["free", "box", "half-open", "slack"])
both_engines = pytest.mark.parametrize("engine", ["auto", "textbook"])
NO_LIMIT = Limits(nodes=None)


def assert_agree(problem, ball, floor, start=None, twin=None):
    best = solve(twin or problem, ball, start, limits=NO_LIMIT)
    reference = solve(problem, ball, engine="textbook", limits=NO_LIMIT)
    tolerance = 1e-5 * max(abs(reference.value), floor)
    assert best.status == "optimal"
    assert best.value == pytest.approx(reference.value, abs=tolerance)
    assert best.lower_bound <= reference.value + tolerance / 10
    assert best.value == pytest.approx(worst_case(problem.loss, best.x, ball).value, abs=tolerance / 10)
    assert problem.decisions.violation(best.x) <= 1e-7
    return best


@settings(max_examples=40)
@given(seeds, st.sampled_from(["affine", "quadratic"]), orders | st.just(1.5), norms, supports, scales)
def test_auto_matches_textbook(make, seed, kind, order, norm, support, scale):
    rng = np.random.default_rng(seed)
    d, n, pieces, count = rng.integers(1, [5, 6, 4, 250 if kind == "affine" else 15])
    decisions = make.simplex(n) if seed % 2 else Box(-1, 2)
    problem = Problem(make.loss(rng, kind, d, n, pieces, scale), decisions)
    assert_agree(problem, make.ball(rng, d, count, order, norm, support, scale), scale)


@settings(max_examples=15)
@given(seeds, orders, norms, supports | st.just("polyhedron"), scales)
def test_auto_matches_textbook_under_an_uncertain_constraint(make, seed, order, norm, support, scale):
    rng = np.random.default_rng(seed)
    loss, g = (make.loss(rng, "affine", 3, 3, 2, scale) for _ in range(2))
    ball = make.ball(rng, 3, 6 if support == "polyhedron" else 150, order, norm, support, scale)
    g = AffinePieces(g.A, g.a, g.b, g.c - worst_case(g, np.zeros(3), ball).value - 0.2 * scale)
    best = assert_agree(Problem(loss, Box(-1, 2), [g]), ball, scale)
    assert worst_case(g, best.x, ball).value <= 1e-5 * scale


@settings(max_examples=20)
@given(seeds, st.sampled_from(["affine", "quadratic"]), orders, norms, supports, scales)
def test_auto_matches_textbook_on_discrete_decisions(make, seed, kind, order, norm, support, scale):
    rng = np.random.default_rng(seed)
    decisions = Polyhedron(-2, 3, integer=[0, 2, 3]) if seed % 2 else Polyhedron(-1, 2, cardinality=2)
    problem = Problem(make.loss(rng, kind, 2, 4, 2, scale), decisions)
    assert_agree(problem, make.ball(rng, 2, 3, order, norm, support, scale), scale)


@settings(max_examples=12)
@given(seeds, st.sampled_from([1, 2]), orders, supports)
def test_functions_reach_the_optimum_of_their_closed_form(make, seed, pieces, order, support):
    rng = np.random.default_rng(seed)
    loss = make.loss(rng, "quadratic", 1, 3, pieces)
    ball = make.ball(rng, 1, 5, order, 2, support)
    assert_agree(Problem(loss), ball, 1, twin=Problem(make.functions(loss)))


@settings(max_examples=20)
@given(seeds, orders, norms, scales, st.booleans())
def test_cvar_cold_and_warm_with_no_hint_of_the_units(make, seed, order, norm, scale, binding):
    data = scale * make.returns(np.random.default_rng(seed), 303, 5)
    support = Box(*np.quantile(data, [0.05, 0.95], axis=0)) if binding else None
    data = data.clip(support.lower, support.upper) if binding else data
    best = None
    for count, radius in ((300, 0.003), (303, 0.002)):
        ball = Ball(data[:count], None, radius * scale, order, norm, support)
        best = assert_agree(make.cvar(5), ball, 0, best)


@settings(max_examples=12)
@given(seeds, orders, norms, st.sampled_from([None, Box(-1)]))
def test_a_sparse_portfolio_is_the_best_of_all_subsets(make, seed, order, norm, support):
    data = make.returns(np.random.default_rng(seed), 150, 7)
    best = solve(
        make.cvar(7, cardinality=Cardinality(3, range(7))), Ball(data, None, 0.004, order, norm, support)
    )
    subsets = itertools.combinations(range(7), 3)
    least = min(solve(make.cvar(3), Ball(data[:, held], None, 0.004, order, norm)).value for held in subsets)
    assert (best.status, best.value) == ("optimal", pytest.approx(least, rel=2e-6))
    assert np.count_nonzero(best.x[:7]) <= 3


@both_engines
def test_a_limit_leaves_a_feasible_decision_between_true_bounds(make, engine):
    problem = make.cvar(14, cardinality=Cardinality(4, range(14)))
    ball = Ball(make.returns(np.random.default_rng(1), 30, 14), radius=0.003)
    exact = solve(problem, ball, limits=NO_LIMIT)
    stopped = solve(problem, ball, engine=engine, limits=Limits(nodes=1))
    assert stopped.status == "limit"
    assert stopped.lower_bound < exact.value <= stopped.value * (1 + 1e-6)
    assert stopped.value == pytest.approx(worst_case(problem.loss, stopped.x, ball).value)
    assert problem.decisions.violation(stopped.x) < 1e-7


def test_very_many_atoms_reach_the_sorted_tail_mean(make):
    data = make.returns(np.random.default_rng(0), 20_000, 1)
    best = solve(make.cvar(1), Ball(data, radius=0.002))
    assert best.status == "optimal"
    assert best.value == pytest.approx(-np.sort(data.ravel())[:4000].mean() + 5 * 0.002, rel=1e-6)


def test_many_integers_match_enumeration():
    rng = np.random.default_rng(0)
    loss = AffinePieces([-np.eye(14)], np.zeros((1, 14)), np.zeros((1, 14)), [0])
    sizes, atoms = rng.uniform(1, 3, 14), rng.uniform(0, 1, (5, 14))
    best = solve(
        Problem(loss, Polyhedron(0, 1, A_ub=[sizes], b_ub=[9], integer=True)), Ball(atoms, radius=0.3)
    )
    choices = np.array([x for x in itertools.product((0, 1), repeat=14) if sizes @ x <= 9])
    assert best.value == pytest.approx(
        (0.3 * np.sqrt(choices.sum(axis=1)) - choices @ atoms.mean(axis=0)).min()
    )


def test_equal_values_at_the_free_optimum_do_not_make_the_support_slack():
    # On free support x·u − x/2 has its least worst case, 0, at x = 0; with u ≤ 0.2 it falls to −0.3 at x = 1.
    problem = Problem(AffinePieces([[[1]]], [[0]], [[-0.5]], [0]), Box(0, 1))
    best = solve(problem, Ball([[0.0]], radius=1, support=Box(upper=0.2)))
    assert (best.x[0], best.value) == pytest.approx((1, -0.3))


@both_engines
@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
def test_absolute_error_is_least_at_the_median(engine, scale):
    loss = AffinePieces(np.zeros((2, 1, 1)), [[1], [-1]], [[-1], [1]], [0, 0])
    data = scale * np.random.default_rng(0).exponential(size=(1001, 1))
    best = solve(Problem(loss), Ball(data, radius=0.1 * scale), engine=engine)
    assert best.value == pytest.approx(np.abs(data - np.median(data)).mean() + 0.1 * scale, rel=1e-6)


def test_identical_samples_and_a_constant_column(make):
    data = np.tile([0.01, -0.02, 0.0], (400, 1))
    assert solve(make.cvar(3), Ball(data)).x == pytest.approx([1, 0, 0, -0.01], abs=1e-6)


LINEAR = AffinePieces([[[1]]], [[0]], [[0]], [0])


@pytest.mark.parametrize("form", ["auto", "textbook", "functions"])
@pytest.mark.parametrize(
    ("decisions", "constraints", "error"),
    [
        (None, [], UnboundedError),
        (Polyhedron(upper=3, integer=True), [], UnboundedError),
        (Polyhedron(0, 1, A_ub=[[-1]], b_ub=[-2]), [], InfeasibleError),
        (Polyhedron(0.2, 0.8, integer=True), [], InfeasibleError),
        (Box(1, 2), [LINEAR], InfeasibleError),
    ],
)
def test_hopeless_problems_are_named(make, form, decisions, constraints, error):
    problem = Problem(make.functions(LINEAR) if form == "functions" else LINEAR, decisions, constraints)
    with pytest.raises(error, match=error.__name__.removesuffix("Error").lower()):
        solve(problem, Ball([[1.0], [2.0]], radius=0.1), engine="textbook" if form == "textbook" else "auto")


def test_a_distant_optimum_is_not_taken_for_unboundedness():
    piece = Piece(
        lambda x, u: np.hypot(x[0] - 1e7, 1) + u[0],
        lambda x, u: (x - 1e7) / np.hypot(x - 1e7, 1),
        lambda x, u: [1.0],
    )
    assert solve(Problem(FunctionPieces([piece], 1, 1)), Ball([[0.0]], radius=0.5)).value == pytest.approx(
        1.5
    )


def test_a_loss_that_is_not_convex_in_x_is_refused():
    piece = Piece(lambda x, u: u[0] - x @ x, lambda x, u: -2 * x, lambda x, u: [1.0])
    with pytest.raises(InputError, match="not convex in x"):
        solve(Problem(FunctionPieces([piece], 1, 1), Box(0.5, 2)), Ball([[0.0]], radius=0.1))


def test_misuse_is_named(make):
    problem, ball = Problem(LINEAR, Box(0, 1)), Ball([[1.0]])
    with pytest.raises(InputError, match="'nope' is not installed"):
        solve(problem, ball, engine="textbook", solver="nope")
    with pytest.raises(InputError, match="start must be what an earlier solve returned"):
        solve(problem, ball, start=[0.5])
    with pytest.raises(Unsupported, match="no conic form"):
        solve(Problem(make.functions(LINEAR), Box(0, 1)), ball, engine="textbook")


@pytest.mark.parametrize("norm", [1, 2])
def test_with_a_second_search_auto_is_no_worse_than_textbook(norm):
    rng, last = np.random.default_rng(0), np.eye(9)[-1]
    loss = AffinePieces([np.diag(last - 1), np.diag(1 - last)], [last, -last], [-last, last], [0, 0])
    features = rng.normal(size=(20, 8))
    ball = Ball(np.c_[features, features @ rng.uniform(-3, 3, 8)], radius=0.05, norm=norm)
    problem = Problem(loss, Polyhedron(-5, 5, integer=last == 0))
    auto, textbook = (
        solve(problem, ball, engine=e, limits=Limits(nodes=2, second_search=True))
        for e in ("auto", "textbook")
    )
    assert auto.value <= textbook.value * (1 + 1e-9)


@settings(max_examples=8)
@given(seeds, orders, norms)
def test_merging_takes_a_quadratic_term_for_each_piece(make, seed, order, norm):
    rng = np.random.default_rng(seed)
    given = make.loss(rng, "quadratic", 3, 4, 2)
    problem = Problem(QuadraticPieces(given.A, given.a, given.b, given.c, given.Q, 0 * given.C), Box(-1, 2))
    ball = make.ball(rng, 3, 150, order, norm, "free")
    with mock.patch.object(
        table, "METHODS", [method for method in table.METHODS if method.name == "merging"]
    ):
        found = solve(problem, ball)
    expected = pytest.approx(solve(problem, ball, engine="textbook").value, abs=1e-5)
    assert (found.value, found.lower_bound) == (expected, expected)
