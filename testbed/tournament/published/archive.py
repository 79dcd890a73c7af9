"""The file of published results: a ZIP archive of one JSON document and two Parquet tables."""

import hashlib
import io
import json
import zipfile
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from testbed.errors import InputError
from testbed.tournament.store import tables

#: The layout of the archive that this release writes. It reads this one and every earlier one.
VERSION = 1
_DOCUMENT, _TABLES = "reference.json", ("checkpoints", "histories")
_PARTS = {"name": str, "scenarios": dict, "learners": dict, "matches": list, "tuning": list, "made_by": dict}


@dataclass(frozen=True, eq=False)
class Published:
    """
    scenarios: by label, its `table` in the resolved spec, and its `streams` by phase and seed. A stream has
        its `hash`, `sums` and `rounds`, the referee's `minima`, and a `probe`: one decision with its scores.
    learners: by label, its table in the resolved spec.
    matches: the reported matches, as a manifest lists them, each with its `outcome`.
    tuning: the choices of tuning, as a manifest records them.
    made_by: the `code`, `versions` and `hardware` of the run.
    checkpoints: the rows of all matches, in order. The column `match` is a position in `matches`.
    histories: `match`, and the `loss` and `constraint` of every round, where the ranking needs them.
    """

    name: str
    scenarios: dict[str, Any]
    learners: dict[str, Any]
    matches: list[dict[str, Any]]
    tuning: list[dict[str, Any]]
    made_by: dict[str, Any]
    checkpoints: pa.Table
    histories: pa.Table

    @cached_property
    def document(self) -> bytes:
        parts = {name: getattr(self, name) for name in _PARTS}
        return json.dumps({"reference_version": VERSION, **parts}, separators=(",", ":")).encode()

    @cached_property
    def digest(self) -> str:
        numbers = [repr(column.to_pylist()).encode() for column in self.checkpoints.columns]
        return hashlib.sha256(b"".join([self.document, *numbers])).hexdigest()

    def tuned_scenarios(self) -> set[str]:
        """The labels of the scenarios whose data were split for tuning."""
        return {label for label, each in self.scenarios.items() if each["split"]}

    def write(self, path: Path) -> None:
        """Write the archive whole or not at all. The same results give the same bytes."""
        members = {f"{name}.parquet": _compact(getattr(self, name)) for name in _TABLES}
        partial = path.with_name(f".{path.name}.partial")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with zipfile.ZipFile(partial, "w") as archive:
                for name, content in {_DOCUMENT: self.document, **members}.items():
                    archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 9)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    @classmethod
    def read(cls, path: Path) -> "Published":
        if not path.exists():
            raise InputError(f"{path} does not exist")
        try:
            with zipfile.ZipFile(path) as archive:
                document = json.loads(archive.read(_DOCUMENT))
                if (version := document["reference_version"]) > VERSION:
                    raise InputError(
                        f"{path} is a reference of version {version}, and this dro-testbed knows version "
                        f"{VERSION}: upgrade it"
                    )
                if not all(isinstance(document[name], kind) for name, kind in _PARTS.items()):
                    raise ValueError(f"{_DOCUMENT} has parts of the wrong kind")
                read = {name: tables.read(io.BytesIO(archive.read(f"{name}.parquet"))) for name in _TABLES}
        except InputError:
            raise
        except (
            zipfile.BadZipFile,
            zlib.error,
            OSError,
            EOFError,
            ValueError,
            LookupError,
            TypeError,
        ) as error:
            raise InputError(f"{path} is damaged, or `dro-testbed pack` did not write it ({error})") from None
        return cls(**{name: document[name] for name in _PARTS}, **read)


def _compact(table: pa.Table) -> bytes:
    file = io.BytesIO()
    pq.write_table(
        table, file, compression="zstd", compression_level=15, use_dictionary=False, write_statistics=False
    )
    return file.getvalue()
