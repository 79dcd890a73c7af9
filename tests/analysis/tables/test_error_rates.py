"""Short runs of benchmarks/simulations/verdicts.py. A limit of 5% is allowed two standard errors."""

import runpy
from pathlib import Path

import pytest

SIMULATIONS = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/simulations/verdicts.py"))
over_seeds, on_one_history = SIMULATIONS["over_seeds"], SIMULATIONS["on_one_history"]


def test_five_seeds_find_a_lead_of_three_standard_deviations_among_seven():
    assert over_seeds([0] + [3] * 6, 5, 300)["right winner"] >= 0.6


@pytest.mark.parametrize("means", [[0, 0], [0, 0] + [3] * 5, [0] * 7])
def test_ties_at_the_top_seldom_give_a_winner_or_lose_their_place_in_the_group(means):
    found = over_seeds(means, 5, 500)
    assert found["false winner"] <= 0.07 and found["best in group"] >= 0.93


@pytest.mark.parametrize("shared", [True, False])
def test_clustered_volatility_seldom_gives_a_false_winner(shared):
    assert 0.02 <= on_one_history([1, 1], 1250, 0.98, 500, shared)["false winner"] <= 0.08


def test_one_history_finds_a_true_lead():
    assert on_one_history([0.7, 1], 1250, 0.98, 100, True)["right winner"] >= 0.8
