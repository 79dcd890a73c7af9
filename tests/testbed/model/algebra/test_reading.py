import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed import AffinePieces, Ball, InputError, Problem, QuadraticPieces, Unsupported, worst_case
from testbed.model.losses import SumOfMaxima
from testbed.model.losses.penalised import Penalised
from testbed.model.losses.score import ScoreLoss
from testbed.tournament.plugins.fingerprint import fingerprint


def assert_same_values(problem, loss, variables, u, rng, labels=()):
    """CVXPY's own evaluation is the reference."""
    for _ in range(3):
        x = problem.decisions.project(rng.normal(size=problem.loss.decision_size) + 1)
        sample = rng.normal(size=u.size)
        sample[list(labels)] = rng.choice([-1, 1], len(labels))
        for variable, value in zip(variables, problem.unpack(x), strict=True):
            variable.value = value
        u.value = sample.reshape(u.shape)
        assert problem.loss(x, sample)[0] == pytest.approx(float(np.sum(loss.value)), rel=1e-7, abs=1e-7)


def random_affine(rng, x, table, size):
    """A vector of `size` entries, built from one of many affine atoms."""
    base = [
        lambda: x,
        lambda: cp.cumsum(x)[::-1],
        lambda: cp.sum(table, axis=rng.integers(2)),
        lambda: cp.vec(table.T, order=rng.choice(["C", "F"]))[1:5],
        lambda: cp.hstack([x[0], 2.0, table[1, 2], cp.trace(table[:, :2])]),
        lambda: table @ np.arange(3.0) / 3 - 1,
        lambda: cp.diff(x),
        lambda: cp.diag(cp.vstack([table, x]))[[2, 0]],
        lambda: cp.kron(np.array([[1.0, -2.0]]), table)[1],
    ]
    vector = base[rng.integers(len(base))]()
    return rng.normal(size=(size, vector.size)) @ vector + rng.normal(size=size)


def random_bilinear(rng, x, table, u):
    slope = random_affine(rng, x, table, u.size)
    product = [lambda: u @ slope, lambda: cp.sum(cp.multiply(slope, u + 1)), lambda: slope[0] * u[1]]
    return product[rng.integers(3)]() + random_affine(rng, x, table, 1)[0] + rng.normal() * u[0]


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_random_models_keep_their_values(seed):
    rng = np.random.default_rng(seed)
    x, table, u = cp.Variable(3), cp.Variable((2, 3)), cp.Parameter(4)

    def piece():
        return random_bilinear(rng, x, table, u)

    def affine(size=3):
        return random_affine(rng, x, table, size)

    uncertain = [
        lambda: cp.maximum(piece(), piece(), 1.5),
        lambda: cp.abs(piece()) / 2 + cp.pos(piece()) + piece(),
        lambda: -cp.minimum(piece(), cp.min(cp.hstack([piece(), piece()]))),
        lambda: cp.norm(affine(4) - u, "inf") - cp.sum_squares(u - 1),
        lambda: cp.maximum(piece() + cp.square(x[0] - 1), piece() - u @ u) + cp.neg(piece()),
        lambda: rng.random(4) @ cp.pos(affine(4) - u) + rng.random(4) @ cp.pos(u - affine(4)),
        lambda: cp.norm1(cp.multiply(affine(4), u) + 1),
        lambda: 3 * cp.logistic(piece()),
        lambda: cp.square(cp.abs(piece())) / 2,
        lambda: cp.sum_squares(piece()),
        lambda: cp.huber(piece(), 0.4),
    ]
    certain = [
        lambda: affine(1)[0],
        lambda: 0.3 * cp.norm1(table) + cp.norm(affine(), 2),
        lambda: cp.quad_form(affine(2), np.array([[2.0, 1], [1, 1]])) + x @ x,
        lambda: cp.norm(x) ** 2 + cp.quad_over_lin(affine(), 4),
        lambda: cp.sum(cp.max(table, axis=0)) + cp.sum(cp.norm(table, 2, axis=1)),
        lambda: cp.log_sum_exp(x) + cp.sum(cp.huber(table)) + cp.sum_largest(x, 2),
    ]
    loss = uncertain[rng.integers(len(uncertain))]() + certain[rng.integers(len(certain))]()
    assert_same_values(Problem.from_cvxpy(loss, [x, table], u), loss, [x, table], u, rng)


def test_the_cvar_portfolio_is_read_as_it_would_be_built_by_hand():
    weights, level, u = cp.Variable(2, nonneg=True), cp.Variable(), cp.Parameter(2)
    loss = level + cp.pos(-u @ weights - level) / 0.2
    problem = Problem.from_cvxpy(loss, [weights, level], u, [cp.sum(weights) == 1, weights <= [0.7, np.inf]])
    assert type(problem.loss) is AffinePieces
    assert problem.loss.A.tolist() == [[[-5, 0, 0], [0, -5, 0]], [[0, 0, 0], [0, 0, 0]]]
    assert problem.loss.b.tolist() == [[0, 0, -4], [0, 0, 1]]
    decisions = problem.decisions
    assert decisions.cones is None and not len(decisions.A_ub)
    assert (decisions.lower.tolist(), decisions.upper.tolist()) == ([0, 0, -np.inf], [0.7, np.inf, np.inf])
    assert (decisions.A_eq.tolist(), decisions.b_eq.tolist()) == ([[1, 1, 0]], [1])


