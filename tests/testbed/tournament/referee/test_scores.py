"""The referee, against cases worked out by hand."""

import itertools
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from testbed import AffinePieces, Box, Decision, Polyhedron, Problem, QuadraticPieces, Solution, SolverError
from testbed.engine import AtomSolver
from testbed.model.cone_kinds import SecondOrder
from testbed.model.cones import Cones
from testbed.model.convex_set import ConvexSet
from testbed.tournament.match.loop import play
from testbed.tournament.referee.scores import COLUMNS, reference, score
from testbed.tournament.rules import Rules, generator

PRODUCT = AffinePieces([[[1]]], [[0]], [[0]], [0])  # x u


def near(value):
    return approx(value, abs=1e-5)


@pytest.mark.parametrize("engine", ["auto", "textbook"])
def test_every_column_of_an_absolute_error(line, scripted, rows, engine):
    # x follows the last sample: 0, 2, 10 meet 2, 10, 3. The worst case is the mean loss plus the radius.
    def follow(seen):
        return Decision(seen[-1], 9.0, atoms=[[seen.mean()]], radius=0.5, diagnostics={"n": len(seen)})

    (row,) = rows(scripted(follow), line([0, 2, 10, 3], truth=[1, 2, 6]), engine=engine)
    expected = {
        "t": 3,
        "samples": 3,
        "lag": 0,
        "total_loss": 2 + 8 + 7,
        "regret": 17 - (1 + 7 + 0),  # The best fixed x is the median, 3.
        "out_of_sample": (9 + 8 + 4) / 3,
        "excess_risk": 7 - 5 / 3,
        "robust_risk": 7 + 1 / 3,
        "robust_gap": 7 - 5 / 3,
        "radius": 1 / 3,
        "learner_radius": 0.5,
        "robust_value": (10 + 8 + 0) / 3 + 1 / 3,
        "robust_optimum_lower": 11 / 3,
        "robust_optimum_upper": 11 / 3,
        "optimality_gap": 8 / 3,
        "certificate": 9,
        "certificate_samples": 3,
        "certificate_gap": 9 - 11 / 3,
        "atoms": 1,
        "wasserstein_compression": (4 + 2 + 6) / 3,
        "phi": 4,
        "wasserstein_truth": (3 + 2 + 2) / 3,
        "truth_size": 3,
        "diagnostic_n": 3,
    }
    assert {name: row[name] for name in expected} == near(expected)
    assert row["x"] == [10.0] and row["covered"] is True
    assert row["regret_lower"] == row["regret"] == row["regret_upper"]
    assert row["seconds"] == row["observe_seconds"] + row["decide_seconds"]
    nulls = {name for name, value in row.items() if value is None}
    assert nulls == {"violation", "violation_rate", "robust_violation", "extension", "referee_note"}
    assert all(type(row[name]) is kind for name, kind in COLUMNS.items() if name not in nulls)


def test_each_gap_uses_its_own_radius(line, scripted, rows):
    # x² − 2 x u has the worst case x² − 2 x mean + 2 ε |x|, whose minimum is −(mean − ε)².
    loss = QuadraticPieces([[[-2]]], [[0]], [[0]], [0], [[[1]]], [[[0]]])
    episode = line([2, 4, 0, 2, 6], truth=[2, 4], problem=Problem(loss))
    early, _ = rows(scripted(lambda seen: [1.0]), episode, [2])
    assert early["optimality_gap"] == near((1 - 6 + 2 / 2) + (3 - 1 / 2) ** 2)
    assert early["robust_gap"] == near((1 - 6 + 2 / 4) + (3 - 1 / 4) ** 2)
    assert early["excess_risk"] == near((1 - 6) + 9)
    assert early["regret"] == near((1 - 8) + 1 + 2 * 2**2)


@given(st.lists(st.integers(-20, 20), min_size=3, max_size=12), st.integers(1, 3))
def test_regret_counts_every_round_whatever_the_checkpoints(line, scripted, rows, stream, checkpoints):
    off = dict.fromkeys(["excess_risk", "robust_gap", "optimality_gap", "wasserstein_truth"], False)
    for row in rows(scripted(lambda seen: seen[-1]), line(stream), checkpoints, **off):
        played = np.array(stream[1 : row["t"] + 1])
        paid = np.abs(np.diff(stream[: row["t"] + 1])).sum()
        assert row["regret"] == approx(paid - np.abs(played - np.median(played)).sum(), abs=1e-3)


@pytest.mark.parametrize(("certificate", "covered"), [(2 - 1e-13, True), (2 - 1e-7, False), (None, None)])
def test_covered(line, scripted, rows, certificate, covered):
    (row,) = rows(scripted(lambda seen: Decision([0.0], certificate)), line([0, 0], truth=[1, 3]))
    assert row["covered"] is covered
    assert (row["certificate_gap"] is None) == (row["certificate_samples"] is None) == (certificate is None)
    assert row["atoms"] is row["wasserstein_compression"] is row["wasserstein_truth"] is None


