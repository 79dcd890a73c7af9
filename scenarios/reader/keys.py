"""The columns that say which item or asset a row of a long table holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from scenarios.reader import roles
from scenarios.reader.cells import Column, Sheet, category, is_missing, numbered
from scenarios.reader.numbers import is_number
from scenarios.reader.options import Options
from scenarios.reader.ordering import RowDates, is_whole, mostly
from testbed.errors import InputError
from testbed.settings import listing

Codes = NDArray[np.intp]
#: The share of a date's further rows that may repeat an item, in a table with one row for each.
STRAY_ROWS = 0.1


@dataclass(frozen=True, eq=False)
class _Candidate:
    column: Column
    codes: Codes
    words: bool

    @property
    def count(self) -> int:
        return int(self.codes.max()) + 1


def noun(quote: str | None) -> str:
    """What a row of a long table tells of."""
    return "asset" if quote in ("price", "return") else "item"


def given_keys(sheet: Sheet, options: Options) -> list[Column]:
    """The columns that the setting `item_column` names."""
    names = options.item_column if isinstance(options.item_column, tuple) else ()
    return [sheet.column("item_column", name) for name in names]


def item_names(sheet: Sheet, keys: Sequence[Column]) -> list[str]:
    """What each row's item is called. The parts of several `keys` are joined, as in "North/Loaf"."""
    parts = []
    for key in keys:
        codes, names = numbered(key.cells)
        if "" in names or "nan" in names:
            row = int(np.argmax(codes == names.index("" if "" in names else "nan")))
            raise sheet.error(row, key, "names no item. Fill it in, or delete the row")
        parts.append(np.array(names, dtype=object)[codes])
    return ["/".join(names) for names in zip(*parts, strict=True)]


def find_keys(
    sheet: Sheet, columns: Sequence[Column], dates: RowDates, options: Options, quote: str | None
) -> list[Column]:
    """The columns that tell apart the rows of one date; none if the table is wide.

    A key is known by its name, or by having each of its values once in a date.
    """
    if options.item_column is not None:
        return given_keys(sheet, options)
    by_sale = quote == "quantity" and dates.is_irregular()
    days = np.unique(dates.by_day().keys if by_sale else dates.periods, return_inverse=True)[1]
    if days.max() + 1 == len(days) and quote != "quantity":
        return []
    assets = quote in ("price", "return")
    numeric = [column for column in columns if mostly(is_number, column)]
    sales = not assets and bool(roles.quantities(numeric))
    crowded = days.max() + 1 < 0.7 * len(days)
    candidates = _candidates(columns, numeric)
    named = _named([c for c in candidates if c.words or crowded or sales], days)
    if assets:
        named = named[:1]
    moments = np.unique(dates.periods, return_inverse=True)[1]
    others = [c for c in candidates if c not in named and _varies(c, days, named)] if crowded else []
    keys = named
    if not named or (options.repeated_dates != "sum" and not _fits(named, moments)):
        sizes = (1,) if named or assets else (1, 2)
        sets = ([*named, *more] for size in sizes for more in combinations(others, size))
        fitting = [s for s in sets if _fits(s, moments) and _is_no_chance(s, named, moments, sales)]
        if assets and named:
            fitting = [[c] for c in others if _fits([c], moments)]
        keys = min(fitting, key=_plainness, default=named)
    if not keys and not assets and options.repeated_dates != "keep":
        keys = _of_till_lines(sheet, others, days, options, sales)
    found = sorted((key.column for key in keys), key=columns.index)
    values = [column for column in numeric if column not in found]
    return [] if not assets and _is_meant_as_wide(values, options) else found


def refuse_mixed_items(sheet: Sheet, columns: Sequence[Column], options: Options, quote: str | None) -> None:
    """Refuse to take the rows of several items, which no dates set side by side, as one item's history."""
    for column in given_keys(sheet, options) or columns:
        named = roles.key_kind(column.name) and (roles.quantities(columns) or not mostly(is_number, column))
        if options.item_column or (named and 1 < len(set(column.cells)) <= len(column.cells) / 2):
            raise InputError(
                f'{sheet.source} holds one {noun(quote)} in each row, named in "{column.name}". To be read '
                "it needs a column of dates (see date_column)"
            )


def _candidates(columns: Sequence[Column], numeric: Sequence[Column]) -> list[_Candidate]:
    """The columns of words or whole numbers that have several values, and are not named as something else."""
    found = []
    for column in columns:
        name, words = column.name, column not in numeric
        if roles.key_kind(name) is None or (not words and name.lower() == "stock"):
            measure = roles.is_other_measure(name) and not words
            clock = name.lower().removesuffix("s") in ("time", "hour", "hr", "minute", "second")
            if measure or clock or roles.is_quantity(name) or roles.is_transaction(name):
                continue
            if any(map(is_missing, column.cells)):
                continue
        if words or (is_whole(column) and len(numeric) > 1):
            found.append(_Candidate(column, numbered(column.cells)[0], words))
    return [candidate for candidate in found if candidate.count > 1]


