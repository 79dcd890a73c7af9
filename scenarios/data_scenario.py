"""A scenario's data file: the settings that say how to read it, and the rows that were read."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scenarios.datasets import located
from scenarios.reader import Options, Table, Target, read_table
from scenarios.samples import Samples
from scenarios.settings import refuse_unused, size
from testbed import Box, InputError, Scenario
from testbed.model.arrays import Array, assign
from testbed.scenario import DataSummary


def read_data(data: Any, options: Options, target: Target | None = None, quote: str | None = None) -> Table:
    """As `read_table`, where `data` may also name a public data set."""
    found, credit = located(data)
    table = read_table(found, options, target, quote)
    return table if credit is None else table.noted(credit)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DataScenario(Scenario):
    """The data:

    data: a CSV, TSV, Excel, Parquet, NumPy, MATLAB or LIBSVM file, which may be zipped; a DataFrame or an
        array; or the name of a public data set (see `dro-testbed data`). It has a sample in each row.
    first_date: leave out the samples before this day, such as "2010-01-01".
    """

    data: Any = None
    first_date: str | None = None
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

    list_settings: ClassVar[tuple[str, ...]] = ("columns", "item_column", "context", "missing_marks")
    #: What to say of data outside `_range`, if a setting widens it.
    _range_advice: ClassVar[str] = ""

    _samples: Samples | None = field(init=False)
    _options: Options = field(init=False)

    def __post_init__(self) -> None:
        reading = {option.name: getattr(self, option.name) for option in fields(Options)}
        assign(self, _options=Options(**reading))
        if self.data is None:
            refuse_unused("without data", first_date=self.first_date, **reading)
        samples = self._load()
        assign(
            self,
            _samples=samples
            if samples is None or self.first_date is None
            else samples.since(self.first_date),
        )

    def data_hashes(self) -> Mapping[str, str]:
        if self._rows is None:
            return {}
        digest = hashlib.sha256(repr(self._rows.shape).encode() + self._rows.tobytes())
        if (dates := self._dates) is not None:
            digest.update(dates.tobytes())
        if self._samples is not None and self._samples.contexts is not None:
            digest.update(self._samples.contexts.tobytes())
        return {"data": digest.hexdigest()}

    def data_summary(self) -> DataSummary | None:
        return None if self._samples is None else self._samples.summary

    def _range(self) -> tuple[ArrayLike, ArrayLike]:
        """The lower and upper bounds of a sample: numbers, or one for each coordinate."""
        return -np.inf, np.inf

    def _load(self) -> Samples | None:
        if self.data is None:
            return None
        table = self._table()
        box = Box(*self._range()).sized(len(table.columns), "support")
        outside = (table.values < box.lower) | (table.values > box.upper)
        for _, column in np.argwhere(outside)[:1]:
            span = f"[{box.lower[column]:g}, {box.upper[column]:g}]"
            table.refuse(outside, f"lies outside this problem's support, {span}{self._range_advice}")
        return Samples.of(table)

    def _table(self) -> Table:
        """The samples in `data`, without gaps."""
        return self._read().filled(self.missing)

    def _read(self, target: Target | None = None, quote: str | None = None) -> Table:
        return read_data(self.data, self._options, target, quote)

    def _width(self, name: str, given: int | None, default: int) -> int:
        """The size of a sample: that of the data's rows, or else the setting `name`."""
        if self._rows is None:
            return default if given is None else size(name, given)
        refuse_unused("with data, whose columns set the size: choose them with columns", **{name: given})
        return self._rows.shape[1]

    def _expect_columns(self, count: int, meaning: str) -> None:
        if self._rows is not None and self._rows.shape[1] != count:
            found = self._rows.shape[1]
            raise InputError(f"data must have {count} columns, {meaning}, not {found}: choose with columns")

    @property
    def _rows(self) -> Array | None:
        return None if self._samples is None else self._samples.rows

    @property
    def _data_rows(self) -> Array:
        assert self._rows is not None
        return self._rows

    @property
    def _dates(self) -> NDArray[np.datetime64] | None:
        return None if self._samples is None else self._samples.dates
