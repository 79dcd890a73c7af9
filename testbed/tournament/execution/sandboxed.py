"""The program of a sandbox: play each match that the parent sends, and send back its events."""

import ctypes
import faulthandler
import mmap
import os
import pickle
import signal
import subprocess
import sys
import threading
from typing import IO

import psutil
from threadpoolctl import threadpool_limits

from testbed.tournament.execution.jobs import Ending, attempt, load_libraries
from testbed.tournament.execution.offspring import has_children
from testbed.tournament.execution.sandbox import BEGUN, ROUND_BYTES, SPOILT, send
from testbed.tournament.match.clock import imports_untimed
from testbed.tournament.plugins import executed
from testbed.tournament.plugins.containment import contained, resource_limits
from testbed.tournament.plugins.shadowing import prefer_own_packages

_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36


def main(shared_file: str, parent: int, parents_path: list[str]) -> None:
    _die_with(parent)
    inbox, outbox = _take_pipes()
    _take_offspring_along()
    notes = os.open(shared_file, os.O_RDWR | os.O_APPEND)
    board = memoryview(mmap.mmap(notes, ROUND_BYTES)).cast("q")
    faulthandler.enable(notes, all_threads=False)
    if hasattr(signal, "SIGUSR1"):
        faulthandler.register(signal.SIGUSR1, notes, all_threads=False, chain=True)
    sys.path += [entry for entry in parents_path if entry not in sys.path]
    prefer_own_packages()
    executed.expect_users_code()
    threadpool_limits(1)
    send(outbox, os.getpid())

    def report(message: object) -> None:
        send(outbox, message)
        pickle.load(inbox)

    def progress(t: int) -> None:
        board[0] = t
        if t == 0:
            report(BEGUN)

    while True:
        prepared, learner_job, preload = pickle.load(inbox)
        board[0], before = 0, _lasting_state()
        try:
            if preload:
                load_libraries()
            with executed.watching():
                shared, job = prepared.open(), learner_job.open()
                before = _lasting_state()  # A library may start a thread of its own as it is imported.
                with contained(job.cls, job.settings):
                    for event in attempt(job, shared.episode, shared.rules, progress):
                        if isinstance(event, Ending):
                            ending = event
                        else:
                            report(event)
        except BaseException as error:
            ending = Ending.failure(error, board[0])
        if has_children() or _lasting_state() != before:
            report(SPOILT)
        send(outbox, ending)


def _lasting_state() -> list[object]:
    """What `contained` cannot put back. The thread that tqdm keeps for good is idle."""
    threads = {each for each in threading.enumerate() if type(each).__module__ != "tqdm._monitor"}
    return [threads, psutil.Process().nice(), [get() for get, _ in resource_limits()]]


def _take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """The pipes to the parent, moved out of the way of a learner's `print` and `input`."""
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return pipes


def _take_offspring_along() -> None:
    """However this process ends, end those that learners have started from it."""
    if os.name != "posix" or os.getpgrp() != os.getpid():
        return
    # A shell, no child of ours, waits for this pipe to close and then kills our own process group.
    watched, held = os.pipe()
    guard = "exec 3<&0; (read _ <&3; kill -s KILL 0) &"
    subprocess.run(["/bin/sh", "-c", guard], stdin=watched, stdout=subprocess.DEVNULL, check=True)
    os.close(watched)
    # A forked child must not hold the pipe open. Its own children may find another file at that number.
    open_ends = [held]
    os.register_at_fork(after_in_child=lambda: os.close(open_ends.pop()) if open_ends else None)
    if sys.platform == "linux":  # Orphans then stay our children, and are seen as such.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1)


def _die_with(parent: int) -> None:
    """End when the parent does. On Linux the kernel sees to it, even while native code holds this process."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        return

    def watch() -> None:
        psutil.Process(parent).wait()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


if __name__ == "__main__":
    try:
        with imports_untimed():
            main(sys.argv[1], int(sys.argv[2]), sys.argv[3:])
    except (EOFError, BrokenPipeError):  # the parent has gone
        os._exit(0)
