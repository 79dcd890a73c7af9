import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from scenarios.portfolio import Portfolio
from testbed import AffinePieces, Ambiguity, Box, InputError, Polyhedron, PowerDecay, Problem, Unsupported
from testbed.live import Live
from testbed.small_problems import small_problems
from testbed.tournament.rules import generator

PROBLEM, BALLS = small_problems()["portfolio"]
RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal(0, 0.3, (14, 3)), pd.date_range("2024-01-01", periods=14), list("ABC")
)


@pytest.mark.parametrize("learner", [{"use": "mro", "clusters": 3}, {"use": "full-dro", "solve_every": 4}])
def test_it_decides_as_a_tournament_does(project, learner):
    project.run(scenario=[{"use": "portfolio", "assets": 4}], learner=[learner], seeds=[3], checkpoints=6)
    (result,) = project.results().values()
    episode = Portfolio(assets=4).episode(6, generator(3, "stream", "test", "Portfolio"))
    live = Live(learner, episode.problem, episode.ambiguity, seed=3, scenario=Portfolio)
    made = [live.update(episode.samples[:5]), *map(live.update, episode.samples[5:-1])]
    assert [(each.x.tolist(), each.certificate) for each in made] == [
        (row["x"], row["certificate"]) for row in result.rows
    ]


def test_rows_batches_and_a_restored_copy_agree(learner_class, tmp_path):
    singly, batched = (Live(learner_class, PROBLEM, BALLS) for _ in range(2))
    singly.update(RETURNS.to_numpy()[:8].tolist())
    batched.update(RETURNS[:8])
    batched.update(RETURNS[8:10])
    batched.save(tmp_path / "state")
    restored = Live.load(tmp_path / "state")
    restored.update(RETURNS.iloc[10][["C", "A", "B"]])
    last = restored.update(RETURNS[11:][["B", "C", "A"]])
    for row in RETURNS.to_numpy()[8:]:
        singly.update(row)
    assert last.x == pytest.approx(singly.decision.x, abs=1e-5)
    assert last.certificate == pytest.approx(singly.decision.certificate, abs=1e-5)
    assert (restored.seen, restored.last_date) == (14, RETURNS.index[-1])
    assert [path.name for path in tmp_path.iterdir()] == ["state"]


def test_a_learner_from_a_file_is_restored_in_another_process_without_it(project, line):
    episode = line([0, 0])
    live = Live("toy.py:Mean", episode.problem, episode.ambiguity)
    live.update(pd.Series([1.0, 2.0, 3.0]))
    live.save("state")
    (project.folder / "toy.py").unlink()
    code = "from testbed.live import Live; made = Live.load('state').update(6); print(*made.x, made.radius)"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.split() == ["3.0", "0.25"]


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        ([0.1, 0.2], r"shape \(any, 3\)"),
        ([[0.1, 0.2, 0.3], [0.1]], "every row of samples must have 3"),
        ([[0, 0, 0], [0, np.nan, 0]], r"samples\[1, 1\] is nan"),
        ([[0, 0, 0], [0, 7, 0]], "sample 1 lies outside the support"),
        (["a", "b", "c"], "real numbers"),
        (RETURNS[:0], "no rows"),
        (RETURNS.iloc[5].rename({"C": "D"}), r"lack \['C'\] and add \['D'\]"),
        (RETURNS[5:][["A", "B", "C", "C"]], r"repeat \['C'\]"),
        (RETURNS.iloc[4], "2024-01-05.* does not come after"),
        (RETURNS[5:][::-1], "oldest first"),
        (RETURNS[5:].tz_localize("UTC"), "cannot be compared"),
    ],
)
def test_bad_samples_are_named_and_none_is_taken(samples, message):
    live = Live("full-dro", PROBLEM, Ambiguity(PowerDecay(0.1), support=Box(-2, 2)))
    live.update(RETURNS[:5])
    with pytest.raises(InputError, match=message):
        live.update(samples)
    assert np.array_equal(live.update(RETURNS.iloc[5]).atoms, RETURNS[:6])


