import inspect
import json
import os
import pickle
import subprocess
import sys
import threading
import zipfile
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed import Ambiguity, Decision, InputError, Live, Loss, OnlineLearner, Unsupported, worst_case
from testbed.engine.incremental import SampleSolver
from testbed.model.losses.wrapped import Substituted, Wrapped
from testbed.saved import archive, code
from testbed.saved.kinds import KINDS, TAGS
from testbed.small_problems import small_problems, wider_problems

PROBLEM, BALLS = small_problems()["portfolio"]
SAMPLES = np.random.default_rng(0).normal(0, 0.3, (12, 3))


def started(learner="saa", problem=PROBLEM, ambiguity=BALLS):
    live = Live(learner, problem, ambiguity)
    live.update(SAMPLES[:8])
    return live


def reloaded(live, folder):
    live.save(folder / "state")
    return Live.load(folder / "state")


def through_a_file(value):
    return archive.unpacked(archive.packed({"value": value}), "file")["value"]


LEAVES = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text() | st.dates()
KEYS = st.sampled_from(["$", "#", "", "a", 1, (1, "b")])


@given(st.recursive(LEAVES, lambda inner: st.lists(inner) | st.tuples(inner) | st.dictionaries(KEYS, inner)))
def test_plain_values_come_back_as_they_were(value):
    assert repr(through_a_file(value)) == repr(value)


def test_labels_and_generators_come_back_as_they_were():
    moment = datetime(2024, 3, 9, 16, tzinfo=ZoneInfo("America/New_York"))
    labels = [date(2024, 1, 1), moment, pd.Timestamp(moment), pd.Period("2024Q1"), pd.Timestamp(1)]
    assert [(type(each), each) for each in through_a_file(labels)] == [(type(each), each) for each in labels]
    rng = np.random.default_rng(5)
    rng.spawn(2), rng.random(dtype=np.float32)
    first, second = through_a_file([rng, rng])
    assert first is second and first.random(dtype=np.float32) == rng.random(dtype=np.float32)
    assert first.spawn(1)[0].random() == rng.spawn(1)[0].random()


def test_every_loss_and_every_argument_of_a_saved_class_has_a_name_in_files():
    """If this fails, add the class or the field to testbed/saved/kinds.py."""
    kinds = [Loss]
    for kind in kinds:
        kinds += kind.__subclasses__()
    ours = [kind for kind in kinds if kind.__module__.startswith("testbed.model") and kind.__name__[0] != "_"]
    only_while_solving = {Wrapped, Substituted}
    assert {kind for kind in ours if not inspect.isabstract(kind)} - only_while_solving <= TAGS.keys()
    for tag, kind in KINDS.items():
        if tag not in ("SumOfMaxima", "WorstCase"):
            assert inspect.signature(kind.cls).parameters.keys() <= set(kind.fields.split()), tag


def test_a_built_in_learner_is_arrays_and_json_and_loads_without_unpickling(
    learner_class, tmp_path, monkeypatch
):
    try:
        live = started(learner_class, *wider_problems()["convex decision set"])
    except Unsupported:
        live = started(learner_class)
    json.dumps(live._learner.state(), default=np.ndarray.tolist)
    live.save(tmp_path / "state")
    names = zipfile.ZipFile(tmp_path / "state").namelist()
    assert all(name == "live.json" or name.endswith(".npy") for name in names)
    monkeypatch.setattr(archive, "_python", lambda: "3.99")
    monkeypatch.setattr(code.CodeReader, "__init__", None)
    monkeypatch.setattr(pickle, "loads", None)
    assert Live.load(tmp_path / "state").seen == 8


def test_a_two_stage_problem_is_saved_and_goes_on_as_it_would_have(tmp_path):
    problem, ambiguity = wider_problems()["recourse"]
    samples, live = np.random.default_rng(0).uniform(0, 1, (9, 3)), Live("full-dro", problem, ambiguity)
    live.update(samples[:8])
    live.save(tmp_path / "state")
    assert Live.load(tmp_path / "state").update(samples[8:]).x == pytest.approx(live.update(samples[8:]).x)


