"""Holding a learner to its limits on time and memory."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

from testbed.tournament.execution.jobs import Stopped
from testbed.tournament.spec.parse import Allowance

#: How often a running learner is looked at, in seconds.
INTERVAL = 0.05


class Meter:
    """The wall time of one match, less the referee's, and the growth of the process that plays it."""

    def __init__(self, allowance: Allowance, process: psutil.Process) -> None:
        self.allowance, self.process = allowance, process
        self.resident, self.began = process.memory_info().rss, time.monotonic()

    @contextmanager
    def paused(self) -> Iterator[None]:
        stopped = time.monotonic()
        yield
        self.began += time.monotonic() - stopped

    def check(self) -> None:
        """Raise Stopped if a limit has been passed."""
        seconds, megabytes = self.allowance.seconds, self.allowance.megabytes
        if seconds is not None and time.monotonic() - self.began > seconds:
            raise Stopped("timeout", f"it passed the time limit of {seconds:g} s")
        if megabytes is not None:
            with suppress(psutil.NoSuchProcess):
                grown = (self.process.memory_info().rss - self.resident) / 1e6
                if grown > megabytes:
                    raise Stopped(
                        "failed", f"it passed the memory limit of {megabytes:g} MB, at {grown:.0f} MB"
                    )
