import pandas as pd
import pytest

import analysis
from dro_common import index


@pytest.fixture
def indexed(tuned, monkeypatch):
    monkeypatch.setattr(index, "FEWEST", 1)
    tuned.add("a", [1.0, "skipped", "failed"], diagnostic_steps=2.0).add("b", [3.0, 4.0])
    tuned.before = tuned.load()
    index.refresh(tuned.path)
    return tuned


def test_the_index_gives_the_same_results_from_one_table(indexed, monkeypatch):
    calls, decoded = [], index.decoded
    monkeypatch.setattr(index, "decoded", lambda content: calls.append(1) or decoded(content))
    after = indexed.load()
    assert len(calls) == 1
    for old, new in ((indexed.before, after), (indexed.before.validation, after.validation)):
        pd.testing.assert_frame_equal(old.rounds, new.rounds)
        pd.testing.assert_frame_equal(old.matches, new.matches)


def test_the_index_never_hides_a_change(indexed):
    indexed.file(-1).write_text("junk")
    indexed.file(-2).unlink()
    indexed.add("c", [7.0])
    for _ in range(2):
        with pytest.warns(analysis.ResultsWarning):
            results = indexed.load()
        assert list(results.unplayed.status) == ["pending", "damaged"]
        assert list(results.rounds.regret[-1:]) == [7]
        index.refresh(indexed.path)
    assert len(index.Index(indexed.path).entries) == len(indexed.matches) - 2


def test_a_damaged_index_is_ignored(indexed):
    path = indexed.path / index.INDEX
    content = path.read_bytes()
    for damaged in (content[:100], content[:20] + bytes(40) + content[60:]):
        path.write_bytes(damaged)
        assert not index.Index(indexed.path).entries
        pd.testing.assert_frame_equal(indexed.load().rounds, indexed.before.rounds)
