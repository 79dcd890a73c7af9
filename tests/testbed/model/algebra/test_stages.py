"""Second stages and nested maxima, as the reader takes them."""

import math

import cvxpy as cp
import numpy as np
import pytest

from testbed import Ball, InputError, Problem, SumOfMaxima, Unsupported, solve, worst_case

DEMANDS = np.random.default_rng(0).uniform(0, 20, (12, 2))


@pytest.fixture
def model():
    return cp.Variable(2, bounds=[0, 30]), cp.Variable(2, nonneg=True), cp.Parameter(2)


def test_the_loss_is_the_least_cost_that_cvxpy_finds(model):
    x, y, u = model
    z, w = cp.Variable(bounds=[-3, 4]), cp.Variable(2, nonpos=True)
    loss = (
        cp.sum_squares(x) / 9 + u @ x / 7 + 3 * cp.sum(y) + cp.abs(z - u[0]) - z / 2 - cp.sum(w) + cp.norm(x)
    )
    rows = [
        cp.multiply(u, x) / 9 + y + z >= u,
        w[0] + w[1] == -y[0],
        cp.pos(y[1] - 2) <= 1 - w[1],
        w[0] >= -1,
    ]
    problem = Problem.from_cvxpy(loss, x, u, rows, recourse=[y, z, w])
    assert problem.loss.decision_size == 2
    for sample, decision in zip(DEMANDS[:4], DEMANDS[4:] / 3 + 6, strict=False):
        u.value = sample
        right = cp.Problem(cp.Minimize(loss), [*rows, x == decision]).solve(cp.CLARABEL, ignore_dpp=True)
        assert problem.loss(decision, [sample])[0] == pytest.approx(right, rel=1e-6)
    paired = [
        problem.loss(decision, [sample])[0]
        for decision, sample in zip(DEMANDS + 9, DEMANDS[::-1], strict=True)
    ]
    assert problem.loss.paired(DEMANDS + 9, DEMANDS[::-1]) == pytest.approx(paired)


def test_a_cost_of_changing_the_first_stage_is_kept_apart(model):
    (x, y, u), last, ball = model, cp.Parameter(2), Ball(DEMANDS, radius=1, order=math.inf, norm=1)
    first = cp.sum(x) + cp.norm1(x - last) / 2
    problem = Problem.from_cvxpy(first + 3 * cp.sum(y), x, u, [x + y >= u], recourse=y, previous=last)
    twin = Problem.from_cvxpy(first + 3 * cp.sum(cp.pos(u - x)), x, u, previous=last)
    best = solve(problem.after([2, 25]), ball)
    assert best.route[-1] == "Benders"
    assert best.value == pytest.approx(solve(twin.after([2, 25]), ball).value, rel=1e-6)


def test_a_chance_constraint_on_the_first_stage_goes_with_a_second_stage(model):
    (x, y, u), ball = model, Ball(DEMANDS, radius=0.5, norm=1)
    chance = [(cp.sum(x - u) >= 0, 0.2)]
    problem = Problem.from_cvxpy(cp.sum(x + 1.5 * y), x, u, [x + y >= u], recourse=y, chance=chance)
    twin = Problem.from_cvxpy(cp.sum(x + 1.5 * cp.pos(u - x)), x, u, chance=chance)
    assert solve(problem, ball).value == pytest.approx(solve(twin, ball).value, rel=1e-5)


def waiting(patients):
    slots, visits, waits = cp.Variable(patients, nonneg=True), cp.Parameter(patients), [0]
    for i in range(patients):
        waits.append(cp.pos(waits[-1] + visits[i] - slots[i]))
    return Problem.from_cvxpy(sum(waits), slots, visits, [cp.sum(slots) <= 1.1 * patients])


def test_nested_maxima_follow_their_recursion_however_many_pieces_they_make():
    visits, wait, total = np.random.default_rng(0).uniform(0, 2, (9, 30)), 0, 0
    for column in visits.T:
        wait = np.maximum(wait + column - 1, 0)
        total += wait
    loss = waiting(30).loss
    assert loss(np.ones(30), visits) == pytest.approx(total)
    steepest = np.linalg.norm(np.arange(1, 31))
    assert worst_case(loss, np.ones(30), Ball(visits, radius=0.1)).value == pytest.approx(
        total.mean() + steepest / 10
    )
    with pytest.raises(Unsupported, match="not known for order 2 with norm 2"):
        solve(waiting(12), Ball(visits[:, :12], radius=0.1, order=2))


def test_six_patients_are_64_pieces_and_take_any_ball_and_either_engine():
    problem, ball = waiting(6), Ball(np.random.default_rng(0).uniform(0, 2, (4, 6)), radius=0.2, order=2)
    assert len(problem.loss.stage.vertices) == 64
    right = solve(Problem(problem.loss.expansion, problem.decisions), ball).value
    for engine in ("auto", "textbook"):
        best = solve(problem, ball, engine=engine)
        assert (best.status, best.value) == ("optimal", pytest.approx(right, rel=1e-5))


def test_maxima_on_separate_coordinates_stay_a_sum():
    x, u = cp.Variable(12), cp.Parameter(12)
    assert isinstance(Problem.from_cvxpy(cp.norm1(x - u), x, u).loss, SumOfMaxima)


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        (lambda x, y, u: (u @ y, [x + y >= u]), "multiplied by constants only"),
        (lambda x, y, u: (cp.sum(y), [cp.multiply(x, y) >= u]), "multiplied by constants only"),
        (lambda x, y, u: (cp.sum_squares(y), [x + y >= u]), "must be linear"),
        (lambda x, y, u: (cp.sum(cp.exp(y)), [x + y >= u]), "must be linear"),
        (lambda x, y, u: (cp.sum(y), [cp.norm(y - u) <= x[0]]), "must be linear"),
        (lambda x, y, u: (cp.sum(y), [y >= cp.square(x) + u]), "must be linear"),
        (lambda x, y, u: (cp.sum(y), [cp.max(y) >= u[0]]), "a minimum of pieces"),
        (lambda x, y, u: (-cp.sum(y), [x + y >= u]), "unbounded: for every sample"),
        (lambda x, y, u: (x @ u, [x + y >= u]), "must charge for a recourse variable"),
        (lambda x, y, u: (cp.sum(y), [x >= u]), "list those in `recourse`"),
    ],
)
def test_what_is_no_linear_second_stage_is_refused_with_its_cause(model, written, cause):
    x, y, u = model
    loss, rows = written(x, y, u)
    with pytest.raises(InputError, match=cause):
        Problem.from_cvxpy(loss, x, u, rows, recourse=[y])


def test_recourse_variables_in_the_wrong_place_are_refused(model):
    (x, y, u), whole = model, cp.Variable(2, integer=True)
    for cause, variables, settings in (
        ("not in the decision", [x, y], {"recourse": y}),
        ("nor in recourse", x, {}),
        ("must be a cvxpy.Variable", x, {"recourse": [2 * y]}),
        ("must be continuous", x, {"recourse": [y, whole]}),
        ("holds for every sample", x, {"recourse": y, "uncertain": [y[0] <= 1]}),
        ("holds for every sample", x, {"recourse": y, "chance": [(y[0] <= u[0], 0.1)]}),
    ):
        with pytest.raises(InputError, match=cause):
            Problem.from_cvxpy(cp.sum(y), variables, u, **settings)
