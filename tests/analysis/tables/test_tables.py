import csv

import numpy as np
import pandas as pd
import pytest

import analysis
from analysis import ResultsError


def test_confidence_has_one_trial_for_each_seed(folder):
    folder.add("a", [1.0] * 4, covered=lambda seed, t: t < 10 or seed > 0)
    folder.add("fails", [1.0, 1.0, "failed", "timeout"]).add(
        "violates", [1.0] * 4, violation=[0.0, 1.0, 1.0, 1.0]
    )
    results = folder.add("silent", [1.0] * 4, certificate=None, covered=None).load()
    table = analysis.confidence(results)
    assert table[["learner", "trials", "held"]].to_numpy().tolist() == [
        ["a", 4, 3],
        ["fails", 4, 2],
        ["violates", 4, 1],
    ]
    early = analysis.confidence(results, t=5).iloc[0]
    assert (early.confidence, early.ci_low, early.ci_high) == (1, pytest.approx(0.025 ** (1 / 4)), 1)
    with pytest.raises(ResultsError, match=r"round 7 is not a checkpoint.*\[1, 5, 10\]"):
        analysis.confidence(results, t=7)


def test_curves_are_the_quartiles_of_finished_seeds(folder):
    table = analysis.curves(folder.add("a", [10.0, 20.0, 30.0, 40.0, 100.0, "failed"]).load())
    assert table[["t", "seeds", "q25", "median", "q75"]].to_numpy().tolist() == [
        [1, 5, 2, 3, 4],
        [5, 5, 10, 15, 20],
        [10, 5, 20, 30, 40],
    ]


def test_the_pareto_front_by_hand(folder):
    for name, regret, seconds in (
        ("good", 1, 9),
        ("quick", 5, 1),
        ("between", 3, 3),
        ("slow", 3, 4),
        ("bad", 6, 1),
    ):
        folder.add(name, [float(regret)], seconds=float(seconds))
    assert list(analysis.pareto(folder.load()).query("front").learner) == ["good", "between", "quick"]


def test_incidents_and_notes_mark_what_qualifies_a_number(folder):
    folder.add("stops", [1.0], diagnostic_limit_stops=lambda seed, t: float(t >= 5))
    folder.add("extends", [2.0], extension=lambda seed, t: "pieces" if t == 1 else "pieces; projection")
    folder.add("unscored", [3.0], referee_note="too large", diagnostic_limit_stops=0.0)
    results = folder.add("fails", ["failed"]).add("plain", [4.0]).load()
    found = analysis.incidents(results)[["learner", "kind", "round"]].to_numpy().tolist()
    assert found == [
        ["fails", "failed", 1],
        ["stops", "limit", 5],
        ["unscored", "unscored", 1],
        ["extends", "extension", 1],
        ["extends", "extension", 5],
    ]
    notes = ["solves stopped at a limit", "beyond its paper: pieces; projection", "", "", "failed"]
    assert list(analysis.leaderboard(results).note) == notes


def test_a_sweep_joins_learners_that_differ_in_one_setting(grid):
    table = analysis.sweep(grid.load(), "radius")
    assert table.series.nunique() == 5
    line = table[table.series == "mro[clusters=2]"]
    assert list(line.value) == [0, 0.001, 0.01, 0.1, 1, 10]
    assert list(line.out_of_sample) == pytest.approx(1.5 + 1 / 2 + line.value)
    assert list(line.confidence) == [0, 0, 0.5, 1, 1, 1]
    assert not table.chosen.any()
    with pytest.raises(ResultsError, match="did you mean 'clusters'"):
        analysis.sweep(grid.load(), "cluster")


def test_a_sweep_of_validation_shows_what_tuning_judged(tuned):
    results = tuned.load()
    table = analysis.sweep(results.validation)
    assert table[["value", "out_of_sample", "chosen"]].to_numpy().tolist() == [[0.1, 7, False], [1, 6, True]]
    assert analysis.leaderboard(results).note[0] == "tuned: radius=1.0"
    with pytest.raises(ResultsError, match=r"results\.validation"):
        analysis.sweep(results)


def test_csv_keeps_numbers_and_disarms_formulas(tmp_path):
    names = ["=1+1", "+a", "-a", "@a", "\t=1", " =1", "a\r=1", 'a,"b"', "é"]
    table = pd.DataFrame({"learner": names, "=value": -1 / 3, "x": [np.arange(2000.0)] * len(names)})
    with analysis.save(table, tmp_path / "new" / "t.csv").open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header == ["learner", "'=value", "x"]
    assert [row[0] for row in rows] == [f"'{name}" for name in names[:6]] + names[6:]
    assert (float(rows[0][1]), rows[0][2]) == (-1 / 3, str(list(map(float, range(2000)))))


def test_save_refuses_what_it_cannot_write(tmp_path):
    with pytest.raises(ResultsError, match=r"\.csv or \.tex"):
        analysis.save(pd.DataFrame(), tmp_path / "table.pdf")
    with pytest.raises(ResultsError, match="not str"):
        analysis.save("text", tmp_path / "table.csv")


def test_a_users_edits_of_the_results_are_seen(folder):
    results = folder.add("a", [1.0], mine=1.0).add("b", [2.0], mine=2.0).load()
    assert analysis.winners(results, "mine").leader[0] == "a"
    results.rounds["mine"] *= -1
    assert analysis.winners(results, "mine").leader[0] == "b"


def test_a_curve_ends_at_the_leaderboards_mean_and_interval(folder):
    # The median puts "skewed" first, and the mean puts it last. Only "steady" played the tenth seed.
    folder.add("skewed", [0.0] * 6 + [10.0, 30.0, 50.0]).add("steady", [*np.linspace(1, 2, 9), 99.0])
    results = folder.load()
    ends = analysis.curves(results).query("t == 10").set_index("learner")
    board = analysis.leaderboard(results).set_index("learner").loc[ends.index]
    assert list(ends["mean"]) == pytest.approx([10, 1.5])
    np.testing.assert_allclose(ends[["mean", "ci_low", "ci_high"]], board[["regret", "ci_low", "ci_high"]])


def test_a_choice_on_an_edge_is_flagged(tuned):
    (record,) = tuned.tuning
    record["candidates"].append({"learner": "dro[radius=0.5]", "settings": {"radius": 0.5}})
    assert tuned.save().load().tuning.edges[0] == {"radius": "high"}
    record |= {"metric": "regret", "edges": {"radius": "low"}, "space": {"radius": {"log": [1, 9]}}}
    results = tuned.save().load()
    assert analysis.leaderboard(results).note[0] == "tuned: radius=1.0 (at the low edge of its space)"
    assert list(analysis.sweep(results.validation, "radius", "regret").regret) == [7, 6]
    assert list(analysis.sweep(results.validation).out_of_sample) == [2.5, 2.5]


def test_decisions_need_to_be_kept(invested):
    with pytest.raises(ResultsError, match="keep_decisions = true"):
        analysis.decisions(invested.load())
