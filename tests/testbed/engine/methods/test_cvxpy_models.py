"""Problems read from CVXPY, against closed forms of their worst cases that CVXPY solves directly."""

import math

import cvxpy as cp
import numpy as np
import pytest

from testbed import Ball, Box, Flip, InfeasibleError, InputError, Problem, UnboundedError, solve, worst_case

ENGINES = pytest.mark.parametrize("engine", ["auto", "textbook"])
DUALS = {1: "inf", 2: 2, math.inf: 1}


def labelled(rng, count=40, d=3):
    features = rng.normal(size=(count, d))
    return features, np.sign(features @ rng.normal(size=d) + 0.5 + 0.7 * rng.normal(size=count))


def assert_optimal(problem, ball, objective, constraints, engine, solver=cp.CLARABEL):
    reference = cp.Problem(cp.Minimize(objective), constraints).solve(solver)
    best = solve(problem, ball, engine=engine)
    assert best.status == "optimal"
    assert best.value == pytest.approx(reference, rel=1e-5, abs=1e-7)
    assert best.value == pytest.approx(worst_case(problem.loss, best.x, ball).value, rel=1e-9)
    assert best.lower_bound <= reference + 1e-7 * (1 + abs(reference))
    assert problem.decisions.violation(best.x) < 1e-6
    again = solve(problem, ball, best, engine)
    assert (again.status, again.value) == ("optimal", pytest.approx(best.value, rel=1e-5, abs=1e-7))
    return best


@ENGINES
@pytest.mark.parametrize("norm", DUALS)
@pytest.mark.parametrize("cost", [0.3, math.inf])
@pytest.mark.parametrize("link", [cp.logistic, lambda s: cp.pos(1 + s)], ids=["logistic", "hinge"])
def test_classification_with_label_flips(engine, norm, cost, link):
    z, y = labelled(np.random.default_rng(0))
    w, b, u, price = cp.Variable(3), cp.Variable(), cp.Parameter(4), cp.Variable()
    problem = Problem.from_cvxpy(link(-u[3] * (u[:3] @ w + b)), [w, b], u)
    margins = cp.multiply(y, z @ w + b)
    losses = link(-margins) if cost == math.inf else cp.maximum(link(-margins), link(margins) - price * cost)
    ball = Ball(np.c_[z, y], None, 0.03, norm=norm, flip=Flip(3, cost))
    assert_optimal(problem, ball, cp.mean(losses) + 0.03 * price, [cp.norm(w, DUALS[norm]) <= price], engine)


@ENGINES
@pytest.mark.parametrize(
    ("name", "order"), [("squared", 2), ("huber", 1), ("huber", math.inf), ("pinball", 1)]
)
@pytest.mark.parametrize("norm", DUALS)
def test_regression_with_a_fixed_target(engine, name, order, norm):
    rng = np.random.default_rng(1)
    z = rng.normal(size=(30, 3))
    y = z @ [1, -2, 0] + 3 + rng.standard_t(3, 30)
    w, b, u = cp.Variable(3), cp.Variable(), cp.Parameter(4)
    link = {"squared": cp.square, "huber": cp.huber, "pinball": lambda s: cp.maximum(0.8 * s, -0.2 * s)}[name]
    problem = Problem.from_cvxpy(link(u[3] - u[:3] @ w - b), [w, b], u)
    errors, reach = y - z @ w - b, 0.1 * cp.norm(w / np.array([1, 2, 0.5]), DUALS[norm])
    closed = {
        ("squared", 2): cp.square(cp.norm(errors) / math.sqrt(30) + reach),
        ("huber", 1): cp.mean(link(errors)) + 2 * reach,
        ("huber", math.inf): cp.mean(link(cp.abs(errors) + reach)),
        ("pinball", 1): cp.mean(link(errors)) + 0.8 * reach,
    }[name, order]
    assert_optimal(
        problem, Ball(np.c_[z, y], None, 0.1, order, norm, costs=[1, 2, 0.5, np.inf]), closed, [], engine
    )


