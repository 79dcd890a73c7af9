"""Putting back what a user's code changes in the process, so that it cannot reach the next match."""

import gc
import logging
import os
import random
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache, partial
from operator import is_
from types import ModuleType
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from testbed.tournament.plugins import executed, surroundings
from testbed.tournament.plugins.shadowing import COMMON_NAMES, is_ours

#: How to read something of the process, and how to set it.
Setting = tuple[Callable[[], Any], Callable[[Any], Any]]
#: A function that is replaced in one of these, or anywhere in our own packages, is put back.
_LIBRARIES = frozenset(
    {"builtins", "math", "random", "time", "numpy", "numpy.linalg", "numpy.random", "scipy.optimize", "cvxpy"}
)
_SIGNALS = [each for each in signal.Signals if each.name not in ("SIGKILL", "SIGSTOP")]
# A wrapper of a standard stream closes that stream when it is collected.
_replaced_streams: list[object] = []


def users_code(*things: Any) -> list[object]:
    """Those of some classes and settings that are neither built in nor plain data."""
    found: list[object] = []
    for thing in things:
        if isinstance(thing, dict | list | tuple):
            found += users_code(*(thing.values() if isinstance(thing, dict) else thing))
        elif isinstance(thing, type):
            file = getattr(sys.modules.get(thing.__module__), "__file__", None)
            found += [] if file and is_ours(file) else [thing]
        elif type(thing).__module__.partition(".")[0] not in ("numpy", "pandas", "pathlib"):
            found += [] if isinstance(thing, str | int | float | None) else [thing]
    return found


@contextmanager
def contained(*things: Any) -> Iterator[None]:
    """Around a use of some classes and their settings. It costs nothing where all are built in."""
    if not (code := users_code(*things)):
        yield
        return
    executed.expect_users_code()
    with ExitStack() as stack:
        for scope in (executed.watching, warnings.catch_warnings, np.errstate, np.printoptions, _streams):
            stack.enter_context(scope())
        stack.enter_context(_thread_pools(len(sys.modules)).limit())
        stack.callback(_restore_environment, dict(os.environ))
        stack.callback(_restore_path, list(sys.path))
        for get, put in _settings():  # They are put back last first, so an alarm goes before its handler.
            stack.callback(_restore, get, put, get())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        stack.callback(_restore_names, [(each, dict(vars(each))) for each in _owners(len(sys.modules))])
        for each in code:
            surroundings.of_code(each).enter()
        yield


def _settings() -> Iterator[Setting]:
    yield os.getcwd, os.chdir
    yield _umask, os.umask
    yield sys.getrecursionlimit, sys.setrecursionlimit
    yield sys.getprofile, sys.setprofile
    yield random.getstate, random.setstate
    yield gc.isenabled, lambda was: gc.enable() if was else gc.disable()
    yield gc.get_threshold, lambda were: gc.set_threshold(*were)
    yield lambda: logging.root.manager.disable, logging.disable
    if hasattr(os, "sched_getaffinity"):
        yield partial(os.sched_getaffinity, 0), partial(os.sched_setaffinity, 0)
    if threading.current_thread() is threading.main_thread():
        for each in _SIGNALS:
            if signal.getsignal(each) is not None:
                yield partial(signal.getsignal, each), partial(signal.signal, each)
    if hasattr(signal, "alarm"):
        yield lambda: signal.getitimer(signal.ITIMER_REAL)[0] > 0, lambda was: was or signal.alarm(0)
    yield from resource_limits()


def resource_limits() -> Iterator[Setting]:
    if sys.platform != "win32":
        import resource

        for limit in (value for name, value in vars(resource).items() if name.startswith("RLIMIT_")):
            yield partial(resource.getrlimit, limit), partial(resource.setrlimit, limit)


def _restore(get: Callable[[], Any], put: Callable[[Any], Any], before: Any) -> None:
    with suppress(OSError):  # The working folder may have been removed.
        if get() == before:
            return
    with suppress(ValueError):  # A hard limit cannot be raised again. A sandbox is then replaced.
        put(before)


def _umask() -> int:
    os.umask(mask := os.umask(0o077))
    return mask


def _restore_environment(before: dict[str, str]) -> None:
    for name in os.environ.keys() - before.keys():
        del os.environ[name]
    os.environ.update({name: value for name, value in before.items() if os.environ.get(name) != value})


def _restore_path(before: list[str]) -> None:
    """New entries stay, last, since a module that added one is not imported a second time."""
    sys.path[:] = [*before, *(entry for entry in sys.path if entry not in before)]


@contextmanager
def _streams() -> Iterator[None]:
    streams = {number: (name, getattr(sys, name)) for number, name in ((1, "stdout"), (2, "stderr"))}
    copies = {}
    for number in streams:
        with suppress(OSError):
            copies[number] = os.dup(number)
    try:
        yield
    finally:
        for number, (name, stream) in streams.items():
            if (now := getattr(sys, name)) is not stream:
                _replaced_streams.append(now)
                with suppress(OSError, ValueError, AttributeError):
                    now.flush()
            if number in copies:
                os.dup2(copies[number], number)
                os.close(copies[number])
                if _is_closed(stream):
                    stream = open(number, "w", 1, errors="replace", closefd=False)  # noqa: SIM115
            setattr(sys, name, stream)


def _is_closed(stream: object) -> bool:
    try:
        return bool(getattr(stream, "closed", False))
    except ValueError:  # detached from its buffer
        return True


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """The search is slow, so it is repeated only when the number of `modules` has changed."""
    return ThreadpoolController()


@lru_cache(maxsize=1)
def _owners(modules: int) -> list[ModuleType | type]:
    """The modules and classes whose functions are put back."""
    found: list[ModuleType | type] = []
    for name, module in list(sys.modules.items()):
        if name in _LIBRARIES and module is not None:
            found.append(module)
        elif name.partition(".")[0] in ("testbed", "dro_common", *COMMON_NAMES) and module is not None:
            classes = (each for each in vars(module).values() if isinstance(each, type))
            found += [module, *(cls for cls in classes if cls.__module__ == name)]
    return found


def _restore_names(owners: list[tuple[ModuleType | type, dict[str, Any]]]) -> None:
    for owner, before in owners:
        now = vars(owner)
        if len(now) >= len(before) and all(map(is_, now.values(), before.values())):
            continue
        for name, value in before.items():
            is_fixed = callable(value) or name.isupper() or isinstance(owner, type)
            if is_fixed and now.get(name) is not value:
                setattr(owner, name, value)
