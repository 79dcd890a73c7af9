"""From result folders to `Results`."""

import os
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from analysis.errors import ResultsError, ResultsWarning
from analysis.io.folder import Damaged, MatchFiles, read_tournament
from analysis.io.merging import Entry, merge
from analysis.metrics import GAPS, METRICS
from analysis.results import MATCH, Results, ScenarioRecord
from dro_common.index import Gathered, Rows

Folder = str | os.PathLike[str]

_LISTED = ["key", "phase", "scenario_use", "learner_use", "scenario_settings", "learner_settings"]
_OUTCOME = ["traceback", "round", "rounds", "host", "cpu", "stream_hash", "wall_seconds", "referee_seconds"]
_UNPLAYED = [*MATCH, "status", "reason", *_LISTED]
_TUNING = ["scenario", "learner", "by", "confidence", "chosen", "reason", "candidates"]
_TUNING += ["metric", "space", "trials", "edges", "reference"]
_NUMBERS = [*METRICS, *(f"{gap}_{end}" for gap in GAPS for end in ("lower", "upper"))]
_PREFERENCE = ["ok", "skipped", "failed", "timeout", "damaged", "pending"]


def load(*folders: Folder | Iterable[Folder], tolerated_violations: float | None = None) -> Results:
    """Read one results folder, or several together.

    A match that several folders hold counts once. Entries that share a name but differ in settings, data or
    code stay apart: the later one gets its folder's name added. Matches that are unplayed or damaged are
    left out with a `ResultsWarning`, and listed in `Results.unplayed`. Results of different code, and
    learners that met different samples for one seed, get a warning too.

    Args:
        *folders: Paths, or what `testbed.run` returned. A run that a later one replaced is a folder of its
            own, such as "results/mine/earlier/001-mine".
        tolerated_violations: The share of checkpoints, from 0 to 1, at which a learner may violate an
            uncertain constraint and still be ranked. By default the spec's, which is 0 unless it is set.

    Example:
        >>> import analysis
        >>> analysis.load(analysis.EXAMPLE).scenarios
        ['simulated', 'prices']
    """
    share = tolerated_violations
    if share is not None and (isinstance(share, bool) or not isinstance(share, Real) or not 0 <= share <= 1):
        raise ResultsError(f"tolerated_violations is a share from 0 to 1, not {share!r}")
    results = read(*folders, tolerated_violations=share)
    for note in faults(results):
        warnings.warn(note, ResultsWarning, stacklevel=2)
    return results


def read(*folders: Folder | Iterable[Folder], tolerated_violations: float | None = None) -> Results:
    """`load` without its warnings."""
    paths = list(_paths(folders))
    if not paths:
        raise ResultsError("name at least one results folder")
    tournaments = {path: read_tournament(path) for path in paths}
    entries, tunings = merge(tournaments)
    if tolerated_violations is not None:
        entries = [
            e | {"about": e["about"] | {"tolerated_violations": tolerated_violations}} for e in entries
        ]
    name = " + ".join(dict.fromkeys(str(t.get("name") or p.resolve().name) for p, t in tournaments.items()))
    tuning, sources = pd.DataFrame(tunings, columns=_TUNING), tuple(tournaments.values())
    tests = _results(name, [e for e in entries if e["phase"] == "test"], tuning, sources)
    validation = [e for e in entries if e["phase"] == "validation"]
    return replace(tests, validation=_results(name, validation, tuning, sources) if validation else None)


def faults(results: Results) -> list[str]:
    """A sentence for each reason that the results are incomplete, or cannot be compared."""
    notes = _missing(results)
    played = results.matches
    # A reference is meant to outlive the code that made it. Its run checked that the streams are the same.
    if (own := played[played.reference.isna()]).code.nunique() > 1:
        made = own.groupby("code", sort=False).scenario.unique()
        listed = "; ".join(f"{code} made {', '.join(names)}" for code, names in made.items())
        notes.append(
            f"These results come from different code of dro-testbed ({listed}). Its corrections change "
            "numbers: run every spec with one version before comparing them."
        )
    for scenario, matches in played.groupby("scenario", sort=False):
        if not same_streams(matches):
            notes.append(
                f"On {scenario}, learners met different samples for the same seed, so they are not compared "
                "in pairs. A scenario must draw all of its randomness from the `rng` that `episode` is given."
            )
    return notes


def same_streams(matches: pd.DataFrame) -> bool:
    """Whether the finished matches of one scenario met the same samples wherever they share a seed."""
    done = matches.loc[matches.status == "ok", ["seed", "stream_hash"]].dropna()
    return done.drop_duplicates().seed.is_unique


