"""Tables with an item in each row and a period in each column, as in the M5 competition."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenarios.reader import roles
from scenarios.reader.cells import Column, Sheet, category, numbered
from scenarios.reader.dates import is_date, is_packed_date, is_run_of_dates, month_number, period_number
from scenarios.reader.keys import given_keys, item_names
from scenarios.reader.numbers import is_number, read_columns
from scenarios.reader.options import Options
from scenarios.reader.ordering import PERIODS, RowDates, is_whole, mostly, row_dates
from scenarios.reader.repeats import summed

#: Fewer names such as "d1" or "May" may as well be those of items.
FEWEST_COUNTED = 4


def turned(sheet: Sheet, options: Options, quote: str | None) -> tuple[Sheet, RowDates] | None:
    """The sheet with a row for each period and a column for each item, if it has them the other way."""
    if options.item_column is False or options.date_column:
        return None
    periods, labels = _periods(sheet.columns)
    others = sorted(set(sheet.columns) - set(periods), key=sheet.columns.index) if periods else []
    if not periods or any(mostly(is_date, column) for column in others):
        return None
    keys = given_keys(sheet, options) or _keys(sheet, others)
    if any(key.name.lower() in PERIODS for key in keys) or not (keys or is_date(labels[0])):
        return None
    names = item_names(sheet, keys) if keys else [row.split()[-1] for row in sheet.rows]
    named = ", ".join(f'"{key.name}"' for key in keys if key.name)
    notes = [f"Each row is an item{f', named in {named}' if named else ''}, and each column a period."]
    if spare := [column.name for column in others if column not in keys and column.name]:
        notes.append(f"Columns that are no period, and are left out: {', '.join(spare[:12])}.")
    dates = Column("date" if is_date(labels[0]) else "", labels)
    rows = [f'period "{column.name.removesuffix(" 00:00:00")}"' for column in periods]
    frame = Sheet(sheet.source, rows, [dates], sheet.delimiter, sheet.typed, (*sheet.notes, *notes))
    found = row_dates(frame, replace(options, date_column=dates.name), features=False)
    assert found is not None
    found = replace(found, notes=tuple(note for note in found.notes if "two ways" in note))
    return replace(frame, columns=_items(sheet, periods, keys, names, options, quote)), found


def _periods(columns: Sequence[Column]) -> tuple[list[Column], list[str]]:
    """The columns that are named as periods, and a date or a count for each."""
    dated = [column for column in columns if is_date(column.name) or is_packed_date(column.name)]
    serials = [column for column in columns if re.fullmatch(r"[34]\d{4}", column.name)]
    if len(serials) >= FEWEST_COUNTED and is_run_of_dates([int(column.name) for column in serials]):
        dated = serials
    counted = defaultdict(list)
    for column in columns:
        if count := period_number(column.name):
            counted[count[0]].append((column, count[1]))
    run = max(counted.values(), key=len, default=[])
    steps = np.diff([count for _, count in run])
    if (
        len(run) >= max(len(dated), FEWEST_COUNTED)
        and (steps > 0).all()
        and 2 * np.count_nonzero(steps == 1) > len(steps)
    ):
        return [column for column, _ in run], [str(count) for _, count in run]
    months = [column for column in columns if month_number(column.name)]
    numbers = [month_number(column.name) or 0 for column in months]
    if len(months) >= max(len(dated) + 1, FEWEST_COUNTED) and (np.diff(numbers) % 12 == 1).all():
        return months, [str(count) for count in range(1, len(months) + 1)]
    # Tickers such as "Dec-24" stand among others, while periods fill the header.
    dated = dated if 2 * len(dated) >= max(len(columns), 4) else []
    return dated, [column.name for column in dated]


def _keys(sheet: Sheet, others: Sequence[Column]) -> list[Column]:
    """The columns that name the rows: an item and its place, or else the fewest that tell them apart."""
    kinds = {column: kind for column in others if (kind := roles.key_kind(column.name))}
    ranked = sorted(kinds, key=lambda column: kinds[column][1])
    named = [next((c for c in ranked if kinds[c][0] == kind), None) for kind in ("item", "place")]
    words = [column for column in others if not mostly(is_number, column)]
    # Under a header of dates, a first column of whole numbers can only be the items' codes.
    first = [c for c in others[:1] if is_whole(c) and any(is_date(column.name) for column in sheet.columns)]
    keys: list[Column] = []
    told = 0
    for column in [*filter(None, named), *words] or first:
        count = len(set(zip(*(map(category, key.cells) for key in [*keys, column]), strict=True)))
        if count > told:
            keys, told = [*(keys if told > 1 else []), column], count
    # One column that does the work of several, as an id does, gives shorter names.
    alone = [column for column in ranked if len(set(column.cells)) == len(sheet.rows)]
    return alone[:1] if len(keys) > 1 and alone else sorted(keys, key=sheet.columns.index)


def _items(
    sheet: Sheet,
    periods: list[Column],
    keys: list[Column],
    names: list[str],
    options: Options,
    quote: str | None,
) -> list[Column]:
    """A column for each item. The rows of one item are kept or summed by the rule `repeated_dates`."""
    item, distinct = numbered(names)
    rule, lines = options.repeated_dates, np.unique(item, return_index=True)[1]
    if len(distinct) < len(names):
        if rule == "sum":
            sums = summed(read_columns(sheet, periods, options)[0], item, len(distinct), options.missing)
            return [Column(name, cells) for name, cells in zip(distinct, sums, strict=True)]
        if rule not in ("first", "last"):
            add = 'To add them up, set repeated_dates = "sum". ' if quote not in ("price", "return") else ""
            again = int(np.setdiff1d(np.arange(len(item)), lines)[0])
            cause = f'has a second row. {add}To take one of them, set repeated_dates = "first" or "last"'
            raise sheet.error(again, keys[-1], cause)
        if rule == "last":
            lines = len(item) - 1 - np.unique(item[::-1], return_index=True)[1]
    cells = [column.cells for column in periods]
    typed = all(isinstance(column, np.ndarray) for column in cells)
    rows = np.column_stack(cells) if typed else list(zip(*cells, strict=True))
    return [Column(name, rows[line]) for name, line in zip(distinct, lines, strict=True)]
