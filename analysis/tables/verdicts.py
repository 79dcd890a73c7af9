"""Who won, in a sentence."""

import math

import numpy as np
import pandas as pd

from analysis.metrics import contests
from analysis.results import Results, record
from analysis.tables.comparisons import MARGIN, closeness, excluded, leading, pairs, places
from analysis.tables.field import Field, field

_VERDICT = ["winner", "leader", "tied", "streams", "p_holm", "verdict", "leading", "beaten", "p", "evidence"]
_VERDICT += ["undecided"]
_MOST_NAMES = 8


def winners(results: Results, metric: str | None = None) -> pd.DataFrame:
    """Each scenario's winner, or else the group of learners that cannot be told from the best.

    The leader is the learner with the lowest mean. It wins if it beats each ranked rival in a paired test at
    the 5% level, and the 95% interval of each difference excludes 0.

    Args:
        results: What `load` returned.
        metric: A numeric column of `results.rounds`, of which less is better; by default as in `leaderboard`.

    Returns:
        A row for each scenario. `winner` is None unless the `leader` wins, and `leader` is None if several
        share the lowest mean. `leading` lists the leading group, and `beaten` the other ranked learners.
        The leader's rivals in the group are `tied` with it if the interval of their difference lies within
        ±5% of its mean, and otherwise `undecided`. `p` and `p_holm` are those of its least certain pair.
        `evidence` is "seeds", "history" (the rounds of one), "file" (seeds that resample one, so that the
        verdict holds for it alone) or None. `verdict` says all this in words.

    Example:
        >>> import analysis
        >>> results = analysis.load(analysis.EXAMPLE).select("prices", ["saa", "equal-weights"])
        >>> analysis.winners(results)[["scenario", "winner", "evidence"]]
          scenario winner evidence
        0   prices    saa  history
    """
    rows = [
        {"scenario": name, "metric": by, **verdict(one, field(one, by))}
        for name, one, by in contests(results, metric)
    ]
    # As objects, a missing winner stays None, which is false, and does not become NaN, which is true.
    table = pd.DataFrame(rows, columns=["scenario", "metric", *_VERDICT], dtype=object)
    return table.astype({"streams": int, "p_holm": float, "p": float})


def verdict(results: Results, entrants: Field) -> dict:
    """A row of `winners` for one scenario."""
    group, rivals = leading(entrants), pairs(entrants, leader_only=True)
    firsts = [learner for learner, place in places(entrants).items() if place == 1]
    leader = firsts[0] if len(firsts) == 1 else None
    beaten = [learner for learner in entrants.ranked if learner not in group]
    close = {learner: closeness(entrants, group[0], learner) for learner in group[1:]}
    if group and not leader:
        close[group[0]] = "tied" if "tied" in close.values() else "undecided"
    row: dict = {
        "winner": leader if group == [leader] and beaten else None,
        "leader": leader,
        **{word: [name for name in group if close.get(name) == word] for word in ("tied", "undecided")},
        "leading": group,
        "beaten": beaten,
        "streams": entrants.streams,
        "evidence": _evidence(results, entrants),
        **{name: max((pair[name] for pair in rivals), default=np.nan) for name in ("p", "p_holm")},
    }
    sentences = [_outcome(row, entrants, firsts)]
    if beaten and not row["winner"]:
        members = "They form the leading group" if leader else f"The leading group is {_listed(group)}"
        losers = f"each of {_listed(beaten)}" if len(beaten) > 1 else beaten[0]
        sentences.append(f"{members}, in which some member beats {losers}.")
    if leader and not entrants.obstacle:
        if row["tied"]:
            sentences.append(
                f"Tied with the leader, within ±{MARGIN:.0%} of its mean: {_listed(row['tied'])}."
            )
        if row["undecided"] and not row["tied"]:
            sentences.append(
                f"The lead is undecided, and no tie: differences above {MARGIN:.0%} are possible."
            )
        elif row["undecided"]:
            sentences.append(f"Undecided, for lack of data: {_listed(row['undecided'])}.")
    if row["evidence"] == "file" and rivals:
        sentences.append("The seeds resample one file, so this holds for that file alone, not for new data.")
    if not entrants.ranked:
        sentences += _remedy(results, entrants)
    elif left_out := excluded(results, entrants):
        sentences.append(f"Not ranked: {_listed(left_out)}.")
    return row | {"verdict": " ".join(sentences)}


def _evidence(results: Results, entrants: Field) -> str | None:
    if entrants.losses:
        return "history"
    if entrants.streams < 2 or not entrants.paired:
        return None
    return "file" if record(results).stream == "reshuffle" else "seeds"


def _outcome(row: dict, entrants: Field, firsts: list[str]) -> str:
    leader = row["leader"]
    if not entrants.ranked:
        return "No winner: no learner can be ranked."
    if len(entrants.ranked) == 1:
        return f"No winner: only {leader} can be ranked."
    if not leader:
        return f"No winner: {_listed(firsts)} share the lead."
    if entrants.obstacle:
        return f"No winner: {leader} leads, but {entrants.obstacle}."
    over = f"over {entrants.streams} paired seeds"
    if entrants.losses:
        over = f"over the {len(entrants.losses[leader]):,} rounds of one history"
    if row["winner"]:
        return f"{leader} wins: it beats {_listed(row['beaten'])} {over} (largest p = {row['p']:.2g})."
    return f"No winner: {leader} leads, but cannot be told from {_listed(row['leading'][1:])} {over}."


def _remedy(results: Results, entrants: Field) -> list[str]:
    """How to get a ranking, where every learner violates an uncertain constraint too often."""
    least = min((entrants.violations or {}).values(), default=0)
    if least <= record(results).tolerated_violations:
        return []
    return [
        f"Each violates an uncertain constraint at {100 * least:.3g}% of its checkpoints or more. A larger "
        f"radius may help; tolerated_violations = {math.ceil(100 * least) / 100:g} would accept that share."
    ]


def _listed(names: list[str]) -> str:
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 1], f"{len(names) - _MOST_NAMES + 1} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
