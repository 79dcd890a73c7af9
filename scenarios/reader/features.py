"""Tables of features and a target, either of which may hold categories."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenarios.reader.cells import Column, Sheet, alike, category
from scenarios.reader.numbers import is_number, parse_number, read_columns
from scenarios.reader.options import Options
from scenarios.reader.table import Table
from testbed.errors import InputError
from testbed.model.arrays import Array
from testbed.settings import listing

MOST_CATEGORIES = 100
# "none" and "-" are likelier to be categories than gaps.
_ABSENT = {"", "nan", "NaN", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "?"}
_IDENTIFIER = re.compile(r"(?:^|[\W_])(?i:id)$|[a-z]I[dD]$")


@dataclass(frozen=True)
class Target:
    """The column to predict: the one called `name`, or else the last. It is put last in the table.

    `categories` names the features that hold categories although they are written as numbers.
    """

    name: str | None = None
    categorical: bool = False
    categories: Sequence[str] = ()


def feature_table(sheet: Sheet, columns: Sequence[Column], options: Options, target: Target) -> Table:
    """The numbers of `columns`, whose last is the target, with each category as a column of 0 and 1."""
    absent = _ABSENT | {category(mark) for mark in options.missing_marks or ()}
    declared = [sheet.column("categories", name) for name in target.categories]
    *features, last = columns
    if not target.categorical and _holds_words(last, absent):
        raise InputError(
            f'{sheet.source}: the target "{last.name}" holds categories. Name a column of numbers with '
            "target, or use the scenario classification"
        )
    coded = [column for column in features if column in declared or _holds_words(column, absent)]
    numeric = [column for column in (features if target.categorical else columns) if column not in coded]
    values, _ = read_columns(sheet, numeric, options)
    parts = {column: {column.name: numbers} for column, numbers in zip(numeric, values.T, strict=True)}
    parts |= {column: _indicators(sheet, column, absent, column in declared) for column in coded}
    classes: list[str] = []
    if target.categorical:
        codes, classes = _coded(last, absent)
        parts[last] = {last.name: codes}
    names, series = zip(*(item for column in columns for item in parts[column].items()), strict=True)
    table = replace(Table.of(sheet, np.column_stack(series), names), classes=classes)
    table = table.noted(f'The target is "{last.name}".')
    for column in coded:
        if column not in declared:
            table = table.warned(
                f'Column "{column.name}" holds categories, which become columns of 0 and 1. If they have an '
                "order, encode it as numbers. To leave it out, choose the others with columns."
            )
    for column in (column for column in columns if column not in numeric):
        if spellings := alike(map(category, column.cells)):
            table = table.warned(
                f'Column "{column.name}" has {listing(spellings)}, which are taken as different categories. '
                "If they are one, spell them alike."
            )
    for column in numeric:
        if (
            options.columns is None
            and column is not last
            and _is_identifier(sheet, column, *parts[column].values())
        ):
            table = table.warned(
                f'Column "{column.name}" may be an identifier, and is taken as a feature. To leave it out, '
                "choose the others with columns."
            )
    return table


def _holds_words(column: Column, absent: set[str]) -> bool:
    """Whether no cell is a number. Where some are, a word is likelier a slip than a category."""
    if isinstance(column.cells, np.ndarray):
        return False
    cells = (category(cell) for cell in column.cells)
    words = (cell for cell in cells if cell not in absent)
    first = next(words, None)
    return first is not None and not any(_has_value(word) for part in ([first], words) for word in part)


def _has_value(word: str) -> bool:
    return is_number(word) or word in ("true", "false")


def _indicators(sheet: Sheet, column: Column, absent: set[str], declared: bool) -> dict[str, Array]:
    """A column of 0 and 1 for each category, or one for the later of two. NaN where it is missing."""
    codes, names = _coded(column, absent)
    amounts = all(re.fullmatch(r"\W*\d[\d.,]* ?\D{1,3}", name) for name in names)  # Such as 1.2M or 3 kg.
    if not declared and (amounts or len(names) > min(MOST_CATEGORIES, np.isfinite(codes).sum() / 2)):
        kind = "amounts with units, which should be plain numbers" if amounts else "names or free text"
        raise InputError(
            f'{sheet.source}: column "{column.name}" has {len(names):,} different values, such as '
            f'"{names[0]}", and looks like {kind}. Choose the other features with columns, or list it in '
            "categories if it holds categories"
        )
    shown = list(enumerate(names))[len(names) == 2 :]
    return {f"{column.name}={name}": np.where(np.isnan(codes), np.nan, codes == code) for code, name in shown}


def _coded(column: Column, absent: set[str]) -> tuple[Array, list[str]]:
    """Each row's index into the sorted categories, NaN where missing, and those categories."""
    cells = [category(cell) for cell in column.cells]
    names = sorted(set(cells) - absent, key=lambda name: (parse_number(name, ".") or 0, name))
    codes = {name: float(code) for code, name in enumerate(names)}
    return np.array([codes.get(cell, np.nan) for cell in cells]), names


def _is_identifier(sheet: Sheet, column: Column, values: Array) -> bool:
    """Whether `column` has whole numbers that seldom repeat, and is called an id or is long and first."""
    if len(values) < 20 or (values % 1 != 0).any() or len(set(values)) < 0.8 * len(values):
        return False
    return bool(_IDENTIFIER.search(column.name) or (column is sheet.columns[0] and np.median(values) >= 1e5))
