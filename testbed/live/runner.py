"""The object that runs one learner, and saves it."""

import copy
import os
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from testbed.errors import InputError
from testbed.learner import Decision, OnlineLearner, Task
from testbed.learner_factory import LearnerLike, make_learner
from testbed.live.contexts import read_contexts
from testbed.live.dates import Calendar
from testbed.live.entrant import read_entrant
from testbed.live.holdings import read_holdings
from testbed.live.prices import Returns
from testbed.live.rows import read_rows
from testbed.model.ambiguity import Ambiguity
from testbed.model.arrays import Array, whole
from testbed.model.problem import Problem
from testbed.saved import archive
from testbed.saved.learners import learner_contents, learner_from
from testbed.saved.replacing import replace_file
from testbed.saved.state import has_state
from testbed.scenario import Scenario
from testbed.tournament.match.player import Player, private_task
from testbed.tournament.rules import generator

_OWN_ATTRIBUTES = ("_player", "_recipe", "_calendar", "_returns", "_context_columns", "decision", "columns")


class Live:
    """A learner that takes each new sample and returns its decision for the next.

    The first update plays the part of a tournament's initial samples. Every later row is one round,
    whether it comes alone or in a batch, so the decisions are those of a tournament on the same stream.

    Args:
        learner: An instance, which is copied; a class; a name such as "ensemble" or "FILE.py:Class"; or
            a spec's table for one learner, such as `{"use": "full-dro", "radius_factor": 0.5}`.
        problem: What is minimised.
        ambiguity: The radius for each sample count, and the order, norm and support of the balls.
        seed: The seed of the learner's random choices, if it makes any.
        scenario: A scenario or its class. The learner then makes the same random choices as in a
            tournament's match on that scenario with this `seed`.
        rounds: How many rounds the learner is told to expect. It may play more.

    Attributes:
        decision: The latest decision, or None before the first update.
        columns: The labels of the first Series or DataFrame given, or None.

    Raises:
        Unsupported: If the learner does not apply to the problem.

    >>> from testbed import AffinePieces, PowerDecay
    >>> absolute_error = AffinePieces([[[0]], [[0]]], [[1], [-1]], [[-1], [1]], [0, 0])
    >>> live = Live("full-dro", Problem(absolute_error), Ambiguity(PowerDecay(0.5)))
    >>> _ = live.update([[1.0], [2.0]])
    >>> decision = live.update([7.0])
    >>> decision.x.round(4), round(decision.certificate, 4)
    (array([2.]), 2.5)
    """

    def __init__(
        self,
        learner: LearnerLike,
        problem: Problem,
        ambiguity: Ambiguity,
        *,
        seed: int = 0,
        scenario: Scenario | type[Scenario] | None = None,
        rounds: int = 10_000,
    ) -> None:
        for name, given, kind in (("problem", problem, Problem), ("ambiguity", ambiguity, Ambiguity)):
            if not isinstance(given, kind):
                raise InputError(f"{name} must be a testbed.{kind.__name__}, not {type(given).__name__}")
        recipe, ambiguity = read_entrant(learner, ambiguity, problem.loss.sample_size)
        made = make_learner(recipe)
        # A learner that has a state is saved as that state, and what it takes to make the learner again.
        self._recipe = copy.deepcopy(recipe) if has_state(made) else None
        rng = generator(seed, "learner", *_match_names(scenario), type(made).__name__)
        task = private_task(problem, ambiguity, whole("rounds", rounds, 1), rng)
        self._player = Player(made, task, task.problem)
        self._player.start()
        self._context_columns: tuple[str, ...] | None = None
        self._calendar, self._returns = Calendar(), Returns()
        self.decision: Decision | None = None
        self.columns: tuple[Any, ...] | None = None

    @property
    def seen(self) -> int:
        """How many samples the learner has taken."""
        return self._task.seen

    @property
    def previous(self) -> Array | None:
        """What was in force before `decision`, with a portfolio's weights as they had drifted, or None.

        The trades to make are `decision.x - previous`.
        """
        return self._task.previous

    @property
    def last_date(self) -> Any:
        """The latest date that a Series or DataFrame came with, or None."""
        return self._calendar.last_date

    @last_date.setter
    def last_date(self, label: Any) -> None:
        self._calendar = Calendar(label)

    @property
    def _task(self) -> Task:
        return self._player.task

    @property
    def _learner(self) -> OnlineLearner:
        return self._player.learner

    def update(
        self, samples: ArrayLike, *, contexts: Any = None, next_context: Any = None, holdings: Any = None
    ) -> Decision:
        """Take new samples, and decide for the one after them.

        Args:
            samples: A row (d,) or a batch (k, d), oldest first: lists, an array, a Series or a DataFrame.
                Columns are matched by their labels to `columns`, and dates must come after `last_date`.
            contexts: What was known before each sample, shape (k, c). With labels, as in a DataFrame, it may
                hold words. For a single later sample, it is by default the last update's `next_context`.
            next_context: The same for the sample to come, such as `{"promotion": 1, "weekday": "Sat"}`.
            holdings: What is really held after the last of the samples, if the last decision was not followed
                exactly: a portfolio's shares of wealth, which may be labelled, or else the decision in force.

        Returns:
            The decision `x`, with its `certificate` if the learner gives one.

        Raises:
            InputError: If any row is wrong. The learner then takes none of them.
        """
        rows, columns, dates = read_rows(samples, self._task, self.columns)
        calendar = self._calendar.after(dates) if dates else None
        self._returns.check(rows, self._task.problem)
        side = read_contexts(contexts, next_context, self._task, self._context_columns, len(rows), dates)
        actual = None if holdings is None else read_holdings(holdings, self._task.problem, columns)
        self.columns, self._context_columns = columns, side and side.columns
        player, ends = self._player, range(1, len(rows) + 1) if self.seen else [len(rows)]
        for start, end in pairwise([0, *ends]):
            # Counted first, so that if the learner fails on a day, that day is not given to it again.
            self._returns = self._returns.after(rows[start:end])
            if calendar is not None:
                self._calendar = replace(calendar, last=dates[end - 1])
            player.advance(rows[start:end], None if side is None else side.values[start:end])
            if actual is not None and end == len(rows):
                player.hold(*actual)
            move = player.move(None if side is None else side.values[end])
        self.decision = move.recorded(rows.shape[1], every_round=True)
        return self.decision

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to a file that every later version can load, with any code of your own.

        An earlier file of that name stays whole until the new one is complete, and passes on its permissions.

        Args:
            path: Where to write. A symbolic link is followed.
        """
        contents = {
            **learner_contents(self._learner, self._task, self._recipe),
            "decision": self.decision,
            "columns": self.columns,
            "context_columns": self._context_columns,
            "held": self._player.held,
            "played": self._player.played,
            "calendar": vars(self._calendar),
            "returns": vars(self._returns),
            "attributes": {name: value for name, value in vars(self).items() if name not in _OWN_ATTRIBUTES},
        }
        replace_file(path, archive.packed(contents | ({} if type(self) is Live else {"class": type(self)})))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Live":
        """The learner that `save` wrote, which goes on as if it had never stopped.

        A file can hold code, which loading runs: load only files that you trust.

        Args:
            path: A file saved by this or any earlier version of dro-testbed.

        Raises:
            InputError: If the file is damaged, or holds code that another version of Python pickled.
        """
        contents = archive.unpacked(Path(path).read_bytes(), str(path))
        live = object.__new__(contents.get("class", Live))
        vars(live).update(contents["attributes"])
        live._player = Player(learner_from(contents), contents["task"], contents["task"].problem)
        live._recipe, live._context_columns = contents.get("recipe"), contents.get("context_columns")
        live._calendar, live._returns = Calendar(**contents["calendar"]), Returns(**contents["returns"])
        live.decision, live.columns = contents["decision"], contents["columns"]
        live._player.held = contents.get("held", live.decision and live.decision.x.copy())
        live._player.played = contents.get("played", 0)
        if not live._returns.count and live.decision and live.decision.atoms is not None:
            live._returns = Returns().after(live.decision.atoms)  # Release 0.2.0 kept no such sums.
        return live


def _match_names(scenario: Any) -> tuple[str, ...]:
    """What singles out the generators of a tournament's reported matches on `scenario`."""
    if scenario is None:
        return ()
    kind = scenario if isinstance(scenario, type) else type(scenario)
    if not issubclass(kind, Scenario):
        raise InputError(f"scenario must be a Scenario or its class, not {scenario!r}")
    return "test", kind.__name__
