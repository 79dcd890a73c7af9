"""What cannot be data: a user's classes and functions, and their instances. These are pickled.

An object of ours inside the pickle is still stored by its tag and fields, so it outlives its class's layout.
"""

import io
import pickle
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import reduce
from importlib import import_module
from types import CodeType, ModuleType
from typing import Any

from testbed.errors import InputError
from testbed.saved import objects
from testbed.saved.kinds import KINDS
from testbed.tournament.plugins.packing import Packer
from testbed.tournament.plugins.sources import ModuleSource
from testbed.tournament.plugins.user_package import UserPackage, installed

_OUR_PACKAGES = ("testbed", "algorithms", "scenarios", "dro_common")


class CodeWriter(Packer):
    """Pickles one object after another. `saved` has the numbers of those that are already stored as data."""

    def __init__(self, saved: Mapping[int, int]) -> None:
        self._stream, self._saved = io.BytesIO(), saved
        super().__init__(self._stream, protocol=5)
        self.has_bytecode = False

    @property
    def content(self) -> bytes:
        return self._stream.getvalue()

    def sources(self) -> dict[str, Any]:
        """The user's files that the pickle refers to, by the name of their private package."""
        content = self.content
        return {each.name: source_table(each) for each in installed() if each.name.encode() in content}

    def persistent_id(self, thing: Any) -> int | str | None:
        self.has_bytecode |= isinstance(thing, CodeType)
        return "empty" if thing is _empty else "fill" if thing is _fill else self._saved.get(id(thing))

    def reducer_override(self, thing: Any) -> Any:
        tag = None if isinstance(thing, tuple) else objects.tag_of(type(thing))
        if tag is None:
            return super().reducer_override(thing)
        fields = objects.fields_of(thing, tag)
        subclass = None if type(thing) is objects.class_of(tag) else type(thing)
        # Made empty and filled later, as its fields may refer back to it.
        return (
            _empty,
            (tag, subclass),
            (tag, fields, objects.added_attributes(thing, tag, fields)),
            None,
            None,
            _fill,
        )


class CodeReader(pickle.Unpickler):
    """Reads what a `CodeWriter` wrote, in the same order."""

    def __init__(self, content: bytes, sources: Mapping[str, Any], saved: Mapping[int, Any]) -> None:
        super().__init__(io.BytesIO(content))
        self._names, self._saved = Names(sources), saved
        self._learners: list[tuple[Any, Any]] = []

    def next(self) -> Any:
        thing = self.load()
        while self._learners:  # They start last, when all that their tasks hold is complete.
            _fill(*self._learners.pop(0))
        return thing

    def find_class(self, module: str, name: str) -> Any:
        return self._names.find(module, name)

    def persistent_load(self, key: Any) -> Any:
        return _empty if key == "empty" else self._fill if key == "fill" else self._saved[key]

    def _fill(self, empty: Any, saved: Any) -> None:
        if saved[0] in KINDS:
            _fill(empty, saved)
        else:
            self._learners.append((empty, saved))


def _empty(tag: str, subclass: type | None) -> Any:
    return object.__new__(subclass or objects.class_of(tag))


def _fill(empty: Any, saved: Any) -> None:
    objects.fill(empty, *saved)


def source_table(package: Any) -> dict[str, Any]:
    modules = {
        name: {"path": source.path, "text": source.text, "is_package": source.is_package}
        for name, source in package.sources.items()
    }
    return {"main": package.main, "modules": modules}


class Names:
    """Finds what a pickle names: a user's module from its saved source, and ours wherever it now lives."""

    def __init__(self, sources: Mapping[str, Any]) -> None:
        self._packages = {}
        for name, table in sources.items():
            modules = {module: ModuleSource(**source) for module, source in table["modules"].items()}
            package = UserPackage(table["main"], modules)
            package.install()
            self._packages[name] = package.name

    def find(self, module: str, name: str) -> Any:
        if is_ours(module):
            return _ours(module, name)
        if module.startswith("cloudpickle") and name == "subimport":
            return self._module
        return reduce(getattr, name.split("."), self._module(module))

    def _module(self, name: str) -> ModuleType:
        package, dot, inner = name.partition(".")
        try:
            return import_module(self._packages.get(package, package) + dot + inner)
        except ModuleNotFoundError:
            if is_ours(name):  # A function that uses `testbed` lists submodules that it may never touch.
                return ModuleType(name)
            raise


def is_ours(module: str) -> bool:
    return module.partition(".")[0] in _OUR_PACKAGES


def _ours(module: str, name: str) -> Any:
    """By its tag, or in its module, or in a package above it that exports it."""
    if name == "_empty_module":
        return ModuleType
    if name in KINDS and module.startswith("testbed."):
        return KINDS[name].cls
    parts = module.split(".")
    for end in range(len(parts), 0, -1):
        with suppress(ImportError, AttributeError):
            return reduce(getattr, name.split("."), import_module(".".join(parts[:end])))
    learners = {cls.__name__: cls for cls in objects.built_in_learners().values()}
    return learners.get(name) or stand_in(module, name)


class StandIn:
    """Takes the place of a private class or function that is gone. It holds attributes, and does nothing."""

    def __new__(cls, *arguments: Any, **keywords: Any) -> "StandIn":
        return super().__new__(cls)

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        cls = type(self)
        raise InputError(f"the saved code uses {cls.__module__}.{cls.__name__}, a private name that is gone")


def stand_in(module: str, name: str) -> Callable[..., Any]:
    return type(name, (StandIn,), {"__module__": module})
