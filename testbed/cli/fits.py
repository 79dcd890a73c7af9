"""Which learner fits which scenario."""

import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from testbed import interrupts
from testbed.errors import SolverError, Unsupported
from testbed.learner import OnlineLearner
from testbed.messages import printable
from testbed.model.radius import PowerDecay
from testbed.scenario import Episode, Scenario
from testbed.small_problems import small_samples, wider_problems
from testbed.tournament.match.player import Player, private_task
from testbed.tournament.plugins.containment import contained
from testbed.tournament.rules import generator

__all__ = ["Fit", "fit_table", "fit_text"]


@dataclass(frozen=True)
class Fit:
    """How a learner with its default settings meets a scenario with its own. Only "fits" has no reason."""

    learner: str
    scenario: str
    status: Literal["fits", "extension", "skipped", "failed"]
    reason: str = ""


class _Wider(Scenario):
    kind: str

    def episode(self, rounds: int, rng: np.random.Generator) -> Episode:
        problem, ambiguity = wider_problems()[self.kind]
        ambiguity = replace(ambiguity, radius=PowerDecay(0.1))
        return Episode(problem, ambiguity, small_samples(problem, ambiguity, 1 + rounds, rng), 1, None)


class _WithChance(_Wider):
    kind = "chance constraint"


class _WithMatrix(_Wider):
    kind = "matrix of costs"


class _WithoutWassersteinForm(_Wider):
    kind = "no Wasserstein form"


#: They stand for users' problems with what no built-in scenario has.
CUSTOM_ROWS: dict[str, Callable[[], Scenario]] = {
    "custom, with chance=": _WithChance,
    "custom, a matrix as costs": _WithMatrix,
    "custom, no Wasserstein form": _WithoutWassersteinForm,
}


def fit_table(
    learners: Mapping[str, Callable[[], OnlineLearner]], scenarios: Mapping[str, Callable[[], Scenario]]
) -> list[Fit]:
    """Ask each learner about each scenario. One that needs settings or is broken fails its cells alone."""
    fits = []
    for scenario, make_scenario in scenarios.items():
        try:
            with contained(make_scenario):
                episode = make_scenario().episode(1, generator(0, "stream"))
        except Exception as error:
            fits += [Fit(learner, scenario, "failed", _described(error)) for learner in learners]
            continue
        for learner, make_learner in learners.items():
            interrupts.check()
            try:
                with contained(make_learner):
                    extension = _quick_extension(make_learner, episode)
                fits.append(Fit(learner, scenario, "extension" if extension else "fits", extension or ""))
            except Unsupported as reason:
                fits.append(Fit(learner, scenario, "skipped", printable(str(reason))))
            except Exception as error:
                fits.append(Fit(learner, scenario, "failed", _described(error)))
    return fits


def _quick_extension(make: Callable[..., OnlineLearner], episode: Episode) -> str | None:
    """Any first decision will do, so an integer search stops at its first node if that finds one."""
    if episode.problem.decisions.is_discrete and "nodes" in inspect.signature(make).parameters:
        with suppress(SolverError):
            return _extension(make(nodes=1), episode)
    return _extension(make(), episode)


def _extension(learner: OnlineLearner, episode: Episode) -> str | None:
    task = private_task(episode.problem, episode.ambiguity, episode.rounds, generator(0, "learner"))
    player, contexts = Player(learner, task, episode.problem), episode.contexts
    player.start()
    player.advance(episode.samples[:1], None if contexts is None else contexts[:1])
    return player.move(None if contexts is None else contexts[1]).decision.extension


def _described(error: Exception) -> str:
    return printable(f"{type(error).__name__}: {error}")


def fit_text(fits: Sequence[Fit]) -> str:
    """A row for each scenario and a column for each learner, then the reasons by number.

    >>> print(fit_text([Fit("a", "plain", "fits"), Fit("a", "whole", "skipped", "it needs a convex set")]))
           a
    plain  fits
    whole  skipped [1]
    <BLANKLINE>
    [1] it needs a convex set
    """
    numbers = {reason: i for i, reason in enumerate(dict.fromkeys(f.reason for f in fits if f.reason), 1)}
    cells = {
        (f.scenario, f.learner): f.status + (f" [{numbers[f.reason]}]" if f.reason else "") for f in fits
    }
    learners = list(dict.fromkeys(fit.learner for fit in fits))
    rows = [["", *learners]]
    for scenario in dict.fromkeys(fit.scenario for fit in fits):
        rows.append([scenario, *(cells.get((scenario, learner), "") for learner in learners)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    notes = (textwrap.fill(f"[{i}] {reason}", 110, subsequent_indent="    ") for reason, i in numbers.items())
    return "\n".join([table, "", *notes]).rstrip()
