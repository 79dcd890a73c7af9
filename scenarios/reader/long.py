"""Long tables, which hold one asset or item in each row: a date, a name and a value."""

from collections.abc import Sequence

import numpy as np

from scenarios.reader import roles
from scenarios.reader.cells import Column, Sheet, alike, category, numbered
from scenarios.reader.header import TOTALS
from scenarios.reader.keys import item_names, noun
from scenarios.reader.marks import checked_for_marks
from scenarios.reader.measures import only_price
from scenarios.reader.numbers import is_number, read_columns
from scenarios.reader.options import Options
from scenarios.reader.ordering import RowDates, mostly
from scenarios.reader.quotes import best_quote, is_quote
from scenarios.reader.repeats import Places, repeat_advice, summed
from scenarios.reader.sizes import check_cells
from scenarios.reader.table import Table
from testbed.errors import InputError
from testbed.settings import listing


def pivoted(
    sheet: Sheet,
    columns: Sequence[Column],
    keys: Sequence[Column],
    dates: RowDates,
    options: Options,
    quote: str | None,
) -> tuple[Table, Places]:
    """The table with a row for each date, and a column for each item of `keys`, in the file's order."""
    item, names = numbered(item_names(sheet, keys))
    headers = {column.name.lower() for column in sheet.columns} - {name.lower() for name in names}
    asked = [category(name) for name in options.columns or ()]
    chosen = [sheet.column("columns", name) for name in asked if name.lower() in headers]
    numeric = [column for column in chosen if column not in keys]
    numeric = numeric or [column for column in columns if column not in keys and mostly(is_number, column)]
    value = _value_column(sheet, keys, numeric, item, dates, options, quote)
    values, percent = read_columns(sheet, [value], options, beside=numeric)
    lines = Table.of(sheet, values, [value.name], percent)

    _, first, row = np.unique(dates.periods, return_index=True, return_inverse=True)
    check_cells(f"{sheet.source}, with a column for each item,", len(first) * len(names))
    shape, cell = (len(first), len(names)), row * len(names) + item
    grid, signs = np.full(shape, np.nan), np.zeros(shape, dtype=bool)
    if options.repeated_dates == "sum":
        lines = checked_for_marks(lines, options, quote)
        kept = np.arange(len(cell))
        grid = summed(lines.values, cell, grid.size, options.missing).reshape(shape)
    else:
        if quote == "quantity":
            _refuse_moments(sheet, dates, shape)
        kept = _unrepeated(sheet, keys[-1], dates, cell, values, options.repeated_dates, quote)
        grid.flat[cell[kept]], signs.flat[cell[kept]] = values[kept, 0], percent[kept, 0]
    named = f"{listing([key.name for key in keys])} name{'s' * (len(keys) == 1)}"
    table = Table(
        sheet.source,
        grid,
        np.array(dates.texts, dtype=object)[first],
        np.array(names, dtype=object),
        signs,
        dates=None if dates.moments is None else dates.moments[first],
        left_out={c.name: "not the values of a long table" for c in columns if c not in (*keys, value)},
        notes=(f'A long table: {named} the columns, and "{value.name}" gives their values.', *lines.notes),
    )
    if repeats := len(cell) - len(kept):
        table = table.noted(f"Rows dropped for a repeated date: {repeats:,}.")
    if spellings := alike(names):
        table = table.warned(
            f"The items {listing(spellings)} are kept apart. If they are one, spell them alike."
        )
    if wanted := [name for name in asked if name.lower() not in headers]:
        wide = Sheet(sheet.source, [], [Column(name, None) for name in names])
        table = table.keep([names.index(wide.column("columns", n).name) for n in wanted], "not in columns")
    elif totals := [name for name in names if name.lower() in TOTALS and quote == "quantity"]:
        table = table.keep(~np.isin(names, totals), "a total")
    kept = kept[np.argsort(dates.keys[kept], kind="stable")]
    return table, Places(kept, row[kept], item[kept], names)


def _value_column(
    sheet: Sheet,
    keys: Sequence[Column],
    numeric: list[Column],
    item: np.ndarray,
    dates: RowDates,
    options: Options,
    quote: str | None,
) -> Column:
    """The one of `numeric` that holds the values. `item` (k,) numbers each row's item."""
    if quote in ("price", "return"):
        best = best_quote([column.name for column in numeric], quote)
        found = [column for column in numeric if column.name == best]
        if (
            best
            and not is_quote(best)
            and any("volume" not in c.name.lower() for c in roles.quantities(numeric))
        ):
            found = numeric  # A price beside sales, such as that of fuel, need not be the asset's.
        if not found and quote == "price" and len(numeric) > 1:
            rows = np.flatnonzero(item == np.bincount(item).argmax())
            price = only_price(read_columns(sheet, numeric, options)[0][rows[np.argsort(dates.keys[rows])]])
            found = [] if price is None else [numeric[price]]
    else:
        others = (roles.is_other_measure, roles.is_transaction, roles.key_kind)
        unknown = [column for column in numeric if not any(test(column.name) for test in others)]
        found = roles.quantities(numeric) or unknown
        if len(unknown) > 1 and found is unknown:
            # A column that never changes for an item, as its price or its shelf, is not what was sold.
            found = [
                c for c in unknown if len(set(zip(item.tolist(), c.cells, strict=True))) > item.max() + 1
            ]
    found = found or numeric
    if len(found) != 1:
        named = listing([key.name for key in keys])
        choice = f"Choose one of {listing([column.name for column in found])} with columns"
        raise InputError(
            f"{sheet.source} holds one {noun(quote)} in each row, named in {named}, "
            f"and so needs one column of values. {choice if found else 'It has no column of numbers'}"
        )
    return found[0]


def _refuse_moments(sheet: Sheet, dates: RowDates, shape: tuple[int, int]) -> None:
    """Refuse till lines that the time of day tells apart, as each would be a period of its own."""
    if len(set(dates.by_day().keys)) < shape[0] and dates.is_irregular():
        raise InputError(
            f"{sheet.source} has a row for each sale, at its own time of day. To add up each day's sales of "
            'each item, set repeated_dates = "sum"'
        )


def _unrepeated(
    sheet: Sheet,
    key: Column,
    dates: RowDates,
    cell: np.ndarray,
    values: np.ndarray,
    rule: str | None,
    quote: str | None,
) -> np.ndarray:
    """The indices of the rows to use, of which no two fill one `cell` of the wide table."""
    if rule == "last":
        return len(cell) - 1 - np.unique(cell[::-1], return_index=True)[1]
    kept = np.unique(cell, return_index=True)[1]
    if len(kept) < len(cell) and rule != "first":
        again = np.setdiff1d(np.arange(len(cell)), kept)
        advice = repeat_advice(sheet, cell, values, quote, may_keep=False)
        cause = f"has a second row for {dates.texts[again[0]]}, in a table of one {noun(quote)} in each row"
        raise sheet.error(int(again[0]), key, f"{cause}. {advice}")
    return kept
