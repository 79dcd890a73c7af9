"""The report as one HTML page that needs nothing else."""

import base64
import json
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, StrictUndefined

from analysis.errors import ResultsError
from analysis.metrics import describe, main_metric, recorded
from analysis.plots.style import looks
from analysis.reporting.figures import Picture
from analysis.results import Results, by_group, by_scenario, published, record
from analysis.tables.backtests import backtests, cost_phrase, invested
from analysis.tables.display import (
    NAMES,
    PUBLISHED,
    as_text,
    backtest_board,
    backtest_note,
    board,
    cautions,
    has_bounds,
    heading,
    interval,
    league_board,
    marked,
    number,
    reference_note,
    standing_board,
)
from analysis.tables.leagues import league, newcomers, standing
from analysis.tables.matched import budget, compares_budgets, compares_radii, tightness
from analysis.tables.standings import choice_text, incidents, leaderboard
from analysis.tables.verdicts import winners

OTHER_METRICS = ("out_of_sample", "robust_gap", "optimality_gap", "seconds")
#: The cost of trading at which the report shows wealth a second time.
COST = 0.001
_KINDS = ["failed", "timeout", "damaged", "pending", "skipped", "limit", "bounded", "unscored", "extension"]


def page(
    results: Results,
    overall: dict[str | None, list[Picture]],
    pictures: dict[str, list[Picture]],
    earlier: list[Path],
    brief: bool,
) -> str:
    """The HTML for `results`, with each group's `overall` figures and each scenario's `pictures` in it."""
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters["heading"] = heading
    assets = files("analysis.reporting") / "assets"
    template = environment.from_string((assets / "report.html.j2").read_text(encoding="utf-8"))
    standings = standing(results).groupby("entrant", sort=False) if newcomers(results) else ()
    colours = {learner: look.color for learner, look in looks(results).items()}
    return template.render(
        css=(assets / "report.css").read_text(encoding="utf-8"),
        results=results,
        statuses=results.matches.status.value_counts().to_dict(),
        cautions=cautions(results),
        scenarios=[
            _scenario(one) | {"pictures": pictures[name]} for name, one in by_scenario(results).items()
        ],
        groups=[
            {"name": name, "rows": league_board(league(group)).to_dict("records"), "pictures": overall[name]}
            for name, group in by_group(results).items()
            if len(results.scenarios) > 1 and len(group.learners) > 1
        ],
        standings={entrant: standing_board(rows).to_dict("records") for entrant, rows in standings},
        reference=reference_note(results),
        words=NAMES,
        brief=brief,
        earlier=[f"{run.parent.name}/{run.name}" for run in earlier],
        colours=colours | {name + PUBLISHED: colours[name] for name in published(results)},
        incidents=_incidents(results),
        tuning=_tuning(results.tuning),
        provenance=[_provenance(source) for source in results.sources],
    )


def _scenario(results: Results) -> dict[str, Any]:
    metric = main_metric(results)
    table = leaderboard(results, metric)
    cells = board(table)
    further = OTHER_METRICS if len(results.learners) > 1 else ()
    names = [metric, *(name for name in further if name != metric and recorded(results, name))]
    first, *others = (winners(results, name).iloc[0].to_dict() for name in names)
    rows = [
        {
            "cells": row,
            "note": own.note,
            "interval": interval(own.ci_low, own.ci_high),
            "leading": own.leading and bool(first["beaten"]),
        }
        for row, own in zip(cells.to_dict("records"), table.itertuples(), strict=True)
    ]
    return {
        "name": results.scenarios[0],
        "metric": metric,
        "verdict": first,
        "others": others,
        "columns": list(cells),
        "rows": rows,
        "seeds": int(table.seeds.max()),
        "rounds": number(results.matches["rounds"].dropna().astype(int).max()),
        "bounded": has_bounds(cells),
        "explanation": describe(results.rounds, metric).explanation,
        "read": record(results).read,
        "backtest": _backtest(results) if record(results).assets and len(invested(results)) else None,
        "budget": _budget(results, metric) if compares_budgets(results) else None,
        "tightness": _tightness(results) if compares_radii(results) else None,
    }


