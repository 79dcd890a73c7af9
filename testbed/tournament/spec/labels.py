"""Labels that tell entries apart, and that show on what terms the learners meet."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

from testbed.errors import InputError
from testbed.tournament.spec import grids
from testbed.tournament.spec.entries import Entry, LearnerEntry
from testbed.tournament.spec.grids import Settings

E = TypeVar("E", bound=Entry)
#: Settings that mean the same to every learner: how much it may keep, and how much it may solve.
_BUDGETS = ("clusters", "solve_every", "nodes")


def told_apart(entries: list[E]) -> list[E]:
    """Where entries would share a label, the settings in which they differ join it."""
    alike: dict[str, list[Settings]] = {}
    for entry in entries:
        alike.setdefault(entry.label, []).append(entry.recorded_settings)

    def differing(entry: E) -> Settings:
        rivals, own = alike[entry.label], entry.recorded_settings
        return {key: value for key, value in own.items() if any(r.get(key) != value for r in rivals)}

    result = [showing(entry, differing(entry)) for entry in entries]
    for label, count in Counter(entry.label for entry in result).items():
        if count > 1:
            raise InputError(f"{count} entries are called {label!r}: give each its own `name`, or drop one")
    return result


def with_settings(learners: list[LearnerEntry]) -> list[LearnerEntry]:
    """Each label gains the settings that differ from the default, or from another learner's.

    Programs select a learner by what the spec calls it, so a `name`, or a `use` with no settings, stays.
    """
    unequal = _unequal(learners)

    def shown(learner: LearnerEntry) -> Settings:
        given, defaults = learner.recorded_settings, grids.plain(learner.defaults)
        if learner.is_named or not given:
            return {}
        changed = {
            key: value for key, value in given.items() if key not in defaults or value != defaults[key]
        }
        compared = unequal & {*given, *_BUDGETS}
        return changed | {key: value for key, value in _numbers(learner).items() if key in compared}

    return [showing(learner, shown(learner)) for learner in learners]


def unequal_defaults(learners: list[LearnerEntry]) -> Iterator[str]:
    """A sentence for each budget in which the learners differ by a default that no label shows."""
    for key in sorted(_unequal(learners) & {*_BUDGETS}):
        having = [learner for learner in learners if key in _numbers(learner)]
        unset = [learner for learner in having if key not in learner.settings | learner.point]
        if len({_numbers(learner)[key] for learner in unset}) > 1:
            values = ", ".join(dict.fromkeys(f"{_numbers(each)[key]} for {each.name}" for each in unset))
            yield f"The learners' defaults differ: `{key}` is {values}. Set it for a match on equal terms."


def _numbers(learner: LearnerEntry) -> Settings:
    """The numerical settings that it plays with, given or by default, less those that tuning chooses."""
    tuned = learner.candidates[0].point.keys() - learner.point.keys() if learner.candidates else set()
    settings = grids.plain(learner.defaults | learner.settings)
    return {key: value for key, value in settings.items() if type(value) in (int, float) and key not in tuned}


def _unequal(learners: list[LearnerEntry]) -> set[str]:
    """The numerical settings that learners of different classes have in common, with different values."""
    classes: dict[str, set[type]] = {}
    values: dict[str, set[float]] = {}
    for learner in learners:
        for key, value in _numbers(learner).items():
            classes.setdefault(key, set()).add(learner.plugin.cls)
            values.setdefault(key, set()).add(value)
    return {key for key in classes if len(classes[key]) > 1 and len(values[key]) > 1}


def showing(entry: E, settings: Settings) -> E:
    if not settings:
        return entry
    if isinstance(entry, LearnerEntry):
        candidates = tuple(showing(each, settings) for each in entry.candidates)
        return replace(entry, point=settings | entry.point, candidates=candidates)
    return replace(entry, point=settings | entry.point)
