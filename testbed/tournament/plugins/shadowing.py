"""Keeping this distribution's packages importable beside a user's files of the same common names."""

import sys
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

ROOT = Path(__file__).resolve().parents[3]
COMMON_NAMES = ("algorithms", "scenarios", "analysis")

# Our modules, kept between runs while the user's have the names: importing again would compile again.
_set_aside: dict[str, ModuleType] = {}


@cache
def is_ours(path: str | Path) -> bool:
    """Whether the file belongs to this distribution."""
    return any(
        Path(path).resolve().is_relative_to(ROOT / name) for name in ("testbed", "dro_common", *COMMON_NAMES)
    )


class OwnPackages:
    """An import finder that looks for the common names beside `testbed`, whatever `sys.path` says."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(ROOT)]) if name in COMMON_NAMES else None


def prefer_own_packages() -> None:
    """For a process that serves only this program: give the common names to our packages for good."""
    if OwnPackages not in sys.meta_path:
        sys.meta_path.insert(0, OwnPackages)


@contextmanager
def own_packages() -> Iterator[None]:
    """For a user's process: give the common names to our packages, and hand them back afterwards."""
    shadowed = [name for name in COMMON_NAMES if _is_shadowed(name)]
    theirs = _take(sys.modules, shadowed)
    sys.modules.update(_take(_set_aside, shadowed))
    sys.meta_path.insert(0, OwnPackages)
    try:
        yield
    finally:
        sys.meta_path.remove(OwnPackages)
        _set_aside.update(_take(sys.modules, shadowed))
        sys.modules.update(theirs)


def _is_shadowed(name: str) -> bool:
    if name in sys.modules:
        origin = getattr(sys.modules[name], "__file__", None)
    else:
        origin = getattr(find_spec(name), "origin", None)
    return origin is None or not is_ours(origin)


def _take(modules: dict[str, ModuleType], packages: Collection[str]) -> dict[str, ModuleType]:
    return {name: modules.pop(name) for name in list(modules) if name.partition(".")[0] in packages}
