import json
import shutil
import subprocess
import sys

import pyarrow.parquet as pq
import pytest

import analysis
from analysis import ResultsError, ResultsWarning
from dro_common.conventions import FORMAT_VERSION


def test_a_row_for_each_match_and_checkpoint(folder):
    results = folder.add("b", [10.0, "failed"]).add("a", ["skipped", "timeout"]).load()
    assert results.learners == ["b", "a"]
    assert list(results.matches.status) == ["ok", "failed", "skipped", "timeout"]
    assert list(results.matches.reason[1:]) == ["why failed", "why skipped", "why timeout"]
    rows = results.rounds[["learner", "seed", "t", "regret"]].to_numpy().tolist()
    assert rows == [["b", 0, 1, 1], ["b", 0, 5, 5], ["b", 0, 10, 10], ["b", 1, 1, -10], ["a", 1, 1, -10]]
    assert list(results.rounds.x[0]) == [0.5, 0.5]


def test_columns_that_only_some_matches_fill(folder):
    folder.add("a", [1.0], certificate=None, covered=None).add("b", [1.0], diagnostic_steps=3.0)
    rounds = folder.load().rounds
    assert rounds.covered.dtype == "boolean"
    assert list(rounds.covered.isna()) == list(rounds.diagnostic_steps.isna()) == [True] * 3 + [False] * 3


def test_rows_keep_their_match_across_batches(folder, monkeypatch):
    monkeypatch.setattr("dro_common.index.BATCH", 2)
    folder.add("a", [0.0, "skipped", 2.0], certificate=None).add("b", [0.0, 1.0, 2.0], diagnostic_steps=3.0)
    last = folder.load().rounds.query("t == 10")
    assert list(last.seed) == list(last.regret) == [0, 2, 0, 1, 2]
    assert list(last.certificate.notna()) == list(last.diagnostic_steps.notna()) == list(last.learner == "b")


def test_a_file_that_is_not_listed_is_never_read(folder):
    folder.add("a", [1.0]).add("stale", [2.0])
    folder.matches.pop()
    (folder.path / "matches" / "junk.parquet").write_text("junk")
    assert set(folder.save().load().rounds.learner) == {"a"}


def test_validation_matches_stay_apart(folder):
    results = folder.add("a", [5.0]).add("a", [-9.0], phase="validation").load()
    assert list(analysis.leaderboard(results).regret) == [5]
    assert (len(results.matches), len(results.rounds)) == (1, 3)
    assert list(analysis.leaderboard(results.validation).regret) == [-9]


def test_an_unfinished_tournament_loads_and_says_so(folder):
    with pytest.warns(ResultsWarning, match="1 of 2 matches are not played"):
        results = folder.add("a", [1.0, "pending"]).load()
    assert (list(results.matches.seed), list(results.unplayed.seed)) == ([0], [1])
    assert "unfinished" in analysis.leaderboard_text(results)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path, other: path.write_bytes(b""),
        lambda path, other: path.write_bytes(path.read_bytes()[:-20]),
        lambda path, other: shutil.copy(other, path),
        lambda path, other: pq.write_table(pq.read_table(path).replace_schema_metadata(None), path),
        lambda path, other: pq.write_table(pq.read_table(path).slice(0, 0), path),
    ],
    ids=["empty", "cut short", "another match", "no outcome", "no rows"],
)
def test_a_damaged_file_is_named_and_left_out(folder, damage):
    folder.add("a", [1.0, 2.0])
    damage(folder.file(1), folder.file(0))
    with pytest.warns(ResultsWarning, match=folder.file(1).name):
        results = folder.load()
    assert set(results.rounds.seed) == {0}
    assert list(results.unplayed.status) == ["damaged"]


def test_a_newer_format_is_refused(folder):
    folder.add("a", [1.0])
    with pytest.raises(ResultsError, match=rf"tournament.json has format {FORMAT_VERSION + 1}.*upgrade"):
        folder.save(format_version=FORMAT_VERSION + 1, matches="of another form").load()
    newer = {"dro_testbed": json.dumps({"format_version": FORMAT_VERSION + 1})}
    pq.write_table(pq.read_table(folder.file(0)).replace_schema_metadata(newer), folder.file(0))
    with pytest.raises(ResultsError, match=rf"parquet has format {FORMAT_VERSION + 1}.*upgrade"):
        folder.save().load()


@pytest.mark.parametrize(
    "text",
    [
        "",
        "[]",
        '{"format_version": 1}',
        '{"format_version": 1, "matches": [{"key": "k"}]}',
        '{"format_version": 1, "matches": [{"key": "../k", "scenario": "s", "learner": "a", "seed": 0,'
        ' "phase": "test", "scenario_key": "s", "learner_key": "a"}]}',
        '{"format_version": 1, "matches": [], "tuning": [{}]}',
        '{"format_version": 2, "matches": [], "scenarios": {"key": {"portfolio": 3}}}',
    ],
)
def test_a_damaged_tournament_file_is_named(folder, text):
    (folder.path / "tournament.json").write_text(text)
    with pytest.raises(ResultsError, match=r"tournament\.json is damaged"):
        folder.load()


