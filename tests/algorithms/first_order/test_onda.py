import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from algorithms.onda import ONDA
from testbed import Ball, Box, InputError, Polyhedron, Problem, QuadraticPieces, solve, worst_case

seeds = st.integers(0, 2**32 - 1)
#: x² − u², the loss of the paper's first study in one dimension.
STUDY = QuadraticPieces([[[0]]], [[0]], [[0]], [0], [[[1]]], [[[-1]]])


@pytest.mark.parametrize(
    ("rule", "first", "expected"),
    [
        ("harmonic", 10, 10 - 0.2 * (1 + 1 / 2 + 1 / 3 + 1 / 4)),
        ("constant", 10, 10 - 0.2 * 4 / 2),
        ("constant", 0.25, 0.25 * (1 - 2 * 0.1) ** 4),  # A gradient shorter than 1 is not normalised.
    ],
)
def test_equation_7_by_hand(bench, rule, first, expected):
    learner = ONDA(step_rule=rule, step_size=0.2, steps=4)
    (decision,) = bench.play(learner, Problem(STUDY, initial=[first]), [[3]], radius=1)
    assert decision.x == pytest.approx([expected])
    assert decision.certificate == pytest.approx(expected**2 - 2**2)
    assert decision.extension is None


def test_the_best_decision_is_posted_and_steps_start_again_from_it(bench):
    # From 3 the steps reach −2 and 0.5. From there they reach −4.5 and −2, which are worse.
    decisions = bench.play(ONDA(step_size=5, steps=2), Problem(STUDY, initial=[3]), [[3], [3]])
    assert [decision.x[0] for decision in decisions] == [0.5, 0.5]


@given(seeds, st.sampled_from(["harmonic", "constant"]))
def test_lemma_vi_3_bounds_the_best_certificate(bench, seed, rule):
    rng = np.random.default_rng(seed)
    loss, samples, steps = bench.quadratic(rng, d=2), rng.normal(size=(4, 2)), 100
    problem, ball = Problem(loss, Box(-2, 2), initial=[2, 2]), Ball(samples, None, 0.3, 1, 1)
    best = solve(problem, ball)
    reach = np.linalg.norm(best.x - 2) + 1e-3
    learner = ONDA(step_rule=rule, step_size=reach, steps=steps, decision_tolerance=0)
    (decision,) = bench.play(learner, problem, samples, batch=4)
    # A worst case shifts the mean by at most the radius, and every iterate lies in the box.
    corners = 2.0 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    steepest = max(np.linalg.norm(loss.subgradient(x, samples, ball.weights)) for x in corners)
    mu = max(steepest + 0.3 * np.linalg.norm(loss.A[0], axis=1).max(), 1)
    alphas = reach / (np.arange(1, steps + 1) if rule == "harmonic" else np.full(steps, math.sqrt(steps)))
    bound = mu * (reach**2 + alphas @ alphas) / (2 * alphas.sum()) + (mu + 1) * 5e-5
    assert -1e-6 <= decision.certificate - best.value <= bound


@given(seeds, st.integers(0, 3), st.integers(0, 3))
def test_the_certificate_is_valid_wherever_the_work_is_stopped(bench, seed, steps, iterations):
    rng = np.random.default_rng(seed)
    loss, samples = bench.quadratic(rng), rng.normal(size=(9, 3))
    learner = ONDA(steps=steps, iterations=iterations)
    for t, decision in enumerate(bench.play(learner, Problem(loss), samples, lambda n: 2 / n, batch=3), 1):
        ball = Ball(samples[: 3 * t], None, 2 / (3 * t), 1, 1)
        assert decision.certificate >= worst_case(loss, decision.x, ball).value - 1e-7
        assert decision.diagnostics["steps"] <= steps
        assert iterations > 0 or decision.diagnostics["limit_stops"] == t


@pytest.mark.parametrize("rule", ["harmonic", "constant"])
@pytest.mark.parametrize("unit", [1e-4, 1, 1e7])
def test_defaults_reach_the_optimum_in_any_units(bench, rule, unit):
    loss, unscaled = (bench.quadratic(np.random.default_rng(3), unit=u) for u in (unit, 1.0))
    samples = 3 + np.random.default_rng(4).normal(size=(40, 3))
    last = bench.play(ONDA(step_rule=rule), Problem(loss), unit * samples, radius=0.3 * unit)[-1]
    best = solve(Problem(unscaled), Ball(samples, None, 0.3, 1, 1))
    assert last.certificate / unit == pytest.approx(best.value, rel=1e-4)


def test_the_default_step_grows_to_reach_a_far_optimum(bench):
    last = bench.play(ONDA(), Problem(STUDY, initial=[1e4]), 40 * [[3]], radius=1)[-1]
    assert last.certificate == pytest.approx(-4, abs=1e-4)


@pytest.mark.parametrize(
    ("pieces", "ball", "named"),
    [
        (2, {"norm": 1}, "several pieces"),
        (1, {"norm": 1, "support": Box(-1, 1)}, "a support"),
        (1, {"norm": 1, "order": 2}, "order 2"),
        (1, {"norm": 2, "order": math.inf}, "order inf, norm 2"),
    ],
)
def test_beyond_c_gen_the_engine_gives_the_worst_case(bench, pieces, ball, named):
    rng = np.random.default_rng(5)
    problem, samples = Problem(bench.quadratic(rng, pieces)), rng.uniform(-1, 1, (15, 3))
    last = bench.play(ONDA(), problem, samples, **ball)[-1]
    assert last.extension == f"the engine in place of C-GEN, for {named}"
    assert last.certificate == pytest.approx(solve(problem, Ball(samples, None, 0.3, **ball)).value, abs=5e-3)


@pytest.mark.parametrize(
    ("decisions", "x", "extension"),
    [
        (Box(-10, 10), 0, None),
        (Box(1, 10), 1, "projection onto the decision set"),
        (Polyhedron(A_eq=[[1]], b_eq=[2]), 2, "projection onto the decision set"),
    ],
)
def test_projection_is_an_extension_where_the_constraints_bind(bench, decisions, x, extension):
    last = bench.play(ONDA(), Problem(STUDY, decisions, initial=[7]), 5 * [[3]])[-1]
    assert last.x == pytest.approx([x], abs=1e-3)
    assert last.extension == extension


@pytest.mark.parametrize(
    "settings",
    [
        {"cover_radius": -1},
        {"cover_radius": "automatic"},
        {"cover_radius": True},
        {"cover_norm": 3},
        {"inflation": "none"},
        {"step_rule": "harmonics"},
        {"step_size": 0},
        {"steps": 1.5},
        {"iterations": -1},
        {"certificate_tolerance": 0},
        {"reuse_tolerance": 1e-9},
        {"decision_tolerance": math.nan},
        {"engine": "fast"},
    ],
    ids=str,
)
def test_a_bad_setting_is_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        ONDA(**settings)
