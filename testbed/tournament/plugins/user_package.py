"""A user's file and its neighbours as a private package, importable on a machine that lacks the files."""

import builtins
import hashlib
import linecache
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from testbed.tournament.plugins import executed, surroundings
from testbed.tournament.plugins.origin import is_library
from testbed.tournament.plugins.scratch import PREFIX, scratch_folder
from testbed.tournament.plugins.shadowing import COMMON_NAMES, is_ours
from testbed.tournament.plugins.sources import ModuleSource, gather, locate

_STUB = """from testbed.tournament.plugins.user_package import ModuleSource, UserPackage
__path__ = []
{package!r}.install()
"""


@dataclass(frozen=True, eq=False)
class UserPackage(Loader):
    """The module `main` and what it imports from beside it.

    The package is named after its contents, so two users' `helpers.py`, two versions of one file, and a
    user's `analysis.py` and ours all live in one process without meeting.
    """

    main: str
    sources: Mapping[str, ModuleSource]

    @classmethod
    def read(cls, path: Path, folder: Path) -> "UserPackage":
        """The file at `path`, whose imports are looked for beside it and then in `folder`."""
        main = re.sub(r"\W", "_", path.stem)
        # In a folder that shares a name with one of ours, `from algorithms import helper` means the user's.
        above = [path.parent.parent] if path.parent.name in COMMON_NAMES else []
        return cls(main, gather(main, path, [path.parent, folder, *above], partial(_belongs, path)))

    @classmethod
    def find(cls, module: str, roots: Sequence[Path]) -> "UserPackage | None":
        """The user's module of this dotted name, if one of the folders `roots` has it."""
        for root in roots:
            if (path := locate(module, [root])) is not None and _belongs(path, module, path):
                return cls(module, gather(module, path, [root], partial(_belongs, path)))
        return None

    @cached_property
    def name(self) -> str:
        return PREFIX + hashlib.sha256(repr((self.main, self.sources)).encode()).hexdigest()[:16]

    def load(self) -> ModuleType:
        self.install()
        with executed.watching():
            return import_module(f"{self.name}.{self.main}")

    def install(self) -> None:
        executed.expect_users_code()
        if all(package.name != self.name for package in installed()):
            sys.meta_path.insert(0, self)
            if any("numba" in source.text for source in self.sources.values()):
                from testbed.tournament.plugins import kernel_cache  # It imports Numba.

                kernel_cache.register()
            # A process that the user's code spawns gets this one's `sys.path`, and none of its finders.
            if self.name not in sys.modules:
                (scratch_folder() / f"{self.name}.py").write_text(
                    _STUB.format(package=self), encoding="utf-8"
                )

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        if package != self.name or (inner and inner not in self.sources):
            return None
        return ModuleSpec(name, self, is_package=not inner or self.sources[inner].is_package)

    def exec_module(self, module: ModuleType) -> None:
        source = self.sources.get(module.__name__.partition(".")[2])
        if source is None:
            return
        # With no modification time, tracebacks take the lines from here and never look at the disk.
        linecache.cache[source.path] = (len(source.text), None, source.text.splitlines(True), source.path)
        vars(module).update(__file__=source.path, __builtins__=vars(builtins) | {"__import__": self._import})
        with surroundings.of_package(self.name).recorded():
            exec(compile(source.text, source.path, "exec", dont_inherit=True), vars(module))

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        if level or name not in self.sources or self._means_ours(name, fromlist):
            surroundings.of_package(self.name).come_first()
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = builtins.__import__(f"{self.name}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[f"{self.name}.{name.partition('.')[0]}"]

    def _means_ours(self, name: str, fromlist: Sequence[str] | None) -> bool:
        """`from algorithms import baselines`, where the user's own folder of that name has no such thing."""
        if name not in COMMON_NAMES or not fromlist or self.sources[name].text.strip():
            return False
        return not any(f"{name}.{each}" in self.sources for each in fromlist)


def installed() -> list[UserPackage]:
    return [finder for finder in sys.meta_path if isinstance(finder, UserPackage)]


def _belongs(main: Path, name: str, file: Path) -> bool:
    """Whether the module `name`, found near `main`, is of its package. A library installed there is not."""
    package = name.partition(".")[0]
    if package == "testbed" or package in sys.stdlib_module_names or is_ours(file):
        return False
    return not is_library(str(file)) or is_library(str(main))
