"""From a finished results folder to what is published of it."""

import io
import json
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from dro_common.conventions import FORMAT_VERSION
from dro_common.layout import HISTORY, MANIFEST, data_folder
from testbed.errors import InputError
from testbed.tournament.published.archive import Published
from testbed.tournament.referee.scores import TERMS
from testbed.tournament.store import tables
from testbed.tournament.store.files import DamagedResult, Store
from testbed.tournament.store.result import Result

#: The metadata in which a run keeps its reference's record of the scenarios, so that it can be packed again.
SCENARIOS = b"dro_testbed_scenarios"
_LISTED = ("scenario", "learner", "seed", "learner_use", "learner_settings", "learner_key", "code")
_OUTCOME = ("status", "reason", "round", "rounds", "cpu")
_SERIES = ("loss", "constraint")
_TIMES = ("observe_seconds", "decide_seconds", "seconds", "cpu_seconds")


def packed(run: Path) -> Published:
    """The reported matches of the run in the folder `run`, those that it took from a reference included."""
    try:
        manifest = json.loads((run / MANIFEST).read_bytes())
        version, listed = manifest["format_version"], manifest["matches"]
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(f"{run} is no results folder: it has no readable {MANIFEST}") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{run} has results of format {version}: upgrade dro-testbed")
    folder = _Folder(data_folder(run), manifest)
    streams: dict[tuple[str, str, int], list[dict[str, Any]]] = {}
    for entry in listed:
        streams.setdefault((entry["scenario"], entry["phase"], entry["seed"]), []).append(entry)
    split = bool(manifest.get("tuning")) or any("tune" in each for each in manifest["spec"]["learner"])
    scenarios = {
        table["name"]: {"table": table, "split": split, "streams": {"test": {}, "validation": {}}}
        | folder.inherited.get(table["name"], {})
        for table in manifest["spec"]["scenario"]
    }
    reported: dict[str, Result] = {}
    for (label, phase, seed), entries in streams.items():
        results = {entry["key"]: folder.result(entry) for entry in entries}
        if stream := _stream(results, folder):
            scenarios[label]["streams"][phase].setdefault(str(seed), stream)
        if phase == "test":
            reported |= {
                key: replace(each, rows=list(map(_lean, each.rows))) for key, each in results.items()
            }
    tests = [entry for entry in listed if entry["phase"] == "test"]
    everyone = [each["name"] for each in manifest["spec"]["learner"]]
    expected = {(s, each) for s in scenarios for each in manifest.get("fields", {}).get(s, everyone)}
    if expected - {(entry["scenario"], entry["learner"]) for entry in tests}:
        raise InputError(f"{run} is unfinished, since its tuning is: run its spec again first")
    matches = [
        {key: entry.get(key) for key in _LISTED}
        | {"outcome": {name: getattr(reported[entry["key"]], name) for name in _OUTCOME}}
        for entry in tests
    ]
    hardware = {key: value for key, value in manifest.get("hardware", {}).items() if key != "host"}
    return Published(
        manifest["name"],
        scenarios,
        (manifest.get("reference") or {}).get("learners", {})
        | {t["name"]: t for t in manifest["spec"]["learner"]},
        matches,
        manifest.get("tuning", []),
        {"code": manifest.get("code"), "versions": manifest.get("versions", {}), "hardware": hardware},
        _checkpoints([reported[entry["key"]] for entry in tests]),
        _histories(tests, reported, scenarios, folder),
    )


class _Folder:
    """The results of a run, whether it played them or took them from a reference."""

    def __init__(self, folder: Path, manifest: dict[str, Any]) -> None:
        self.folder, self.store = folder, Store(folder)
        self.inherited: dict[str, Any] = {}
        self.rows: dict[str, list[dict[str, Any]]] = {}
        if reference := manifest.get("reference"):
            table = self._table(folder / reference["file"])
            self.inherited = json.loads(table.schema.metadata[SCENARIOS])
            for row in table.to_pylist():
                self.rows.setdefault(row.pop("key"), []).append(row)

    def result(self, entry: dict[str, Any]) -> Result:
        if "reference" in entry:
            outcome = {name: entry["outcome"][name] for name in _OUTCOME}
            return Result(**outcome, rows=self.rows.get(entry["key"], []))
        try:
            result = self.store.read(entry["key"])
        except DamagedResult as damage:
            raise InputError(f"{damage}: run its spec again first") from None
        if result is None:
            raise InputError(
                f"{self.folder} is unfinished, since it lacks {entry['learner']} on {entry['scenario']} with "
                f"seed {entry['seed']}: run its spec again first"
            )
        return result

    def history(self, key: str) -> pa.Table | None:
        """Every round of a match, which format 1 did not keep."""
        path = self.folder / HISTORY / f"{key}.parquet"
        return self._table(path) if path.exists() else None

    def _table(self, path: Path) -> pa.Table:
        try:
            return tables.read(io.BytesIO(path.read_bytes()))
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{path} is damaged ({error}): run its spec again first") from None


