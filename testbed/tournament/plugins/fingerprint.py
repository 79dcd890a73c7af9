"""A digest of settings, data and code that is the same in every process, and changes when they do."""

import dis
import hashlib
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from importlib.util import resolve_name
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from dro_common.layout import MANIFEST
from testbed.tournament.plugins.executed import users_file
from testbed.tournament.plugins.origin import defined_locally, is_local
from testbed.tournament.plugins.own_code import built_ins_digest
from testbed.tournament.plugins.reachable import reachable
from testbed.tournament.plugins.scratch import PREFIX

# What Python itself writes into a class, and the place where the class was written.
_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__slotnames__", "_abc_impl", "__module__", "__firstlineno__"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "__doc__"),
    *("__dataclass_fields__", "__dataclass_params__"),
}


def fingerprint(thing: Any) -> str:
    """The digest of `thing`. Local code counts with all that it refers to; installed code, by its name.

    >>> fingerprint({"a": 1, "b": [2.5]}) == fingerprint({"b": [2.5], "a": np.int64(1)})
    True
    """
    return _digest(thing, {})


def contents_digest(path: Path) -> str:
    """The digest of a file, or of the names and contents of all in a folder but hidden files and results."""
    if path.is_file():
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    digests, visited = {}, set()
    for folder, inner, files in os.walk(path, followlinks=True):
        if MANIFEST in files or (real := os.path.realpath(folder)) in visited:
            inner.clear()
            continue
        visited.add(real)
        inner[:] = sorted(name for name in inner if not name.startswith((".", "__pycache__")))
        for each in (Path(folder, name) for name in files if not name.startswith(".")):
            if each.is_file():
                digests[each.relative_to(path).as_posix()] = contents_digest(each)
    return fingerprint(digests)


def _digest(thing: Any, code_seen: dict[int, Any], parents: tuple[int, ...] = ()) -> str:
    if isinstance(thing, np.generic):
        thing = thing.item()
    if thing is None or isinstance(thing, str | int | float | complex | PurePath):
        return repr(thing)
    if isinstance(thing, bytes):
        return hashlib.sha256(thing).hexdigest()
    if id(thing) in parents or id(thing) in code_seen:
        return f"again {getattr(thing, '__name__', '')}"
    if isinstance(thing, type | FunctionType | ModuleType):
        code_seen[id(thing)] = thing
    parts = [_digest(part, code_seen, (*parents, id(thing))) for part in _parts(thing)]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _parts(thing: Any) -> Iterator[Any]:
    if isinstance(thing, Mapping):
        yield from sorted(thing.items(), key=lambda item: fingerprint(item[0]))
    elif isinstance(thing, list | tuple):
        yield from thing
    elif isinstance(thing, set | frozenset):
        yield from sorted(thing, key=fingerprint)
    elif isinstance(thing, np.ndarray):
        yield from (
            thing.shape,
            str(thing.dtype),
            thing.tolist() if thing.dtype.hasobject else thing.tobytes(),
        )
    elif (pd := sys.modules.get("pandas")) and isinstance(thing, pd.DataFrame | pd.Series | pd.Index):
        yield str(list(getattr(thing, "columns", [])))
        yield pd.util.hash_pandas_object(thing).to_numpy()
    elif isinstance(thing, ModuleType):
        yield from (thing.__name__, built_ins_digest([thing.__name__]))
        if is_local(thing):
            yield {name: value for name, value in vars(thing).items() if not name.startswith("__")}
        else:
            yield from _checkout(thing.__name__)
    elif isinstance(thing, type | FunctionType):
        yield from _code_parts(thing)
    elif isinstance(thing, CodeType):
        yield built_ins_digest(thing.co_names)  # those that an import inside it names
        yield from (thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames)
    else:
        yield from _object_parts(thing)


def _code_parts(thing: type | FunctionType) -> Iterator[Any]:
    yield thing.__qualname__
    if not defined_locally(thing):
        yield built_ins_digest([thing.__module__])
        yield from _checkout(thing.__module__)
    if isinstance(thing, type):
        if defined_locally(thing):
            yield thing.__bases__
            yield {name: value for name, value in vars(thing).items() if name not in _BOOKKEEPING}
        return
    if defined_locally(thing):
        used = _names(thing.__code__) & thing.__globals__.keys()
        yield from (thing.__code__, thing.__defaults__, thing.__kwdefaults__)
        yield {name: thing.__globals__[name] for name in used}
        yield from _imported_inside(thing)
    elif "<" not in thing.__qualname__:
        return
    for cell in thing.__closure__ or ():
        with suppress(ValueError):  # a variable that was never assigned
            yield cell.cell_contents


def _checkout(module: str) -> Iterator[Any]:
    """The files of a module that is installed and yet the user's: a plugin's checkout, or an extension."""
    if users_file(getattr(sys.modules.get(module), "__file__", None)):
        yield reachable([module])


def _imported_inside(function: FunctionType) -> Iterator[Any]:
    """The user's modules that import statements in the body of `function` lead to."""
    names = set(_imports(function.__code__, function.__globals__.get("__package__")))
    if names and (neighbours := getattr(function.__globals__.get("__loader__"), "sources", None)):
        yield {name: source.text for name, source in neighbours.items()}
    if found := reachable(name for name in names if not name.startswith(PREFIX)):
        yield found


def _imports(code: CodeType, package: str | None) -> Iterator[str]:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME" and (package or not level.argval):
            name = resolve_name("." * level.argval + step.argval, package)
            yield from (name, *(f"{name}.{member}" for member in members.argval or ()))
    for inner in (constant for constant in code.co_consts if isinstance(constant, CodeType)):
        yield from _imports(inner, package)


def _names(code: CodeType) -> set[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*map(_names, inner))


def _object_parts(thing: Any) -> Iterator[Any]:
    yield type(thing)
    if isinstance(thing, property):
        yield from (thing.fget, thing.fset)
    elif isinstance(thing, cached_property):
        yield thing.func
    elif callable(wrapped := getattr(thing, "__wrapped__", None)):  # static methods, caches, compiled kernels
        yield wrapped
    else:
        try:
            recipe = thing.__reduce_ex__(4)
        except Exception:  # an open file or a lock has no value to record
            return
        if isinstance(recipe, str):
            yield recipe
        else:
            parts = [list(part) if isinstance(part, Iterator) else part for part in recipe]
            if len(parts) > 2 and isinstance(parts[2], dict):
                parts[2] = {name: value for name, value in parts[2].items() if not _is_cache(thing, name)}
            yield from parts


def _is_cache(thing: Any, name: Any) -> bool:
    """A cached property is in an object only once it has been used, and follows from the rest."""
    return isinstance(getattr(type(thing), str(name), None), cached_property)
