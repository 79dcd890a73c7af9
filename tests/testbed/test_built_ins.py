"""Every built-in learner, on every built-in scenario and on the awkward cases."""

import functools
import inspect
import math
from importlib.metadata import entry_points

import numpy as np
import pytest
from pytest import approx

from testbed import (
    AffinePieces,
    Ambiguity,
    Box,
    Episode,
    FunctionPieces,
    InfeasibleError,
    InputError,
    Piece,
    Polyhedron,
    PowerDecay,
    Problem,
    QuadraticPieces,
    UnboundedError,
    Unsupported,
)
from testbed.cli.fits import fit_table, fit_text
from testbed.small_problems import small_problems, small_samples, wider_problems
from testbed.tournament.match.loop import play
from testbed.tournament.match.player import private_task
from testbed.tournament.referee.scores import reference, score
from testbed.tournament.rules import Rules, generator

SMALL = {"assets": 5, "cardinality": 2, "projects": 5, "customers": 3, "truth_size": 30, "initial": 4}
SMALL |= {"sites": 3, "patients": 5}
LEAN = {"clusters": 3, "windows": [2, "all"], "radius_factors": [0.5], "half_lives": [2, "inf"]}
FIRST_ORDER = ("ONDA", "BestResponse", "OGD", "WassersteinSGD")
UNCERTIFIED = ("BestResponse", "OGD", "WassersteinSGD")


def excuse(learner_class, problem):
    """A pattern for the reason why this learner must skip the problem, or None if it must play."""
    name, decisions = learner_class.__name__, problem.decisions
    if name in FIRST_ORDER and (decisions.is_discrete or problem.constraints):
        return "convex|constraint"
    if name == "Ensemble" and problem.constraints:
        return "uncertain constraint"
    if name in ("EqualWeights", "BuyAndHold"):
        budget = np.r_[np.ones(problem.loss.sample_size), 0]
        if not any(np.array_equal(row, budget) for row in decisions.A_eq):
            return "no portfolio"
        return "do not allow" if decisions.is_discrete else None
    return None


def skips(learner_class, episode):
    """Whether the learner must skip the episode, having checked that it then does."""
    if pattern := excuse(learner_class, episode.problem):
        with pytest.raises(Unsupported, match=pattern):
            learner_class().start(private_task(episode.problem, episode.ambiguity, 1, generator(0)))
    return pattern is not None


def made(kind, **wanted):
    """An instance with those of the settings that it has."""
    return kind(**{key: value for key, value in wanted.items() if key in inspect.signature(kind).parameters})


def prepared(episode):
    rules = Rules(episode.rounds, 1)
    return episode, rules, reference(episode, rules, generator(0, "referee"))


def last_row(learner, episode, rules, known):
    """The score of a match, after what must hold of any: no gap below zero, and a certificate that bounds."""
    (snapshot,) = play(learner, episode, rules, generator(0, "learner"))
    row = score(episode, known, snapshot)
    assert all(math.isfinite(row[name]) for name in ("total_loss", "out_of_sample", "robust_value"))
    tolerance = 1e-5 * (1 + abs(row["robust_value"]))
    if not episode.problem.constraints and row["optimality_gap_upper"] is not None:
        assert (
            min(row[f"{gap}_upper"] for gap in ("optimality_gap", "excess_risk", "robust_gap")) >= -tolerance
        )
    if row["certificate"] is not None and type(learner).__name__ not in (
        "SAA",
        "SelfTuning",
        "DivergenceDRO",
    ):
        assert row["certificate"] >= row["robust_value"] - tolerance
    if type(learner).__name__ == "FullDRO":
        assert row["optimality_gap_lower"] <= tolerance or episode.problem.switching is not None
        assert row["certificate"] == approx(row["robust_value"], abs=tolerance)
    return row


@functools.cache
def small(scenario_class):
    return prepared(made(scenario_class, **SMALL).episode(3, generator(0, "stream")))


