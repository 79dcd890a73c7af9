"""The four papers' methods on problems beyond their papers: every certificate is still a bound."""

import functools
import math

import cvxpy as cp
import numpy as np
import pytest

from algorithms.best_response import BestResponse
from algorithms.compression import Compression
from algorithms.mro import MRO
from algorithms.onda import ONDA
from testbed import (
    AffinePieces,
    Ambiguity,
    Box,
    Flip,
    PowerDecay,
    Problem,
    SumOfMaxima,
    Task,
    Unsupported,
    solve,
    wasserstein,
    worst_case,
)

CLUSTERED = {
    "kmeans": lambda **more: Compression(clusters=4, **more),
    "online": lambda **more: Compression(clusters=4, clustering="online", micro_clusters=6, **more),
    "fixed-radius": lambda **more: Compression(clustering="fixed-radius", cluster_radius=2.0, **more),
    "mro": lambda **more: MRO(clusters=4, **more),
}
CERTIFYING = CLUSTERED | {"onda": lambda: ONDA(cover_radius=1.0, steps=5)}
RADIUS = PowerDecay(0.1)
#: What each case has that the compression and MRO papers lack.
CASES = {
    "costs": None,
    "a matrix": None,
    "a matrix and a fixed target": "cannot move",
    "a fixed target": "cannot move",
    "a fixed target in a box": "cannot move",
    "a convex term in a norm ball": None,
    "a sum of maxima": "convex in the sample",
    "a sum of maxima in a box": "convex in the sample",
    "squared": "convex in the sample",
    "Huber": "convex in the sample",
    "penalised logistic, certain labels": "convex in the sample",
    "logistic with flips": "label flips",
}


@functools.cache
def model(case):
    """A problem in two weights, whose samples are two features and a target or label."""
    w, u = cp.Variable(2), cp.Parameter(3)
    error, margin, box = w @ u[:2] - u[2], u[2] * (w @ u[:2]), [cp.abs(w) <= 3]
    uneven = cp.maximum(error, -0.3 * error)
    fixed = [2, 0.5, math.inf]
    loss, constraints, ball = {
        "costs": (uneven, box, {"costs": [5, 0.2, 1], "order": 2, "norm": 1}),
        "a matrix": (uneven, box, {"costs": [[3, 2, 0], [0, 0.5, 0], [1, -1, 1]], "order": 2}),
        "a matrix and a fixed target": (
            cp.huber(error, 0.5),
            box,
            {"costs": [[3, 2, 0], [0, 0.5, 0], [0, 0, math.inf]]},
        ),
        "a fixed target": (uneven, box, {"costs": fixed}),
        "a fixed target in a box": (uneven, box, {"costs": fixed, "order": 2, "support": Box(-4, 4)}),
        "a convex term in a norm ball": (uneven + 0.1 * cp.norm1(w), [cp.norm(w) <= 0.5], {}),
        "a sum of maxima": (None, None, {}),
        "a sum of maxima in a box": (None, None, {"norm": 1, "support": Box(-4, 4)}),
        "squared": (cp.square(error), box, {"order": 2, "costs": fixed}),
        "Huber": (cp.huber(error, 0.5), box, {"order": math.inf}),
        "penalised logistic, certain labels": (
            cp.logistic(-margin) + 0.1 * cp.sum_squares(w),
            box,
            {"costs": fixed},
        ),
        "logistic with flips": (cp.logistic(-margin), box, {"flip": Flip(2, 2.0)}),
    }[case]
    if loss is None:  # The reader of CVXPY models would expand so small a sum.
        eye, flat = np.eye(3), np.zeros((2, 3, 2))
        items = (AffinePieces(flat, [-e, 2 * e], [e[:2], -2 * e[:2]], [0, 0]) for e in eye[:2])
        return Problem(SumOfMaxima(items), Box(-3, 3)), Ambiguity(RADIUS, **ball)
    return Problem.from_cvxpy(loss, w, u, constraints), Ambiguity(RADIUS, **ball)


def instance(case, count=30):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(count, 2))
    target = features @ [1.0, -0.7] + 0.4 * rng.normal(size=count)
    samples = np.column_stack([features, np.sign(target) if "logistic" in case else target]).clip(-4, 4)
    return Task(*model(case), count, rng), samples


def last_decision(learner, task, samples, batch=15):
    learner.start(task)
    for first in range(0, len(samples), batch):
        learner.observe(samples[first : first + batch])
        made = learner.decide()
    return made


def full_value(task, samples, x):
    return worst_case(task.problem.loss, x, task.ball(samples, None, 0.1)).value


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", CERTIFYING)
def test_the_certificate_bounds_the_worst_case_around_all_samples(name, case):
    task, samples = instance(case)
    made = last_decision(CERTIFYING[name](), task, samples)
    full = full_value(task, samples, made.x)
    assert task.problem.decisions.violation(made.x) <= 1e-6
    assert full - 1e-6 <= made.certificate <= full + 3
    if name in CLUSTERED:
        assert CASES[case] in made.extension if CASES[case] else made.extension is None
        assert name == "fixed-radius" or len(made.atoms) <= 4
    if name in ("kmeans", "mro") and task.problem.loss.shape_in_sample == "convex":
        assert made.certificate == pytest.approx(full)


