"""The user's modules that import statements lead to, wherever Python finds them. Nothing is imported."""

import sys
from collections.abc import Iterable
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

from testbed.tournament.plugins import executed
from testbed.tournament.plugins.origin import is_local
from testbed.tournament.plugins.own_code import built_ins_digest
from testbed.tournament.plugins.sources import ModuleSource, imports

#: The files that are part of some key, each with its digest.
KEYED: set[tuple[str, str]] = set()


def reachable(names: Iterable[str]) -> dict[str, object]:
    """What to put in a key for each of the user's modules among `names`, and those that they import.

    That is the digest of its file. If the user has imported the module already, the file may have changed
    since, so the module as it is in memory counts too.
    """
    found: dict[str, object] = {}
    specs: dict[str, ModuleSpec | None] = {}
    unread, seen = list(names), set[str]()
    while unread:
        if not (name := unread.pop()) or name in seen:
            continue
        seen.add(name)
        unread.append(name.rpartition(".")[0])
        spec = _spec(name, specs)
        if spec is None or (file := _file(spec)) is None:
            continue
        digest = executed.file_digest(file) or ""
        KEYED.add((file, digest))
        inner = _imports(name, file)
        found[name] = digest, built_ins_digest(inner), _in_memory(name, file)
        unread += inner
    return found


def _file(spec: ModuleSpec) -> str | None:
    return executed.users_file(spec.origin) if spec.has_location else None


def _spec(name: str, known: dict[str, ModuleSpec | None]) -> ModuleSpec | None:
    if name not in known:
        parent, _, last = name.rpartition(".")
        if not parent:
            known[name] = _top_level(name)
        else:
            above = _spec(parent, known)
            is_library = above is None or (above.has_location and _file(above) is None)
            folders = [] if above is None or is_library else list(above.submodule_search_locations or ())
            known[name] = PathFinder.find_spec(last, folders) if folders else None
    return known[name]


def _top_level(name: str) -> ModuleSpec | None:
    if name in sys.modules:
        return None if name == "__main__" else getattr(sys.modules[name], "__spec__", None)
    finders = (finder for finder in sys.meta_path if hasattr(finder, "find_spec"))
    return next(filter(None, (finder.find_spec(name, None) for finder in finders)), None)


def _imports(name: str, file: str) -> tuple[str, ...]:
    if file.endswith(".py"):
        with suppress(SyntaxError, ValueError, OSError):  # Python reports it, if the import is ever made.
            return imports(name, ModuleSource.read(Path(file)))
    return ()


def _in_memory(name: str, file: str) -> ModuleType | None:
    module = sys.modules.get(name)
    return module if module is not None and file not in executed.FILES and is_local(module) else None
