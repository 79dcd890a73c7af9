"""Whether code is an installed library's, which workers have too, or the user's own."""

import csv
import os
import site
import sys
import sysconfig
from contextlib import suppress
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

from testbed.tournament.plugins.shadowing import COMMON_NAMES, is_ours

GROUPS = {"learner": "dro_testbed.learners", "scenario": "dro_testbed.scenarios"}
_LIBRARY_FOLDERS = ("site-packages", "dist-packages", ".egg")


def is_local(module: ModuleType) -> bool:
    """Whether `module` is a notebook, a script, or Python source that no installed package accounts for."""
    namespace = vars(module)
    name, file = namespace.get("__name__", ""), namespace.get("__file__")
    return name == "__main__" or (isinstance(file, str) and _is_local_file(name.partition(".")[0], file))


def defined_locally(thing: object) -> bool:
    """Whether a class or function cannot be had by importing an installed module."""
    module = sys.modules.get(getattr(thing, "__module__", None) or "")
    if module is None:
        return True
    # A module of a common name may be ours for now, while `thing` came from the user's.
    if module.__name__.partition(".")[0] in COMMON_NAMES:
        return is_local(module) or vars(module).get(getattr(thing, "__name__", "")) is not thing
    return is_local(module)


@cache
def is_users(file: str) -> bool:
    """Whether the file is one that the user may edit. That includes a package installed from a checkout."""
    return not (is_library(file) or is_ours(file))


def is_library(file: str) -> bool:
    """Whether the file is Python's, or an installer put it there: by `pip --target` or as a link, too."""
    written, real = os.path.abspath(file), os.path.realpath(file)
    return _in_library_folder(real) or any(map(_is_recorded, {written, real}))


@cache
def _is_local_file(package: str, file: str) -> bool:
    if not file.endswith(".py") or _in_library_folder(os.path.abspath(file)):
        return False
    return is_users(file) and package not in _plugin_packages()


def _in_library_folder(file: str) -> bool:
    return file.startswith(_pythons_folders()) or any(
        folder.endswith(_LIBRARY_FOLDERS) for folder in file.split(os.sep)[:-1]
    )


@cache
def _pythons_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return tuple(os.path.join(os.path.realpath(folder), "") for folder in folders)


def _is_recorded(file: str) -> bool:
    path = Path(file)
    return any(path.relative_to(folder).as_posix() in _records(folder) for folder in path.parents)


@cache
def _records(folder: Path) -> frozenset[str]:
    """The files that the distributions installed in `folder` list as theirs."""
    files: set[str] = set()
    with suppress(OSError):
        for record in folder.glob("*.dist-info/RECORD"):
            lines = record.read_text(encoding="utf-8", errors="replace").splitlines()
            files.update(row[0] for row in csv.reader(lines) if row)
    return frozenset(files)


@cache
def _plugin_packages() -> set[str]:
    """The packages of others' entry points, which may be installed from a checkout anywhere."""
    points = (point for group in GROUPS.values() for point in entry_points(group=group))
    return {point.module.partition(".")[0] for point in points} - set(COMMON_NAMES)
