"""From a spec to its matches, each with the key under which its result is kept."""

from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np

from testbed.errors import InputError
from testbed.model.ambiguity import Ambiguity
from testbed.model.problem import Problem
from testbed.scenario import DataSummary, Episode, Holdings, Scenario
from testbed.tournament.execution.jobs import LearnerJob, ScenarioJob
from testbed.tournament.plugins.containment import contained, users_code
from testbed.tournament.plugins.fingerprint import fingerprint
from testbed.tournament.plugins.own_code import core_digest
from testbed.tournament.referee.scores import TERMS
from testbed.tournament.rules import Rules
from testbed.tournament.spec import criteria, radii
from testbed.tournament.spec.criteria import Tuning
from testbed.tournament.spec.entries import LearnerEntry, ScenarioEntry, check_required, located
from testbed.tournament.spec.limits import within_limit
from testbed.tournament.spec.parse import Spec
from testbed.tournament.store import machine

DEFAULT_ROUNDS = 500
FIRST_VALIDATION_SEED = 1_000_000
_ROUNDS_NEEDING_A_PROBE = 100


@dataclass(frozen=True, eq=False)
class PlannedScenario:
    """A scenario of the spec in one phase, "test" or "validation". `read` tells of its whole file.

    `holdings` and `model` are those of its first seed, unless making that raised an error.
    """

    entry: ScenarioEntry
    phase: str
    job: ScenarioJob
    seeds: tuple[int, ...]
    key: str
    data_hashes: Mapping[str, str]
    read: DataSummary | None
    holdings: Holdings | None = None
    model: tuple[Problem, Ambiguity] | None = None
    validation: "PlannedScenario | None" = None

    def matches(self, learners: Iterable[LearnerEntry]) -> list["Match"]:
        return [Match(self, learner, learner.label, seed) for learner in learners for seed in self.seeds]

    def tunes(self, learner: LearnerEntry) -> bool:
        """Whether tuning chooses the learner's settings here. If not, it plays with its defaults."""
        return bool(learner.candidates) and self.entry.tuning.enabled

    def criterion(self, learner: LearnerEntry) -> tuple[Tuning, str]:
        """How the learner is tuned here, and the metric that it is tuned by."""
        tuning = self.entry.tuning.changed(learner.tuning)
        return tuning, tuning.metric(self.entry.ranking, self.job.rules.rounds)


@dataclass(frozen=True, eq=False)
class Match:
    """`label` differs from the learner's own where tuning chose it."""

    scenario: PlannedScenario
    learner: LearnerEntry
    label: str
    seed: int

    @cached_property
    def key(self) -> str:
        return fingerprint([self.scenario.key, self.learner.key, self.seed])[:24]

    def learner_job(self) -> LearnerJob:
        learner, job = self.learner, self.scenario.job
        radius = radii.overlaid(job.ambiguity, learner.ambiguity) if learner.ambiguity else {}
        names = (*job.names, learner.plugin.cls.__name__)
        return LearnerJob(learner.plugin.cls, learner.arguments, radius, self.seed, names)

    def __str__(self) -> str:
        phase = "" if self.scenario.phase == "test" else "validation "
        return f"{self.label} on {self.scenario.entry.label}, {phase}seed {self.seed}"


def by_stream(matches: Iterable[Match]) -> Iterator[list[Match]]:
    """The matches in groups that share a scenario and seed, and so the referee's preparation."""
    groups: dict[tuple[str, int], list[Match]] = {}
    for match in matches:
        groups.setdefault((match.scenario.key, match.seed), []).append(match)
    return iter(groups.values())


def plan_scenarios(spec: Spec, split_anyway: Container[str] = ()) -> list[PlannedScenario]:
    """The scenarios as they will be played. Whatever is wrong with one is refused here, before any match.

    Data are split if any learner is tuned, and for the labels in `split_anyway`, as a reference's were.
    """
    tuned = any(learner.candidates for field in spec.fields.values() for learner in field)
    found = []
    for entry in spec.scenarios:
        with located(f"scenario {entry.label}"), contained(entry.code):
            found.append(_planned(entry, spec, tuned or entry.label in split_anyway))
    return found


def _planned(entry: ScenarioEntry, spec: Spec, is_split: bool) -> PlannedScenario:
    scenario: Scenario = entry.build()
    learners = spec.fields[entry]
    hashes, read = dict(scenario.data_hashes()), scenario.data_summary()
    identity = [machine.versions().get("dro-testbed"), core_digest(), entry.digest(hashes)]

    def planned(
        phase: str, part: Scenario, rules: Rules, seeds: Iterable[int], split: int | None
    ) -> PlannedScenario:
        job = ScenarioJob(part, entry.ambiguity, rules, (phase, entry.plugin.cls.__name__))
        key = fingerprint([identity, phase, asdict(rules), split])[:24]
        return PlannedScenario(entry, phase, job, tuple(seeds), key, hashes, read)

    if not is_split:
        test = planned("test", scenario, _rules(entry, scenario), entry.seeds, None)
        _check_criteria(test, learners, reported := _rehearse(test, learners), None)
        return _knowing(test, reported)
    rounds = entry.tuning.rounds or _validation_rounds(entry, scenario)
    earlier, later = scenario.split(rounds)
    if later is scenario and scenario.max_rounds() is not None:
        raise InputError("its data are fixed, so tuning needs it to define split(), which keeps rows apart")
    split = None if later is scenario else rounds
    test = planned("test", later, _rules(entry, later, split), entry.seeds, split)
    rules = test.job.rules
    checkpoints = rules.checkpoints if isinstance(rules.checkpoints, int) else Rules.checkpoints
    seeds = range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + entry.tuning.seeds)
    validation = planned(
        "validation", earlier, replace(rules, rounds=rounds, checkpoints=checkpoints), seeds, split
    )
    reported, tuned_on = _rehearse(test, learners), _rehearse(validation, [])
    if _same_rounds(reported, tuned_on):
        raise InputError("every seed gives the same stream, so tuning needs it to define split()")
    _check_criteria(test, learners, reported, tuned_on)
    return replace(_knowing(test, reported), validation=_knowing(validation, tuned_on))


