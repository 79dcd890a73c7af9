"""Dates as people write them."""

import re
import unicodedata
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scenarios.reader.cells import Column, Sheet, category, is_missing
from scenarios.reader.numbers import is_number, parse_number
from testbed.model.arrays import Array

Dates = NDArray[np.datetime64]
ORDERS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}
# How the names of months begin in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz|maa|mrt",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|dic",
)
_FILLER = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)\w*|st|nd|rd|th|of|de|er|m|[年月日년월일г]")
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?"
_TIME = re.compile(rf"(?:^|[t ,]+)({_CLOCK})(?: ?[a-z]{{1,4}})? ?([+-]\d\d(?::?\d\d)?)?(?= \d{{4}}$|$)")
_NAME = re.compile(r"(?<![a-z])(dates?|datetime|timestamp|datum|fecha|caldt|дата|日期|日付|날짜)(?![a-z])")
_PERIOD = re.compile(r"(d|day|tag|w|wk|week|kw|woche|m|month|monat|period|t|q|quarter|year|)[ _.-]?(\d{1,4})")
_ISO_WEEK = re.compile(r"(\d{4})[ -]?k?w(\d\d?)|k?w(\d\d?)[ /-](\d{4})")
_EPOCH = datetime(1970, 1, 1)
_ADVICE = "Correct it, or set date_format. If the rows are whole samples in order, set date_column = false"


def is_date_name(cell: Any) -> bool:
    return isinstance(cell, str) and _NAME.search(cell.lower()) is not None


def is_called_date(name: str) -> bool:
    """Whether `name` is a word for a date and no more, unlike "date_diff"."""
    return _NAME.fullmatch(name.lower().strip("<>[]#_ ")) is not None


def is_date(cell: Any) -> bool:
    """Whether `cell` is a date in some reading, and not a number."""
    if isinstance(cell, str):
        return not is_number(cell) and any(_moment(cell, order) is not None for order in ORDERS.values())
    return isinstance(cell, date) and not is_missing(cell)


def is_time(cell: Any) -> bool:
    return isinstance(cell, time) or (isinstance(cell, str) and bool(re.fullmatch(_CLOCK, cell.lower())))


def is_packed_date(cell: Any) -> bool:
    """Whether `cell` is like 20240131 or 202401."""
    return bool(re.fullmatch(r"(18|19|20)\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])?", category(cell)))


def is_run_of_dates(serials: list[int]) -> bool:
    """Whether these are a spreadsheet's numbers for successive days, weeks or months."""
    steps = set(np.diff(serials).tolist())
    return (
        min(serials) >= 30_000
        and max(serials) < 50_000
        and (steps in ({1}, {7}) or steps <= {28, 29, 30, 31})
    )


def period_number(name: str) -> tuple[str, int] | None:
    """The word and the count in a name such as "d_12", "Week 3" or "7"."""
    found = _PERIOD.fullmatch(name.lower())
    return (found[1], int(found[2])) if found else None


def month_number(word: str) -> int | None:
    """The month, from 1, whose name begins as `word` does."""
    plain = unicodedata.normalize("NFD", word.lower()).encode("ascii", "ignore").decode()
    return next((month for month, start in enumerate(_MONTHS, 1) if re.match(start, plain)), None)


def weekdays(dates: Dates) -> NDArray[np.int64]:
    """Each date's day of the week, with 0 for Monday."""
    return (dates.astype("datetime64[D]").astype(np.int64) + 3) % 7


def is_monotonic(keys: Array) -> bool:
    return bool((np.diff(keys) >= 0).all() or (np.diff(keys) <= 0).all())


def read_dates(sheet: Sheet, column: Column, date_format: str | None) -> tuple[Array, list[Dates]]:
    """A number for each row that rises with its date, and each reading of the dates that fits that order."""
    # A long table has each date many times.
    first: dict[str, int] = {}
    rows = [first.setdefault(str(cell), row) for row, cell in enumerate(column.cells)]
    distinct, back = np.unique(rows, return_inverse=True)
    once = replace(sheet, rows=[sheet.rows[row] for row in distinct])
    keys, readings = _read_distinct(
        once, Column(column.name, [column.cells[row] for row in distinct]), date_format
    )
    return keys[back], [moments[back] for moments in readings]


