"""Where matches are played: here, on a Ray of this machine, or on a cluster."""

import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib.util import find_spec

from dro_common.caches import cache_folder
from testbed import interrupts
from testbed.engine import warm_up
from testbed.errors import InputError
from testbed.model.ambiguity import Ambiguity
from testbed.model.arrays import assign, whole
from testbed.model.problem import Problem
from testbed.tournament.execution.ray_pool import play_on_ray
from testbed.tournament.execution.ray_start import connected
from testbed.tournament.execution.resources import usable_cores
from testbed.tournament.execution.serial import play_serially
from testbed.tournament.planning.plan import Match
from testbed.tournament.plugins import executed
from testbed.tournament.plugins.containment import users_code
from testbed.tournament.plugins.fingerprint import fingerprint
from testbed.tournament.plugins.own_code import core_digest
from testbed.tournament.plugins.packing import Packed
from testbed.tournament.plugins.reachable import KEYED
from testbed.tournament.plugins.shadowing import ROOT
from testbed.tournament.spec.entries import located
from testbed.tournament.spec.parse import Allowance
from testbed.tournament.store import machine
from testbed.tournament.store.result import Result

Results = Generator[tuple[Match, Result], None, None]
Player = Callable[[list[Match], Callable[[Match, int], None]], Results]


@dataclass(frozen=True)
class Executor:
    workers: int | None = None
    address: str | None = None
    serial: bool = False

    def __post_init__(self) -> None:
        if (self.workers is not None) + (self.address is not None) + bool(self.serial) > 1:
            raise InputError("choose one of workers, address and serial")
        if self.workers is not None:
            whole("workers", self.workers, 1)
        if self.address is not None and not (isinstance(self.address, str) and self.address.strip()):
            raise InputError(f"address must be HOST:PORT or 'auto', not {self.address!r}")
        if not self.serial and not (sys.modules.get("ray") or find_spec("ray")):
            if self.address is not None or (self.workers or 1) > 1:
                raise InputError(
                    "Ray is not installed, so matches are played serially: drop workers and address"
                )
            print("Ray is not installed, so the matches are played one at a time.", file=sys.stderr)
            assign(self, serial=True, workers=None)

    def check(self, matches: Iterable[Match]) -> None:
        """Refuse what could not be sent to a worker."""
        if self.serial:
            return
        for scenario in dict.fromkeys(match.scenario for match in matches):
            with located(f"scenario {scenario.entry.label}"):
                Packed.of(scenario.job)
        for match in {match.learner: match for match in matches}.values():
            with located(f"learner {match.label}"):
                Packed.of(match.learner_job())

    @contextmanager
    def opened(self, allowance: Allowance, progress: bool, most: int) -> Iterator[Player]:
        """A function that plays up to `most` matches. Ray starts at its first call, if there is one."""
        with ExitStack() as stack:

            @cache
            def start() -> None:
                stack.enter_context(connected(self.address, min(self.workers or usable_cores(), most)))

            def player(matches: list[Match], show: Callable[[Match, int], None]) -> Results:
                if self.address is None:
                    for scenario in dict.fromkeys(match.scenario for match in matches):
                        if scenario.model is not None:
                            _compile(*scenario.model, announce=progress)
                interrupts.check()
                if self.serial:
                    return _with_sources(play_serially(matches, allowance, show))
                start()
                return _with_sources(play_on_ray(matches, allowance, self.workers, show))

            yield player


def _with_sources(results: Results) -> Results:
    """Each result with the user's files that ran, here or where it was played, and that no key covers."""
    with closing(results):
        for match, result in results:
            ran = [*executed.FILES.items(), *result.sources.items()]
            if not users_code(match.scenario.entry.code, match.learner.code):
                ran = []
            yield match, replace(result, sources=dict(each for each in ran if each not in KEYED))


def _compile(problem: Problem, ambiguity: Ambiguity, announce: bool) -> None:
    """Fill Numba's cache once for this kind of problem, so that every process of a run only reads it."""
    losses = {(type(each).__name__, each.shape_in_sample) for each in (problem.loss, *problem.constraints)}
    kind = [losses, ambiguity.support is None, problem.decisions.is_discrete]
    folder, compiled_for = cache_folder(), [kind, core_digest(), str(ROOT), machine.versions(), machine.cpu()]
    mark = folder and folder / f"dro-testbed-{fingerprint(compiled_for)[:16]}.compiled"
    if mark and mark.exists():
        return
    notice = threading.Timer(
        6, print, ["Compiling the engine, once for each kind of problem."], {"file": sys.stderr}
    )
    if announce:
        notice.start()
    try:
        warm_up(problem, ambiguity)
    finally:
        notice.cancel()
    if mark:
        with suppress(OSError):
            mark.parent.mkdir(parents=True, exist_ok=True)
            mark.touch()
