import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from testbed import InputError
from testbed.cli.commands import main
from testbed.tournament.published.archive import Published
from testbed.tournament.published.packing import packed
from testbed.tournament.referee.minima import Minimiser

MEAN = {"use": "toy.py:Mean"}
RIVALS = [
    MEAN | {"name": "tuned", "tune": {"shift": [0, 1]}},
    MEAN | {"name": "far", "shift": 2},
    "equal-weights",
]
MINE = MEAN | {"name": "mine", "tune": {"shift": [0.5, 3]}}
BENCH = {"learner": RIVALS, "tuning": {"seeds": 1}, "name": "bench"}
DATA = Path(__file__).parents[3] / "data"


@pytest.fixture
def bench(project):
    packed(project.run("bench", **BENCH).folder).write(project.folder / "bench.zip")
    return BENCH | {"reference": "bench.zip"}


def taken_over(project, out="out"):
    """The rows of each match that a run took from its reference, by learner and seed."""
    manifest = project.manifest(out)
    rows = pq.read_table(project.folder / out / manifest["reference"]["file"]).to_pylist()
    return {
        (match["learner"], match["seed"]): [row for row in rows if row["key"] == match["key"]]
        for match in manifest["matches"]
        if match.get("reference")
    }


def scores(rows):
    names = (
        "t",
        "regret",
        "regret_upper",
        "dynamic_regret",
        "robust_gap",
        "optimality_gap",
        "certificate_gap",
    )
    return [row[name] for row in rows for name in names]


def test_an_entrant_plays_alone_and_gets_the_numbers_of_a_full_run(project, bench, monkeypatch):
    everyone = {"learner": [*RIVALS, MINE]}
    project.run("bench", **BENCH | everyone)
    full = project.results("bench")
    solves, solve = [], Minimiser.__call__
    monkeypatch.setattr(Minimiser, "__call__", lambda *arguments: solves.append(1) or solve(*arguments))
    monkeypatch.setattr("testbed.tournament.planning.plan.core_digest", lambda: "a later release")
    assert project.run(**bench | everyone).played == 2 + 2
    assert len(solves) == 1  # The check of the problem.
    theirs = taken_over(project)
    assert {learner for learner, _ in theirs} == {"tuned", "far", "equal-weights"}
    for (_, learner, seed), result in project.results().items():
        rows = result.rows if learner == "mine" else theirs[learner, seed]
        assert scores(rows) == pytest.approx(scores(full["Line", learner, seed].rows), abs=1e-12)
    marks = {each["learner"]: each.get("reference") for each in project.manifest()["tuning"]}
    assert marks == {"tuned": "bench", "mine": None}
    assert project.run(**bench | everyone).played == 0


def test_a_run_against_a_reference_can_be_published_in_turn(project, bench):
    project.run(**bench | {"learner": MINE})
    assert main(["pack", "out", "--out", "more.zip"]) == 0
    assert project.run("next", **bench | {"reference": "more.zip", "learner": [], "seeds": [1]}).played == 0
    theirs = taken_over(project, "next")
    assert set(theirs) == {(name, 1) for name in ("tuned", "far", "equal-weights", "mine")}
    assert scores(theirs["far", 1]) == scores(project.results("bench")["Line", "far", 1].rows)


def test_a_changed_stream_is_refused_and_another_machines_rounding_is_not(project, bench):
    toy = Path("toy.py").read_text()
    for old, new, message in [
        ("samples, 2, truth", "samples[::-1], 2, truth", "stream of seed 0 has changed, since its samples"),
        ("samples, 2, truth", "samples + 1e-6, 2, truth", "its samples differ"),
        ("samples, 2, truth", "samples, 2, truth[1:]", "its true distribution"),
        ("[0, 0])", "[1, 1])", "its loss differs"),
        ("Box(-9, 9)", "Box(2, 9)", "the minimum behind its regret"),
        ("0.5, 0.25", "0.6, 0.25", "its radius differs"),
    ]:
        project.write("toy.py", toy.replace(old, new))
        with pytest.raises(InputError, match=message):
            project.run(**bench)
        assert not Path("out").exists()
    project.write("toy.py", toy.replace("samples, 2, truth", "np.nextafter(samples, 9), 2, truth"))
    project.run(**bench | {"learner": MEAN, "seeds": 1})
    own = project.results()["Line", "Mean", 0].stream_hash
    assert {m["outcome"]["stream_hash"] for m in project.manifest()["matches"] if "outcome" in m} == {own}


