"""The dates of samples, however they are written, and the rule that each is taken once."""

import re
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from testbed.errors import InputError

_ORDERS = ("month-first", "day-first")
_PACKED = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?")
_PERIOD = re.compile(r"\d{4}([-/](0[1-9]|1[0-2])|-?Q[1-4])")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)((?:[ T].*)?)")
_YEAR_FIRST = re.compile(r"\d{4}([-/.])\d\d?\1\d\d?([ T].*)?")
_MONTH = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)


class _Span(NamedTuple):
    """When a sample was taken: at the moment `start`, or in a day or period that `end` closes."""

    start: pd.Timestamp
    end: pd.Timestamp | None

    def whole_day(self) -> "_Span":
        return self if self.end else _Span(self.start, pd.Period(self.start.date(), "D").end_time)

    def precedes(self, later: "_Span") -> bool:
        if self.end is None and later.end is None:
            return self.start < later.start
        return self.start < later.start and (self.end or _local(self.start)) < _local(later.start)


@dataclass(frozen=True)
class Calendar:
    """What is known of the dates so far.

    last: the label of the latest dated sample.
    orders: the readings of text such as 01/02/2024 under which all dates so far have risen.
    is_daily: whether a sample stands for its whole day, as it does if the first ones share a time of day.
        None until there are two.
    """

    last: Any = None
    orders: list[str] = field(default_factory=lambda: list(_ORDERS))
    is_daily: bool | None = None

    @property
    def last_date(self) -> Any:
        """A date or a period as it was given, and anything else as a Timestamp."""
        if self.last is None or isinstance(self.last, date | pd.Period):
            return self.last
        span = _span(self.last, self.orders[0])
        return span and span.start

    def after(self, labels: list[Any]) -> "Calendar":
        """The calendar once it has taken these dates, or InputError unless each is later than the last."""
        dates, faults, is_daily = labels if self.last is None else [self.last, *labels], {}, self.is_daily
        for order in self.orders:
            spans = [span for label in dates if (span := _span(label, order))]
            if len(spans) < len(dates):
                continue
            if is_daily is None and len(spans) > 1:
                is_daily = len({span.start.time() for span in spans}) == 1
            faults[order] = _fault(dates, [span.whole_day() for span in spans] if is_daily else spans)
        if orders := [order for order, fault in faults.items() if fault is None]:
            return replace(self, last=dates[-1], orders=orders, is_daily=is_daily)
        mixed = "the dates put the day first in some rows, and the month in others: write them as 2024-01-31"
        raise InputError(next(iter(faults.values()), mixed))


def are_dates(labels: list[Any]) -> bool:
    """Whether the labels of some rows are dates, or InputError if only some of them are."""
    dated = [any(_span(label, order) for order in _ORDERS) for label in labels]
    if all(dated):
        return bool(labels)
    if any(
        label is pd.NaT or (is_date and not isinstance(label, int | np.integer))
        for label, is_date in zip(labels, dated, strict=True)
    ):
        row = dated.index(False)
        raise InputError(f"row {row} of samples has the label {labels[row]!r}, which is no date")
    return False


def _fault(dates: list[Any], spans: list[_Span]) -> str | None:
    for (earlier, first), (later, second) in pairwise(zip(dates, spans, strict=True)):
        try:
            if not first.precedes(second):
                return (
                    f"the sample of {later} does not come after that of {earlier}: each date is taken once, "
                    "oldest first. To take rows whatever their dates, pass samples.to_numpy()"
                )
        except TypeError as error:
            return f"the dates {earlier} and {later} cannot be compared: {error}"
    return None


def _span(label: Any, order: str) -> _Span | None:
    """None if `label` is no date."""
    if isinstance(label, pd.Period):
        return _Span(label.start_time, label.end_time)
    if isinstance(label, date | np.datetime64):
        if pd.isna(label):
            return None
        span = _Span(pd.Timestamp(label), None)
        return span if isinstance(label, datetime | np.datetime64) else span.whole_day()
    if isinstance(label, int | np.integer):
        return _from_text(str(label), order) if _PACKED.fullmatch(str(label)) else None
    return _from_text(label.strip(), order) if isinstance(label, str) else None


def _from_text(text: str, order: str) -> _Span | None:
    if found := _YEAR_LAST.fullmatch(text):
        first, _, second, year, clock = found.groups()
        month, day = (first, second) if order == "month-first" else (second, first)
        year = year if len(year) == 4 else ("20" if year < "69" else "19") + year
        text = f"{year}-{month:0>2}-{day:0>2}{clock}"
        if int(month) > 12:  # pandas would swap it with the day.
            return None
    if len(text) == 6 and _PACKED.fullmatch(text):
        text = f"{text[:4]}-{text[4:]}"
    is_named = _MONTH.search(text) and re.search(r"\d{4}|\d\d?\D+\d\d", text)
    try:
        if _PERIOD.fullmatch(text):
            return _span(pd.Period(text), order)
        if is_named or _PACKED.fullmatch(text) or _YEAR_FIRST.fullmatch(text):
            span = _Span(pd.Timestamp(text), None)
            return span if ":" in text else span.whole_day()
    except ValueError:
        pass
    return None


def _local(moment: pd.Timestamp) -> pd.Timestamp:
    return moment.tz_localize(None)
