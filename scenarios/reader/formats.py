"""From a path, DataFrame or array to columns of cells. A file's format is told by its content.

Each format's library is imported when a file needs it, since together they take seconds.
"""

import bz2
import codecs
import gzip
import io
import lzma
import math
import os
import re
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from scenarios.reader.cells import Column, Grid, Sheet, tidy
from scenarios.reader.frames import typed_sheet
from scenarios.reader.header import find_table
from scenarios.reader.numbers import is_number
from scenarios.reader.options import Options
from scenarios.reader.sections import chosen_section
from scenarios.reader.sizes import ADVICE, check_bytes, check_cells, unpacked
from scenarios.reader.text import text_grid
from scenarios.settings import refuse_unused, size
from testbed.errors import InputError
from testbed.settings import listing, one_of

_COMPRESSIONS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY&SY": bz2, rb"\xfd7zXZ\x00": lzma}
_NUMBER = rb"[+-]?[\d.]+(?:[eE][+-]?\d+)?"
# A label, then index:value pairs, unless they are a date and a time.
_LIBSVM_LINE = re.compile(
    rb"\s*(?!\d{6,8}\s+[0-2]?\d:[0-5]\d\s*$)%b(?:\s+qid:\d+)?(?:\s+\d+:%b)+\s*(?:#.*)?" % (_NUMBER, _NUMBER)
)
_NOT_DATA = re.compile(
    r"(?i)(^|/)(__MACOSX/|\.(?!\.?/)|(readme|licen[cs]e)(?!.*\.(csv|tsv|xlsx?)$)|index$)|/$"
    r"|\.(md|pdf|names|html?|docx?)$"
)


def load_sheet(data: Any, options: Options, features: bool = False) -> Sheet:
    """The cells of `data`. With `features`, a file's one matrix is joined by its one vector, the target."""
    if not isinstance(data, str | os.PathLike):
        refuse_unused("on data from Python", sheet=options.sheet)
        return typed_sheet(data, "data", options)
    path = Path(data).expanduser()
    try:
        with path.open("rb") as file:
            start = file.read(16)
            check_bytes(path.name, path.stat().st_size, start)
            content = start + file.read()
        return _from_bytes(content, path.name, options, features)
    except OSError as error:
        raise InputError(f"cannot read the data file {path}: {error.strerror}") from None
    except MemoryError:
        raise InputError(f"{path.name} is too large for this machine's memory. {ADVICE}") from None


def _from_bytes(content: bytes, source: str, options: Options, features: bool) -> Sheet:
    for mark, module in _COMPRESSIONS.items():
        if re.match(mark, content):
            with _damage(source, f"{module.__name__} file"):
                content = unpacked(partial(_opened, module, content), source)
    if content.startswith(b"PK\x03\x04"):
        return _from_zip(content, source, options, features)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return _from_workbook(content, source, options)
    if re.match(rb"MATLAB \d\.\d ", content) or (source.lower().endswith(".mat") and b"\0" in content[:4]):
        return _from_arrays(_matlab_arrays(content, source), source, options, features)
    if content[257:265] in (b"ustar\x0000", b"ustar  \0"):
        raise InputError(f"{source} is a tar archive: unpack it, and name the file of data in it")
    refuse_unused(f"on {source}, which has no sheets", sheet=options.sheet)
    if re.match(rb"PAR1(\x15|[^\r\n]*\Z)", content):
        import pandas as pd
        from pyarrow.parquet import read_metadata

        with _damage(source, "Parquet file"):
            about = read_metadata(io.BytesIO(content))
            check_cells(source, about.num_rows * about.num_columns)
            frame = pd.read_parquet(io.BytesIO(content))
        return typed_sheet(frame, source, options)
    if content.startswith(b"\x93NUMPY"):
        with _damage(source, "NumPy file"):
            array = np.load(io.BytesIO(content), allow_pickle=False)
        return typed_sheet(array, source, options)
    if _is_libsvm(unmarked := content.removeprefix(codecs.BOM_UTF8)):
        return _from_libsvm(unmarked, source, options)
    return _from_grid(text_grid(content, source, options), options)


def _opened(module: Any, content: bytes) -> IO[bytes]:
    stream: IO[bytes] = module.open(io.BytesIO(content))
    return stream


