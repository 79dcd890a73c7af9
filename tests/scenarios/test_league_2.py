"""The second league's spec, and the results that ship with it."""

import hashlib
import json
import math
import tomllib
from importlib.metadata import entry_points
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

import analysis
import testbed
from testbed.cli.commands import main
from testbed.tournament.published.archive import Published
from testbed.tournament.spec.parse import load_spec

SPECS = Path(str(files("scenarios.specs")))
LEAGUE = tomllib.loads((SPECS / "league-2.toml").read_text())
TABLES = {table["name"]: table for table in LEAGUE["scenario"]}
#: Matches that are replayed must be quick, and must not depend on the machine's speed.
LONGEST_REPLAY, REPLAYS = 0.25, 14
MINE = '''
from testbed import Decision, OnlineLearner

class Mine(OnlineLearner):
    """Never leaves the first decision."""

    def __init__(self, size=30):  # As in the template, and no key of the league's space.
        if size < 1:
            raise ValueError("size is a count")

    def observe(self, samples): ...

    def decide(self):
        return Decision(self.task.problem.first_decision())
'''


@pytest.fixture(scope="module")
def shipped():
    return Published.read(SPECS / "league-2.zip")


@pytest.fixture(scope="module")
def spec():
    return load_spec("league-2")


def test_a_version_of_the_league_never_changes():
    """Papers cite it by name. A new learner may enter; any other change needs a new name."""
    prices = tomllib.loads((SPECS / "league-2-prices.toml").read_text())
    rules = [{key: value for key, value in LEAGUE.items() if key != "learner"}, prices]
    assert hashlib.sha256(json.dumps(rules, sort_keys=True).encode()).hexdigest()[:16] == "38d181c6e30d7ef1"


def test_every_built_in_learner_plays_and_the_tuned_ones_have_equal_trials(spec):
    ours = {
        each.name
        for each in entry_points(group="dro_testbed.learners")
        if each.module.startswith("algorithms")
    }
    assert {table["use"] for table in LEAGUE["learner"]} == ours
    for learner in (each for field in spec.fields.values() for each in field if each.candidates):
        points = math.prod(len(getattr(axis, "values", range(99))) for axis in learner.space.values())
        assert len(learner.candidates) == min(points, 12), learner.label


def test_the_two_rulesets_meet_the_same_problems():
    def stream(table):
        return {key: value for key, value in table.items() if key not in ("name", "score_group", "tuning")}

    tuned = [table for table in TABLES.values() if table["score_group"] == "tracking"]
    assert [stream(TABLES[f"{table['name']}-untuned"]) for table in tuned] == list(map(stream, tuned))


def test_the_shipped_results_are_whole_and_small(spec, shipped):
    wanted = {
        (s.label, each.label, seed) for s, field in spec.fields.items() for each in field for seed in s.seeds
    }
    assert wanted <= {(match["scenario"], match["learner"], match["seed"]) for match in shipped.matches}
    assert {match["outcome"]["status"] for match in shipped.matches} == {"ok", "skipped"}
    assert sum(path.stat().st_size for path in SPECS.glob("*.zip")) < 4e6


def test_a_sample_of_the_shipped_matches_replays_to_the_same_numbers(shipped, tmp_path):
    last = {row["match"]: row for row in shipped.checkpoints.to_pylist()}
    drawn = {}
    for position in np.random.default_rng(0).permutation(list(last)).tolist():
        match = shipped.matches[position]
        is_ours = match["learner_use"] in {table["use"] for table in LEAGUE["learner"]}
        table = TABLES[match["scenario"]]
        is_quick = last[position]["cpu_seconds"] < LONGEST_REPLAY * (
            1 + 2 * (match["learner"] == "self-tuning")
        )
        if is_ours and is_quick and table["rounds"] <= 300 and "arrival_rate" not in table:
            drawn.setdefault(match["learner_use"], (match, last[position]))
    assert len(drawn) >= REPLAYS
    for name, (match, row) in drawn.items():
        table = TABLES[match["scenario"]]
        # A data set is split as in the league only if some learner has trials, which need not be played.
        splitting = [{"use": "equal-weights", "name": "splits", "tune": {"radius_factor": [1]}}]
        learners = [{"use": name, "name": "replayed", **match["learner_settings"]}, *splitting]
        alone = LEAGUE | {"reference": False, "tuning": {}, "learner": learners}
        rounds = {key: value for key, value in table.get("tuning", {}).items() if key == "rounds"}
        alone["scenario"] = table | {"seeds": [match["seed"]], "tuning": rounds | {"enabled": False}}
        outcome = testbed.run(alone, tmp_path / name, serial=True, report=False, progress=False)
        played = analysis.load(outcome).select(learner="replayed")
        metric = table.get("rank_by", LEAGUE["rank_by"])
        for column in (metric, "total_loss"):
            assert played.rounds[column].iloc[-1] == pytest.approx(row[column], rel=1e-3, abs=1e-7), match


def test_an_entrant_plays_alone_and_gets_its_standing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MINE)
    flags = ["--learner", "mine.py:Mine", "--scenario", "regression-untuned", "--serial", "--no-report"]
    assert main(["run", "league-2", *flags]) == 0
    printed = capsys.readouterr().out
    assert "20 matches played" in printed and "Mine: its standing" in printed
    (row,) = analysis.standing(analysis.load("results/league-2")).itertuples()
    assert (row.verdict, row.rank) == ("behind", row.of) and row.of > 12
