"""Paired comparisons, winners and ranks."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from analysis import stats
from analysis.field import Field, difference, field
from analysis.results import Results, by_scenario

ALPHA = 0.05
_PAIR = [
    "learner",
    "other",
    "streams",
    "difference",
    "ci_low",
    "ci_high",
    "improvement",
    "p",
    "p_holm",
    "significant",
]
_VERDICT = ["winner", "leader", "tied", "streams", "p_holm", "verdict"]


def compare(results: Results, metric: str = "regret") -> pd.DataFrame:
    """Every pair of ranked learners in each scenario, compared stream by stream at the last round.

    `difference` is the mean of `learner`'s value less `other`'s, with its 95% bootstrap interval.
    `improvement` is the share of streams on which `learner` is lower. `p_holm` corrects the paired t-test's
    `p` for all pairs of the scenario. A pair is `significant` if that is below 0.05 and the interval
    excludes 0.
    """
    rows = [
        {"scenario": name, "metric": metric, **pair}
        for name, one in by_scenario(results).items()
        for pair in pairs(field(one, metric))
    ]
    return pd.DataFrame(rows, columns=["scenario", "metric", *_PAIR])


def winners(results: Results, metric: str = "regret") -> pd.DataFrame:
    """Each scenario's `leader` by the mean, and its `winner`: None unless the leader beats every rival.

    `tied` lists the rivals that it does not beat, `p_holm` is that of its least certain pair, and `verdict`
    says all this in a sentence.
    """
    rows = [
        {"scenario": name, "metric": metric, **verdict(one, field(one, metric), metric)}
        for name, one in by_scenario(results).items()
    ]
    # As objects, a missing winner stays None, which is false, and does not become NaN, which is true.
    table = pd.DataFrame(rows, columns=["scenario", "metric", *_VERDICT], dtype=object)
    return table.astype({"streams": int, "p_holm": float})


def mean_ranks(results: Results, metric: str = "regret") -> pd.DataFrame:
    """Each learner's rank, averaged over the streams of a scenario and then over `scenarios`.

    A learner that is not ranked in a scenario shares its last places. A scenario that a learner skips, or has
    not played, is left out for it: compare mean ranks over the same scenarios.
    """
    rows = []
    for one in by_scenario(results).values():
        entrants = field(one, metric)
        if not entrants.ranked:
            continue
        values = entrants.values.to_numpy()
        beaten_by = (1 + np.sign(difference(values[:, None], values[None]))) / 2
        rows += list(zip(entrants.ranked, beaten_by.sum(axis=1).mean(axis=1) + 0.5, strict=True))
        tried = set(one.matches.learner[one.matches.status != "skipped"])
        losers = [learner for learner in entrants.unranked if learner in tried]
        rows += [(learner, len(values) + (len(losers) + 1) / 2) for learner in losers]
    ranks = pd.DataFrame(rows, columns=["learner", "rank"]).groupby("learner", sort=False)["rank"]
    table = ranks.agg(mean_rank="mean", scenarios="size").reset_index()
    return table.sort_values(["scenarios", "mean_rank"], ascending=[False, True], ignore_index=True)


def ranking(entrants: Field) -> dict[str, dict]:
    """Each ranked learner's `rank`, which equal means share, and how far it is `behind` the leader."""
    means = entrants.values.mean(axis=1).to_numpy()
    ranks = rankdata(np.cumsum(difference(means, np.roll(means, 1)) > 0), method="min")
    blank = dict.fromkeys(("behind_low", "behind_high", "p_holm"), np.nan)
    rows = {
        name: {"rank": int(rank), "behind": 0.0, **blank}
        for name, rank in zip(entrants.ranked, ranks, strict=True)
    }
    for pair in pairs(entrants, leader_only=True):
        rows[pair["other"]] |= {"behind": abs(pair["difference"]), "p_holm": pair["p_holm"]}
        rows[pair["other"]] |= {"behind_low": -pair["ci_high"], "behind_high": -pair["ci_low"]}
    return rows


def pairs(entrants: Field, leader_only: bool = False) -> list[dict]:
    """The rows of `compare`. The correction is for all pairs even for the leader's, as the data chose it."""
    values = dict(zip(entrants.ranked, entrants.values.to_numpy(), strict=True))
    differences = {(a, b): difference(values[a], values[b]) for a, b in combinations(values, 2)}
    p = np.array([stats.paired_p(d) for d in differences.values()])
    rows = []
    for ((learner, other), d), raw, adjusted in zip(differences.items(), p, stats.holm(p), strict=True):
        if leader_only and learner != entrants.ranked[0]:
            break
        low, high = stats.mean_interval(d)
        significant = bool(adjusted < ALPHA and high < 0)
        row = (learner, other, len(d), d.mean(), low, high, stats.improvement(d), raw, adjusted, significant)
        rows.append(dict(zip(_PAIR, row, strict=True)))
    return rows


def unlike_machines(results: Results) -> list[str]:
    """The processors that finished matches were timed on, if there are several."""
    cpus = sorted(results.matches.cpu[results.matches.status == "ok"].dropna().unique())
    return cpus if len(cpus) > 1 else []


def verdict(results: Results, entrants: Field, metric: str) -> dict:
    """A row of `winners` for one scenario."""
    if not entrants.ranked:
        return dict(
            zip(_VERDICT, (None, None, [], 0, np.nan, "No winner: no learner can be ranked."), strict=True)
        )
    leader, rivals = entrants.ranked[0], pairs(entrants, leader_only=True)
    tied = [pair["other"] for pair in rivals if not pair["significant"]]
    closest = max(
        rivals, key=lambda pair: (not pair["significant"], pair["p_holm"]), default={"p_holm": np.nan}
    )
    obstacle = _obstacle(results, entrants, metric)
    evidence = f"over {entrants.streams} paired seeds"
    if obstacle:
        text = f"No winner: {obstacle}."
    elif tied:
        many = f"{'any' if len(tied) == len(rivals) else len(tied)} of its {len(rivals)} rivals"
        others = " or ".join(tied) if len(tied) <= 3 else many
        text = f"No winner: {leader} leads, but cannot be told from {others} {evidence}."
    else:
        whom = rivals[0]["other"] if len(rivals) == 1 else f"all {len(rivals)} ranked rivals"
        text = (
            f"{leader} wins: it beats {whom} {evidence} (largest Holm-corrected p = {closest['p_holm']:.2g})."
        )
    losers = set(entrants.unranked) & set(results.matches.learner[results.matches.status != "skipped"])
    if losers:
        text += (
            f" Not ranked: {', '.join(sorted(losers)) if len(losers) <= 3 else f'{len(losers)} learners'}."
        )
    winner = None if obstacle or tied else leader
    return dict(zip(_VERDICT, (winner, leader, tied, entrants.streams, closest["p_holm"], text), strict=True))


def _obstacle(results: Results, entrants: Field, metric: str) -> str | None:
    """What rules out a winner, whatever the tests say."""
    leads = f"{entrants.ranked[0]} leads, but"
    if any(len(part.unplayed) for part in (results, results.validation) if part is not None):
        return f"{leads} the scenario is unfinished"
    if len(entrants.ranked) == 1:
        return f"only {entrants.ranked[0]} can be ranked"
    if entrants.seeds == 1:
        return f"{leads} one seed cannot tell a lead from luck"
    if entrants.streams == 1:
        return f"{leads} the {entrants.seeds} seeds replay one stream, which cannot tell a lead from luck"
    if metric.endswith("seconds") and unlike_machines(results):
        return f"{leads} the timings come from unlike machines"
    return None
