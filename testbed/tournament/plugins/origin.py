"""Whether code is installed, so that workers have it too, or exists only where the user works."""

import site
import sys
import sysconfig
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

from testbed.tournament.plugins.shadowing import COMMON_NAMES, is_ours

GROUPS = {"learner": "dro_testbed.learners", "scenario": "dro_testbed.scenarios"}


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
def _is_local_file(package: str, file: str) -> bool:
    if not file.endswith(".py") or any(Path(file).resolve().is_relative_to(lib) for lib in _libraries()):
        return False
    return not is_ours(file) and package not in _plugin_packages()


@cache
def _libraries() -> list[Path]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    folders += [entry for entry in sys.path if entry.endswith(("site-packages", "dist-packages"))]
    return [Path(folder).resolve() for folder in folders]


@cache
def _plugin_packages() -> set[str]:
    """The packages of others' entry points, which may be installed from a checkout anywhere."""
    points = (point for group in GROUPS.values() for point in entry_points(group=group))
    return {point.module.partition(".")[0] for point in points} - set(COMMON_NAMES)
