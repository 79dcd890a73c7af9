"""The contents of tournament.json: what was asked for, and which files answer it."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from testbed.tournament.planning.plan import Match, PlannedScenario
from testbed.tournament.planning.tuning import Choice
from testbed.tournament.plugins.own_code import core_digest
from testbed.tournament.spec.criteria import LEARNER_TUNING_KEYS, SCENARIO_TUNING_KEYS, Tuning
from testbed.tournament.spec.entries import Entry, LearnerEntry
from testbed.tournament.spec.grids import plain
from testbed.tournament.spec.parse import Spec
from testbed.tournament.store import machine

_STREAMS: dict[str | None, str] = {"history": "history", "resampled": "reshuffle", "simulated": "simulated"}


def manifest(
    spec: Spec, scenarios: Sequence[PlannedScenario], matches: Sequence[Match], choices: Sequence[Choice]
) -> dict[str, Any]:
    entries = {entry for match in matches for entry in (match.scenario.entry, match.learner)}
    settings = {entry: entry.recorded_settings for entry in entries}
    return {
        "name": spec.name,
        "spec": plain(_resolved(spec, scenarios)),
        "data_hashes": {
            scenario.entry.label: dict(scenario.data_hashes) for scenario in scenarios if scenario.data_hashes
        },
        "scenarios": {
            each.key: _described(each) for test in scenarios for each in (test, test.validation) if each
        },
        "ranking": {
            each.entry.label: {"rank_by": None, "score_group": None} | each.entry.ranking
            for each in scenarios
        },
        "fields": {each.entry.label: [own.label for own in spec.fields[each.entry]] for each in scenarios},
        "reference": None,
        "code": core_digest(),
        "versions": machine.versions(),
        "hardware": machine.hardware(),
        "matches": [
            {
                "key": match.key,
                "scenario": match.scenario.entry.label,
                "learner": match.label,
                "seed": match.seed,
                "phase": match.scenario.phase,
                "scenario_use": match.scenario.entry.plugin.use,
                "learner_use": match.learner.plugin.use,
                "scenario_settings": settings[match.scenario.entry],
                "learner_settings": settings[match.learner],
                "scenario_key": match.scenario.key,
                "learner_key": match.learner.key[:24],
                "code": core_digest(),
            }
            for match in matches
        ],
        "tuning": [choice.record() for choice in choices],
    }


def _described(scenario: PlannedScenario) -> dict[str, Any]:
    holdings, read = scenario.holdings, scenario.read
    portfolio = holdings and {
        "assets": holdings.assets,
        "cvar_level": holdings.alpha,
        "periods_per_year": holdings.periods_per_year,
        "trading_cost": holdings.trading_cost,
        "rebalance_every": holdings.rebalance_every,
    }
    described = {
        "stream": _STREAMS.get(scenario.job.scenario.sampling()),
        "portfolio": portfolio,
        "read": read and {"text": str(read), **asdict(read)},
    }
    return plain(described | scenario.entry.ranking)


def _resolved(spec: Spec, scenarios: Sequence[PlannedScenario]) -> dict[str, Any]:
    """The spec with its grids expanded, and the rules that each scenario was played by."""
    resolved = {
        "name": spec.name,
        "seeds": spec.seeds,
        "scenario": list(map(scenario_table, scenarios)),
        "learner": [learner_table(spec, learner) for learner in spec.learners],
    }
    return spec.written | resolved | ({"reference": spec.reference.name} if spec.reference else {})


def scenario_table(scenario: PlannedScenario) -> dict[str, Any]:
    entry = scenario.entry
    tuning = {key: getattr(entry.tuning, key) for key in SCENARIO_TUNING_KEYS}
    tuning |= {"space": entry.tuning.space} if entry.tuning.space else {}
    rules = {key: value for key, value in asdict(scenario.job.rules).items() if key != "seed"}
    own = {"ambiguity": entry.ambiguity, "seeds": scenario.seeds, "tuning": tuning}
    return _table(entry) | own | rules | entry.ranking


def learner_table(spec: Spec, learner: LearnerEntry) -> dict[str, Any]:
    table = _table(learner) | learner.ambiguity | learner.placed
    if learner.candidates:
        tuning = Tuning().changed(spec.written.get("tuning", {})).changed(learner.tuning)
        table["tune"] = {key: axis.record() for key, axis in learner.space.items()}
        table["tuning"] = {key: getattr(tuning, key) for key in LEARNER_TUNING_KEYS}
        table["tuning"]["trials"] = len(learner.candidates)
    return table


def _table(entry: Entry) -> dict[str, Any]:
    return {"use": entry.plugin.use, "name": entry.label, **entry.settings}
