"""Objects packed for another process, with whatever code of the user's they need."""

import io
import pickle
import sys
from dataclasses import dataclass
from functools import cached_property
from types import FunctionType, ModuleType
from typing import Any, Generic, TypeVar

import cloudpickle

from testbed.errors import InputError
from testbed.tournament.plugins import executed
from testbed.tournament.plugins.origin import is_local
from testbed.tournament.plugins.scratch import PREFIX
from testbed.tournament.plugins.user_package import UserPackage, installed

T = TypeVar("T")


@dataclass(frozen=True)
class Packed(Generic[T]):
    """A pickle that runs none of the user's code until it is opened. Each opening gives a new copy."""

    data: bytes
    packages: tuple[UserPackage, ...]

    @classmethod
    def of(cls, contents: T) -> "Packed[T]":
        stream = io.BytesIO()
        try:
            Packer(stream, protocol=5).dump(contents)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(f"it cannot be sent to another process: {error}") from error
        data = stream.getvalue()
        return cls(data, tuple(package for package in installed() if package.name.encode() in data))

    def open(self) -> T:
        for package in self.packages:
            package.install()
        with executed.watching():
            return pickle.loads(self.data)


class Packer(cloudpickle.Pickler):
    """Pickles the code of local modules by value, as cloudpickle does for a notebook's."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, cached_property):  # it holds a lock
            return cached_property, (thing.func,), {"attrname": thing.attrname}
        if isinstance(thing, ModuleType) and _travels_by_value(thing):
            skipped = ("__builtins__", "__loader__", "__spec__")
            namespace = {name: value for name, value in vars(thing).items() if name not in skipped}
            return _empty_module, (thing.__name__,), namespace
        module = sys.modules.get(thing.__module__) if isinstance(thing, type | FunctionType) else None
        if module is None or not _travels_by_value(module):
            return super().reducer_override(thing)
        if module.__name__ in cloudpickle.list_registry_pickle_by_value():
            return super().reducer_override(thing)
        cloudpickle.register_pickle_by_value(module)
        try:
            return super().reducer_override(thing)
        finally:
            cloudpickle.unregister_pickle_by_value(module)


def _travels_by_value(module: ModuleType) -> bool:
    return not module.__name__.startswith(PREFIX) and is_local(module)


def _empty_module(name: str) -> ModuleType:
    return ModuleType(name)
