"""Checking a spec's tables, and expanding their grids."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from os import PathLike
from pathlib import Path
from typing import Any

from testbed.errors import InputError
from testbed.model.arrays import number, whole
from testbed.spelling import check_keys
from testbed.tournament.plugins import registry
from testbed.tournament.rules import RefereeSettings
from testbed.tournament.spec import criteria, grids, labels, radii, spaces
from testbed.tournament.spec.criteria import RANKING_KEYS, Tuning
from testbed.tournament.spec.entries import (
    LearnerEntry,
    ScenarioEntry,
    check_required,
    check_setting_names,
    located,
    settings_of,
)
from testbed.tournament.spec.extending import written
from testbed.tournament.spec.grids import Settings
from testbed.tournament.spec.limits import within_limit

_RULES = ("rounds", "checkpoints", "arrival_rate", "arrival_clock", "keep_decisions")
_TOP_KEYS = (
    *(
        "name",
        "extends",
        "drop",
        "change",
        "reference",
        "seeds",
        "time_limit",
        "memory_limit_mb",
        *RANKING_KEYS,
        *_RULES,
    ),
    *("ambiguity", "referee", "tuning", "scenario", "learner"),
)
_SCENARIO_KEYS = ("use", "name", "ambiguity", "referee", "seeds", "tuning", *RANKING_KEYS, *_RULES)
#: Keys that go to a constructor which has a setting of the same name.
_YIELDING = {
    "scenario": ("seeds", "tuning", "arrival_clock", "keep_decisions", *RANKING_KEYS),
    "learner": radii.RADIUS_KEYS,
}
_TUNING_KEYS = [field.name for field in fields(Tuning)]
_LEARNER_KEYS = ("use", "name", "tune", "tuning", *radii.RADIUS_KEYS)


@dataclass(frozen=True)
class Allowance:
    """What a learner may use in one match: wall time, and growth of its process. None sets no limit."""

    seconds: float | None = None
    megabytes: float | None = None


@dataclass(frozen=True, eq=False)
class Spec:
    name: str
    seeds: tuple[int, ...]
    scenarios: list[ScenarioEntry]
    learners: list[LearnerEntry]
    allowance: Allowance
    written: Settings
    reference: Path | None = None


def load_spec(spec: str | PathLike[str] | Mapping[str, Any], only: Sequence[str] = ()) -> Spec:
    """The spec in a file, of a built-in name, or in a dict (with paths from the current folder).

    With `only`, it keeps the scenarios that have one of those names or labels.
    """
    given = written(spec)
    top = given.top
    check_keys(top, _TOP_KEYS)
    seeds, allowance = _seeds(top.get("seeds", 5)), _allowance(top)
    with located("[tuning]"):
        tuning = _tuning(Tuning(), _table(top, "tuning"), _TUNING_KEYS)
    for kind, tables in given.tables.items():
        if not tables and not (kind == "learner" and top.get("reference")):
            raise InputError(f"the spec needs at least one [[{kind}]]")
    scenarios: list[ScenarioEntry] = []
    learners: list[LearnerEntry] = []
    for position, (table, folder) in enumerate(given.tables["scenario"], 1):
        with located(_place("scenario", position, table)):
            scenarios += _scenarios(table, top, tuning, folder)
        _check_matches(scenarios, learners)
    for position, (table, folder) in enumerate(given.tables["learner"], 1):
        with located(_place("learner", position, table)):
            learners += _learners(table, tuning, folder)
        _check_matches(scenarios, learners)
    scenarios, learners = labels.told_apart(scenarios), labels.with_settings(labels.told_apart(learners))
    for learner in learners:
        for entry in learner.candidates or [learner]:
            with located(f"learner {entry.label}"):
                entry.check_settings()
    check_keys(only, {name for each in scenarios for name in (each.name, each.label)}, "scenario")
    scenarios = [each for each in scenarios if not only or each.name in only or each.label in only]
    reference = top.get("reference") or None
    return Spec(_name(top, "tournament"), seeds, scenarios, learners, allowance, top, reference)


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
    plugin = _plugin("scenario", table, _SCENARIO_KEYS, folder)
    check_required(plugin.cls, table)
    ours = set(_SCENARIO_KEYS) - (settings_of(plugin.cls).keys() & _YIELDING["scenario"])
    settings = {key: value for key, value in table.items() if key not in ours}
    table = {key: value for key, value in table.items() if key in ours}
    seeds = _seeds(table.get("seeds", top.get("seeds", 5)))
    with located("tuning"):
        tuning = _tuning(tuning, _table(table, "tuning"), criteria.SCENARIO_TUNING_KEYS)
    ranking = criteria.ranking({**top, **table})
    rules = {key: table.get(key, top.get(key)) for key in _RULES if key in table or key in top}
    if isinstance(checkpoints := rules.get("checkpoints"), range):
        within_limit("checkpoints", checkpoints)
    referee = _table(top, "referee") | _table(table, "referee")
    check_keys(referee, [field.name for field in fields(RefereeSettings)], "key of [referee]")
    rules["referee"] = scoring = RefereeSettings(**referee)
    if switch := criteria.switched_off(ranking.get("rank_by", ""), scoring):
        raise InputError(f"rank_by = {ranking['rank_by']!r} needs referee.{switch} = true")
    shared, own = _table(top, "ambiguity"), _table(table, "ambiguity")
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
        name = _name(table, plugin.name)
        entries.append(
            ScenarioEntry(plugin, name, point, at[0], ambiguity, folder, at[3], seeds, tuning, ranking)
        )
    return entries


def _learners(table: Mapping[str, Any], tuning: Tuning, folder: Path) -> list[LearnerEntry]:
    plugin = _plugin("learner", table, _LEARNER_KEYS, folder)
    given = {key: value for key, value in table.items() if key not in ("use", "name", "tune", "tuning")}
    list_settings = getattr(plugin.cls, "list_settings", ())
    # A constructor that has a setting such as `decay` means something of its own by it.
    radius_keys = [key for key in radii.RADIUS_KEYS if key not in settings_of(plugin.cls)]
    with located("tuning"):
        tuning = _tuning(tuning, own := _table(table, "tuning"), criteria.LEARNER_TUNING_KEYS)
    with located("tune"):
        tune = spaces.space(_tuned(plugin.cls, table, tuning.space))
        _check_settings(plugin.cls, tune, radii.RADIUS_KEYS)
        if twice := tune.keys() & given.keys():
            raise InputError(f"{twice.pop()} is both set and tuned")
        choices = spaces.trials(tune, tuning.trials, tuning.trial_seed) if tune else []
    check_required(plugin.cls, {*table, *tune})
    if "tuning" in table and not tune:
        raise InputError("`tuning` says how to choose, but there is no `tune` to choose from")

    def entry(point: Settings, candidates: tuple[LearnerEntry, ...] = ()) -> LearnerEntry:
        settings = given | point
        radius = {key: settings.pop(key) for key in radius_keys if key in settings}
        radii.overlaid({}, radius)
        name = _name(table, plugin.name)
        named = "name" in table
        return LearnerEntry(plugin, name, point, settings, radius, folder, candidates, own, named, tune)

    grid = grids.points(grids.axes(given, list_settings))
    within_limit("entries in a grid", len(grid) * len(choices))
    return [entry(point, tuple(entry(point | choice) for choice in choices)) for point in grid]


def _tuned(cls: type, table: Mapping[str, Any], shared: Settings) -> Settings:
    """A learner's `tune` as a table. By default it is that part of the shared space which is left to tune."""
    tune = table.get("tune", bool(shared))
    if isinstance(tune, Mapping):
        return dict(tune)
    if tune is False:
        return {}
    if tune is not True and not (isinstance(tune, list | tuple) and all(isinstance(k, str) for k in tune)):
        raise InputError(f"tune must be a table of keys and values, a list of keys, or false, not {tune!r}")
    if not shared:
        raise InputError("it refers to [tuning.space], which the spec lacks: give a table of values to try")
    if tune is not True:
        check_keys(tune, shared, "key of [tuning.space]")
        return {key: shared[key] for key in tune}
    takes = {*settings_of(cls), *radii.RADIUS_KEYS}
    if "schedule" in table:  # These two belong to the default schedule.
        takes -= {"radius", "decay"} - settings_of(cls).keys()
    return {key: axis for key, axis in shared.items() if key in takes and key not in table}


