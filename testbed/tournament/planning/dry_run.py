"""A dry run: what a run would do with each match. Nothing is written."""

import copy
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from testbed.errors import Unsupported
from testbed.messages import printable
from testbed.scenario import Episode
from testbed.tournament.driver import Schedule
from testbed.tournament.match.player import private_task
from testbed.tournament.planning.plan import Match, PlannedScenario
from testbed.tournament.plugins.containment import contained
from testbed.tournament.rules import generator
from testbed.tournament.spec.entries import LearnerEntry


@dataclass(frozen=True)
class Step:
    """`action` is "play", "reuse" or "skip"."""

    action: str
    match: Match
    note: str = ""


def preview(schedule: Schedule) -> Iterator[Step]:
    refusals: dict[tuple[PlannedScenario, LearnerEntry], str | None] = {}

    def step(match: Match) -> Step:
        status = schedule.status(match)
        if status == "ok":
            return Step("reuse", match)
        if status == "skipped":
            return Step("skip", match, schedule.result(match).reason or "")
        pair = match.scenario, match.learner
        if pair not in refusals:
            refusals[pair] = _refusal(match)
        return Step("play", match) if refusals[pair] is None else Step("skip", match, refusals[pair] or "")

    validation = [step(match) for match in schedule.validation]
    yield from validation
    yield from map(step, schedule.fixed)
    for scenario, learner in schedule.tuned:
        own = [each for each in validation if each.match.scenario is scenario.validation]
        own = [each for each in own if each.match.learner in learner.candidates]
        if all(each.action == "skip" for each in own):
            yield from (Step("skip", match, own[0].note) for match in scenario.matches([learner]))
        elif not all(schedule.status(each.match) for each in own if each.action != "reuse"):
            yield from (
                Step("play", match, "with the settings that tuning chooses")
                for match in scenario.matches([learner])
            )
        elif (choice := schedule.choice(scenario, learner)).chosen is None:
            yield from (Step("skip", match, choice.reason) for match in choice.matches())
        else:
            yield from map(step, choice.matches())


def _refusal(match: Match) -> str | None:
    """Why the learner would refuse the task, if it would."""
    learner_job = match.learner_job()
    # Any other fault is for the real match to record.
    with suppress(Exception, SystemExit), contained(match.scenario.entry.code, match.learner.code):
        episode = _first_episode(match.scenario)
        ambiguity = learner_job.ambiguity(episode) or episode.ambiguity
        rng = generator(match.seed, "learner", *learner_job.names)
        try:
            learner = learner_job.cls(**copy.deepcopy(learner_job.settings))
            learner.start(private_task(episode.problem, ambiguity, match.scenario.job.rules.rounds, rng))
        except Unsupported as reason:
            return printable(str(reason))
    return None


@lru_cache(maxsize=1)
def _first_episode(scenario: PlannedScenario) -> Episode:
    return scenario.job.episode(scenario.seeds[0])
