"""What every learner must satisfy."""

import copy
import functools
import textwrap
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from testbed.errors import InputError, Unsupported
from testbed.learner import Decision, OnlineLearner, Task
from testbed.model.ambiguity import Ambiguity
from testbed.model.arrays import Array
from testbed.model.problem import Problem
from testbed.saved.archive import packed, unpacked
from testbed.saved.encoding import Encoder
from testbed.saved.learners import resumed
from testbed.saved.state import Stateful, has_state
from testbed.small_problems import small_problems, small_samples, wider_problems
from testbed.tournament.match.checks import BadCertificate, BadDecision, BadRecord
from testbed.tournament.match.memory import reachable
from testbed.tournament.match.player import Player, private_task
from testbed.tournament.rules import generator

__all__ = ["CheckFailure", "CheckReport", "check_learner"]

#: Each check, and what to change if it fails.
_ADVICE = {
    "applies": "Raise Unsupported only where the method cannot apply, and give it the reason.",
    "runs": 'Mend the error, or raise Unsupported("why") from start() if the method does not apply. '
    "A start() of your own must call super().start(task) to set self.task.",
    "feasibility": "Return Decision(x) with x in task.problem.decisions, whose project(x) gives the nearest "
    "point. If the method cannot keep to integers, raise Unsupported where decisions.is_discrete.",
    "certificate": "Return a finite number as the certificate, or None.",
    "records": "Give atoms of shape (k, d), weights of shape (k,), and diagnostics that are single numbers.",
    "inputs": "Copy the samples, or an array of the task, before you change it.",
    "repeatability": "Draw all randomness from task.rng, and keep no state in the class or the module.",
    "restart": "Set all state in start(), and only settings in the constructor.",
    "batches": "Make observe() take shape (k, d) for any k ≥ 1 and use every row; decide() must work "
    "from the first sample on.",
    "state": "Make state() return all that samples and random draws have changed, as a dict of arrays and "
    "JSON values, and make restore(state) take all of it back after start().",
}
_ONE_BY_ONE = (5, *[1] * 11)
_ANY_SIZE = (1, 2, 9, 1, 30)
_SAVED_AFTER = 9
#: One problem has side information: a flag and a number.
_WITH_CONTEXTS = "bounded support"
_CONTEXTS = np.column_stack([np.arange(50) % 3 == 0, np.cos(np.arange(50))])
#: A restored solver starts cold, and near a smooth minimum a gap of 1e-6 leaves x uncertain by its root.
_SOLVER_TOLERANCE = {"rtol": 1e-3, "atol": 1e-3}

Factory = Callable[[], OnlineLearner]


@dataclass
class CheckReport:
    """What `check_learner` found.

    Attributes:
        learner: The name of the learner's class.
        played: The problems that it played.
        skipped: The problems that it skipped, each with its reason.
        failures: The checks that it failed, each with its findings.
        wider: For each wider kind of problem, "played", or why it was not. These fail no check.
        has_state: Whether it defines `state` and `restore`, which are then checked too.
    """

    learner: str
    played: list[str] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    failures: dict[str, list[str]] = field(default_factory=dict)
    wider: dict[str, str] = field(default_factory=dict)
    has_state: bool = False

    def fail(self, check: str, finding: str) -> None:
        self.failures.setdefault(check, []).append(finding)

    def __str__(self) -> str:
        checks = [name for name in _ADVICE if name != "state" or self.has_state]
        if self.failures:
            lines = [f"{self.learner} failed {len(self.failures)} of {len(checks)} checks."]
        else:
            lines = [f"{self.learner} passed every check: {', '.join(checks)}."]
        for check, findings in self.failures.items():
            advice = textwrap.fill(f"What to change: {_ADVICE[check]}", 100)
            lines += ["", f"FAILED {check}", textwrap.indent("\n".join([*findings, advice]), "  ")]
        lines += ["", f"Problems played: {', '.join(self.played) or 'none'}."]
        lines += [f"Skipped {name}: {reason}" for name, reason in self.skipped.items()]
        if self.wider:
            lines += ["", "Wider kinds of problem, which fail no check:"]
        return "\n".join(lines + [f"  {name}: {outcome}" for name, outcome in self.wider.items()])

    __repr__ = __str__  # What a notebook shows.


class CheckFailure(AssertionError):
    """A learner failed a check. The message is the whole report.

    Args:
        report: What `check_learner` found, which is kept as the attribute `report`.
    """

    def __init__(self, report: CheckReport) -> None:
        super().__init__(report)
        self.report = report


