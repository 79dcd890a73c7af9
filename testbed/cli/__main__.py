"""The command as a process of its own: `dro-testbed`, or `python -m testbed.cli`."""

import os
import signal
import sys

_INTERRUPTED = 130


def program() -> int:
    try:
        from testbed.cli.commands import main
        from testbed.tournament.execution.garbage import collect_seldom

        collect_seldom()
        return main()
    except KeyboardInterrupt:  # before the command had begun
        print("dro-testbed: Interrupted.", file=sys.stderr)
        return _INTERRUPTED
    finally:
        exec("")  # Clears the mark by which Python would die of a SIGINT that came inside another `exec`.
        # All that is left is Python's own exit, where an interruption would print a traceback.
        if callable(signal.getsignal(signal.SIGINT)):
            signal.signal(signal.SIGINT, lambda *_: os._exit(_INTERRUPTED))


if __name__ == "__main__":
    sys.exit(program())
