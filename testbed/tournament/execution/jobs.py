"""The two jobs of a tournament, the same wherever they run: prepare a seed, and referee a match on it."""

import copy
import random
import time
import traceback
import warnings
from bdb import BdbQuit
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from testbed.engine import warm_up
from testbed.errors import InputError, Unsupported
from testbed.messages import LONGEST_TRACEBACK, printable
from testbed.model.ambiguity import Ambiguity
from testbed.model.arrays import assign
from testbed.scenario import Episode, Scenario
from testbed.tournament.match.history import History
from testbed.tournament.match.loop import Snapshot, check_length, play
from testbed.tournament.plugins import executed
from testbed.tournament.plugins.containment import users_code
from testbed.tournament.referee.minima import Minima
from testbed.tournament.referee.scores import Reference, reference, score
from testbed.tournament.referee.streams import stream_hash, stream_numbers, stream_sums, switching_sums
from testbed.tournament.rules import Rules, generator
from testbed.tournament.spec import radii
from testbed.tournament.spec.grids import Settings
from testbed.tournament.store import machine
from testbed.tournament.store.result import Result, StreamRecord


@dataclass(frozen=True, eq=False)
class ScenarioJob:
    """A scenario as it is played. `names` single out its generators; no label is among them.

    `minima` are those of the referee that published results supply, by seed.
    """

    scenario: Scenario
    ambiguity: Settings
    rules: Rules
    names: tuple[str, ...]
    minima: Mapping[int, Minima] = field(default_factory=dict)

    def episode(self, seed: int) -> Episode:
        # A copy, as a worker would get: what a scenario remembers of one seed must not reach the next.
        scenario = copy.deepcopy(self.scenario)
        episode = scenario.episode(self.rules.rounds, generator(seed, "stream", *self.names))
        if not isinstance(episode, Episode):
            raise InputError(f"episode() must return a testbed.Episode, not {type(episode).__name__}")
        check_length(episode, self.rules)
        if not self.ambiguity:
            return episode
        ambiguity = radii.applied(self.ambiguity, episode.ambiguity, episode.samples)
        return replace(episode, ambiguity=ambiguity)


@dataclass(frozen=True, eq=False)
class LearnerJob:
    """A learner for one match. `radius` is its own ambiguity table, or empty."""

    cls: type
    settings: Settings
    radius: Settings
    seed: int
    names: tuple[str, ...]

    def ambiguity(self, episode: Episode) -> Ambiguity | None:
        if not self.radius:
            return None
        return radii.applied(self.radius, episode.ambiguity, episode.samples)


@dataclass(frozen=True, eq=False)
class Prepared:
    """All that the matches of one scenario and seed share."""

    episode: Episode
    rules: Rules
    reference: Reference
    seconds: float
    sources: dict[str, str] = field(default_factory=lambda: dict(executed.FILES))

    @cached_property
    def stream_hash(self) -> str:
        return stream_hash(stream_numbers(self.episode))

    @cached_property
    def stream_sums(self) -> list[float]:
        return stream_sums(stream_numbers(self.episode)) + switching_sums(self.episode)

    @cached_property
    def stream(self) -> StreamRecord | None:
        return StreamRecord.of(self.episode, self.rules.rounds)


@dataclass(frozen=True)
class Ending:
    """How a match ended. `sources` are the user's files that had run in the process where it did."""

    status: str
    reason: str | None = None
    traceback: str | None = None
    round: int = 0
    sources: dict[str, str] = field(default_factory=lambda: dict(executed.FILES))

    def __post_init__(self) -> None:
        assign(
            self,
            reason=self.reason and printable(self.reason),
            traceback=self.traceback and printable(self.traceback, LONGEST_TRACEBACK),
        )

    @classmethod
    def failure(cls, error: BaseException, round: int = 0, who: str = "") -> "Ending":
        told = traceback.TracebackException.from_exception(error)  # safe even if str(error) raises
        reason = f"{who}{type(error).__name__}: {told}".removesuffix(": ")
        return cls("failed", reason, "".join(told.format()), round)

    def result(self, rounds: int, **more: Any) -> Result:
        return Result(**vars(self), rounds=rounds, **more)


class Stopped(BaseException):
    """Raised into a learner that has passed a limit. It is no Exception, which learners might catch."""

    def __init__(self, status: str, reason: str) -> None:
        self.status, self.reason = status, reason


#: Is told now and then which round a match has reached.
Progress = Callable[[int], None]
PROGRESS_SECONDS = 1.0
#: A match as it unfolds: a snapshot at each checkpoint, and then one ending.
Events = Generator[Snapshot | Ending, None, None]