def check_learner(learner: OnlineLearner | Callable[..., OnlineLearner], /, **settings: Any) -> CheckReport:
    """Put a learner through every check on six small problems, and raise CheckFailure if it fails one.

    A learner that passes is also tried once on each wider kind of problem, such as transport costs or a
    convex decision set. The report says what happened there, and nothing there is a failure.

    Args:
        learner: A class or a factory, or an instance, which is copied.
        **settings: The keywords that the class or the factory is called with.

    >>> class Still(OnlineLearner):
    ...     def observe(self, samples):
    ...         pass
    ...
    ...     def decide(self):
    ...         return Decision(self.task.problem.first_decision())
    >>> len(check_learner(Still).played)
    6
    """
    make = _factory(learner, settings)
    veteran = make()
    report = CheckReport(type(veteran).__name__, has_state=has_state(veteran))
    trials = [_Trial(name, *parts) for name, parts in small_problems().items()]
    clean = [trial for trial in trials if _examine(trial, make, veteran, report)]
    with _blaming("batches", "whole batches", report):
        if clean and _ignores_rows(clean, make):
            report.fail("batches", "the middle rows of a batch change nothing, but given one by one they do")
    if not report.played:
        report.fail("applies", "it skipped every problem, so nothing was checked")
    if report.failures:
        raise CheckFailure(report)
    report.wider = {name: _outcome(_Trial(name, *parts), make) for name, parts in wider_problems().items()}
    return report


def _factory(learner: Any, settings: dict[str, Any]) -> Factory:
    if isinstance(learner, OnlineLearner):
        if settings:
            raise InputError("settings go with a learner's class, not with an instance")
        return functools.partial(copy.deepcopy, learner)
    if not callable(learner):
        raise InputError(f"a learner must be a subclass of OnlineLearner, not {learner!r}")
    try:
        made = learner(**settings)
    except TypeError as error:
        raise InputError(f"the learner cannot be made with the settings {settings}: {error}") from error
    if not isinstance(made, OnlineLearner):
        raise InputError(f"{type(made).__name__} must be a subclass of testbed.OnlineLearner")
    return lambda: learner(**copy.deepcopy(settings))


class _Touched(Exception):
    """A learner changed an array that it was given."""


class _NoData(Exception):
    """A learner's state would have to be pickled."""


class _WatchedPlayer(Player):
    """Keeps each batch that the learner was given, beside a copy."""

    def __init__(self, learner: OnlineLearner, task: Task, trial: "_Trial") -> None:
        super().__init__(learner, task, trial.problem)
        self._contexts = _CONTEXTS if trial.name == _WITH_CONTEXTS else None
        self._batches: list[tuple[Array, Array]] = []

    def play(self, batches: list[Array], decide_every: int = 1) -> list[Decision]:
        """The checked decisions after each `decide_every` batches."""
        decisions = []
        for count, batch in enumerate(batches, 1):
            known = None if self._contexts is None else self._contexts[self.seen :][: len(batch) + 1]
            self.advance(batch, None if known is None else known[:-1])
            if count % decide_every == 0:
                decisions.append(self.move(None if known is None else known[-1]).recorded(batch.shape[1]))
        if not all(np.array_equal(*pair) for pair in self._batches):
            raise _Touched("it changed the samples that observe() was given")
        return decisions

    def _call(self, name: str, method: Callable[..., Any], *arguments: Any) -> Any:
        self._batches += [(arguments[0], arguments[0].copy())] if name == "observe" else []
        return method(*arguments)


@dataclass(frozen=True)
class _Trial:
    name: str
    problem: Problem
    ambiguity: Ambiguity

    def stream(self, sizes: Sequence[int], seed: int = 0) -> list[Array]:
        rng = generator(seed, "stream")
        return [small_samples(self.problem, self.ambiguity, size, rng) for size in sizes]

    def player(self, learner: OnlineLearner, batches: list[Array]) -> _WatchedPlayer:
        task = private_task(self.problem, self.ambiguity, sum(map(len, batches)), generator(0, "learner"))
        return _WatchedPlayer(learner, task, self)

    def run(self, learner: OnlineLearner, batches: list[Array], decide_every: int = 1) -> list[Decision]:
        player = self.player(learner, batches)
        lent = [(each, each.copy()) for each in reachable([player.task]).values() if type(each) is np.ndarray]
        player.start()
        decisions = player.play(batches, decide_every)
        if not all(np.array_equal(*pair) for pair in lent):
            raise _Touched("it changed an array of the task")
        return decisions


