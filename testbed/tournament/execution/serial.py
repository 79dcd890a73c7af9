"""Playing matches one after another in this process, where a debugger can follow them."""

import signal
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial

import psutil
from threadpoolctl import threadpool_limits

from testbed import interrupts
from testbed.tournament.execution.jobs import (
    Ending,
    Events,
    Prepared,
    Progress,
    Stopped,
    attempt,
    judge,
    load_libraries,
    prepare,
    seldom,
)
from testbed.tournament.execution.meter import INTERVAL, Meter
from testbed.tournament.execution.offspring import new_offspring_killed
from testbed.tournament.match.clock import imports_untimed
from testbed.tournament.planning.plan import Match, by_stream
from testbed.tournament.plugins.containment import contained
from testbed.tournament.spec.parse import Allowance
from testbed.tournament.store.result import Result


def play_serially(
    matches: Iterable[Match], allowance: Allowance, progress: Callable[[Match, int], None]
) -> Generator[tuple[Match, Result], None, None]:
    """Each match with its result. `progress` is told of the round that a long match has reached."""
    if allowance != Allowance():
        load_libraries()
    with _one_thread(), new_offspring_killed(), interrupts.noticed():
        for group in by_stream(matches):
            job = group[0].scenario.job
            with contained(group[0].scenario.entry.code):
                prepared = prepare(job, group[0].seed)
            for match in group:
                interrupts.check()
                if isinstance(prepared, Ending):
                    yield match, prepared.result(job.rules.rounds)
                    continue
                each_round = _watcher(partial(progress, match))
                with contained(match.scenario.entry.code, match.learner.code):
                    result = judge(prepared, _events(match, prepared, allowance, each_round))
                interrupts.check()
                yield match, result


@contextmanager
def _one_thread() -> Iterator[None]:
    """Hold native libraries to one thread, those too that are first imported on the way."""
    with ExitStack() as limits:

        def limit() -> None:
            limits.enter_context(threadpool_limits(1))

        limit()
        with imports_untimed(after_native=limit):
            yield


def _watcher(progress: Progress) -> Progress:
    """What is done as each round begins."""
    tell = seldom(progress)

    def each_round(t: int) -> None:
        interrupts.check()
        tell(t)

    return each_round


def _events(match: Match, prepared: Prepared, allowance: Allowance, each_round: Progress) -> Events:
    if allowance == Allowance():
        return attempt(match.learner_job(), prepared.episode, prepared.rules, each_round)
    return _limited_events(match, prepared, allowance, each_round)


def _limited_events(match: Match, prepared: Prepared, allowance: Allowance, each_round: Progress) -> Events:
    """The limits are checked between rounds, and by a timer, which interrupts Python but not native code."""
    meter: Meter | None = None
    begun = 0

    def progress(t: int) -> None:
        nonlocal meter, begun
        meter, begun = meter or Meter(allowance, psutil.Process()), t
        meter.check()
        each_round(t)

    def check() -> None:
        if meter is not None:
            meter.check()

    with closing(attempt(match.learner_job(), prepared.episode, prepared.rules, progress)) as events:
        while True:
            try:
                with _every(INTERVAL, check):
                    event = next(events)
            except Stopped as stop:  # the timer rang between the learner's steps
                event = Ending(stop.status, stop.reason, round=begun)
            if meter is None or isinstance(event, Ending):
                yield event
                return
            with meter.paused():
                yield event


@contextmanager
def _every(seconds: float, action: Callable[[], None]) -> Iterator[None]:
    """Call `action` on a timer, until it raises. Only the main thread of a POSIX system has one."""
    if not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
        yield
        return

    def ring(*_: object) -> None:
        action()
        signal.setitimer(signal.ITIMER_REAL, seconds)

    handler = signal.signal(signal.SIGALRM, ring)
    timer = signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.signal(signal.SIGALRM, signal.SIG_IGN)
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, handler)
