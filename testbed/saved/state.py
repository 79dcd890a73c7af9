"""`state` and `restore` for a learner or a part of one, from a list of the attributes that change."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from typing import Any, ClassVar

import numpy as np

from testbed.learner import Decision, Task
from testbed.saved import solvers

State = dict[str, Any]


class Stateful:
    """Names in `state_attributes` what samples and random draws change. Those of base classes count too.

    An attribute may be an array, a JSON value, a set or dict of numbers, a `Decision`, a warm solver, another
    `Stateful`, or a list of any of these. Whatever `start` can work out again from the task is left out.
    Saved files hold these names without their underscores, so a new name for one needs a new format.

    >>> class Total(Stateful):
    ...     state_attributes = "_count _sum"
    ...     _count, _sum = 2, np.ones(1)
    >>> Total().state()
    {'count': 2, 'sum': array([1.])}
    """

    state_attributes: ClassVar[str] = ""

    def state(self) -> State:
        """A copy of all that has changed since `start`, as arrays and JSON values."""
        return {name.lstrip("_"): _data(getattr(self, name)) for name in _attributes(self)}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from an earlier `state`. Call it straight after `start`.

        Args:
            state: What `state()` returned, under the same settings and task.
        """
        for name in _attributes(self):
            setattr(self, name, _restored(getattr(self, name), state[name.lstrip("_")]))


def has_state(thing: object) -> bool:
    """Whether `state` and `restore` cover `thing`. Those that a `Stateful` only inherits may not."""
    cls = type(thing)
    if isinstance(thing, Stateful):
        return "state_attributes" in vars(cls) or {"state", "restore"} <= vars(cls).keys()
    return all(callable(getattr(cls, name, None)) for name in ("state", "restore"))


@contextmanager
def as_new(task: Task) -> Iterator[None]:
    """Lets a learner `start` on a task in mid-stream, and then puts back the round and the generator."""
    first = {
        "seen": 0,
        "context": None,
        "contexts": None,
        "previous": None,
        "problem": task.problem.after(None),
    }
    now, drawn = {name: getattr(task, name) for name in first}, task.rng.bit_generator.state
    vars(task).update(first)
    try:
        yield
    finally:
        vars(task).update(now)
        task.rng.bit_generator.state = drawn


def _attributes(part: Stateful) -> list[str]:
    return [
        name for cls in type(part).__mro__[::-1] for name in vars(cls).get("state_attributes", "").split()
    ]


def _is_part(value: Any) -> bool:
    return isinstance(value, Stateful) and has_state(value)


def _data(value: Any) -> Any:
    if _is_part(value):
        return value.state()
    if isinstance(value, solvers.Solver):
        return solvers.state_of(value)
    if isinstance(value, Decision):
        found = {each.name: getattr(value, each.name) for each in fields(value)}
        return {
            name: _data(each) for name, each in (found | {"diagnostics": dict(value.diagnostics)}).items()
        }
    if isinstance(value, list | tuple | set | dict):
        items = value.items() if isinstance(value, dict) else value
        return [_data(item) for item in (sorted(items) if isinstance(value, set) else items)]
    if isinstance(value, np.generic):
        return value.item()
    return value.copy() if isinstance(value, np.ndarray) else value


def _restored(new: Any, data: Any) -> Any:
    """The value that `data` stands for, where `start` has left the value `new`."""
    if _is_part(new):
        new.restore(data)
        return new
    if isinstance(new, solvers.Solver):
        return solvers.restored(new, data)
    if isinstance(new, set | dict):
        return type(new)(tuple(item) if isinstance(item, list) else item for item in data)
    if isinstance(data, Mapping):  # Of the rest, only a decision becomes a mapping.
        found = {name: _restored(None, each) for name, each in data.items()}
        found["diagnostics"] = dict(data["diagnostics"])
        return Decision(**found)
    if isinstance(data, list):
        are_parts = isinstance(new, list) and any(
            _is_part(each) or isinstance(each, solvers.Solver) for each in new
        )
        return [_restored(*pair) for pair in zip(new if are_parts else [None] * len(data), data, strict=True)]
    return data.copy() if isinstance(data, np.ndarray) else data
