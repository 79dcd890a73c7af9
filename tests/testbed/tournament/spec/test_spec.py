import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed import Ambiguity, InputError
from testbed.model.metric import Flip
from testbed.model.radius import OndaRadius
from testbed.tournament.planning.plan import plan_scenarios
from testbed.tournament.spec import files, grids, radii
from testbed.tournament.spec.parse import load_spec

MEAN = {"use": "toy.py:Mean"}
FAR = """
    import toy

    class Far(toy.Mean):
        def __init__(self, shift=5, clusters=3):
            super().__init__(shift)
"""


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"round": 5}, "unknown key 'round': did you mean 'rounds'"),
        ({"learner": "compresion"}, "did you mean 'compression'"),
        ({"scenario": "Portfolio"}, "did you mean 'portfolio'"),
        ({"learner": "toi.py:Mean"}, "did you mean 'toy.py'"),
        ({"learner": "toy.py:Maen"}, "did you mean 'Mean'"),
        ({"learner": "toy.py:Line"}, "subclass of testbed.OnlineLearner"),
        ({"learner": MEAN | {"shfit": 1}}, r"learner 1 \(toy.py:Mean\).*did you mean 'shift'"),
        ({"learner": MEAN | {"tune": {"raduis": [1]}}}, "did you mean 'radius'"),
        ({"learner": MEAN | {"seeds": 3}}, "belongs at the top"),
        ({"learner": MEAN | {"shift": []}}, "empty list"),
        ({"learner": MEAN | {"shift": 1, "tune": {"shift": [1, 2]}}}, "both set and tuned"),
        ({"learner": MEAN | {"radius": -1}}, "radius must be at least 0"),
        ({"learner": [MEAN, MEAN]}, "2 entries are called 'Mean'"),
        ({"learner": []}, r"at least one \[\[learner\]\]"),
        ({"learner": {"use": "compression", "clusters": 0}}, "clusters"),
        ({"ambiguity": {"radious": 1}}, "did you mean 'radius'"),
        ({"ambiguity": {"schedule": "ondas"}}, "did you mean 'onda'"),
        ({"ambiguity": {"schedule": "light-tail"}}, "needs `scale`"),
        ({"ambiguity": {"norm": 3}}, "norm must be"),
        ({"ambiguity": {"costs": [1, 2]}}, "costs has 2 entries, and each sample has 1"),
        ({"ambiguity": {"flip_cost": 2}}, "give both flip_coordinate and flip_cost"),
        ({"ambiguity": {"radius_factor": 2}}, "key of a learner"),
        ({"tolerated_violations": 5}, "between 0 and 1"),
        ({"extends": "quikstart"}, "extends: .*did you mean 'quickstart'"),
        ({"referee": {"truth_sise": 5}}, "did you mean 'truth_size'"),
        ({"tuning": {"by": "confidence"}}, "target"),
        ({"seeds": [1, 1]}, "different numbers"),
        ({"rounds": 2.5}, "whole number"),
        ({"time_limit": 0}, "more than 0"),
        ({"rounds": 10**12}, "rounds are more than the limit"),
        ({"seeds": 10**12}, "seeds are more than the limit"),
        ({"learner": MEAN | {"shift": range(1000), "noise": range(1000)}}, "grid are more than the limit"),
        ({"learner": MEAN | {"shift": range(1000)}, "seeds": 10_000}, "matches are more than the limit"),
        ({"scenario": {"use": "portfolio", "assets": 50}, "rounds": 10**7}, "stream are more than the limit"),
        ({"referee": {"max_pairs": 10**12}}, "passes the limit"),
    ],
)
def test_bad_input_is_refused_before_any_work(project, changes, message):
    with pytest.raises(InputError, match=message):
        project.run(**changes)
    assert not (project.folder / "out").exists()


def test_lists_make_grids_and_tables_are_told_apart(project):
    learners = [MEAN | {"shift": [0, 1], "radius": [0.5]}, MEAN | {"noise": 2}, MEAN | {"noise": 3}]
    spec = load_spec(project.spec(learner=learners, ambiguity={"order": [1, math.inf]}))
    assert [entry.label for entry in spec.scenarios] == ["Line[order=1]", "Line[order=inf]"]
    assert [(entry.label, entry.settings, entry.ambiguity) for entry in spec.learners] == [
        ("Mean[radius=0.5, shift=0]", {"shift": 0}, {"radius": 0.5}),
        ("Mean[radius=0.5, shift=1]", {"shift": 1}, {"radius": 0.5}),
        ("Mean[noise=2]", {"noise": 2}, {}),
        ("Mean[noise=3]", {"noise": 3}, {}),
    ]