def test_bad_arguments_and_files_are_named(tmp_path):
    with pytest.raises(InputError, match=r"ambiguity must be a testbed\.Ambiguity"):
        Live("saa", PROBLEM, 0.1)
    with pytest.raises(Unsupported, match="convex"):
        Live("onda", *small_problems()["integer decisions"])
    live, path = Live("saa", PROBLEM, BALLS), tmp_path / "state"
    with pytest.raises(InputError, match="folder that exists"):
        live.save(tmp_path / "absent" / "state")
    live.save(path)
    whole = path.read_bytes()
    for content, message in (
        (b"date,A\n", "not written by Live.save"),
        (whole[:-20], "is damaged"),
        (whole.replace(b"version ", b"version 9.", 1), "is damaged"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            Live.load(path)


def test_the_manuals_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[3] / "docs" / "live.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], names)
    assert names["live"].seen == 61 and names["decision"].x[:3].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "keys",
    [
        {"radius_factor": 3.0, "name": "wide"},
        {"radius": 0.02, "decay": 0.5, "window": [4]},
        {"schedule": {"use": "onda", "c2": 500}, "tune": {"radius_factor": [0.5]}},
    ],
)
def test_a_specs_table_goes_live_as_it_stands(project, keys):
    table = {"use": "full-dro", **keys}
    project.run(scenario=[{"use": "portfolio", "assets": 3}], learner=[table], seeds=[0], checkpoints=6)
    (result,) = project.results().values()
    episode = Portfolio(assets=3).episode(6, generator(0, "stream", "test", "Portfolio"))
    live = Live(table, episode.problem, episode.ambiguity)
    live.update(episode.samples[:5])
    live.save("state")
    made = Live.load("state").update(episode.samples[5:-1])
    assert made.certificate == pytest.approx(result.rows[-1]["certificate"], rel=1e-5)
    assert made.radius != episode.ambiguity.radius(len(made.atoms))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"window": [20, 40]}, "window has 2 values to choose from"),
        ({"tune": {"radius": [0.1, 0.2, 0.3]}}, "radius has 3 values"),
        ({"tune": ["window"]}, "set window to the value"),
        ({"tune": True}, "cannot tune"),
        ({"tune": False, "radius_facter": 2}, "did you mean 'radius_factor'"),
        ({"radius_factor": -1}, "at least 0"),
    ],
)
def test_a_table_that_is_not_one_learner_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Live({"use": "saa", **keys}, PROBLEM, BALLS)


def test_prices_are_noticed(tmp_path):
    returns = RETURNS / 30
    prices = 100 * (1 + returns).cumprod()
    with pytest.warns(UserWarning, match="look like prices"):
        Live("ogd", PROBLEM, BALLS).update(prices)
    live = Live("ogd", PROBLEM, BALLS)
    live.update(returns[:10])
    live.save(tmp_path / "state")
    live = Live.load(tmp_path / "state")
    for wrong in (prices.iloc[10], 1 + returns[10:], pd.concat([returns[10:12], prices[12:]])):
        with pytest.raises(InputError, match="looks like prices"):
            live.update(wrong)
    live.update(returns[10:].abs() + 0.2)
    assert live.seen == 14


@pytest.mark.filterwarnings("error")
def test_positive_samples_that_are_no_prices_are_taken():
    rng = np.random.default_rng(0)
    costs = Problem(
        AffinePieces(np.eye(3)[None], [[0] * 3], [[0] * 3], [0]), Polyhedron(0, 1, [[1] * 3], [1])
    )
    for problem, samples in ((costs, rng.normal(50, 1, (9, 3))), (PROBLEM, rng.uniform(1, 9, (9, 3)))):
        live = Live("ogd", problem, BALLS)
        live.update(samples)
        live.update(100 * samples)
        assert live.seen == 18
