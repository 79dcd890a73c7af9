"""Learners across scenarios, whose losses have different units."""

import numpy as np
import pandas as pd

from analysis import stats
from analysis.errors import ResultsError
from analysis.metrics import contests, with_bounds
from analysis.results import Results, by_group, checked, known, published, remembered
from analysis.tables.comparisons import ALPHA, closeness, leading, places, stream_ranks
from analysis.tables.field import Field, field, means
from analysis.tables.profiles import Names, reference_field, scored
from analysis.tables.tradeoffs import on_front

_CELL = {
    **dict.fromkeys(("scenario", "learner", "metric"), object),
    **dict.fromkeys(("played", "leading", "wins"), bool),
    **dict.fromkeys(("ratio", "score", "relative_time", "mean_rank"), float),
    "rank": "Int64",
}
_LEAGUE = [
    "learner",
    "scenarios",
    "ranked",
    "leading",
    "wins",
    "mean_rank",
    "score",
    "relative_time",
    "front",
]
_LEAGUE += ["score_low", "score_high", "skipped", "score_group", "reference"]
_STANDING = ["entrant", "scenario", "metric", "rank", "of", "value", "value_lower", "value_upper", "rival"]
_STANDING += ["difference", "difference_low", "difference_high", "verdict"]


def league(results: Results, metric: str | None = None, *, reference: Names = None) -> pd.DataFrame:
    """Each learner's quality and time over all scenarios, in measures that have no units.

    A learner's score is the mean over the scenarios of 1 / ratio, which is the area under its performance
    profile; `profile` defines the ratio. It is 1 for a learner that is always as good as the best of the
    reference field. A scenario that it skipped, failed or did not play counts as 0. One in which no member
    of the field is ranked is left out for all. Each `score_group` of scenarios is scored apart.

    Args:
        results: What `load` returned.
        metric: A numeric column of `results.rounds`, of which less is better; by default each scenario's own,
            as in `leaderboard`.
        reference: The learners that form the reference field. No other learner moves anybody's score. By
            default those that come from published results, or all if none does.

    Returns:
        A row for each group and learner, highest `score` first. `score_low` and `score_high` are a 95%
        bootstrap interval over the seeds, which is null if a scenario has one seed and no long history. The
        learner played so many `scenarios` and `skipped` the others, was `ranked` in so many, was in so many
        `leading` groups that beat somebody, and was the single winner of `wins`. `mean_rank` is as in
        `mean_ranks`. `relative_time` is its time over the median of the field's, as a geometric mean over the
        scenarios in which it is ranked. No other learner is both better and quicker than one on the `front`.
        `reference` names the published results that a row comes from, if it was not played here.

    Example:
        >>> import analysis
        >>> table = analysis.league(analysis.load(analysis.EXAMPLE)).set_index("learner")
        >>> table.loc["equal-weights", ["scenarios", "ranked", "wins"]].astype(int).tolist()
        [2, 2, 0]
    """
    members = None if reference is None else reference_field(checked(results), reference)
    parts = [
        _summary(group, metric, members or reference_field(group)).assign(score_group=name)
        for name, group in by_group(results).items()
    ]
    return pd.concat(parts, ignore_index=True)[_LEAGUE] if parts else pd.DataFrame(columns=_LEAGUE)


def profile(results: Results, metric: str | None = None, *, reference: Names = None) -> pd.DataFrame:
    """The performance profile: on what share of the scenarios each learner is within a ratio of the best.

    In one scenario, the ratio is 1 + b / u, where b is how far the learner's mean is behind the best of the
    reference field, or 0 if it is ahead. For a metric whose least value is 0, such as `dynamic_regret` or a
    time, u is that best mean, so the ratio is that of the two means. Where that is not positive, and for
    metrics such as `regret` that have no least value, u is the median of the field's positive b.

    Args:
        results: What `load` returned.
        metric: A numeric column of `results.rounds`, as in `league`.
        reference: The learners that form the reference field, as in `league`.

    Returns:
        A row for each `score_group`, learner and scenario, with the `ratio`, which is infinite for a skip or
        a failure, and the `share` of the group's scenarios on which the learner's ratio is no larger.

    Example:
        >>> import analysis
        >>> table = analysis.profile(analysis.load(analysis.EXAMPLE))
        >>> table.query("learner == 'saa' and scenario == 'prices'")[["ratio", "share"]].to_numpy().tolist()
        [[1.0, 0.5]]
    """
    members = None if reference is None else reference_field(checked(results), reference)
    rows = []
    for name, group in by_group(results).items():
        for learner, own in cells(group, metric, members or reference_field(group)).groupby(
            "learner", sort=False
        ):
            for cell in own.sort_values("ratio", kind="stable").itertuples():
                share = (own.ratio[np.isfinite(own.ratio)] <= cell.ratio).sum() / len(own)
                rows.append((name, learner, cell.scenario, cell.metric, cell.ratio, share))
    return pd.DataFrame(rows, columns=["score_group", "learner", "scenario", "metric", "ratio", "share"])


