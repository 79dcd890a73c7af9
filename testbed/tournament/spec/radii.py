"""A spec's ambiguity tables, laid over one another and over a scenario's own ambiguity."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from testbed.errors import InputError
from testbed.learner import ScaledRadius
from testbed.model.ambiguity import Ambiguity
from testbed.model.arrays import Array, number
from testbed.model.metric import Flip
from testbed.model.radius import SCHEDULES, PowerDecay, Schedule
from testbed.spelling import check_keys, unknown
from testbed.tournament.spec.grids import Settings

#: The keys by which a learner gets a radius of its own.
RADIUS_KEYS = ("radius", "decay", "schedule", "radius_factor")
_COST = ("order", "norm")
#: The keys that belong to no schedule.
_GENERAL = (*_COST, "costs", "flip_cost", "flip_coordinate", "radius_factor")
_FROM_AMBIGUITY = ("support", "costs", "flip", *_COST)


def overlaid(base: Mapping[str, Any], top: Mapping[str, Any]) -> Settings:
    """The checked table `base`, changed by the table `top`. Another schedule drops the keywords of `base`.

    >>> overlaid({"radius": 0.1, "decay": 0.5}, {"radius": 0.2})
    {'radius': 0.2, 'decay': 0.5}
    >>> overlaid({"schedule": "onda", "c1": 3, "norm": 1}, {"radius": 0.2})
    {'norm': 1, 'radius': 0.2}
    """
    top = dict(top)
    if isinstance(inline := top.get("schedule"), Mapping):
        if "use" not in inline:
            raise InputError('a schedule table needs its name, as in { use = "onda", c1 = 3.0 }')
        top |= {"schedule" if key == "use" else key: value for key, value in inline.items()}
    before = base.get("schedule", "power")
    after = top.get("schedule", "power" if top.keys() & {"radius", "decay"} else before)
    check_keys(top, ["schedule", *_GENERAL, *_keywords(after)], f"key of the {after!r} radius schedule")
    return {key: value for key, value in base.items() if after == before or key in _GENERAL} | top


def applied(table: Mapping[str, Any], default: Ambiguity, samples: Array) -> Ambiguity:
    """The ambiguity `default`, changed by a checked table. It must suit the `samples`."""
    changes = {key: table[key] for key in (*_COST, "costs") if key in table}
    ambiguity = replace(default, **changes, flip=_flip(table, default.flip))
    ambiguity.metric.checked(samples, "sample")
    radius = ambiguity.radius
    if given := {key: value for key, value in table.items() if key not in _GENERAL}:
        radius = _schedule(given.pop("schedule", "power"), given, ambiguity, samples.shape[1])
    if "radius_factor" in table:
        radius = ScaledRadius(number("radius_factor", table["radius_factor"], least=0), radius)
    return replace(ambiguity, radius=radius)


def _flip(table: Mapping[str, Any], default: Flip | None) -> Flip | None:
    given = {name: table[f"flip_{name}"] for name in ("coordinate", "cost") if f"flip_{name}" in table}
    if default is not None:
        return replace(default, **given)
    if len(given) == 1:
        raise InputError("this scenario's ball flips no label, so give both flip_coordinate and flip_cost")
    return Flip(**given) if given else None


def _schedule(name: str | Schedule, given: Settings, ambiguity: Ambiguity, dimension: int) -> Schedule:
    if callable(name):
        return name
    if name == "power" and isinstance(ambiguity.radius, PowerDecay):
        given = {"radius": ambiguity.radius.radius} | given
    known = {"dimension": dimension, **{key: getattr(ambiguity, key) for key in _FROM_AMBIGUITY}}
    parameters = inspect.signature(SCHEDULES[name]).parameters
    keywords = {key: value for key, value in known.items() if key in parameters} | given
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in keywords:
            raise InputError(f"the {name!r} radius schedule needs `{key}`")
    return SCHEDULES[name](**keywords)


def _keywords(schedule: Any) -> list[str]:
    if callable(schedule):
        return []
    if not isinstance(schedule, str) or schedule not in SCHEDULES:
        raise unknown("radius schedule", schedule, SCHEDULES)
    parameters = inspect.signature(SCHEDULES[schedule]).parameters
    return [key for key in parameters if key not in ("dimension", *_FROM_AMBIGUITY)]
