"""The leaderboard and the other tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from analysis import stats
from analysis.errors import ResultsError
from analysis.metrics import GAPS, bounds, contests, describe, recorded, violates, with_bounds
from analysis.results import MATCH, Results, by_scenario, checked, published, record, remembered
from analysis.tables.comparisons import leading, ranking
from analysis.tables.field import Field, field, finished, intervals, last, means, streams, total_interval
from analysis.tables.periods import coverage
from analysis.tables.profiles import reference_field, scored

#: The means that every leaderboard holds.
SHOWN = [
    "regret",
    "dynamic_regret",
    "out_of_sample",
    "excess_risk",
    "robust_gap",
    "optimality_gap",
    "certificate",
    "violation_rate",
]
COSTS = ["seconds", "memory_bytes", "atoms"]
LIMIT_STOPS = "diagnostic_limit_stops"


def leaderboard(results: Results, metric: str | None = None) -> pd.DataFrame:
    """The learners of each scenario, ordered by their mean of `metric` at the last round.

    Args:
        results: What `load` returned.
        metric: A numeric column of `results.rounds`, of which less is better. The default is the scenario's
            `rank_by`. Without one it is "regret"; "total_loss" where any regret is missing; and
            "out_of_sample" if a match has one round.

    Returns:
        A row for each scenario and learner, with the means of the main metrics. `rank` is null for a learner
        that failed or skipped a seed, or whose share of `violations` is not tolerated; `note` says why.
        A gap's column is null unless it is exact on every seed; its `_lower` and `_upper` columns bound it.
        `ci_low` and `ci_high` are a 95% interval for the mean of `metric`. `behind` is the mean paired
        difference from the leader, with its interval from `behind_low` to `behind_high`, its `p`, and
        `p_holm`, which is corrected for all pairs. `leading` marks the learners that cannot be told from the
        best, and `score` is as in `league`. Certificates held in the share `confidence` of `trials`; on one
        history, or without a true distribution, see their `coverage` of `periods`. `reference` names the
        published results that a row comes from, if it was not played here.

    Example:
        >>> import analysis
        >>> table = analysis.leaderboard(analysis.load(analysis.EXAMPLE).select("simulated"))
        >>> table[["rank", "learner", "leading"]].tail(1)
           rank learner  leading
        3     4     saa    False
    """
    played = contests(results, metric)
    names = list(dict.fromkeys([*(by for _, _, by in played), *SHOWN, *COSTS]))
    rows = [row for _, one, by in played for row in _standings(one, by, names)]
    numbers = [column for name in names for column in with_bounds(name)]
    lead = ["ci_low", "ci_high", "behind", "behind_low", "behind_high", "p_holm"]
    columns = [
        "scenario",
        "rank",
        "learner",
        "seeds",
        "metric",
        *numbers,
        "confidence",
        "trials",
        *lead,
        "note",
        *("p", "leading", "score", "violations", "coverage", "periods", "reference"),
    ]
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(("rank", "trials", "periods"), "Int64"))


def _standings(results: Results, metric: str, names: list[str]) -> list[dict]:
    """The leaderboard's rows for one scenario."""
    entrants = field(results, metric)
    finals, ranked = entrants.finals, ranking(entrants)
    averages = means(finals, names).to_dict("index")
    ends, lowest = (
        intervals(finals, metric).to_dict("index"),
        bounds(finals, metric)[0].groupby(finals.learner).mean(),
    )
    seeds, marks = finals.learner.value_counts(), _marks(results)
    confident = confidence(results).set_index("learner")[["confidence", "trials"]].to_dict("index")
    covering, group, score = _coverage(results), leading(entrants), {}
    if found := scored(results, metric, reference_field(results)):
        score = (1 / found.ratios).to_dict()
    sources = published(results)
    for learner, remark in _remarks(results, entrants, metric):
        marks.setdefault(learner, []).insert(0, remark)
    unranked = sorted(entrants.unranked, key=lambda n: (-seeds.get(n, 0), lowest.get(n, 0)))
    rows = []
    for learner in [*entrants.ranked, *unranked]:
        row: dict = {"scenario": results.scenarios[0], "learner": learner, "metric": metric}
        row |= {"seeds": seeds.get(learner, 0), **ranked.get(learner, {}), **confident.get(learner, {})}
        row |= {"leading": learner in group, "score": score.get(learner, np.nan), **covering.get(learner, {})}
        row["reference"] = sources.get(learner)
        row["violations"] = (entrants.violations or {}).get(learner, np.nan)
        row["note"] = "; ".join(filter(None, [entrants.unranked.get(learner), *marks.get(learner, [])]))
        if learner in averages:
            row |= averages[learner] | ends[learner]
        if metric == "total_loss" and entrants.losses and learner in entrants.losses:
            row["ci_low"], row["ci_high"] = total_interval(entrants.losses[learner])
        rows.append(row)
    return rows


def _coverage(results: Results) -> dict[str, dict]:
    """Each learner's `coverage` in `periods`, where one history or no true distribution leaves no trials."""
    if record(results).stream != "history" and recorded(results, "out_of_sample"):
        return {}
    try:
        table = coverage(results)
    except ResultsError:  # The verdict and the notes say why there is no history.
        return {}
    return table.set_index("learner")[["coverage", "periods"]].to_dict("index")


