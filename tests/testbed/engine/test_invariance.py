"""The answer does not depend on how a problem is written. The benchmark runs many more of these cases."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.special import expit

from testbed import (
    AffinePieces,
    Ball,
    Box,
    Cardinality,
    FunctionPieces,
    InfeasibleError,
    Limits,
    Piece,
    Polyhedron,
    Problem,
    QuadraticPieces,
    UnboundedError,
    solve,
    worst_case,
)

SEARCH = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/simulations/invariance.py"))
both_engines = pytest.mark.parametrize("engine", ["auto", "textbook"])


@pytest.mark.parametrize("change", SEARCH["CHANGES"])
@settings(max_examples=4, derandomize=True, deadline=None, phases=[Phase.generate])
@given(family=st.sampled_from(SEARCH["FAMILIES"]), seed=st.integers(0, 10**6))
def test_a_restated_problem_has_the_same_proved_minimum(change, family, seed):
    assert SEARCH["faults"](family, [change], seed) == []


@pytest.mark.parametrize(
    ("family", "changes", "seed"),
    [
        pytest.param("portfolio", ["add_atoms", "start_anywhere"], 1297, id="a far start and no time"),
        pytest.param("integer", ["add_dominated_piece"], 1424, id="integers and a piece 2e9 below the rest"),
        pytest.param("portfolio", ["shear_decisions"], 2261, id="a loose gap in units that are too large"),
    ],
)
def test_rare_restatements(family, changes, seed):
    assert SEARCH["faults"](family, changes, seed) == []


def regression(features):
    """The absolute error, for u = (features, target) and x = (coefficients, intercept)."""
    last = np.eye(features + 1)[-1]
    return AffinePieces([np.diag(last - 1), np.diag(1 - last)], [last, -last], [-last, last], [0, 0])


def data(noise):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(60, 3))
    return np.c_[X, X @ [1, -2, 3] + noise * rng.normal(size=60)]


@both_engines
@pytest.mark.parametrize("offset", [[1e5, 1e5, 1e5, 0], [1e8, 0, -1e6, 1e7]])
@pytest.mark.parametrize(
    "decisions",
    [None, Box([0, -5, 0, -np.inf], [2.5, 5, 2, np.inf]), Polyhedron(integer=[0, 1, 2])],
    ids=["free", "binding", "integer"],
)
def test_an_intercept_absorbs_offsets(engine, offset, decisions):
    problem = Problem(regression(3), decisions)
    plain, shifted = (
        solve(problem, Ball(data(0.3) + s, None, 0.01, norm=1), engine=engine) for s in (0, offset)
    )
    assert shifted.status == "optimal"
    assert (shifted.value, shifted.lower_bound) == pytest.approx((plain.value,) * 2, rel=1e-5)


@both_engines
@pytest.mark.parametrize("decisions", [None, Polyhedron(integer=[0, 1, 2])], ids=["free", "integer"])
def test_an_exact_fit_is_optimal(engine, decisions):
    best = solve(Problem(regression(3), decisions), Ball(data(0)), engine=engine)
    assert (best.status, best.x) == ("optimal", pytest.approx([1, -2, 3, 0], abs=1e-9))


@both_engines
def test_a_repeated_feature_is_optimal(engine):
    atoms = data(0.3)
    best = solve(Problem(regression(4)), Ball(np.c_[atoms[:, 0], atoms]), engine=engine)
    assert (best.status, best.value) == (
        "optimal",
        pytest.approx(solve(Problem(regression(3)), Ball(atoms)).value),
    )


@both_engines
@pytest.mark.parametrize("most", [1e-8, 1, 3e6, math.inf])
def test_doing_nothing_is_optimal_in_a_large_ball(engine, most):
    loss = AffinePieces([-np.eye(3)], np.zeros((1, 3)), np.zeros((1, 3)), [0])
    best = solve(Problem(loss, Box(0, most)), Ball(data(0)[:, :3] + 0.1, radius=1), engine=engine)
    assert (best.status, best.value) == ("optimal", pytest.approx(0, abs=1e-9 * min(most, 1)))


@both_engines
def test_separable_data_have_no_hinge_loss(engine):
    loss = AffinePieces([np.zeros((3, 3)), -np.eye(3)], np.zeros((2, 3)), np.zeros((2, 3)), [0, 1])
    best = solve(Problem(loss), Ball(data(0)[:, :3] + 4), engine=engine)
    assert (best.status, best.value) == ("optimal", pytest.approx(0, abs=1e-12))


@both_engines
def test_a_loss_that_vanishes_at_the_first_decision_has_units(make, engine):
    best = solve(make.cvar(2), Ball([[0.01, 0.03], [0.03, 0.01]]), engine=engine)
    assert (best.status, best.value) == ("optimal", pytest.approx(-0.02))


@both_engines
@pytest.mark.parametrize("outlier", [1e9, -1e9])
def test_a_light_outlier_sets_no_units(make, engine, outlier):
    atoms = make.returns(np.random.default_rng(0), 40, 3)
    ball = Ball(np.vstack([np.full(3, outlier), atoms]), np.r_[1e-12, np.ones(40)], 0.005)
    right = worst_case(make.cvar(3).loss, solve(make.cvar(3), Ball(atoms, radius=0.005)).x, ball).value
    best = solve(make.cvar(3), ball, engine=engine)
    assert (best.status, best.value) == ("optimal", pytest.approx(right, rel=2e-6))


@both_engines
@pytest.mark.parametrize("demand", [1e-8, 1e5])
def test_a_constraint_far_from_the_first_decision_is_met(engine, demand):
    cost, short = AffinePieces([[[0]]], [[0]], [[1]], [0]), AffinePieces([[[0]]], [[1]], [[-1]], [0])
    best = solve(Problem(cost, Box(0), [short]), Ball([[demand], [3 * demand]], radius=demand), engine=engine)
    assert (best.status, best.value / demand) == ("optimal", pytest.approx(3))


def quadratic(b, c, Q):
    n = len(b)
    return QuadraticPieces(np.zeros((1, 1, n)), [[0]], [b], [c], [Q], [[[0]]])


@both_engines
def test_a_binding_variance_cap(engine):
    # The least −(3, 4)·x over the disc of radius 0.02 is −0.1.
    problem = Problem(quadratic([-3, -4], 0, np.zeros((2, 2))), None, [quadratic([0, 0], -4e-4, np.eye(2))])
    best = solve(problem, Ball([[1.0]], radius=0.1), engine=engine)
    assert (best.status, best.value) == ("optimal", pytest.approx(-0.1))


def test_a_tiny_column_of_a_function_piece():
    rng = np.random.default_rng(1)
    design, labels = np.c_[rng.normal(size=12), np.ones(12)], rng.integers(0, 2, (4, 12))

    def fit(Z):
        piece = Piece(
            lambda x, u: np.logaddexp(0, Z @ x).sum() - u @ (Z @ x),
            lambda x, u: (expit(Z @ x) - u) @ Z,
            lambda x, u: np.tile(-Z @ x, (len(u), 1)),
            vectorized=True,
        )
        return solve(Problem(FunctionPieces([piece], 2, 12)), Ball(labels, radius=0.05))

    for changed in (design * [1e-10, 1], design + [1e5, 0]):  # noqa: RUF005
        best = fit(changed)
        assert (best.status, best.value) == ("optimal", pytest.approx(fit(design).value, rel=3e-6))


@both_engines
@pytest.mark.parametrize("limits", [Limits(seconds=0), Limits(nodes=1)])
def test_a_limit_before_any_feasible_decision_still_gives_one(make, engine, limits):
    atoms = np.random.default_rng(0).normal(0, 0.03, (8, 5)).clip(-0.04, 0.04)
    problem, ball = (
        make.cvar(5, cardinality=Cardinality(2, range(5))),
        Ball(atoms, None, 0.02, support=Box(-0.04, 0.04)),
    )
    stopped = solve(problem, ball, engine=engine, limits=limits)
    assert problem.decisions.violation(stopped.x) < 1e-7
    assert stopped.lower_bound - 1e-7 <= solve(problem, ball).value <= stopped.value + 1e-7


@both_engines
@pytest.mark.parametrize("size", [1e-8, 1, 1e8])
def test_hopeless_problems_are_named_in_any_units(engine, size):
    ball, flat = Ball([[1.0]], radius=0.1), np.zeros((2, 2))
    trough = np.outer([1, -1], [1, -1]) / size**2
    linear = quadratic([-1 / size, 0], 0, flat)
    unbounded = [
        Problem(quadratic([-1 / size, 0], 0, trough)),
        Problem(linear, None, [quadratic([0, -1 / size], 0, np.diag([size**-2, 0]))]),  # Along a parabola.
    ]
    for problem in unbounded:
        with pytest.raises(UnboundedError):
            solve(problem, ball, engine=engine)
    infeasible = [
        Problem(linear, Polyhedron(A_ub=[[1, 1], [-1, -1]], b_ub=[size, -1.001 * size])),
        Problem(linear, Box([1.001 * size, -np.inf]), [quadratic([0, 0], -1, np.eye(2) / size**2)]),
        Problem(linear, None, [quadratic([s / size, 0], 1e-3 - s, flat) for s in (1, -1)]),
    ]
    for problem in infeasible:
        with pytest.raises(InfeasibleError):
            solve(problem, ball, engine=engine)
