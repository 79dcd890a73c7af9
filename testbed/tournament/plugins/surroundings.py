"""What a user's file changes in the process as it is imported, kept to that file."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.machinery import PathFinder
from typing import Any

import numpy as np

from testbed.tournament.plugins import executed


@dataclass
class Surroundings:
    """The `folders` that a file put on `sys.path`, the `working_folder` that it moved to, how it has NumPy
    treat `floating_errors`, and the `strict_filters` by which it turns warnings into errors.
    """

    folders: list[str] = field(default_factory=list)
    working_folder: str | None = None
    floating_errors: dict[str, Any] = field(default_factory=dict)
    strict_filters: list[Any] = field(default_factory=list)
    _path_before: list[str] | None = None

    @contextmanager
    def recorded(self) -> Iterator[None]:
        """Around the file's import."""
        if self._path_before is not None:
            yield
            return
        self._path_before, here = list(sys.path), os.getcwd()
        errors, filters = np.geterr(), list(warnings.filters)
        try:
            yield
        finally:
            self._note_folders()
            self._path_before = None
            if os.getcwd() != here:
                self.working_folder = os.getcwd()
                os.chdir(here)
            self.floating_errors |= np.seterr(**errors).items() - errors.items()
            strict = [each for each in warnings.filters if each[0] == "error" and each not in filters]
            self.strict_filters += strict
            _set_filters([each for each in warnings.filters if each not in strict])

    def enter(self) -> None:
        """Make the file's changes again, for a use of its code after which they are undone."""
        if self.working_folder:
            os.chdir(self.working_folder)
        np.seterr(**self.floating_errors)
        _set_filters([*self.strict_filters, *warnings.filters])

    def come_first(self) -> None:
        """Before an import by the file: of two files' `src/helper.py`, each must get its own."""
        global _first
        self._note_folders()
        if not self.folders or _first == self.folders:
            return
        _first = list(self.folders)
        others = {folder for each in _BY_PACKAGE.values() for folder in each.folders} - set(self.folders)
        if not others:
            return
        sys.path.sort(key=lambda entry: isinstance(entry, str) and entry in others)
        loaded = executed.loaded_modules()
        for top in {name.partition(".")[0] for name in loaded}:
            own = PathFinder.find_spec(top, self.folders)
            if own is not None and executed.users_file(own.origin) != loaded.get(top):
                for name in [name for name in sys.modules if name.partition(".")[0] == top]:
                    del sys.modules[name]

    def _note_folders(self) -> None:
        if (before := self._path_before) is None or before == sys.path:
            return
        for place, entry in enumerate(sys.path):
            if isinstance(entry, str) and sys.path.count(entry) > before.count(entry):
                sys.path[place] = folder = os.path.abspath(entry)
                if folder not in self.folders:
                    self.folders.append(folder)


def _set_filters(filters: list[Any]) -> None:
    warnings.resetwarnings()
    warnings.filters.extend(filters)  # type: ignore[attr-defined]


_BY_PACKAGE: dict[str, Surroundings] = {}
_first: list[str] = []


def of_package(name: str) -> Surroundings:
    return _BY_PACKAGE.setdefault(name, Surroundings())


def of_code(code: object) -> Surroundings:
    """Those of the file that defines a class or function, or the class of an object."""
    return _BY_PACKAGE.get(str(getattr(code, "__module__", "")).partition(".")[0]) or Surroundings()