def test_without_samples_the_certificate_of_a_squared_error_is_nearly_exact():
    task, samples = instance("squared")
    made = last_decision(CLUSTERED["online"](), task, samples)
    assert made.diagnostics["value"] + 0.05 < full_value(task, samples, made.x) > made.certificate - 0.1


@pytest.mark.parametrize("name", CLUSTERED)
def test_clusters_follow_the_costs(name):
    """The second feature is a hundred times wider, and the first ten thousand times dearer to move."""
    task, samples = instance("costs")
    task.ambiguity = Ambiguity(RADIUS, costs=[10, 0.001, 0.001])
    samples = samples * [1, 100, 1]
    samples[:, 0] = np.sign(samples[:, 0])
    made = last_decision(CLUSTERED[name](inflation="distance"), task, samples)
    assert np.abs(made.atoms[:, 0]) == pytest.approx(1)
    moved = wasserstein(samples, made.atoms, None, made.weights, costs=task.ambiguity.costs)
    assert 0.1 + moved - 1e-9 <= made.radius <= 0.25


@pytest.mark.parametrize("name", CLUSTERED)
def test_clusters_follow_a_matrix_of_costs(name):
    """Only the difference of the two features is dear to move, and it is 1 or −1."""
    task, samples = instance("costs")
    task.ambiguity = Ambiguity(RADIUS, costs=[[10, -10, 0], [0, 0.001, 0], [0, 0, 0.001]])
    samples[:, :2] = 100 * samples[:, 1:2] + np.outer(np.sign(samples[:, 0]), [1, 0])
    made = last_decision(CLUSTERED[name](inflation="distance"), task, samples)
    assert np.abs(made.atoms @ [1, -1, 0]) == pytest.approx(1)
    moved = wasserstein(samples, made.atoms, None, made.weights, costs=task.ambiguity.costs)
    assert 0.1 + moved - 1e-9 <= made.radius <= 0.25


@pytest.mark.parametrize("name", CLUSTERED)
def test_a_cluster_has_one_label_so_that_inflation_pays_for_it(name):
    task, samples = instance("logistic with flips")
    made = last_decision(CLUSTERED[name](inflation="distance"), task, samples)
    assert made.weights[made.atoms[:, 2] == 1].sum() == pytest.approx(np.mean(samples[:, 2] == 1))
    assert full_value(task, samples, made.x) <= made.diagnostics["value"] == made.certificate


@pytest.mark.parametrize("name", CLUSTERED)
def test_no_radius_pays_for_mixing_a_coordinate_that_cannot_move(name):
    task, samples = instance("a fixed target")
    made = last_decision(CLUSTERED[name](inflation="distance"), task, samples)
    assert made.radius == 0.1 and "no inflation" in made.extension
    assert full_value(task, samples, made.x) <= made.certificate + 1e-6
    samples[:, 2] = 0.7  # As an intercept's coordinate is, which no cluster can mix.
    assert last_decision(CLUSTERED[name](inflation="distance"), task, samples).radius > 0.1


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    "learner", [ONDA(steps=5), BestResponse(average=False)], ids=["onda", "best-response"]
)
def test_subgradient_steps_close_most_of_the_gap(learner, case):
    task, samples = instance(case)
    task.problem = Problem(task.problem.loss, task.problem.decisions, initial=[-2, 2])
    least = solve(task.problem, task.ball(samples, None, 0.1)).value
    x = last_decision(learner, task, samples, batch=1).x
    assert task.problem.decisions.violation(x) <= 1e-6
    first = full_value(task, samples, task.problem.first_decision())
    assert full_value(task, samples, x) - least <= 0.15 * (first - least)


@pytest.mark.parametrize("case", ["costs", "a sum of maxima", "Huber", "logistic with flips"])
def test_g_is_known_before_the_subgradients_at_the_corners_are_seen(case):
    task, samples = instance(case)
    G = last_decision(BestResponse(), task, samples, batch=30).diagnostics["lipschitz"]
    corners = [[3, 3], [3, -3], [-3, 3], [-3, -3]]
    slopes = [
        task.problem.loss.subgradient(np.array(x, float), u[None], np.ones(1))
        for x in corners
        for u in samples
    ]
    longest = np.linalg.norm(slopes, axis=1).max()
    assert longest <= G + 1e-9 <= 1.3 * longest


def test_the_diameter_of_a_norm_ball_is_not_that_of_its_box():
    task, samples = instance("a convex term in a norm ball")
    assert last_decision(BestResponse(), task, samples).diagnostics["diameter"] == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize(("case", "reason"), [("a sum of maxima", "convex"), ("a fixed target", "cost")])
def test_the_budget_oracle_is_skipped_with_the_reason(case, reason):
    with pytest.raises(Unsupported, match=reason):
        BestResponse(oracle="budget").start(instance(case)[0])
