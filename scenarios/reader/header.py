"""Where the table lies in a grid of cells."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from scenarios.reader.cells import Grid, Sheet, category, is_missing
from scenarios.reader.dates import (
    is_date,
    is_date_name,
    is_packed_date,
    is_run_of_dates,
    month_number,
    period_number,
)
from scenarios.reader.names import named_columns
from scenarios.reader.numbers import is_number
from scenarios.reader.roles import key_kind
from testbed.errors import InputError

TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt"}
AVERAGES = {"average", "mean"}  # Among words, these may be categories.
Row = list[Any]


def find_table(grid: Grid, header: int | None) -> Sheet:
    """The table in `grid`, without the titles above it and the notes or totals below."""
    above, lines = _split_lines(grid, header)
    body = [grid.rows[line] for line in lines]
    levels = [grid.rows[line] for line in above[-4:]]
    if levels and _lacks_index_name(levels[-1], body, grid.delimiter):
        levels = [["", *levels[-1]]]
    fullest = max(levels, key=_filled, default=[])
    if header is None and _filled(fullest) == 1 and _filled(body[len(body) // 2]) > 2:
        levels, fullest = [], []  # Titles alone.
    width = max(map(len, [fullest, *body]))
    cells = list(zip(*(_padded(row, width) for row in body), strict=True))
    columns, notes = named_columns([_padded(level, width) for level in levels], cells)
    columns = [column for column in columns if (levels and column.name) or _filled(column.cells)]
    for column in columns[1:]:
        if not column.name and any(map(is_number, column.cells)):
            row = [is_number(cell) for cell in column.cells].index(True)
            raise InputError(
                f'{grid.source}, {grid.unit} {lines[row]}: "{column.cells[row]}" has no name above it. Name '
                'its column. If a comma inside a number has split it, quote the number or set decimal = ","'
            )
    return Sheet(grid.source, [f"{grid.unit} {line}" for line in lines], columns, grid.delimiter, notes=notes)


def _split_lines(grid: Grid, header: int | None) -> tuple[list[int], list[int]]:
    """The numbers of the rows above the data, and of the data's own."""
    if not grid.rows:
        raise InputError(f"{grid.source} is empty")
    if header and header not in grid.rows:
        raise InputError(f"header is {header}, but {grid.unit} {header} of {grid.source} is empty")
    lines = list(grid.rows)
    while lines and _is_footer(grid.rows[lines[-1]], grid.rows[lines[len(lines) // 2]]):
        lines.pop()
    if header is None:
        start = _first_data_row(grid, lines)
        above, lines = lines[:start], lines[start:]
    else:
        above, lines = [header] if header else [], [line for line in lines if line > header]
    if not lines:
        raise InputError(f"{grid.source} has no rows of numbers")
    return above, lines


def _first_data_row(grid: Grid, lines: list[int]) -> int:
    """In doubt a row counts as data, where a fault is reported, and not as a title, where it is lost."""
    rows = [grid.rows[line] for line in lines]
    sample = rows[len(rows) // 2 :][:20]
    width = max(map(_filled, sample), default=0)
    votes = Counter(i for row in sample for i, cell in enumerate(row) if is_date(cell))
    for position, count in votes.most_common(1):
        if 2 * count > len(sample):
            return _first_dated_row(rows, position, width)
    for index, row in enumerate(rows):
        values = sum(is_number(cell) or (cell != "" and is_missing(cell)) for cell in row)
        # Below a header of periods, even "Dates" is an item.
        named = _names_dates(row) and not (index and sum(map(_is_period, rows[index - 1])) > 1)
        if values and not named and (2 * _filled(row) > width or values == _filled(row)):
            if _is_default_header(row, rows[index + 1 : index + 10]) or _names_periods(row):
                return index + 1
            if index == 0 and _may_be_names(row, rows[1:10]):
                where = f"{grid.source}, {grid.unit} {lines[0]}"
                raise InputError(f"{where} may hold names or values: set header = {lines[0]}, or header = 0")
            return index
    return len(rows)


def _first_dated_row(rows: list[Row], position: int, width: int) -> int:
    def dated(index: int) -> bool:
        return index < len(rows) and is_date(_padded(rows[index], position + 1)[position])

    for index, row in enumerate(rows):
        numbers = sum(map(is_number, row))
        if dated(index) and (numbers or dated(index + 1)):
            return index
        # A full row of numbers has a bad date, unless they are names, as Tokyo's tickers are.
        if numbers >= max(width - 1, 1) and not _names_dates(row):
            below_header = index > 0 and _filled(rows[index - 1]) >= width and _names_dates(rows[index - 1])
            if below_header or not _all_whole(row):
                return index
    return len(rows)


def _is_default_header(row: Row, below: list[Row]) -> bool:
    """Whether `row` is the 0, 1, 2, … that pandas writes above columns without names."""
    names = [category(cell) for cell in row if cell != ""]
    certain = len(names) > 2 or row[0] == "" or (len(names) == 2 and not any(map(_all_whole, below)))
    return certain and names == [str(i) for i in range(len(names))]


def _is_period(cell: Any) -> bool:
    name = category(cell)
    return is_date(cell) or (not is_number(cell) and bool(period_number(name) or month_number(name)))


def _names_periods(row: Row) -> bool:
    """Whether `row` is a word for the items, followed by periods such as 1, 2, 3, … or 202401, 202402, …."""
    numbers = [category(cell) for cell in row if is_number(cell)]
    if len(numbers) < 4 or is_number(row[0]) or not all(map(str.isdecimal, numbers)):
        return False
    steps = {int(later) - int(earlier) for earlier, later in pairwise(numbers)}
    counted = steps == {1} and (len(numbers) > 6 or key_kind(category(row[0])) is not None)
    counted |= is_run_of_dates([int(number) for number in numbers])
    return counted or (min(steps) > 0 and all(map(is_packed_date, numbers)))


def _may_be_names(row: Row, below: list[Row]) -> bool:
    """Whether `row` is a lone 0, or distinct long whole numbers, above numbers with decimals."""
    names = [category(cell) for cell in row if cell != ""]
    codes = all(name.isdigit() and len(name) > 3 for name in names) and len(set(names)) == len(names) > 1
    return (codes or row == ["0"]) and bool(below) and not any(map(_all_whole, below))


def _lacks_index_name(header: Row, body: list[Row], delimiter: str | None) -> bool:
    """Whether the header is one short because the first column holds row names, as R writes."""
    if not all(header) or _names_dates(header) or any(len(row) != len(header) + 1 for row in body):
        return False
    numbered = all(category(row[0]) == str(number) for number, row in enumerate(body, 1))
    # One number that a decimal comma has split looks the same.
    split = delimiter == "," and len(header) <= 2
    return any(row[-1] != "" for row in body) and (numbered or is_date(body[0][0])) and not split


def _is_footer(row: Row, typical: Row) -> bool:
    if len(typical) > 1 and not any(is_number(cell) or is_date(cell) for cell in row):
        return not all(map(is_missing, row))
    label = category(row[0]).lower().rstrip(":")
    return (label in TOTALS and row[0] != typical[0]) or (label in AVERAGES and is_date(typical[0]))


def _names_dates(row: Row) -> bool:
    return any(map(is_date_name, row))


def _all_whole(row: Row) -> bool:
    return all(category(cell).isdigit() for cell in row if is_number(cell))


def _filled(row: Sequence[Any]) -> int:
    return sum(cell != "" for cell in row)


def _padded(row: Row, width: int) -> Row:
    return (row + [""] * width)[:width]
