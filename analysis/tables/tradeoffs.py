"""What quality costs, and how it depends on a setting."""

import json
from collections import defaultdict
from collections.abc import Callable, Container
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.errors import ResultsError
from analysis.metrics import GAPS, contests, describe, with_bounds
from analysis.results import Results, by_scenario, checked, family, known, record, remembered
from analysis.tables.comparisons import ranking
from analysis.tables.field import field, means
from analysis.tables.standings import confidence


def pareto(results: Results, cost: str = "seconds", metric: str | None = None) -> pd.DataFrame:
    """Quality against cost, for the ranked learners of each scenario.

    Args:
        results: What `load` returned.
        cost: The column that measures what a learner spends, such as "seconds", "memory_bytes" or "atoms".
        metric: A numeric column of `results.rounds`, of which less is better; by default as in `leaderboard`.

    Returns:
        A row for each ranked learner, with its means of `metric` and `cost`, and how far it is `behind` the
        leader. No other learner beats one on the `front` in both.

    Example:
        >>> import analysis
        >>> table = analysis.pareto(analysis.load(analysis.EXAMPLE).select("prices"), "memory_bytes")
        >>> bool(table.front[0])  # the leader is always on the front
        True
    """
    played = contests(results, metric)
    qualities = list(dict.fromkeys(column for _, _, by in played for column in with_bounds(by)))
    if cost in GAPS or cost in qualities:
        raise ResultsError(f"{cost!r} is a gap or the metric itself: a cost is such as 'seconds' or 'atoms'")
    describe(results.rounds, cost)
    rows = []
    for scenario, one, by in played:
        entrants = field(one, by)
        averages = means(entrants.finals, [by, cost]).dropna(subset=cost).to_dict("index")
        ranked = {name: row | averages[name] for name, row in ranking(entrants).items() if name in averages}
        front = on_front(*(np.array([row[name] for row in ranked.values()]) for name in ("rank", cost)))
        for (learner, row), unbeaten in zip(ranked.items(), front.tolist(), strict=True):
            rows.append({"scenario": scenario, "learner": learner, **row, "front": unbeaten})
    return pd.DataFrame(rows, columns=["scenario", "learner", *qualities, "behind", cost, "front"])


def on_front(first: NDArray, second: NDArray) -> NDArray[np.bool_]:
    """Which points have both coordinates, and no other point as low in both and lower in one."""
    points = np.column_stack([first, second]).astype(float)
    as_low, lower = (points[:, None] <= points).all(axis=2), (points[:, None] < points).any(axis=2)
    return ~(as_low & lower).any(axis=0) & ~np.isnan(points).any(axis=1)


@remembered
def sweep(results: Results, setting: str = "radius", metric: str = "out_of_sample") -> pd.DataFrame:
    """How quality and certificates change with a setting that a grid of learners varies.

    Args:
        results: What `load` returned. Its `validation` gives tuning's candidates, with the value
            and confidence that tuning judged them by.
        setting: A numeric setting of the learners, such as "radius" or "clusters".
        metric: A numeric column of `results.rounds`.

    Returns:
        A row for each entry of the grid, with the setting's `value`, the means of `metric` and `certificate`,
        and the `confidence`. A `series` is a set of learners that differ in that setting alone. `ranked` is
        false for one that lost seeds or violated a constraint, and `chosen` marks tuning's pick.

    Example:
        >>> import analysis
        >>> analysis.sweep(analysis.load(analysis.EXAMPLE).select("simulated"), "radius").value.tolist()
        [0.001, 0.01]
    """
    if not (settings := swept_settings(checked(results))):
        hint = "; tuning's candidates are in results.validation" if results.validation is not None else ""
        raise ResultsError(f"no learner is entered with several values of a numeric setting{hint}")
    known("setting with several values", setting, settings)
    rows = []
    for scenario, one in by_scenario(results).items():
        entrants, judged = field(one, metric), _judged(one)
        averages = means(entrants.finals, [metric, "certificate"]).to_dict("index")
        confident = confidence(one).set_index("learner").confidence
        for series, members in _series(one, setting).items():
            for value, learner in members:
                row = {"scenario": scenario, "series": series, "learner": learner, "value": value}
                row |= {"ranked": learner in entrants.ranked, "confidence": confident.get(learner, np.nan)}
                rows.append(row | averages.get(learner, {}) | judged.get(learner, {"chosen": False}))
    numbers = dict.fromkeys([*with_bounds(metric), "certificate", "confidence"])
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


def sweep_metric(results: Results) -> str:
    """What a sweep of one scenario should show: the metric that tuning followed, or that the spec names."""
    if len(results.tuning) and (results.matches.phase == "validation").all():
        return (
            results.tuning.metric.iloc[0] if results.tuning.metric.iloc[0] in results.rounds else "total_loss"
        )
    return (record(results).rank_by if results.scenarios else None) or "out_of_sample"


def _judged(results: Results) -> dict[str, dict[str, Any]]:
    """What tuning made of each candidate, if these are one scenario's validation matches."""
    judged = {}
    for row in results.tuning.itertuples() if (results.matches.phase == "validation").all() else ():
        for candidate in row.candidates:
            merit = {row.metric: candidate.get("value"), "confidence": candidate.get("confidence")}
            judged[candidate["learner"]] = {name: value for name, value in merit.items() if value is not None}
            judged[candidate["learner"]]["chosen"] = candidate["settings"] == row.chosen
    return judged


@remembered
def _entries(results: Results) -> list[tuple[str, str, dict[str, Any]]]:
    """Each learner's name, the method or grid that it belongs to, and its settings."""
    return [
        (row.learner, family(row.learner) if "[" in row.learner else row.learner_use, row.learner_settings)
        for row in results.matches.drop_duplicates("learner").itertuples()
        if isinstance(row.learner_settings, dict)
    ]


def _series(results: Results, setting: str) -> dict[str, list[tuple[float, str]]]:
    """The values of a numeric setting, with their learners, for each series that has several."""
    numeric = {
        learner: float(value)
        for learner, _, settings in _entries(results)
        if isinstance(value := settings.get(setting), Real) and not isinstance(value, bool)
        if np.isfinite(float(value))
    }
    return {
        name: sorted((numeric[learner], learner) for learner in members)
        for name, members in variants(results, numeric, lambda name: name == setting).items()
        if len({numeric[learner] for learner in members}) > 1
    }


def variants(results: Results, among: Container[str], varies: Callable[[str], bool]) -> dict[str, list[str]]:
    """The learners `among`, in named sets that differ only in the settings for which `varies` is true."""
    groups: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for learner, method, settings in _entries(results):
        if learner in among:
            others = {name: other for name, other in settings.items() if not varies(name)}
            groups[method][json.dumps(others, sort_keys=True)].append(learner)
    named = {}
    for method, kinds in groups.items():
        rivals = [json.loads(key) for key in kinds]
        for settings, members in zip(rivals, kinds.values(), strict=True):
            own = [f"{n}={v}" for n, v in settings.items() if any(rival.get(n) != v for rival in rivals)]
            named[f"{method}[{', '.join(own)}]" if own else method] = members
    return named
