"""Who can be compared with whom in one scenario, and on what."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from analysis import stats
from analysis.errors import ResultsError
from analysis.io.loading import same_streams
from analysis.metrics import TIE, MetricInfo, bounds, describe, recorded, rounded, violates, with_bounds
from analysis.results import Results, history_files, record, remembered
from analysis.stats import Array


@dataclass(frozen=True, eq=False)
class Field:
    """
    finals: the last checkpoint of each finished match, on the seeds that all ranked learners played.
    values: a row for each ranked learner, best first, and a column for each distinct stream.
        Only differences between its rows have a meaning.
    unranked: the reason for each other learner.
    seeds: how many seeds the streams come from.
    paired: whether all learners met the same samples for a seed.
    losses: on one history, each ranked learner's loss in every round, which stands in for further streams.
    obstacle: what rules out a winner, whatever the tests say.
    violations: for each learner, the share of its judged checkpoints that violate an uncertain constraint.
    played: `values` on all the streams that each ranked learner played, and NaN on the others.
    levels: the metric itself in the layout of `played`; its lower bound where it is not exact.
    sizes: the least that the size of each learner's mean can be.
    """

    finals: pd.DataFrame
    values: pd.DataFrame
    unranked: dict[str, str]
    seeds: int
    paired: bool = True
    losses: dict[str, Array] | None = None
    obstacle: str | None = None
    violations: dict[str, float] | None = None
    played: pd.DataFrame | None = None
    levels: pd.DataFrame | None = None
    sizes: dict[str, float] | None = None

    @property
    def ranked(self) -> list[str]:
        return list(self.values.index)

    @property
    def streams(self) -> int:
        return self.values.shape[1]

    @cached_property
    def _rows(self) -> dict[str, Array]:
        return dict(zip(self.ranked, self.values.to_numpy(), strict=True))

    def differences(self, learner: str, other: str) -> Array:
        """The value of `learner` less that of `other`, on each stream."""
        return difference(self._rows[learner], self._rows[other])

    def p(self, learner: str, other: str) -> float:
        """The two-sided p-value of the difference; NaN where nothing can test it."""
        differences = self.differences(learner, other)
        if self.losses is None:
            return stats.paired_p(differences) if self.paired else np.nan
        return stats.series_p(self.losses[learner] - self.losses[other]) if differences.any() else 1.0

    def interval(self, learner: str, other: str) -> tuple[float, float]:
        """The 95% interval of the mean difference."""
        differences = self.differences(learner, other)
        if self.losses is None:
            return stats.mean_interval(differences)
        return total_interval(self.losses[learner] - self.losses[other]) if differences.any() else (0.0, 0.0)


def total_interval(series: Array) -> tuple[float, float]:
    low, high = stats.series_interval(series)
    return len(series) * low, len(series) * high


def difference(first: Array, second: Array) -> Array:
    return np.where(abs(first - second) <= TIE * np.maximum(abs(first), abs(second)), 0.0, first - second)


@remembered
def streams(results: Results) -> dict[int, int]:
    """For each seed of one scenario, the lowest seed that gives the same samples."""
    seeds = results.matches.groupby("seed").stream_hash.first()
    first: dict[str, int] = {}
    return {
        seed: seed if pd.isna(digest) else first.setdefault(digest, seed) for seed, digest in seeds.items()
    }


@remembered
def finished(results: Results) -> pd.DataFrame:
    """The checkpoints of one scenario's finished matches, each with its `stream`."""
    done = results.matches.loc[results.matches.status == "ok", ["learner", "seed"]]
    rows = results.rounds.merge(done, on=["learner", "seed"])
    return rows.assign(stream=rows.seed.map(streams(results)))


def last(rows: pd.DataFrame) -> pd.DataFrame:
    order = rows[["learner", "seed", "t"]].sort_values("t", kind="stable")
    return rows.loc[order.drop_duplicates(["learner", "seed"], keep="last").index]


