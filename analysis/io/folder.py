"""Reading the files of one results folder."""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from analysis.errors import ResultsError
from analysis.io.history import HistoryFiles
from dro_common.conventions import FORMAT_VERSION
from dro_common.index import UNREADABLE, Index, Rows, decoded
from dro_common.layout import HISTORY, MANIFEST, MATCHES, STATUSES, STREAMS, data_folder, earlier_runs

_ENTRY = {
    "key": str,
    "scenario": str,
    "learner": str,
    "seed": int,
    "phase": str,
    "scenario_key": str,
    "learner_key": str,
}
_TUNING = {"scenario": str, "learner": str, "candidates": list}


class Damaged(Exception):
    """A match's file exists but cannot be trusted."""


def read_tournament(folder: Path) -> dict[str, Any]:
    """The contents of tournament.json."""
    path = folder / MANIFEST
    if not folder.is_dir():
        raise ResultsError(f"{folder} {'is not a folder' if folder.exists() else 'does not exist'}")
    if not path.exists():
        inner = sorted(found.parent for found in folder.glob(f"*/{MANIFEST}")) or earlier_runs(folder)
        hint = f"; did you mean {inner[0]}?" if inner else ""
        raise ResultsError(f"{folder} is not a results folder: it has no tournament.json{hint}")
    try:
        tournament = json.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise ResultsError(f"{path} is damaged or unreadable: {error}") from error
    if not isinstance(tournament, dict) or not isinstance(tournament.get("format_version"), int):
        raise ResultsError(f"{path} is damaged: it states no format_version")
    _refuse_newer(path, tournament["format_version"])
    matches = tournament.get("matches")
    if not isinstance(matches, list) or not all(map(_is_entry, matches)):
        raise ResultsError(f"{path} is damaged: each of its matches needs a {', '.join(_ENTRY)}")
    tunings = tournament.get("tuning", [])
    if not isinstance(tunings, list) or not all(_has(tuning, _TUNING) for tuning in tunings):
        raise ResultsError(f"{path} is damaged: each of its tunings needs a {', '.join(_TUNING)}")
    scenarios = tournament.get("scenarios", {})
    if not isinstance(scenarios, dict) or not all(map(_is_scenario, scenarios.values())):
        raise ResultsError(f"{path} is damaged: its scenarios are not as a run describes them")
    tunings[:] = map(_encodable, tunings)
    ranking = tournament.get("ranking", {})
    if not isinstance(ranking, dict) or not all(map(_is_ranking, ranking.values())):
        raise ResultsError(f"{path} is damaged: its ranking is not as a run describes it")
    if any(entry.get("reference") for entry in matches) and not _has(
        tournament.get("reference"), {"file": str}
    ):
        raise ResultsError(f"{path} is damaged: it does not say where its reference results are")
    return tournament


class MatchFiles:
    """The matches of the run in `folder`: those that it played, and those that it took from a reference."""

    def __init__(self, folder: Path, tournament: dict[str, Any]) -> None:
        self.folder = data_folder(folder).absolute()
        self._index, self._reference = Index(self.folder), tournament.get("reference")

    def read(self, entry: dict[str, Any]) -> Rows | None:
        """The match of an entry in the manifest; None if it is not played yet. Raises `Damaged`."""
        key = entry["key"]
        try:
            rows = self._published(entry) if entry.get("reference") else self._index.read(key)[1]
            version = int(rows.outcome["format_version"])
        except UNREADABLE as error:
            if isinstance(error, FileNotFoundError) and not entry.get("reference"):
                return None
            raise Damaged(f"{self._path(entry)} is damaged ({type(error).__name__}: {error})") from error
        if version > FORMAT_VERSION:
            _refuse_newer(self._path(entry), version)
        if fault := _fault(rows, key):
            raise Damaged(f"{self._path(entry)} {fault}")
        return rows if rows.outcome["status"] == "ok" else replace(rows, outcome=_encodable(rows.outcome))

    def history(self, outcome: dict[str, Any]) -> HistoryFiles:
        stream = outcome.get("stream_file")
        return HistoryFiles(
            self.folder,
            f"{HISTORY}/{outcome['key']}.parquet",
            outcome.get("history_rounds"),
            f"{STREAMS}/{stream}.parquet" if stream else None,
        )

    def _path(self, entry: dict[str, Any]) -> Path:
        if self._reference and entry.get("reference"):
            return self.folder / self._reference["file"]
        return self.folder / MATCHES / f"{entry['key']}.parquet"

    def _published(self, entry: dict[str, Any]) -> Rows:
        table, places = self._reference_rows
        outcome = entry["outcome"] | {"key": entry["key"], "format_version": FORMAT_VERSION}
        return Rows(outcome, table, *places.get(entry["key"], (0, 0)))

    @cached_property
    def _reference_rows(self) -> tuple[pa.Table, dict[str, tuple[int, int]]]:
        """The reference's checkpoints, with the first row and the number of rows of each match."""
        assert self._reference
        _, table = decoded((self.folder / self._reference["file"]).read_bytes())
        found = np.unique(np.array(table["key"].to_pylist(), str), return_index=True, return_counts=True)
        places = {key: (start, count) for key, start, count in zip(*(f.tolist() for f in found), strict=True)}
        return table.drop_columns("key"), places


def _encodable(record: dict[str, Any]) -> dict[str, Any]:
    """The record with lone surrogates escaped. Format 2 kept those of a learner's error message."""
    texts = {name: text for name, text in record.items() if isinstance(text, str)}
    return record | {name: text.encode(errors="backslashreplace").decode() for name, text in texts.items()}


def _fault(rows: Rows, key: str) -> str | None:
    outcome = rows.outcome
    if outcome.get("key") != key:
        return f"holds another match, {outcome.get('key')}"
    if outcome.get("status") not in STATUSES:
        return f"has the unknown status {outcome.get('status')!r}"
    if outcome["status"] == "ok" and not (rows.count and rows.table.schema.get_field_index("t") >= 0):
        return "has no checkpoints"
    stream = outcome.get("stream_file") or ""
    if not isinstance(outcome.get("history_rounds", 0), int) or os.path.basename(str(stream)) != stream:
        return "is damaged: it does not say where its history is"
    return None


def _has(entry: Any, kinds: Mapping[str, type]) -> bool:
    return isinstance(entry, dict) and all(isinstance(entry.get(name), kind) for name, kind in kinds.items())


def _is_entry(entry: Any) -> bool:
    return _has(entry, _ENTRY) and os.path.basename(entry["key"]) == entry["key"]


def _is_scenario(about: Any) -> bool:
    return (
        isinstance(about, dict)
        and isinstance(about.get("tolerated_violations", 0), int | float)
        and (about.get("portfolio") is None or _has(about["portfolio"], {"assets": list}))
        and (about.get("read") is None or _has(about["read"], {"text": str}))
    )


def _is_ranking(rule: Any) -> bool:
    return (
        isinstance(rule, dict)
        and all(isinstance(rule.get(name), str | None) for name in ("rank_by", "score_group"))
        and isinstance(rule.get("tolerated_violations", 0), int | float | None)
    )


def _refuse_newer(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise ResultsError(
            f"{path} has format {version}, newer than the format {FORMAT_VERSION} that this version reads: "
            "upgrade dro-testbed"
        )
