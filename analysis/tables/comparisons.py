"""Paired comparisons, the leading group, and ranks."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd

from analysis import stats
from analysis.errors import ResultsWarning
from analysis.metrics import contests
from analysis.results import Results
from analysis.tables.field import Field, difference, field

ALPHA = 0.05
#: Two learners are tied if their difference is surely less than this share of the better one's mean.
MARGIN = 0.05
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
    "verdict",
]


def compare(results: Results, metric: str | None = None) -> pd.DataFrame:
    """Every pair of ranked learners in each scenario, compared on the same samples.

    Pairs are compared seed by seed at the last round, and on one history round by round. A scenario whose
    learners met different samples has no rows, and gives a `ResultsWarning`.

    Args:
        results: What `load` returned.
        metric: A numeric column of `results.rounds`, of which less is better; by default as in `leaderboard`.

    Returns:
        A row for each pair. `difference` is the mean of `learner`'s value less `other`'s, with its 95%
        interval from `ci_low` to `ci_high`. `improvement` is the share of streams on which `learner` is
        lower. `p_holm` corrects the paired test's `p` for all pairs of the scenario. A pair is `significant`
        if that is below 0.05 and the interval excludes 0. Its `verdict` is then "better". Otherwise it is
        "tied" if the interval lies within ±5% of `learner`'s mean, and "undecided" if more data are needed.

    Example:
        >>> import analysis
        >>> results = analysis.load(analysis.EXAMPLE).select("prices", ["saa", "equal-weights"])
        >>> analysis.compare(results)[["learner", "other", "significant"]]
          learner          other  significant
        0     saa  equal-weights         True
    """
    rows = []
    for name, one, by in contests(results, metric):
        entrants = field(one, by)
        if not entrants.paired:
            warnings.warn(f"{name} is left out: {entrants.obstacle}.", ResultsWarning, stacklevel=2)
        rows += [{"scenario": name, "metric": by, **pair} for pair in pairs(entrants)]
    return pd.DataFrame(rows, columns=["scenario", "metric", *_PAIR])


def mean_ranks(results: Results, metric: str | None = None) -> pd.DataFrame:
    """Each learner's rank, averaged over the streams of a scenario and then over scenarios.

    A learner that is not ranked in a scenario shares its last places. A scenario that a learner skips, or has
    not played, is left out for it: compare mean ranks over the same scenarios, or use `league`.

    Args:
        results: What `load` returned.
        metric: A numeric column of `results.rounds`, of which less is better; by default as in `leaderboard`.

    Returns:
        A row for each learner, with its `mean_rank` and the number of `scenarios` that it covers.

    Example:
        >>> import analysis
        >>> ranks = analysis.mean_ranks(analysis.load(analysis.EXAMPLE).select("prices"))
        >>> ranks.iloc[0].to_dict()
        {'learner': 'saa', 'mean_rank': 1.0, 'scenarios': 1}
    """
    rows = [
        row for _, one, by in contests(results, metric) for row in stream_ranks(one, field(one, by)).items()
    ]
    ranks = pd.DataFrame(rows, columns=["learner", "rank"]).groupby("learner", sort=False)["rank"]
    table = ranks.agg(mean_rank="mean", scenarios="size").reset_index()
    return table.sort_values(["scenarios", "mean_rank"], ascending=[False, True], ignore_index=True)


def stream_ranks(results: Results, entrants: Field) -> dict[str, float]:
    """The mean rank over one scenario's streams of each learner that took part; none if none is ranked."""
    if not entrants.ranked:
        return {}
    values = entrants.values.to_numpy()
    if not entrants.paired:
        values = values.mean(axis=1, keepdims=True)
    beaten_by = (1 + np.sign(difference(values[:, None], values[None]))) / 2
    ranks = dict(zip(entrants.ranked, beaten_by.sum(axis=1).mean(axis=1) + 0.5, strict=True))
    last = excluded(results, entrants)
    return ranks | dict.fromkeys(last, len(values) + (len(last) + 1) / 2)


def excluded(results: Results, entrants: Field) -> list[str]:
    """The learners that took part, but are not ranked."""
    tried = set(results.matches.learner[results.matches.status != "skipped"])
    return [learner for learner in entrants.unranked if learner in tried]


def ranking(entrants: Field) -> dict[str, dict]:
    """Each ranked learner's `rank`, which equal means share, and how far it is `behind` the leader."""
    blank = dict.fromkeys(("behind_low", "behind_high", "p", "p_holm"), np.nan)
    blank["behind"] = 0.0 if entrants.paired else np.nan
    rows = {name: {"rank": rank, **blank} for name, rank in places(entrants).items()}
    for pair in pairs(entrants, leader_only=True):
        rows[pair["other"]] |= {"behind": abs(pair["difference"]), "p": pair["p"], "p_holm": pair["p_holm"]}
        rows[pair["other"]] |= {"behind_low": -pair["ci_high"], "behind_high": -pair["ci_low"]}
    return rows


def places(entrants: Field) -> dict[str, int]:
    means = entrants.values.mean(axis=1).to_numpy()
    levels = np.cumsum(difference(means, np.roll(means, 1)) > 0)
    return dict(zip(entrants.ranked, (np.searchsorted(levels, levels) + 1).tolist(), strict=True))


def closeness(entrants: Field, better: str, other: str) -> str:
    """For two learners that no test tells apart: "tied" if they are surely close, or else "undecided"."""
    margin = MARGIN * (entrants.sizes or {}).get(better, 0.0)
    if entrants.obstacle or not entrants.paired:
        return "undecided"
    low, high = entrants.interval(better, other)
    return "tied" if -margin <= low and high <= margin else "undecided"


def pairs(entrants: Field, leader_only: bool = False) -> list[dict]:
    """The rows of `compare`. The correction is for all pairs even for the leader's, as the data chose it."""
    names = list(combinations(entrants.ranked, 2)) if entrants.paired else []
    p = np.array([entrants.p(*pair) for pair in names])
    rows = []
    for (learner, other), raw, adjusted in zip(names, p, stats.holm(p), strict=True):
        if leader_only and learner != names[0][0]:
            break
        d, (low, high) = entrants.differences(learner, other), entrants.interval(learner, other)
        significant = bool(adjusted < ALPHA and high < 0)
        row = (learner, other, len(d), d.mean(), low, high, stats.improvement(d), raw, adjusted, significant)
        verdict = "better" if significant else closeness(entrants, learner, other)
        rows.append(dict(zip(_PAIR, (*row, verdict), strict=True)))
    return rows


def leading(entrants: Field) -> list[str]:
    """The ranked learners that cannot be told from the best, in order. The leader is alone only if it wins.

    To win, the leader must pass every test, so none needs a correction. To leave the group it is enough to
    lose to one member, so that test is corrected for the number of rivals, on the one side that counts.
    """
    ranked = entrants.ranked
    if entrants.obstacle or not ranked:
        return ranked

    def beats(learner: str, other: str, level: float) -> bool:
        return entrants.p(learner, other) < level and entrants.interval(learner, other)[1] < 0

    if all(beats(ranked[0], rival, ALPHA) for rival in ranked[1:]):
        return ranked[:1]
    level, group = ALPHA / max((len(ranked) - 1) / 2, 1), list[str]()
    for learner in ranked:
        if not any(beats(member, learner, level) for member in group):
            group.append(learner)
    return group