def test_other_terms_than_the_references_are_refused(project, bench):
    Path("cut.zip").write_bytes(Path("bench.zip").read_bytes()[:-40])
    for changes, message in [
        ({"rounds": 5}, "`rounds` is 5 here, and 6 in the reference"),
        ({"checkpoints": 2}, "`checkpoints`"),
        ({"scenario": {"use": "toy.py:Line", "centre": 1}}, "`centre` is 1 here, and 0.0"),
        ({"ambiguity": {"norm": 1}}, "`ambiguity`"),
        ({"seeds": 3}, "seed 2 is not among"),
        ({"scenario": {"use": "toy.py:Line", "name": "other"}}, "none of this spec's scenarios"),
        ({"learner": MEAN | {"name": "far", "shift": 3}}, "give yours another `name`"),
        ({"reference": "lost.zip"}, "lost.zip does not exist"),
        ({"reference": "cut.zip"}, "cut.zip is damaged"),
    ]:
        with pytest.raises(InputError, match=message):
            project.run(**bench | changes)
    next(Path("bench/matches").iterdir()).unlink()
    with pytest.raises(InputError, match="unfinished"):
        packed(Path("bench"))


def test_a_history_keeps_its_split_and_its_losses_for_an_untuned_entrant(project):
    days = pd.bdate_range("2024-01-01", periods=40, name="Date")
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (40, 2)), days, ["A", "B"])
    scenario = {"use": "portfolio", "data": returns, "values": "returns", "truth_size": 0}
    spec = {"scenario": scenario, "rounds": None, "seeds": 1, "tuning": {"seeds": 1}}
    project.run("bench", learner={"use": "ogd", "tune": {"step_size": [0.1]}}, **spec)
    assert project.run(learner="equal-weights", reference="bench", **spec).played == 1

    def losses(out):
        key = project.manifest(out)["matches"][0]["key"]
        return pq.read_table(f"{out}/history/{key}.parquet")["loss"].to_pylist()

    assert losses("out") == pytest.approx(losses("bench"), rel=1e-6)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_folders_of_every_format_can_be_packed(tmp_path, version):
    folder = shutil.copytree(DATA / f"format-{version}", tmp_path / "old")
    packed(folder).write(tmp_path / "old.zip")
    listed = json.loads((folder / "tournament.json").read_text())["matches"]
    assert len(Published.read(tmp_path / "old.zip").matches) == sum(m["phase"] == "test" for m in listed)


def test_a_reference_of_version_1_can_still_be_entered(project):
    """It is never written again. The truth of round t is t, and its learner chose x = 2 over x = 5."""
    shutil.copytree(DATA / "reference-1", ".", dirs_exist_ok=True)
    spec = {"rounds": 3, "seeds": 1, "scenario": "steps.py:Steps", "learner": "steps.py:Fixed"}
    project.run(reference="steps.zip", **spec)
    assert [row["dynamic_regret"] for row in taken_over(project)["tuned", 0]] == pytest.approx([1, 1, 2])
    assert project.results()["Steps", "Fixed", 0].rows[-1]["dynamic_regret"] == pytest.approx(6)


def test_with_no_truth_a_reference_keeps_the_constraints_that_its_learners_met(project):
    project.write(
        "blind.py",
        """
        from dataclasses import replace
        from toy import *

        class Blind(Line):
            def episode(self, rounds, rng):
                episode, above = super().episode(rounds, rng), AffinePieces([[[0]]], [[1]], [[-1]], [2])
                problem = Problem(episode.problem.loss, Box(-9, 9), [above])
                return replace(episode, problem=problem, truth=None)
        """,
    )
    project.run("bench", scenario="blind.py:Blind")
    project.run(scenario="blind.py:Blind", reference="bench")
    paths = (
        f"{out}/history/{project.manifest(out)['matches'][1]['key']}.parquet" for out in ("bench", "out")
    )
    played, published = (pq.read_table(path)["constraint"].to_pylist() for path in paths)
    assert published == pytest.approx(played, rel=1e-6)