def _read_distinct(sheet: Sheet, column: Column, date_format: str | None) -> tuple[Array, list[Dates]]:
    for row, cell in enumerate(column.cells):
        if is_missing(cell):
            raise sheet.error(row, column, f"is a missing date. {_ADVICE}")
    if date_format is not None and date_format not in ORDERS:
        moments = _complete(sheet, column, [_by_pattern(cell, date_format) for cell in column.cells])
        return _seconds(moments), [_local(moments)]
    month_dot_year = all(isinstance(c, str) and re.fullmatch(r"\d\d?\.\d{4}", c) for c in column.cells)
    if not month_dot_year and 2 * sum(map(is_number, column.cells)) > len(column.cells):
        keys = _serial_keys(sheet, column)
        return keys, _serial_dates(column, keys)
    orders = ORDERS.values() if date_format is None else [ORDERS[date_format]]
    readings = [[_moment(cell, order) for cell in column.cells] for order in orders]
    fewest = min(moments.count(None) for moments in readings)
    complete = [_complete(sheet, column, moments) for moments in readings if moments.count(None) == fewest]
    whole = [_seconds(moments) for moments in complete]
    if _is_fragile(column):
        fitting = [is_monotonic(keys) for keys in whole]
        if not any(fitting) and all(isinstance(cell, str) for cell in column.cells):
            # Dates within a few years of each other cannot straddle the turn from 2049 to 1950.
            fitting = [float(np.ptp(keys)) < 10 * 366 * 86_400 for keys in whole]
        in_order = [keys for keys, fits in zip(whole, fitting, strict=True) if fits]
        if not in_order:
            steps = np.sign(np.diff(whole[0]))
            row = int((steps == -steps[steps != 0][0]).argmax()) + 1
            cause = "is out of order, among dates that have two-digit years or are partly text"
            raise sheet.error(row, column, f"{cause}. Write all as 2024-01-31, or set date_column = false")
        complete = [moments for moments, fits in zip(complete, fitting, strict=True) if fits]
        whole = in_order
    for other in whole[1:]:
        differs = np.unique(whole[0], return_inverse=True)[1] != np.unique(other, return_inverse=True)[1]
        if differs.any():
            choices = '"day-first", "month-first" or "year-first"'
            cause = f"can be read in two ways, which order the rows differently: set date_format = {choices}"
            raise sheet.error(int(differs.argmax()), column, cause)
    distinct = {keys.tobytes(): moments for keys, moments in zip(whole, complete, strict=True)}
    return whole[0], [_local(moments) for moments in distinct.values()]


def _seconds(moments: list[datetime]) -> Array:
    """The seconds since 1970. A time without a zone counts as UTC."""
    offsets = [(moment.utcoffset() or timedelta()).total_seconds() for moment in moments]
    return np.array([(m.replace(tzinfo=None) - _EPOCH).total_seconds() for m in moments]) - offsets


def _local(moments: list[datetime]) -> Dates:
    """The dates and times as the file's own clocks show them."""
    return np.array([moment.replace(tzinfo=None) for moment in moments], dtype="datetime64[s]")


def _is_fragile(column: Column) -> bool:
    """Whether dates may be wrong with no sign but their order: by a century, or as Excel converted some."""
    texts = [cell for cell in column.cells if isinstance(cell, str)]
    return 0 < len(texts) < len(column.cells) or any(
        not re.search(r"(?<![.+\d])\d{4}|\.\d{4}\b", t) for t in texts
    )


def _complete(sheet: Sheet, column: Column, keys: list[Any]) -> list[Any]:
    if None in keys:
        raise sheet.error(keys.index(None), column, f"is not a date like the others. {_ADVICE}")
    return keys


def _serial_keys(sheet: Sheet, column: Column) -> Array:
    """Spreadsheet serials, Unix times, counters and 20240131 rise with time; 31012024 and 1.2024 do not."""
    texts = [str(cell).replace(",", ".") for cell in column.cells]
    keys = np.array(_complete(sheet, column, [parse_number(text, ".") for text in texts]))
    packed = [is_packed_date(cell) for cell in column.cells]
    doubtful = 1e5 <= keys.max() < 1e8 or (keys.max() < 1e4 and (keys % 1).any())
    if doubtful and not is_monotonic(keys) and not all(packed):
        raise sheet.error(packed.index(False), column, 'is out of order: set date_format, such as "%d%m%Y"')
    return keys


