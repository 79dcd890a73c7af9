"""A real run against published results, as its entrant reads it."""

import shutil

import numpy as np
import pandas as pd
import pytest

import analysis
import testbed
from testbed.tournament.published.packing import packed

RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal(0, [0.01, 0.03], (125, 2)),
    pd.bdate_range("2022", periods=125),
    ["a", "b"],
)
SPEC = {
    "name": "bench",
    "checkpoints": 2,
    "keep_decisions": True,
    "referee": dict.fromkeys(
        ["robust_gap", "optimality_gap", "wasserstein_truth", "wasserstein_compression"], False
    ),
    "scenario": [
        {
            "use": "portfolio",
            "name": "drawn",
            "assets": 2,
            "rounds": 4,
            "seeds": 3,
            "truth_size": 50,
            "rank_by": "dynamic_regret",
        },
        {
            "use": "portfolio",
            "name": "dated",
            "data": RETURNS,
            "values": "returns",
            "seeds": 1,
            "truth_size": 0,
        },
    ],
    "learner": ["equal-weights", {"use": "ogd", "name": "slow", "step_size": 0.001}],
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder, quiet = tmp_path_factory.mktemp("entrants"), {"serial": True, "report": False, "progress": False}
    packed(testbed.run(SPEC, folder / "bench", **quiet).folder).write(folder / "bench.zip")
    entered = SPEC | {"reference": str(folder / "bench.zip"), "learner": [*SPEC["learner"], "saa"]}
    return analysis.load(folder / "bench"), testbed.run(entered, folder / "mine", **quiet).folder


def test_the_references_rows_are_marked_and_keep_their_numbers(runs):
    published, results = runs[0], analysis.load(runs[1])
    board = analysis.leaderboard(results)
    assert set(board.learner[board.reference.isna()]) == {"saa"} and set(board.reference.dropna()) == {
        "bench"
    }
    before, after = (
        analysis.league(each).set_index("learner").filter(like="score") for each in (published, results)
    )
    pd.testing.assert_frame_equal(after.loc[before.index], before)
    assert before.score_low.notna().all()
    text = analysis.leaderboard_text(results)
    assert "slow†" in text and "saa†" not in text and "published results of bench" in text
    assert list(analysis.backtest(results).learner) == ["saa", "saa"]


def test_an_entrant_gets_its_standing(runs, monkeypatch):
    results = analysis.load(runs[1])
    table, board = (
        analysis.standing(results),
        analysis.leaderboard(results).set_index(["scenario", "learner"]),
    )
    assert list(table.metric) == ["dynamic_regret", "regret"] and table.verdict[1] == "wins"
    for row in table.itertuples():
        own, rival = (board.loc[(row.scenario, name), row.metric] for name in ("saa", row.rival))
        assert (row.value, row.difference, row.of) == pytest.approx((own, own - rival, 3))
    with pytest.raises(analysis.ResultsError, match="pass learner="):
        analysis.standing(runs[0])
    monkeypatch.setattr("analysis.reporting.figures._png", lambda *panels: b"")
    written = {
        path.name: path.read_text(encoding="utf-8") for path in analysis.report(runs[1], notebook=False)
    }
    assert "The standing of saa" in written["report.html"] and "wins" in written["standing.tex"]
    assert r"slow$^\dagger$" in written["league.tex"]


def test_kept_decisions_give_back_the_losses(runs):
    table = analysis.decisions(analysis.load(runs[1]).select("dated"))
    x, u = np.stack(table.x), np.stack(table["sample"])
    np.testing.assert_allclose(u, RETURNS.loc[table.date])
    np.testing.assert_allclose(
        x[:, 2] + np.maximum(-(u * x[:, :2]).sum(1) - x[:, 2], 0) / 0.2, table.loss, atol=1e-12
    )


def test_a_lost_reference_is_named_once(runs, tmp_path):
    folder = shutil.copytree(runs[1], tmp_path / "copy")
    shutil.rmtree(folder / "references")
    with pytest.warns(analysis.ResultsWarning, match="references.* is damaged") as caught:
        assert set(analysis.load(folder).matches.learner) == {"saa"}
    assert len(caught) == 1