def _examine(trial: _Trial, make: Factory, veteran: OnlineLearner, report: CheckReport) -> bool:
    """Run every check on one problem, and say whether it was played without a fault."""
    stream, first, faults = trial.stream(_ONE_BY_ONE), None, sum(map(len, report.failures.values()))
    with _blaming("runs", trial.name, report, by_kind=True):
        try:
            first = trial.run(make(), stream)
        except Unsupported as reason:
            report.skipped[trial.name] = str(reason)
            if not str(reason).strip():
                report.fail("applies", f"{trial.name}: it raised Unsupported without a reason")
            return False
    report.played.append(trial.name)
    if first is None:
        return False
    saved = None
    with _blaming("repeatability", trial.name, report):
        second = trial.player(make(), stream)
        second.start()
        made = second.play(stream[:_SAVED_AFTER])
        with _blaming("state", trial.name, report):
            saved = _saved(second) if report.has_state else None
        if not _same(first, made + second.play(stream[_SAVED_AFTER:])):
            report.fail("repeatability", f"{trial.name}: two runs with one seed gave different decisions")
    if "repeatability" not in report.failures:
        with _blaming("restart", trial.name, report):
            trial.run(veteran, trial.stream((4, 1, 1), seed=1))
            if not _same(first, trial.run(veteran, stream)):
                report.fail("restart", f"{trial.name}: after start(), a used learner differs from a new one")
    if saved and "repeatability" not in report.failures:
        with _blaming("state", trial.name, report):
            restored = resumed(make(), saved["task"], saved["state"])
            third = _WatchedPlayer(restored, saved["task"], trial)
            third.held, third.played = saved["position"]
            made = third.play(stream[_SAVED_AFTER:])
            if not _same(first[_SAVED_AFTER:], made, **_SOLVER_TOLERANCE):
                report.fail("state", f"{trial.name}: after restore(state()), it makes other decisions")
    with _blaming("batches", trial.name, report):
        trial.run(make(), trial.stream(_ANY_SIZE))
    return faults == sum(map(len, report.failures.values()))


def _saved(player: Player) -> dict[str, Any]:
    """The task and the learner's state, as they come back from a file."""
    learner: Any = player.learner
    encoder = Encoder()
    encoder(state := learner.state())
    if encoder.pickled and not isinstance(learner, Stateful):  # A built-in one may hold a user's parts.
        raise _NoData(f"state() holds {encoder.pickled[0]}, which is neither an array nor a JSON value")
    contents = {"task": player.task, "state": state, "position": [player.held, player.played]}
    return unpacked(packed(contents), "the state")


def _outcome(trial: _Trial, make: Factory) -> str:
    """How one short match ends, in words."""
    aside = CheckReport("")
    with _blaming("runs", "FAILED", aside):
        try:
            trial.run(make(), trial.stream((6, 1)))
        except Unsupported as reason:
            return f"skipped: {reason}"
    return next((findings[0] for findings in aside.failures.values()), "played")


def _ignores_rows(trials: list[_Trial], make: Factory) -> bool:
    """Whether other middle rows change a decision when they come singly, but never within a batch."""
    matter_singly = False
    for trial in trials:
        (batch,) = trial.stream([8])
        other = np.vstack([batch[:1], 0.1 + batch[1:-1] / 4, batch[-1:]])
        if not _same(*(trial.run(make(), [rows]) for rows in (batch, other))):
            return False
        matter_singly |= not _same(*(trial.run(make(), np.split(rows, 8), 8) for rows in (batch, other)))
    return matter_singly


def _same(first: list[Decision], second: list[Decision], *, rtol: float = 1e-9, atol: float = 1e-12) -> bool:
    def numbers(decisions: list[Decision]) -> Array:
        return np.array([[*d.x, np.nan if d.certificate is None else d.certificate] for d in decisions])

    return np.allclose(numbers(first), numbers(second), rtol=rtol, atol=atol, equal_nan=True)


@contextmanager
def _blaming(check: str, problem: str, report: CheckReport, by_kind: bool = False) -> Iterator[None]:
    """Record an error as a failure of `check`, or `by_kind`, of the check that its kind belongs to."""
    try:
        yield
    except (_Touched, _NoData, BadDecision) as error:
        kinds: dict[type, str] = {_Touched: "inputs", BadCertificate: "certificate", BadRecord: "records"}
        report.fail(kinds.get(type(error), "feasibility") if by_kind else check, f"{problem}: {error}")
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        # The first frame outside the core is the learner's method; its last line in that file is the cause.
        outside = [f for f in frames if not Path(f.filename).is_relative_to(Path(__file__).parent)] or frames
        frame = [f for f in outside if f.filename == outside[0].filename][-1]
        where = f"{Path(frame.filename).name}, line {frame.lineno}, in {frame.name}"
        blamed = "inputs" if isinstance(error, ValueError) and "read-only" in str(error) else check
        report.fail(blamed, f"{problem}: {type(error).__name__}: {error} ({where})")
