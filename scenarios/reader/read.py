"""The steps from a file to its table: load, order the rows, choose the columns, read the numbers."""

import re
import warnings
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenarios.reader.cells import Column, Sheet, category, is_missing
from scenarios.reader.formats import load_sheet
from scenarios.reader.numbers import find_decimal, parse_number, read_numbers
from scenarios.reader.options import Options
from scenarios.reader.ordering import date_order, find_dates, is_label
from scenarios.reader.table import Table
from testbed.errors import InputError
from testbed.model.arrays import Array


@dataclass(frozen=True)
class Target:
    """The column to predict: the one called `name`, or else the last. It is put last in the table."""

    name: str | None = None
    categorical: bool = False


def read_table(data: Any, options: Options, target: Target | None = None) -> Table:
    """The numbers in `data`, a path, DataFrame or array, in date order if it has dates."""
    sheet = load_sheet(data, options)
    dates = find_dates(sheet, options, features=target is not None)
    order = date_order(sheet, dates, options)
    columns = _choose_columns(sheet, dates, options, target)
    numeric = columns[:-1] if target is not None and target.categorical else columns
    decimal, marks = options.decimal or find_decimal(sheet, numeric), options.missing_marks or ()
    parts = [read_numbers(sheet, column, decimal, marks) for column in numeric]
    classes: list[str] = []
    if numeric is not columns:
        codes, classes = _read_classes(columns[-1], {category(mark) for mark in marks})
        parts.append((codes, np.zeros(len(codes), dtype=bool)))
    values, percent = (np.column_stack(part) for part in zip(*parts, strict=True))
    rows = list(sheet.rows)
    if dates is not None:
        days = (category(cell).removesuffix(" 00:00:00") for cell in dates.cells)
        rows = [f"{row} ({day})" for row, day in zip(rows, days, strict=True)]
    names = np.array([column.name for column in columns], dtype=object)
    return Table(sheet.source, values, np.array(rows, dtype=object), names, percent, classes).take(rows=order)


def _choose_columns(
    sheet: Sheet, dates: Column | None, options: Options, target: Target | None
) -> list[Column]:
    found = [c for c in sheet.columns if c is not dates and not is_label(sheet, c, target is not None)]
    last = []
    if target is not None:
        last = found[-1:] if target.name is None else [sheet.column("target", target.name)]
    if options.columns is not None:
        found = [sheet.column("columns", name) for name in options.columns]
    elif target is None:
        found = [column for column in found if not _is_remark(sheet, column)]
    chosen = [column for column in found if column not in last] + last
    if not chosen:
        raise InputError(f"{sheet.source} has no column of numbers")
    name, count = Counter(column.name for column in chosen).most_common(1)[0]
    if count > 1:
        raise InputError(f'{sheet.source}: {count} columns are called "{name}". Rename them, or see columns')
    return chosen


def _is_remark(sheet: Sheet, column: Column) -> bool:
    """Whether `column` holds words and nothing like a number. It is then left out, with a warning."""
    if isinstance(column.cells, np.ndarray):
        return False
    words = (cell for cell in column.cells if not is_missing(cell))
    if next(words, None) is None or any(re.search(r"\d", str(cell)) for cell in column.cells):
        return False
    warnings.warn(f'{sheet.source}: column "{column.name}" holds only text, and is left out', stacklevel=2)
    return True


def _read_classes(column: Column, marks: set[str]) -> tuple[Array, list[str]]:
    """Each row's index into the sorted classes, NaN where missing, and those classes."""
    # "none" and "-" are likelier to be classes than gaps.
    absent = marks | {"", "nan", "NaN", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "?"}
    names = [category(cell) for cell in column.cells]
    classes = sorted(set(names) - absent, key=lambda name: (parse_number(name, ".") or 0, name))
    codes = {name: float(code) for code, name in enumerate(classes)}
    return np.array([codes.get(name, np.nan) for name in names]), classes
