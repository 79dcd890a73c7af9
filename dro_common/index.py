"""One file with the rows of all of a folder's matches, which loads many times faster than a file for each.

The index is a copy that can be deleted. An entry counts only while its match's file has the same bytes.
"""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dro_common.layout import MANIFEST, MATCHES

INDEX = "index.parquet"
#: Fewer files than this are read in a moment.
FEWEST = 200
BATCH = 128
#: What a file that is not as it was written can raise.
UNREADABLE = (pa.ArrowException, OSError, ValueError, LookupError, TypeError)


@dataclass(frozen=True)
class Rows:
    """A match's outcome, and its checkpoints: `count` rows of `table` from `start`."""

    outcome: dict[str, Any]
    table: pa.Table
    start: int
    count: int


class Gathered:
    """The rows of many matches, joined as they come: a small table takes far more memory than its values."""

    def __init__(self) -> None:
        self.counts: list[int] = []
        self._joined: list[pa.Table] = []
        self._owners: list[int] = []
        self._loose: dict[int, tuple[pa.Table, list[int], list[int]]] = {}

    def add(self, rows: Rows) -> None:
        if rows.count:
            _, places, owners = self._loose.setdefault(id(rows.table), (rows.table, [], []))
            places += range(rows.start, rows.start + rows.count)
            owners += [len(self.counts)] * rows.count
        self.counts.append(rows.count)
        if len(self._loose) == BATCH:
            self._join()

    def table(self) -> pa.Table:
        """All rows, in the order in which they were added."""
        self._join()
        if not self._joined:
            return pa.table({})
        whole = pa.concat_tables(self._joined, promote_options="permissive")
        return whole.take(np.argsort(self._owners, kind="stable"))

    def _join(self) -> None:
        parts = []
        for table, places, owners in self._loose.values():
            parts.append(table if places == list(range(table.num_rows)) else table.take(places))
            self._owners += owners
        if parts:
            self._joined.append(pa.concat_tables(parts, promote_options="permissive").combine_chunks())
        self._loose = {}


class Index:
    """The matches of one folder: from its index where that is current, and otherwise from their files."""

    def __init__(self, folder: Path) -> None:
        self._matches = os.path.join(folder, MATCHES)
        self.entries: dict[str, Rows] = {}
        with suppress(*UNREADABLE):
            self.entries = _entries(folder / INDEX)

    def read(self, key: str) -> tuple[str, Rows]:
        """The digest of a match's file, and its contents. Raises one of `UNREADABLE`."""
        with open(os.path.join(self._matches, f"{key}.parquet"), "rb", buffering=0) as file:
            content = file.read()
        if (digest := _digest(content)) in self.entries:
            return digest, self.entries[digest]
        metadata, table = decoded(content)
        return digest, Rows(json.loads(metadata[b"dro_testbed"]), table, 0, table.num_rows)


def decoded(content: bytes) -> tuple[dict[bytes, bytes], pa.Table]:
    """The metadata and the table of a Parquet file. Raises one of `UNREADABLE`."""
    file = pq.ParquetFile(pa.BufferReader(content), pre_buffer=False, page_checksum_verification=True)
    table = file.read(use_threads=False)
    table.validate(full=True)
    return table.schema.metadata or {}, table.replace_schema_metadata(None)


def refresh(folder: Path) -> None:
    """Bring a large folder's index up to date. Where that fails, readers use the matches' own files."""
    draft = folder / f".{INDEX}.{os.getpid()}.tmp"
    with suppress(*UNREADABLE):
        listed = json.loads((folder / MANIFEST).read_bytes())["matches"]
        keys = list(dict.fromkeys(entry["key"] for entry in listed if not entry.get("reference")))
        if len(keys) >= FEWEST and (table := _updated(Index(folder), keys)) is not None:
            try:
                pq.write_table(table, draft, write_page_checksum=True, compression="zstd")
                draft.replace(folder / INDEX)
            finally:
                draft.unlink(missing_ok=True)


def _updated(index: Index, keys: list[str]) -> pa.Table | None:
    """The index of these matches, or None if `index` has them all."""
    if all(digest in index.entries for digest, _ in _readable(index, keys)):
        return None
    gathered, listed, columns = Gathered(), [], dict[tuple[str, ...], int]()
    for digest, rows in _readable(index, keys):
        names = tuple(rows.table.schema.names) if rows.count else ()
        listed.append((digest, rows.outcome, rows.count, columns.setdefault(names, len(columns))))
        gathered.add(rows)
    contents = json.dumps({"matches": listed, "columns": list(columns)}).encode()
    # Parquet's checksums do not cover its metadata.
    return gathered.table().replace_schema_metadata({"contents": contents, "digest": _digest(contents)})


def _readable(index: Index, keys: list[str]) -> Iterator[tuple[str, Rows]]:
    for key in keys:
        with suppress(*UNREADABLE):  # Whoever loads the match says what is wrong with it.
            yield index.read(key)


def _entries(path: Path) -> dict[str, Rows]:
    metadata, table = decoded(path.read_bytes())
    if _digest(metadata[b"contents"]) != metadata[b"digest"].decode():
        return {}
    contents = json.loads(metadata[b"contents"])
    tables, entries, start = [table.select(names) for names in contents["columns"]], {}, 0
    for digest, outcome, count, columns in contents["matches"]:
        entries[digest] = Rows(outcome, tables[columns], start, count)
        start += count
    return entries if start == table.num_rows else {}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
