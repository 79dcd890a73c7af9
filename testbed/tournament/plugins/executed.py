"""Which of the user's files this process has executed, and what they held at the time.

A match's key covers the code that import statements lead to (`reachable.py`). Code can also be loaded by a
computed name or path, which shows only as it runs. A result lists such files, and is reused only while they
are unchanged.
"""

import hashlib
import importlib
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from testbed.tournament.plugins.origin import is_users
from testbed.tournament.plugins.scratch import PREFIX

#: The digest of each file that ran while `watching`, by its absolute path.
FILES: dict[str, str] = {}
_EVENTS = frozenset({"exec", "import", "ctypes.dlopen", "open"})
_watchers = 0
_is_hooked = False


@contextmanager
def watching() -> Iterator[None]:
    """Note the user's files as they run. What was imported from files since edited is forgotten first."""
    global _watchers
    if not _watchers:
        importlib.invalidate_caches()
        if edited(FILES):
            _forget()
    _watchers += 1
    try:
        yield
    finally:
        _watchers -= 1


def expect_users_code() -> None:
    """Begin to listen. An audit hook is for good, so a process that runs only built-in code is spared it."""
    global _is_hooked
    if not _is_hooked:
        _is_hooked = True
        sys.addaudithook(_hear)


def edited(files: Mapping[str, str]) -> str | None:
    """One of `files` that no longer has the digest given for it."""
    return next((file for file, digest in files.items() if file_digest(file) != digest), None)


def file_digest(file: str) -> str | None:
    """The digest of the file as it is now; None if it cannot be read."""
    try:
        with open(file, "rb") as contents:
            return hashlib.file_digest(contents, "sha256").hexdigest()[:32]
    except (OSError, ValueError):
        return None


def users_file(origin: object) -> str | None:
    """The file that holds the code at `origin`, which may be a zip archive, if that file is the user's."""
    if not isinstance(origin, str) or origin.startswith("<") or not is_users(path := os.path.abspath(origin)):
        return None
    nearest = next((each for each in (Path(path), *Path(path).parents) if os.path.exists(each)), None)
    return str(nearest) if nearest and nearest.is_file() else None


def loaded_modules() -> dict[str, str]:
    """The imported modules that came from `FILES`, with the file of each."""
    origins = {name: _origin(module) for name, module in list(sys.modules.items()) if name != "__main__"}
    files = {name: users_file(origin) for name, origin in origins.items() if not name.startswith(PREFIX)}
    return {name: file for name, file in files.items() if file is not None and file in FILES}


def _origin(module: object) -> object:
    with suppress(AttributeError):  # Any other look at a lazy module would import it.
        return object.__getattribute__(module, "__dict__").get("__file__")
    return None


def _forget() -> None:
    """Any of these modules may hold on to an edited one, so all are imported afresh."""
    for name in [*loaded_modules(), *(name for name in sys.modules if name.startswith(PREFIX))]:
        parent, _, child = name.rpartition(".")
        module = sys.modules.pop(name)
        if parent in sys.modules and vars(sys.modules[parent]).get(child) is module:
            delattr(sys.modules[parent], child)
    FILES.clear()


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _EVENTS or not _watchers:
        return
    if event == "open":
        if isinstance(arguments[0], str) and arguments[0].endswith(".pyc"):
            _drop_if_outdated(arguments[0])
        return
    caller = sys._getframe(1)
    if event == "exec":
        # A private package is named after its text, which the key has.
        is_private = caller.f_globals.get("__package__") == __package__
        origin = None if is_private else getattr(arguments[0], "co_filename", None)
    elif event == "import":
        origin = arguments[1]  # Only an extension module has one.
    else:
        while caller.f_back and "ctypes" in caller.f_globals.get("__name__", ""):
            caller = caller.f_back
        origin = os.fsdecode(arguments[0] or "") if is_users(caller.f_code.co_filename) else None
    if (file := users_file(origin)) and not os.path.basename(file).startswith(PREFIX):
        FILES.setdefault(file, file_digest(file) or "")


def _drop_if_outdated(bytecode: str) -> None:
    """Python's own test misses an edit that keeps a file's length, made within a second of the last."""
    with suppress(OSError, ValueError):
        source = source_from_cache(bytecode)
        if is_users(source) and os.stat(source).st_mtime_ns >= os.stat(bytecode).st_mtime_ns:
            os.unlink(bytecode)