def _named(candidates: Sequence[_Candidate], days: Codes) -> list[_Candidate]:
    """The best that is named as an item, and then the best place, unless the item implies it."""
    best: dict[str, _Candidate] = {}
    kinds = {c: found for c in candidates if (found := roles.key_kind(c.column.name))}
    for candidate in sorted(kinds, key=lambda c: (kinds[c][1], -_groups([c], days), c.count, not c.words)):
        kind, rank = kinds[candidate]
        if candidate.count <= len(days) / 2 or (rank == 0 and days.max() + 1 < len(days)):
            best.setdefault(kind, candidate)
    keys = [best[kind] for kind in ("item", "place") if kind in best]
    return keys[:1] if keys and _groups(keys, 0 * days) == keys[0].count else keys


def _joint(keys: Sequence[_Candidate], codes: Codes) -> Codes:
    for key in keys:
        codes = np.unique(codes * key.count + key.codes, return_inverse=True)[1]
    return codes


def _groups(keys: Sequence[_Candidate], dates: Codes) -> int:
    """How many pairs of a date and an item there are."""
    return int(_joint(keys, dates).max()) + 1


def _varies(candidate: _Candidate, days: Codes, named: Sequence[_Candidate]) -> bool:
    """Whether it changes within a date and an item, unlike the weather, and comes back, unlike a receipt."""
    returns = _groups([candidate], days) >= 1.5 * candidate.count
    return returns and _groups([*named, candidate], days) > _groups(named, days)


def _fits(keys: Sequence[_Candidate], dates: Codes) -> bool:
    further = len(dates) - _groups([], dates)
    return len(dates) - _groups(keys, dates) <= STRAY_ROWS * further


def _is_no_chance(keys: list[_Candidate], named: list[_Candidate], dates: Codes, sales: bool) -> bool:
    """Whether the keys beyond the `named` would seldom tell a date's rows apart if they were shuffled."""
    rows = np.bincount(_joint(named, dates))
    added = keys[len(named) :]
    shares = np.bincount(_joint(added, 0 * dates)) / len(dates)
    clashes = (rows * (rows - 1) / 2).sum() * (shares**2).sum()
    if rows.max() == 1:
        return False
    full = len(shares) <= 2 * rows.mean()
    if not named and len(added) == 1 and (added[0].words or full):
        return True
    trusted = sales or full or all(key.words for key in added)
    return bool(trusted and clashes >= 10 and len(dates) - _groups(keys, dates) <= STRAY_ROWS * clashes)


def _plainness(keys: list[_Candidate]) -> tuple[int, int, int]:
    return len(keys), _groups(keys, 0 * keys[0].codes), sum(not key.words for key in keys)


def _of_till_lines(
    sheet: Sheet, others: list[_Candidate], days: Codes, options: Options, sales: bool
) -> list[_Candidate]:
    """The key where a date has many rows of each item, and no name tells: the only column of words."""
    words = [candidate for candidate in others if candidate.words]
    if len(words) == 1:
        return words
    asked = {category(name).lower() for name in options.columns or ()}
    doubtful = words or [
        candidate
        for candidate in others
        if candidate.column.name.lower() not in asked and (sales or asked or _is_like_codes(candidate, days))
    ]
    if doubtful:
        names = [candidate.column.name for candidate in doubtful]
        choice = f'item_column = "{names[0]}"' if len(names) == 1 else "item_column to the one that does"
        raise InputError(
            f"{sheet.source} has many rows for each date. If {listing(names)} may name each row's item, set "
            f"{choice}. If the rows are not of different items, set item_column = false"
        )
    return []


def _is_like_codes(candidate: _Candidate, days: Codes) -> bool:
    """Whether its numbers all come back on most dates, or are long and too few to be amounts."""
    names = numbered(candidate.column.cells)[1]
    regular = _groups([candidate], days) >= 0.9 * len(names) * _groups([], days)
    return regular or (min(map(len, names)) >= 3 and 10 * len(names) <= len(days))


def _is_meant_as_wide(values: Sequence[Column], options: Options) -> bool:
    """Whether the settings show that each row is a whole sample, of several of these columns of `values`."""
    asked = {category(name).lower() for name in options.columns or ()}
    chosen = [column for column in values if column.name.lower() in asked]
    if options.repeated_dates is None or len(chosen) == 1:
        return False
    several = len(values) > 1 and len(roles.quantities(values)) != 1
    return len(chosen) > 1 or (options.repeated_dates == "keep" and several)
