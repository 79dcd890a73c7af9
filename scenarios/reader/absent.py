"""Periods for which a file has no row, or an item no value: in an export of sales, those without a sale."""

import calendar
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scenarios.reader.dates import Dates, weekdays
from scenarios.reader.options import Options
from scenarios.reader.ordering import RowDates
from scenarios.reader.repeats import Places
from scenarios.reader.sizes import check_cells
from scenarios.reader.table import Table
from testbed.errors import InputError

_ZERO = 'If nothing was sold then, set missing = "zero"'


def with_absent_periods(table: Table, places: Places, dates: RowDates) -> tuple[Table, Places]:
    """The `table` with a row of missing values for each period between its first and last that it lacks."""
    if table.dates is None and dates.in_seconds:
        raise InputError(
            f'{table.source}: missing = "zero" must know which dates have no row, and those such as '
            f'"{dates.texts[0]}" can be read in two ways: set date_format'
        )
    listed, absent, closed = _periods(table, places, dates)
    if closed:
        table = table.noted(
            f"No row falls on a {' or '.join(closed)}: these are taken as closed, not as zero."
        )
    if not len(absent):
        return table, places
    check_cells(f"{table.source}, with its absent dates,", (len(listed) + len(absent)) * len(table.columns))
    every = np.concatenate([listed, absent])
    order = np.argsort(every, kind="stable")
    added = order >= len(listed)
    grown = table.take(np.where(added, 0, order))
    grown = replace(
        grown,
        values=np.where(added[:, None], np.nan, grown.values),
        rows=np.where(added, every[order].astype(str), grown.rows),
        dates=None if table.dates is None else every[order],
    )
    moved = replace(places, rows=np.flatnonzero(~added)[places.rows])
    return grown.noted(f"Periods added, for which the file has no row: {len(absent):,}."), moved


def checked_for_zeros(table: Table, places: Places, dates: RowDates | None, options: Options) -> Table:
    """The `table` of sales, unless it seems to omit its zeros, which only `missing = "zero"` restores."""
    gaps, missing = np.isnan(table.values), options.missing
    # Where demand comes near 0, a day without a sale is to be expected.
    slow = np.fmin.reduce(table.values) <= np.fmax(2, np.fmax.reduce(table.values) / 10)
    omitted = gaps & ~(table.values == 0).any(axis=0)
    if len(places.names) > 1:
        listed = np.zeros((len(gaps), len(places.names)), dtype=bool)
        listed[places.rows, places.items] = True
        position = {name: index for index, name in enumerate(places.names)}
        omitted &= ~listed[:, [position[name] for name in table.columns]]
    else:
        omitted &= slow & (not options.missing_marks)
    if missing in (None, "refuse"):
        table.refuse(omitted, f"is missing ({gaps.sum():,} in all), in a column that has no zero. {_ZERO}")
    elif missing != "drop-columns" and omitted.any():
        return table.warned(
            f'Missing = "{missing}" overstates demand if a gap is a period of no sale. {_ZERO}.'
        )
    if dates is None or not len(absent := _periods(table, places, dates)[1]):
        return table
    first = str(absent[0]).removesuffix("T00:00:00")
    note = f"The file has no row for {len(absent):,} periods, the first of which is {first}. {_ZERO}"
    if (table.values == 0).any() or missing is not None:
        return table.noted(f"{note}.")
    if len(absent) > 0.1 * len(gaps) and slow.all():
        raise InputError(f"{table.source}: t{note[1:]}, or else demand is overstated")
    return table.warned(f"{note}.")


def _periods(table: Table, places: Places, dates: RowDates) -> tuple[NDArray[Any], NDArray[Any], list[str]]:
    """The dates or counts of the table's rows, those that it lacks, and the weekdays that it never has."""
    if table.dates is not None:
        return table.dates, *_absent_dates(np.unique(table.dates))
    counts = np.zeros(len(table.values))
    counts[places.rows] = dates.periods[places.lines]
    # Numbers such as 202352 count nothing: 202401 comes next.
    if dates.in_seconds or (counts % 1).any() or counts.max() >= 1e5:
        return counts, counts[:0], []
    return counts.astype(int), _lacking(np.unique(counts).astype(int)), []


def _lacking(counts: NDArray[np.int64]) -> NDArray[np.int64]:
    """The numbers that rising `counts` skip, in the largest step that all of them keep."""
    step = max(int(np.gcd.reduce(np.diff(counts))), 1)
    return np.setdiff1d(np.arange(counts[0], counts[-1], step), counts)


def _absent_dates(dates: Dates) -> tuple[Dates, list[str]]:
    days, months = dates.astype("datetime64[D]"), dates.astype("datetime64[M]")
    steps = np.diff(days).astype(int)
    if not len(steps):
        return dates[:0], []
    if not steps.all():
        return _absent_times(dates), []
    into = (days - months).astype(int)
    if np.diff(months).astype(int).all() and (np.ptp(into) <= 4 or into.min() >= 24):
        lacking = _lacking(months.astype(np.int64)).astype("datetime64[M]")
        last = (lacking + 1).astype("datetime64[D]") - 1
        usual = lacking.astype("datetime64[D]") + into.min()
        return (last if into.min() >= 24 else usual).astype(dates.dtype), []
    if np.mean(steps % 7 == 0) >= 0.8:
        # A week's date may move for a holiday.
        weeks = np.unique(np.round((days - days[0]).astype(int) / 7).astype(np.int64))
        return (days[0] + 7 * _lacking(weeks)).astype(dates.dtype), []
    every = np.arange(days[0], days[-1] + 1)
    never = np.setdiff1d(weekdays(every), weekdays(days))
    shut = np.isin(weekdays(every), never)
    busy = len(days) / np.count_nonzero(~shut)
    # A slow item may miss a weekday by chance.
    if not len(never) or (1 - busy) ** (shut.sum() / len(never)) > 3e-4:
        never, shut = never[:0], np.zeros_like(shut)
    return np.setdiff1d(every[~shut], days).astype(dates.dtype), [calendar.day_name[day] for day in never]


def _absent_times(dates: Dates) -> Dates:
    """Of the days and the times of day that occur, the pairs that do not; none if the times are irregular."""
    days = dates.astype("datetime64[D]")
    times = np.unique(dates - days)
    if len(times) > len(dates) / 2:
        return dates[:0]
    listed = np.unique(days).astype(dates.dtype)
    every = (np.union1d(listed, _absent_dates(listed)[0])[:, None] + times).ravel()
    return np.setdiff1d(every[(every > dates[0]) & (every < dates[-1])], dates)