def _remarks(results: Results, entrants: Field, metric: str) -> Iterator[tuple[str, str]]:
    """What qualifies a learner's place, or its having none."""
    tolerated = record(results).tolerated_violations
    for learner, share in (entrants.violations or {}).items():
        if share:
            limit = f"where {100 * tolerated:.3g}% is tolerated"
            yield learner, f"a constraint fails at {100 * share:.3g}% of checkpoints, {limit}"
    finals, term = entrants.finals, describe(results.rounds, metric).term
    for learner in set(finals.learner[bounds(finals, metric)[0].isna()]) & set(entrants.ranked):
        yield learner, f"ranked by {term}, as the minimum behind {metric} is missing"


@remembered
def confidence(results: Results, t: int | None = None) -> pd.DataFrame:
    """How often certificates held at one round, with a 95% binomial interval.

    A trial is one distinct stream: checkpoints of a match are not independent, nor are seeds that replay the
    same samples. It held if the certificate covered the out-of-sample loss and no uncertain constraint was
    violated. A match that did not finish counts as a miss. For one history, use `coverage`.

    Args:
        results: What `load` returned.
        t: The round, which must be a checkpoint; the last by default.

    Returns:
        A row for each scenario and learner with certificates: they `held` in so many of its `trials`, and
        `confidence` is the share, with its interval from `ci_low` to `ci_high`.

    Example:
        >>> import analysis
        >>> analysis.confidence(analysis.load(analysis.EXAMPLE).select("simulated")).trials.tolist()
        [5, 5, 5, 5]
    """
    rows = []
    for name, one in by_scenario(results).items():
        if t is not None and len(one.rounds) and t not in one.rounds.t.to_numpy():
            raise ResultsError(
                f"round {t} is not a checkpoint of {name!r}: {sorted(set(one.rounds.t.tolist()))}"
            )
        done = finished(one)
        at = last(done) if t is None else done[done.t == t]
        at = at.assign(held=at.covered.fillna(False).astype(bool) & ~violates(at))
        tried = one.matches[["learner", "seed"]].merge(at[["learner", "seed", "held"]], how="left")
        held = tried.held.eq(True).groupby([tried.learner, tried.seed.map(streams(one))]).all()
        certifying = set(one.rounds.learner[one.rounds.covered.notna()])
        for learner in filter(certifying.__contains__, one.learners):
            successes, trials = int(held[learner].sum()), len(held[learner])
            rows.append(
                (
                    name,
                    learner,
                    trials,
                    successes,
                    successes / trials,
                    *stats.binomial_interval(successes, trials),
                )
            )
    return pd.DataFrame(
        rows, columns=["scenario", "learner", "trials", "held", "confidence", "ci_low", "ci_high"]
    )


@remembered
def incidents(results: Results) -> pd.DataFrame:
    """Everything that qualifies a match's numbers.

    Args:
        results: What `load` returned.

    Returns:
        A row for each match and `reason`. Its `kind` is any status but "ok"; "limit" (a learner's solve
        stopped at a limit); "bounded" (one of the referee's did); "unscored" (the referee left a number out);
        or "extension" (the learner ran beyond its paper's assumptions). `round` is where a match ended, or
        the first checkpoint concerned.

    Example:
        >>> import analysis
        >>> len(analysis.incidents(analysis.load(analysis.EXAMPLE)).query("kind == 'failed'"))
        0
    """
    rounds, matches = checked(results).rounds, results.matches
    parts = [
        matches[matches.status != "ok"].rename(columns={"status": "kind"}),
        results.unplayed.rename(columns={"status": "kind"}),
    ]

    def add(kind: str, rows: pd.DataFrame, reason: pd.Series | str) -> None:
        rows = rows[MATCH].assign(kind=kind, reason=reason, round=rows.t)
        parts.append(rows.drop_duplicates([*MATCH, "reason"]))

    if LIMIT_STOPS in rounds:
        stopped = rounds[rounds[LIMIT_STOPS].astype(float) > 0]
        add("limit", stopped, "solves stopped at a limit, before they proved their decision optimal")
    for gap in GAPS:
        add(
            "bounded",
            rounds[rounds[gap].isna() & rounds[f"{gap}_lower"].notna()],
            f"{gap} is known only within bounds",
        )
    for kind, column in (("unscored", "referee_note"), ("extension", "extension")):
        if column in rounds:
            noted = rounds[rounds[column].notna()]
            add(kind, noted, noted[column])
    columns = [*MATCH, "kind", "round", "reason"]
    rows = [row for part in parts for row in part.reindex(columns=columns).to_dict("records")]
    return pd.DataFrame(rows, columns=columns).astype({"round": "Int64"})


def choice_text(chosen: dict, edges: dict) -> str:
    """
    >>> choice_text({"radius": 0.0123456, "clusters": 5}, {"clusters": "low"})
    'radius=0.01235, clusters=5 (at the low edge of its space)'
    """
    return ", ".join(
        f"{name}={float(f'{value:.4g}') if isinstance(value, float) else value}"
        + (f" (at the {edges[name]} edge of its space)" if name in edges else "")
        for name, value in chosen.items()
    )


def _marks(results: Results) -> dict[str, list[str]]:
    """What a reader of each learner's numbers should know, besides why it is not ranked."""
    marks: dict[str, list[str]] = {}
    for row in results.tuning.itertuples():
        if isinstance(row.chosen, dict):
            marks.setdefault(row.learner, []).append(f"tuned: {choice_text(row.chosen, row.edges)}")
    for (learner, kind), rows in incidents(results).groupby(["learner", "kind"]):
        if kind == "extension":
            ways = dict.fromkeys(way for reason in rows.reason for way in reason.split("; "))
            marks.setdefault(learner, []).append(f"beyond its paper: {'; '.join(ways)}")
        elif kind == "limit":
            marks.setdefault(learner, []).append("solves stopped at a limit")
    return marks