def seldom(progress: Progress) -> Progress:
    """`progress`, told at most once in PROGRESS_SECONDS, and so never in a short match."""
    due = time.monotonic() + PROGRESS_SECONDS

    def tell(t: int) -> None:
        nonlocal due
        if (now := time.monotonic()) >= due:
            due = now + PROGRESS_SECONDS
            progress(t)

    return tell


def load_libraries() -> None:
    """Import what is otherwise imported at first use, where it would count against a limit of the spec's."""
    for library in ("cvxpy", "ot", "sklearn.cluster"):
        import_module(library)


def prepare(job: ScenarioJob, seed: int) -> Prepared | Ending:
    began, rules = time.perf_counter(), replace(job.rules, seed=seed)
    try:
        episode = job.episode(seed)
    except (Exception, SystemExit) as error:
        return Ending.failure(error, who="the scenario raised ")
    try:
        known = reference(episode, rules, generator(seed, "referee", *job.names), job.minima.get(seed))
    except Exception as error:
        return Ending.failure(error, who="the referee raised ")
    return Prepared(episode, rules, known, time.perf_counter() - began)


def attempt(learner_job: LearnerJob, episode: Episode, rules: Rules, progress: Progress) -> Events:
    """Play in this process. `progress` gets 0 as the learner is made, then each round as it begins."""
    begun = 0

    def begin(t: int) -> None:
        nonlocal begun
        begun = t
        progress(t)

    try:
        # What a learner switches on for itself must not change the next one's arithmetic.
        with warnings.catch_warnings(), np.errstate():
            getattr(learner_job.cls, "warm_up", lambda: None)()  # to compile its own kernels off the clock
            warm_up(episode.problem, episode.ambiguity)
            begin(0)
            if users_code(learner_job.cls, learner_job.settings):
                _seed_global_generators(generator(learner_job.seed, "global", *learner_job.names))
            learner = learner_job.cls(**copy.deepcopy(learner_job.settings))
            rng = generator(learner_job.seed, "learner", *learner_job.names)
            for snapshot in play(learner, episode, rules, rng, learner_job.ambiguity(episode), begin):
                yield _with_printable_text(snapshot)
    except Unsupported as error:
        # Only a refusal before any checkpoint is a skip: otherwise a learner could drop the seeds it loses.
        reason = str(traceback.TracebackException.from_exception(error))
        yield Ending("skipped", reason) if begun <= 1 else Ending.failure(error, begun)
    except Stopped as stop:
        yield Ending(stop.status, stop.reason, "".join(traceback.format_tb(stop.__traceback__)), begun)
    except (KeyboardInterrupt, GeneratorExit, BdbQuit):
        raise
    except BaseException as error:
        yield Ending.failure(error, begun)
    else:
        yield Ending("ok", round=begun)


def _seed_global_generators(rng: np.random.Generator) -> None:
    """A learner that draws from these, and not from its own, must not depend on the matches before it."""
    random.seed(int(rng.integers(2**32)))
    np.random.seed(rng.integers(2**32))  # noqa: NPY002


def _with_printable_text(snapshot: Snapshot) -> Snapshot:
    decision = snapshot.decision
    extension = decision.extension and printable(decision.extension)
    diagnostics = {printable(name): value for name, value in decision.diagnostics.items()}
    return replace(snapshot, decision=replace(decision, extension=extension, diagnostics=diagnostics))


def judge(prepared: Prepared, events: Events) -> Result:
    """Score each snapshot of a match as it comes. The learner waits meanwhile."""
    began, scoring, histories = time.perf_counter(), 0.0, []
    rows: list[dict[str, Any]] = []
    with closing(events):
        for event in events:
            if isinstance(event, Ending):
                ending = event
                break
            paused = time.perf_counter()
            try:
                rows.append(score(prepared.episode, prepared.reference, event, rows[-1] if rows else None))
            except Exception as error:
                ending = Ending.failure(error, event.t, who="the referee raised ")
                break
            histories += [event.history] if event.history else []
            scoring += time.perf_counter() - paused
    return replace(ending, sources=ending.sources | prepared.sources).result(
        prepared.rules.rounds,
        rows=rows,
        history=History.joined(histories) if histories else None,
        stream=prepared.stream,
        host=machine.host(),
        cpu=machine.cpu(),
        stream_hash=prepared.stream_hash,
        stream_sums=prepared.stream_sums,
        wall_seconds=time.perf_counter() - began,
        referee_seconds=scoring,
        reference_seconds=prepared.seconds,
    )
