"""A matrix as `costs`, against closed forms, RSOME and the distance of each worst distribution."""

import math

import cvxpy as cp
import numpy as np
import pytest

from testbed import (
    AffinePieces,
    Ambiguity,
    Ball,
    Box,
    Flip,
    FunctionPieces,
    InputError,
    Piece,
    PowerDecay,
    SampleSolver,
    SumOfMaxima,
    Unsupported,
    solve,
    wasserstein,
    worst_case,
)
from testbed.model.linear_algebra import conjugate
from testbed.model.metric import Metric
from testbed.model.radius import BoundedSupportRadius
from testbed.small_problems import small_problems, small_samples, wider_problems

MATRIX = np.array([[1.0, 0.6, 0.0], [-0.4, 2.0, 0.5], [0.3, 0.0, 0.8]])
ATOMS = np.random.default_rng(0).uniform(0.1, 0.9, (12, 3))
PROBLEMS = small_problems() | wider_problems()


@pytest.mark.parametrize("norm", [1, 2, math.inf])
def test_a_linear_loss_gains_its_dual_norm(norm):
    x, loss = np.array([1, -2, 0.5]), AffinePieces([np.eye(3)], np.zeros((1, 3)), np.zeros((1, 3)), [0])
    steepness = np.linalg.norm(np.linalg.solve(MATRIX.T, x), conjugate(norm))
    value = worst_case(loss, x, Ball(ATOMS, None, 0.3, 2, norm, costs=MATRIX)).value
    assert value == pytest.approx(ATOMS.mean(axis=0) @ x + 0.3 * steepness)
    assert loss.lipschitz_in(x, Metric(norm, MATRIX)) == pytest.approx(steepness)
    moved = wasserstein(ATOMS, ATOMS + x, norm=norm, costs=MATRIX)
    assert moved == pytest.approx(np.linalg.norm(MATRIX @ x, norm))


@pytest.mark.parametrize("name", ["portfolio", "quadratic", "squared error", "sum of maxima"])
def test_the_worst_distribution_lies_in_the_ball_and_the_constant_bounds_the_loss(name):
    (problem, given), rng = PROBLEMS[name], np.random.default_rng(1)
    loss, d, support = problem.loss, problem.loss.sample_size, None if "error" in name else Box(0, 1)
    ball = Ball(ATOMS[:, :d], None, 0.2, 2, given.norm, support, costs=MATRIX[:d, :d])
    worst = worst_case(loss, x := rng.uniform(size=loss.decision_size), ball)
    points, weights = ball.around(*worst.distribution).atoms, worst.distribution.weights
    assert weights @ loss(x, points) == pytest.approx(worst.value, abs=1e-5)
    assert wasserstein(points, ball.atoms, weights, None, 2, ball.norm, costs=ball.costs) <= 0.2 + 1e-6
    first, second = rng.uniform(size=(2, 2000, d))
    rates = np.abs(loss(x, first) - loss(x, second)) / ball.metric.between(first, second)
    assert rates.max() <= loss.lipschitz_in(x, ball.metric, Box(0, 1)) + 1e-9


def test_pieces_given_as_functions_agree_with_their_coefficients():
    piece = Piece(lambda x, u: x @ x - 2 * x @ u - u @ u, lambda x, u: 2 * (x - u), lambda x, u: -2 * (x + u))
    ball = Ball(ATOMS[:4, :2], None, 0.2, 2, costs=MATRIX[:2, :2])
    known = worst_case(PROBLEMS["quadratic"][0].loss, [1, -3], ball).value
    assert worst_case(FunctionPieces([piece], 2, 2), [1, -3], ball).value == pytest.approx(known, rel=1e-6)


def test_the_minimum_on_a_box_is_that_of_rsome():
    rsome = pytest.importorskip("rsome")
    from rsome import dro, eco_solver

    model = dro.Model(len(ATOMS))
    w, level, z, moved, balls = model.dvar(3), model.dvar(), model.rvar(3), model.rvar(), model.ambiguity()
    for k, atom in enumerate(ATOMS):
        balls[k].suppset(z >= 0, z <= 1, rsome.norm(MATRIX @ (z - atom)) <= moved)
    balls.exptset(rsome.E(moved) <= 0.06)
    balls.probset(model.p == 1 / len(ATOMS))
    model.minsup(rsome.E(rsome.maxof(level, -4 * (z @ w) - 3 * level)), balls)
    model.st(w >= 0, w.sum() == 1)
    model.solve(eco_solver, display=False)
    best = solve(PROBLEMS["portfolio"][0], Ball(ATOMS, None, 0.06, support=Box(0, 1), costs=MATRIX))
    assert best.value == pytest.approx(model.get(), rel=1e-5)