def _serial_dates(column: Column, keys: Array) -> list[Dates]:
    """The dates that numbers stand for, unless they may be a mere count."""
    if all(map(is_packed_date, column.cells)):
        days = [_by_pattern(category(cell).ljust(7, "0").ljust(8, "1"), "%Y%m%d") for cell in column.cells]
        return [] if None in days else [_local([day for day in days if day])]
    if not (is_date_name(column.name) or column.name.lower() in ("", "year", "time")):
        return []
    if keys.min() >= 1800 and keys.max() < 2100 and not (keys % 1).any():
        return [(keys - 1970).astype(int).astype("datetime64[Y]").astype("datetime64[s]")]
    # Spreadsheets count days, with 1970 at 25,569. Unix times count seconds, or thousandths of them.
    for seconds in ((keys - 25_569) * 86_400, *(keys / 1000**power for power in range(4))):
        if seconds.min() > -2.3e9 and 3e8 < seconds.max() < 4e9:
            return [seconds.round().astype(np.int64).astype("datetime64[s]")]
    return []


def _by_pattern(cell: Any, pattern: str) -> datetime | None:
    if isinstance(cell, date):
        return _moment(cell, "ymd")
    # As a number, 02012024 has lost its first digit.
    text = category(cell)
    text = "0" + text if text.isdigit() and len(text) in (5, 7) and "%j" not in pattern else text
    try:
        return datetime.strptime(text, pattern)
    except (ValueError, re.error):
        return None


def _moment(cell: Any, order: str) -> datetime | None:
    """The date and time, reading in `order` what the cell itself leaves open."""
    if isinstance(cell, datetime):
        return cell
    if not isinstance(cell, str):
        return datetime.combine(cell, time()) if isinstance(cell, date) else None
    text, clock = cell.lower(), _TIME.search(cell.lower())
    day = _day(text.replace(clock[0], " ") if clock else text, order)
    hour = _time_of_day(clock[1] + (clock[2] or "")) if clock else time()
    return None if day is None or hour is None else datetime.combine(day, hour)


@lru_cache(maxsize=4096)
def _time_of_day(clock: str) -> time | None:
    import pandas as pd

    try:
        return pd.Timestamp(f"1970-01-01 {clock}").timetz()
    except ValueError:
        return None


@lru_cache(maxsize=65536)
def _day(text: str, order: str) -> date | None:
    if week := _ISO_WEEK.fullmatch(text):
        try:
            return date.fromisocalendar(int(week[1] or week[4]), int(week[2] or week[3]), 1)
        except ValueError:
            return None
    fields: dict[str, int] = {}
    if quarter := re.search(r"q([1-4])(?!\d)", text):
        fields["m"], text = 3 * int(quarter[1]), text.replace(quarter[0], " ")
    for word in re.findall(r"[^\W\d_]+", text):
        month = month_number(word)
        if month is not None and "m" not in fields:
            fields["m"] = month
        elif not _FILLER.fullmatch(word):
            return None
    parts = re.findall(r"\d+", re.sub(r"^(\d{4})(\d\d)(\d\d)\b", r"\1 \2 \3", text))
    if not parts or any(len(part) not in (1, 2, 4) for part in parts):
        return None
    if len(parts[0]) == 4:
        order = "ymd"
    elif len(parts[-1]) == 4 and order == "ymd":
        return None
    if len(parts) + len(fields) == 2 and (fields or 4 in map(len, parts)):
        fields["d"] = 1
    open_fields = [letter for letter in order if letter not in fields]
    if len(open_fields) != len(parts):
        return None
    fields.update(zip(open_fields, map(int, parts), strict=True))
    year = fields["y"] + (0 if fields["y"] >= 100 else 1900 if fields["y"] >= 50 else 2000)
    try:
        return date(year, fields["m"], fields["d"])
    except ValueError:
        return None