def _missing(results: Results) -> list[str]:
    """A sentence for the matches still to be played, and one for each damaged file."""
    parts = [part for part in (results, results.validation) if part is not None]
    total = sum(len(part.matches) + len(part.unplayed) for part in parts)
    pending = sum(int((part.unplayed.status == "pending").sum()) for part in parts)
    notes = (
        [f"The tournament is unfinished: {pending} of {total} matches are not played yet."] if pending else []
    )
    for part in parts:
        damaged = part.unplayed.reason[part.unplayed.status == "damaged"].unique()
        notes += [f"{reason}; it is left out, and running the spec again replays it." for reason in damaged]
    return notes


def _paths(given: object) -> Iterator[Path]:
    if isinstance(given, str | os.PathLike):
        yield Path(given).expanduser()
    elif isinstance(given, Iterable):
        for each in given:
            yield from _paths(each)
    else:
        raise ResultsError(f"expected the path of a results folder, not {type(given).__name__}")


def _results(name: str, entries: list[Entry], tuning: pd.DataFrame, sources: tuple[dict, ...]) -> Results:
    played, unplayed = [], []
    checkpoints = Gathered()
    try:
        for entry in entries:
            copies = (_outcome(*copy) for copy in entry["copies"])
            outcome, rows = min(copies, key=lambda copy: _PREFERENCE.index(copy[0]["status"]))
            if rows is None:
                unplayed.append({**outcome, **entry})
            else:
                # The file knows best which code wrote it.
                own = {"code": outcome.get("code") or entry["code"], "reference": outcome["reference"]}
                played.append(outcome | entry | own)
                checkpoints.add(rows)
        table = checkpoints.table()
    except pa.ArrowException as error:
        raise ResultsError(f"the matches disagree about a column's type: {error}") from error
    columns = [*MATCH, "status", "reason", *_LISTED, *_OUTCOME, "code", "reference"]
    matches, records = pd.DataFrame(played, columns=columns), _records(played + unplayed)
    ranked_by = [about.rank_by for about in records.values() if about.rank_by]
    return Results(
        name,
        _rounds(
            matches[MATCH].iloc[np.repeat(np.arange(len(matches)), checkpoints.counts)], table, ranked_by
        ),
        matches,
        pd.DataFrame(unplayed, columns=_UNPLAYED),
        tuning,
        None,
        sources,
        tuple(dict.fromkeys(entry["scenario"] for entry in entries)),
        tuple(dict.fromkeys(entry["learner"] for entry in entries)),
        records,
        {match["key"]: match["history"] for match in played},
    )


def _records(matches: list[Entry]) -> dict[str, ScenarioRecord]:
    grouped: dict[str, list[Entry]] = {}
    for match in matches:
        grouped.setdefault(match["scenario"], []).append(match)
    records = {}
    for scenario, own in grouped.items():
        about = own[0]["about"]
        portfolio = about.get("portfolio") or {}
        records[scenario] = ScenarioRecord(
            stream=about.get("stream") or _inferred_stream(own),
            tolerated_violations=about.get("tolerated_violations", 0.0),
            assets=tuple(portfolio.get("assets", ())),
            cvar_level=portfolio.get("cvar_level"),
            periods_per_year=portfolio.get("periods_per_year"),
            trading_cost=portfolio.get("trading_cost", 0.0),
            rebalance_every=portfolio.get("rebalance_every") or 1,
            read=(about.get("read") or {}).get("text"),
            rank_by=about.get("rank_by"),
            score_group=about.get("score_group"),
        )
    return records


def _inferred_stream(matches: list[Entry]) -> str | None:
    """The kind of stream of a scenario that does not state it, as none did in format 1."""
    digests = {match["seed"]: match["stream_hash"] for match in matches if match.get("stream_hash")}
    has_data = matches[0]["has_data"]
    if len(set(digests.values())) > 1:
        return "reshuffle" if has_data else None
    in_order = (matches[0].get("scenario_settings") or {}).get("stream") in (None, "replay")
    return "history" if len(digests) > 1 or (has_data and in_order) else None


def _outcome(files: MatchFiles, entry: Entry) -> tuple[dict[str, Any], Rows | None]:
    try:
        rows = files.read(entry)
    except Damaged as damage:
        return {"status": "damaged", "reason": str(damage)}, None
    if rows is None:
        return {"status": "pending", "reason": "not played yet"}, None
    return rows.outcome | {"history": files.history(rows.outcome), "reference": entry.get("reference")}, rows


def _rounds(labels: pd.DataFrame, checkpoints: pa.Table, ranked_by: list[str]) -> pd.DataFrame:
    rounds = pd.concat([labels.reset_index(drop=True), checkpoints.to_pandas()], axis=1)
    # Every standard column exists, with one type, even where no match filled it.
    wanted = ["t", "samples", "lag", "x", *_NUMBERS, "covered", "extension", *ranked_by]
    rounds = rounds.reindex(columns=list(dict.fromkeys([*rounds.columns, *wanted])))
    untyped = [name for name in _NUMBERS if not pd.api.types.is_numeric_dtype(rounds[name])]
    return rounds.astype({**dict.fromkeys(untyped, float), "covered": "boolean"})
