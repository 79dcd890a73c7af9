"""The steps from a file to its table: load, choose the columns, read the numbers, order the rows."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from scenarios.reader.absent import checked_for_zeros, with_absent_periods
from scenarios.reader.across import turned
from scenarios.reader.cells import Column, Sheet, category, is_missing
from scenarios.reader.context import context_columns, with_context
from scenarios.reader.features import Target, feature_table
from scenarios.reader.formats import load_sheet
from scenarios.reader.keys import find_keys, refuse_mixed_items
from scenarios.reader.long import pivoted
from scenarios.reader.marks import checked_for_marks
from scenarios.reader.numbers import read_columns
from scenarios.reader.options import Options
from scenarios.reader.ordering import RowDates, is_label, row_dates
from scenarios.reader.quotes import spare_quotes
from scenarios.reader.repeats import Places, in_date_order
from scenarios.reader.roles import beside_demands
from scenarios.reader.table import Table
from scenarios.settings import refuse_unused
from testbed.errors import InputError


def read_table(data: Any, options: Options, target: Target | None = None, quote: str | None = None) -> Table:
    """The numbers in `data`, a path, DataFrame or array, in date order if it has dates.

    With a `target`, the other columns are features. With a `quote`, the columns are assets, of which the
    "price" or the "return" is taken, or items, of which the "quantity" sold is.
    """
    return table_in(load_sheet(data, options, features=target is not None), options, target, quote)


def table_in(sheet: Sheet, options: Options, target: Target | None = None, quote: str | None = None) -> Table:
    """As `read_table`, for a sheet that is loaded."""
    features, assets = target is not None, quote in ("price", "return")
    _refuse_unfit(options, features, quote)
    across = None if features else turned(sheet, options, quote)
    sheet, dates = across or (sheet, row_dates(sheet, options, features))
    context = context_columns(sheet, options, dates.column if dates else None)
    _refuse_overlap(context, options, target)
    others = [c for c in sheet.columns if c not in context.values() and not (dates and c is dates.column)]
    labels = [] if across else [column for column in others if is_label(sheet, column, features)]
    found = [column for column in others if column not in labels]
    if dates is not None and options.repeated_dates == "sum":
        dates = dates.summed_by_day()
    table, places = _arranged(
        sheet, found, dates, options, target, quote, may_be_long=not (features or across)
    )
    if options.repeated_dates == "sum":
        table = table.noted(
            f"The rows of each date are summed: {len(sheet.rows):,} give {len(table.values):,} dates."
        )
    else:
        table = checked_for_marks(table, options, quote)
    if options.missing == "zero":
        if dates is not None and not (features or assets):
            table, places = with_absent_periods(table, places, dates)
    elif quote == "quantity" or (not assets and len(places.names) > 1 and not (table.values % 1 > 0).any()):
        table = checked_for_zeros(table, places, dates, options)
    if context:
        table = with_context(table, sheet, context, places, options)
    unused = {c.name: "labels the rows" for c in labels if c.name and c.name not in table.columns}
    notes = (*sheet.notes, *(dates.notes if dates else ()), *table.notes)
    return replace(table, left_out={**unused, **table.left_out}, notes=notes, quote=quote)


def _refuse_unfit(options: Options, features: bool, quote: str | None) -> None:
    if features:
        refuse_unused("on a table of features", item_column=options.item_column)
    if options.repeated_dates == "sum" and (features or quote in ("price", "return")):
        what = "features" if features else f"{quote}s"
        raise InputError(f'repeated_dates = "sum" adds up quantities, not {what}: choose "first" or "last"')
    if options.missing == "zero" and quote == "price":
        raise InputError('missing = "zero" would make a price of 0: choose "drop", "drop-columns" or "carry"')


def _refuse_overlap(context: dict[str, Column | None], options: Options, target: Target | None) -> None:
    """Refuse a context that is also part of the sample, which would give the sample away."""
    items = options.item_column if isinstance(options.item_column, tuple) else ()
    known = {name.lower() for name, column in context.items() if column is not None}
    settings = {"columns": options.columns or (), "item_column": items, "target": [target and target.name]}
    for setting, names in settings.items():
        for name in (name for name in names if category(name).lower() in known):
            raise InputError(f'"{name}" is in both context and {setting}: take it out of one')


def _arranged(
    sheet: Sheet,
    found: list[Column],
    dates: RowDates | None,
    options: Options,
    target: Target | None,
    quote: str | None,
    may_be_long: bool,
) -> tuple[Table, Places]:
    """The table of the columns `found`, with a row for each date, and where the sheet's rows went."""
    if may_be_long and dates is not None and (keys := find_keys(sheet, found, dates, options, quote)):
        return pivoted(sheet, found, keys, dates, options, quote)
    if may_be_long and dates is None and (options.item_column or (quote and options.item_column is None)):
        refuse_mixed_items(sheet, found, options, quote)
    return in_date_order(sheet, _wide_table(sheet, found, options, target, quote), dates, options, quote)


def _wide_table(
    sheet: Sheet, found: list[Column], options: Options, target: Target | None, quote: str | None
) -> Table:
    last, reasons = [], {}
    if target is not None:
        last = found[-1:] if target.name is None else [sheet.column("target", target.name)]
    elif options.columns is None:
        reasons = _not_samples(sheet, found, quote)
    if options.columns is None:
        chosen = [column for column in found if column.name not in reasons]
    else:
        chosen = [sheet.column("columns", name) for name in options.columns]
    chosen = [column for column in chosen if column not in last] + last
    if not chosen:
        beside = " beside its context" if options.context else ""
        raise InputError(f"{sheet.source} has no column of numbers{beside}")
    name, count = Counter(column.name for column in chosen).most_common(1)[0]
    if count > 1:
        raise InputError(f'{sheet.source}: {count} columns are called "{name}". Rename them')
    if target is None:
        values, percent = read_columns(sheet, chosen, options)
        table = Table.of(sheet, values, [column.name for column in chosen], percent)
    else:
        table = feature_table(sheet, chosen, options, target)
    for name, reason in reasons.items():
        if reason == "text":
            table = table.warned(f'Column "{name}" holds only text, and is left out.')
        elif reason == "no demand":
            table = table.warned(
                f'Column "{name}" is not named as a demand, and is left out. If it is one, list the items in '
                "columns. If it is known beforehand, name it in context."
            )
    taken = set(chosen)
    return replace(
        table, left_out={c.name: reasons.get(c.name, "not in columns") for c in found if c not in taken}
    )


def _not_samples(sheet: Sheet, found: list[Column], quote: str | None) -> dict[str, str]:
    """The columns that are left out unless the setting `columns` names them, with the reasons."""
    reasons = {column.name: "text" for column in found if _is_remark(column)}
    if quote == "quantity":
        return reasons | {
            c.name: "no demand" for c in beside_demands([c for c in found if c.name not in reasons])
        }
    spare = spare_quotes(sheet.source, [column.name for column in found], quote) if quote else set()
    return reasons | {column.name: "another quote of its asset" for column in found if column.name in spare}


def _is_remark(column: Column) -> bool:
    """Whether `column` holds words and nothing like a number."""
    if isinstance(column.cells, np.ndarray):
        return False
    filled = any(not is_missing(cell) for cell in column.cells)
    return filled and not any(re.search(r"\d", str(cell)) for cell in column.cells)
