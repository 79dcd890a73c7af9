"""Validation of a learner's settings."""

from typing import Any

import numpy as np

from testbed import InputError, Problem, Unsupported


def listed(name: str, values: Any) -> list[Any]:
    """The setting `name`, which must be a list that is not empty."""
    if not isinstance(values, list | tuple | np.ndarray) or not len(values):
        raise InputError(f"{name} must be a list of one or more, not {values!r}")
    return list(values)


def usable_engine(engine: str, problem: Problem) -> str:
    """`engine`, unless it cannot take `problem`."""
    functions = (problem.loss, *problem.constraints)
    if engine == "textbook" and not all(f.has_conic_form for f in functions):
        raise Unsupported('pieces given as functions have no conic form, which engine="textbook" needs')
    return engine