def test_labels_flip_beside_features_that_are_mixed():
    problem, ambiguity = PROBLEMS["label flips"]
    samples, costs = small_samples(problem, ambiguity, 30, np.random.default_rng(0)), np.eye(3)
    samples[::3, 2], costs[:2, :2] = -1, MATRIX[:2, :2]
    x, margins = cp.Variable(3), lambda x: cp.multiply(samples[:, 2], samples[:, :2] @ x[:2] + x[2])
    price = cp.Variable()
    losses = cp.maximum(cp.logistic(-margins(x)), cp.logistic(margins(x)) - 0.5 * price)
    limits = [cp.norm(np.linalg.inv(costs[:2, :2]).T @ x[:2]) <= price, cp.abs(x) <= 2]
    least = cp.Problem(cp.Minimize(cp.mean(losses) + 0.01 * price), limits).solve(cp.CLARABEL)
    ball = Ball(samples, None, 0.01, costs=costs, flip=Flip(2, 0.5))
    assert solve(problem, ball).value == pytest.approx(least, rel=1e-6)


def test_a_stream_keeps_the_fast_method_of_the_plain_ball():
    problem = PROBLEMS["portfolio"][0]
    solver = SampleSolver(problem, Ambiguity(PowerDecay(0), costs=MATRIX))
    for rows in np.split(ATOMS, 4):
        solver.add(rows)
        best = solver.solve(0.05)
    assert (best.route[0], best.route[-1]) == ("matrix costs", "active set")
    assert best.value == pytest.approx(
        solve(problem, Ball(ATOMS, None, 0.05, costs=MATRIX), engine="textbook").value
    )


def test_a_bound_that_does_not_bind_needs_no_conic_program(monkeypatch):
    loss, x, costs = PROBLEMS["portfolio"][0].loss, np.array([0.1, 0.5, 0.4, 0]), np.tril(MATRIX)
    x[3] = -np.sort(ATOMS @ x[:3])[3] + 1e-12  # As at an optimum, one atom lies on the kink.
    monkeypatch.delattr("testbed.engine.adversary.dispatch._conic_plan")
    bounded, free = (Ball(ATOMS, None, 0.05, support=each, costs=costs) for each in (Box(lower=-9), None))
    assert worst_case(loss, x, bounded).value == pytest.approx(worst_case(loss, x, free).value)


def test_diagonal_and_tall_matrices_measure_what_they_say():
    assert Ball(ATOMS, costs=np.diag([2, -3, math.inf])).costs.tolist() == [2, 3, math.inf]
    tall = np.vstack([MATRIX, [1, 1, 1]])
    assert Metric(2, tall).lengths(ATOMS) == pytest.approx(np.linalg.norm(ATOMS @ tall.T, axis=1))


def test_the_bounded_support_radius_uses_a_box_around_the_image():
    mixed, plain = (BoundedSupportRadius(support=Box(0, 1), dimension=3, costs=c) for c in (MATRIX, None))
    assert mixed(50) == pytest.approx(2.9 * plain(50))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"costs": np.ones((3, 3))}, "singular"),
        ({"costs": MATRIX[:2]}, "square"),
        ({"costs": MATRIX[:2, :2]}, "2 columns"),
        ({"costs": MATRIX + np.diag([0, 0, math.inf])}, "coordinate 2 cannot slide"),
        ({"costs": np.where(MATRIX == 0, math.inf, MATRIX)}, "diagonal only"),
    ],
)
def test_a_bad_matrix_is_refused_in_words(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Ball(ATOMS, **arguments)


def test_a_sum_that_is_too_long_to_expand_is_refused_but_at_radius_zero():
    terms = (AffinePieces(np.zeros((2, 11, 11)), [e, -e], [-e, e], [0, 0]) for e in np.eye(11))
    loss, costs = SumOfMaxima(terms), np.eye(11) + 0.1
    assert worst_case(loss, np.ones(11), Ball(np.zeros((1, 11)), costs=costs)).value == pytest.approx(11)
    with pytest.raises(Unsupported, match="matrix as costs"):
        worst_case(loss, np.ones(11), Ball(np.zeros((1, 11)), radius=1, costs=costs))
