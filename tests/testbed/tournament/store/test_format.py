"""tests/data/format-* are never written again: every later version must still read them.

Format 1 has the loss |x − u| on the samples 1, 2, 3, which are the truth too. "zero" plays x = 0, and "tuned"
chose x = 2 over x = 5. Both claim a certificate of 1.

Format 2 holds 3/4 and 1/4 of two assets whose returns on day t are t/100 and −t/200, for four days. An
earlier run in the same folder played two days.

Format 3 has the loss |x − u| with the truth u = t in round t. "zero" played x = 0 and kept its decisions.
"tuned" chose x = 2, and comes from tests/data/reference-1.
"""

import json
import math
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import analysis

FOLDER = Path(__file__).parents[3] / "data" / "format-1"


def test_a_folder_of_format_1_loads():
    results = analysis.load(FOLDER)
    statuses = dict(zip(results.matches.learner, results.matches.status, strict=True))
    assert statuses == {"zero": "ok", "tuned": "ok", "Unfit": "skipped", "Broken": "failed"}
    last = results.rounds.query("t == 3").set_index("learner").loc[["zero", "tuned"]]
    assert list(last.regret) == pytest.approx([4, 0], abs=1e-6)
    assert list(last.out_of_sample) == pytest.approx([2, 2 / 3])
    assert list(last.covered) == [False, True]


def test_a_folder_of_format_2_loads_with_its_history_and_its_earlier_run():
    folder = FOLDER.with_name("format-2")
    results, gains = analysis.load(folder), [0.00625 * t for t in (1, 2, 3, 4)]
    assert list(results.rounds.total_loss) == pytest.approx([-sum(gains[:2]), -sum(gains)])
    assert list(-results.history.loss) == pytest.approx(gains)
    assert list(results.history.certificate.dropna()) == [1, 2]
    assert list(results.history.date.dt.day) == [2, 3, 4, 5]
    assert analysis.backtest(results).wealth.item() == pytest.approx(math.prod(1 + gain for gain in gains))
    assert list(analysis.load(folder / "earlier/001-first").history.t) == [1, 2]


def test_a_folder_of_format_3_loads_with_its_published_rows_and_its_decisions():
    results = analysis.load(FOLDER.with_name("format-3"))
    assert list(results.rounds.learner) == ["tuned"] * 3 + ["zero"] * 3
    assert list(results.rounds.dynamic_regret) == pytest.approx([1, 1, 2, 1, 3, 6])
    assert list(results.matches.reference.fillna("played")) == ["steps", "played"]
    assert [list(x) for x in analysis.decisions(results.select(learner="zero")).x] == [[0]] * 3


def test_a_run_into_it_still_writes_all_that_it_has(project):
    def layout(folder):
        manifest = json.loads((folder / "tournament.json").read_text())
        schema = pq.read_schema(folder / "matches" / f"{manifest['matches'][0]['key']}.parquet")
        parts = {
            "manifest": manifest,
            "match": manifest["matches"][0],
            "tuning": manifest["tuning"][0],
            "metadata": json.loads(schema.metadata[b"dro_testbed"]),
            "column": [(field.name, str(field.type)) for field in schema if "diagnostic" not in field.name],
        }
        return {(part, key) for part, keys in parts.items() for key in keys}

    shutil.copytree(FOLDER, "out")
    project.run(learner={"use": "toy.py:Mean", "tune": {"shift": [0]}}, tuning={"seeds": 1})
    assert layout(FOLDER) <= layout(project.folder / "out")
    assert set(analysis.load("out").rounds.learner) == {"Mean"}
