import re
import shlex
import tomllib
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from testbed.checks import check_learner
from testbed.cli.commands import _parsed, main
from testbed.tournament.referee.scores import COLUMNS
from testbed.tournament.rules import RefereeSettings, generator
from testbed.tournament.spec.files import built_in
from testbed.tournament.spec.parse import load_spec

DOCS = Path(__file__).parents[2] / "docs"
PAGES = {
    str(page.relative_to(DOCS.parent)): page.read_text(encoding="utf-8")
    for page in sorted([*DOCS.rglob("*.md"), *DOCS.parent.glob("*.md")])
}
#: The pages whose Python is run by a test of its results, here or beside the tests of its subject.
JUDGED = {f"docs/{name}.md" for name in ("costs", "extending", "live", "losses", "scenarios", "tutorial")}
BASE = {"scenario": "portfolio", "learner": "saa"}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.S)


def having(language):
    return [page for page in PAGES if blocks(page, language)]


def test_the_manual_stays_short():
    assert sum(len(text.split()) for page, text in PAGES.items() if page.startswith("docs")) <= 22_000


@pytest.mark.parametrize("page", sorted(set(having("python")) - JUDGED))
def test_the_python_runs_and_what_it_solves_is_optimal(page, project, capsys):
    names = {"__name__": "example"}
    for block in blocks(page, "python"):
        exec(block, names)
    assert names.get("best") is None or names["best"].status == "optimal"
    assert capsys.readouterr().out or load_spec(
        BASE | {"learner": {"use": "compression", "clustering": names["Bands"]}}
    )


@pytest.mark.parametrize("page", having("toml"))
def test_the_specs_load(page, project):
    project.write("mine.py", "from toy import Mean as Mine")
    for table in map(tomllib.loads, blocks(page, "toml")):
        if "project" in table:
            assert all(group.startswith("dro_testbed.") for group in table["project"]["entry-points"])
        else:
            assert load_spec(table if "extends" in table else BASE | table).learners


@pytest.mark.parametrize("page", PAGES)
def test_the_commands_parse_and_the_scripts_exist(page):
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("dro-testbed"):
            arguments = _parsed(shlex.split(line, comments=True)[1:])
            assert getattr(arguments, "spec", ".toml").endswith(".toml") or arguments.spec in built_in()
    for path in re.findall(r"\b(?:benchmarks|tests|algorithms|examples)/[\w/.-]*\w", PAGES[page]):
        assert (DOCS.parent / path).exists(), path


def test_the_tutorial_runs_on_made_up_prices(project):
    days = pd.bdate_range("2017-01-02", "2018-06-30", name="Date")
    prices = 50 * np.exp(np.random.default_rng(0).normal(0, 0.01, (len(days), 20)).cumsum(axis=0))
    pd.DataFrame(prices, days).add_prefix("stock").to_csv("PRICES.csv")
    project.write("study.toml", *blocks("docs/tutorial.md", "toml"))
    *before, figures = blocks("docs/tutorial.md", "python")
    exec("\n".join(before), {})
    assert main([*shlex.split(blocks("docs/tutorial.md", "sh")[-1])[1:], "--no-report"]) == 0
    exec(figures, {})
    assert "equal-weights" in Path("leaderboard.tex").read_text() and Path("wealth.png").exists()


def test_every_column_and_setting_is_documented():
    named = set(re.findall(r"`([\w<>]+)`", (DOCS / "metrics.md").read_text(encoding="utf-8")))
    named |= {name + end for name in named for end in ("_lower", "_upper") if f"<gap>{end}" in named}
    assert {*COLUMNS, *(setting.name for setting in fields(RefereeSettings))} <= named


def test_the_examples_play(rows, project):
    learner, scenario, tournament = blocks("docs/extending.md", "python")
    names = {"__name__": "example"}
    exec(learner + scenario, names)
    assert len(check_learner(names["Recent"], window=5).played) == 6
    (row,) = rows(names["Recent"](), names["Median"]().episode(5, generator(0)))
    assert abs(row["optimality_gap"]) < 1e-5
    exec(tournament.replace("run(spec,", 'run(spec | {"rounds": 3}, serial=True, report=False,'), names)
    assert {result.status for result in project.results("results/recent").values()} == {"ok"}


def test_a_cost_of_changing_holds_an_order_back():
    (block,) = blocks("docs/costs.md", "python")
    exec(block, names := {})
    assert names["decision"].x == approx([21], abs=1e-4)


def test_a_cvxpy_model_and_a_file_make_a_scenario(project):
    (block,) = blocks("docs/scenarios.md", "python")
    demands = np.random.default_rng(0).integers(10, 90, (15, 2))
    project.write("demand.csv", "rolls,loaves\n" + "".join(f"{a},{b}\n" for a, b in demands))
    exec(block.replace("serial=True", "serial=True, report=False"), {})
    last = project.results("results")["custom", "saa", 0].rows[-1]
    # An item costs 4 and sells for 6, so the best order is the demands' quantile at 1/3.
    assert last["x"] == approx(np.quantile(demands[:11], 1 / 3, axis=0, method="inverted_cdf"), abs=1e-4)
