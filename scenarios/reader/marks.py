"""Numbers that stand for a missing value, such as −999, which the setting `missing_marks` does not list."""

import re
from collections import Counter
from itertools import product

import numpy as np

from scenarios.reader.options import Options
from scenarios.reader.table import Table
from testbed.model.arrays import Array

USUAL_MARKS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999, -999999)
#: How many times the range of its column's other values a repeated value must lie beyond them, to be
#: refused. A nearer one gets a warning.
FAR = 10
FEWEST_OTHERS = 10


def checked_for_marks(table: Table, options: Options, quote: str | None) -> Table:
    """The `table`, unless it holds a usual mark, or a value that repeats far outside its column's rest."""
    if options.missing_marks == ():
        return table
    values = table.values
    usual = np.isin(values, USUAL_MARKS)
    usual &= values < 2 * np.where(usual | np.isnan(values), np.inf, values).min(axis=0)
    # Among till lines, a negative quantity is a return.
    signed = options.repeated_dates != "sum" and quote != "return"
    apart = [_apart(column[~np.isnan(column)], signed) for column in values.T]
    counts: Counter[float] = Counter()
    for column, found in zip(values.T, apart, strict=True):
        counts.update(column[np.isin(column, list(found))].tolist())
    distance = np.zeros(values.shape)
    for index, found in enumerate(apart[: len(apart) - bool(table.classes)]):
        for value in (value for value in found if counts[value] > 1):
            sure = _is_nines(value) or (counts[value] > 2 and value != 0)
            distance[values[:, index] == value, index] = found[value] if sure else min(found[value], 1)
    # Once some marks are listed, the user has no other way to say that the rest are true.
    refuse_marks(table, usual | ((distance >= FAR) & (options.missing_marks is None)), options)
    for value in np.unique(values[distance > 0]):
        where = (values == value) & (distance > 0)
        if value != 0 or quote != "quantity":
            table = table.warned(
                f'Column "{table.columns[where.any(axis=0).argmax()]}" holds {value:.10g}, which occurs '
                f"{where.sum():,} times, far outside the other values, and is taken as data. If it marks a "
                f"missing value, {_remedy(table, where, options)}."
            )
    return table


def refuse_marks(table: Table, marks: np.ndarray, options: Options) -> None:
    """Refuse the values that `marks` (k, d) picks out, as marks of a missing value."""
    if marks.any():
        table.refuse(
            marks,
            f"lies far outside the other values, like a mark of a missing value. If it is one, "
            f"{_remedy(table, marks, options)}. If it is a true value, set missing_marks = []",
        )


def _remedy(table: Table, marks: np.ndarray, options: Options) -> str:
    found = np.unique(table.values[marks])[::-1]
    elsewhere = table.values[:, ~marks.any(axis=0)]
    for column in elsewhere.T[np.isin(elsewhere, found).any(axis=0)]:
        if not set(found) & set(_apart(column[~np.isnan(column)], signed=True)):
            return "empty its cells, since it is an ordinary value in another column, and set missing"
    listed = [
        f'"{mark}"' if isinstance(mark, str) else f"{mark:.15g}" for mark in options.missing_marks or ()
    ]
    return (
        f"set missing_marks = [{', '.join([*listed, *(f'{mark:.15g}' for mark in found)])}], and set missing"
    )


def _apart(values: Array, signed: bool) -> dict[float, float]:
    """The one or two values at each end that stand apart, each with its distance in ranges of the rest."""
    distinct = np.unique(values)
    for low, high in sorted(product(range(3), repeat=2), key=sum, reverse=True)[:-1]:
        rest = distinct[low : max(len(distinct) - high, 0)]
        if len(rest) < 2 or np.count_nonzero((rest[0] <= values) & (values <= rest[-1])) < FEWEST_OTHERS:
            continue
        trim = len(rest) // 100
        spread = rest[-1 - trim] - rest[trim]
        ends = {float(value): (rest[0] - value) / spread for value in distinct[:low]}
        ends |= {float(value): (value - rest[-1]) / spread for value in distinct[len(distinct) - high :]}
        # Few values say little of their range, so a mark must lie further from them.
        needed = 1 if len(rest) >= 10 else 3 if len(rest) >= 5 else 30
        for value in ends:
            if signed and value < 0 <= rest[0] and low == 1 and len(rest) >= 10 and value % 1 == 0:
                ends[value] = max(ends[value], needed)
        if min(ends.values()) >= needed:
            return {value: FAR if _is_nines(value) and far >= 3 else far for value, far in ends.items()}
    return {}


def _is_nines(value: float) -> bool:
    return re.fullmatch(r"99+(\.9+)?", f"{abs(value):.15g}") is not None
