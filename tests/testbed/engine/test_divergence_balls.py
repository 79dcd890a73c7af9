"""KL and χ² balls, against the program over the weights themselves, closed forms and RSOME."""

import math

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed import (
    AffinePieces,
    Ambiguity,
    Ball,
    Box,
    DivergenceBall,
    InfeasibleError,
    InputError,
    PowerDecay,
    Problem,
    SampleSolver,
    UnboundedError,
    solve,
    worst_case,
)
from testbed.engine import table
from testbed.engine.gate.reweighting import WeightWitness
from testbed.small_problems import small_problems, small_samples, wider_problems

KINDS = ["kl", "chi2"]
SAMPLE = AffinePieces([[[0]]], [[1]], [[0]], [0])


def divergence(kind, q, p):
    return q[q > 0] @ np.log(q[q > 0] / p[q > 0]) if kind == "kl" else p @ (q / p - 1) ** 2


def cvar():
    w, level, u = cp.Variable(3, nonneg=True), cp.Variable(), cp.Parameter(3)
    problem = Problem.from_cvxpy(level + 4 * cp.pos(-u @ w - level), [w, level], u, [cp.sum(w) == 1])
    return problem, np.random.default_rng(0).normal(0.1, [1, 2, 1.5], (110, 3))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("radius", [0.01, 0.7, 9])
def test_the_worst_case_is_that_of_the_program_over_the_weights(kind, radius):
    rng = np.random.default_rng(0)
    losses, p, q = rng.normal(size=12).round(1), rng.dirichlet(np.ones(12)), cp.Variable(12, nonneg=True)
    spent = cp.sum(cp.rel_entr(q, p)) if kind == "kl" else cp.sum_squares((q - p) / np.sqrt(p))
    best = cp.Problem(cp.Maximize(losses @ q), [cp.sum(q) == 1, spent <= radius]).solve(cp.CLARABEL)
    worst = worst_case(SAMPLE, [0], DivergenceBall(losses[:, None], p, radius, kind))
    assert worst.value == pytest.approx(best, abs=1e-6)
    assert worst.distribution.weights @ worst.distribution.atoms[:, 0] == pytest.approx(worst.value)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from(KINDS), st.integers(-14, 3), st.sampled_from([0, 3, 15]))
def test_the_worst_weights_lie_in_the_ball_and_meet_the_dual_bound(seed, kind, exponent, decades):
    rng, radius = np.random.default_rng(seed), 10.0**exponent
    losses = rng.normal(size=rng.integers(1, 30)).round(rng.integers(3)) ** rng.choice([1, 5])
    ball = DivergenceBall(losses[:, None], 10 ** -rng.uniform(0, decades, len(losses)), radius, kind)
    q, p, spread = ball.reweighted(1e6 * losses + 1e7).weights, ball.weights, np.ptp(losses) + 1e-3
    assert q.min() >= 0 and divergence(kind, q, p) <= radius * (1 + 1e-7) + 1e-15
    below, prices = losses - losses.max(), spread * np.geomspace(1e-9, 1e9, 200)
    for _ in range(4):  # Every price gives a bound. Search ever nearer to the least.
        if kind == "kl":
            bounds = prices * (radius + np.log(np.exp(below / prices[:, None]) @ p))
        else:
            bounds = np.sqrt((1 + radius) * (below + prices[:, None]).clip(0) ** 2 @ p) - prices
        prices = np.geomspace(*prices.take(bounds.argmin() + np.array([-1, 1]), mode="clip"), 200)
    assert min(bounds.min(), 0) - q @ below == pytest.approx(0, abs=2e-6 * spread)