@ENGINES
@pytest.mark.parametrize(("offset", "unit"), [(1e5, 1.0), (0.0, 1e6), (5.0, 1e-6)])
@pytest.mark.parametrize("name", ["logistic", "squared"])
def test_offsets_and_units_of_the_features_change_no_optimum(engine, offset, unit, name):
    z, y = labelled(np.random.default_rng(2))
    w, b, u = cp.Variable(3), cp.Variable(), cp.Parameter(4)
    score = u[:3] @ w + b
    loss, order = (cp.logistic(-u[3] * score), 1) if name == "logistic" else (cp.square(u[3] - score), 2)
    problem, units = Problem.from_cvxpy(loss, [w, b], u), np.array([unit, 1, unit])
    plain = solve(problem, Ball(np.c_[z, y], None, 0.05, order, costs=[1, 1, 1, np.inf]))
    moved = Ball(np.c_[offset + z * units, y], None, 0.05, order, costs=[*1 / units, np.inf])
    best = solve(problem, moved, engine=engine)
    assert (best.status, best.value) == ("optimal", pytest.approx(plain.value, rel=1e-5))


@pytest.mark.parametrize("order", [1.5, 3])
def test_other_orders_are_solved_to_a_point_that_no_neighbour_beats(order):
    rng = np.random.default_rng(3)
    z, y = labelled(rng, 15, 2)
    w, u = cp.Variable(2), cp.Parameter(3)
    problem = Problem.from_cvxpy(cp.logistic(-u[2] * (u[:2] @ w)), w, u, [cp.abs(w) <= 5])
    ball = Ball(np.c_[z, y], None, 0.1, order, costs=[1, 1, np.inf])
    best = solve(problem, ball)
    near = [worst_case(problem.loss, best.x + step, ball).value for step in 0.02 * rng.normal(size=(8, 2))]
    assert best.status == "optimal" and best.lower_bound <= best.value <= min(near)


def test_squared_error_at_order_one_is_named_infinite():
    w, u = cp.Variable(), cp.Parameter(2)
    with pytest.raises(InputError, match="infinite at order 1"):
        solve(Problem.from_cvxpy(cp.square(u[0] * w - u[1]), w, u), Ball([[1, 2], [2, 3]], radius=0.1))


RETURNS = np.random.default_rng(4).normal(0.001, 0.01, (60, 4)) * [1, 1.5, 2, 3]
CONSTRAINTS = {
    "none": lambda w: [],
    "variance cap": lambda w: [cp.quad_form(w, np.cov(RETURNS.T)) <= 6.5e-5],
    "ball": lambda w: [cp.norm(w - 0.25) <= 0.1],
    "turnover": lambda w: [cp.norm1(w - 0.25) <= 0.2],
    "entropy": lambda w: [cp.sum(cp.entr(w)) >= 1.37],
}
TERMS = {
    "none": lambda w: 0,
    "trading": lambda w: 0.004 * cp.norm1(w - [0.1, 0.2, 0.3, 0.4]),
    "norm": lambda w: 0.01 * cp.norm(w),
    "impact": lambda w: 0.01 * cp.sum(cp.power(cp.abs(w - 0.25), 1.5)),
}


def portfolio(constraint, term):
    w, level, u = cp.Variable(4, nonneg=True), cp.Variable(), cp.Parameter(4)
    constraints = [cp.sum(w) == 1, *CONSTRAINTS[constraint](w)]
    loss = level + 5 * cp.pos(-u @ w - level) + TERMS[term](w)
    closed = level + 5 * cp.mean(cp.pos(-RETURNS @ w - level)) + 5 * 0.001 * cp.norm(w) + TERMS[term](w)
    return Problem.from_cvxpy(loss, [w, level], u, constraints), closed, constraints


@ENGINES
@pytest.mark.parametrize(
    ("constraint", "term"),
    [*((name, "none") for name in CONSTRAINTS), *(("none", name) for name in TERMS), ("ball", "trading")][1:],
)
@pytest.mark.parametrize("support", [None, Box(-1)], ids=["free", "slack box"])
def test_portfolios_with_cones_and_convex_terms(engine, constraint, term, support):
    problem, closed, constraints = portfolio(constraint, term)
    assert_optimal(problem, Ball(RETURNS, radius=0.001, support=support), closed, constraints, engine)


def test_a_terms_own_conic_form_agrees_with_its_lifting():
    problem, closed, constraints = portfolio("none", "impact")
    x, rows = cp.Variable(5), []
    worst = problem.loss.conic_worst_case(x, Ball(RETURNS, radius=0.001), 0.01, rows)
    value = cp.Problem(cp.Minimize(worst), [*rows, x[:4] >= 0, cp.sum(x[:4]) == 1]).solve(cp.CLARABEL)
    assert 0.01 * value == pytest.approx(
        cp.Problem(cp.Minimize(closed), constraints).solve(cp.CLARABEL), rel=1e-5
    )


