"""Numbers as people write them: 1,234.5 and 1.234,5 and $12 and (0.5%)."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scenarios.reader.cells import Column, Sheet, is_missing
from scenarios.reader.options import Options
from testbed.model.arrays import Array

_CURRENCY = re.compile(r"\s*(?:(?:US|R|HK|A|C)?[$€£¥₹₽₩₺₪]|USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|kr\.?|zł)\s*")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands} '’])(?:\d{{2,3}}(?P=mark))*\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse_number(text: str, decimal: str) -> float | None:
    """The value of `text` with this decimal mark, or None if it has none. "5%" is 0.05."""
    text = _CURRENCY.sub("", text, count=1).replace("−", "-").replace("–", "-")
    if text.startswith("(") and ")" in text:
        text = "-" + text[1:].replace(")", "", 1)
    divisor = 100 if text.endswith("%") else 1
    match = _PATTERNS[decimal].fullmatch(text.removesuffix("%").strip())
    if match is None:
        return None
    digits = match[0].replace(match["mark"], "") if match["mark"] else match[0]
    return float(digits.replace(decimal, ".")) / divisor


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None
    return isinstance(cell, Number) and not is_missing(cell)


def read_columns(
    sheet: Sheet, columns: Sequence[Column], options: Options, beside: Sequence[Column] = ()
) -> tuple[Array, NDArray[np.bool_]]:
    """The values (k, d) of `columns`, NaN where missing, and which were written with a percent sign.

    The columns of numbers `beside` them may show the decimal mark, where these do not.
    """
    decimal, marks = options.decimal or _find_decimal(sheet, columns, beside), options.missing_marks or ()
    shape = len(sheet.rows), len(columns)
    values, percent = np.empty(shape), np.empty(shape, dtype=bool)
    for place, column in enumerate(columns):
        values[:, place], percent[:, place] = _read_numbers(sheet, column, decimal, marks)
    return values, percent


def _find_decimal(sheet: Sheet, columns: Sequence[Column], beside: Sequence[Column]) -> str:
    """The decimal mark of these columns, as shown by cells that only one mark can read."""
    written = _with_marks(columns)
    if written and (mark := _voted_mark(written) or _voted_mark(_with_marks(beside))):
        return mark
    for column in written:
        texts = {
            row: cell for row, cell in enumerate(column.cells) if isinstance(cell, str) and is_number(cell)
        }
        marked = [row for row, text in texts.items() if "," in text or "." in text]
        if not marked:
            continue
        # A point is the decimal mark between commas, and where every number of a column has one.
        plain = sheet.delimiter == "," or (sheet.delimiter != ";" and len(marked) == len(texts))
        for row in marked:
            if "," in texts[row] or not plain:
                raise sheet.error(row, column, 'may have decimals or thousands: set decimal = "." or ","')
    return "."


def _with_marks(columns: Sequence[Column]) -> list[Column]:
    written = (column for column in columns if not isinstance(column.cells, np.ndarray))
    return [column for column in written if re.search("[.,]", "".join(map(str, column.cells)))]


def _voted_mark(columns: Sequence[Column]) -> str | None:
    rows = zip(*(column.cells for column in columns), strict=True)
    votes = Counter(islice(filter(None, (_only_mark(cell) for row in rows for cell in row)), 200))
    return votes.most_common(1)[0][0] if votes else None


def _only_mark(cell: Any) -> str | None:
    if not isinstance(cell, str) or cell.isdecimal():
        return None
    fitting = [mark for mark in _PATTERNS if parse_number(cell, mark) is not None]
    return fitting[0] if len(fitting) == 1 else None


def _read_numbers(
    sheet: Sheet, column: Column, decimal: str, marks: Sequence[str | float]
) -> tuple[Array, NDArray[np.bool_]]:
    words = {str(mark).lower() for mark in marks}
    values, percent = _plain_numbers(column.cells, decimal), np.zeros(len(column.cells), dtype=bool)
    if values is None:
        values = np.array([_value(sheet, row, column, decimal, words) for row in range(len(column.cells))])
        percent = np.array([isinstance(cell, str) and "%" in cell for cell in column.cells])
    for word in words:
        values[values == _mark_value(word, decimal)] = np.nan
    if np.isinf(values).any():
        row = int(np.isinf(values).argmax())
        raise sheet.error(row, column, 'is not finite: list "inf" in missing_marks, and set missing')
    bare = ~percent & (np.abs(values) > 0)
    if percent.any() and bare.any():
        raise sheet.error(int(bare.argmax()), column, "has no percent sign, unlike others in its column")
    return values, percent


def _plain_numbers(cells: Any, decimal: str) -> Array | None:
    """The quick way, for a column with nothing but digits, decimal marks and gaps."""
    if not isinstance(cells, np.ndarray):
        text = "\0".join(str(cell) or "nan" for cell in cells)
        if "_" in text or (decimal == "," and "." in text):
            return None
        cells = text.replace(decimal, ".").split("\0")
    try:
        return np.array(cells, dtype=float)
    except (TypeError, ValueError):
        return None


def _value(sheet: Sheet, row: int, column: Column, decimal: str, words: set[str]) -> float:
    cell = column.cells[row]
    if is_missing(cell) or str(cell).lower() in words:
        return math.nan
    if isinstance(cell, Number) and not isinstance(cell, complex):
        return float(cell)  # type: ignore[arg-type]
    value = {"true": 1.0, "false": 0.0}.get(str(cell).lower(), parse_number(str(cell), decimal))
    if value is not None:
        return value
    if isinstance(cell, str) and is_number(cell):
        raise sheet.error(row, column, f'is not a number where the decimal mark is "{decimal}" (see decimal)')
    raise sheet.error(
        row,
        column,
        "is not a number. Correct it, or leave the column out with columns. If it marks a missing value, "
        "list it in missing_marks" + (". If the table starts lower down, set header" if row < 20 else ""),
    )


def _mark_value(word: str, decimal: str) -> float:
    try:
        return float(word)
    except ValueError:
        value = parse_number(word, decimal)
        return math.nan if value is None else value
