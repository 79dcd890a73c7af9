from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from testbed.tournament.referee.minima import Minimiser
from testbed.tournament.rules import RefereeSettings, Rules

# The truth is ±1 around a centre that is 0 in every fifth round, and otherwise 3. So x = 0 has an excess
# risk of 0 and of 2, and checkpoints that are multiples of five see none of it.
PERIODIC = """
    from dataclasses import replace
    from toy import *

    class Periodic(Line):
        def episode(self, rounds, rng):
            truth = lambda t: np.array([[-1.0], [1.0]]) + 3.0 * (t % 5 > 0)
            return replace(super().episode(rounds, rng), truth=truth)

    class Zero(Mean):
        def decide(self):
            return Decision([0.0])
"""
ALONE = dict.fromkeys(("regret", "robust_gap", "optimality_gap"), False)


def test_it_is_the_sum_of_excess_risk_when_every_round_is_scored_or_drawn(line, scripted, rows):
    episode = line([0, 2, 10, 3, 7, 1, 4], truth=lambda t: np.c_[[t, 2.0 * t, 9.0 * t]])
    every = rows(scripted(lambda seen: seen[-1]), episode, 6)
    sums = np.cumsum([row["excess_risk"] for row in every])
    assert [row["dynamic_regret"] for row in every] == approx(sums)
    assert every[0]["dynamic_regret"] == approx((1 + 2 + 9) / 3 - 8 / 3, abs=1e-5)
    few = rows(scripted(lambda seen: seen[-1]), episode, [2])
    assert [row["dynamic_regret"] for row in few] == approx(sums[[1, 5]], abs=1e-5)


def test_it_is_unbiased_on_a_cycle_that_the_checkpoints_miss_and_solves_once_a_seed(project, monkeypatch):
    project.write("periodic.py", PERIODIC)
    calls, call = [], Minimiser.__call__
    monkeypatch.setattr(Minimiser, "__call__", lambda *arguments: calls.append(1) or call(*arguments))
    learners = [{"use": "periodic.py:Zero", "shift": [0, 1]}]
    rules = {"rounds": 50, "checkpoints": 2, "referee": ALONE | {"dynamic_rounds": 6}}
    project.run(scenario="periodic.py:Periodic", learner=learners, seeds=20, **rules)
    last = [result.rows[-1] for result in project.results().values()]
    first, second = np.reshape([row["dynamic_regret"] for row in last], (2, 20))
    assert [row["excess_risk"] for row in last] == approx([0] * 40, abs=1e-5)
    assert list(first) == list(second)
    assert 1 < first.std() < 25
    assert first.mean() == approx(40 * 2, abs=3 * first.std() / 20**0.5)
    assert len(calls) == 20 * (2 + 6)


@given(st.integers(1, 300), st.integers(1, 30), st.integers(1, 50), st.integers(0, 99))
def test_the_weights_add_up_to_each_checkpoint(rounds, checkpoints, count, seed):
    rules = Rules(rounds, checkpoints, referee=RefereeSettings(dynamic_rounds=count), seed=seed)
    drawn = rules.drawn_rounds()
    assert drawn.keys().isdisjoint(rules.scored_rounds)
    assert len(drawn) <= count + checkpoints
    for scored, t in enumerate(rules.scored_rounds, 1):
        assert scored + sum(weight for s, weight in drawn.items() if s < t) == t


def test_every_round_has_an_expected_weight_of_one():
    totals = Counter()
    for seed in range(1000):
        totals.update(Rules(12, [4], referee=RefereeSettings(dynamic_rounds=4), seed=seed).drawn_rounds())
    assert [totals[t] / 1000 for t in range(1, 13) if t not in (4, 12)] == approx([1] * 10, abs=0.15)