def standing(results: Results, learner: Names = None, metric: str | None = None) -> pd.DataFrame:
    """How an entrant stands in each scenario, against the best of the other learners.

    Args:
        results: What `load` returned.
        learner: The entrant's name, or several. By default, the learners that were played here beside a
            reference. Entrants are not each other's rivals.
        metric: A numeric column of `results.rounds`; by default each scenario's own, as in `leaderboard`.

    Returns:
        A row for each `entrant` and scenario, with its `rank` out `of` so many, and its mean `value`.
        `difference` is that less the best `rival`'s, with its 95% interval. The `verdict` is "wins" as in
        `winners`; "ahead" or "behind" where a paired test tells the two apart; "tied" or "undecided" as in
        `compare`; or why the entrant has no rank.

    Example:
        >>> import analysis
        >>> table = analysis.standing(analysis.load(analysis.EXAMPLE).select("prices"), "equal-weights")
        >>> table[["rank", "of", "rival", "verdict"]].to_numpy().tolist()
        [[4, 4, 'saa', 'behind']]
    """
    names = (
        newcomers(checked(results)) if learner is None else [learner] if isinstance(learner, str) else learner
    )
    names = [known("learner", name, results.learners) for name in names]
    if not names:
        raise ResultsError(
            f"no learner was played beside a reference: pass learner=, one of {results.learners}"
        )
    rows = []
    for scenario, one, by in contests(results, metric):
        entrants = field(one, by)
        rival = next((other for other in entrants.ranked if other not in names), None)
        averages, place = means(entrants.finals, [by])[with_bounds(by)], places(entrants)
        for name in names:
            row: dict = {
                "entrant": name,
                "scenario": scenario,
                "metric": by,
                "of": len(place),
                "rival": rival,
            }
            row |= {"rank": place.get(name), "verdict": entrants.unranked.get(name, "not played")}
            if name in place:
                row |= dict(zip(("value", "value_lower", "value_upper"), averages.loc[name], strict=False))
                row |= _against(entrants, name, rival) if rival else {"verdict": "no rival is ranked"}
            rows.append(row)
    rows.sort(key=lambda row: names.index(row["entrant"]))
    return pd.DataFrame(rows, columns=_STANDING).astype({"rank": "Int64"})


def newcomers(results: Results) -> list[str]:
    """The learners that were played here, if others come from a reference."""
    sources = published(results)
    return [learner for learner in results.learners if sources and learner not in sources]


@remembered
def cells(results: Results, metric: str | None, reference: tuple[str, ...]) -> pd.DataFrame:
    """A row for each learner and each scenario that counts, all of one group."""
    rows = []
    for scenario, one, by in contests(results, metric):
        if (found := scored(one, by, reference)) is None:
            continue
        entrants, ratios = field(one, by), found.ratios
        place, group, ranks = places(entrants), leading(entrants), stream_ranks(one, entrants)
        # A group of all says nothing of its members.
        group = group if len(group) < len(place) else []
        seconds = means(entrants.finals, ["seconds"]).seconds.reindex(entrants.ranked)
        time = seconds[seconds > 0] / seconds[(seconds > 0) & seconds.index.isin(reference)].median()
        for name in results.learners:
            ratio = ratios.get(name, np.inf)
            counts = (name in ranks, name in group, group == [name])
            rows.append(
                (
                    scenario,
                    name,
                    by,
                    *counts,
                    ratio,
                    1 / ratio,
                    time.get(name),
                    ranks.get(name),
                    place.get(name),
                )
            )
    return pd.DataFrame(rows, columns=list(_CELL)).astype(_CELL)


@remembered
def _summary(results: Results, metric: str | None, reference: tuple[str, ...]) -> pd.DataFrame:
    """`league` for one group."""
    played = cells(results, metric, reference)
    table = (
        played.assign(relative_time=np.log(played.relative_time), skipped=~played.played)
        .groupby("learner", sort=False)
        .agg(
            scenarios=("played", "sum"),
            skipped=("skipped", "sum"),
            ranked=("rank", "count"),
            leading=("leading", "sum"),
            wins=("wins", "sum"),
            mean_rank=("mean_rank", "mean"),
            score=("score", "mean"),
            relative_time=("relative_time", "mean"),
        )
        .sort_values("score", ascending=False, kind="stable")
        .reset_index()
    )
    table["relative_time"] = np.exp(table.relative_time)
    table["front"] = on_front(-table.score.to_numpy(), table.relative_time.to_numpy())
    low, high = _interval(results, metric, reference, list(table.learner))
    # Where several learners nearly share the lead, each loses it in most resamples.
    table["score_low"], table["score_high"] = np.minimum(low, table.score), np.maximum(high, table.score)
    return table.assign(reference=table.learner.map(published(results)))


def _interval(
    results: Results, metric: str | None, reference: tuple[str, ...], names: list[str]
) -> np.ndarray:
    """The lower and the upper ends of the scores' intervals."""
    found = [each for _, one, by in contests(results, metric) if (each := scored(one, by, reference))]
    total = np.zeros((stats.RESAMPLES, len(names)))
    for each in found:
        if (ratios := each.resampled_ratios()) is None:
            return np.full((2, len(names)), np.nan)
        total += 1 / ratios.reindex(columns=names, fill_value=np.inf).to_numpy() / len(found)
    return np.quantile(total, [(1 - stats.LEVEL) / 2, (1 + stats.LEVEL) / 2], axis=0)


def _against(entrants: Field, learner: str, rival: str) -> dict:
    if not entrants.paired:
        return {"verdict": "undecided"}
    (low, high), mean = entrants.interval(learner, rival), entrants.differences(learner, rival).mean()
    verdict = closeness(entrants, *((learner, rival) if mean < 0 else (rival, learner)))
    if not entrants.obstacle and entrants.p(learner, rival) < ALPHA and (high < 0 or low > 0):
        verdict = "behind" if low > 0 else "wins" if leading(entrants) == [learner] else "ahead"
    return {"difference": mean, "difference_low": low, "difference_high": high, "verdict": verdict}
