"""Samples as people give them: lists, arrays, Series and DataFrames."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from testbed.errors import InputError
from testbed.learner import Task
from testbed.live.dates import are_dates
from testbed.model.arrays import Array


class Rows(NamedTuple):
    """Checked `values` (k, d) in the order of the labels `columns`, and the rows' `dates`, if any."""

    values: Array
    columns: tuple[Any, ...] | None
    dates: list[Any]


def read_rows(samples: Any, task: Task, columns: tuple[Any, ...] | None) -> Rows:
    """`columns` has the labels that were first given, or None."""
    size = task.problem.loss.sample_size
    axes = [list(axis) for axis in getattr(samples, "axes", ())]
    if len(axes) == 1:  # A Series is one row, unless it runs over dates or samples are single numbers.
        is_column = size == 1 and (len(axes[0]) > 1 or are_dates(axes[0]))
        axes = [axes[0]] if is_column else [[samples.name], axes[0]]
    if len(axes) == 2:
        columns = tuple(axes[1]) if columns is None else columns
        _check_labels(axes[1], columns)
        samples = samples[list(columns)]
    values = task.checked(_as_rows(samples, size))
    if not len(values):
        raise InputError("samples has no rows")
    return Rows(values, columns, axes[0] if axes and are_dates(axes[0]) else [])


def _as_rows(samples: Any, size: int) -> Any:
    """One row as a batch of one. Where a sample is one number, a flat list is a batch."""
    try:
        flat = np.ndim(samples) < 2
    except ValueError:
        raise InputError(f"every row of samples must have {size} numbers") from None
    return np.reshape(np.asarray(samples), (-1, 1) if size == 1 else (1, -1)) if flat else samples


def _check_labels(given: list[Any], columns: tuple[Any, ...]) -> None:
    faults = {
        "repeat": [label for label, count in Counter(given).items() if count > 1],
        "lack": [label for label in columns if label not in given],
        "add": [label for label in given if label not in columns],
    }
    if found := [f"{verb} {labels}" for verb, labels in faults.items() if labels]:
        raise InputError(f"the samples' columns must be those first given, but they {' and '.join(found)}")
