import pytest

from testbed import InputError
from testbed.tournament.spec import files
from testbed.tournament.spec.parse import load_spec

BASE = """
    scenario = [{ use = "portfolio", assets = 3, ambiguity = { radius = 1, norm = 2 } }, "newsvendor"]
    learner = [{ use = "mro", clusters = 2 }, { use = "mro", name = "fine", clusters = 9 }]
"""


def test_a_change_reaches_the_entries_of_its_name_and_no_others(project):
    project.write("base.toml", BASE)
    change = {"portfolio": {"initial": 7, "ambiguity": {"radius": 5}}, "mro": {"clusters": 4}}
    spec = load_spec({"extends": "base.toml", "change": change, "learner": {"use": "mro", "clusters": 3}})
    portfolio, newsvendor = spec.scenarios
    assert (portfolio.settings, newsvendor.settings) == ({"assets": 3, "initial": 7}, {})
    assert portfolio.ambiguity == {"radius": 5, "norm": 2}
    assert [learner.settings["clusters"] for learner in spec.learners] == [4, 9, 3]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"extends": "base.toml", "change": {"portfolo": {}}}, "did you mean 'portfolio'"),
        ({"extends": "base.toml", "change": {"assets": 3}}, r"\[change.NAME\]"),
        ({"change": {}}, "there is none"),
    ],
)
def test_a_change_that_reaches_nothing_is_refused(project, spec, message):
    project.write("base.toml", BASE)
    with pytest.raises(InputError, match=message):
        load_spec(spec)


def test_each_quick_spec_extends_its_parent():
    quick = {name: path for name, path in files.built_in().items() if name.endswith("-quick")}
    assert {f"{files.read(path)['extends']}-quick" for path in quick.values()} == quick.keys()