def _backtest(results: Results) -> dict[str, Any]:
    cost = 0.0 if record(results).trading_cost else COST
    try:
        own, other = backtests(results, [None, cost])
    except ResultsError as error:
        return {"rows": [], "note": f"There is none: {error}."}
    own.insert(3, f"wealth at a cost of {cost:.1%}", other.wealth)
    rows = backtest_board(own).to_dict("records")
    return {"rows": rows, "note": backtest_note(results), "cost": cost_phrase(results)}


def _budget(results: Results, metric: str) -> dict[str, Any]:
    """The budgets that differ from the one before."""
    table, rows, before = budget(results).dropna(subset="learner"), [], None
    for _, own in table.groupby("budget"):
        if before != (before := list(own.learner)):
            cells = as_text(own.assign(learner=marked(own)))
            cells["95% interval"] = list(map(interval, own.behind_low, own.behind_high))
            names = dict.fromkeys(["budget", "learner", "round_seconds", metric, "behind", "95% interval"])
            rows += cells[list(names)].to_dict("records")
    return {"rows": rows, "clock": "CPU" if (table.clock == "cpu").all() else "wall"}


def _tightness(results: Results) -> list[dict[str, str]]:
    table = tightness(results)
    cells = as_text(table.assign(learner=marked(table))[["learner", "at_level", "certificate", "loss"]])
    cells["held"] = [f"{held}/{trials}" for held, trials in zip(table.held, table.trials, strict=True)]
    return cells.to_dict("records")


def _tuning(tuning: pd.DataFrame) -> list[dict[str, Any]]:
    def searched(name: str, values: Any) -> str:
        if isinstance(values, dict):
            kind = "log" if "log" in values else "range"
            return f"{name} from {' to '.join(map(number, values[kind]))}" + " (log)" * (kind == "log")
        return f"{name} among {number(values)}"

    return [
        row._asdict()
        | {
            "learner": learner,
            "chosen": choice_text(row.chosen, {}) if isinstance(row.chosen, dict) else "-",
            "space": "; ".join(searched(*each) for each in row.space.items()),
        }
        for row, learner in zip(tuning.itertuples(), marked(tuning), strict=True)
    ]


def _incidents(results: Results) -> list[dict[str, Any]]:
    """Every incident, with the seeds that share a reason on one line. Those of tuning are marked."""
    found = []
    for part in filter(None, (results, results.validation)):
        table = incidents(part).fillna({"reason": ""})
        tracebacks = part.matches.set_index(["scenario", "learner", "seed"]).traceback.dropna().to_dict()
        for (kind, scenario, learner, reason), rows in table.groupby(
            ["kind", "scenario", "learner", "reason"], sort=False
        ):
            ended = kind in ("failed", "timeout")
            found.append(
                {
                    "kind": kind,
                    "scenario": scenario,
                    "learner": learner,
                    "reason": reason,
                    "validation": part is not results,
                    "seeds": _ranges(list(rows.seed)),
                    "rounds": _ranges(list(rows["round"].dropna())) if ended else "",
                    "traceback": tracebacks.get((scenario, learner, rows.seed.iloc[0])) if ended else None,
                }
            )
    return sorted(found, key=lambda incident: _KINDS.index(incident["kind"]))


def _ranges(numbers: list[int]) -> str:
    """
    >>> _ranges([4, 0, 1, 2])
    '0–2, 4'
    """
    present = set(numbers)
    firsts, lasts = (sorted(n for n in present if n + step not in present) for step in (-1, 1))
    return ", ".join(str(a) if a == b else f"{a}–{b}" for a, b in zip(firsts, lasts, strict=True))


def _provenance(source: dict[str, Any]) -> dict[str, str]:
    parts = {
        "Spec": "spec",
        "Reference": "reference",
        "Data": "data_hashes",
        "Hardware": "hardware",
        "Versions": "versions",
    }
    return {
        title: json.dumps(source[key], indent=2, ensure_ascii=False)
        for title, key in parts.items()
        if source.get(key)
    }
