import subprocess
import sys
import textwrap
import types

import numpy as np
import pytest

from testbed import InputError
from testbed.tournament.plugins.fingerprint import fingerprint
from testbed.tournament.plugins.registry import load

CELL = """
import functools
import numpy as np
from testbed import Decision, OnlineLearner

SHIFT = np.array([1.0])

@functools.cache
def scale():
    return 2

class Mine(OnlineLearner):
    names = {"a", "b", "c"}

    def observe(self, samples):
        self.last = samples[-1]

    @property
    def x(self):
        return [scale() * value for value in self.last + SHIFT]

    def decide(self):
        return Decision(self.x)
"""


def defined(text, monkeypatch):
    """The class `Mine` as a notebook would hold it: in __main__, with no source file."""
    module = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", module)
    exec(text, vars(module))
    return module.Mine


@pytest.mark.parametrize(
    "edit", [("[1.0]", "[1.5]"), ("return 2", "return 3"), ("+ SHIFT", "- SHIFT"), ("-1", "0")]
)
def test_a_notebooks_class_changes_with_all_that_it_uses(monkeypatch, edit):
    before = fingerprint(defined(CELL, monkeypatch))
    assert fingerprint(defined("UNUSED = 1\n\n" + CELL, monkeypatch)) == before
    assert fingerprint(defined(CELL.replace(*edit), monkeypatch)) != before


def test_a_notebooks_class_has_the_same_digest_in_another_process(monkeypatch):
    ask = "from testbed.tournament.plugins.fingerprint import fingerprint; print(fingerprint(Mine))"
    elsewhere = subprocess.check_output([sys.executable, "-c", CELL + ask], text=True)
    assert elsewhere.strip() == fingerprint(defined(CELL, monkeypatch))


def test_unlike_settings_have_unlike_digests():
    big = np.zeros(10_000)
    other = big.copy()
    other[5000] = 1e-300
    values = [1, "1", 1.5, None, "None", [1, 2], [[1], 2], [2, 1], {"a": 1}, {"a": 2}, big, other]
    assert len(set(map(fingerprint, values))) == len(values)


def test_two_files_each_get_their_own_helper(project):
    for folder in "ab":
        project.write(f"{folder}/analysis.py", f"OWNER = {folder!r}")
        project.write(f"{folder}/lib/deep.py", "from . import deeper\nVALUE = deeper.VALUE")
        project.write(f"{folder}/lib/deeper.py", f"VALUE = {folder * 2!r}")
        source = """
            import lib.deep
            from algorithms.baselines import SAA

            class Mine(SAA):
                def whose(self):
                    import analysis
                    return analysis.OWNER, lib.deep.VALUE
        """
        project.write(f"{folder}/my-learner.py", source)
    first, second = (load("learner", f"{folder}/my-learner.py:Mine", project.folder).cls for folder in "ab")
    assert (first().whose(), second().whose()) == (("a", "aa"), ("b", "bb"))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def broken(:", r"SyntaxError.*line 1"),
        ("\nimport no_such_module", r"No module named 'no_such_module'.*line 2 of"),
        ("raise SystemExit(3)", "SystemExit"),
        ("import testbed\nclass Mine(testbed.OnlineLearner): ...", "must define decide and observe"),
    ],
)
def test_a_file_that_cannot_be_used_says_why(project, source, message):
    project.write("bad.py", textwrap.dedent(source))
    with pytest.raises(InputError, match=message):
        load("learner", "bad.py:Mine", project.folder)


KERNELS = """
    from numba import njit
    from steps import step

    @njit(cache=True)
    def shift():
        return step()
"""
COMPILED = "import kernels, toy\nclass Mine(toy.Mean):\n    shift = staticmethod(kernels.shift)"


def test_a_cached_kernel_survives_edits_follows_them_and_still_serves_a_plain_import(project):
    def shift(step):
        project.write("steps.py", f"import numba\n@numba.njit\ndef step():\n    return {step}")
        return load("learner", "mine.py", project.folder).cls.shift()

    project.write("kernels.py", KERNELS)
    project.write("mine.py", COMPILED)
    assert [shift(1), shift(2)] == [1, 2]
    assert list(project.folder.glob("__pycache__/*/kernels/*.nbi"))
    plain = subprocess.check_output(
        [sys.executable, "-c", "import kernels; print(kernels.shift())"], text=True
    )
    assert plain.strip() == "2"


def test_a_spawned_process_can_import_a_learners_modules(project):
    project.write("helper.py", "def twice(x):\n    return 2 * x")
    source = """
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor
        import helper, toy

        class Mine(toy.Mean):
            def ask(self):
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    return pool.submit(helper.twice, 21).result()
    """
    project.write("mine.py", source)
    assert load("learner", "mine.py", project.folder).cls().ask() == 42


OWN = """
    from algorithms import baselines
    from algorithms.helper import WHOSE

    class Mine(baselines.SAA):
        whose = WHOSE
"""


@pytest.mark.parametrize("has_init", [True, False])
@pytest.mark.parametrize("use", ["algorithms.mine:Mine", "../algorithms/mine.py:Mine"])
def test_a_users_own_folder_of_algorithms_serves_beside_ours(project, use, has_init):
    project.write("algorithms/mine.py", OWN)
    project.write("algorithms/helper.py", "WHOSE = 'mine'")
    if has_init:
        project.write("algorithms/__init__.py", "")
    specs = project.write("specs/spec.toml", "").parent
    assert load("learner", use, specs).cls.whose == "mine"
    assert load("learner", "algorithms.baselines:SAA", specs).cls.__module__ == "algorithms.baselines"


def test_a_cached_kernel_works_where_its_folder_cannot_be_written(project, monkeypatch):
    from numba.core import config

    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(project.folder / "home"))
    project.write("__pycache__", "a file, which stops root too")
    project.write("steps.py", "import numba\n@numba.njit\ndef step():\n    return 7")
    project.write("kernels.py", KERNELS)
    project.write("mine.py", COMPILED)
    assert load("learner", "mine.py", project.folder).cls.shift() == 7
    assert list(project.folder.glob("home/numba/*/kernels/*.nbi"))
