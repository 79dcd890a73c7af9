"""Two-stage problems: against their twins without recourse, closed forms, RSOME, and the extensive form."""

import math

import cvxpy as cp
import numpy as np
import pytest

from scenarios.two_stage import Appointments, LotSizing
from testbed import (
    Ambiguity,
    Ball,
    Box,
    DivergenceBall,
    InputError,
    Limits,
    Polyhedron,
    PowerDecay,
    Problem,
    SampleSolver,
    UnboundedError,
    Unsupported,
    solve,
    worst_case,
)
from testbed.engine.adversary.dispatch import best_response
from testbed.engine.adversary.recourse import corners
from testbed.engine.gate.recourse import RecourseWitness
from testbed.transport import wasserstein

DEMANDS = np.random.default_rng(0).uniform(0, 20, (15, 3))
BALLS = {
    "no radius": {"radius": 0},
    "W1, l1": {"radius": 2, "norm": 1},
    "W1, l2": {"radius": 2, "costs": [1, 2, math.inf]},
    "W1, linf": {"radius": 2, "norm": math.inf, "support": Box(lower=0)},
    "W1, l1, box": {"radius": 12, "norm": 1, "support": Box(0, 20), "costs": [1, 2, 1]},
    "W1, l1, half open": {"radius": 12, "norm": 1, "support": Box(0, [20, 20, math.inf]), "costs": [1, 1, 9]},
    "Winf, l1": {"radius": 9, "order": math.inf, "norm": 1, "support": Box(0, 20)},
    "Winf, linf": {"radius": 3, "order": math.inf, "norm": math.inf},
}


def twins(**kind):
    """Orders with a cost of holding and of shortage: with recourse, and as eight affine pieces."""
    x, u = cp.Variable(3, bounds=[0, 30], **kind), cp.Parameter(3)
    held, short = cp.Variable(3, nonneg=True), cp.Variable(3, nonneg=True)
    cost, limit = cp.sum(x + held) + [3, 4, 5] @ short, cp.sum(x) <= 37.5
    staged = Problem.from_cvxpy(cost, x, u, [held - short == x - u, limit], recourse=[held, short])
    return staged, Problem.from_cvxpy(
        cp.sum(x + cp.maximum(x - u, cp.multiply([3, 4, 5], u - x))), x, u, [limit]
    )


@pytest.mark.parametrize("name", BALLS)
def test_each_ball_gives_the_twins_answer_and_a_worst_distribution_inside_it(name):
    (staged, twin), ball = twins(), Ball(DEMANDS, np.arange(1, 16), **BALLS[name])
    best = solve(staged, ball)
    assert (best.status, best.route[-1]) == ("optimal", "Benders")
    assert best.value == pytest.approx(solve(twin, ball).value, rel=2e-6)
    x = np.array([4.0, 11.0, 16.0])
    worst, right = worst_case(staged.loss, x, ball), worst_case(twin.loss, x, ball)
    assert worst.value == pytest.approx(right.value, rel=1e-7)
    assert worst.value + worst.subgradient @ (best.x - x) <= best.value + 1e-9
    atoms, weights = worst.distribution
    assert weights @ staged.loss(x, atoms) == pytest.approx(worst.value, rel=1e-7)
    spent = wasserstein(atoms, ball.atoms, weights, ball.weights, ball.order, ball.norm, costs=ball.costs)
    assert spent <= ball.radius * (1 + 1e-6)


@pytest.mark.parametrize("name", ["W1, l1, box", "Winf, linf"])
@pytest.mark.parametrize("setting", ["_MOST_NODES", "_FEW_CORNERS"])
def test_the_mixed_integer_search_and_the_vertices_find_the_same_corners(monkeypatch, name, setting):
    loss, x, ball = twins()[0].loss, [4.0, 11.0, 16.0], Ball(DEMANDS[:4], **BALLS[name])
    right = worst_case(loss, x, ball).value
    monkeypatch.setattr(corners, setting, 1)
    assert worst_case(loss, x, ball).value == pytest.approx(right, rel=1e-9)