def _stream(results: dict[str, Result], folder: _Folder) -> dict[str, Any] | None:
    """What an entrant needs to recognise one stream, and to score on it. None if nobody here met it."""
    met = [result for result in results.values() if result.stream_hash]
    if not met:
        return None
    if len({result.stream_hash for result in met}) > 1:
        raise InputError("learners met different samples for one seed, so no one could repeat these results")
    probe = None
    if key := next((key for key, each in results.items() if each.stream_hash and each.status == "ok"), None):
        last, history = results[key].rows[-1], folder.history(key)
        probe = {name: last.get(name) for name in ("x", "out_of_sample", "violation", "radius")}
        probe["loss"] = None if history is None else history["loss"][-1].as_py()
    return {
        "hash": met[0].stream_hash,
        "sums": met[0].stream_sums,
        "rounds": met[0].rounds,
        "probe": probe,
        "minima": _minima(row for result in met for row in result.rows),
    }


def _minima(rows: Iterable[dict[str, Any]]) -> dict[str, dict[str, list[float]]]:
    """By checkpoint and gap, the bounds on the minimum, which are a gap's term less the gap's bounds."""
    best: dict[tuple[int, str], tuple[bool, float, list[float]]] = {}
    for row in rows:
        for gap, term in TERMS.items():
            if gap != "certificate_gap" and (lower := row.get(f"{gap}_lower")) is not None:
                # A lower bound of 0 may be the learner's own, and the smallest term has the least rounding.
                bounds = [row[term] - row[f"{gap}_upper"], row[term] - lower]
                found = (row[gap] is None and lower == 0, abs(row[term]), bounds)
                best[row["t"], gap] = min(best.get((row["t"], gap), found), found)
    minima: dict[str, dict[str, list[float]]] = {}
    for (t, gap), (*_, bounds) in best.items():
        minima.setdefault(str(t), {})[gap] = bounds
    return minima


def _lean(row: dict[str, Any]) -> dict[str, Any]:
    """A row without its decision, the bounds of an exact gap, and the digits of a time that are noise."""
    exact = {f"{gap}_{end}" for gap in TERMS if row.get(gap) is not None for end in ("lower", "upper")}
    lean = {name: value for name, value in row.items() if value is not None and name not in (*exact, "x")}
    return lean | {name: float(f"{lean[name]:.3g}") for name in _TIMES if name in lean}


def _checkpoints(results: list[Result]) -> pa.Table:
    table = tables.checkpoint_table([row for result in results for row in result.rows], {})
    filled = [name for name in table.column_names if name == "t" or table[name].null_count < len(table)]
    positions = np.repeat(np.arange(len(results)), [len(result.rows) for result in results])
    return table.select(filled).append_column("match", pa.array(positions))


def _histories(
    tests: list[dict[str, Any]], reported: dict[str, Result], scenarios: dict[str, Any], folder: _Folder
) -> pa.Table:
    """Every round's loss and constraint, of those matches that cannot be ranked without them.

    On a single stream, the rounds take the place of the seeds in a test of significance. With no true
    distribution, uncertain constraints are judged on the samples that came.
    """
    hashes = {
        label: {s["hash"] for s in each["streams"]["test"].values()} for label, each in scenarios.items()
    }
    kept = []
    for position, entry in enumerate(tests):
        single, rows = len(hashes[entry["scenario"]]) == 1, reported[entry["key"]].rows
        has_truth = any("out_of_sample" in row for row in rows)
        if (single or not has_truth) and (history := folder.history(entry["key"])) is not None:
            series = {name: history[name].to_pylist() for name in _SERIES if name in history.column_names}
            if single or "constraint" in series:
                kept.append({"match": position, **series})
    return pa.Table.from_pylist(
        kept, pa.schema({"match": pa.int64()} | dict.fromkeys(_SERIES, pa.list_(pa.float32())))
    )