def _check_criteria(
    scenario: PlannedScenario,
    learners: Iterable[LearnerEntry],
    reported: Episode | None,
    tuned_on: Episode | None,
) -> None:
    """Refuse to rank or to tune by a number that no match would have."""
    advice = "set truth_size above 0"
    rank_by = scenario.entry.ranking.get("rank_by")
    if rank_by in criteria.NEEDING_TRUTH and reported is not None and reported.truth is None:
        raise InputError(f"rank_by = {rank_by!r} needs samples of the true distribution: {advice}")
    for learner in (each for each in learners if each.candidates):
        if not scenario.tunes(learner):
            with located(f"tuning is not enabled, so learner {learner.label} plays with its defaults"):
                check_required(learner.plugin.cls, learner.settings)
                learner.check_settings()
            continue
        tuning, metric = scenario.criterion(learner)
        if switch := criteria.switched_off(TERMS.get(metric, metric), scenario.job.rules.referee):
            raise InputError(f"tuning by {metric} needs referee.{switch} = true")
        by_rate = metric == "violation_rate" or tuning.violation_rate is not None
        if by_rate and tuned_on is not None and not tuned_on.problem.chances:
            raise InputError("tuning to violation_rate needs a problem with a chance constraint")
        if tuned_on is not None and tuned_on.truth is None:
            if by_rate:
                raise InputError(f"tuning to violation_rate needs samples of the true distribution: {advice}")
            if tuning.confidence:
                raise InputError(f"tuning to a confidence needs samples to judge certificates on: {advice}")
            if metric in criteria.NEEDING_TRUTH and metric != "out_of_sample":
                raise InputError(f"tuning by {metric} needs samples of the true distribution: {advice}")


def _knowing(scenario: PlannedScenario, episode: Episode | None) -> PlannedScenario:
    return (
        scenario
        if episode is None
        else replace(scenario, holdings=episode.holdings, model=(episode.problem, episode.ambiguity))
    )


def _rules(entry: ScenarioEntry, scenario: Scenario, split: int | None = None) -> Rules:
    most, rounds = scenario.max_rounds(), entry.rules.get("rounds")
    if rounds is None:
        rounds = DEFAULT_ROUNDS if most is None else within_limit("rounds", most)
    if most is not None and rounds > most:
        after = f" after the {split} that tuning takes" if split else ""
        raise InputError(
            f"its data allow {most} rounds{after}, not {rounds}: leave `rounds` out to play them all"
        )
    return Rules(rounds, **{key: value for key, value in entry.rules.items() if key != "rounds"})


def _validation_rounds(entry: ScenarioEntry, scenario: Scenario) -> int:
    """As many as are reported; of fixed data at most a third, and fewer if the reported rounds need them."""
    most, rounds = scenario.max_rounds(), entry.rules.get("rounds")
    if most is None:
        return rounds or DEFAULT_ROUNDS
    wanted = max(1, min(most // 3, rounds or most))
    lacking = (rounds or 0) - (scenario.split(wanted)[1].max_rounds() or most)
    return wanted - lacking if 0 < lacking < wanted else wanted


def _rehearse(scenario: PlannedScenario, learners: Iterable[LearnerEntry]) -> Episode | None:
    """Make the first seed's episode and each learner's radius, to meet bad input before any work."""
    job, seed = scenario.job, scenario.seeds[0]
    # A built-in scenario checks its own size before it draws.
    if job.rules.rounds > _ROUNDS_NEEDING_A_PROBE and users_code(scenario.entry.code):
        probe = None
        with suppress(Exception):  # one round may be too few for it; the real episode will tell
            probe = replace(job, rules=Rules(1)).episode(seed)
        if probe is not None:
            _check_size(probe, job.rules.rounds)
    try:
        episode = job.episode(seed)
    except InputError:
        raise
    except (Exception, SystemExit):
        return None  # a fault in its code, which fails its own matches with the traceback
    _check_size(episode, job.rules.rounds)
    for learner in learners:
        for entry in learner.candidates or [learner]:
            with located(f"learner {entry.label}"):
                Match(scenario, entry, entry.label, seed).learner_job().ambiguity(episode)
    return episode


def _check_size(episode: Episode, rounds: int) -> None:
    loss = episode.problem.loss
    within_limit("dimensions", max(loss.sample_size, loss.decision_size))
    within_limit("numbers in a stream", (episode.initial + rounds) * loss.sample_size)


def _same_rounds(first: Episode | None, second: Episode | None) -> bool:
    if first is None or second is None:
        return False
    shared = min(len(first.samples), len(second.samples))
    varied = np.ptp(first.samples[:shared], axis=0).any()
    return bool(varied) and np.array_equal(first.samples[:shared], second.samples[:shared])
