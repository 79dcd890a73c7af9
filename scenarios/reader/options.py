"""The settings that say how to read a file, where the file itself does not."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass

from testbed.errors import InputError
from testbed.model.arrays import assign, whole
from testbed.settings import one_of


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Options:
    """columns: the names of the columns to take (all but the dates). In a long table: the items, the column
        of values, or both.
    item_column: the column, or list of columns, that names each row's item or asset in a long table, or false
        if there is none (found by itself).
    context: the columns, of numbers or words, that are known before each decision, and so are no part of the
        sample. "weekday" and "month" come from the dates.
    missing: what to do with a missing value: "refuse" (the default), "drop" its row, "drop-columns", "carry"
        the last value forward (dropping the rows before a column's first), or take it as "zero", which also
        adds the dates that a file of sales skips.
    missing_marks: further numbers or words that mean a missing value, such as -99.99, beside an empty
        cell, NaN, n/a and the like; [] says that every number is true.
    repeated_dates: what to do with rows of one date: "refuse" (the default), take the "first" or the "last",
        "keep" all, or "sum" each day's.
    date_column: the name of the dates' column, or false to keep the rows' order (found by itself).
    date_format: "day-first", "month-first", "year-first", or a pattern such as "%d.%m.%Y" (found by itself).
        If dates can be read in two ways that give one order, the file is played without them.
    decimal: "." or "," (found by itself).
    encoding: such as "cp1251" (found by itself).
    header: the line or row that names the columns, or 0 if none does (found by itself). Without one, a text
        file's columns are called "1", "2", …, and an array's "0", "1", ….
    sheet: the name of a workbook's sheet, of a file in a zip archive, or of an array in a .npz or MATLAB
        file (the only one with data).
    table: which of several tables, one below another, is read: its number from 1, or part of its title.
    """

    columns: Sequence[str] | None = None
    item_column: Sequence[str] | bool | None = None
    context: Sequence[str] | None = None
    missing: str | None = None
    missing_marks: Sequence[str | float] | None = None
    repeated_dates: str | None = None
    date_column: str | bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | None = None
    table: int | str | None = None

    def __post_init__(self) -> None:
        for name, options in (
            ("missing", ("refuse", "drop", "drop-columns", "carry", "zero")),
            ("repeated_dates", ("refuse", "first", "last", "keep", "sum")),
            ("decimal", (".", ",")),
        ):
            if getattr(self, name) is not None:
                one_of(name, getattr(self, name), options)
        if self.date_format is not None and "%" not in str(self.date_format):
            one_of("date_format", self.date_format, ("day-first", "month-first", "year-first"))
        if self.date_column is True:
            raise InputError("date_column must be the name of a column, or false")
        if self.item_column is True:
            raise InputError("item_column must be the name of a column, a list of names, or false")
        if self.header is not None:
            whole("header", self.header)
        if self.table is not None and not isinstance(self.table, str):
            assign(self, table=whole("table", self.table, 1))
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
            except (LookupError, TypeError):
                raise InputError(f"encoding must be such as utf-8 or cp1252, not {self.encoding!r}") from None
        for name in ("columns", "item_column", "context", "missing_marks"):
            value = getattr(self, name)
            if value is not None and not (name == "item_column" and value is False):
                many = hasattr(value, "__iter__") and not isinstance(value, str)
                assign(self, **{name: tuple(value) if many else (value,)})
        for name in ("columns", "item_column"):
            if getattr(self, name) == ():
                raise InputError(f"{name} must name at least one column")
