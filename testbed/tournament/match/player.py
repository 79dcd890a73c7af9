"""The one driver of a learner, which matches, `Live`, the checks and the table of fits all use."""

import pickle
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from testbed.learner import Decision, OnlineLearner, Task
from testbed.model.ambiguity import Ambiguity
from testbed.model.arrays import Array, Indices
from testbed.model.problem import Problem
from testbed.tournament.match.checks import DecisionCheck, recorded


class Move(NamedTuple):
    """A `decision` as it was returned, a private copy of its `x`, and the samples `seen` before it."""

    decision: Decision
    x: Array
    seen: int
    #: What was in force before, once the move has been made.
    previous: Array | None = None

    def recorded(self, sample_size: int, every_round: bool = False) -> Decision:
        """A checked copy of the decision, as `recorded` makes it."""
        return recorded(self.decision, self.x.copy(), self.seen, sample_size, every_round)


def private_task(problem: Problem, ambiguity: Ambiguity, rounds: int, rng: np.random.Generator) -> Task:
    """A task made of copies, so that a learner can change nothing that others use."""
    # Unlike deepcopy, this also copies what closures hold, and leaves read-only arrays read-only.
    problem, ambiguity = pickle.loads(cloudpickle.dumps((problem, ambiguity), protocol=5))
    return Task(problem, ambiguity, rounds, rng)


class Player:
    """Keeps a learner's `task` up to date, and checks its decisions against the `problem`.

    After `start`, a driver calls `advance` and `move` in turn. One whose rounds do not wait for the learner
    calls their halves instead: `carry` and `enact` for what is played, and `observe` and `decide` for what
    the learner does meanwhile.

    held: the decision in force, whose weights drift if it is a portfolio. None before the first.
    played: how many samples have met a decision.
    """

    def __init__(self, learner: OnlineLearner, task: Task, problem: Problem) -> None:
        self.learner, self.task, self.problem, self.seen = learner, task, problem, task.seen
        self.held: Array | None = None
        self.played = 0
        self._check, self._own_problem = DecisionCheck(problem), task.problem

    def start(self) -> None:
        self._call("start", self.learner.start, self.task)

    def advance(self, samples: Array, contexts: Array | None = None) -> None:
        """Let `samples` (k, d) arrive, with the `contexts` (k, c) that preceded them."""
        self.carry(samples)
        self.observe(samples, contexts)

    def move(self, context: Array | None = None) -> Move:
        """Put in force the decision for the next sample, whose `context` has shape (c,)."""
        if self.may_change:
            return self.enact(self.decide(context))
        self.task.context = _lent(context)
        return self.enact(None)

    @property
    def may_change(self) -> bool:
        """False in the rounds between two rebalancings of a portfolio."""
        holdings = self.problem.holdings
        return holdings is None or self.held is None or self.played % holdings.rebalance_every == 0

    def carry(self, samples: Array) -> None:
        if self.held is not None:
            self.played += len(samples)
            if (holdings := self.problem.holdings) is not None:
                self.held = reduce(holdings.drifted, samples, self.held)

    def hold(self, coordinates: Indices, values: Array) -> None:
        """Correct what is in force."""
        self.held = np.array(self.problem.first_decision() if self.held is None else self.held)
        self.held[coordinates] = values

    def enact(self, move: Move | None) -> Move:
        """Put `move` in force. With None, what is held stays, and nothing is claimed for it."""
        previous = self.held
        if move is None:
            assert previous is not None
            move = Move(Decision(previous), previous, self.seen)
            self._show_previous()
        self.held = move.x
        return Move(move.decision, move.x, move.seen, previous)

    def observe(self, samples: Array, contexts: Array | None = None) -> None:
        # Counted first, so that if the learner fails on a sample, that sample is not given to it again.
        self.seen = self.task.seen = self.seen + len(samples)
        self.task.contexts = _lent(contexts)
        self._call("observe", self.learner.observe, samples.copy())

    def decide(self, context: Array | None = None) -> Move:
        self.task.context = _lent(context)
        self._show_previous()
        decision = self._call("decide", self.learner.decide)
        return Move(decision, self._check(decision), self.seen)

    def _show_previous(self) -> None:
        self.task.previous = _lent(self.held)
        if self._own_problem.switching is not None:
            self.task.problem = self._own_problem.after(self.held)

    def _call(self, name: str, method: Callable[..., Any], *arguments: Any) -> Any:
        """Every call of the learner passes here, for a subclass to time or to watch."""
        return method(*arguments)


def _lent(array: Array | None) -> Array | None:
    """A read-only copy: a view would lead to the future."""
    if array is None:
        return None
    copy = array.copy()
    copy.flags.writeable = False
    return copy