def test_under_drift_the_truth_is_the_rounds_own(line, scripted, rows):
    episode = line([0, 0, 0, 0], truth=lambda t: np.array([[10.0 * t], [12.0 * t]]))
    found = rows(scripted(lambda seen: Decision([0.0], atoms=seen)), episode, 3)
    assert [row["out_of_sample"] for row in found] == near([11, 22, 33])
    assert [row["excess_risk"] for row in found] == near([10, 20, 30])
    assert [row["robust_gap"] for row in found] == near([10, 20, 30])
    assert [row["wasserstein_truth"] for row in found] == near([11, 22, 33])


def capacity():
    """The largest x ≤ 10 with E[x u] ≤ 1."""
    return Problem(
        AffinePieces([[[0]]], [[0]], [[-1]], [0]), Box(0, 10), [AffinePieces([[[1]]], [[0]], [[0]], [-1])]
    )


def test_under_uncertain_constraints_each_minimum_meets_them_in_its_own_terms(line, scripted, rows):
    (row,) = rows(scripted(lambda seen: [0.3]), line([1, 3, 5], truth=[1, 5], problem=capacity()))
    assert row["violation"] == near(0.3 * 3 - 1)
    assert row["robust_violation"] == near(0.3 * (2 + 0.5) - 1)
    assert row["regret"] == near(2 * (-0.3 + 1 / 4))  # Negative: the load on 3 and 5 was too high.
    assert row["excess_risk"] == near(-0.3 + 1 / 3)
    assert row["robust_gap"] == near(-0.3 + 1 / 3.5)
    assert row["optimality_gap"] == near(-0.3 + 1 / 2.5)


@pytest.mark.parametrize("step", [1, -1])
def test_the_violation_is_that_of_the_worst_constraint(line, scripted, rows, step):
    slack = AffinePieces([[[1]]], [[0]], [[0]], [-50])
    problem = Problem(capacity().loss, Box(0, 10), [*capacity().constraints, slack][::step])
    (row,) = rows(scripted(lambda seen: [2.0]), line([1, 3, 5], truth=[1, 5], problem=problem))
    assert (row["violation"], row["robust_violation"]) == near((2 * 3 - 1, 2 * (2 + 0.5) - 1))


def test_an_unbounded_hindsight_leaves_null_and_recovers(line, scripted, rows):
    episode = line([1, -1, 3], truth=[1], problem=Problem(PRODUCT, Box(0)))
    first, second = rows(scripted(lambda seen: [2.0]), episode, 2)
    assert first["regret"] is first["regret_lower"] is first["regret_upper"] is None
    assert first["referee_note"] == "regret: the referee's problem is unbounded, so there is no minimum"
    assert (first["total_loss"], first["excess_risk"]) == near((-2, 2))
    assert second["regret"] == near(4) and second["referee_note"] is None


def test_an_infeasible_robust_problem_leaves_null(line, scripted, rows):
    problem = Problem(capacity().loss, Box(1, 10), capacity().constraints)
    (row,) = rows(scripted(lambda seen: Decision([1.0], -1.0)), line([0.5, 0.5], [0.5], problem=problem))
    assert row["optimality_gap"] is row["certificate_gap"] is row["robust_optimum_upper"] is None
    assert "optimality_gap: the referee's problem is infeasible" in row["referee_note"]
    assert (row["robust_value"], row["robust_violation"], row["excess_risk"]) == near((-1, 0.5, 1))


def test_a_failed_solve_is_named_and_gives_no_number(line, scripted, rows, monkeypatch):
    def fail(*args, **kwargs):
        raise SolverError("no progress")

    monkeypatch.setattr(AtomSolver, "solve", fail)
    (row,) = rows(scripted(lambda seen: [0.0]), line([0, 1]))
    assert row["regret"] is row["excess_risk_upper"] is None
    assert "regret: the referee's solve failed: no progress" in row["referee_note"]


def test_a_bounded_minimum_gives_bounds_and_no_exact_gap(line, scripted, rows, monkeypatch):
    monkeypatch.setattr(AtomSolver, "solve", lambda *args, **kwargs: Solution(np.zeros(1), 3.0, 1.0, "limit"))
    (row,) = rows(scripted(lambda seen: Decision([2.0], 2.5)), line([0, 0, 9], truth=[7]))
    expected = {
        "regret": (9 - 6, 9 - 2),
        "excess_risk": (5 - 3, 5 - 1),
        "optimality_gap": (0, 2.5 - 1),  # The decision is itself better than the referee's.
        "certificate_gap": (2.5 - 3, 2.5 - 1),
    }
    for gap, bounds in expected.items():
        assert row[gap] is None
        assert (row[f"{gap}_lower"], row[f"{gap}_upper"]) == near(bounds)