@pytest.mark.parametrize(
    ("learners", "labels"),
    [
        ([MEAN | {"shift": 1, "noise": 0.0}], ["Mean[shift=1]"]),
        ([MEAN | {"shift": [1], "radius": 2}], ["Mean[radius=2, shift=1]"]),
        ([MEAN | {"shift": 1, "name": "mine"}], ["mine"]),
        ([MEAN | {"shift": 0.0}, "far.py"], ["Mean[shift=0.0]", "Far"]),
        ([MEAN | {"noise": 1}, {"use": "far.py", "shift": 0}], ["Mean[noise=1]", "Far[shift=0]"]),
        ([MEAN | {"noise": 1}, "far.py"], ["Mean[noise=1]", "Far"]),
        ([{"use": "far.py", "shift": 1}, "compression"], ["Far[clusters=3, shift=1]", "compression"]),
        ([MEAN | {"noise": 1, "tune": {"shift": [1, 2]}}, "far.py"], ["Mean[noise=1]", "Far"]),
    ],
)
def test_a_label_has_the_settings_that_differ_from_the_default_or_a_rival(project, learners, labels):
    project.write("far.py", FAR)
    assert [entry.label for entry in load_spec(project.spec(learner=learners)).learners] == labels


def test_bare_names_stay_and_their_unequal_defaults_are_told(project, capsys):
    project.write("far.py", FAR)
    project.run(learner=["compression", "far.py"], seeds=1)
    assert {name for _, name, _ in project.results()} == {"compression", "Far"}
    assert "`clusters` is 25 for compression, 3 for Far" in capsys.readouterr().err


def test_a_spec_extends_another_whose_paths_stay_its_own(project):
    project.write("league/line.py", (project.folder / "toy.py").read_text())
    base = 'rounds = 6\nseeds = 3\nscenario = "line.py:Line"\nlearner = "line.py:Mean"\n'
    project.write("league/base.toml", base + "[ambiguity]\nradius = 2\ndecay = 1")
    project.write("far.py", FAR)
    project.write(
        "mine.toml", 'extends = "league/base.toml"\nlearner = "far.py"\nseeds = 2\nambiguity.decay = 0'
    )
    spec = load_spec("mine.toml")
    assert (spec.name, [entry.label for entry in spec.learners]) == ("mine", ["Mean", "Far"])
    (line,) = spec.scenarios
    assert (line.seeds, line.rules["rounds"], line.ambiguity) == ((0, 1), 6, {"radius": 2, "decay": 0})
    assert load_spec({"extends": "league/base.toml", "learner": "far.py"}).name == "base"
    with pytest.raises(InputError, match="extends itself"):
        load_spec(project.write("loop.toml", 'extends = "loop.toml"'))


def test_a_scenario_may_have_seeds_and_tuning_of_its_own(project):
    own = {"use": "toy.py:Line", "name": "own", "seeds": [7], "tuning": {"seeds": 2, "rounds": 3}}
    project.run(scenario=["toy.py:Line", own], learner=MEAN | {"tune": {"shift": [0]}}, tuning={"seeds": 1})
    assert [(name, seed) for name, _, seed in project.results()] == [("Line", 0), ("Line", 1), ("own", 7)]
    validation = project.results(phase="validation")
    assert [(match[0], each.rounds) for match, each in validation.items()] == [("Line", 6), *[("own", 3)] * 2]


def test_a_learners_rule_of_tuning_counts_before_its_scenarios(project):
    sure = {"use": "toy.py:Line", "name": "sure", "tuning": {"confidence": 0.5}}
    tuned = MEAN | {"tune": {"shift": [0]}}
    own = tuned | {"name": "own", "tuning": {"by": "out_of_sample"}}
    project.run(scenario=["toy.py:Line", sure], learner=[tuned, own], seeds=1, tuning={"seeds": 1})
    choices = project.manifest()["tuning"]
    assert [choice["confidence"] for choice in choices] == [None, None, 0.5, None]
    assert ["confidence 0.5" in choice["reason"] for choice in choices] == [False, False, True, False]


def test_costs_and_the_cost_of_a_flip_reach_the_ball(project):
    table = {"costs": [[1, math.inf], [2, 1]], "flip_cost": 0.5}
    default = Ambiguity(lambda n: 1, flip=Flip(1, 3))
    scenarios = load_spec(project.spec(ambiguity=table)).scenarios
    balls = [
        radii.applied(each.ambiguity, default, np.ones((1, 2))).ball([[0, 1]], None, 1) for each in scenarios
    ]
    assert [list(ball.costs) for ball in balls] == table["costs"]
    assert {(ball.flip.coordinate, ball.flip.cost) for ball in balls} == {(1, 0.5)}


def test_a_list_setting_makes_a_grid_only_as_a_list_of_lists():
    assert grids.axes({"columns": ["a", "b"]}, ["columns"]) == {}
    assert grids.axes({"columns": [["a"], ["b"]]}, ["columns"]) == {"columns": [["a"], ["b"]]}


@given(st.dictionaries(st.sampled_from("abcd"), st.lists(st.integers(), min_size=1, max_size=3, unique=True)))
def test_a_grid_has_each_combination_once_with_its_own_label(table):
    labels = {grids.label("x", point) for point in grids.points(grids.axes(table))}
    assert len(labels) == math.prod(map(len, table.values()))


