"""The columns that are known before each decision, as numbers beside each row of a table.

No row's numbers depend on a later row: nothing is scaled or filled backwards, and each category has a column
of 0 and 1 of its own, which is 0 until that category first occurs.
"""

import calendar
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from scenarios.reader.cells import Column, Sheet, category, is_missing, numbered
from scenarios.reader.dates import weekdays
from scenarios.reader.features import MOST_CATEGORIES
from scenarios.reader.marks import checked_for_marks
from scenarios.reader.numbers import is_number, read_columns
from scenarios.reader.options import Options
from scenarios.reader.repeats import Places
from scenarios.reader.sizes import check_cells
from scenarios.reader.table import Table
from testbed.errors import InputError
from testbed.model.arrays import Array

_DERIVED = {"weekday": list(calendar.day_abbr), "month": list(calendar.month_abbr)[1:]}
#: A column that mixes words with more different numbers than this holds numbers, and the words are slips.
_MOST_CODES = 5


def context_columns(sheet: Sheet, options: Options, dates: Column | None) -> dict[str, Column | None]:
    """The column for each name in the setting `context`, or None where the dates are to give it."""
    present = {column.name.lower() for column in sheet.columns if column is not dates}
    found: dict[str, Column | None] = {}
    for name in map(category, options.context or ()):
        if name.lower() in _DERIVED and name.lower() not in present:
            found[name.lower()] = None
            continue
        extra = [Column(derived, None) for derived in _DERIVED if derived not in present]
        column = replace(sheet, columns=[*sheet.columns, *extra]).column("context", name)
        if column is dates:
            raise InputError(f'context cannot hold the dates, "{name}": name "weekday" or "month" instead')
        found[column.name] = column
    return found


def with_context(
    table: Table, sheet: Sheet, columns: dict[str, Column | None], places: Places, options: Options
) -> Table:
    """The `table` with its `context`: the `columns` of `sheet`, whose rows went to `places`."""
    parts: dict[str, Array] = {}
    for name, column in columns.items():
        derived = _from_dates(table, name.lower(), needed=column is None)
        labels = None if column is None else _categories(sheet, column, options)
        if column is not None:
            values = read_columns(sheet, [column], options)[0][:, 0] if labels is None else labels[0]
            if derived is None or not _are_one(values[places.lines], derived[places.rows]):
                for title, series, listed in _by_item(name, values, table, places):
                    if not listed.all():
                        table = _noted_absence(table, name)
                        series = _continued(series, listed, flags=labels is None)
                    parts |= {title: series} if labels is None else _indicators(title, series, labels[1])
                continue
        assert derived is not None
        parts |= {f"{name}={day}": 1.0 * (derived == code) for code, day in enumerate(_DERIVED[name.lower()])}
    check_cells(f"the context of {table.source}", len(parts) * len(table.values))
    values, names = np.column_stack(list(parts.values())), np.array(list(parts), dtype=object)
    context = Table(table.source, values, table.rows, names, np.zeros(values.shape, bool), dates=table.dates)
    context = checked_for_marks(context, options, None)
    shown = ", ".join(names[:24]) + (", …" if len(names) > 24 else "")
    notes = (*table.notes, *context.notes, f"Context, known before its row ({len(names):,}): {shown}")
    return replace(table, context=replace(context, notes=()), notes=notes)


def _from_dates(table: Table, name: str, needed: bool) -> NDArray[np.int64] | None:
    """Each row's weekday or month, from 0, if `name` is one of these and the dates are known."""
    if name in _DERIVED and table.dates is not None:
        return (
            weekdays(table.dates)
            if name == "weekday"
            else table.dates.astype("datetime64[M]").astype(int) % 12
        )
    if needed:
        raise InputError(
            f'{table.source}: the context "{name}" needs the rows\' dates. If the file has them, set '
            "date_column or date_format"
        )
    return None


def _are_one(first: Array, second: NDArray[np.int64]) -> bool:
    """Whether two series are the same categories under different names."""
    return len(set(zip(first, second, strict=True))) == len(set(first)) == len(set(second))


def _categories(sheet: Sheet, column: Column, options: Options) -> tuple[Array, list[str]] | None:
    """Each row's index into the column's categories, and those; None if it holds numbers."""
    codes, names = numbered(column.cells)
    marks = {category(mark).lower() for mark in options.missing_marks or ()}
    filled = [name for name in names if name.lower() not in marks and not is_missing(name)]
    numbers = sum(is_number(name) or name in ("true", "false") for name in filled)
    if column.name.lower() not in _DERIVED and (numbers == len(filled) or numbers > _MOST_CODES):
        return None
    if len(names) > MOST_CATEGORIES:
        raise InputError(
            f'{sheet.source}: the context "{column.name}" has {len(names):,} different words, and the limit '
            f"is {MOST_CATEGORIES}. Group them, or take it out of context"
        )
    # An empty cell, as on a day that is no holiday, is a category too.
    merged, labels = numbered([name if name in filled else "none" for name in names])
    return merged[codes].astype(float), labels


def _by_item(
    name: str, values: Array, table: Table, places: Places
) -> Iterator[tuple[str, Array, NDArray[np.bool_]]]:
    """The series that a column gives: one, or one for each item if the items of a date differ in it.

    Each has its name, the first value that each row of the table has, and which rows the file lists.
    """
    shape = len(table.values), len(places.names)
    grid, listed = np.full(shape, np.nan), np.zeros(shape, dtype=bool)
    cell, found = places.rows * shape[1] + places.items, values[places.lines]
    listed.flat[cell] = True
    known = ~np.isnan(found)
    cells, first = np.unique(cell[known], return_index=True)
    grid.flat[cells] = found[known][first]
    lowest, highest = np.fmin.reduce(grid, axis=1), np.fmax.reduce(grid, axis=1)
    if not (lowest < highest).any():
        yield name, lowest, listed.sum(axis=1) > 0
        return
    for item in table.columns:
        index = places.names.index(item)
        yield f"{name} ({item})", grid[:, index], listed[:, index]


def _noted_absence(table: Table, name: str) -> Table:
    note = f'Where the file has no row, the context "{name}" is 0 if it is a flag, and else its last value.'
    return table if note in table.notes else table.warned(note)


def _continued(series: Array, listed: NDArray[np.bool_], flags: bool) -> Array:
    """The `series`, filled where it is not `listed` with a usual value: an odd one would betray "no sale"."""
    known = ~np.isnan(series)
    last = np.maximum.accumulate(np.where(known, np.arange(len(series)), -1))
    filling = np.where(last < 0, 0.0 if flags else np.nan, series[last])
    if flags:
        filling[np.logical_and.accumulate(~known | np.isin(series, (0, 1)))] = 0
    return np.where(listed, series, filling)


def _indicators(name: str, codes: Array, labels: Sequence[str]) -> dict[str, Array]:
    """A column of 0 and 1 for each category, in the order in which they first occur."""
    occurring = dict.fromkeys(codes[~np.isnan(codes)].astype(int).tolist())
    return {f"{name}={labels[code]}": 1.0 * (codes == code) for code in occurring}
