"""The clocks of a learner, which stand still during imports.

Heavy libraries are imported at first use. Whichever learner happens to use one first must not pay for it.
"""

import importlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.machinery import EXTENSION_SUFFIXES
from typing import Any

_import_seconds = _import_cpu_seconds = 0.0


def seconds() -> float:
    """`time.perf_counter()`, less the time of imports under `imports_untimed`."""
    return time.perf_counter() - _import_seconds


def cpu_seconds() -> float:
    """The same for the CPU time of this process, which a busy machine does not add to."""
    return time.process_time() - _import_cpu_seconds


@contextmanager
def imports_untimed(after_native: Callable[[], object] = lambda: None) -> Iterator[None]:
    """Stop the clock while this thread imports. `after_native` follows an import that loads native code."""
    # Python calls this only for a module that is not loaded yet, so other import statements cost no more.
    machinery = vars(importlib)["_bootstrap"]
    load, thread, importing = machinery._find_and_load, threading.get_ident(), False

    def untimed(name: str, *more: Any) -> Any:
        global _import_seconds, _import_cpu_seconds
        nonlocal importing
        if importing or name in sys.modules or threading.get_ident() != thread:
            return load(name, *more)
        importing, began, cpu_began, known = True, time.perf_counter(), time.process_time(), set(sys.modules)
        try:
            return load(name, *more)
        finally:
            if any(map(_is_native, sys.modules.keys() - known)):
                after_native()
            importing = False
            _import_seconds += time.perf_counter() - began
            _import_cpu_seconds += time.process_time() - cpu_began

    machinery._find_and_load = untimed
    try:
        yield
    finally:
        machinery._find_and_load = load


def _is_native(module: str) -> bool:
    file = getattr(sys.modules.get(module), "__dict__", {}).get("__file__")
    return isinstance(file, str) and file.endswith(tuple(EXTENSION_SUFFIXES))
