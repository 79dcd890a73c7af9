"""Who can be compared with whom in one scenario, and on what."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from analysis.metrics import Metric, bounds, describe, violates
from analysis.results import Results
from analysis.stats import Array

#: Values this close, relative to their size, differ by no more than the solvers' accuracy.
TIE = 1e-6


@dataclass(frozen=True, eq=False)
class Field:
    """
    finals: the last checkpoint of each finished match, on the seeds that all ranked learners played.
    values: a row for each ranked learner, best first, and a column for each distinct stream.
        Only differences between its rows have a meaning.
    unranked: the reason for each other learner.
    seeds: how many seeds the streams come from.
    """

    finals: pd.DataFrame
    values: pd.DataFrame
    unranked: dict[str, str]
    seeds: int

    @property
    def ranked(self) -> list[str]:
        return list(self.values.index)

    @property
    def streams(self) -> int:
        return self.values.shape[1]

    def differences(self, learner: str, other: str) -> Array:
        return difference(self.values.loc[learner].to_numpy(), self.values.loc[other].to_numpy())


def difference(first: Array, second: Array) -> Array:
    return np.where(abs(first - second) <= TIE * np.maximum(abs(first), abs(second)), 0.0, first - second)


def streams(results: Results) -> dict[int, int]:
    """For each seed of one scenario, the lowest seed that gives the same samples."""
    seeds = results.matches.groupby("seed").stream_hash.first()
    first: dict[str, int] = {}
    return {
        seed: seed if pd.isna(digest) else first.setdefault(digest, seed) for seed, digest in seeds.items()
    }


def finished(results: Results) -> pd.DataFrame:
    """The checkpoints of one scenario's finished matches, each with its `stream`."""
    done = results.matches.loc[results.matches.status == "ok", ["learner", "seed"]]
    rows = results.rounds.merge(done, on=["learner", "seed"])
    return rows.assign(stream=rows.seed.map(streams(results)))


def last(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values("t", kind="stable").drop_duplicates(["learner", "seed"], keep="last")


def stream_means(rows: pd.DataFrame, values: pd.Series) -> pd.Series:
    """The mean of `values` for each learner and stream: seeds that replay one stream are one observation."""
    return values.groupby([rows.learner, rows.stream]).mean()


def field(results: Results, name: str) -> Field:
    """The field of one scenario on one metric.

    A learner is ranked only if every seed that it played gave a feasible decision and a value, so that
    losing its hard seeds cannot lift it.
    """
    metric = describe(results.rounds, name)
    rows = finished(results)
    finals = last(rows)
    value = finals[name].astype(float)
    if metric.term and finals[metric.term][bounds(finals, name)[0].notna()].notna().all():
        value = finals[metric.term].where(bounds(finals, name)[0].notna())
    judged = rows if metric.cumulative else finals
    violating = judged[violates(judged, metric.constraints)].groupby("learner").seed.nunique()
    valueless = finals[~np.isfinite(value)].groupby("learner").size()
    statuses = {learner: list(group) for learner, group in results.matches.groupby("learner").status}
    reasons = {
        learner: _objection(
            statuses.get(learner, []), violating.get(learner, 0), valueless.get(learner, 0), metric
        )
        for learner in results.learners
    }
    ranked = [learner for learner, reason in reasons.items() if not reason]
    played = [set(seeds) for learner, seeds in finals.groupby("learner").seed if learner in ranked]
    shared = set.intersection(*played) if played else set()
    unranked = {learner: reason for learner, reason in reasons.items() if reason}
    if not shared:
        return Field(finals, pd.DataFrame(), unranked | dict.fromkeys(ranked, "no seed was played by all"), 0)
    finals = finals[finals.seed.isin(shared)]
    values = stream_means(finals, value[finals.index]).unstack().loc[ranked]
    return Field(
        finals, values.iloc[np.argsort(values.mean(axis=1).to_numpy(), kind="stable")], unranked, len(shared)
    )


def _objection(statuses: list[str], violating: int, valueless: int, metric: Metric) -> str:
    if not statuses:
        return "not played yet"
    words = {"skipped": "skipped", "failed": "failed", "timeout": "timed out"}
    counts = {word: statuses.count(status) for status, word in words.items()}
    counts["violates an uncertain constraint"] = violating
    counts[f"has no {metric.title.lower()}"] = valueless
    return "; ".join(
        word
        if len(statuses) == 1 or (count == len(statuses) and word == "skipped")
        else f"{word} on {count} of {len(statuses)} seeds"
        for word, count in counts.items()
        if count
    )