@pytest.mark.parametrize("name", ["W1, l1", "W1, l1, box"])
def test_the_best_moves_at_a_price_beat_all_others_within_reach(name):
    loss, x, ball = twins()[0].loss, np.array([4.0, 11.0, 16.0]), Ball(DEMANDS, **BALLS[name])
    points, spent = best_response(loss, x, ball, 3.0, 1.5)
    assert spent.max() == pytest.approx(1.5)
    moves = np.random.default_rng(0).normal(size=(300, 15, 3)) ** 3
    others = DEMANDS + moves * (1.5 * ball.radius / ball.metric.lengths(moves))[..., None]
    for other in others if ball.support is None else others.clip(0, 20):
        gains = loss(x, other) - 3 * ball.metric.between(other, DEMANDS) / ball.radius
        assert (gains <= loss(x, points) - 3 * spent + 1e-9).all()


@pytest.mark.parametrize("name", ["W1, l1, box", "Winf, linf"])
def test_integers_in_the_first_stage(name):
    (staged, twin), ball = twins(integer=True), Ball(DEMANDS, **BALLS[name])
    best = solve(staged, ball)
    assert (best.status, best.route[-1]) == ("optimal", "Benders")
    assert best.value == pytest.approx(solve(twin, ball, limits=Limits(nodes=None)).value, rel=2e-6)


def test_other_balls_are_solved_through_the_atoms_or_the_pieces():
    staged, twin = twins()
    cut = Polyhedron(lower=0, A_ub=[[1, 1, 1]], b_ub=[60])
    mixed = Ball(DEMANDS, radius=2, order=math.inf, norm=1, costs=[[1, 2, 0], [0, 1, -1], [0, 0, 1]])
    for ball in (
        DivergenceBall(DEMANDS, radius=0.2),
        mixed,
        Ball(DEMANDS[:4], radius=5, norm=1, support=cut),
    ):
        best = solve(staged, ball)
        assert (best.status, best.value) == ("optimal", pytest.approx(solve(twin, ball).value, rel=2e-6))


@pytest.mark.parametrize("kept", [{}, {"window": 50}])
def test_warm_rounds_agree_with_cold_solves(kept):
    problem, samples = twins()[0], np.random.default_rng(1).uniform(0, 20, (66, 3))
    ambiguity = Ambiguity(PowerDecay(60, 0.5), norm=1, support=Box(0, 20))
    solver = SampleSolver(problem, ambiguity, **kept)
    solver.add(samples[:60])
    for count in range(61, 66):
        solver.add(samples[count : count + 1])
        warm = solver.solve(radius := ambiguity.radius(count))
        cold = solve(problem, ambiguity.ball(solver.atoms, None, radius))
        assert (warm.status, warm.value) == ("optimal", pytest.approx(cold.value, rel=1e-6))


@pytest.mark.parametrize("name", BALLS)
def test_no_witness_gives_a_bound_above_the_worst_case(name):
    rng, loss, ball = np.random.default_rng(0), twins()[0].loss, Ball(DEMANDS, **BALLS[name])
    x, sources = np.array([4.0, 11.0, 16.0]), np.r_[np.arange(15), -1]
    true, moves = worst_case(loss, x, ball).value, rng.uniform(0, 50, (16, 3))
    multipliers = loss.solved(x, np.vstack([DEMANDS, DEMANDS[:1]]) + moves)[1]
    for masses, factor, length in ((1, 1, 1), (9, 1, 0.1), (1 / 15, 2, 0), (1 / 15, 1, 100)):
        witness = RecourseWitness(sources, np.full(16, masses * 1.0), length * moves, factor * multipliers)
        assert witness.minorant(loss, x, ball).value <= true + 1e-9


def limited(*rows, **kind):
    """At most 5 can be bought late."""
    x, y, u = cp.Variable(**kind), cp.Variable(bounds=[0, 5]), cp.Parameter()
    return Problem.from_cvxpy(x + 3 * y, x, u, [x + y >= u, *(row(x) for row in rows)], recourse=y)


