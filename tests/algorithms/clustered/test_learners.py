"""What the learners that re-solve have in common: when they solve, and the awkward cases."""

import math
import pickle

import numpy as np
import pytest

from algorithms.baselines import SAA, FullDRO
from algorithms.compression import Compression
from algorithms.mro import MRO
from testbed import (
    AffinePieces,
    Box,
    InfeasibleError,
    InputError,
    Polyhedron,
    Problem,
    UnboundedError,
    Unsupported,
    solve,
    worst_case,
)

CLUSTERED = {
    "kmeans": lambda **more: Compression(clusters=6, **more),
    "online": lambda **more: Compression(clusters=6, clustering="online", micro_clusters=8, **more),
    "cover": lambda **more: Compression(clusters=6, clustering="cover", **more),
    "fixed-radius": lambda **more: Compression(clustering="fixed-radius", cluster_radius=1.0, **more),
    "mro": lambda **more: MRO(clusters=6, **more),
    "elbow": lambda **more: MRO(clusters="elbow", max_clusters=5, outliers="separate", **more),
}
LEARNERS = CLUSTERED | {"full-dro": FullDRO, "saa": SAA}
every_learner = pytest.mark.parametrize("name", LEARNERS)


@pytest.mark.parametrize("name", CLUSTERED)
@pytest.mark.parametrize(
    "case", ["one sample", "identical", "constant column", "d = 1", "radius 0", "huge radius", "tiny units"]
)
def test_awkward_cases_give_a_valid_certificate(lab, name, case):
    rng = np.random.default_rng(1)
    d = 1 if case == "d = 1" else 3
    unit = 1e-4 if case == "tiny units" else 1
    samples = unit * lab.samples(rng, 1 if case == "one sample" else 20, d)
    if case == "identical":
        samples[:] = samples[0]
    if case == "constant column":
        samples[:, 1] = 2
    radius = {"radius 0": 0, "huge radius": 1e6}.get(case, 0.1 * unit)
    task = lab.task(lab.loss(rng, d=d), radius, support=Box(-2 * unit, 2 * unit))
    made = lab.decision(LEARNERS[name](), task, samples)
    full = worst_case(task.problem.loss, made.x, task.ball(samples, None, radius)).value
    assert full - 1e-6 <= made.certificate < math.inf
    if case in ("one sample", "identical"):
        assert made.certificate == pytest.approx(full, abs=1e-6)


@pytest.mark.parametrize("name", ["kmeans", "online", "mro", "elbow"])
def test_fewer_samples_than_clusters_is_full_dro(lab, name):
    rng = np.random.default_rng(2)
    task, samples = lab.task(lab.loss(rng), decay=0.5), lab.samples(rng, 5)
    for count, made in enumerate(lab.decisions(LEARNERS[name](), task, samples), start=1):
        nominal = solve(task.problem, task.ball(samples[:count], None, 0.2 / math.sqrt(count)))
        assert made.certificate == pytest.approx(nominal.value, abs=1e-5)


@every_learner
def test_a_bad_sample_is_refused_and_nothing_is_lost(lab, name):
    learner, samples = LEARNERS[name](), np.array([[0.0], [1.0], [1.5]])
    before = lab.decision(learner, lab.task(lab.absolute_error(), support=Box(-2, 2)), samples)
    with pytest.raises(InputError, match="sample 1 lies outside the support"):
        learner.observe(np.array([[0.0], [2.1]]))
    with pytest.raises(InputError, match="nan"):
        learner.observe(np.array([[np.nan]]))
    with pytest.raises(InputError, match="shape"):
        learner.observe(np.zeros((1, 2)))
    assert learner.decide().certificate == before.certificate


@every_learner
def test_infeasible_and_unbounded_problems_are_named(lab, name):
    cost, samples = AffinePieces([[[0]]], [[0]], [[1]], [0]), np.array([[1.0], [2.0]])
    demand = AffinePieces([[[0]]], [[1]], [[-1]], [0])
    with pytest.raises(InfeasibleError):
        lab.decision(
            LEARNERS[name](), lab.task(Problem(cost, Box(0, 1), [demand]), support=Box(0, 3)), samples
        )
    with pytest.raises(UnboundedError):
        lab.decision(LEARNERS[name](), lab.task(Problem(cost), support=Box(0, 3)), samples)


