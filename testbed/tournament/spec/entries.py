"""One learner or scenario of a spec, at one point of its grid."""

import copy
import inspect
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from testbed.errors import InputError
from testbed.spelling import check_keys
from testbed.tournament.plugins.containment import contained
from testbed.tournament.plugins.fingerprint import contents_digest, fingerprint
from testbed.tournament.plugins.registry import Plugin, local_path
from testbed.tournament.spec import grids, parts
from testbed.tournament.spec.criteria import Tuning
from testbed.tournament.spec.grids import Settings
from testbed.tournament.spec.spaces import Space


@contextmanager
def located(place: str) -> Iterator[None]:
    """Say in which part of the spec an InputError arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error.__cause__


@dataclass(frozen=True, eq=False)
class Entry:
    """`settings` go to the constructor, and `point` holds those of them that show in the label."""

    plugin: Plugin
    name: str
    point: Settings
    settings: Settings
    ambiguity: Settings
    folder: Path

    @property
    def label(self) -> str:
        return grids.label(self.name, self.point)

    @cached_property
    def files(self) -> dict[str, Path]:
        """The settings that name a file, with where it is."""
        named = {key: self.settings.get(key) for key in getattr(self.plugin.cls, "path_settings", ())}
        paths = {key: local_path(at, self.folder) for key, at in named.items() if isinstance(at, str | Path)}
        # What is no file stays as written: it may be the name of a bundled data set.
        return {key: path for key, path in paths.items() if path.exists() or path.suffix}

    @cached_property
    def arguments(self) -> Settings:
        """The settings as the constructor gets them: with files located and named code imported."""
        paths = {key: str(path) for key, path in self.files.items()}
        return self.settings | paths | parts.imported(self.plugin.cls, self.settings, self.folder)

    @property
    def code(self) -> tuple[type, Settings]:
        """All through which the user's code can run."""
        return self.plugin.cls, self.arguments

    @property
    def defaults(self) -> Settings:
        parameters = settings_of(self.plugin.cls).items()
        return {key: each.default for key, each in parameters if each.default is not each.empty}

    @property
    def recorded_settings(self) -> Settings:
        return grids.plain(self.settings | self.ambiguity)

    def digest(self, data_hashes: Mapping[str, str]) -> str:
        """A digest of code, settings and data, in which neither a label nor a file's place counts."""
        files = {key: path for key, path in self.files.items() if key not in data_hashes and path.exists()}
        known: Settings = {key: contents_digest(path) for key, path in files.items()} | dict(data_hashes)
        settings = self.defaults | self.settings
        known |= parts.digests(self.plugin.cls, settings, self.folder)
        code = (self.plugin.cls.__qualname__, self.plugin.digest)
        return fingerprint([code, settings | known, self.ambiguity])


@dataclass(frozen=True, eq=False)
class ScenarioEntry(Entry):
    """`rules` has the keys of the match's rules that the spec sets, and `ranking` those for the analysis."""

    rules: Settings
    seeds: tuple[int, ...]
    tuning: Tuning
    ranking: Settings

    def build(self) -> Any:
        try:
            return self.plugin.cls(**self.arguments)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"its constructor raised {type(error).__name__}: {error}") from error


@dataclass(frozen=True, eq=False)
class LearnerEntry(Entry):
    """With `candidates`, drawn from `space`, the entry stands for whichever of them tuning chooses.

    `tuning` is its own table, laid over each scenario's. `is_named` says that the spec gave it a `name`.
    `placed` has its keys `plays` and `on`.
    """

    candidates: tuple["LearnerEntry", ...] = ()
    tuning: Settings = field(default_factory=dict)
    is_named: bool = False
    space: Space = field(default_factory=dict)
    placed: Settings = field(default_factory=dict)

    @cached_property
    def key(self) -> str:
        return self.digest({})

    def check_settings(self) -> None:
        """Let the constructor refuse the settings. Its other faults fail the learner's matches alone."""
        try:
            with contained(self.code):
                self.plugin.cls(**copy.deepcopy(self.arguments))
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            if self.settings and isinstance(error, ValueError | TypeError):
                raise InputError(f"its constructor raised {type(error).__name__}: {error}") from error


def settings_of(cls: type) -> dict[str, inspect.Parameter]:
    """The keywords of a constructor, and of those that it passes its `**keywords` on to."""
    found: dict[str, inspect.Parameter] = {}
    for constructor in _constructors(cls):
        named = (p for p in constructor if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY))
        found = {parameter.name: parameter for parameter in named} | found
    return found


def needs_settings(cls: type) -> bool:
    """Whether the constructor cannot be called with its defaults alone."""
    parameters = inspect.signature(cls).parameters.values()
    return any(p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL) for p in parameters)


def check_required(cls: type, given: Container[str]) -> None:
    """Refuse to go without a setting that has no default."""
    parameters = inspect.signature(cls).parameters
    for key, parameter in settings_of(cls).items():
        if key in parameters and parameter.default is parameter.empty and key not in given:
            raise InputError(f"it needs the setting `{key}`")


def check_setting_names(cls: type, names: Iterable[str], other_keys: Iterable[str] = ()) -> None:
    """Refuse a name that the constructor does not take."""
    if not any(p.kind is p.VAR_KEYWORD for constructor in _constructors(cls)[-1:] for p in constructor):
        check_keys(names, [*settings_of(cls), *other_keys], "setting")


def _constructors(cls: type) -> list[list[inspect.Parameter]]:
    chain = []
    for base in cls.__mro__[:-1]:
        if "__init__" in vars(base):
            chain.append(list(inspect.signature(vars(base)["__init__"]).parameters.values())[1:])
            if all(parameter.kind is not parameter.VAR_KEYWORD for parameter in chain[-1]):
                break
    return chain