def _plugin(kind: str, table: Mapping[str, Any], own_keys: Sequence[str], folder: Path) -> registry.Plugin:
    if "use" not in table:
        raise InputError(f"it needs `use`, which names the {kind} (it has: {', '.join(map(str, table))})")
    plugin = registry.load(kind, table["use"], folder)
    _check_settings(plugin.cls, table, own_keys)
    for key in settings_of(plugin.cls):
        if key in own_keys and key in table and key not in _YIELDING[kind]:
            raise InputError(
                f"in a spec, `{key}` belongs to the tournament and would not reach {plugin.cls.__name__}'s "
                "constructor: rename that setting"
            )
    return plugin


def _check_settings(cls: type, table: Mapping[str, Any], own_keys: Sequence[str]) -> None:
    try:
        check_setting_names(cls, table, own_keys)
    except InputError as error:
        stray = [key for key in table if key in _TOP_KEYS and key not in (*own_keys, *settings_of(cls))]
        if stray:
            raise InputError(f"`{stray[0]}` belongs at the top of the spec, above every [table]") from None
        raise error from None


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


def _tuning(base: Tuning, table: Settings, keys: Sequence[str]) -> Tuning:
    check_keys(table, keys)
    return base.changed(table)


def _name(table: Mapping[str, Any], default: str) -> str:
    name = table.get("name", default)
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"name must be some text, not {name!r}")
    return name


def _table(parent: Mapping[str, Any], key: str) -> Settings:
    table = parent.get(key, {})
    if not isinstance(table, Mapping):
        raise InputError(f"{key} must be a table of keys and values, not {table!r}")
    return dict(table)


def _place(kind: str, position: int, table: Mapping[str, Any]) -> str:
    known_as = table.get("name", table.get("use"))
    return f"{kind} {position}" + (f" ({grids.plain(known_as)})" if known_as is not None else "")
