"""Where a learner plays, and with what changes: the keys `plays` and `on` of its table."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from testbed.errors import InputError
from testbed.spelling import check_keys
from testbed.tournament.spec.entries import ScenarioEntry
from testbed.tournament.spec.grids import Settings

KEYS = ("plays", "on")


@dataclass(frozen=True)
class Placing:
    """Both name scenarios or their score groups. With `plays` as None, the learner plays them all.

    Where `on` has false, it stays out.
    """

    plays: tuple[str, ...] | None
    on: Mapping[str, Settings | Literal[False]]

    @classmethod
    def of(cls, table: Mapping[str, Any], known: Collection[str]) -> "Placing":
        plays, on = table.get("plays"), table.get("on", {})
        plays = [plays] if isinstance(plays, str) else plays
        if plays is not None and not (
            isinstance(plays, list | tuple) and plays and all(isinstance(name, str) for name in plays)
        ):
            raise InputError(f"plays must be a list of the names of scenarios or score groups, not {plays!r}")
        if not isinstance(on, Mapping) or not all(k is False or isinstance(k, Mapping) for k in on.values()):
            raise InputError(f"write `on.NAME` as a table of keys, or as false, not {on!r}")
        check_keys([*(plays or ()), *on], known, "scenario or score group")
        if fixed := [key for keys in on.values() for key in keys or () if key in ("use", "name", *KEYS)]:
            raise InputError(f"`on` cannot change `{fixed[0]}`")
        return cls(plays and tuple(plays), on)

    def changes(self, scenario: ScenarioEntry) -> Settings | None:
        """The keys to set there, its own before its group's, or None if the learner stays out."""
        own = names(scenario)
        tables = [self.on.get(name, {}) for name in own]
        if False in tables or (self.plays is not None and not set(own) & set(self.plays)):
            return None
        return {key: value for table in tables for key, value in (table or {}).items()}


def names(scenario: ScenarioEntry) -> list[str]:
    """All that a scenario answers to, the widest first."""
    return [name for name in (scenario.ranking.get("score_group"), scenario.name, scenario.label) if name]
