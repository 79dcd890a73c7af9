"""An edit to the user's code replays its matches and no others, however that code is loaded."""

import os
import shutil
import sys
import types
import zipfile

import pytest

from testbed.tournament.plugins import origin
from testbed.tournament.plugins.registry import load

LEARNER = """
import importlib.util, os, runpy, sys
from testbed import Decision, OnlineLearner
SRC = os.path.join(os.path.dirname(__file__), "src")
{top}

class Mine(OnlineLearner):
    def observe(self, samples): ...

    def decide(self):
        {inside}
        return Decision([0.0], certificate=helper.VALUE)
"""
SHOP = {"use": "newsvendor", "items": 1, "truth_size": 20}
ADD = "sys.path.insert(0, SRC)"
WAYS = {
    "at the top": (f"{ADD}; import helper", "pass"),
    "in a method": (ADD, "import helper"),
    "with its folder, in a method": ("", f"{ADD}; import helper"),
    "by a computed name": (ADD, "helper = importlib.import_module('hel' + 'per')"),
    "by its path": (
        "spec = importlib.util.spec_from_file_location('h', SRC + '/deeper.py')\n"
        "spec.loader.exec_module(helper := importlib.util.module_from_spec(spec))",
        "pass",
    ),
    "as a script": ("", "helper = type('H', (), runpy.run_path(SRC + '/deeper.py'))"),
}


@pytest.fixture(autouse=True)
def helper(project, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    project.write("src/helper.py", "from deeper import VALUE")
    yield
    for name in ("helper", "deeper", "mine"):
        sys.modules.pop(name, None)


def outcomes(project, learner, values=(1, 1, 2), file="src/deeper.py"):
    """The matches played and the certificate, after each value is written."""
    found = []
    for value in values:
        # The same length and the same second, so that Python would trust its bytecode.
        path = project.write(file, f"VALUE = {value}.0")
        os.utime(path, ns=(0, 4 * 10**18 + value))
        played = project.run(scenario=SHOP, learner=[learner, "ogd"], seeds=1, rounds=1).played
        found.append((played, project.results()["newsvendor", "Mine", 0].rows[-1]["certificate"]))
    return found


@pytest.mark.parametrize("way", WAYS)
def test_an_edited_helper_replays_however_it_is_loaded(project, way):
    project.write("mine.py", LEARNER.format(top=WAYS[way][0], inside=WAYS[way][1]))
    first, _, again, edited = outcomes(project, "mine.py", [1, 1, 1, 2])
    assert [first, again, edited] == [(2, 1), (0, 1), (1, 2)]


@pytest.mark.parametrize("use", ["mine.py", "mine:Mine"])
def test_a_helper_on_the_path_of_the_process_counts(project, use):
    sys.path += [str(project.folder / "src"), str(project.folder)]
    project.write("mine.py", LEARNER.format(top="import helper", inside="pass"))
    assert outcomes(project, use) == [(2, 1), (0, 1), (1, 2)]


def test_an_import_inside_a_notebooks_method_counts(project, monkeypatch):
    sys.path.append(str(project.folder / "src"))
    notebook = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", notebook)
    exec(LEARNER.replace("__file__", "''").format(top="", inside="import helper"), vars(notebook))
    assert outcomes(project, notebook.Mine) == [(2, 1), (0, 1), (1, 2)]


def test_a_module_that_is_older_than_its_file_leaves_no_result_under_the_new_code(project):
    sys.path.append(str(project.folder / "src"))
    project.write("src/deeper.py", "VALUE = 10.0")
    __import__("helper")

    project.write("mine.py", LEARNER.format(top="", inside="import helper"))
    assert outcomes(project, "mine.py", [2]) == [(2, 10)]
    del sys.modules["helper"], sys.modules["deeper"]  # as when the notebook is restarted
    assert outcomes(project, "mine.py", [2]) == [(1, 2)]


def test_a_helper_in_a_zip_archive_counts(project):
    project.write("mine.py", LEARNER.format(top="sys.path.append(SRC + '.zip')", inside="import helper"))
    digests = set()
    for value in (1, 1, 2):
        with zipfile.ZipFile("src.zip", "w") as archive:
            archive.writestr(zipfile.ZipInfo("helper.py"), f"VALUE = {value}")
        digests.add(load("learner", "mine.py", project.folder).digest)
    assert len(digests) == 2


def test_a_copied_project_follows_its_own_files(project, monkeypatch):
    project.write("a/mine.py", LEARNER.format(top="", inside=WAYS["as a script"][1]))
    project.write("a/src/deeper.py", "VALUE = 1.0")
    assert project.run("a/out", learner="a/mine.py", seeds=1).played == 1
    shutil.copytree("a", "b")
    assert project.run("b/out", learner="b/mine.py", seeds=1).played == 0
    project.write("b/src/deeper.py", "VALUE = 2.0")
    assert project.run("b/out", learner="b/mine.py", seeds=1).played == 1


@pytest.mark.parametrize("way", ["at the top", "in a method"])
@pytest.mark.parametrize("add", [ADD, "sys.path.append(SRC)"])
def test_two_learners_each_get_the_helper_of_their_own_folder(project, way, add):
    for value, name in enumerate("ab"):
        project.write(f"{name}/src/helper.py", "from deeper import VALUE")
        project.write(f"{name}/src/deeper.py", f"VALUE = {value}.0")
        text = LEARNER.format(top=WAYS[way][0], inside=WAYS[way][1])
        project.write(f"{name}/mine.py", text.replace(ADD, add))
    project.run(learner=[{"use": f"{name}/mine.py", "name": name} for name in "ab"], rounds=2)
    found = {(name, result.rows[-1]["certificate"]) for (_, name, _), result in project.results().items()}
    assert found == {("a", 0), ("b", 1)}


BASE = "from toy import Mean\nimport left, right\nclass Mine(Mean): ...\n"
TABLE = "TABLE = []\ndef entered(cls):\n    TABLE.append(cls)\n"


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"left": "A = 1", "right": "A = 2"}, {"left": "A = 2", "right": "A = 1"}),
        ({"left": 'A = """1\n2"""'}, {"left": 'A = """1\n\n2"""'}),
        tuple({"mine": f"{BASE}{TABLE}@entered\nclass Other(Mean): size = {n}"} for n in (1, 2)),
        tuple({"mine": f"{BASE}class Other(Mean): size = {n}\nALL = Mean.__subclasses__()"} for n in (1, 2)),
    ],
    ids=["swapped", "a blank line in a string", "a registered class", "a subclass that is looked up"],
)
def test_an_edit_that_is_easy_to_miss_changes_the_digest(project, before, after):
    def digest(texts):
        for name, text in ({"mine": BASE, "left": "", "right": ""} | texts).items():
            project.write(f"{name}.py", text)
        return load("learner", "mine.py:Mine", project.folder).digest

    assert digest(before) != digest(after)


def test_a_library_is_known_by_its_record_wherever_it_is_installed(project):
    library = project.write("tool/__init__.py", "")
    project.write("tool-1.0.dist-info/RECORD", "tool/__init__.py,,\n")
    (project.folder / "links").mkdir()
    (project.folder / "links" / "tool").symlink_to(library.parent)
    project.write("mine.py", "import toy\nclass Mine(toy.Mean):\n    def f(self):\n        import tool")
    assert not origin.is_users(str(library))
    assert not origin.is_users(str(project.folder / "links/tool/__init__.py"))
    assert origin.is_users(str(project.folder / "mine.py"))
    before = load("learner", "mine.py", project.folder).digest
    library.write_text("VERSION = 2")
    assert load("learner", "mine.py", project.folder).digest == before
