"""A learner's `plays` and `on`, and a scenario's own tuning space."""

import pytest

from testbed import InputError
from testbed.tournament.published.packing import packed
from testbed.tournament.spec.parse import load_spec

LINE, MEAN = {"use": "toy.py:Line"}, {"use": "toy.py:Mean"}
SCENARIOS = [
    LINE | {"name": "a", "score_group": "near"},
    LINE | {"name": "b", "score_group": "near", "centre": 1},
    LINE | {"name": "c", "centre": 2, "tuning": {"space": {"shift": [5, 0.25]}}},
]
TUNING = {"seeds": 1, "space": {"shift": [0, 3]}}
FIXED = MEAN | {"name": "fixed", "tune": False}


def test_each_scenario_meets_its_own_field_with_the_settings_for_it(project):
    learners = [
        FIXED | {"shift": 1, "on": {"near": {"shift": 2}, "b": {"shift": 3}}},
        FIXED | {"name": "near-only", "plays": "near", "on": {"a": False}},
        MEAN | {"name": "tuned", "tune": ["shift"], "on": {"a": {"tune": False, "shift": 4}}},
    ]
    outcome = project.run(scenario=SCENARIOS, learner=learners, tuning=TUNING, seeds=1)
    played = [each for each in project.manifest()["matches"] if each["phase"] == "test"]
    assert {(m["scenario"], m["learner"]): m["learner_settings"].get("shift") for m in played} == {
        **{("a", "fixed"): 2, ("b", "fixed"): 3, ("c", "fixed"): 1, ("b", "near-only"): None},
        **{("a", "tuned"): 4, ("b", "tuned"): 0, ("c", "tuned"): 0.25},
    }
    packed(outcome.folder).write(project.folder / "bench.zip")
    again = project.run(
        "again",
        scenario=SCENARIOS,
        learner=[*learners, FIXED | {"name": "new", "noise": 1}],
        tuning=TUNING,
        seeds=1,
        reference="bench.zip",
    )
    assert again.played == 3


def test_a_score_group_can_be_chosen_or_dropped_although_a_learner_names_it(project):
    project.write(
        "base.toml",
        """
        scenario = [{ use = "toy.py:Line", name = "a", score_group = "near" }, "toy.py:Line"]
        learner = [{ use = "toy.py:Mean", plays = ["near"] }, { use = "saa", on.a.window = 3 }]
        """,
    )
    assert [each.label for each in load_spec("base.toml", ["near"]).scenarios] == ["a"]
    spec = load_spec({"extends": "base.toml", "drop": "near"})
    assert [[each.label for each in field] for field in spec.fields.values()] == [["saa"]]


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"plays": ["naer"]}, "did you mean 'near'"),
        ({"plays": []}, "plays must be a list"),
        ({"on": {"a": 3}}, "on.NAME"),
        ({"on": {"a": {"name": "other"}}}, "cannot change `name`"),
        ({"on": {"a": {"shfit": 1}}}, "on scenario a: .*did you mean 'shift'"),
        ({"on": {"a": {"shift": [1, 2]}}}, "cannot change a grid"),
        ({"shift": [1, 2], "on": {"a": {"shift": [3, 4]}}}, "cannot change a grid"),
    ],
)
def test_a_bad_placing_is_refused(project, keys, message):
    with pytest.raises(InputError, match=message):
        load_spec(project.spec(scenario=SCENARIOS[:2], learner=FIXED | keys))


def test_a_constructor_with_a_setting_called_on_still_gets_it(project):
    project.write(
        "switch.py", "from toy import Mean\nclass Switch(Mean):\n    def __init__(self, on=False): ..."
    )
    (learner,) = load_spec(project.spec(learner={"use": "switch.py:Switch", "on": True})).learners
    assert learner.settings == {"on": True}
