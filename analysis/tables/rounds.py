"""Tables over the rounds of a match."""

import numpy as np
import pandas as pd
from pandas.api.typing import SeriesGroupBy

from analysis import stats
from analysis.errors import ResultsError
from analysis.io.history import by_round
from analysis.metrics import bounds, describe, rounded
from analysis.results import MATCH, Results, by_scenario, checked, history_files, record, remembered
from analysis.tables.field import field, finished

_MEDIANS = ["seeds", "median", "median_lower", "median_upper", "q25", "q75"]
_MEANS = ["mean", "mean_lower", "mean_upper", "ci_low", "ci_high"]


@remembered
def curves(results: Results, metric: str | None = None) -> pd.DataFrame:
    """The mean and the quartiles of a metric over the finished seeds, at each checkpoint.

    Args:
        results: What `load` returned.
        metric: A numeric column of `results.rounds`; by default the scenario's `rank_by`, or else "regret".

    Returns:
        A row for each scenario, learner and checkpoint `t`. `mean` has the 95% interval from `ci_low` to
        `ci_high`, and at the last round all three are the leaderboard's. `mean` and `median` are null where
        the metric is only bounded, and their `_lower` and `_upper` columns enclose them. `q25` is the lower
        bounds' quartile and `q75` the upper bounds'.

    Example:
        >>> import analysis
        >>> analysis.curves(analysis.load(analysis.EXAMPLE).select("simulated", "saa")).t.tolist()
        [50, 100, 150, 200]
    """
    describe(checked(results).rounds, metric or "regret")
    parts = [
        _curves(one, metric or record(one).rank_by or "regret").assign(scenario=scenario)
        for scenario, one in by_scenario(results).items()
        if len(finished(one))
    ]
    columns = ["scenario", "learner", "t", *_MEDIANS, *_MEANS]
    return pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)


def decisions(results: Results) -> pd.DataFrame:
    """The decision and the sample of every round, from which you can compute a metric of your own.

    Args:
        results: What `load` returned, from a spec with `keep_decisions = true`. Scenarios that did not keep
            them are left out, and so are rows from a reference.

    Returns:
        A row for each match and round `t`, with its `date` and `loss`, and the arrays `x` and `sample`.

    Raises:
        ResultsError: No match kept its decisions.

    Example:
        >>> import analysis, numpy
        >>> table = analysis.decisions(analysis.load(analysis.EXAMPLE).select("prices", "saa"))
        >>> numpy.stack(table.x).shape  # four weights and the CVaR's threshold
        (500, 5)
    """
    matches, kept = checked(results).matches, []
    for key in matches.key:
        files = history_files(results, key)
        own = files.read("t", "loss", "x", "sample") if files.rounds else {}
        kept.append(own | files.read_stream("date") if "x" in own else {})
    if not any(kept):
        raise ResultsError(
            "no match kept the decision of every round: run the spec again with keep_decisions = true. "
            "Those of the checkpoints are in results.rounds.x"
        )
    return by_round(matches[MATCH], kept, ["loss", "x", "sample"])


def _curves(results: Results, metric: str) -> pd.DataFrame:
    rows = finished(results)
    ends = bounds(rows, metric)
    lower, upper = (end.groupby([rows.learner, rows.t], sort=False) for end in ends)
    table = pd.DataFrame(
        {
            "seeds": lower.count(),
            "median_lower": _quantile(lower, 0.5),
            "median_upper": _quantile(upper, 0.5),
            "q25": _quantile(lower, 0.25),
            "q75": _quantile(upper, 0.75),
        }
    )
    table = table.join(_means(rows, ends, rows.seed.isin(field(results, metric).finals.seed)))
    table = rounded(table.drop(columns="seeds"), metric, rows, ["learner", "t"]).assign(seeds=table.seeds)
    for name in ("mean", "median"):
        table[name] = table[f"{name}_lower"].where(table[f"{name}_lower"] == table[f"{name}_upper"])
    return table[table.seeds > 0].reset_index()


def _means(rows: pd.DataFrame, ends: tuple[pd.Series, pd.Series], counted: pd.Series) -> pd.DataFrame:
    """The means over the streams that the leaderboard counts, which are null if any lacks its value."""
    table = pd.DataFrame({"lower": ends[0], "upper": ends[1], "played": 1.0})[counted]
    table = table.groupby([rows.learner, rows.t, rows.stream]).mean().unstack()
    lowers, uppers, played = (table[name].to_numpy() for name in ("lower", "upper", "played"))
    found = np.empty((len(table), 4))
    for own in table.groupby(level="learner").indices.values():
        cells = np.ix_(own, np.isfinite(played[own]).any(axis=0))
        lower, upper = lowers[cells], uppers[cells]
        low, high = stats.mean_intervals(lower)
        if not np.array_equal(lower, upper, equal_nan=True):
            high = stats.mean_intervals(upper)[1]
        found[own] = np.column_stack([lower.mean(axis=1), upper.mean(axis=1), low, high])
    return pd.DataFrame(found, table.index, _MEANS[1:])


def _quantile(grouped: SeriesGroupBy, q: float) -> pd.Series:
    if np.isfinite(grouped.obj.dropna()).all():
        return grouped.quantile(q)
    # Interpolating next to an infinite bound gives NaN, where the neighbours' sum gives that bound.
    neighbours = grouped.quantile(q, "lower") + grouped.quantile(q, "higher")
    return grouped.quantile(q).where(np.isfinite(neighbours), neighbours)
