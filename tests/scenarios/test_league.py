import hashlib
import json
import math
import tomllib
from importlib.metadata import entry_points
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

from scenarios.datasets import Dataset
from testbed import InputError
from testbed.tournament.driver import Schedule
from testbed.tournament.planning.plan import plan_scenarios
from testbed.tournament.spec.parse import load_spec

LEAGUE = tomllib.loads((files("scenarios.specs") / "league.toml").read_text())
#: These learners came after this league.
LATER = {"contextual-dro", "buy-and-hold", "self-tuning", "divergence-dro"}


def test_a_version_of_the_league_never_changes():
    """Papers cite it by name. A new learner may enter; any other change needs a new name."""
    rules = {key: value for key, value in LEAGUE.items() if key not in ("learner", "notice")}
    digest = hashlib.sha256(json.dumps(rules, sort_keys=True).encode()).hexdigest()[:16]
    assert (LEAGUE["name"], digest) == ("league-1", "93c76859027ac093")


def test_every_built_in_learner_plays_on_an_equal_budget():
    ours = [
        point for point in entry_points(group="dro_testbed.learners") if point.module.startswith("algorithms")
    ]
    assert {entry["use"] for entry in LEAGUE["learner"]} == {point.name for point in ours} - LATER
    tuned = [entry["tune"] for entry in LEAGUE["learner"] if "tune" in entry]
    assert {math.prod(map(len, grid.values())) for grid in tuned} == {3}
    clustering = [entry for entry in LEAGUE["learner"] if entry["use"] in ("compression", "mro", "adaptive")]
    assert [entry["clusters"] for entry in clustering] == [25, 25, 25]


@pytest.mark.parametrize("name", ["league", "league-quick"])
def test_the_league_is_planned_on_data_of_the_real_size(name, tmp_path, monkeypatch):
    monkeypatch.setenv("DRO_TESTBED_DATA", str(tmp_path))
    with pytest.raises(InputError, match="run `dro-testbed data`"):
        plan_scenarios(load_spec(name))
    monkeypatch.setattr(Dataset, "matches", lambda dataset, content: True)
    for stem, rows in (("sp500", 8313), ("factor-etfs", 2264)):
        prices = np.exp(np.random.default_rng(0).normal(0, 0.01, (rows, 3)).cumsum(axis=0))
        days = pd.bdate_range("1990-01-01", periods=rows, name="Date")
        pd.DataFrame(50 * prices, days, ["A", "B", "C"]).to_csv(tmp_path / f"{stem}.csv")
    schedule = Schedule(load_spec(name), tmp_path / "out")
    assert len(schedule.scenarios) == 12 and "superseded by league-2" in schedule.notices()[0]
