"""A file's cells, before anything is known of their meaning."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError
from testbed.settings import one_of

MISSING = {
    "",
    "-",
    "--",
    "–",
    "—",
    ".",
    "..",
    "?",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "nat",
    "<na>",
    "null",
    "none",
    "nd",
}
SPREADSHEET_ERRORS = ("#n/a", "#nv", "#div/0", "#value", "#ref", "#num", "#name", "#null")


def tidy(text: str) -> str:
    """`text` without padding, and with plain spaces and digits in place of no-break and full-width ones."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFKC", text).strip("\ufeff\u200b\u200e\u200f \t\r\n")


def is_missing(cell: Any) -> bool:
    if isinstance(cell, str):
        return cell.lower() in MISSING or cell.lower().startswith(SPREADSHEET_ERRORS)
    return cell is None or cell != cell


def category(cell: Any) -> str:
    """A cell as a name, in which 1 and 1.0 are the same."""
    text = tidy(str(cell)).removesuffix(".0")
    return text.lower() if text.lower() in ("true", "false") else text


def numbered(cells: Iterable[Any]) -> tuple[NDArray[np.intp], list[str]]:
    """Each cell's index into the cells' names, and those names in the order in which they first occur."""
    texts = [str(cell) for cell in cells]
    names = {text: category(text) for text in dict.fromkeys(texts)}
    places = {name: place for place, name in enumerate(dict.fromkeys(names.values()))}
    return np.array([places[names[text]] for text in texts], dtype=np.intp), list(places)


def alike(names: Iterable[str]) -> list[str]:
    """Names that differ only by case or by a full stop, if there are such."""
    spellings = defaultdict(list)
    for name in sorted(set(names)):
        spellings[name.lower().removesuffix(".")].append(name)
    return next((found for plain, found in spellings.items() if len(found) > 1 and len(plain) > 1), [])


@dataclass(frozen=True)
class Grid:
    """The rows of a text file or sheet that are not empty, by their number from 1. Text cells are tidy."""

    source: str
    unit: str
    rows: dict[int, list[Any]]
    delimiter: str | None = None


@dataclass(frozen=True, eq=False)
class Column:
    """`name` is empty if the header has none for it. `cells` are an array if they are known to be numbers."""

    name: str
    cells: Any


@dataclass(frozen=True, eq=False)
class Sheet:
    """Columns of equal length. `rows` say where each row is, such as "line 7"."""

    source: str
    rows: Sequence[str]
    columns: list[Column]
    delimiter: str | None = None
    #: Whether a program's own types gave the columns, so that row numbers are not among them by accident.
    typed: bool = False
    #: What was chosen on the way here, for the summary of what was read.
    notes: tuple[str, ...] = ()

    def column(self, setting: str, name: Any) -> Column:
        """The column that `setting` calls `name`. Case matters only between names that differ by it alone."""
        wanted = category(name)
        found = [column for column in self.columns if column.name == wanted]
        found = found or [column for column in self.columns if column.name.lower() == wanted.lower()]
        if len(found) > 1:
            raise InputError(f'{self.source}: {len(found)} columns are called "{wanted}". Rename them')
        if not found:
            one_of(
                f"{self.source}: {setting}", wanted, [column.name for column in self.columns if column.name]
            )
        return found[0]

    def error(self, row: int, column: Column, cause: str) -> InputError:
        cell = str(column.cells[row])
        shown = cell if len(cell) <= 40 else f"{cell[:40]}…"
        return InputError(f'{self.source}, {self.rows[row]}, column "{column.name}": "{shown}" {cause}')
