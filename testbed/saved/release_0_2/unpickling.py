"""Reads the pickle without running any class of ours on it, and rebuilds each object from its attributes."""

import gc
import io
import pickle
import types
import weakref
from typing import Any, ClassVar

from testbed.errors import InputError
from testbed.saved import objects
from testbed.saved.code import Names, is_ours, source_table, stand_in
from testbed.saved.kinds import KINDS
from testbed.saved.release_0_2 import layouts
from testbed.saved.release_0_2.bytecode import checked_code


def read(content: bytes) -> dict[str, Any]:
    """What `Live.save` would write today."""
    live, refused = _unpickled(content)
    if refused:
        # The engine held problems and balls of its own making, which need not be valid, and are gone by now.
        gc.collect()
        for thing, reason in refused:
            if thing() is not None:
                raise InputError(f"its {type(thing()).__name__} cannot be rebuilt: {reason}")
    return layouts.live_contents(live)


def _unpickled(content: bytes) -> tuple[Any, list[tuple[weakref.ref, str]]]:
    packed = _Envelope(io.BytesIO(content)).load()
    reader = _Reader(packed.data, Names({each.name: source_table(each) for each in packed.packages}))
    live = reader.load()
    for learner, tag in reader.learners:  # They start last, when all that their tasks hold is complete.
        objects.fill(learner, tag, *layouts.learner_fields(learner, tag, reader.records))
    return live, reader.refused


def _method(owner: Any, name: str) -> Any:
    """A bound method is pickled as a call of `getattr`, and a private one of ours may be gone."""
    if hasattr(owner, name) or not is_ours(module := type(owner).__module__):
        return getattr(owner, name)
    return stand_in(module, name)


class _Envelope(pickle.Unpickler):
    """The outer pickle has the inner one as `data`, and the user's source files as `packages`."""

    def find_class(self, module: str, name: str) -> Any:
        if name not in ("Packed", "UserPackage", "ModuleSource"):
            raise pickle.UnpicklingError(f"it names {module}.{name}")
        return stand_in(module, name)


class _Reader(pickle._Unpickler):
    """The unpickler that is written in Python, which lets us replace how objects are made and filled.

    A user's code needs the real classes that it names, and gets them. An instance of one starts empty.
    """

    def __init__(self, content: bytes, names: Names) -> None:
        super().__init__(io.BytesIO(content))
        self._names = names
        self._old_names: dict[Any, tuple[str, str]] = {}
        self.records: layouts.Records = {}
        self.learners: list[tuple[Any, str]] = []
        self.refused: list[tuple[weakref.ref, str]] = []

    def find_class(self, module: str, name: str) -> Any:
        if module.startswith("cloudpickle") and name == "_builtin_type":
            return lambda kind: checked_code if kind == "CodeType" else getattr(types, kind)
        if (module, name) == ("builtins", "getattr"):
            return _method
        found = self._names.find(module, layouts.RENAMED.get((module, name), name))
        if is_ours(module) and isinstance(found, type):
            self._old_names[found] = module, name
        return found

    def _make(self: Any) -> None:
        cls = self.stack[-2]
        module, name = self._old_names.get(cls, ("", ""))
        if module.startswith(("testbed.engine", "testbed.tournament")) and objects.tag_of(cls) is None:
            self.stack[-2] = stand_in(module, name)
        pickle._Unpickler.load_newobj(self)  # type: ignore[attr-defined]

    def _fill(self: Any) -> None:
        thing = self.stack[-2]
        if type(thing) in self._old_names and isinstance(self.stack[-1], dict):
            vars(thing).update(self.stack.pop())
        else:
            pickle._Unpickler.load_build(self)  # type: ignore[attr-defined]
        tag = objects.tag_of(type(thing))
        if tag is None and type(thing) not in self._old_names:
            layouts.update_users_object(thing, self.records)
            return
        name = self._old_names.get(type(thing), ("", ""))[1]
        self.records[id(thing)] = layouts.Record(thing, name, dict(vars(thing)))
        if tag is not None:
            vars(thing).clear()
            if tag in KINDS:
                self._rebuild(thing, tag)
            else:
                self.learners.append((thing, tag))

    def _rebuild(self, thing: Any, tag: str) -> None:
        try:
            objects.fill(thing, tag, *layouts.kind_fields(thing, tag, self.records))
        except (InputError, AttributeError) as error:
            self.refused.append((weakref.ref(thing), str(error)))

    dispatch: ClassVar = {**pickle._Unpickler.dispatch, pickle.NEWOBJ[0]: _make, pickle.BUILD[0]: _fill}
