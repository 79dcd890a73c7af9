"""Validation of a learner's settings."""

import difflib
from collections.abc import Collection
from typing import Any

from testbed import FunctionPieces, InputError, Problem, Unsupported


def one_of(name: str, value: Any, options: Collection[str]) -> str:
    """`value`, which must be among `options`."""
    if isinstance(value, str) and value in options:
        return value
    nearest = difflib.get_close_matches(str(value), options, n=1)
    hint = f": did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}{hint}")


def usable_engine(engine: str, problem: Problem) -> str:
    """`engine`, unless it cannot take `problem`."""
    functions = (problem.loss, *problem.constraints)
    if engine == "textbook" and any(isinstance(f, FunctionPieces) for f in functions):
        raise Unsupported('pieces given as functions have no conic form, which engine="textbook" needs')
    return engine
