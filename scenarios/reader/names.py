"""What columns are called, under a header of any number of rows."""

from collections.abc import Iterable, Sequence
from typing import Any

from scenarios.reader.cells import Column, category
from scenarios.reader.dates import is_date_name

_PRICES = ("open", "high", "low", "close", "adj close")
_QUOTES = {*_PRICES, "volume", "dividends", "stock splits", "capital gains", "repaired?"}


def is_quote(name: str) -> bool:
    """Whether `name` is one of an asset's daily figures, such as its open or its volume."""
    return _spelt(name) in _QUOTES


def closing_quote(names: Iterable[str]) -> str | None:
    """Of `names`, the adjusted close, or else the close."""
    spelt = {_spelt(name): name for name in names}
    return spelt.get("adj close") or spelt.get("close")


def named_columns(levels: Sequence[Sequence[Any]], cells: Sequence[Any]) -> list[Column]:
    """Columns under the header's rows, `levels`. Of yfinance's quotes, each ticker's close is kept."""
    if not levels:
        return [Column(str(number), column) for number, column in enumerate(cells, 1)]
    rows = [[category(cell) for cell in level] for level in levels]
    quotes = next(filter(_lists_quotes, rows), None)
    others = [row for row in rows if row is not quotes and any(row[1:])]
    names: list[str | None]
    if quotes is not None and others:
        close = closing_quote(quotes)
        pairs = zip(_unmerged(quotes), _unmerged(others[-1]), strict=True)
        names = [ticker if quote == close else None if is_quote(quote) else quote for quote, ticker in pairs]
    else:
        # Titles, groups and units repeat themselves or leave gaps; names do not.
        names = list(max(reversed(rows), key=lambda row: (len(set(row) - {""}), any(map(is_date_name, row)))))
    # The first column's name may stand in a row of its own, or after the sign of a comment.
    if is_date_name(rows[-1][0]) and not any(rows[-1][1:]):
        names[0] = rows[-1][0]
    return [
        Column(name.lstrip("# "), column)
        for name, column in zip(names, cells, strict=True)
        if name is not None
    ]


def _spelt(name: str) -> str:
    return name.lower().replace("_", " ").replace(".", " ").replace("adjusted", "adj").removesuffix("/last")


def _lists_quotes(row: list[str]) -> bool:
    names = [cell for cell in row[1:] if cell and not is_date_name(cell)]
    return closing_quote(names) is not None and 2 * sum(map(is_quote, names)) > len(names)


def _unmerged(row: list[str]) -> list[str]:
    """The row with each merged cell's text in all of its columns."""
    return [next(filter(None, row[i::-1]), "") for i in range(len(row))]
