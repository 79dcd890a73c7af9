import json

import numpy as np
import pyarrow.parquet as pq
import pytest
from pytest import approx

# Two assets whose returns are t / 100 and −t / 200 at sample t, with the constraint u₀ − x₀ ≤ 0.
MARKET = """
    import numpy as np
    from testbed import *
    from testbed.scenario import DataSummary, Holdings

    class Market(Scenario):
        def episode(self, rounds, rng):
            loss = AffinePieces([[[0, -1, 0], [0, 0, -1]]], [[0, 0]], [[0, 0, 0]], [0])
            limit = AffinePieces(np.zeros((1, 2, 3)), [[1, 0]], [[-1, 0, 0]], [0])
            t = np.arange(rounds + 1)
            return Episode(
                Problem(loss, Box(0, 9), [limit]), Ambiguity(PowerDecay(0)), np.c_[t / 100, -t / 200], 1,
                np.zeros((1, 2)), np.datetime64("2020-01-01") + t, Holdings(["up", "down"], [1, 2], 0.2),
            )

        def sampling(self):
            return "history"

        def data_summary(self):
            return DataSummary("two.csv", 301, ["up", "down"])

    class Fixed(OnlineLearner):
        def __init__(self, until=999):
            self.until = until

        def observe(self, samples):
            assert self.task.seen <= self.until

        def decide(self):
            t = self.task.seen
            return Decision(np.array([2, 0.75, 0.25]), None if t % 2 else t / 2)
"""
LEAN = dict.fromkeys(["regret", "excess_risk", "robust_gap", "optimality_gap", "wasserstein_truth"], False)


@pytest.fixture
def play(project):
    def run(learner="market.py:Fixed", **changes):
        spec = {"scenario": "market.py:Market", "learner": learner, "rounds": 300, "checkpoints": [7]}
        return project.run(**spec, referee=LEAN, **changes)

    project.write("market.py", MARKET)
    return run


def stored(project):
    """The first match's outcome, history and stream."""
    key = project.manifest()["matches"][0]["key"]
    about = json.loads(pq.read_schema(f"out/matches/{key}.parquet").metadata[b"dro_testbed"])
    files = f"out/history/{key}.parquet", f"out/streams/{about['stream_file']}.parquet"
    return about, *(pq.read_table(file).to_pydict() for file in files)


def test_every_round_is_kept_with_what_a_backtest_needs(project, play, capsys):
    play(tolerated_violations=0.1)
    about, history, stream = stored(project)
    rounds = range(1, 301)
    assert history["t"] == stream["t"] == list(rounds)
    assert history["loss"] == approx([-(0.75 * t / 100 - 0.25 * t / 200) for t in rounds])
    assert history["certificate"] == [None if t % 2 else t / 2 for t in rounds]
    assert history["constraint"] == approx([t / 100 - 2 for t in rounds])
    assert history["weights"] == [[0.75, 0.25]] * 300
    assert stream["returns"] == [[t / 100, -t / 200] for t in rounds]
    assert str(stream["date"][0]) == "2020-01-02 00:00:00"
    assert len(list(project.folder.glob("out/streams/*"))) == 1
    assert (about["history_rounds"], about["code"]) == (300, project.manifest()["code"])
    (described,) = project.manifest()["scenarios"].values()
    assert described["portfolio"] == {
        "assets": ["up", "down"],
        "cvar_level": 0.2,
        "periods_per_year": None,
        "trading_cost": 0,
        "rebalance_every": 1,
    }
    assert (described["stream"], described["tolerated_violations"]) == ("history", 0.1)
    assert described["read"]["text"] in capsys.readouterr().err


def test_a_failed_match_keeps_the_rounds_up_to_its_last_checkpoint(project, play):
    assert play({"use": "market.py:Fixed", "until": 20}).failures
    about, history, _ = stored(project)
    assert about["history_rounds"] == len(history["t"]) == 7


@pytest.mark.parametrize("kind", ["history", "streams"])
def test_a_damaged_history_or_stream_is_made_again(project, play, kind):
    play(seeds=1)
    before = stored(project)[1:]
    (file,) = project.folder.glob(f"out/{kind}/*")
    file.write_bytes(file.read_bytes()[:-20])
    assert play(seeds=1).played == 1
    assert stored(project)[1:] == before


def test_kept_decisions_and_samples_give_every_rounds_loss(project):
    project.run(rounds=300, seeds=1, keep_decisions=True)
    (match,) = project.manifest()["matches"]
    kept = pq.read_table(f"out/history/{match['key']}.parquet").to_pydict()
    assert np.abs(np.subtract(kept["x"], kept["sample"]))[:, 0] == pytest.approx(kept["loss"])
    assert kept["x"][99] == project.results()["Line", "Mean", 0].rows[0]["x"]