def test_a_small_chi2_ball_adds_standard_deviations():
    losses = np.random.default_rng(0).uniform(size=50)
    value = worst_case(SAMPLE, [0], DivergenceBall(losses[:, None], None, 0.09, "chi2")).value
    assert value == pytest.approx(losses.mean() + 0.3 * losses.std(), rel=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_the_minimum_is_that_of_rsome(kind):
    rsome = pytest.importorskip("rsome")
    from rsome import eco_solver, ro

    (problem, returns), radius = cvar(), 0.05
    model, p = ro.Model(), np.full(len(returns), 1 / len(returns))
    w, level, excess, q = model.dvar(3), model.dvar(), model.dvar(len(p)), model.rvar(len(p))
    near = rsome.kldiv(q, p, radius) if kind == "kl" else rsome.norm((q - p) * p**-0.5) <= radius**0.5
    model.minmax(level + 4 * (q @ excess), (q >= 0, q.sum() == 1, near))
    model.st(w >= 0, w.sum() == 1, excess >= 0, excess >= -returns @ w - level)
    model.solve(eco_solver, display=False)
    assert solve(problem, DivergenceBall(returns, None, radius, kind)).value == pytest.approx(
        model.get(), 1e-5
    )


@pytest.mark.parametrize("name", ["quadratic", "integer decisions", "uncertain constraint", "sum of maxima"])
def test_the_conic_program_and_cutting_planes_agree(name, monkeypatch):
    problem, ambiguity = (small_problems() | wider_problems())[name]
    ball = DivergenceBall(small_samples(problem, ambiguity, 15, np.random.default_rng(0)), None, 0.2, "chi2")
    textbook = solve(problem, ball, engine="textbook")
    monkeypatch.setattr(table, "METHODS", [each for each in table.METHODS if each.name == "cutting planes"])
    assert textbook.route[-1] == "conic program" and textbook.status == "optimal"
    assert solve(problem, ball).value == pytest.approx(textbook.value, rel=3e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_warm_rounds_take_newton_steps_to_the_cold_answer(kind):
    problem, returns = cvar()
    solver = SampleSolver(problem, Ambiguity(PowerDecay(0)), half_life=60, divergence=kind)
    solver.add(returns[:100])
    rounds = []
    for sample in returns[100:]:
        solver.add(sample[None])
        rounds.append(solver.solve(0.03))
    cold = solve(problem, DivergenceBall(returns, solver.weights, 0.03, kind), engine="textbook")
    assert {(each.route[-1], each.status) for each in rounds[1:]} == {("Newton on the atoms", "optimal")}
    assert rounds[-1].lower_bound <= cold.value == pytest.approx(rounds[-1].value, rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_a_huge_radius_minimises_the_largest_loss(kind):
    distance = Problem(AffinePieces([[[0]], [[0]]], [[1], [-1]], [[-1], [1]], [0, 0]))
    best = solve(distance, DivergenceBall([[1], [2], [9], [99]], [5, 5, 1, 0], 1e6, kind))
    assert (best.x[0], best.value, best.status) == (pytest.approx(5), pytest.approx(4), "optimal")


@pytest.mark.parametrize("kind", KINDS)
def test_a_witness_outside_the_ball_proves_nothing_false(kind):
    (problem, returns), rng = cvar(), np.random.default_rng(1)
    ball, x = DivergenceBall(returns, None, 0.01, kind), np.array([0.3, 0.3, 0.4, 0.5])
    lie = problem.loss.piece_values(x, returns).T.clip(0) ** 4
    below = WeightWitness(lie).minorant(problem.loss, x, ball)
    for y in [x, *rng.normal(x, 0.3, (20, 4))]:
        assert below.about(y).value <= worst_case(problem.loss, y, ball).value + 1e-12


def test_no_method_for_wasserstein_balls_is_asked(monkeypatch):
    def asked(*_):
        raise AssertionError

    methods = [each._replace(refusal=asked) if each.balls is Ball else each for each in table.METHODS]
    monkeypatch.setattr(table, "METHODS", methods)
    assert solve(cvar()[0], DivergenceBall(cvar()[1][:20])).status == "optimal"
    assert not issubclass(DivergenceBall, Ball)


def test_infeasible_and_unbounded_depend_on_the_radius():
    gain, atoms = AffinePieces([[[-1]]], [[0]], [[0]], [0]), [[3.0], [-1.0]]
    with pytest.raises(UnboundedError):
        solve(Problem(gain), DivergenceBall(atoms, radius=0.01))
    assert solve(Problem(gain), DivergenceBall(atoms, radius=0.5)).value == pytest.approx(0, abs=1e-7)
    limited = Problem(SAMPLE, Box(1, 2), [gain])
    assert solve(limited, DivergenceBall(atoms, radius=0.01)).status == "optimal"
    with pytest.raises(InfeasibleError):
        solve(limited, DivergenceBall(atoms, radius=0.5))


def test_a_ball_of_either_kind_moves_to_other_atoms():
    for ball in (DivergenceBall([[0]], None, 0.25, "chi2"), Ball([[0]], None, 1.0, costs=[2])):
        assert worst_case(SAMPLE, [0], ball.around([[0], [2]])).value == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"divergence": "KL"}, "kl.*chi2"), ({"radius": -1}, "at least 0"), ({"weights": [math.nan]}, "finite")],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        DivergenceBall([[0]], **arguments)
