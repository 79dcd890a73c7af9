"""An object of ours as a tag and fields, and back. A user's subclass of one adds its own attributes."""

from collections.abc import Mapping
from functools import cache, cached_property
from importlib.metadata import distribution
from typing import Any

from testbed.errors import InputError, Unsupported
from testbed.learner import OnlineLearner, Task
from testbed.saved.kinds import KINDS, TAGS
from testbed.saved.state import as_new
from testbed.tournament.plugins.origin import GROUPS

#: The tag of a built-in learner is this, and then its name in a spec.
LEARNER = "learner:"

Fields = dict[str, Any]


@cache
def built_in_learners() -> dict[str, type]:
    points = distribution("dro-testbed").entry_points.select(group=GROUPS["learner"])
    return {LEARNER + point.name: point.load() for point in points}


def tag_of(cls: type) -> str | None:
    """The tag of the nearest class of ours that `cls` is, or inherits from."""
    tags = TAGS
    if issubclass(cls, OnlineLearner):
        tags = {learner: tag for tag, learner in built_in_learners().items()}
    return next((tags[base] for base in cls.__mro__ if base in tags), None)


def class_of(tag: str) -> Any:
    if tag in KINDS:
        return KINDS[tag].cls
    if tag not in built_in_learners():
        raise InputError(f"it holds a {tag}, which this version of dro-testbed lacks: upgrade it")
    return built_in_learners()[tag]


def fields_of(thing: Any, tag: str) -> Fields:
    if tag in KINDS:
        return KINDS[tag].fields_of(thing)
    cls, task, state = class_of(tag), vars(thing).get("task"), None
    try:
        state = None if task is None else cls.state(thing)
    except AttributeError:
        if _applies(cls(**thing._built_with), task):  # Otherwise its start was cut short.
            raise
    return {"settings": thing._built_with, "task": None if state is None else task, "state": state}


def build(tag: str, fields: Fields) -> Any:
    if tag in KINDS:
        return KINDS[tag].build(fields)
    learner = object.__new__(class_of(tag))
    fill(learner, tag, fields, {})
    return learner


def added_attributes(thing: Any, tag: str, fields: Fields) -> Fields:
    """What a user's subclass holds beyond the class that has the `tag`."""
    cls = class_of(tag)
    if type(thing) is cls:
        return {}
    ours = vars(build(tag, fields)).keys() | {
        name for name in dir(cls) if isinstance(getattr(cls, name, None), cached_property)
    }
    return {name: value for name, value in thing.__getstate__().items() if name not in ours}


def fill(empty: Any, tag: str, fields: Fields, added: Mapping[str, Any]) -> None:
    """Make an `empty` instance, which others may already refer to, into the saved object.

    Only our own constructor and `start` run: what those of a user's subclass did is in `added`.
    """
    cls = class_of(tag)
    vars(empty).update(added)
    if tag in KINDS:
        vars(empty).update(vars(build(tag, fields)))
    else:
        cls.__init__(empty, **fields["settings"])
        if (task := fields["task"]) is not None:
            with as_new(task):
                cls.start(empty, task)
            cls.restore(empty, fields["state"])
    if type(empty) is not cls and hasattr(empty, "__setstate__"):
        empty.__setstate__(dict(vars(empty)))


def _applies(learner: OnlineLearner, task: Task) -> bool:
    try:
        with as_new(task):
            learner.start(task)
    except Unsupported:
        return False
    return True
