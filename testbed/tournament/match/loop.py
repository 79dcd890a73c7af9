"""The one match loop."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from testbed.engine import warm_up
from testbed.errors import InputError
from testbed.learner import Decision, OnlineLearner, Task
from testbed.model.ambiguity import Ambiguity
from testbed.model.arrays import Array
from testbed.scenario import Episode
from testbed.tournament.match import clock
from testbed.tournament.match.checks import BadDecision
from testbed.tournament.match.history import History, Recorder
from testbed.tournament.match.memory import deep_size, reachable
from testbed.tournament.match.player import Move, Player, private_task
from testbed.tournament.rules import Rules

__all__ = ["BadDecision", "Snapshot", "play"]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A match at checkpoint `t`: the `decision` in force, made from `samples` samples.

    `lag` more samples had arrived. `total_loss` sums f(x_s, u_s) over every round s ≤ t.
    `history` has the rounds since the checkpoint before, and `drawn` the decisions of the drawn ones.
    `previous` has what was in force before each of those, and before round t.
    Between two rebalancings, `last_made` has the round and the move of the latest.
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
    previous: Mapping[int, Array | None] = field(default_factory=dict)
    last_made: tuple[int, Move] | None = None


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
    player = _TimedPlayer(learner, episode, task, timer)
    schedule = (
        _in_step(player)
        if rules.arrival_rate is None
        else _on_clock(player, rules.arrival_rate, rules.arrival_clock)
    )
    recorder = Recorder(episode, rules.keep_decisions)
    checkpoints, drawn_rounds = set(rules.scored_rounds), rules.drawn_rounds()
    drawn: dict[int, Array] = {}
    previous: dict[int, Array | None] = {}
    for t in range(1, rules.rounds + 1):
        if progress is not None:
            progress(t)
        move = next(schedule)
        recorder.add(move.x, move.decision.certificate, move.previous)
        if player.may_change:
            made = t, move
        if t in drawn_rounds:
            drawn[t], previous[t] = move.x, move.previous
        elif t in checkpoints:
            history = recorder.take()
            yield Snapshot(
                t=t,
                samples=move.seen,
                lag=episode.initial + t - 1 - move.seen,
                decision=move.recorded(episode.problem.loss.sample_size),
                total_loss=recorder.total_loss,
                memory_bytes=player.memory_bytes(),
                observe_seconds=player.observe_seconds,
                decide_seconds=player.decide_seconds,
                history=history,
                cpu_seconds=player.cpu_seconds,
                drawn=drawn,
                last_made=None if player.may_change else _claim(*made),
                previous=previous | {t: move.previous},
            )
            drawn, previous = {}, {}
    player.catch_up(episode.initial + rules.rounds)


def _claim(t: int, move: Move) -> tuple[int, Move]:
    """Without what the learner may have changed since."""
    return t, move._replace(decision=Decision(move.x, move.decision.certificate))


def check_length(episode: Episode, rules: Rules) -> None:
    """Refuse a stream that ends before the match does."""
    if episode.rounds < rules.rounds:
        raise InputError(f"the scenario gave samples for {episode.rounds} rounds, not {rules.rounds}")


class _TimedPlayer(Player):
    """A learner on an episode, behind a stopwatch. Only its own methods are timed."""

    def __init__(
        self, learner: OnlineLearner, episode: Episode, task: Task, timer: Callable[[], float]
    ) -> None:
        super().__init__(learner, task, episode.problem)
        self.episode, self.timer = episode, timer
        self.given = reachable([task])
        self.observe_seconds = self.decide_seconds = self.cpu_seconds = 0.0

    def catch_up(self, count: int) -> None:
        """Hand over what the learner has not seen of the first `count` samples."""
        new, contexts = slice(self.seen, count), self.episode.contexts
        self.observe(self.episode.samples[new], None if contexts is None else contexts[new])

    def end_round(self) -> None:
        """Let the decision in force meet its sample."""
        self.carry(self.episode.samples[self.episode.initial + self.played, None])

    @property
    def next_context(self) -> Array | None:
        """That of the first sample that the learner has not seen."""
        return None if self.episode.contexts is None else self.episode.contexts[self.seen]

    def seconds(self, kind: str) -> float:
        """All of the learner's time so far, "wall" or "cpu"."""
        return self.cpu_seconds if kind == "cpu" else self.observe_seconds + self.decide_seconds

    def memory_bytes(self) -> int:
        task = self.task
        lent = reachable([task.problem, task.context, task.contexts, task.previous], self.given)
        return deep_size([self.learner, *vars(task).values()], excluded=self.given | lent)

    def _call(self, name: str, method: Callable[..., Any], *arguments: Any) -> Any:
        # The wall time leaves out the slower reading of the CPU clock.
        cpu_began, began = clock.cpu_seconds(), self.timer()
        returned = method(*arguments)
        seconds = self.timer() - began
        self.cpu_seconds += clock.cpu_seconds() - cpu_began
        if name == "decide":
            self.decide_seconds += seconds
        else:
            self.observe_seconds += seconds
        return returned


def _in_step(player: _TimedPlayer) -> Iterator[Move]:
    """The move of each round, when every sample waits for the learner."""
    player.start()
    player.catch_up(player.episode.initial)
    while True:
        yield player.move(player.next_context)
        player.end_round()
        player.catch_up(player.seen + 1)


def _on_clock(player: _TimedPlayer, rate: float, kind: str) -> Iterator[Move]:
    """The move of each round t: the last that is finished at time t, when its sample arrives.

    Time is counted in arrivals, and starts once the learner has its first decision.
    """
    initial, sample_size = player.episode.initial, player.problem.loss.sample_size

    def work(arrived: int) -> tuple[Move, float]:
        before = player.seconds(kind)
        player.catch_up(initial + arrived)
        move = player.decide(player.next_context)
        # Copied now: it may be in force while the learner is at work on the arrays behind it.
        return move._replace(decision=move.recorded(sample_size)), rate * (player.seconds(kind) - before)

    player.start()
    in_force = latest = work(0)[0]
    t, finished = 1, 0.0
    while True:
        begins = max(finished, player.seen - initial + 1)
        while t <= begins:
            ready = latest if finished <= t else in_force
            yield player.enact(ready if player.may_change else None)
            player.end_round()
            t += 1
        in_force = latest
        latest, duration = work(math.floor(begins))
        finished = begins + duration
