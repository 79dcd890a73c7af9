"""A spec's table for one learner, read outside a tournament."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from testbed.errors import InputError
from testbed.learner import OnlineLearner
from testbed.learner_factory import LearnerLike
from testbed.model.ambiguity import Ambiguity
from testbed.saved.objects import built_in_learners
from testbed.tournament.plugins import registry
from testbed.tournament.spec import grids, radii
from testbed.tournament.spec.entries import LearnerEntry, check_setting_names, settings_of


def read_entrant(given: LearnerLike, ambiguity: Ambiguity, sample_size: int) -> tuple[LearnerLike, Ambiguity]:
    """The learner as `make_learner` takes it, with no name of code left, and the balls that it plays with."""
    if isinstance(given, OnlineLearner):
        return given, ambiguity
    table = dict(given) if isinstance(given, Mapping) else {"use": given}
    if "use" not in table:
        raise InputError(f"a table of settings needs `use`, which names the learner: {table}")
    plugin = registry.load("learner", table.pop("use"), Path())
    own = settings_of(plugin.cls)
    kept = {key: table.pop(key) for key in ("name", "tune", "tuning") if key in table and key not in own}
    radius_keys = [key for key in radii.RADIUS_KEYS if key not in own]
    table |= _only_choice(
        grids.axes(table, getattr(plugin.cls, "list_settings", ())) if _is_built_in(plugin) else {}
    )
    table |= _only_choice(grids.axes({key: table[key] for key in radius_keys if key in table}))
    table |= _only_choice(_tuned(kept.get("tune", {}), table))
    check_setting_names(plugin.cls, table, radius_keys)
    if radius := {key: table.pop(key) for key in radius_keys if key in table}:
        ambiguity = radii.applied(radii.overlaid({}, radius), ambiguity, np.empty((0, sample_size)))
    entry = LearnerEntry(plugin, plugin.name, {}, table, radius, Path())
    return {"use": plugin.cls, **entry.arguments}, ambiguity


def _is_built_in(plugin: registry.Plugin) -> bool:
    """A list that is given to any other learner may be one value, though its class does not say so."""
    return plugin.cls in built_in_learners().values()


def _tuned(tune: Any, table: Mapping[str, Any]) -> dict[str, Any]:
    """The values to choose from, for each key that `tune` leaves open and the `table` does not set."""
    searches = dict.fromkeys(tune) if isinstance(tune, list | tuple) else tune or {}
    if not isinstance(searches, Mapping):
        raise InputError("Live cannot tune: in place of `tune`, set the values that a tournament chose")
    choices: dict[str, Any] = {key: values for key, values in searches.items() if key not in table}
    for key, values in choices.items():
        if not isinstance(values, list | tuple | range | np.ndarray):
            raise InputError(f"Live cannot tune: set {key} to the value that a tournament chose")
    return {key: list(values) for key, values in choices.items()}


def _only_choice(choices: Mapping[str, list[Any]]) -> dict[str, Any]:
    for key, values in choices.items():
        if len(values) != 1:
            raise InputError(
                f"Live runs one learner, and {key} has {len(values)} values to choose from: "
                "set it to the one that a tournament chose"
            )
    return {key: values[0] for key, values in choices.items()}