@pytest.mark.parametrize(
    ("ambiguity", "own", "of_the_round", "of_the_learner"),
    [
        ({}, {}, 0.5 * 7**-0.25, 0.5 * 7**-0.25),
        ({"radius": 2}, {}, 2, 2),
        ({"decay": 1}, {}, 0.5 / 7, 0.5 / 7),
        ({}, {"radius": 3}, 0.5 * 7**-0.25, 3),
        ({"radius": 2, "decay": 1}, {"radius": 3}, 2 / 7, 3 / 7),
        ({"schedule": "onda", "c1": 3}, {"radius": 3}, OndaRadius(dimension=1, c1=3)(7), 3),
        ({"radius": 2}, {"schedule": {"use": "onda", "c2": 4}}, 2, OndaRadius(dimension=1, c2=4)(7)),
        ({}, {"radius_factor": 3}, 0.5 * 7**-0.25, 1.5 * 7**-0.25),
        ({"radius": 2}, {"radius_factor": 3}, 2, 6),
        ({"schedule": lambda n: n / 10}, {}, 0.7, 0.7),
    ],
)
def test_radii_are_laid_over_one_another(project, ambiguity, own, of_the_round, of_the_learner):
    project.run(ambiguity=ambiguity, learner=MEAN | own | {"name": "Mean"}, seeds=1)
    last = project.results()["Line", "Mean", 0].rows[-1]
    assert (last["radius"], last["learner_radius"]) == pytest.approx((of_the_round, of_the_learner))


def test_a_constructor_keeps_its_own_decay(project):
    project.write("own.py", "from toy import Mean\nclass Own(Mean):\n    def __init__(self, decay): ...")
    (entry,) = load_spec(project.spec(learner={"use": "own.py:Own", "decay": 0.9})).learners
    assert (entry.settings, entry.ambiguity) == ({"decay": 0.9}, {})


# The league needs data that are not installed, and has a test of its own.
@pytest.mark.parametrize("name", [name for name in files.built_in() if not name.startswith("league")])
def test_every_built_in_spec_is_sound(name):
    assert files.description(files.built_in()[name])
    assert plan_scenarios(load_spec(name))


SPEC = '# Prüfung\nrounds = 5\n[[scenario]]\nuse = "portfolio"\ndata = "sub/prices.csv"\n'
MEANT = {"rounds": 5, "scenario": [{"use": "portfolio", "data": "sub/prices.csv"}]}


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_spec_reads_the_same_however_it_was_saved(tmp_path, encoding, ending):
    (tmp_path / "spec.toml").write_bytes(SPEC.replace("\n", ending).encode(encoding))
    assert files.read(tmp_path / "spec.toml") == MEANT


@pytest.mark.parametrize("written", [r'"new\toy.py:Mean"', r'"new\\toy.py:Mean"', r"'new\toy.py:Mean'"])
def test_a_windows_path_finds_its_file(project, written):
    project.write("new/toy.py", (project.folder / "toy.py").read_text())
    path = project.write("s.toml", f'[[scenario]]\nuse = "toy.py:Line"\n[[learner]]\nuse = {written}')
    assert load_spec(path).learners[0].plugin.use == r"new\toy.py:Mean"


def test_real_escapes_and_a_pasted_code_fence_are_understood(project):
    path = project.write("s.toml", '```toml\ndata\u00a0= "donn\\u00e9es.csv"\n```')
    assert files.read(path) == {"data": "données.csv"}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ('rounds = 5\nname = "Prüfung"'.encode("cp1252"), "line 2 .* save the file as UTF-8"),
        ("name = “a”".encode(), "straight quotes"),
        (b"time_limit = 0,5", "decimals with a point"),
    ],
)
def test_an_unreadable_spec_names_the_cause(tmp_path, data, message):
    (tmp_path / "spec.toml").write_bytes(data)
    with pytest.raises(InputError, match=message):
        load_spec(tmp_path / "spec.toml")


def test_entries_can_be_dropped_replaced_and_picked(project):
    project.write(
        "base.toml",
        """
        scenario = [{ use = "toy.py:Line", centre = [0, 1] }, { use = "lost.py:Gone", name = "gone" }]
        learner = ["toy.py:Mean", "saa", { use = "saa", name = "short", window = 3 }]
        """,
    )
    project.write("less.toml", 'extends = "base.toml"\ndrop = ["gone", "saa", "Mean"]\nlearner = "saa"')
    spec = load_spec({"extends": "less.toml"})
    assert [each.label for each in spec.learners] == ["short", "saa"]
    assert len(spec.scenarios) == len(load_spec("less.toml", ["Line"]).scenarios) == 2
    assert [each.label for each in load_spec("less.toml", ["Line[centre=1]"]).scenarios] == ["Line[centre=1]"]
    with pytest.raises(InputError, match="did you mean 'Line'"):
        load_spec("less.toml", ["Lime"])
    with pytest.raises(InputError, match=r"drop: .*did you mean 'short'"):
        load_spec({"extends": "base.toml", "drop": ["shrot"]})