def test_what_is_not_a_results_folder(folder):
    folder.save()
    for given, message in (
        ([folder.path / "absent"], "does not exist"),
        ([folder.path / "tournament.json"], "is not a folder"),
        ([folder.path.parent], "did you mean .*results"),
        ([], "at least one"),
        ([3], "not int"),
    ):
        with pytest.raises(ResultsError, match=message):
            analysis.load(*given)
    with pytest.raises(ResultsError, match=r"analysis\.load"):
        analysis.leaderboard(folder.path)


def test_misspelt_names_get_the_nearest(folder):
    results = folder.add("compression", [1.0], "portfolio").load()
    with pytest.raises(ResultsError, match="did you mean 'portfolio'"):
        results.select("portfolo")
    with pytest.raises(ResultsError, match="did you mean 'compression'"):
        results.select(learner=["compresion"])
    with pytest.raises(ResultsError, match="did you mean 'regret'"):
        analysis.leaderboard(results, "regert")


def test_a_match_in_several_folders_counts_once_whatever_its_names(new_folder):
    first = new_folder("first").add("a", [1.0, 2.0], data="d")
    second = new_folder("second").add("renamed", [1.0, 2.0, 6.0], "other name", use="a", data="d")
    results = analysis.load(first.path, second.path, first.path)
    assert (results.scenarios, results.learners) == (["s"], ["a"])
    assert analysis.leaderboard(results)[["seeds", "regret"]].to_numpy().tolist() == [[3, 3]]


def test_a_finished_copy_of_a_match_is_preferred(new_folder):
    first, second = (
        new_folder("first").add("a", ["failed", "pending"]),
        new_folder("second").add("a", [1.0, 2.0]),
    )
    assert list(analysis.load([first.path, second.path]).matches.status) == ["ok", "ok"]


def test_unlike_entries_of_one_name_stay_apart(new_folder):
    folders = [
        new_folder(f"{parent}/run").add("a", [1.0], seeds=[n], settings={"k": n})
        for n, parent in enumerate("xyz")
    ]
    folders.append(new_folder("later").add("a", [1.0], data="other prices"))
    results = analysis.load([folder.path for folder in folders])
    assert results.scenarios == ["s", "s (later)"]
    assert results.select("s").learners == ["a", "a (run)", "a (run 2)"]


def test_folders_that_contradict_each_other_are_refused(new_folder):
    first, second = new_folder("first").add("a", [1.0]), new_folder("second").add("a", [2.0])
    second.matches[0]["key"] = "another"
    with pytest.raises(ResultsError, match="different matches of 'a' on 's' with seed 0"):
        analysis.load(first.path, second.save().path)


def test_settings_may_be_left_out_of_a_name_where_that_is_unambiguous(folder):
    for k, name in enumerate(["mro[k=1]", "mro[k=2]", "onda[cover=1]", "saa", "saa[window=9]"]):
        folder.add(name, [1.0], settings={"k": k})
    assert folder.load().select(learner=["onda", "saa"]).learners == ["onda[cover=1]", "saa"]
    with pytest.raises(ResultsError, match="'mro' could be any of"):
        folder.load().select(learner="mro")


def test_results_of_different_code_never_meet_silently(new_folder):
    old = new_folder("old").add("a", [1.0], data="old code").save(versions={"dro-testbed": "0.1.0"})
    new = new_folder("new").add("a", [2.0], data="new code", outcome={"code": "abc"})
    with pytest.warns(ResultsWarning, match=r"version 0.1.0 made s; abc made s \(new\)"):
        results = analysis.load(old.path, new.path)
    assert list(results.matches.code) == ["version 0.1.0", "abc"]
    assert "different code" in analysis.leaderboard_text(results)
    assert "different code" not in analysis.leaderboard_text(results.select("s"))


def test_an_earlier_run_loads_from_the_files_that_it_shares(folder, monkeypatch):
    folder.replay("old", [1.0, 2.0])
    (earlier := folder.path / "earlier" / "001-results").mkdir(parents=True)
    shutil.copy(folder.path / "tournament.json", earlier)
    folder.matches.clear()
    assert folder.add("new", [1.0]).load().learners == ["new"]
    monkeypatch.chdir(earlier)
    results = analysis.load(".")
    monkeypatch.chdir(folder.path.parent)
    assert results.history[["learner", "loss"]].to_numpy().tolist() == [["old", 1], ["old", 2]]


def test_tables_need_no_plotting_library():
    code = """import sys, analysis
analysis.leaderboard_text(results := analysis.load(analysis.EXAMPLE))
analysis.to_latex(analysis.league(results))
assert not {"matplotlib", "jinja2", "scipy.stats"} & set(sys.modules)
assert all(hasattr(analysis, name) and name in dir(analysis) for name in analysis.__all__)"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_lone_surrogate_in_a_reason_is_escaped(folder):
    results = folder.add("a", ["failed"], outcome={"reason": "no file \udcff"}).load()
    assert results.matches.reason[0] == r"no file \udcff"