@pytest.mark.parametrize(
    ("build", "kind"),
    [
        (lambda x, u: cp.pos(u @ x) + cp.sum_squares(x), QuadraticPieces),
        (lambda x, u: cp.sum(cp.maximum(x - u, 3 * (u - x))), SumOfMaxima),
        (lambda x, u: cp.pos(u @ x) + cp.norm1(x), Penalised),
        (lambda x, u: cp.square(u[:-1] @ x[:-1] + x[-1] - u[-1]), ScoreLoss),
        (lambda x, u: cp.logistic(-u[-1] * (u[:-1] @ x[:-1] + x[-1])), ScoreLoss),
        (lambda x, u: cp.pos(1 - u[-1] * (u[:-1] @ x[:-1] + x[-1])), ScoreLoss),
    ],
)
def test_each_structure_gets_its_own_kind_of_loss(build, kind):
    x, u = cp.Variable(12), cp.Parameter(12)
    loss = build(x, u)
    problem = Problem.from_cvxpy(loss, x, u)
    assert type(problem.loss) is kind
    assert_same_values(problem, loss, [x], u, np.random.default_rng(0), labels=[11])


def test_declared_attributes_and_valued_parameters_are_kept():
    lots, chosen = (
        cp.Variable(2, integer=True, bounds=[-3, np.array([4, 5])]),
        cp.Variable((1, 2), boolean=True),
    )
    short, price, u = cp.Variable(nonpos=True), cp.Parameter(value=7.0), cp.Parameter()
    problem = Problem.from_cvxpy(price * short + u * lots[0], [lots, chosen, short], u)
    assert problem.decisions.lower.tolist() == [-3, -3, 0, 0, -np.inf]
    assert problem.decisions.upper.tolist() == [4, 5, 1, 1, 0]
    assert problem.decisions.integer.tolist() == [True, True, True, True, False]
    assert problem.loss([2, 0, 0, 0, -1], [[10]]) == [13]


def test_an_uncertain_inequality_gives_a_constraint_for_each_row():
    x, u = cp.Variable(2), cp.Parameter(2)
    problem = Problem.from_cvxpy(cp.sum(x), x, u, uncertain=[2 * x >= u])
    assert [limit([1, 5], [[3, 4]])[0] for limit in problem.constraints] == [1, -6]


def test_a_problem_is_plain_data_that_does_not_depend_on_cvxpys_counters():
    def build(cap):
        x, u = cp.Variable(3), cp.Parameter(3)
        loss = cp.pos(u @ x) + cp.log_sum_exp(x)
        return Problem.from_cvxpy(loss, x, u, [cp.norm1(x) <= cap, cp.sum_squares(x) <= 1])

    assert fingerprint(build(1)) == fingerprint(build(1)) != fingerprint(build(2))
    assert b"cvxpy" not in pickle.dumps(build(1))


X, Y, U = cp.Variable(2, name="x"), cp.Variable(name="y"), cp.Parameter(2, name="u")


@pytest.mark.parametrize(
    ("loss", "constraints", "message"),
    [
        (cp.exp(U @ X), [], r"`exp\(u @ x\)`: the sample may pass through"),
        (cp.minimum(U @ X, 1), [], r"`minimum\(u @ x, 1.0\)`.*minimum of pieces"),
        (cp.norm(X - U), [], "norm of the sample is convex"),
        (cp.sum_squares(X - U), [], "not concave in the sample"),
        (U @ X + X[0] * X[1], [], r"`x\[0\] \* x\[1\]`: it is not convex in the decision"),
        (1e12 * X[0] ** 2 - 1e-3 * X[1] ** 2, [], r"x\[1\].*not convex in the decision"),
        (U[0] * cp.abs(X[0]), [], "multiplied by a constant only"),
        (U[0] * X[0] * X[1], [], "three unknowns"),
        (cp.logistic(U @ X) - U[0] * X[0], [], "this one score only"),
        (-cp.logistic(U @ X), [], "not convex in its score"),
        (cp.logistic(cp.abs(U @ X)), [], "one linear score"),
        (U @ X - cp.norm(X), [], "do not show it to be convex"),
        (U[0] / X[0], [], "the sample may pass through"),
        (U @ X + Y, [], "variable y is not in the list"),
        (U @ X * cp.Parameter(name="p"), [], "parameter p is not the sample"),
        (X - U, [], "must be one number"),
        (U @ X, [U @ X <= 1], "list it in `uncertain`"),
        (U @ X, [cp.norm(X) >= 1], "do not show it to be convex"),
        (U @ X, [cp.norm(X) == 1], "only if it is affine"),
        (U @ X, [True], "must be a CVXPY constraint"),
    ],
)
def test_what_lies_outside_the_model_is_refused_by_name(loss, constraints, message):
    """A loss that is convex in the decision is refused only once a Wasserstein ball has a radius."""
    with pytest.raises((InputError, Unsupported), match=message):
        read = Problem.from_cvxpy(loss, X, U, constraints).loss
        worst_case(read, np.ones(read.decision_size), Ball(np.ones((1, read.sample_size)), radius=1))
