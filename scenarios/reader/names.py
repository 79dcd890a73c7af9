"""What columns are called, under a header of any number of rows."""

from collections.abc import Sequence
from typing import Any

from scenarios.reader.cells import Column, category
from scenarios.reader.dates import is_date_name
from scenarios.reader.quotes import best_quote, is_quote


def named_columns(
    levels: Sequence[Sequence[Any]], cells: Sequence[Any]
) -> tuple[list[Column], tuple[str, ...]]:
    """Columns under the header's rows, `levels`, and a note if each ticker's close alone is kept."""
    if not levels:
        return [Column(str(number), column) for number, column in enumerate(cells, 1)], ()
    rows = [[category(cell) for cell in level] for level in levels]
    quotes = next(filter(_lists_quotes, rows), None)
    others = [row for row in rows if not _lists_quotes(row) and any(row[1:])]
    names: list[str | None]
    notes: tuple[str, ...] = ()
    if quotes is not None and others:
        close = best_quote(filter(is_quote, quotes))
        notes = (f'Of each asset\'s quotes, "{close}" is taken.',)
        pairs = zip(_unmerged(quotes), _unmerged(others[-1]), strict=True)
        names = [ticker if quote == close else None if is_quote(quote) else quote for quote, ticker in pairs]
    else:
        # Titles, groups and units repeat themselves or leave gaps; names do not.
        best = max(reversed(rows), key=lambda row: (len(set(row) - {""}), any(map(is_date_name, row))))
        names = list(
            _joined([row for row in rows if any(row[1:])][-2:]) or best
            if len(set(best[1:])) < len(best) - 1
            else best
        )
    # The first column's name may stand in a row of its own, or after the sign of a comment.
    if is_date_name(rows[-1][0]) and not any(rows[-1][1:]):
        names[0] = rows[-1][0]
    return [
        Column(name.lstrip("# "), column)
        for name, column in zip(names, cells, strict=True)
        if name is not None
    ], notes


def _lists_quotes(row: list[str]) -> bool:
    names = [cell for cell in row[1:] if cell and not is_date_name(cell)]
    return best_quote(filter(is_quote, names)) is not None and 2 * sum(map(is_quote, names)) > len(names)


def _joined(rows: list[list[str]]) -> list[str] | None:
    """The names that two rows give together, such as a ticker above a measure, if no two are the same."""
    if len(rows) < 2 or not all(rows[1][1:]) or len(set(rows[0][1:]) - {""}) < 2:
        return None
    names = [f"{above} {below}".strip() for above, below in zip(_unmerged(rows[0]), rows[1], strict=True)]
    return [rows[1][0] or rows[0][0], *names[1:]] if len(set(names)) == len(names) else None


def _unmerged(row: list[str]) -> list[str]:
    """The row with each merged cell's text in all of its columns."""
    return [next(filter(None, row[i::-1]), "") for i in range(len(row))]