def test_a_decision_that_may_break_a_constraint_does_not_bound_the_minimum(line, scripted, rows, monkeypatch):
    # The minimum lies in [−3, −0.25]. The value −2 comes from overloading, and says nothing about it.
    monkeypatch.setattr(
        AtomSolver, "solve", lambda *args, **kwargs: Solution(np.zeros(1), -0.25, -3.0, "limit")
    )
    (row,) = rows(scripted(lambda seen: [2.0]), line([1, 3], truth=[1, 5], problem=capacity()))
    assert (row["excess_risk_lower"], row["excess_risk_upper"]) == near((-2 + 0.25, -2 + 3))


@pytest.mark.parametrize("nodes", [1, 10_000])
def test_integer_bounds_hold_the_gap_found_by_enumeration(line, scripted, rows, nodes):
    rng = np.random.default_rng(0)
    costs, values = rng.uniform(1, 2, (2, 12))
    loss = AffinePieces(-values[None, None], [[0]], np.zeros((1, 12)), [0])
    problem = Problem(loss, Polyhedron(0, 1, A_ub=[costs], b_ub=[7], integer=True))
    choices = np.array(list(itertools.product([0, 1], repeat=12)))
    best = (choices[choices @ costs <= 7] @ values).max()
    (row,) = rows(scripted(lambda seen: np.zeros(12)), line([2, 2], [2], problem=problem), nodes=nodes)
    assert row["excess_risk_lower"] - 1e-5 <= 2 * best <= row["excess_risk_upper"] + 1e-5
    assert row["excess_risk"] in ([near(2 * best)] if nodes > 1 else [near(2 * best), None])


def test_each_solve_starts_from_the_last_and_none_is_repeated(line, monkeypatch):
    starts, solve = [], AtomSolver.solve

    def spy(solver, *args):
        starts.append(solver.latest)
        return solve(solver, *args)

    monkeypatch.setattr(AtomSolver, "solve", spy)
    reference(line(range(6)), Rules(5), generator(0))
    assert len(starts) == 2 * 5 + 2
    assert sum(start is None for start in starts) == 4


def test_metrics_that_are_switched_off_cost_no_solve(line, scripted, rows, monkeypatch):
    monkeypatch.setattr(AtomSolver, "solve", None)
    costly = ["regret", "excess_risk", "robust_gap", "optimality_gap"]
    costly += ["wasserstein_compression", "wasserstein_truth", "phi"]
    learner = scripted(lambda seen: Decision([1.0], 2.0, atoms=[[5.0]]))
    (row,) = rows(learner, line([0, 1]), **dict.fromkeys(costly, False))
    assert all(row[name] is None for name in [*costly, "certificate_gap", "referee_note"])
    assert (row["out_of_sample"], row["covered"], row["atoms"]) == (1, True, 1)


def test_a_reference_and_a_snapshot_travel(line, scripted):
    episode, rules = line([0, 1, 5]), Rules(2, 1)
    known = reference(episode, rules, generator(0))
    (snapshot,) = play(
        scripted(lambda s: Decision(s[0], diagnostics={"a": math.nan})), episode, rules, generator(0)
    )
    row = score(episode, *pickle.loads(pickle.dumps((known, snapshot))))
    assert row == score(episode, known, snapshot)
    assert row["diagnostic_a"] is None


def test_without_a_truth_only_its_columns_are_null(line, scripted, rows):
    def follow(seen):
        return Decision([0.3], 9.0, atoms=[[seen.mean()]])

    episode = line([1, 3, 5, 2], truth=[1, 5], problem=capacity())
    (full,), (bare,) = (rows(scripted(follow), each) for each in (episode, replace(episode, truth=None)))
    gaps = {gap + end for gap in ("excess_risk", "robust_gap") for end in ("", "_lower", "_upper")}
    lost = gaps | {"out_of_sample", "covered", "robust_risk", "violation", "wasserstein_truth", "truth_size"}
    lost |= {"total_risk", "dynamic_regret", "dynamic_regret_lower", "dynamic_regret_upper"}
    assert {name for name in full if bare[name] is None and full[name] is not None} == lost
    assert all(bare[name] == full[name] for name in full if name not in lost and "seconds" not in name)


def test_minima_keep_to_a_cone(line, scripted, rows):
    # The least of u (3, 4)·x over the unit disc is −5 u. Its bounding box would allow −7 u.
    disc = ConvexSet(Polyhedron(), Cones(np.eye(3, 2, -1), np.array([1.0, 0, 0]), (SecondOrder(3),), 2))
    problem = Problem(AffinePieces([[[3, 4]]], [[0]], [[0, 0]], [0]), disc)
    (row,) = rows(scripted(lambda seen: [0.0, 0.0]), line([2, 4], truth=[3], problem=problem))
    assert (row["regret"], row["excess_risk"], row["optimality_gap"]) == near((20, 15, 5 * (2 - 1)))
