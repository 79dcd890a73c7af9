"""Numbers read from a file, which remember where each came from and what was left out."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scenarios.reader.cells import Sheet
from testbed.errors import InputError
from testbed.model.arrays import Array
from testbed.scenario import DataSummary

#: A value that is carried over more rows than this stands in for more than a holiday.
LONG_GAP = 5
_EFFECTS = {
    "zero": "if such a value is 0",
    "drop": "to leave out such rows",
    "drop-columns": "to leave out such columns",
    "carry": "to repeat the last value",
}
_WARNED: dict[Any, Any] = {}


@dataclass(frozen=True, eq=False)
class Table:
    """`values` (k, d) in date order, NaN where missing, from `source`.

    `rows` (k,) and `columns` (d,) name them for messages. `percent` (k, d) marks those written with a
    percent sign. If there are `classes`, the last column holds indices into them. `dates` (k,) are known
    only if the file leaves no doubt of them. `left_out` and `notes` are as in `DataSummary`. `quote` is
    as in `read_table`. `context` has the same rows, and what is known before each of them.
    """

    source: str
    values: Array
    rows: NDArray[Any]
    columns: NDArray[Any]
    percent: NDArray[np.bool_]
    classes: list[str] = field(default_factory=list)
    dates: NDArray[np.datetime64] | None = None
    left_out: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    quote: str | None = None
    context: "Table | None" = None

    @classmethod
    def of(cls, sheet: Sheet, values: Array, names: Sequence[str], percent: Any = False) -> "Table":
        """`values` that were read from `sheet`, in its order."""
        rows, columns = np.array(sheet.rows, dtype=object), np.array(names, dtype=object)
        return cls(sheet.source, values, rows, columns, np.broadcast_to(percent, values.shape))

    def take(self, rows: Any) -> "Table":
        dates = None if self.dates is None else self.dates[rows]
        table = replace(self, values=self.values[rows], percent=self.percent[rows], rows=self.rows[rows])
        return replace(table, dates=dates, context=self.context and self.context.take(rows))

    def keep(self, columns: Any, reason: str) -> "Table":
        """The table of these `columns`. The others are left out for `reason`."""
        names = self.columns[columns]
        left_out = {**self.left_out, **dict.fromkeys(self.columns[~np.isin(self.columns, names)], reason)}
        values, percent = self.values[:, columns], self.percent[:, columns]
        return replace(self, values=values, percent=percent, columns=names, left_out=left_out)

    def noted(self, note: str) -> "Table":
        return replace(self, notes=(*self.notes, note))

    def warned(self, note: str) -> "Table":
        """The table with a note that is also given as a warning."""
        # The place to look at is the file, and no line of code.
        message = f"{self.source}: {note[0].lower()}{note[1:]}"
        warnings.warn_explicit(message, UserWarning, "data", 0, __name__, _WARNED)
        return self.noted(note)

    def when(self, row: int) -> str:
        """The date of a row, or else its place in the file."""
        if self.dates is None:
            return str(self.rows[row])
        return str(self.dates[row]).removesuffix("T00:00:00").replace("T", " ")

    def refuse(self, wrong: NDArray[np.bool_], cause: str) -> None:
        """If any value is marked in `wrong` (k, d), raise an error that gives the first, then `cause`."""
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            value = self.values[row, column]
            raise InputError(
                f'{self.source}, {self.rows[row]}, column "{self.columns[column]}": '
                f"{'the value' if np.isnan(value) else f'{value:.10g}'} {cause}"
            )

    def filled(self, missing: str | None) -> "Table":
        """The table, and its context, without missing values, by the rule `missing`."""
        gaps = np.isnan(self.values)
        if self.context is not None and missing in (None, "refuse", "drop-columns"):
            self.context._refuse_gaps([rule for rule in self._rules() if rule != "drop-columns"])
        if missing in (None, "refuse"):
            self._refuse_gaps(self._rules())
            return self
        if missing == "zero" and self.classes:
            self.keep([-1], "")._refuse_gaps(["drop"])
        table = replace(self._replaced(missing), context=self.context and self.context._replaced(missing))
        if missing == "drop-columns":
            table = table.keep(~gaps.any(axis=0), "has missing values")
        complete = ~np.isnan(table.values).any(
            axis=1
        )  # "carry" leaves the rows before a column's first value.
        if table.context is not None:
            complete &= ~np.isnan(table.context.values).any(axis=1)
        table = table.take(complete)
        if not table.values.size:
            lacking = self if gaps.any() or self.context is None else self.context
            counts = np.isnan(lacking.values).sum(axis=0)
            raise InputError(
                f'{self.source}: missing = "{missing}" leaves nothing. Column '
                f'"{lacking.columns[counts.argmax()]}" lacks {counts.max()} of its {len(gaps)} values'
            )
        dropped = len(gaps) - len(table.values)
        return table.noted(f"Rows dropped for a missing value: {dropped:,}.") if dropped else table

    def _rules(self) -> list[str]:
        """The values of the setting `missing` that suit this table, and would leave something of it."""
        gaps = np.isnan(self.values)
        suits = {
            "zero": self.quote in (None, "quantity") and not self.classes,
            "drop": not gaps.any(axis=1).all(),
            "drop-columns": not gaps.any(axis=0).all() and not (self.classes and gaps[:, -1].any()),
            "carry": self.quote != "return" and not gaps.all(axis=0).any(),
        }
        return [rule for rule, suited in suits.items() if suited]

    def _refuse_gaps(self, rules: Sequence[str]) -> None:
        gaps = np.isnan(self.values)
        offers = ", or ".join(f'missing = "{rule}" {_EFFECTS[rule]}' for rule in rules)
        self.refuse(gaps, f"is missing ({gaps.sum()} in all). {f'Set {offers}' if offers else 'Fill it in'}")

    def _replaced(self, missing: str | None) -> "Table":
        """The table with the values that the rule `missing` puts into its gaps."""
        gaps = np.isnan(self.values)
        if missing == "zero" and gaps.any():
            table = replace(self, values=np.where(gaps, 0.0, self.values))
            return table.noted(f"Missing values taken as zero: {gaps.sum():,}.")
        return self._carried() if missing == "carry" else self

    def ages(self) -> NDArray[np.intp]:
        """For each cell (k, d), how many rows back its column last had a value; 0 before the first."""
        numbers = np.arange(len(self.values))[:, None]
        latest = np.maximum.accumulate(np.where(np.isnan(self.values), -1, numbers), axis=0)
        return np.where(latest < 0, 0, numbers - latest)

    def _carried(self) -> "Table":
        ages = self.ages()
        values = np.take_along_axis(self.values, np.arange(len(ages))[:, None] - ages, axis=0)
        table = replace(self, values=values)
        for column in np.flatnonzero(ages.max(axis=0) > LONG_GAP):
            row = int(ages[:, column].argmax())
            age, stops = ages[row, column], "ends" if row == len(ages) - 1 else "pauses"
            table = table.warned(
                f'Column "{self.columns[column]}" {stops} on {self.when(row - age)}, and its value is '
                f"carried over {age:,} rows."
            )
        return table.noted(f"Values carried forward: {np.count_nonzero(ages):,}.") if ages.any() else table

    def summary(self, largest_move: str | None = None) -> DataSummary:
        """What was read. By default the largest move is the value furthest from its column's mean."""
        first, last = (None, None) if self.dates is None else (self.when(0), self.when(-1))
        return DataSummary(
            self.source,
            len(self.values),
            tuple(self.columns),
            self.left_out,
            first,
            last,
            largest_move or self._furthest(),
            self.notes,
        )

    def _furthest(self) -> str | None:
        values = self.values[:, :-1] if self.classes else self.values
        spread = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.inf)
        distances = np.abs(values - values.mean(axis=0)) / spread
        if not distances.any():
            return None
        row, column = np.unravel_index(distances.argmax(), distances.shape)
        return (
            f'{values[row, column]:.6g} in "{self.columns[column]}", {self.when(int(row))}, which is '
            f"{distances[row, column]:.1f} standard deviations from the column's mean"
        )
