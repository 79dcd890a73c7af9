import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.tournament.spec.spaces import edges, space, trials

TABLE = {"a": {"range": [-4, 4]}, "b": {"log": [1e-4, 1e4]}, "c": list("wxyz")}


def test_trials_cover_each_setting_evenly_and_depend_on_the_seed_alone():
    drawn = trials(space(TABLE), 8, 0)
    assert sorted(math.floor(each["a"]) for each in drawn) == list(range(-4, 4))
    assert sorted(math.floor(math.log10(each["b"])) for each in drawn) == list(range(-4, 4))
    assert sorted(each["c"] for each in drawn) == list("wwxxyyzz")
    assert drawn == trials(space(dict(reversed(TABLE.items()))), 16, 0)[:8] != trials(space(TABLE), 8, 1)


@given(st.floats(1e-9, 1e9), st.floats(1e-6, 1e6), st.sampled_from(["range", "log"]), st.integers(1, 20))
def test_trials_are_different_and_inside_a_range_of_any_size(low, growth, kind, count):
    high = low * (1 + growth)
    values = {each["a"] for each in trials(space({"a": {kind: [low, high]}}), count, 0)}
    assert len(values) == count
    assert low <= min(values) <= max(values) <= high


@pytest.mark.parametrize("kind", ["range", "log"])
def test_whole_numbers_reach_both_ends_and_never_repeat(kind):
    drawn = trials(space({"k": {kind: [2, 5], "integer": True}}), 8, 0)
    assert sorted(repr(each["k"]) for each in drawn) == ["2", "3", "4", "5"]


@pytest.mark.parametrize(
    ("axis", "tried", "best", "end"),
    [
        ([1, 3, 2], [1, 3, 2], [3], "high"),
        ([1, 3, 2], [1, 3, 2], [2], None),
        ([1, 3, 2], [1, 3, 2], [1, 2], None),
        ([1, 2, math.inf], [1, 2, math.inf], [math.inf], None),
        ([1, 2, "auto"], [1, 2, "auto"], ["auto"], None),
        ([False, True], [False, True], [True], None),
        ({"log": [1, 1e10]}, [2, 5, 1e3, 1e7], [5], "low"),
        ({"log": [1, 1e10]}, [2, 5, 1e3, 1e7], [1e3], None),
        ({"log": [1, 1e10]}, [2, 5, 1e3, 1e7], [1e7], "high"),
    ],
)
def test_edges(axis, tried, best, end):
    assert edges(space({"a": axis}), [{"a": v} for v in tried], [{"a": v} for v in best]).get("a") == end
