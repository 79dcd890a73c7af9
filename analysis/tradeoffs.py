"""What quality costs, and how it depends on a setting."""

import json
from collections import defaultdict
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from analysis.field import field, stream_means
from analysis.metrics import GAPS, describe
from analysis.results import Results, ResultsError, by_scenario, checked, known
from analysis.tables import leaderboard, standings


def pareto(results: Results, cost: str = "seconds", metric: str = "regret") -> pd.DataFrame:
    """The ranked learners' means of `metric` and `cost`. None beats a learner on the `front` in both."""
    if cost in GAPS or cost == metric:
        raise ResultsError(
            f"the cost must be another column than {metric!r} and not a gap, such as 'seconds'"
        )
    describe(checked(results).rounds, cost)
    rows = []
    for one in by_scenario(results).values():
        entrants = field(one, metric)
        costs = stream_means(entrants.finals, entrants.finals[cost]).groupby("learner").mean().dropna()
        ranked = [row for row in standings(one, entrants, metric) if row["rank"] and row["learner"] in costs]
        points = [(row["rank"], costs[row["learner"]]) for row in ranked]
        for row, (rank, spent) in zip(ranked, points, strict=True):
            beaten = any(r <= rank and s <= spent and (r, s) != (rank, spent) for r, s in points)
            rows.append({**row, cost: spent, "front": not beaten})
    return pd.DataFrame(rows, columns=["scenario", "learner", *_with_bounds(metric), "behind", cost, "front"])


def sweep(results: Results, setting: str = "radius", metric: str = "out_of_sample") -> pd.DataFrame:
    """The mean of `metric`, and the confidence, at each `value` of a learner's numeric setting.

    A `series` is a set of learners that differ in that setting alone. `ranked` is false for one that lost
    seeds or violated a constraint. Pass `results.validation` for tuning's candidates: `chosen` marks its picks.
    """
    if not (settings := swept_settings(checked(results))):
        hint = "; tuning's candidates are in results.validation" if results.validation is not None else ""
        raise ResultsError(f"no learner is entered with several values of a numeric setting{hint}")
    known("setting with several values", setting, settings)
    picks = {
        (row.scenario, candidate["learner"])
        for row in results.tuning.itertuples()
        for candidate in row.candidates
        if candidate["settings"] == row.chosen
    }
    board = leaderboard(results, metric).set_index(["scenario", "learner"]).to_dict("index")
    rows = []
    for scenario, one in by_scenario(results).items():
        for series, members in _series(one, setting).items():
            for value, learner in members:
                row = board[scenario, learner] | {"scenario": scenario, "learner": learner, "series": series}
                rows.append(
                    row
                    | {
                        "value": value,
                        "ranked": pd.notna(row["rank"]),
                        "chosen": (scenario, learner) in picks,
                    }
                )
    numbers = dict.fromkeys([*_with_bounds(metric), "ci_low", "ci_high", "certificate", "confidence"])
    return pd.DataFrame(
        rows, columns=["scenario", "series", "learner", "value", *numbers, "ranked", "chosen"]
    )


def swept_settings(results: Results) -> list[str]:
    """The settings in which some series of learners differs."""
    found: dict[str, None] = {}
    for one in by_scenario(results).values():
        names = dict.fromkeys(name for _, _, settings in _entries(one) for name in settings)
        found |= {name: None for name in names if _series(one, name)}
    return list(found)


def _with_bounds(metric: str) -> list[str]:
    return [metric, f"{metric}_lower", f"{metric}_upper"] if metric in GAPS else [metric]


def _entries(results: Results) -> list[tuple[str, str, dict[str, Any]]]:
    """Each learner's name, the method or grid that it belongs to, and its settings."""
    return [
        (row.learner, family(row.learner) if "[" in row.learner else row.learner_use, row.learner_settings)
        for row in results.matches.drop_duplicates("learner").itertuples()
        if isinstance(row.learner_settings, dict)
    ]


def family(learner: str) -> str:
    """The name that a grid's entries share."""
    return learner.partition("[")[0]


def _series(results: Results, setting: str) -> dict[str, list[tuple[float, str]]]:
    groups: dict[str, dict[str, list[tuple[float, str]]]] = defaultdict(lambda: defaultdict(list))
    for learner, method, settings in _entries(results):
        value = settings.get(setting)
        if isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value)):
            others = {name: other for name, other in settings.items() if name != setting}
            groups[method][json.dumps(others, sort_keys=True)].append((float(value), learner))
    series = {}
    for method, variants in groups.items():
        for key, members in variants.items():
            if len({value for value, _ in members}) > 1:
                rivals = [json.loads(other) for other in variants]
                own = [f"{n}={v}" for n, v in json.loads(key).items() if any(r.get(n) != v for r in rivals)]
                series[f"{method}[{', '.join(own)}]" if own else method] = sorted(members)
    return series
