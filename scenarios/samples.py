"""The samples that a scenario takes from its data."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scenarios.reader import Table
from scenarios.settings import size
from testbed import InputError
from testbed.model.arrays import Array, assign, frozen
from testbed.scenario import DataSummary


@dataclass(frozen=True, eq=False)
class Samples:
    """`rows` (k, d), with their `dates` (k,) if known, and a `summary` of the file that gave them.

    Row i of `contexts` (k, c) is known before row i of `rows`. Of the `context_names` (c,), one such as
    "weekday=Mon" is that of a category's column of 0 and 1. The other columns are in the file's own units.
    """

    rows: Array
    dates: NDArray[np.datetime64] | None = None
    summary: DataSummary | None = None
    contexts: Array | None = None
    context_names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        assign(self, rows=frozen("data", self.rows, (None, None)))
        size("the number of columns in data", self.rows.shape[1])
        if self.contexts is not None:
            assign(
                self, contexts=frozen("contexts", self.contexts, (len(self.rows), len(self.context_names)))
            )

    @classmethod
    def of(cls, table: Table, summary: DataSummary | None = None) -> "Samples":
        """The values of a `table` without gaps, by default with its own summary."""
        samples = cls(table.values, table.dates, summary or table.summary())
        if table.context is None:
            return samples
        return replace(samples, contexts=table.context.values, context_names=tuple(table.context.columns))

    def take(self, indices: Any) -> "Samples":
        dates = None if self.dates is None else self.dates[indices]
        contexts = None if self.contexts is None else self.contexts[indices]
        return replace(self, rows=self.rows[indices], dates=dates, contexts=contexts)

    def since(self, first_date: object) -> "Samples":
        """The samples of that day and after."""
        try:
            day = np.datetime64(date.fromisoformat(str(first_date)))
        except ValueError:
            raise InputError(f'first_date must be a day such as "2010-01-01", not {first_date!r}') from None
        if self.dates is None:
            raise InputError("first_date needs data with dates")
        kept = self.dates >= day
        if not kept.any():
            raise InputError(
                f"first_date is {day}, and the data end on {self.dates[-1].astype('datetime64[D]')}"
            )
        note = f"The {(~kept).sum():,} samples before {day} are left out."
        summary = self.summary and replace(self.summary, notes=(*self.summary.notes, note))
        return replace(self.take(kept), summary=summary)

    def periods_per_year(self) -> float | None:
        """How many rows make a year: the customary number for days, weeks, months, quarters and years."""
        if self.dates is None or self.dates[-1] == self.dates[0]:
            return None
        steps = np.diff(self.dates) / np.timedelta64(1, "D")
        # A hole in the dates is no period. Weekends, holidays and nights recur, and do count.
        steps = steps[steps <= max(5, 4 * np.quantile(steps, 0.75))]
        if not steps.any():
            return None
        measured = 365.25 / float(steps.mean())
        customary = min((1, 4, 12, 52, 252, 365), key=lambda count: abs(np.log(count / measured)))
        return customary if abs(np.log(customary / measured)) < 0.1 else measured
