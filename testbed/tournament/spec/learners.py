"""From a [[learner]] table to its entries, as they play on each scenario."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from testbed.errors import InputError
from testbed.spelling import check_keys
from testbed.tournament.spec import criteria, grids, labels, placing, radii, spaces
from testbed.tournament.spec.criteria import Tuning
from testbed.tournament.spec.entries import (
    LearnerEntry,
    ScenarioEntry,
    check_required,
    located,
    settings_of,
)
from testbed.tournament.spec.grids import Settings
from testbed.tournament.spec.keys import (
    check_table,
    name_of,
    plugin_of,
    table_of,
    tuning_of,
)
from testbed.tournament.spec.limits import within_limit
from testbed.tournament.spec.placing import Placing

_LEARNER_KEYS = ("use", "name", "tune", "tuning", *radii.RADIUS_KEYS, *placing.KEYS)


class LearnerTable:
    """`entries` are as the table states them. `known` has the names that it may place them by."""

    def __init__(
        self, table: Mapping[str, Any], tuning: Tuning, folder: Path, known: Collection[str]
    ) -> None:
        cls = plugin_of("learner", table, _LEARNER_KEYS, folder).cls
        ours = set(placing.KEYS) - settings_of(cls).keys()
        self.placed = {key: value for key, value in table.items() if key in ours}
        self._placing = Placing.of(self.placed, known)
        self._table = {key: value for key, value in table.items() if key not in ours}
        self._tuning, self._folder = tuning, folder
        self.entries = [
            replace(each, placed=self.placed) for each in learner_entries(self._table, tuning, folder)
        ]
        self._changed: dict[str, list[LearnerEntry]] = {}

    def on(self, scenario: ScenarioEntry) -> list[LearnerEntry]:
        """The entries that play a scenario, under the labels of `entries`."""
        changes, space = self._placing.changes(scenario), scenario.tuning.space
        if changes is None:
            return []
        if not changes and space == self._tuning.space:
            return self.entries
        if (key := repr((changes, space))) not in self._changed:
            table = self._table | changes
            if table.get("tune") is False:
                table.pop("tuning", None)
            found = learner_entries(table, replace(self._tuning, space=space), self._folder)
            if len(found) != len(self.entries) or changes.keys() & {
                k for each in (*found, *self.entries) for k in each.point
            }:
                raise InputError(
                    "`on` cannot change a grid, or a setting that shows in the label: give the learner a "
                    "`name`, or a second table with `plays`"
                )
            self._changed[key] = [
                labels.showing(each, own.point) for each, own in zip(found, self.entries, strict=True)
            ]
        return self._changed[key]


def learner_entries(table: Mapping[str, Any], tuning: Tuning, folder: Path) -> list[LearnerEntry]:
    """An entry for each point of the grid of one [[learner]] table, which has no keys of `Placing`."""
    plugin = plugin_of("learner", table, _LEARNER_KEYS, folder)
    given = {key: value for key, value in table.items() if key not in ("use", "name", "tune", "tuning")}
    list_settings = getattr(plugin.cls, "list_settings", ())
    # A constructor that has a setting such as `decay` means something of its own by it.
    radius_keys = [key for key in radii.RADIUS_KEYS if key not in settings_of(plugin.cls)]
    with located("tuning"):
        tuning = tuning_of(tuning, own := table_of(table, "tuning"), criteria.LEARNER_TUNING_KEYS)
    with located("tune"):
        tune = spaces.space(_tuned(plugin.cls, table, tuning.space))
        check_table(plugin.cls, tune, radii.RADIUS_KEYS)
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
        name = name_of(table, plugin.name)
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
