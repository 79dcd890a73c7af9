import numpy as np
import pandas as pd
import pytest
from scipy import stats

import analysis
from analysis.stats import mean_errors, series_interval, total_errors
from analysis.tables.profiles import Scored


def test_the_league_by_hand(folder, noise):
    for name, behind, seconds in (("a", 0, 4.0), ("b", 2, 2.0), ("c", 6, 1.0)):
        folder.add(name, noise(behind), seconds=seconds)
    folder.add("b", [1.0], "t", seconds=9.0).add("a", [2.0], "t", seconds=1.0).add("c", ["failed"], "t")
    folder.add("d", ["skipped"], "t").add("a", ["failed"], "nobody")
    table = analysis.league(folder.load())
    assert table[["learner", "scenarios", "ranked", "leading", "wins", "front"]].to_numpy().tolist() == [
        ["b", 2, 2, 0, 0, True],
        ["a", 2, 2, 1, 1, True],
        ["c", 2, 1, 0, 0, True],
        ["d", 0, 0, 0, 0, False],
    ]
    # The median of 2 and 6 is 4.
    assert list(table.score) == pytest.approx([(2 / 3 + 1) / 2, (1 + 1 / 2) / 2, (2 / 5 + 0) / 2, 0])
    assert list(table.relative_time[:3]) == pytest.approx([np.sqrt(1 * 9 / 5), np.sqrt(2 * 1 / 5), 1 / 2])


def test_scores_depend_on_neither_units_nor_offsets(folder):
    for scenario, unit, offset in (("plain", 1, 0), ("millions", 1e6, 0), ("shifted", 1e-2, -7)):
        for name, value in zip("abcd", (1.0, 2.0, 3.0, 1e3), strict=True):
            folder.add(name, [unit * value + offset], scenario)
    scores = analysis.leaderboard(folder.load()).score
    assert list(scores) == pytest.approx([1, 2 / 3, 1 / 2, 2 / 1001] * 3)


@pytest.mark.parametrize("absence", [["skipped"] * 2, ["failed"] * 2, [1.0, "timeout"], []])
def test_leaving_a_scenario_never_pays(folder, absence):
    folder.add("picky", [1.0, 1.0]).add("a", [1.5, 1.5]).add("b", [3.0, 3.0])
    folder.add("picky", absence, "t").add("a", [1.0, 1.0], "t").add("b", [2.0, 2.0], "t")
    table = analysis.league(folder.load()).set_index("learner")
    assert (table.index[0], table.score["picky"]) == ("a", 0.5)
    assert analysis.profile(folder.load()).query("learner == 'picky'")[
        ["ratio", "share"]
    ].to_numpy().tolist() == [
        [1, 0.5],
        [np.inf, 0.5],
    ]


def test_a_metric_with_a_true_zero_gets_the_plain_ratio(folder):
    folder.add("a", [2.0, 4.0]).add("b", [5.0, 7.0]).add("c", [20.0, 40.0])
    assert list(analysis.profile(folder.load(), "excess_risk").ratio) == pytest.approx([1, 2, 10])


@pytest.mark.parametrize("metric", ["regret", "excess_risk"])
def test_an_entrant_moves_no_score_of_a_fixed_reference(folder, noise, metric):
    def scores():
        table = analysis.league(folder.load(), metric, reference=["a", "b", "c"]).set_index("learner")
        return table[["score", "score_low", "score_high"]]

    for name, behind in zip("abc", (0, 0.05, 3), strict=True):
        folder.add(name, noise(behind)).add(name, noise(-behind), "t")
    before = scores()
    folder.add("best", noise(-5)).add("best", noise(-5), "t").add("best", noise(0), "its own scenario")
    folder.add("worst", noise(50)).add("lucky", noise(-5)[:2]).add("apart", [0.0], "t", seeds=[99])
    after = scores()
    pd.testing.assert_frame_equal(after.loc[before.index], before)
    assert after.score[["best", "lucky", "apart"]].tolist() == [1, 0, 0]
    assert (before.score_low < before.score).all()


def test_groups_are_scored_apart(folder):
    folder.add("a", [1.0]).add("b", [2.0]).add("b", [2.0], "t")
    results = folder.save(ranking={"s": {"score_group": "x"}, "t": {"score_group": "y"}}).load()
    table = analysis.league(results)
    assert table[["score_group", "learner", "score"]].to_numpy().tolist() == [
        ["x", "a", 1],
        ["x", "b", 0.5],
        ["y", "b", 1],
    ]
    assert table.score_low.isna().all() and r"\emph{y}" in analysis.to_latex(table)
    with pytest.raises(analysis.ResultsError, match="pass score_group="):
        analysis.plot_league(results)


def test_the_bootstrap_gives_the_intervals_of_the_paired_tests():
    values = np.random.default_rng(0).normal(size=(2, 400))
    expected = (
        stats.ttest_rel(*values[:, :6]).confidence_interval(),
        np.multiply(400, series_interval(values[0] - values[1])),
    )
    for errors, (low, high) in zip(
        (mean_errors(values[:, :6], range(6)), total_errors(values)), expected, strict=True
    ):
        assert np.quantile(abs(errors[:, 0] - errors[:, 1]), 0.95) == pytest.approx(
            (high - low) / 2, rel=0.08
        )


def test_a_scores_interval_covers_the_truth():
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        values = pd.DataFrame(rng.normal([[10], [12], [20]], 2, (3, 6)))
        ratios = Scored(values, values, np.ones(3, bool), True, None).resampled_ratios()
        low, high = np.quantile(1 / ratios[1], [0.025, 0.975])
        covered.append(low <= 10 / 12 <= high)
    assert 0.9 <= np.mean(covered) < 1