def test_a_learner_saved_before_its_first_sample_starts_the_same(learner_class, tmp_path):
    live = Live(learner_class, PROBLEM, BALLS)
    assert np.array_equal(reloaded(live, tmp_path).update(SAMPLES).x, live.update(SAMPLES).x)


def test_any_changed_byte_is_noticed(tmp_path):
    started().save(tmp_path / "state")
    whole = (tmp_path / "state").read_bytes()
    for place in [*range(150), *range(150, len(whole), 97)]:
        with pytest.raises(InputError, match="is damaged"):
            archive.unpacked(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :], "file")


def test_a_later_format_and_code_of_another_python_are_refused_with_the_reason(tmp_path, monkeypatch):
    live = started(ambiguity=Ambiguity(lambda count: 1 / count))
    for name, value, message in (("FORMAT", 99, "newer"), ("_python", lambda: "3.9", r"lambda.*Python 3\.9")):
        with monkeypatch.context() as patch:
            patch.setattr(archive, name, value)
            live.save(tmp_path / "state")
        with pytest.raises(InputError, match=message):
            Live.load(tmp_path / "state")


class Locked(OnlineLearner):
    def start(self, task):
        super().start(task)
        self.lock, self.total = threading.Lock(), task.rng.random()

    def observe(self, samples):
        self.total += samples.sum() + self.task.rng.random() + self.task.seen

    def decide(self):
        return Decision(self.task.problem.first_decision(), self.total)


class WithState(Locked):
    def state(self):
        return {"total": self.total}

    def restore(self, state):
        self.total = state["total"]


def test_a_users_state_is_saved_in_place_of_the_learner(tmp_path):
    live = started(WithState)
    again = reloaded(reloaded(live, tmp_path), tmp_path)
    assert again.update(SAMPLES[8:]).certificate == live.update(SAMPLES[8:]).certificate
    with pytest.raises(InputError, match=r"Locked cannot be saved.*state and restore"):
        started(Locked).save(tmp_path / "state")
    assert Live.load(tmp_path / "state").seen == 8
    ensemble = started({"use": "ensemble", "members": [WithState, "ogd"]})
    assert (
        reloaded(ensemble, tmp_path)._learner.state()["members"][0] == ensemble._learner.state()["members"][0]
    )


def test_what_a_user_attaches_is_kept_and_holds_no_engine_object(tmp_path):
    live = started()
    solver = SampleSolver(PROBLEM, BALLS, window=5, half_life=3)
    solver.add(SAMPLES)
    best = solver.solve(0.1)
    live.notes = Locked()
    live.notes.held = solver, worst_case(PROBLEM.loss, best.x, BALLS.ball(SAMPLES, None, 0.1))
    again, worst = reloaded(live, tmp_path).notes.held
    assert b"testbed.engine" not in (tmp_path / "state").read_bytes()
    assert np.array_equal(worst.distribution.atoms, live.notes.held[1].distribution.atoms)
    for each in (solver, again):
        each.add(SAMPLES[:2])
    assert again.solve(0.1).value == pytest.approx(solver.solve(0.1).value, rel=1e-5)
    assert again.diagnostics()["solves"] == 2


@pytest.mark.skipif(os.name == "nt", reason="Windows has other permissions")
def test_saving_keeps_permissions_and_links_and_leaves_nothing_else(tmp_path, monkeypatch):
    live, real, link = started(), tmp_path / "real", tmp_path / "link"
    link.symlink_to("real")
    live.save(link)
    (tmp_path / "plain").touch()
    assert real.stat().st_mode == (tmp_path / "plain").stat().st_mode
    real.chmod(0o640)
    with subprocess.Popen([sys.executable, "-Sc", ""]) as ended:
        (tmp_path / f".real.{ended.pid}-0.partial").touch()
    live.update(SAMPLES[8])
    live.save(link)
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o640

    def interrupt(descriptor):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        started().save(link)
    assert Live.load(link).seen == 9
    assert sorted(path.name for path in tmp_path.iterdir()) == ["link", "plain", "real"]
