"""The Parquet tables of a results folder."""

from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from testbed.tournament.match.history import History
from testbed.tournament.referee.scores import COLUMNS
from testbed.tournament.store.result import StreamRecord

_TYPES = {
    int: pa.int64(),
    float: pa.float64(),
    bool: pa.bool_(),
    str: pa.string(),
    list: pa.list_(pa.float64()),
}


def checkpoint_table(rows: list[dict[str, Any]], metadata: dict[bytes, str]) -> pa.Table:
    names = dict.fromkeys([*COLUMNS, *(name for row in rows for name in row)])
    schema = pa.schema({name: _TYPES[COLUMNS.get(name, float)] for name in names}, metadata)
    return pa.Table.from_pylist(rows, schema)


def history_table(history: History) -> pa.Table:
    certificate = pa.array(history.certificate, mask=np.isnan(history.certificate))
    vectors = {name: _lists(getattr(history, name)) for name in ("weights", "x", "sample")}
    return _by_round(loss=history.loss, certificate=certificate, constraint=history.constraint, **vectors)


def stream_table(stream: StreamRecord) -> pa.Table:
    dates = None if stream.dates is None else stream.dates.astype("datetime64[us]")
    return _by_round(date=dates, returns=_lists(stream.returns))


def write_checkpoints(table: pa.Table, file: IO[bytes]) -> None:
    pq.write_table(table, file, write_page_checksum=True, write_statistics=False)


def write_rounds(table: pa.Table, file: IO[bytes]) -> None:
    pq.write_table(
        table,
        file,
        write_page_checksum=True,
        write_statistics=False,
        compression="zstd",
        use_dictionary=False,
        column_encoding={"t": "DELTA_BINARY_PACKED"},
    )


def read(file: IO[bytes]) -> pa.Table:
    return pq.ParquetFile(file, page_checksum_verification=True).read(use_threads=False)


def _by_round(**columns: Any) -> pa.Table:
    known = {name: column for name, column in columns.items() if column is not None}
    return pa.table({"t": np.arange(1, len(next(iter(known.values()))) + 1, dtype=np.int64), **known})


def _lists(matrix: NDArray[Any] | None) -> pa.Array | None:
    if matrix is None:
        return None
    return pa.ListArray.from_arrays(np.arange(0, matrix.size + 1, matrix.shape[1]), matrix.ravel())
