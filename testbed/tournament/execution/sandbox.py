"""A process in which learners play, so that one which hangs, exits or crashes costs only its own match.

It serves match after match, and is replaced only when it dies, has to be killed, or is left with what
cannot be undone, such as a learner's subprocess or thread: imports and compilation are paid once.
`sandboxed.py` is the other end.
"""

import mmap
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from typing import IO, Any

import psutil

from testbed.tournament.execution.jobs import Ending, Events, LearnerJob, Prepared, Progress, Stopped
from testbed.tournament.execution.meter import INTERVAL, Meter
from testbed.tournament.execution.offspring import kill_offspring
from testbed.tournament.plugins.packing import Packed
from testbed.tournament.spec.parse import Allowance

#: The two ends share a file. It begins with the round in play; Python's last stack dump follows.
ROUND_BYTES = 8
BEGUN, GO_ON, SPOILT = "begun", "go on", "spoilt"
#: What a learner's imports and `warm_up` may take beyond its limits.
LOADING_SECONDS, LOADING_MEGABYTES = 300, 1000


def send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message, protocol=5))
    pipe.flush()


class Sandbox:
    def __init__(self) -> None:
        self._child: _Child | None = None

    def start(self) -> "_Child":
        """The process, which may still be starting up."""
        if self._child is not None and self._child.process.poll() is not None:
            self._child.kill()
            self._child = None
        self._child = self._child or _Child()
        return self._child

    def events(
        self,
        prepared: Packed[Prepared],
        learner_job: Packed[LearnerJob],
        allowance: Allowance,
        preload: bool,
        progress: Progress,
    ) -> Events:
        """Play one match. With `preload`, the heavy libraries are imported before the limits apply."""
        child, reusable, is_spoilt = self.start(), False, False
        child.wait_until_ready()
        loading = None if allowance.seconds is None else allowance.seconds + LOADING_SECONDS
        meter = Meter(Allowance(loading, _loading_megabytes(allowance)), child.watched)
        try:
            child.tell((prepared, learner_job, preload))
            while not isinstance(message := child.listen(meter, progress), Ending):
                if message == BEGUN:
                    meter = Meter(allowance, child.watched)
                elif message == SPOILT:
                    is_spoilt = True
                else:
                    with meter.paused():
                        yield message
                    meter.check()
                child.tell(GO_ON)
            reusable = not is_spoilt
            yield message
        except Stopped as stop:
            yield Ending(stop.status, stop.reason, child.stack(), child.round())
        finally:
            if not reusable:
                child.kill()
                self._child = None


def _loading_megabytes(allowance: Allowance) -> float | None:
    return None if allowance.megabytes is None else allowance.megabytes + LOADING_MEGABYTES


class _Child:
    def __init__(self) -> None:
        self.folder = tempfile.mkdtemp(prefix="dro-testbed-", dir=os.environ.get("RAY_TMPDIR"))
        path = os.path.join(self.folder, "notes")
        self.notes = open(path, "x+b", buffering=0)  # noqa: SIM115 (it lives as long as the process)
        self.notes.write(bytes(ROUND_BYTES))
        self.board = mmap.mmap(self.notes.fileno(), ROUND_BYTES)
        # -P keeps the current folder, where a user's file could pass for a library, off the path.
        command = [sys.executable, "-P", "-m", "testbed.tournament.execution.sandboxed"]
        self.process = subprocess.Popen(
            [*command, path, str(os.getpid()), *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"DRO_TESTBED_SCRATCH": self.folder},
            start_new_session=True,
        )
        self.watched, self.is_ready = psutil.Process(self.process.pid), False
        self.inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._receive, daemon=True).start()

    def wait_until_ready(self) -> None:
        if self.is_ready:
            return
        try:
            # Its first word is its id: in a Windows environment, the process that we start only launches it.
            self.watched = psutil.Process(self.listen(Meter(Allowance(), self.watched), lambda t: None))
        except Stopped as stop:
            raise RuntimeError(f"the learners' process did not start: {stop.reason}") from None
        self.is_ready = True

    def tell(self, message: Any) -> None:
        assert self.process.stdin is not None
        with suppress(OSError):  # `listen` says how it died
            send(self.process.stdin, message)

    def listen(self, meter: Meter, progress: Progress) -> Any:
        """The next message. Raises Stopped if the process dies or passes a limit first."""
        while True:
            progress(self.round())
            alive = self.process.poll() is None
            with suppress(queue.Empty):
                return self.inbox.get(timeout=INTERVAL)
            if not alive:
                raise Stopped("failed", _cause_of_death(self.process.returncode))
            meter.check()

    def round(self) -> int:
        return int.from_bytes(self.board[:ROUND_BYTES], sys.byteorder)

    def stack(self) -> str | None:
        """Where the learner was when it crashed, or is now."""
        if self.process.poll() is None and hasattr(signal, "SIGUSR1"):
            kill_offspring(self.watched)
            self.process.send_signal(signal.SIGUSR1)  # It writes its stack, and dies of the signal.
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(1)
        self.notes.seek(ROUND_BYTES)
        return self.notes.read().decode(errors="replace").partition("\nExtension modules:")[0] or None

    def kill(self) -> None:
        kill_offspring(self.watched)
        with suppress(psutil.NoSuchProcess):
            self.watched.kill()
        self.process.kill()
        self.process.wait()
        self.board.close()
        self.notes.close()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _receive(self) -> None:
        assert self.process.stdout is not None
        with self.process.stdout as pipe, suppress(EOFError, pickle.UnpicklingError):
            while True:
                self.inbox.put(pickle.load(pipe))


def _cause_of_death(code: int) -> str:
    if code >= 0:
        return f"its process exited with status {code}"
    name = signal.Signals(-code).name if -code in set(signal.Signals) else f"signal {-code}"
    return f"its process crashed with {name}" + (", as when memory runs out" if name == "SIGKILL" else "")
