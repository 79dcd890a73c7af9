"""The results folder: its files, each written whole or not at all."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
from filelock import FileLock, Timeout

from dro_common.conventions import FORMAT_VERSION
from dro_common.layout import HISTORY, MANIFEST, MATCHES, STATUSES, STREAMS
from testbed.errors import InputError
from testbed.tournament.plugins.own_code import core_digest
from testbed.tournament.store import tables
from testbed.tournament.store.earlier import EarlierRun
from testbed.tournament.store.result import Result, StreamRecord

_LOCK, _PARTIAL = ".dro-testbed.lock", ".dro-testbed.partial"
_LEFT_BY_DESKTOPS = (".DS_Store", "Thumbs.db", "desktop.ini", "lost+found")
_METADATA = b"dro_testbed"
_OUTCOME = [each.name for each in fields(Result) if each.name not in ("rows", "history", "stream", "sources")]


class DamagedResult(Exception):
    """A match's file exists, but is not what was written."""


class Store:
    """A results folder. Making one only looks at the disk; writing needs `claimed`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._sound_streams: set[str] = set()
        self._refuse_foreign()

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the folder for this run. The system frees the lock however the process ends."""
        lock = FileLock(self.folder / _LOCK, blocking=False)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise InputError(f"{self.folder} is busy: another run is writing to it") from None
        except (PermissionError, NotADirectoryError, FileNotFoundError) as error:
            raise InputError(f"{self.folder} cannot be written to: {error.strerror}") from None
        try:
            yield
        finally:
            lock.release()

    def write_manifest(self, manifest: dict[str, Any]) -> None:
        text = json.dumps({"format_version": FORMAT_VERSION, **manifest}, indent=1, allow_nan=False)
        with self._replacing(self.folder / MANIFEST) as file:
            file.write(f"{text}\n".encode())

    def write_file(self, path: str, content: bytes) -> None:
        """Write any other file of the folder, at a `path` within it."""
        with self._replacing(self.folder / path) as file:
            file.write(content)

    def set_aside(self, run: EarlierRun) -> Path:
        """Keep the manifest and report of `run` in a folder of their own, and return that."""
        place = run.place()
        with self._replacing(place / MANIFEST) as file:
            file.write(run.manifest)
        run.move_report(place)
        return place

    def write(self, key: str, result: Result) -> None:
        """The match's own file comes last, so that what it refers to is always there."""
        history, stream = result.history, result.stream if result.history else None
        about = {name: getattr(result, name) for name in _OUTCOME} | {
            "code": core_digest(),
            "history_rounds": len(history.loss) if history else 0,
            "stream_file": stream.name if stream else None,
        }
        if result.sources:
            about["sources"] = {self._relative(file): digest for file, digest in result.sources.items()}
        metadata = {_METADATA: json.dumps({"format_version": FORMAT_VERSION, "key": key, **about})}
        checkpoints = tables.checkpoint_table(result.rows, metadata)
        if stream:
            self._write_stream(stream)
        if history:
            with self._replacing(self._path(HISTORY, key)) as file:
                tables.write_rounds(tables.history_table(history), file)
        with self._replacing(self._path(MATCHES, key)) as file:
            tables.write_checkpoints(checkpoints, file)

    def read(self, key: str) -> Result | None:
        """The result of a match, or None if it has not been played. Raises DamagedResult."""
        path = self._path(MATCHES, key)
        if not path.exists():
            return None
        with _reading(path) as table:
            about = json.loads(table.schema.metadata[_METADATA])
            _refuse_newer(about["format_version"], path)
            if about["key"] != key or about["status"] not in STATUSES:
                raise ValueError("it is not the result of this match")
            sources = dict(about.get("sources", {}))
            result = Result(
                **{name: about[name] for name in _OUTCOME if name in about},
                rows=table.to_pylist(),
                sources={os.path.abspath(self.folder / file): digest for file, digest in sources.items()},
            )
            if result.status == "ok" and result.rows[-1]["t"] != result.rounds:
                raise ValueError("its last round is missing")
        if about.get("history_rounds"):
            _check_rounds(self._path(HISTORY, key), about["history_rounds"])
        if about.get("stream_file"):
            self._check_stream(about["stream_file"], result.rounds)
        return result

    def _write_stream(self, stream: StreamRecord) -> None:
        with suppress(DamagedResult):
            self._check_stream(stream.name, stream.rounds)
            return
        with self._replacing(self._path(STREAMS, stream.name)) as file:
            tables.write_rounds(tables.stream_table(stream), file)
        self._sound_streams.add(stream.name)

    def _check_stream(self, name: str, rounds: int) -> None:
        if name not in self._sound_streams:
            _check_rounds(self._path(STREAMS, name), rounds)
            self._sound_streams.add(name)

    def _relative(self, file: str) -> str:
        """A project that is moved or copied with its results then checks its own files."""
        with suppress(ValueError):  # on another drive
            return Path(os.path.relpath(file, self.folder)).as_posix()
        return file

    def _path(self, kind: str, name: str) -> Path:
        return self.folder / kind / f"{name}.parquet"

    @contextmanager
    def _replacing(self, path: Path) -> Iterator[IO[bytes]]:
        # One writer holds the folder, so one name serves, and what a killed run left is overwritten.
        partial = self.folder / _PARTIAL
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def _refuse_foreign(self) -> None:
        if not self.folder.exists():
            return
        if not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file: results need a folder")
        names = {path.name for path in self.folder.iterdir()}
        try:
            version = json.loads((self.folder / MANIFEST).read_bytes())["format_version"]
        except (OSError, ValueError, LookupError, TypeError):
            # The manifest is written afresh by each run, so in a folder of ours its loss costs nothing.
            others = sorted(names - {_LOCK, _PARTIAL, *_LEFT_BY_DESKTOPS})
            if others and not self._has_results():
                raise InputError(
                    f"{self.folder} holds other files (such as {others[0]}) and no tournament: "
                    "choose a new or empty folder"
                ) from None
        else:
            _refuse_newer(version, self.folder)

    def _has_results(self) -> bool:
        for path in self.folder.glob(f"{MATCHES}/*.parquet"):
            try:
                return self.read(path.stem) is not None
            except DamagedResult:
                continue
        return False


@contextmanager
def _reading(path: Path) -> Iterator[pa.Table]:
    """The table in `path`. A fault in reading it, or in making sense of it, raises DamagedResult."""
    try:
        with path.open("rb") as file:
            yield tables.read(file)
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, pa.ArrowException) as error:
        raise DamagedResult(f"{path} is damaged ({str(error).strip()})") from error


def _check_rounds(path: Path, rounds: int) -> None:
    with _reading(path) as table:
        if table.num_rows != rounds:
            raise ValueError(f"it has {table.num_rows} rounds, not {rounds}")


def _refuse_newer(version: Any, path: Path) -> None:
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has results of format {version}, and this dro-testbed knows format {FORMAT_VERSION}: "
            "upgrade it, or choose another folder"
        )
