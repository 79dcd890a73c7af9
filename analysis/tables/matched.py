"""Methods on equal terms: certificates at one coverage, and quality within one budget of CPU time."""

from collections.abc import Iterable
from numbers import Real

import numpy as np
import pandas as pd

from analysis import stats
from analysis.errors import ResultsError
from analysis.metrics import contests, main_metric, recorded, with_bounds
from analysis.results import Results, by_scenario, family, published, record, remembered
from analysis.tables.field import field, intervals, means, stream_means
from analysis.tables.periods import coverage
from analysis.tables.standings import confidence
from analysis.tables.tradeoffs import on_front, variants

BUDGETS = (0.01, 0.1, 1.0)
_RADIUS = ("radius", "radius_factor", "decay", "schedule")
_CLAIM = ["method", "learner", "certificate", "loss", "held", "trials", "confidence"]
_BESIDE = ["memory_bytes", "optimality_gap", "wasserstein_compression"]


def tightness(results: Results, level: float = 0.9) -> pd.DataFrame:
    """How low each method's certificate can be while it holds in the share `level` of the trials.

    A larger radius makes any certificate safer and looser, so certificates compare only at equal coverage.
    Enter each method with a list of radii. Learners that differ only in their radius or its schedule count
    as one method. Trials are counted as in `confidence`; on one history, or without a true distribution, they
    are the periods of `coverage`. Learners that did not finish every seed are left out.

    Args:
        results: What `load` returned.
        level: The share of trials in which the certificate must hold, above 0 and at most 1.

    Returns:
        A row for each scenario and `method`, tightest first. `learner` is its entry with the lowest mean
        `certificate` among those that `reached` the level, or its safest if none did. That entry has the mean
        `loss`, and `held` in so many `trials`, which is the share `confidence`, with a 95% interval where the
        trials are independent. `at_level` is the certificate at the level itself, interpolated towards the
        next tighter entry. Without such an entry it is the `certificate`, and a smaller radius may lower it.

    Example:
        >>> import analysis
        >>> table = analysis.tightness(analysis.load(analysis.EXAMPLE).select("simulated"), 0.9)
        >>> table.query("method == 'full-dro'").learner.item()
        'full-dro[radius=0.001]'
    """
    check_level(level)
    rows = []
    for scenario, one in by_scenario(results).items():
        found, sources = [], published(one)
        for _, entries in claims(one).groupby("method", sort=False):
            front = entries[entries.front]
            safe, unsafe = front[front.confidence >= level], front[front.confidence < level]
            row = (safe.iloc[0] if len(safe) else unsafe.iloc[-1]).to_dict()
            row |= {"scenario": scenario, "reached": len(safe) > 0, "reference": sources.get(row["learner"])}
            row["at_level"] = np.interp(level, front.confidence, front.certificate, right=np.nan)
            if not _by_periods(one):
                row["confidence_low"], row["confidence_high"] = stats.binomial_interval(
                    row["held"], row["trials"]
                )
            found.append(row)
        rows += sorted(
            found, key=lambda r: (not r["reached"], r["at_level"] if r["reached"] else -r["confidence"])
        )
    columns = [
        "scenario",
        *_CLAIM[:2],
        "reached",
        "at_level",
        *_CLAIM[2:],
        "confidence_low",
        "confidence_high",
    ]
    return pd.DataFrame(rows, columns=[*columns, "reference"])


@remembered
def claims(results: Results) -> pd.DataFrame:
    """Each certifying learner of one scenario, tightest first.

    No entry of its method is both tighter and safer than one on the `front`.
    """
    if _by_periods(results):
        table = coverage(results).rename(columns={"periods": "trials", "coverage": "confidence"})
    else:
        averages = means(field(results, "certificate").finals, ["certificate", "out_of_sample"])
        table = confidence(results).join(averages.rename(columns={"out_of_sample": "loss"}), on="learner")
    unfinished = results.matches.learner[results.matches.status != "ok"]
    table = table[~table.learner.isin(unfinished) & table.certificate.notna()]
    methods = variants(results, set(table.learner), lambda setting: setting in _RADIUS)
    names = {learner: name if len(own) > 1 else learner for name, own in methods.items() for learner in own}
    table = table.assign(method=[names.get(learner, learner) for learner in table.learner])[_CLAIM]
    table = table.sort_values("certificate", kind="stable", ignore_index=True).assign(front=False)
    for _, own in table.groupby("method"):
        table.loc[own.index, "front"] = on_front(own.certificate.to_numpy(), -own.confidence.to_numpy())
    return table