@every_learner
def test_integer_decisions(lab, name):
    problem = Problem(lab.absolute_error().loss, Polyhedron(lower=-5, upper=5, integer=True))
    samples = 1.3 + 0.01 * np.arange(9)[:, None]
    assert lab.decision(LEARNERS[name](), lab.task(problem, support=Box(0, 3)), samples).x == pytest.approx(
        [1]
    )


@every_learner
def test_starting_again_repeats_the_match(lab, name):
    rng = np.random.default_rng(3)
    loss, samples, learner = lab.loss(rng), lab.samples(rng), LEARNERS[name]()
    first, second = (lab.decision(learner, lab.task(loss, support=Box(-2, 2)), samples) for _ in range(2))
    assert np.array_equal(first.x, second.x) and first.diagnostics == second.diagnostics
    learner.start(lab.task(loss, support=Box(-2, 2)))
    with pytest.raises(InputError, match="before the first sample"):
        learner.decide()


@every_learner
def test_a_decision_between_solves_is_marked_stale(lab, name):
    task = lab.task(lab.absolute_error(), support=Box(0, 9))
    made = lab.decisions(LEARNERS[name](solve_every=3), task, np.arange(9.0)[:, None], initial=2)
    assert [each.certificate_samples for each in made] == [None, 2, 2, None, 5, 5, None, 8]
    assert [each.diagnostics["solves"] for each in made] == [1, 1, 1, 2, 2, 2, 3, 3]
    assert made[2].certificate == made[0].certificate != made[3].certificate


@pytest.mark.parametrize("name", ["kmeans", "mro", "full-dro"])
def test_the_engines_agree_and_textbook_skips_functions(lab, name):
    rng = np.random.default_rng(4)
    loss, samples = lab.loss(rng), lab.samples(rng)
    auto, textbook = (
        lab.decision(LEARNERS[name](engine=e), lab.task(loss), samples) for e in ("auto", "textbook")
    )
    assert auto.diagnostics["value"] == pytest.approx(textbook.diagnostics["value"], abs=1e-5)
    with pytest.raises(Unsupported, match="no conic form"):
        LEARNERS[name](engine="textbook").start(lab.task(lab.loss(rng, "functions")))


@pytest.mark.parametrize(
    "make",
    [
        lambda: Compression(clusters=4, clustering="online", solve_every=500),
        lambda: Compression(clusters=4, clustering="cover", solve_every=500),
        lambda: FullDRO(window=50, solve_every=500),
    ],
)
def test_bounded_memory(lab, make):
    rng = np.random.default_rng(5)
    learner, sizes = make(), []
    learner.start(lab.task(lab.loss(rng), support=Box(-2, 2)))
    for batches in (10, 70):
        for _ in range(batches):
            learner.observe(rng.uniform(-2, 2, size=(100, 3)))
            learner.decide()
        sizes.append(len(pickle.dumps(learner)))
    assert sizes[1] <= 1.1 * sizes[0]


@pytest.mark.parametrize(
    ("learner", "settings", "message"),
    [
        (FullDRO, {"window": 0}, "window must be a whole number"),
        (SAA, {"solve_every": 1.5}, "solve_every must be a whole number"),
        (SAA, {"engine": "textbok"}, "did you mean 'textbook'"),
        (FullDRO, {"nodes": 0}, "nodes"),
        (Compression, {"clusters": True}, "clusters must be a whole number"),
        (Compression, {"clustering": "k-means"}, "did you mean 'kmeans'"),
        (Compression, {"clusters": 5, "micro_clusters": 4}, "micro_clusters .* at least 5"),
        (Compression, {"clustering": "fixed-radius"}, "needs a cluster_radius"),
        (Compression, {"cluster_radius": -1}, "cluster_radius"),
        (Compression, {"freeze_at": 0}, "freeze_at"),
        (Compression, {"inflation": True}, "inflation must be one of"),
        (Compression, {"drift_threshold": math.nan}, "drift_threshold"),
        (MRO, {"clusters": "knee"}, 'whole number or "elbow"'),
        (MRO, {"outliers": "drop"}, "outliers must be one of"),
        (MRO, {"outlier_at": [[0, 0]]}, "outlier_at must have shape"),
        (MRO, {"restarts": 0}, "restarts"),
    ],
)
def test_bad_settings_are_named(learner, settings, message):
    with pytest.raises(InputError, match=message):
        learner(**settings)
