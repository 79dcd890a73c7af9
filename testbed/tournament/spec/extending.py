"""A spec as it was written, laid over the spec that it `extends`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from testbed.errors import InputError
from testbed.spelling import check_keys
from testbed.tournament.plugins.registry import local_path
from testbed.tournament.spec import files
from testbed.tournament.spec.entries import located
from testbed.tournament.spec.grids import Settings
from testbed.tournament.spec.limits import check_nesting, within_limit

_KINDS = ("scenario", "learner")


@dataclass(frozen=True)
class Written:
    """The top-level keys, and each [[scenario]] and [[learner]] table with the folder of its own file.

    `dropped` has the names and score groups of dropped scenarios, which learners may still name.
    """

    top: Settings
    tables: dict[str, list[tuple[Mapping[str, Any], Path]]]
    dropped: frozenset[str] = frozenset()


def written(spec: str | PathLike[str] | Mapping[str, Any]) -> Written:
    """The spec in a file, of a built-in name, or in a dict (with paths from the current folder)."""
    if isinstance(spec, Mapping):
        check_nesting(spec)
        return _extended(spec, Path.cwd(), ())
    if not isinstance(spec, str | PathLike):
        raise InputError(f"a spec is a path, a built-in name or a dict, not {type(spec).__name__}")
    return _from_file(files.locate(fspath(spec)), ())


def _from_file(path: Path, extending: tuple[Path, ...]) -> Written:
    if path in extending:
        raise InputError(f"{path.name} extends itself")
    within_limit("levels of nesting", len(extending))
    return _extended({"name": path.stem} | files.read(path), path.parent, (*extending, path))


def _extended(given: Mapping[str, Any], folder: Path, extending: tuple[Path, ...]) -> Written:
    """Keys replace those of the other spec, tables change its tables, and entries follow its entries."""
    top = {key: value for key, value in given.items() if key not in _KINDS}
    tables = {kind: [(table, folder) for table in _tables(given.get(kind, []))] for kind in _KINDS}
    if (reference := given.get("reference")) not in (None, False):
        if not isinstance(reference, str | PathLike):
            raise InputError(f"reference must be the path of published results, or false, not {reference!r}")
        top["reference"] = local_path(fspath(reference), folder)
    if "extends" not in given:
        for key in sorted({"drop", "change"} & given.keys()):
            raise InputError(f"`{key}` acts on the spec that this one `extends`, and there is none")
        return Written(top, tables)
    with located("extends"):
        if not isinstance(other := given["extends"], str | PathLike):
            raise InputError(f"it must be the name of a built-in spec or of a file, not {other!r}")
        path = local_path(fspath(other), folder)
        base = _from_file(files.locate(path if path.suffix or path.is_file() else fspath(other)), extending)
    with located("change"):
        base = _changed(base, top.pop("change", {}))
    with located("drop"):
        kept = _without(base, top.pop("drop", []))
    gone = [t for t, _ in base.tables["scenario"] if not any(t is each for each, _ in kept["scenario"])]
    dropped = base.dropped.union(*map(_names, gone))
    return Written(_overlaid(base.top, top), {kind: kept[kind] + tables[kind] for kind in _KINDS}, dropped)


def _changed(base: Written, change: Any) -> Written:
    """`base` with the keys of each table of `change` set in the entries of that table's name."""
    if not isinstance(change, Mapping) or not all(isinstance(keys, Mapping) for keys in change.values()):
        raise InputError(f"write a table [change.NAME] for each scenario or learner, not {change!r}")
    _check_names(base, change)

    def changed(table: Mapping[str, Any]) -> Mapping[str, Any]:
        return reduce(_overlaid, (keys for name, keys in change.items() if name in _names(table)), table)

    return replace(base, tables={kind: [(changed(t), at) for t, at in base.tables[kind]] for kind in _KINDS})


def _overlaid(base: Mapping[str, Any], given: Mapping[str, Any]) -> Settings:
    """Keys replace keys, and a table changes the table of its name."""
    found = {**base, **given}
    for key, value in given.items():
        if isinstance(value, Mapping) and isinstance(base.get(key), Mapping):
            found[key] = {**base[key], **value}
    return found


def _check_names(base: Written, names: Iterable[str]) -> None:
    known = {name for tables in base.tables.values() for table, _ in tables for name in _names(table)}
    check_keys(names, known, "scenario or learner")


def _without(base: Written, drop: Any) -> dict[str, list[tuple[Mapping[str, Any], Path]]]:
    """The tables of `base`, less those that `drop` names."""
    names = [drop] if isinstance(drop, str) else drop
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"it must be a list of the names of scenarios and learners, not {drop!r}")
    _check_names(base, names)
    return {
        kind: [each for each in base.tables[kind] if _names(each[0]).isdisjoint(names)] for kind in _KINDS
    }


def _names(table: Mapping[str, Any]) -> set[str]:
    """A table's `name`, or else its `use`, with or without the file; and its `score_group`."""
    use = str(table.get("use"))
    own = {str(table["name"])} if "name" in table else {use, use.rpartition(":")[2]}
    return own | {str(table["score_group"])} if "score_group" in table else own


def _tables(given: Any) -> list[Mapping[str, Any]]:
    """A bare name or class is short for a table with only `use`."""
    listed = given if isinstance(given, list | tuple) else [given]
    return [table if isinstance(table, Mapping) else {"use": table} for table in listed]