@ENGINES
@pytest.mark.parametrize("term", [cp.norm1, cp.sum_squares])
def test_regularised_logistic_regression_in_a_ball(engine, term):
    z, y = labelled(np.random.default_rng(5))
    w, u = cp.Variable(3), cp.Parameter(4)
    constraints = [cp.norm(w) <= 0.8]
    problem = Problem.from_cvxpy(cp.logistic(-u[3] * (u[:3] @ w)) + 0.02 * term(w), w, u, constraints)
    closed = cp.mean(cp.logistic(-cp.multiply(y, z @ w))) + 0.02 * term(w) + 0.01 * cp.norm(w)
    assert_optimal(problem, Ball(np.c_[z, y], radius=0.01, flip=Flip(3, np.inf)), closed, constraints, engine)


@ENGINES
def test_integers_in_a_ball(engine):
    gains = np.random.default_rng(6).normal(1, 1, (10, 3))
    lots, u = cp.Variable(3, integer=True), cp.Parameter(3)
    problem = Problem.from_cvxpy(-u @ lots, lots, u, [cp.norm(lots) <= 3.3])
    points = [p for p in np.mgrid[-3:4, -3:4, -3:4].reshape(3, -1).T if p @ p <= 3.3**2]
    wanted = min(-gains.mean(axis=0) @ p + 0.2 * np.linalg.norm(p) for p in points)
    best = solve(problem, Ball(gains, radius=0.2), engine=engine)
    assert (best.status, best.value) == ("optimal", pytest.approx(wanted))


@ENGINES
def test_a_newsvendor_of_twenty_items_with_a_ridge_term(engine):
    demand = np.random.default_rng(7).gamma(4, 250, (30, 20))
    x, u = cp.Variable(20, nonneg=True), cp.Parameter(20)
    ridge = 1e-4 * cp.sum_squares(x)
    problem = Problem.from_cvxpy(cp.sum(cp.pos(x - u) + 3 * cp.pos(u - x)) + ridge, x, u)
    short = demand - x[None, :]
    closed = cp.sum(cp.maximum(-short, 3 * short)) / 30 + 50 * 3 * math.sqrt(20) + ridge
    assert_optimal(problem, Ball(demand, radius=50), closed, [], engine)


@ENGINES
def test_an_uncertain_constraint_with_a_convex_term(engine):
    needs = np.random.default_rng(8).normal(2, 0.5, (10, 2))
    x, u = cp.Variable(2), cp.Parameter(2)
    problem = Problem.from_cvxpy(-cp.sum(x), x, u, uncertain=[u @ x + cp.norm1(x) <= 1])
    limit = needs.mean(axis=0) @ x + 0.5 * cp.norm(x) + cp.norm1(x) <= 1
    assert_optimal(problem, Ball(needs, radius=0.5), -cp.sum(x), [limit], engine)


@ENGINES
def test_cones_can_make_a_problem_infeasible_or_leave_it_unbounded(engine):
    x, u, ball = cp.Variable(2), cp.Parameter(2), Ball([[1, 1], [2, 0.5]], radius=0.1)
    with pytest.raises(InfeasibleError):
        solve(
            Problem.from_cvxpy(u @ x, x, u, [cp.norm(x) <= 1], uncertain=[u @ x <= -5]), ball, engine=engine
        )
    with pytest.raises(UnboundedError):
        solve(Problem.from_cvxpy(-u @ x, x, u, [cp.SOC(x[0], x[1:])]), ball, engine=engine)
    bounded = solve(Problem.from_cvxpy(-u @ x, x, u, [cp.norm(x) <= 1]), ball, engine=engine)
    assert bounded.value == pytest.approx(0.1 - math.hypot(1.5, 0.75), rel=1e-5)


def test_integers_under_a_power_cone_are_the_best_of_all_whole_points():
    x, u = cp.Variable(2, integer=True, bounds=[0, 9]), cp.Parameter(2)
    problem = Problem.from_cvxpy(-u @ x, x, u, [cp.sum(cp.power(x, 1.3333, approx=False)) <= 9])
    points = np.array([point for point in np.ndindex(10, 10) if np.power(point, 1.3333).sum() <= 9])
    least = min(0.01 * np.linalg.norm(points, axis=1) - points @ [2, 2.2])
    best = solve(problem, Ball([[2, 2.2]], radius=0.01))
    assert (best.status, best.value) == ("optimal", pytest.approx(least))