def test_every_learner_plays_every_scenario_or_is_skipped_for_its_mathematics(learner_class, scenario_class):
    episode, rules, known = small(scenario_class)
    (fit,) = fit_table(
        {"it": lambda: made(learner_class, **LEAN)}, {"here": lambda: made(scenario_class, **SMALL)}
    )
    if pattern := excuse(learner_class, episode.problem):
        with pytest.raises(Unsupported, match=pattern) as skip:
            last_row(learner_class(), episode, rules, known)
        assert (fit.status, fit.reason) == ("skipped", str(skip.value))
    else:
        row = last_row(made(learner_class, **LEAN), episode, rules, known)
        is_convex = episode.problem.loss.shape_in_sample == "convex"
        assert row["referee_note"] is None or (
            is_convex and row["referee_note"].startswith("phi: it is defined")
        )
        assert fit.status == ("extension" if row["extension"] else "fits")


@functools.cache
def wider(kind):
    problem, ambiguity = wider_problems()[kind]
    samples = small_samples(problem, ambiguity, 45, np.random.default_rng(0))
    return prepared(Episode(problem, ambiguity, samples[:25], 23, samples[25:]))


WIDER = (
    "transport costs",
    "matrix of costs",
    "no Wasserstein form",
    "label flips",
    "squared error",
    "sum of maxima",
    "convex term",
    "previous decision",
    "convex decision set",
    "chance constraint",
    "recourse",
)


@pytest.mark.parametrize("kind", WIDER)
def test_every_learner_plays_each_wider_kind_with_a_certificate_that_bounds(learner_class, kind):
    if not skips(learner_class, wider(kind)[0]):
        row = last_row(made(learner_class, **LEAN), *wider(kind))
        assert row["optimality_gap"] is not None
        # Without a Lipschitz constant, nothing bounds what the means of forgotten samples hide.
        unbounded = (kind, learner_class.__name__) == ("no Wasserstein form", "Adaptive")
        assert (row["certificate"] is None) == (learner_class.__name__ in UNCERTIFIED or unbounded)


def test_a_broken_entry_fails_only_its_own_cells(line, scripted):
    class Line:
        def episode(self, rounds, rng):
            return line([0, 1])

    learners = {"good": lambda: scripted(lambda seen: [0.0]), "needy": scripted}
    fits = fit_table(learners, {"line": Line, "broken": lambda: 1 / 0})
    assert [fit.status for fit in fits] == ["fits", "failed", "failed", "failed"]
    assert "script" in fits[1].reason and fit_text(fits).count("ZeroDivisionError") == 1


def two_bowls():
    """The larger of x² ± 2 x·u − u·u, as a quadratic loss and as functions."""
    eye = np.eye(2)
    matrices = QuadraticPieces([2 * eye, -2 * eye], *np.zeros((2, 2, 2)), [0, 0.3], [eye, eye], [-eye, -eye])
    pieces = [
        Piece(
            lambda x, u, s=s, c=c: x @ x + s * u @ x - (u * u).sum(axis=1) + c,
            lambda x, u, s=s: 2 * x + s * u,
            lambda x, u, s=s: s * x - 2 * u,
            vectorized=True,
        )
        for s, c in ((2, 0), (-2, 0.3))
    ]
    return matrices, FunctionPieces(pieces, 2, 2)


@functools.cache
def bowls(form):
    samples = np.random.default_rng(0).normal(0.5, 0.5, (26, 2))
    problem = Problem(two_bowls()[form], Box(-2, 2))
    return prepared(Episode(problem, Ambiguity(PowerDecay(0.1)), samples[:6], 3, samples[6:]))


def test_a_loss_of_functions_is_played_and_scored_like_its_quadratic_twin(learner_class):
    if skips(learner_class, bowls(1)[0]):
        return
    learner = made(learner_class, **LEAN)
    row = last_row(learner, *bowls(1))
    (snapshot,) = play(learner, *bowls(1)[:2], generator(0, "learner"))
    twin = score(bowls(0)[0], bowls(0)[2], snapshot)
    for name in ("regret", "excess_risk", "robust_gap", "optimality_gap"):
        assert row[name] == approx(twin[name], abs=1e-4)


