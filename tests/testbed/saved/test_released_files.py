"""What a release saved opens in every later one. tests/data/saved/make.py wrote the archives."""

import json
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from testbed import InputError, Live
from testbed.members import Member
from testbed.saved import code
from testbed.saved.release_0_2.bytecode import checked_code

FOLDER = Path(__file__).parents[2] / "data" / "saved"
ARCHIVES = {path.stem: zipfile.Path(path) for path in sorted(FOLDER.glob("*.zip"))}
EXPECTED = {release: json.loads((each / "expected.json").read_text()) for release, each in ARCHIVES.items()}
#: Where the minimum is flat, another version of the engine may return another minimiser with the same value.
SEVERAL_MINIMISERS = ("sum of maxima", "terms", "onda radius")
WROTE_THEM = (3, 11)
CACHES = ("_ball", "_check", "_store", "_threshold")


@pytest.fixture
def opened(tmp_path):
    def load(release, name):
        (tmp_path / "learner").write_bytes((ARCHIVES[release] / f"{name}.live").read_bytes())
        return Live.load(tmp_path / "learner")

    return load


def goes_on(live, case, rounds=slice(None), name=""):
    contexts = case.get("contexts", [None] * len(case["samples"]))
    for sample, context, want in list(zip(case["samples"], contexts, case["decisions"][1:], strict=True))[
        rounds
    ]:
        made = live.update(sample, next_context=context)
        if name not in SEVERAL_MINIMISERS:
            assert made.x == approx(want["x"], abs=2e-3)  # Near a smooth minimum, the value is far surer.
        # A mean of several learners' decisions is no minimiser, so its value is only as sure as they are.
        close = 2e-3 if name == "ensemble on cvxpy" else 1e-4
        assert made.certificate == (want["certificate"] and approx(want["certificate"], rel=close, abs=1e-6))


def differences(first, second, path="learner"):
    """Where two learners differ, in any attribute of any part, whether or not `state` lists it."""
    if type(first).__module__.startswith("algorithms") or isinstance(first, Member):
        first, second = ({k: v for k, v in vars(each).items() if k not in CACHES} for each in (first, second))
    if isinstance(first, list | tuple):
        first, second = dict(enumerate(first)), dict(enumerate(second))
    if isinstance(first, dict):
        pairs = ((key, first.get(key), second.get(key)) for key in first.keys() | second.keys())
        return [found for key, *pair in pairs for found in differences(*pair, f"{path}.{key}")]
    is_data = first is None or isinstance(first, np.ndarray | np.generic | int | float | str | set)
    return [path] if is_data and not np.array_equal(first, second) else []


@pytest.mark.parametrize(("release", "name"), [(each, name) for each in EXPECTED for name in EXPECTED[each]])
def test_it_goes_on_to_the_same_decisions_and_can_be_saved_again(opened, tmp_path, release, name):
    if name.startswith("code") and "in a file" not in name and sys.version_info[:2] != WROTE_THEM:
        with pytest.raises(InputError, match="Python"):
            opened(release, name)
        return
    live, case = opened(release, name), EXPECTED[release][name]
    assert (live.seen, live.decision.x.tolist()) == (13, case["decisions"][0]["x"])
    if name.endswith("on returns"):
        assert (live.columns, live.last_date) == (tuple("ABCD"), pd.Timestamp("2024-01-17"))
    if release != "0.2.0":  # Saving the cases of one release again is enough.
        goes_on(live, case, slice(1), name)
        return
    goes_on(live, case, slice(2), name)
    live.save(tmp_path / "again")
    assert ("code.pickle" in zipfile.ZipFile(tmp_path / "again").namelist()) == name.startswith("code")
    again = Live.load(tmp_path / "again")
    assert name.startswith("code") or not differences(live._learner, again._learner)
    goes_on(again, case, slice(2, None), name)


@pytest.mark.parametrize(
    "name", ["ensemble on returns", "compression with options 7", "onda with options 18"]
)
def test_a_pickle_opens_when_no_module_of_ours_is_where_it_was(opened, monkeypatch, name):
    def import_module(module, found=code.import_module):
        if code.is_ours(module) and module != "testbed":
            raise ModuleNotFoundError(module)
        return found(module)

    monkeypatch.setattr(code, "import_module", import_module)
    goes_on(opened("0.2.0", name), EXPECTED["0.2.0"][name])


@pytest.mark.skipif(sys.version_info[:2] != WROTE_THEM, reason="the class is bytecode of another Python")
def test_a_users_subclass_of_a_loss_keeps_its_class_and_attributes(opened, tmp_path):
    opened("0.2.0", "code in a script, loss").save(tmp_path / "again")
    loss = Live.load(tmp_path / "again")._task.problem.loss
    assert (type(loss).__name__, loss.name, loss.piece_count) == ("Named", "risk", 2)


def test_a_pickle_that_is_cut_short_is_refused(tmp_path):
    (tmp_path / "learner").write_bytes((ARCHIVES["0.2.0"] / "saa on returns.live").read_bytes()[:-200])
    with pytest.raises(InputError, match="is damaged"):
        Live.load(tmp_path / "learner")


@pytest.mark.parametrize(
    ("python", "bytecode"),
    [
        ((3, 11), "97007401000000000000000000007c006a0100000000000000006401a6020000ab0200000000000000005300"),
        (
            (3, 12),
            "9700740100000000000000007c006a020000000000000000000000000000000000006401ab020000000000005300",
        ),
        (
            (3, 13),
            "95005b01000000000000000055005202000000000000000000000000000000000000530135020000000000002400",
        ),
    ],
)
def test_bytecode_of_another_python_is_never_made_into_code(monkeypatch, python, bytecode):
    """Each is `lambda n: max(n.real, 1)`."""
    monkeypatch.setattr("testbed.saved.release_0_2.bytecode.CodeType", lambda *arguments: "made")
    if python == sys.version_info[:2]:
        assert checked_code(1, bytes.fromhex(bytecode)) == "made"
    else:
        with pytest.raises(InputError, match="another version of Python"):
            checked_code(1, bytes.fromhex(bytecode))
