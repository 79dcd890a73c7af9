"""A new learner, or a part of one, from any of the ways to name it."""

import copy
import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar, cast

from testbed.errors import InputError
from testbed.learner import OnlineLearner
from testbed.tournament.plugins.registry import load_class, names_code
from testbed.tournament.spec import parts
from testbed.tournament.spec.entries import check_setting_names

__all__ = ["LearnerLike", "class_named", "make_learner", "names_code", "remembers_settings"]

#: An instance, a class, a name as in a spec, or a table with one of the last two as `use`, and settings.
LearnerLike = OnlineLearner | type[OnlineLearner] | str | Mapping[str, Any]
Constructor = TypeVar("Constructor", bound=Callable[..., None])


def make_learner(given: LearnerLike) -> OnlineLearner:
    """A learner that shares no state with `given`.

    >>> type(make_learner({"use": "full-dro", "window": 80})).__name__
    'FullDRO'
    """
    if isinstance(given, OnlineLearner):
        return copy.deepcopy(given)
    settings = dict(given) if isinstance(given, Mapping) else {"use": given}
    if "use" not in settings:
        raise InputError(f"a table of settings needs `use`, which names the learner: {settings}")
    cls = class_named(OnlineLearner, settings.pop("use"))
    check_setting_names(cls, settings)
    return cls(**copy.deepcopy(settings))


def class_named(base: type, use: str | type) -> type:
    """The subclass of `base` that `use` is or names: an installed name, "FILE.py:Class" or "module:Class"."""
    return load_class(base, use, Path()).cls


def remembers_settings(constructor: Constructor) -> Constructor:
    """Makes a built-in learner keep its arguments as `_built_with`, from which a saved one is made again.

    They include the defaults, which a later release may change, and code in place of a file's name.
    """
    signature = inspect.signature(constructor)
    defaults = {name: each.default for name, each in signature.parameters.items() if name != "self"}

    @functools.wraps(constructor)
    def construct(self: Any, **settings: Any) -> None:
        constructor(self, **settings)
        self._built_with = copy.deepcopy(defaults | settings | parts.imported(type(self), settings, Path()))

    return cast(Constructor, construct)
