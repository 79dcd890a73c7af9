"""Where Numba keeps the compiled functions of a user's file.

A cached function remembers the name of its module, and a `UserPackage` changes its name with every edit.
So each package has a cache of its own, apart from the one that a plain `import` of the same file uses.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import FunctionType

from numba.core import caching, config

from dro_common.caches import users_cache_folder
from testbed.tournament.plugins.scratch import PREFIX, scratch_folder


class UserPackageLocator(caching._CacheLocator):
    def __init__(self, function: FunctionType, file: str, parent: Path) -> None:
        self._py_file = file
        self._package, _, module = function.__module__.partition(".")
        self._folder = parent / self._package / module
        self._line = function.__code__.co_firstlineno

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._package

    def get_disambiguator(self) -> str:
        return str(self._line)

    @classmethod
    def from_function(cls, py_func: FunctionType, py_file: str) -> "UserPackageLocator | None":
        if not (py_func.__module__ or "").startswith(PREFIX):
            return None
        for parent in _places(Path(py_file)):
            with suppress(OSError):
                (locator := cls(py_func, py_file, parent)).ensure_cache_path()
                return locator
        return None


def _places(file: Path) -> Iterator[Path]:
    """In Numba's own order."""
    if chosen := getattr(config, "CACHE_DIR", ""):
        yield Path(chosen)
    if file.exists():  # A worker on another machine has the text of the file, and not its folder.
        yield file.parent / "__pycache__"
        yield users_cache_folder()
    yield scratch_folder()


def register() -> None:
    locators: list[type] = caching.CacheImpl._locator_classes  # type: ignore[assignment]
    if UserPackageLocator not in locators:
        locators.insert(0, UserPackageLocator)
