import re
from dataclasses import fields
from pathlib import Path

import numpy as np
from pytest import approx

from testbed.checks import check_learner
from testbed.tournament.referee.scores import COLUMNS
from testbed.tournament.rules import RefereeSettings, generator

DOCS = Path(__file__).parents[2] / "docs"


def test_every_column_and_setting_is_documented():
    named = set(re.findall(r"`([\w<>]+)`", (DOCS / "metrics.md").read_text(encoding="utf-8")))
    named |= {name + end for name in named for end in ("_lower", "_upper") if f"<gap>{end}" in named}
    assert {*COLUMNS, *(setting.name for setting in fields(RefereeSettings))} <= named


def test_the_examples_play(rows):
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / "extending.md").read_text(encoding="utf-8"), re.S)
    names = {"__name__": "example"}
    exec("\n".join(blocks[:2]), names)
    assert len(check_learner(names["Recent"], window=5).played) == 6
    (row,) = rows(names["Recent"](), names["Median"]().episode(5, generator(0)))
    assert abs(row["optimality_gap"]) < 1e-5


def test_a_cost_of_changing_holds_an_order_back():
    (block,) = re.findall(r"```python\n(.*?)```", (DOCS / "costs.md").read_text(encoding="utf-8"), re.S)
    exec(block, names := {})
    assert names["decision"].x == approx([21], abs=1e-4)


def test_a_cvxpy_model_and_a_file_make_a_scenario(project):
    (block,) = re.findall(r"```python\n(.*?)```", (DOCS / "scenarios.md").read_text(encoding="utf-8"), re.S)
    demands = np.random.default_rng(0).integers(10, 90, (15, 2))
    project.write("demand.csv", "rolls,loaves\n" + "".join(f"{a},{b}\n" for a, b in demands))
    exec(block.replace("serial=True", "serial=True, report=False"), {})
    last = project.results("results")["custom", "saa", 0].rows[-1]
    # An item costs 4 and sells for 6, so the best order is the demands' quantile at 1/3.
    assert last["x"] == approx(np.quantile(demands[:11], 1 / 3, axis=0, method="inverted_cdf"), abs=1e-4)