def budget(
    results: Results, seconds: float | Iterable[float] = BUDGETS, metric: str | None = None
) -> pd.DataFrame:
    """The best quality that each method reaches within each budget of CPU time for a round.

    The entries of a grid, such as `mro[clusters=5]` and `mro[clusters=25]`, count as one method. Time is a
    match's whole CPU time over the rounds in which the learner is asked to decide.

    Args:
        results: What `load` returned.
        seconds: The budget for a round, or several.
        metric: A numeric column of `results.rounds`, of which less is better; by default as in `leaderboard`.

    Returns:
        A row for each scenario, `budget` and `method`, best first. `learner` is the method's best entry
        whose mean `round_seconds` are within the budget, and is null if it has none. It has its mean of the
        metric with a 95% interval, how far it is `behind` the best within that budget with the interval of
        that paired difference, and its memory, optimality gap and distance to the samples. `clock` is "cpu",
        or "wall" for results that recorded no CPU time.

    Example:
        >>> import analysis
        >>> table = analysis.budget(analysis.load(analysis.EXAMPLE).select("prices"), 1.0)
        >>> table.method.tolist()
        ['saa', 'full-dro', 'equal-weights']
    """
    limits = list(seconds) if isinstance(seconds, Iterable) and not isinstance(seconds, str) else [seconds]
    if not limits or not all(map(_is_positive, limits)):
        raise ResultsError(
            f"seconds is a positive time for a round, or several, such as 0.01, not {seconds!r}"
        )
    played, rows = contests(results, metric), []
    names = list(dict.fromkeys([*(by for _, _, by in played), *_BESIDE]))
    for scenario, one, by in played:
        entrants, table, sources = field(one, by), spending(one, by), published(one)
        averages = means(entrants.finals, names).to_dict("index")
        ends = intervals(entrants.finals, by).to_dict("index")
        for limit in limits:
            within = table[table.round_seconds <= limit].drop_duplicates("method")
            labels = {"scenario": scenario, "metric": by, "budget": float(limit), "clock": clock(one)}
            for row in within.to_dict("records"):
                learner, best = row["learner"], within.learner.iloc[0]
                row |= labels | averages[learner] | ends[learner] | {"reference": sources.get(learner)}
                if entrants.paired:
                    row["behind"] = entrants.differences(learner, best).mean()
                if entrants.paired and learner != best:
                    row["behind_low"], row["behind_high"] = entrants.interval(learner, best)
                rows.append(row)
            rows += [
                labels | {"method": name} for name in table.method.unique() if name not in set(within.method)
            ]
    numbers = [column for name in names for column in with_bounds(name)]
    columns = [
        "scenario",
        "metric",
        "budget",
        "method",
        "learner",
        "round_seconds",
        *numbers,
        "ci_low",
        "ci_high",
    ]
    return pd.DataFrame(rows, columns=[*columns, "behind", "behind_low", "behind_high", "clock", "reference"])


@remembered
def spending(results: Results, metric: str) -> pd.DataFrame:
    """The ranked learners of one scenario, best first, with their `method` and mean `round_seconds`."""
    entrants = field(results, metric)
    finals = entrants.finals
    each = finals["cpu_seconds" if clock(results) == "cpu" else "seconds"] / np.ceil(
        finals.t / record(results).rebalance_every
    )
    time = stream_means(finals, each).groupby("learner").mean()
    rows = [(family(learner), learner, time[learner]) for learner in entrants.ranked]
    return pd.DataFrame(rows, columns=["method", "learner", "round_seconds"])


def compares_budgets(results: Results) -> bool:
    """Whether one scenario has several methods, and a choice of entries or of budgets among them."""
    table = spending(results, main_metric(results))
    several_budgets = len(set(np.searchsorted(BUDGETS, table.round_seconds.astype(float)))) > 1
    return table.method.nunique() > 1 and (several_budgets or not table.method.is_unique)


def compares_radii(results: Results) -> bool:
    """Whether one scenario has a method whose certificates were judged at several radii."""
    entered = variants(results, results.learners, lambda setting: setting in _RADIUS)
    if not recorded(results, "certificate") or all(len(own) == 1 for own in entered.values()):
        return False
    try:
        return not claims(results).method.is_unique
    except ResultsError:  # The verdict and the notes say why there is no history.
        return False


def clock(results: Results) -> str:
    """Which time all learners of one scenario have: formats 1 and 2 recorded wall time alone."""
    return "cpu" if results.rounds.cpu_seconds.notna().all() else "wall"


def check_level(level: float) -> None:
    if not _is_positive(level) or level > 1:
        raise ResultsError(f"level is a share above 0 and at most 1, such as 0.9, not {level!r}")


def _by_periods(results: Results) -> bool:
    return record(results).stream == "history" or not recorded(results, "out_of_sample")


def _is_positive(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and float(value) > 0
