"""The keys of a spec's tables, and the checks that scenarios and learners share."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from testbed.errors import InputError
from testbed.spelling import check_keys
from testbed.tournament.plugins import registry
from testbed.tournament.spec import grids, placing, radii
from testbed.tournament.spec.criteria import RANKING_KEYS, Tuning
from testbed.tournament.spec.entries import (
    check_setting_names,
    settings_of,
)
from testbed.tournament.spec.grids import Settings

RULES = ("rounds", "checkpoints", "arrival_rate", "arrival_clock", "keep_decisions")
TOP_KEYS = (
    *(
        "name",
        "notice",
        "extends",
        "drop",
        "change",
        "reference",
        "seeds",
        "time_limit",
        "memory_limit_mb",
        *RANKING_KEYS,
        *RULES,
    ),
    *("ambiguity", "referee", "tuning", "scenario", "learner"),
)
SCENARIO_KEYS = ("use", "name", "ambiguity", "referee", "seeds", "tuning", *RANKING_KEYS, *RULES)
#: Keys that go to a constructor which has a setting of the same name.
YIELDING = {
    "scenario": ("seeds", "tuning", "arrival_clock", "keep_decisions", *RANKING_KEYS),
    "learner": (*radii.RADIUS_KEYS, *placing.KEYS),
}


def plugin_of(kind: str, table: Mapping[str, Any], own_keys: Sequence[str], folder: Path) -> registry.Plugin:
    if "use" not in table:
        raise InputError(f"it needs `use`, which names the {kind} (it has: {', '.join(map(str, table))})")
    plugin = registry.load(kind, table["use"], folder)
    check_table(plugin.cls, table, own_keys)
    for key in settings_of(plugin.cls):
        if key in own_keys and key in table and key not in YIELDING[kind]:
            raise InputError(
                f"in a spec, `{key}` belongs to the tournament and would not reach {plugin.cls.__name__}'s "
                "constructor: rename that setting"
            )
    return plugin


def check_table(cls: type, table: Mapping[str, Any], own_keys: Sequence[str]) -> None:
    try:
        check_setting_names(cls, table, own_keys)
    except InputError as error:
        stray = [key for key in table if key in TOP_KEYS and key not in (*own_keys, *settings_of(cls))]
        if stray:
            raise InputError(f"`{stray[0]}` belongs at the top of the spec, above every [table]") from None
        raise error from None


def tuning_of(base: Tuning, table: Settings, keys: Sequence[str]) -> Tuning:
    check_keys(table, keys)
    return base.changed(table)


def name_of(table: Mapping[str, Any], default: str) -> str:
    name = table.get("name", default)
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"name must be some text, not {name!r}")
    return name


def table_of(parent: Mapping[str, Any], key: str) -> Settings:
    table = parent.get(key, {})
    if not isinstance(table, Mapping):
        raise InputError(f"{key} must be a table of keys and values, not {table!r}")
    return dict(table)


def place_of(kind: str, position: int, table: Mapping[str, Any]) -> str:
    known_as = table.get("name", table.get("use"))
    return f"{kind} {position}" + (f" ({grids.plain(known_as)})" if known_as is not None else "")
