"""The one match loop."""

import math
import pickle
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import numpy as np

from testbed.engine import warm_up
from testbed.errors import InputError
from testbed.learner import Decision, OnlineLearner, Task
from testbed.model.ambiguity import Ambiguity
from testbed.model.arrays import Array
from testbed.model.problem import Problem
from testbed.scenario import Episode
from testbed.tournament.match import clock
from testbed.tournament.match.checks import BadDecision, DecisionCheck, recorded
from testbed.tournament.match.history import History, Recorder
from testbed.tournament.match.memory import deep_size, reachable
from testbed.tournament.rules import Rules

__all__ = ["BadDecision", "Snapshot", "play"]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A match at checkpoint `t`: the `decision` in force, made from `samples` samples.

    `lag` more samples had arrived. `total_loss` sums f(x_s, u_s) over every round s ≤ t.
    `history` has the rounds since the checkpoint before, and `drawn` the decisions of the drawn ones.
    """

    t: int
    samples: int
    lag: int
    decision: Decision
    total_loss: float
    memory_bytes: int
    observe_seconds: float
    decide_seconds: float
    history: History | None = None
    cpu_seconds: float | None = None
    drawn: Mapping[int, Array] = field(default_factory=dict)


def play(
    learner: OnlineLearner,
    episode: Episode,
    rules: Rules,
    rng: np.random.Generator,
    ambiguity: Ambiguity | None = None,
    progress: Callable[[int], object] | None = None,
    *,
    timer: Callable[[], float] = clock.seconds,
) -> Iterator[Snapshot]:
    """Play `learner` through `episode`, and yield a snapshot at each checkpoint.

    `ambiguity` is the learner's own, if it has one. `progress(t)` is called as each round begins.
    Raises Unsupported, BadDecision, or whatever the learner raised.
    """
    check_length(episode, rules)
    warm_up(episode.problem, episode.ambiguity)
    task = private_task(episode.problem, ambiguity or episode.ambiguity, rules.rounds, rng)
    player = _Player(learner, episode, task, timer)
    schedule = (
        _in_step(player)
        if rules.arrival_rate is None
        else _on_clock(player, rules.arrival_rate, rules.arrival_clock)
    )
    recorder = Recorder(episode, rules.keep_decisions)
    checkpoints, drawn_rounds = set(rules.scored_rounds), rules.drawn_rounds()
    drawn: dict[int, Array] = {}
    for t in range(1, rules.rounds + 1):
        if progress is not None:
            progress(t)
        decision, x, seen = next(schedule)
        recorder.add(x, decision.certificate)
        if t in drawn_rounds:
            drawn[t] = x
        elif t in checkpoints:
            history = recorder.take()
            yield Snapshot(
                t=t,
                samples=seen,
                lag=episode.initial + t - 1 - seen,
                decision=recorded(decision, x, seen, episode.problem.loss.sample_size),
                total_loss=recorder.total_loss,
                memory_bytes=player.memory_bytes(),
                observe_seconds=player.observe_seconds,
                decide_seconds=player.decide_seconds,
                history=history,
                cpu_seconds=player.cpu_seconds,
                drawn=drawn,
            )
            drawn = {}
    player.observe(episode.initial + rules.rounds)


def check_length(episode: Episode, rules: Rules) -> None:
    """Refuse a stream that ends before the match does."""
    if episode.rounds < rules.rounds:
        raise InputError(f"the scenario gave samples for {episode.rounds} rounds, not {rules.rounds}")


def private_task(problem: Problem, ambiguity: Ambiguity, rounds: int, rng: np.random.Generator) -> Task:
    """A task made of copies, so that a learner can change nothing that others use."""
    # Unlike deepcopy, this also copies what closures hold, and leaves read-only arrays read-only.
    problem, ambiguity = pickle.loads(cloudpickle.dumps((problem, ambiguity), protocol=5))
    return Task(problem, ambiguity, rounds, rng)


#: A decision as it was returned, a private copy of its x, and the number of samples behind it.
_Move = tuple[Decision, Array, int]


class _Player:
    """A learner behind a stopwatch. Only its own methods are timed."""

    def __init__(
        self, learner: OnlineLearner, episode: Episode, task: Task, timer: Callable[[], float]
    ) -> None:
        self.learner, self.task, self.timer = learner, task, timer
        self.samples, self.initial, self.seen = episode.samples, episode.initial, 0
        self.check = DecisionCheck(episode.problem)
        self.given = reachable([task])
        self.observe_seconds = self.decide_seconds = self.cpu_seconds = 0.0

    def start(self) -> None:
        self.observe_seconds += self._timed(self.learner.start, self.task)[1]

    def observe(self, count: int) -> None:
        """Hand over what the learner has not seen of the first `count` samples."""
        batch = self.samples[self.seen : count].copy()  # A view would lead to the future.
        self.seen = self.task.seen = count
        self.observe_seconds += self._timed(self.learner.observe, batch)[1]

    def decide(self) -> _Move:
        decision, seconds = self._timed(self.learner.decide)
        self.decide_seconds += seconds
        return decision, self.check(decision), self.seen

    def seconds(self, kind: str) -> float:
        """All of the learner's time so far, "wall" or "cpu"."""
        return self.cpu_seconds if kind == "cpu" else self.observe_seconds + self.decide_seconds

    def _timed(self, method: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
        """What `method` returns, and its wall time, which leaves out the slower reading of the CPU clock."""
        cpu_began, began = clock.cpu_seconds(), self.timer()
        returned = method(*arguments)
        seconds = self.timer() - began
        self.cpu_seconds += clock.cpu_seconds() - cpu_began
        return returned, seconds

    def memory_bytes(self) -> int:
        return deep_size([self.learner, *vars(self.task).values()], excluded=self.given)


def _in_step(player: _Player) -> Iterator[_Move]:
    """The move of each round, when every sample waits for the learner."""
    player.start()
    player.observe(player.initial)
    while True:
        yield player.decide()
        player.observe(player.seen + 1)


def _on_clock(player: _Player, rate: float, kind: str) -> Iterator[_Move]:
    """The move of each round t: the last that is finished at time t, when its sample arrives.

    Time is counted in arrivals, and starts once the learner has its first decision.
    """

    def work(arrived: int) -> tuple[_Move, float]:
        before = player.seconds(kind)
        player.observe(player.initial + arrived)
        decision, x, seen = player.decide()
        # Copied now: it may be in force while the learner is at work on the arrays behind it.
        move = recorded(decision, x, seen, player.samples.shape[1]), x, seen
        return move, rate * (player.seconds(kind) - before)

    player.start()
    in_force = latest = work(0)[0]
    t, finished = 1, 0.0
    while True:
        begins = max(finished, player.seen - player.initial + 1)
        while t <= begins:
            yield latest if finished <= t else in_force
            t += 1
        in_force = latest
        latest, duration = work(math.floor(begins))
        finished = begins + duration