@contextmanager
def _damage(source: str, kind: str) -> Iterator[None]:
    """Report whatever a format's library raises as a fault of the file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{source} cannot be read as a {kind}: {error}") from error


def _from_grid(grid: Grid, options: Options) -> Sheet:
    grid, note = chosen_section(grid, options)
    sheet = find_table(grid, options.header)
    return sheet if note is None else replace(sheet, notes=(note, *sheet.notes))


def _from_zip(content: bytes, source: str, options: Options, features: bool) -> Sheet:
    with _damage(source, "workbook, zip archive or .npz file"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    members = archive.namelist()
    declared = sum(member.file_size for member in archive.infolist())  # No more than this is ever unpacked.
    if {"[Content_Types].xml", "mimetype"} & set(members):
        check_bytes(source, declared)
        return _from_workbook(content, source, options)
    if members and all(member.endswith(".npy") for member in members):
        check_cells(source, declared // 8)
        with _damage(source, ".npz file"):
            arrays = dict(np.load(io.BytesIO(content), allow_pickle=False))
        return _from_arrays(arrays, source, options, features)
    files = [member for member in members if not _NOT_DATA.search(member)]
    # With one file in the archive, the setting is left to name a sheet of that file.
    passed_on = len(files) == 1 and options.sheet not in files
    member = files[0] if passed_on else _chosen(files, f"the zip archive {source}", options.sheet)
    with _damage(source, "zip archive"):
        with archive.open(member) as stream:
            check_bytes(source, archive.getinfo(member).file_size, stream.read(16))
        inner = archive.read(member)
    name = f"{source}/{PurePosixPath(member).name}"
    return _from_bytes(inner, name, options if passed_on else replace(options, sheet=None), features)


def _from_workbook(content: bytes, source: str, options: Options) -> Sheet:
    from python_calamine import CalamineWorkbook

    refuse_unused(f"on {source}, which is not text", encoding=options.encoding)
    with _damage(source, "workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {name: _rows_of(book.get_sheet_by_name(name)) for name in book.sheet_names}
    names = list(sheets)
    if options.sheet is None:
        names = [n for n in names if any(any(map(is_number, row)) for row in sheets[n].values())] or names[:1]
    return _from_grid(Grid(source, "row", sheets[_chosen(names, source, options.sheet)]), options)


def _rows_of(sheet: Any) -> dict[int, list[Any]]:
    rows = enumerate(sheet.to_python(skip_empty_area=False), 1)
    tidied = {number: [tidy(cell) if isinstance(cell, str) else cell for cell in row] for number, row in rows}
    margin = sheet.start[1] if sheet.start else 0
    return {number: row[margin:] for number, row in tidied.items() if any(cell != "" for cell in row)}


def _chosen(names: list[str], source: str, name: str | None) -> str:
    if not names:
        raise InputError(f"{source} holds no table of numbers")
    if name is not None:
        return one_of("sheet", str(name), names)
    if len(names) > 1:
        raise InputError(f"{source} holds {listing(names)}: choose one with sheet")
    return names[0]


def _matlab_arrays(content: bytes, source: str) -> dict[str, np.ndarray]:
    """The file's variables that hold more than one real number. A row vector becomes a column."""
    from scipy.io import loadmat, whosmat

    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{source} is a MATLAB 7.3 file, which cannot be read: save it again with '-v7'")
    with _damage(source, "MATLAB file"):
        check_cells(source, sum(math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(content))))
        found = {name: value for name, value in loadmat(io.BytesIO(content)).items() if name[:2] != "__"}
    arrays = {name: value.toarray() if hasattr(value, "toarray") else value for name, value in found.items()}
    return {n: a.T if len(a) == 1 else a for n, a in arrays.items() if a.dtype.kind in "biuf" and a.size > 1}


def _from_arrays(arrays: Mapping[str, np.ndarray], source: str, options: Options, features: bool) -> Sheet:
    if features and options.sheet is None and len(arrays) == 2:
        (name, vector), (_, matrix) = sorted(arrays.items(), key=lambda item: item[1].size)
        if matrix.ndim == 2 and len(matrix) == vector.size < matrix.size:
            sheet, target = typed_sheet(matrix, source, options), typed_sheet(vector, source, options)
            return replace(sheet, columns=[*sheet.columns, Column(name, target.columns[-1].cells)])
    return typed_sheet(arrays[_chosen(list(arrays), source, options.sheet)], source, options)


def _is_libsvm(content: bytes) -> bool:
    lines = [line for line in content[:200_000].splitlines()[:20] if line.strip() and line[:1] != b"#"]
    return 2 * sum(bool(_LIBSVM_LINE.fullmatch(line)) for line in lines) > len(lines)


def _from_libsvm(content: bytes, source: str, options: Options) -> Sheet:
    from sklearn.datasets import load_svmlight_file

    refuse_unused(f"on {source}, which is in LIBSVM format", header=options.header, table=options.table)
    with _damage(source, "file in LIBSVM format"):
        features, labels = load_svmlight_file(io.BytesIO(content))
    width = size(f"the number of features in {source}", features.shape[1])
    check_cells(source, len(labels) * width)
    columns = [Column(str(number), cells) for number, cells in enumerate(features.toarray().T, 1)]
    rows = [f"sample {number}" for number in range(1, len(labels) + 1)]
    return Sheet(source, rows, [*columns, Column("label", labels)], typed=True)
