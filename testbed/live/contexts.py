"""Contexts as people give them, with numbers and words, as rows of numbers."""

import calendar
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from testbed.errors import InputError
from testbed.learner import Task
from testbed.live.dates import are_dates
from testbed.model.arrays import Array, frozen

#: Words of which a few imply the rest.
_CYCLES = (calendar.day_abbr, calendar.day_name, calendar.month_abbr[1:], calendar.month_name[1:])


class Contexts(NamedTuple):
    """`values` (k + 1, c): the context of each of k samples, and then that of the next.

    Of the `columns`, one such as "weekday=Sat" is 1 for that word and otherwise 0. None if unlabelled.
    """

    values: Array
    columns: tuple[str, ...] | None


def read_contexts(
    contexts: Any,
    next_context: Any,
    task: Task,
    columns: tuple[str, ...] | None,
    count: int,
    dates: list[Any],
) -> Contexts | None:
    """For `count` new samples with these `dates`. `columns` are those of the updates before."""
    announced = task.context
    if contexts is None and next_context is None and announced is None:
        return None
    if task.seen and announced is None:
        raise InputError("the earlier samples came without contexts: give them from the first update on")
    if next_context is None:
        raise InputError("next_context is missing: a decision needs the context of the sample that it is for")
    if contexts is None and (announced is None or count > 1):
        raise InputError(f"contexts is missing: it needs a row for each of the {count} samples")
    past, coming = _table(contexts, count), _table(next_context, 1)
    if isinstance(past, pd.DataFrame):
        _check_dates(list(past.index), dates)
        if not task.seen:
            columns = _columns(past, coming)
    width = None if announced is None else len(announced)
    known = np.array([announced]) if past is None else _numbers("contexts", past, columns, (count, width))
    return Contexts(
        np.vstack([known, _numbers("next_context", coming, columns, (1, known.shape[1]))]), columns
    )


def _table(given: Any, count: int) -> Any:
    """`count` rows, as a DataFrame if they have labels."""
    if isinstance(given, pd.Series):
        is_column = count > 1 or are_dates(list(given.index))
        return given.to_frame() if is_column else pd.DataFrame([given.to_dict()])
    try:
        if isinstance(given, Mapping):
            return pd.DataFrame({name: each if np.ndim(each) else [each] for name, each in given.items()})
        if given is None or isinstance(given, pd.DataFrame) or np.ndim(given) > 1:
            return given
    except ValueError:
        raise InputError("every row of a context must have the same number of entries") from None
    return np.reshape(given, (1, -1) if count == 1 else (-1, 1))


def _check_dates(labels: list[Any], dates: list[Any]) -> None:
    if dates and are_dates(labels):
        for label, date in zip(labels, dates, strict=False):
            if type(label) is type(date) and label != date:
                raise InputError(
                    f"the sample of {date} has the context of {label}: give it that of its own date"
                )


def _columns(past: pd.DataFrame, coming: Any) -> tuple[str, ...]:
    columns = []
    for name, values in past.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            words = list(values.cat.categories)
        elif any(isinstance(value, str) for value in values):
            words = [*values, *(coming.get(name, ()) if isinstance(coming, pd.DataFrame) else ())]
            words = next(
                (list(cycle) for cycle in _CYCLES if len({*words} & {*cycle}) == len({*words})), words
            )
        else:
            columns.append(str(name))
            continue
        columns += dict.fromkeys(f"{name}={_word(word)}" for word in words)
    return tuple(columns)


def _word(value: Any) -> str:
    """An empty cell, as on a day that is no holiday, is a category too."""
    return "none" if pd.isna(value) or value == "" else str(value)


def _numbers(what: str, table: Any, columns: tuple[str, ...] | None, shape: tuple[int, int | None]) -> Array:
    if not isinstance(table, pd.DataFrame) or columns is None:
        return frozen(what, table, shape)
    found: dict[str, Any] = {}
    for name, values in table.items():
        if str(name) in columns:
            found[str(name)] = values.to_numpy()
            continue
        known = [column.removeprefix(f"{name}=") for column in columns if column.startswith(f"{name}=")]
        if not known:
            raise InputError(f'{what} has "{name}", which is not among those first given: {list(columns)}')
        words = np.array([_word(value) for value in values])
        for word in sorted(set(words.tolist()) - set(known)):
            raise InputError(
                f'{what} has "{word}" for "{name}", which knows only {known}. To allow a word before it '
                "occurs, list it in a pandas Categorical in the first update"
            )
        found |= {f"{name}={word}": words == word for word in known}
    if lacking := [column for column in columns if column not in found]:
        raise InputError(f"{what} lacks {list(dict.fromkeys(each.partition('=')[0] for each in lacking))}")
    return frozen(what, np.column_stack([found[column] for column in columns]), shape)