NOISE = np.random.default_rng(1).uniform(0.1, 0.9, (7, 3))
AWKWARD = {
    "fewer samples than clusters": (NOISE[:3], 0.1),
    "identical samples": (np.tile(NOISE[0], (7, 1)), 0.1),
    "all zero": (np.zeros((7, 3)), 0.1),
    "a constant column": (np.c_[np.full(7, 0.5), NOISE[:, 1:]], 0.1),
    "radius 0": (NOISE, 0.0),
    "a huge radius": (NOISE, 1e6),
}


@functools.cache
def awkward(case, kind):
    (problem, ambiguity), (samples, radius) = small_problems()[kind], AWKWARD[case]
    samples = samples[:, : problem.loss.sample_size]
    balls = Ambiguity(PowerDecay(radius), ambiguity.order, ambiguity.norm, ambiguity.support)
    return prepared(Episode(problem, balls, samples, max(1, len(samples) - 3), samples))


@pytest.mark.parametrize("kind", ["quadratic", "portfolio", "bounded support"])  # The last has d = 1.
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_cases(learner_class, case, kind):
    if skips(learner_class, awkward(case, kind)[0]):
        return
    row = last_row(made(learner_class, **LEAN), *awkward(case, kind))
    assert row["referee_note"] is None and row["optimality_gap"] is not None


def test_a_sample_outside_the_support_is_a_clear_error(learner_class):
    problem, ambiguity = small_problems()["portfolio"][0], Ambiguity(PowerDecay(0.1), support=Box(0, 1))
    samples, learner = np.tile([[0.1], [0.2], [1.25]], 3), made(learner_class, clusters=1)
    with pytest.raises(InputError, match="sample 2 lies outside the support"):
        Episode(problem, ambiguity, samples, 1, samples[:1])
    learner.start(private_task(problem, ambiguity, 3, generator(0)))
    with pytest.raises(InputError, match="outside the support"):
        learner.observe(samples)
        learner.decide()


LINEAR = AffinePieces([[[1]]], [[0]], [[0]], [0])


def test_an_infeasible_problem_is_named(learner_class, line, rows):
    problem = Problem(LINEAR, Polyhedron(0, 1, A_eq=[[1]], b_eq=[1], A_ub=[[-1]], b_ub=[-2]))
    with pytest.raises(InfeasibleError, match="infeasible"):
        rows(learner_class(), line([1, 2, 3], problem=problem))


def test_an_unbounded_problem_is_named(learner_class, line, rows):
    episode = line([5, 6, 7], truth=[5], problem=Problem(LINEAR))
    if skips(learner_class, episode):
        return
    # Steps never find out, and a learned radius grows until it bounds the loss. So the referee says it.
    if learner_class.__name__ in (*FIRST_ORDER, "SelfTuning"):
        (row,) = rows(learner_class(), episode)
        assert row["optimality_gap"] is None and "unbounded" in row["referee_note"]
    else:
        with pytest.raises(UnboundedError, match="unbounded"):
            rows(learner_class(), episode)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("adaptive", {}),
        ("compression", {"clustering": "online", "clusters": 3}),
        ("compression", {"clustering": "cover", "clusters": 3}),
        ("compression", {"clustering": "fixed-radius", "cluster_radius": 0.2}),
        ("onda", {"cover_radius": 0.2}),
        ("full-dro", {"window": 50}),
        ("saa", {"half_life": 5}),
        ("ogd", {}),
        ("wasserstein-sgd", {}),
    ],
)
def test_bounded_memory_is_flat_as_the_stream_grows(name, settings):
    problem, ambiguity = small_problems()["bounded support"]
    samples, kept = np.random.default_rng(0).uniform(size=(100_001, 1)), []
    # Longer streams are left to benchmarks/timings/bounded_memory.py.
    for count in (300, 1_500) if name in ("adaptive", "ogd", "wasserstein-sgd") else (1_000, 20_000):
        learner = entry_points(group="dro_testbed.learners")[name].load()(**settings)
        episode = Episode(problem, ambiguity, samples[: count + 1], count, samples[:1])
        kept.append(next(play(learner, episode, Rules(1), generator(0))).memory_bytes)
    assert kept[1] < 1.2 * kept[0]