def stream_means(rows: pd.DataFrame, values: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
    """The mean of `values` for each learner and stream: seeds that replay one stream are one observation."""
    return values.groupby([rows.learner, rows.stream]).mean()


def means(finals: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Each learner's mean of the metrics, with a gap's bounds. A mean is null if any seed lacks its value."""
    columns: dict[str, pd.Series] = {}
    for name in names:
        columns |= dict(
            zip(with_bounds(name), (finals[name].astype(float), *bounds(finals, name)), strict=False)
        )
    table = pd.DataFrame(columns)
    complete = table.notna().groupby(finals.learner).all()
    table = stream_means(finals, table).groupby("learner").mean().where(complete)
    parts = [rounded(table[with_bounds(name)], name, finals, ["learner"]) for name in dict.fromkeys(names)]
    return pd.concat(parts, axis=1)


def intervals(finals: pd.DataFrame, name: str) -> pd.DataFrame:
    """For each learner, `ci_low` and `ci_high`: the 95% interval of its mean, or of the bounds on that."""
    ends = {}
    for side, (column, end) in enumerate(zip(("ci_low", "ci_high"), bounds(finals, name), strict=True)):
        own = stream_means(finals, end).groupby("learner")
        ends[column] = {learner: stats.mean_interval(values.to_numpy())[side] for learner, values in own}
    return rounded(pd.DataFrame(ends, dtype=float), name, finals, ["learner"])


@remembered
def field(results: Results, name: str) -> Field:
    """The field of one scenario on one metric.

    A learner is ranked only if every seed that it played gave a value, and it kept the uncertain constraints
    at all but the tolerated share of checkpoints, so that losing its hard seeds cannot lift it.
    """
    metric = describe(results.rounds, name)
    rows, paired = finished(results), same_streams(results.matches)
    finals = last(rows)
    value = _comparable(finals, name, metric) if paired else finals[name].astype(float)
    judged, unreadable = _judged(results, rows if metric.cumulative else finals, metric)
    broken = violates(judged, metric.constraints)
    shares = broken.groupby(judged.learner).mean()
    offenders = shares.index[shares > record(results).tolerated_violations]
    unranked = _objections(
        results,
        {
            "violates an uncertain constraint": judged[broken & judged.learner.isin(offenders)],
            "has a missing or damaged history": unreadable,
            f"has no {name}": finals[~np.isfinite(value)],
        },
    )
    ranked = [learner for learner in results.learners if learner not in unranked]
    seeds = [set(own) for learner, own in finals.groupby("learner").seed if learner in ranked]
    shared = set.intersection(*seeds) if seeds else set()
    constrained = judged[list(metric.constraints)].notna().any(axis=None)
    entrants = Field(
        finals, pd.DataFrame(), unranked, 0, violations=shares.to_dict() if constrained else None
    )
    if not ranked:
        return entrants
    columns = pd.DataFrame(
        dict(zip(("value", "lower", "upper"), (value, *bounds(finals, name)), strict=True))
    )
    table = stream_means(finals, columns).unstack().loc[ranked]
    vanishes = rounded(table["lower"].mean(axis=1).to_frame(), name, finals, ["learner"])[0] == 0
    entrants = replace(entrants, played=table["value"], levels=table["lower"].mul(~vanishes, axis=0))
    if not shared:
        return replace(entrants, unranked=unranked | dict.fromkeys(ranked, "no seed was played by all"))
    if not (common := finals.seed.isin(shared)).all():
        finals = finals[common]
        table = stream_means(finals, columns[common]).unstack().loc[ranked]
    order = np.argsort(table["value"].mean(axis=1).to_numpy(), kind="stable")
    sizes = abs(np.clip(0, table["lower"].mean(axis=1).to_numpy(), table["upper"].mean(axis=1).to_numpy()))
    entrants = replace(
        entrants,
        finals=finals,
        values=table["value"].iloc[order],
        seeds=len(shared),
        paired=paired,
        sizes=dict(zip(ranked, sizes.tolist(), strict=True)),
    )
    if paired and entrants.streams == 1:
        entrants = _on_one_stream(results, entrants, "total_loss" in (name, metric.term))
    return replace(entrants, obstacle=_obstacle(results, entrants, name))


def unlike_machines(results: Results) -> list[str]:
    """The processors that finished matches were timed on, if there are several."""
    cpus = sorted(results.matches.cpu[results.matches.status == "ok"].dropna().unique())
    return cpus if len(cpus) > 1 else []


def _comparable(finals: pd.DataFrame, name: str, metric: MetricInfo) -> pd.Series:
    """Exact values whose differences are the metric's: a gap's first term, if all matches recorded it."""
    scored = bounds(finals, name)[0].notna()
    if metric.term and finals[metric.term][scored].notna().all():
        return finals[metric.term]
    return finals[name].astype(float)


def _judged(results: Results, rows: pd.DataFrame, metric: MetricInfo) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows on which constraints are judged, and those of the matches that cannot be judged.

    Without a true distribution, a match's `violation` is the mean constraint value on the samples that came.
    """
    if not metric.constraints or recorded(results, "out_of_sample"):
        return rows, rows[:0]
    finals, realised, unreadable = last(rows), {}, []
    for row, key in _keys(results, finals).items():
        try:
            files = history_files(results, key)
            if files.rounds and (met := files.read("constraint").get("constraint")) is not None:
                realised[row] = met.mean()
        except ResultsError:
            unreadable.append(row)
    judged = finals.assign(violation=pd.Series(realised, dtype=float)) if realised else rows
    return judged, finals.loc[unreadable]


def _keys(results: Results, rows: pd.DataFrame) -> dict[int, str]:
    """The key of each row's match."""
    matches = results.matches
    keys = dict(zip(zip(matches.learner, matches.seed, strict=True), matches.key, strict=True))
    return {row.Index: keys[row.learner, row.seed] for row in rows[["learner", "seed"]].itertuples()}


def _on_one_stream(results: Results, entrants: Field, sums_losses: bool) -> Field:
    """The field with the losses of every round, or with the reason that one stream cannot decide."""
    alone = "one seed" if entrants.seeds == 1 else f"the {entrants.seeds} seeds replay one stream, which"
    alone += " cannot tell a lead from luck"
    if record(results).stream != "history":
        return replace(entrants, obstacle=alone)
    if not sums_losses:
        return replace(entrants, obstacle=f"{alone}: only regret and total loss are compared round by round")
    finals = entrants.finals[entrants.finals.learner.isin(entrants.ranked)]
    found: dict[str, list[Array]] = {}
    try:
        for row, key in _keys(results, finals).items():
            if not (history := history_files(results, key).read("loss")):
                raise ResultsError(f"None was kept for {finals.learner[row]}")
            found.setdefault(finals.learner[row], []).append(history["loss"])
    except ResultsError as error:
        return replace(entrants, obstacle=f"{alone} without the loss of every round. {error}")
    if (rounds := finals.t.max()) < stats.SHORTEST_SERIES:
        needed = f"one history needs {stats.SHORTEST_SERIES} rounds to tell a lead from luck"
        return replace(entrants, obstacle=f"{needed}, and this has {rounds}")
    return replace(entrants, losses={learner: np.mean(seeds, axis=0) for learner, seeds in found.items()})


def _obstacle(results: Results, entrants: Field, metric: str) -> str | None:
    if not entrants.paired:
        return "the learners met different samples for the same seed, and cannot be paired"
    if any(len(part.unplayed) for part in (results, results.validation) if part is not None):
        return "the scenario is unfinished"
    # Under an arrival clock, a slower machine also makes for worse decisions.
    if unlike_machines(results) and (metric.endswith("seconds") or (results.rounds.lag > 0).any()):
        return "the timings come from unlike machines"
    return entrants.obstacle


def _objections(results: Results, faults: dict[str, pd.DataFrame]) -> dict[str, str]:
    """Why each learner cannot be ranked that did not finish a match, or has rows among `faults`."""
    matches = results.matches
    played = Counter(matches.learner)
    found = {learner: [] if played[learner] else ["not played yet"] for learner in results.learners}
    words = {"skipped": "skipped", "failed": "failed", "timeout": "timed out"}
    for word, rows in (
        {word: matches[matches.status == status] for status, word in words.items()} | faults
    ).items():
        for learner, own in rows.groupby("learner") if len(rows) else ():
            lost = own.seed.nunique()
            share = f" on {lost} of {played[learner]} seeds" if played[learner] > 1 else ""
            if word == "skipped":
                share = (share if lost < played[learner] else "") + f": {own.reason.iloc[0]}"
            found[learner].append(word + share)
    return {learner: "; ".join(reasons) for learner, reasons in found.items() if reasons}
