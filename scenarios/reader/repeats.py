"""Rows that share a date: which are kept, or how they add up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scenarios.reader.cells import Sheet
from scenarios.reader.marks import checked_for_marks
from scenarios.reader.options import Options
from scenarios.reader.ordering import RowDates, is_label
from scenarios.reader.table import Table
from testbed.model.arrays import Array

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Places:
    """Where a sheet's rows went: `lines[i]`, oldest first, is in the table's row `rows[i]`.

    In a long table it tells of the item `names[items[i]]`. A wide table has one item, without a name.
    """

    lines: Indices
    rows: Indices
    items: Indices
    names: Sequence[str] = ("",)


def summed(values: Array, groups: Indices, count: int, missing: str | None) -> Array:
    """The sum (count, d) of each group's `values` (k, d). It is missing if it has no term, or lacks one."""
    sums = np.full((count, values.shape[1]), np.nan)
    sums[groups] = 0
    np.add.at(sums, groups, np.nan_to_num(values) if missing == "zero" else values)
    return sums


def in_date_order(
    sheet: Sheet, table: Table, dates: RowDates | None, options: Options, quote: str | None
) -> tuple[Table, Places]:
    """The wide `table`, which has the rows of `sheet`, oldest first and under the rule `repeated_dates`."""
    order = np.arange(len(sheet.rows))
    if dates is None:
        return table, Places(order, order, 0 * order)
    rows = [f"{row} ({day})" for row, day in zip(table.rows, dates.texts, strict=True)]
    table = replace(table, rows=np.array(rows, dtype=object), dates=dates.moments)
    if options.repeated_dates == "sum":
        table = checked_for_marks(table, options, quote)
        _, first, row = np.unique(dates.periods, return_index=True, return_inverse=True)
        sums = summed(table.values, row, len(first), options.missing)
        order = np.argsort(dates.keys, kind="stable")
        return replace(table.take(first), values=sums), Places(order, row[order], 0 * order)
    order = _date_order(sheet, table, dates, options.repeated_dates, quote)
    table = table.take(order)
    if repeats := len(sheet.rows) - len(order):
        table = table.noted(f"Rows dropped for a repeated date: {repeats:,}.")
    several_a_day = len(set(dates.by_day().keys)) < 0.7 * len(rows)
    if quote == "quantity" and options.repeated_dates is None and several_a_day and dates.is_irregular():
        table = table.warned(
            "Each row, at its own time of day, is taken as a period. If the rows are single sales, set "
            'repeated_dates = "sum".'
        )
    return table, Places(order, np.arange(len(order)), 0 * order)


def repeat_advice(
    sheet: Sheet, groups: NDArray[Any], values: Array, quote: str | None, may_keep: bool
) -> str:
    """The rules that suit the rows of `sheet`, whose `values` should have one row in each of the `groups`."""
    drop = 'set repeated_dates = "first" or "last"'
    add = 'If the rows are parts of a total, as till lines are, set repeated_dates = "sum"'
    keep = '. If each row is a whole sample, set repeated_dates = "keep"' if may_keep else ""
    if quote in ("price", "return"):
        return f"To take one of them, {drop}{keep}"
    sizes = np.unique(groups, return_counts=True)[1]
    cells = (
        map(str, column.cells) for column in sheet.columns if not is_label(sheet, column, features=False)
    )
    different = len(set(zip(groups.tolist(), *cells, strict=True)))
    # Lines of one unit each are alike, and yet no copies.
    if different - len(sizes) > 0.1 * len(groups) or (values == 1).mean() > 0.9:
        return add if quote == "quantity" else f"{add}{keep}"
    if different == len(sizes):
        return f"The repeated rows are copies: to take one of each, {drop}"
    return f"{add}. If one corrects the other, {drop}{keep}"


def _date_order(sheet: Sheet, table: Table, dates: RowDates, rule: str | None, quote: str | None) -> Indices:
    """The indices of the rows to use, oldest first."""
    keys = dates.keys
    order = np.argsort(keys, kind="stable")
    repeats = np.diff(keys[order]) == 0
    if rule == "first":
        return order[np.r_[True, ~repeats]]
    if rule == "last":
        return order[np.r_[~repeats, True]]
    if repeats.any() and rule != "keep":
        before, again = order[repeats.argmax() :][:2]
        crowded = repeats.mean() > 0.4
        advice = repeat_advice(sheet, keys, table.values, quote, may_keep=crowded)
        if crowded and len(sheet.columns) > 2:
            advice = f"If some columns name each row's asset or item, list them in item_column. {advice}"
        raise sheet.error(again, dates.column, f"repeats the date of {sheet.rows[before]}. {advice}")
    newest_first = (np.diff(keys) <= 0).all() and keys[0] > keys[-1]
    return np.arange(len(keys))[::-1] if newest_first else order
