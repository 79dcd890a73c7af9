"""The subcommands about data files. The core knows no scenario, so it finds their code by entry point."""

from collections.abc import Callable, Iterable
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from testbed.errors import InputError


def inspected(file: str, scenario: str | None, settings: dict[str, Any]) -> str:
    """What a scenario reads from `file` with these settings: the one named, or else the evident one."""
    return str(_offered("inspect")(file, **{"scenario": scenario, **settings}))


def fetched(wheels: str | None) -> Iterable[str]:
    """Install the public data sets, with a line of text for each."""
    return _offered("fetch")(folder=Path.cwd(), wheels=None if wheels is None else Path(wheels))


def _offered(name: str) -> Callable[..., Any]:
    for point in entry_points(group="dro_testbed.data", name=name):
        return point.load()
    raise InputError("this installation is older than its code: install dro-testbed again")
