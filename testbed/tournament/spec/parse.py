"""Checking a spec's tables, and expanding their grids."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from os import PathLike
from pathlib import Path
from typing import Any

from testbed.errors import InputError
from testbed.model.arrays import number, whole
from testbed.spelling import check_keys
from testbed.tournament.rules import RefereeSettings
from testbed.tournament.spec import criteria, grids, labels, placing, radii
from testbed.tournament.spec.criteria import Tuning
from testbed.tournament.spec.entries import (
    LearnerEntry,
    ScenarioEntry,
    check_required,
    located,
    settings_of,
)
from testbed.tournament.spec.extending import written
from testbed.tournament.spec.grids import Settings
from testbed.tournament.spec.keys import (
    RULES,
    SCENARIO_KEYS,
    TOP_KEYS,
    YIELDING,
    name_of,
    place_of,
    plugin_of,
    table_of,
    tuning_of,
)
from testbed.tournament.spec.learners import LearnerTable
from testbed.tournament.spec.limits import within_limit

_TUNING_KEYS = [field.name for field in fields(Tuning)]


@dataclass(frozen=True)
class Allowance:
    """What a learner may use in one match: wall time, and growth of its process. None sets no limit."""

    seconds: float | None = None
    megabytes: float | None = None


@dataclass(frozen=True, eq=False)
class Spec:
    """`fields` has the learners of each scenario, with the settings and the trials that they have there."""

    name: str
    seeds: tuple[int, ...]
    scenarios: list[ScenarioEntry]
    learners: list[LearnerEntry]
    fields: Mapping[ScenarioEntry, list[LearnerEntry]]
    allowance: Allowance
    written: Settings
    reference: Path | None = None


def load_spec(spec: str | PathLike[str] | Mapping[str, Any], only: Sequence[str] = ()) -> Spec:
    """The spec in a file, of a built-in name, or in a dict (with paths from the current folder).

    With `only`, it keeps the scenarios that have one of those names, labels or score groups.
    """
    given = written(spec)
    top = given.top
    check_keys(top, TOP_KEYS)
    seeds, allowance = _seeds(top.get("seeds", 5)), _allowance(top)
    with located("[tuning]"):
        tuning = tuning_of(Tuning(), table_of(top, "tuning"), _TUNING_KEYS)
    for kind, tables in given.tables.items():
        if not tables and not (kind == "learner" and top.get("reference")):
            raise InputError(f"the spec needs at least one [[{kind}]]")
    scenarios: list[ScenarioEntry] = []
    learners: list[LearnerEntry] = []
    for position, (table, folder) in enumerate(given.tables["scenario"], 1):
        with located(place_of("scenario", position, table)):
            scenarios += _scenarios(table, top, tuning, folder)
        _check_matches(scenarios, learners)
    scenarios, placed = labels.told_apart(scenarios), []
    known = {*given.dropped, *(name for each in scenarios for name in placing.names(each))}
    for position, (table, folder) in enumerate(given.tables["learner"], 1):
        with located(place_of("learner", position, table)):
            placed.append(LearnerTable(table, tuning, folder, known))
        _check_matches(scenarios, learners := learners + placed[-1].entries)
    learners = labels.with_settings(labels.told_apart(learners))
    playing = _fields(scenarios, placed, learners)
    for learner in dict.fromkeys([*learners, *(each for own in playing.values() for each in own)]):
        for entry in learner.candidates or [learner]:
            with located(f"learner {entry.label}"):
                entry.check_settings()
    check_keys(only, {name for each in scenarios for name in placing.names(each)}, "scenario")
    scenarios = [each for each in scenarios if not only or set(only) & set(placing.names(each))]
    reference = top.get("reference") or None
    return Spec(name_of(top, "tournament"), seeds, scenarios, learners, playing, allowance, top, reference)


def _fields(
    scenarios: list[ScenarioEntry], tables: list[LearnerTable], labelled: list[LearnerEntry]
) -> dict[ScenarioEntry, list[LearnerEntry]]:
    """`labelled` has the entries of all `tables`, in order."""
    found: dict[ScenarioEntry, list[LearnerEntry]] = {scenario: [] for scenario in scenarios}
    remaining = iter(labelled)
    for table in tables:
        table.entries = [next(remaining) for _ in table.entries]
        for scenario in scenarios:
            with located(f"learner {table.entries[0].name} on scenario {scenario.label}"):
                found[scenario] += table.on(scenario)
    return found


def _check_matches(scenarios: list[ScenarioEntry], learners: list[LearnerEntry]) -> None:
    """After each table, so that a spec is refused before its later grids are expanded."""
    entrants, candidates = max(len(learners), 1), sum(len(learner.candidates) for learner in learners)
    within_limit("matches", sum(len(s.seeds) * entrants + s.tuning.seeds * candidates for s in scenarios))


def scenario_entries(table: Mapping[str, Any]) -> list[ScenarioEntry]:
    """The entries of one [[scenario]] table that stands alone, with paths from the current folder."""
    return _scenarios(table, {}, Tuning(), Path.cwd())


def _scenarios(
    table: Mapping[str, Any], top: Mapping[str, Any], tuning: Tuning, folder: Path
) -> list[ScenarioEntry]:
    plugin = plugin_of("scenario", table, SCENARIO_KEYS, folder)
    check_required(plugin.cls, table)
    ours = set(SCENARIO_KEYS) - (settings_of(plugin.cls).keys() & YIELDING["scenario"])
    settings = {key: value for key, value in table.items() if key not in ours}
    table = {key: value for key, value in table.items() if key in ours}
    seeds = _seeds(table.get("seeds", top.get("seeds", 5)))
    with located("tuning"):
        own = table_of(table, "tuning")
        own["space"] = tuning.space | table_of(own, "space")
        tuning = tuning_of(tuning, own, (*criteria.SCENARIO_TUNING_KEYS, "space"))
    ranking = criteria.ranking({**top, **table})
    rules = {key: table.get(key, top.get(key)) for key in RULES if key in table or key in top}
    if isinstance(checkpoints := rules.get("checkpoints"), range):
        within_limit("checkpoints", checkpoints)
    referee = table_of(top, "referee") | table_of(table, "referee")
    check_keys(referee, [field.name for field in fields(RefereeSettings)], "key of [referee]")
    rules["referee"] = scoring = RefereeSettings(**referee)
    if switch := criteria.switched_off(ranking.get("rank_by", ""), scoring):
        raise InputError(f"rank_by = {ranking['rank_by']!r} needs referee.{switch} = true")
    shared, own = table_of(top, "ambiguity"), table_of(table, "ambiguity")
    layers = [settings, {key: value for key, value in shared.items() if key not in own}, own, rules]
    grid = grids.axes(settings, getattr(plugin.cls, "list_settings", ()))
    grid |= grids.axes(
        layers[1] | own | {key: rules.get(key) for key in ("rounds", "arrival_rate")}, ["costs"]
    )
    if clash := grid.keys() & settings.keys() & (shared | own).keys():
        raise InputError(f"{clash.pop()} makes a grid, but is both a setting and a key of the ambiguity")
    entries = []
    for point in grids.points(grid):
        at = [{key: point.get(key, value) for key, value in layer.items()} for layer in layers]
        if at[3].get("rounds") is not None:
            within_limit("rounds", whole("rounds", at[3]["rounds"], 1))
        with located("ambiguity"):
            if "radius_factor" in at[1] | at[2]:
                raise InputError("radius_factor is a key of a learner: here, set `radius`")
            ambiguity = radii.overlaid(radii.overlaid({}, at[1]), at[2])
        name = name_of(table, plugin.name)
        entries.append(
            ScenarioEntry(plugin, name, point, at[0], ambiguity, folder, at[3], seeds, tuning, ranking)
        )
    return entries


def _seeds(given: Any) -> tuple[int, ...]:
    if not isinstance(given, list | tuple | range):
        return tuple(range(within_limit("seeds", whole("seeds", given, 1))))
    within_limit("seeds", given)
    seeds = tuple(whole("each of seeds", seed) for seed in given)
    if not seeds or len(set(seeds)) < len(seeds):
        raise InputError(f"seeds must be a count, or a list of different numbers, not {list(seeds)}")
    return seeds


def _allowance(top: Mapping[str, Any]) -> Allowance:
    keys = ("time_limit", "memory_limit_mb")
    limits = [None if top.get(key) is None else number(key, top[key], least=0) for key in keys]
    if 0 in limits:
        raise InputError(f"{keys[limits.index(0)]} must be more than 0; leave it out for no limit")
    return Allowance(*limits)
