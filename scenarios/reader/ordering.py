"""Which column holds the dates, and which others only label the rows."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scenarios.reader.cells import Column, Sheet, category, is_missing
from scenarios.reader.dates import (
    Dates,
    is_called_date,
    is_date,
    is_date_name,
    is_packed_date,
    is_time,
    month_number,
    period_number,
    read_dates,
)
from scenarios.reader.numbers import is_number
from scenarios.reader.options import Options
from scenarios.reader.roles import is_quantity, key_kind
from scenarios.settings import refuse_unused
from testbed.errors import InputError
from testbed.model.arrays import Array
from testbed.settings import listing

ROW_LABELS = re.compile(r"|unnamed: \d+|index|id|row|rownames|obs|no\.?|nr\.?")
# Whole numbers under these names count time, except in a table of features.
PERIODS = {"time", "day", "week", "month", "quarter", "year", "period"}


@dataclass(frozen=True, eq=False)
class RowDates:
    """A sheet's `column` of dates: `keys` that rise with time, `texts` for messages, `moments` if certain.

    The keys are `in_seconds`, or else the file's own numbers. The rows that share one of the `periods` are
    of one date.
    """

    column: Column
    keys: Array
    texts: list[str]
    moments: Dates | None
    notes: tuple[str, ...]
    in_seconds: bool
    periods: Array

    def by_day(self) -> "RowDates":
        """The dates without their times of day."""
        if self.moments is not None:
            days = self.moments.astype("datetime64[D]").astype(self.moments.dtype)
            return replace(self, keys=days.astype(float), moments=days)
        return replace(self, keys=self.keys // 86_400) if self.in_seconds else self

    def summed_by_day(self) -> "RowDates":
        """The dates, with all times of a day as one period. The keys still give the order within it."""
        days = self.by_day()
        return replace(self, periods=days.keys, moments=days.moments)

    def is_irregular(self) -> bool:
        """Whether the rows are at times of their own, as sales are, and not at set times of day."""
        steps = np.diff(np.unique(self.keys))
        return bool(len(steps) > 1 and np.unique(steps, return_counts=True)[1].max() < 0.4 * len(steps))


def mostly(test: Callable[[Any], bool], column: Column) -> bool:
    """Whether `test` holds for most of a spread of the column's cells."""
    cells = [cell for cell in column.cells[:: len(column.cells) // 30 + 1] if not is_missing(cell)]
    return 2 * sum(map(test, cells)) > len(cells)


def is_label(sheet: Sheet, column: Column, features: bool) -> bool:
    """Whether `column` dates or numbers the rows, and so is no data."""
    if mostly(is_date, column) or mostly(is_time, column) or _numbers_rows(sheet, column):
        return True
    # DATE and DAY are also tickers, but prices have decimals.
    named = _is_named_as_dates(column, features) or (column.name.lower() in PERIODS and not features)
    return named and (is_whole(column) or not mostly(is_number, column))


def _is_named_as_dates(column: Column, features: bool) -> bool:
    """Whether the name says that `column` holds dates. Under one like "date_diff", its numbers must too."""
    if not is_date_name(column.name):
        return False
    if is_called_date(column.name) or mostly(is_packed_date, column) or not mostly(is_number, column):
        return True
    return not features and mostly(lambda cell: re.fullmatch(r"\d{5,}", category(cell)) is not None, column)


def is_whole(column: Column) -> bool:
    return mostly(lambda cell: category(cell).isdigit(), column)


def _numbers_rows(sheet: Sheet, column: Column) -> bool:
    """Whether `column` is an index, such as pandas saves."""
    if column not in sheet.columns[:2] or not ROW_LABELS.fullmatch(column.name.lower()):
        return False
    return is_whole(column) or (sheet.typed and not column.name and mostly(is_number, column))


def row_dates(sheet: Sheet, options: Options, features: bool) -> RowDates | None:
    """The dates of the rows, if a column holds them."""
    found = _find_dates(sheet, options, features)
    if found is None:
        reason = f"on {sheet.source}, which is read without dates (see date_column)"
        refuse_unused(reason, date_format=options.date_format, repeated_dates=options.repeated_dates)
        return None
    texts = [category(cell).removesuffix(" 00:00:00") for cell in found.cells]
    clock = next(
        (column for column in sheet.columns if column is not found and mostly(is_time, column)), None
    )
    dates = _from_parts(sheet, found, options) or _counted(found) or found
    if dates is not found and found.name.lower() == "year":
        texts = list(dates.cells)
    if clock is not None and not mostly(is_number, dates):
        dates = Column(found.name, [f"{day} {time}" for day, time in zip(texts, clock.cells, strict=True)])
    keys, readings = read_dates(sheet, dates, options.date_format)
    notes = []
    if len(readings) > 1:
        notes = [f'Dates such as "{texts[0]}" can be read in two ways, and are not kept: set date_format.']
    if len(readings) != 1:
        notes.append(f'The rows are in the order of "{found.name}".')
    moments = readings[0] if len(readings) == 1 else None
    return RowDates(found, keys, texts, moments, tuple(notes), len(readings) > 1, keys)


def _from_parts(sheet: Sheet, year: Column, options: Options) -> Column | None:
    """The dates that a column of years gives with one of weeks, or one of months and perhaps one of days."""
    parts = {column.name.lower(): column for column in sheet.columns}
    unit = "week" if "week" in parts and "day" not in parts else "month"
    if year.name.lower() != "year" or unit not in parts or options.date_column or options.date_format:
        return None
    days = parts["day"].cells if "day" in parts and is_whole(parts["day"]) else ["1"] * len(year.cells)
    texts = [
        f"{y}-W{n:0>2}" if unit == "week" else f"{y}-{month_number(n) or n:0>2}-{day:0>2}"
        for y, n, day in zip(
            *(map(category, cells) for cells in (year.cells, parts[unit].cells, days)), strict=True
        )
    ]
    return Column(year.name, texts) if all(map(is_date, set(texts))) else None


def _counted(column: Column) -> Column | None:
    """The numbers in a column of periods such as "d_1" or "Week 1"."""
    if mostly(is_number, column) or not mostly(
        lambda cell: period_number(category(cell)) is not None, column
    ):
        return None
    counts = [period_number(category(cell)) for cell in column.cells]
    return Column("period", [str(c[1]) if c else cell for c, cell in zip(counts, column.cells, strict=True)])


def _find_dates(sheet: Sheet, options: Options, features: bool) -> Column | None:
    if options.date_column is False:
        return None
    if options.date_column is not None:
        return sheet.column("date_column", options.date_column)
    found = [column for column in sheet.columns if mostly(is_date, column)]
    found = found or [column for column in sheet.columns if _is_named_as_dates(column, features)]
    if len(found) > 1:
        names = listing([column.name for column in found])
        raise InputError(f"{sheet.source} has dates in {names}: choose one with date_column")
    if found:
        return found[0]
    if not features and (counted := _period_column(sheet)):
        return counted
    for first in sheet.columns[:2]:
        packed = mostly(is_packed_date, first) and all(map(is_packed_date, first.cells))
        if packed or (first.name.lower() in PERIODS and not features and is_whole(first)):
            return first
        if not _numbers_rows(sheet, first):
            if not first.name and mostly(is_number, first):
                return first  # An index with decimals, such as 01.2024.
            _refuse_counter(sheet, first, options)
            break
    return None


def _period_column(sheet: Sheet) -> Column | None:
    """The column that counts the periods, wherever it stands, in a table of named items or quantities."""
    if not any(key_kind(column.name) or is_quantity(column.name) for column in sheet.columns):
        return None
    named = {c.name.lower(): c for c in sheet.columns if c.name.lower() in PERIODS and is_whole(c)}
    labelled = (column for column in sheet.columns if _counted(column) and not key_kind(column.name))
    return named.get("year") or (named.popitem()[1] if len(named) == 1 else next(labelled, None))


def _refuse_counter(sheet: Sheet, column: Column, options: Options) -> None:
    """Refuse a first column of steadily rising or falling whole numbers, which is seldom data."""
    texts = [category(cell) for cell in column.cells]
    if sheet.typed or options.columns or len(texts) < 20 or not all(text.isdecimal() for text in texts):
        return
    steps = np.diff([float(text) for text in texts])
    if (steps > 0).all() or (steps < 0).all():
        raise InputError(
            f'{sheet.source}: column "{column.name}" looks like row numbers or dates. If it is, set '
            f'date_column = "{column.name}". If it is data, set date_column = false'
        )