def test_an_infeasible_second_stage_names_the_sample_and_the_decision():
    problem = limited(bounds=[10, 12])
    with pytest.raises(InputError, match=r"infeasible for the sample \[19.5\] at the decision \[10\]"):
        solve(problem, Ball([[3.0], [19.5]]))
    with pytest.raises(InputError, match=r"infeasible for the sample \[20\]"):
        solve(problem, Ball([[3.0], [9.0]], radius=1, support=Box(0, 20)))
    with pytest.raises(InputError, match="coordinate 0 is large enough"):
        solve(problem, Ball([[3.0], [9.0]], radius=1))


def test_a_stage_need_only_be_feasible_where_the_decisions_and_the_ball_go():
    best = solve(limited(bounds=[15, 30]), Ball([[3.0], [9.0]], radius=1, support=Box(0, 20)))
    # A mass of 1/11 goes from 9 to 20, where it lacks 5.
    assert (best.status, best.value) == ("optimal", pytest.approx(15 + 15 / 11))


def test_a_first_stage_that_gains_without_limit_is_unbounded():
    x, y, u = cp.Variable(), cp.Variable(nonneg=True), cp.Parameter()
    with pytest.raises(UnboundedError):
        solve(Problem.from_cvxpy(x + y / 2, x, u, [x + y >= u], recourse=y), Ball([[1.0]], radius=1))


def test_a_ball_without_a_known_worst_case_is_refused_with_the_reason():
    episode = LotSizing().episode(5, np.random.default_rng(0))
    with pytest.raises(Unsupported, match="order 1 with norm 2, on a support that stops"):
        solve(episode.problem, Ball(episode.samples, radius=1, support=Box(0, 40)))


@pytest.mark.parametrize("order", [1, "inf"])
@pytest.mark.parametrize(("scenario", "size"), [(LotSizing, "sites"), (Appointments, "patients")])
def test_the_scenarios_radius_changes_the_decision(scenario, size, order):
    episode = scenario(order=order, **{size: 4}).episode(20, np.random.default_rng(0))
    problem, ambiguity = episode.problem, episode.ambiguity
    robust = ambiguity.ball(episode.samples, None, ambiguity.radius(25 if order == "inf" else 10))
    plain = solve(problem, Ball(episode.samples)).x
    assert worst_case(problem.loss, plain, robust).value > 1.001 * solve(problem, robust).value


def test_the_scenarios_losses_are_those_described():
    rng = np.random.default_rng(0)
    visits = Appointments(patients=3).episode(1, rng).problem.loss([1, 1, 1], [[2, 0.5, 3], [0.5, 1, 1]])
    assert visits == pytest.approx([1 + 0.5 + 2 * 2.5, 0])
    loss = LotSizing(sites=2).episode(1, rng).problem.loss
    there, back, short = loss([4, 4], [[5, 0], [0, 7], [6, 5]]) - 5 * 8
    assert 0 < there < 15 and (back, short) == pytest.approx((3 * there, 90))


def test_rsome_agrees_where_its_decision_rule_is_exact():
    """With one site, a recourse that is affine in the demand and in its distance from the atom is optimal."""
    pytest.importorskip("rsome")
    from rsome import E, dro

    demands, model = DEMANDS[:6, 0], dro.Model(6)
    u, distance, ball = model.rvar(), model.rvar(), model.ambiguity()
    for s, demand in enumerate(demands):
        ball[s].suppset(u >= 0, u <= 20, abs(u - demand) <= distance)
    ball.exptset(E(distance) <= 4)
    ball.probset(model.p == 1 / 6)
    x, y = model.dvar(), model.dvar()
    for seen in (u, distance, *range(6)):
        y.adapt(seen)
    model.minsup(x + E(3 * y), ball)
    model.st(x + y >= u, y >= 0, x >= 0)
    model.solve(display=False)
    order, late, sample = cp.Variable(nonneg=True), cp.Variable(nonneg=True), cp.Parameter()
    problem = Problem.from_cvxpy(order + 3 * late, order, sample, [order + late >= sample], recourse=late)
    assert solve(problem, Ball(demands[:, None], radius=4, support=Box(0, 20))).value == pytest.approx(
        model.get()
    )
