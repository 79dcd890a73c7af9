"""Ctrl-C, which native code may turn into another exception, and a user's code may swallow."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_pressed = False
_is_listening = False


@contextmanager
def noticed() -> Iterator[None]:
    """Once Ctrl-C has been pressed, this block ends in KeyboardInterrupt, however else it would have."""
    global _pressed, _is_listening
    handler: Any = signal.getsignal(signal.SIGINT)
    if _is_listening or not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    report = sys.unraisablehook

    def note(*arguments: object) -> None:
        global _pressed
        try:
            handler(*arguments)
        except KeyboardInterrupt:
            _pressed = True
            raise

    signal.signal(signal.SIGINT, note)
    # In a finalizer or a callback, Python would print the interruption and go on.
    sys.unraisablehook = lambda error: None if _pressed else report(error)
    _is_listening = True
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        sys.unraisablehook, pressed, _pressed, _is_listening = report, _pressed, False, False
        if pressed:
            raise KeyboardInterrupt from None


def check() -> None:
    """Raise KeyboardInterrupt if Ctrl-C has been pressed. Call this where any exception would be caught."""
    if _pressed:
        raise KeyboardInterrupt
