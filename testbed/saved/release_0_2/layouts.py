"""From the attributes that objects had in release 0.2.0 to the fields of format 1."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from testbed.engine import worst_case
from testbed.learner import Decision
from testbed.members import member_state
from testbed.model.losses import Loss
from testbed.saved import objects, solvers
from testbed.saved.kinds import KINDS, TAGS
from testbed.saved.objects import LEARNER, Fields


class Record(NamedTuple):
    """An object of ours, with the `name` that its class had and the `attributes` that were saved."""

    thing: Any
    name: str
    attributes: Fields


#: By the id of the object.
Records = dict[int, Record]

#: Every other class that has a tag had that tag as its name.
RENAMED = {("testbed.tournament.spec.radii", "_Multiple"): "ScaledRadius"}
_CACHES = ("conic_form", "implied_bounds", "spectra", "_roots", "expansion", "_size", "_pivots", "_template")


def live_contents(live: Any) -> Fields:
    old = dict(vars(live))
    del old["_check"]
    contents = {name.lstrip("_"): old.pop(name) for name in ("_task", "_learner", "decision", "columns")}
    calendar = {"last": old.pop("last_date")}
    return contents | {"calendar": calendar, "returns": {}, "class": type(live), "attributes": old}


def update_users_object(thing: Any, records: Records) -> None:
    """A user's subclass of `BatchClustering` kept its samples in a private class."""
    attributes = getattr(thing, "__dict__", {})
    if "_BatchClustering__samples" in attributes:
        attributes["_kept_samples"] = _state(attributes.pop("_BatchClustering__samples"), records)["rows"]


def kind_fields(thing: Any, tag: str, records: Records) -> tuple[Fields, Fields]:
    """The fields of an object that is no learner, and the attributes that a user's subclass added."""
    old = records[id(thing)].attributes
    known = dict(old)
    if tag in ("Polyhedron", "Box"):
        known["size"] = old.get("_size")
    elif tag == "ConvexSet":
        known["polyhedron"] = old["_polyhedron"]
    elif tag == "WorstCase" and "distribution" not in old:
        known["distribution"] = _distribution(old["_build"])
    elif tag in ("AtomSolver", "SampleSolver"):
        inner = records[id(old["_solver"])].attributes if tag == "SampleSolver" else old
        known = {name.lstrip("_"): value for name, value in (inner | old).items()}
        known["window"] = None if old.get("_most", math.inf) == math.inf else old["_most"]
        known["state"] = _solver_state(old, records)
    fields = {name: known[name] for name in KINDS[tag].fields.split() if name in known}
    if type(thing) in TAGS:
        return fields, {}
    return fields, {name: value for name, value in old.items() if name not in (*fields, *_CACHES)}


def _distribution(build: Any) -> Any:
    """A worst distribution that was never asked for can be found again, if its loss, x and ball were kept."""
    arguments: Any = getattr(build, "args", ())
    if len(arguments) == 3 and isinstance(arguments[0], Loss):
        return lambda: worst_case(*arguments).distribution
    return None


def learner_fields(learner: Any, tag: str, records: Records) -> tuple[Fields, Fields]:
    """The fields of a built-in learner, and the attributes that a user's subclass added."""
    old, layout = records[id(learner)].attributes, _LEARNERS[tag.removeprefix(LEARNER)]
    settings = {name: old[f"_{name}"] for name in layout.settings.split()} | layout.other_settings(
        old, records
    )
    running = ["task", *layout.running.split()]
    ours = {*running, *layout.other_attributes.split(), *(f"_{name}" for name in layout.settings.split())}
    added = {name: value for name, value in old.items() if name not in ours}
    if not old.keys() >= set(running):  # It was never started, or could not play its task.
        return {"settings": settings, "task": None, "state": None}, added
    state = {name.lstrip("_"): _state(old[name], records) for name in running}
    if "members" in state:
        state["members"] = [member_state(*member) for member in old["_members"]]
    return {"settings": settings, "task": old["task"], "state": state}, added


def _state(value: Any, records: Records) -> Any:
    """A part's state has its attributes under the same names, less their underscores."""
    if isinstance(value, list | set | dict):
        return [_state(item, records) for item in (value.items() if isinstance(value, dict) else value)]
    if id(value) not in records:
        return value
    _, name, old = records[id(value)]
    if name in ("AtomSolver", "SampleSolver"):
        return _solver_state(old, records)
    if name == "SampleBuffer":
        return {"rows": old["_store"][: old["_end"]]}
    if isinstance(value, Decision):
        return old | {"diagnostics": list(old["diagnostics"].items())}
    if objects.tag_of(type(value)) is not None:
        return value
    state = {
        key.lstrip("_"): each if key == "_running" else _state(each, records) for key, each in old.items()
    }
    return {"first_squares": np.zeros(0)} | state if name == "AuthorsMicroClustering" else state


def _solver_state(old: Fields, records: Records) -> Fields:
    if "_store" in old:
        samples = old["_store"][old["_end"] - int(min(old["_end"], old["_most"])) : old["_end"]]
        return _solver_state(records[id(old["_solver"])].attributes, records) | {"samples": samples}
    latest = solvers.solution_state(old["latest"])
    return {"latest": latest, "solves": old["solves"], "limit_stops": old["limit_stops"]}


def _nodes(old: Fields, records: Records) -> Fields:
    return {"nodes": old["_limits"].nodes}


def _engine(old: Fields, records: Records) -> Fields:
    solver = records[id(old["_solver"])].attributes
    return {"engine": solver["_engine"], **_nodes(solver, records)}


def _clusters(old: Fields) -> Fields:
    most = old["_clusters"]
    return {"clusters": "elbow", "max_clusters": most} if old["_by_elbow"] else {"clusters": most}


def _adaptive(old: Fields, records: Records) -> Fields:
    return _engine(old, records) | {"half_life": None if old["_half_life"] == math.inf else old["_half_life"]}


def _compression(old: Fields, records: Records) -> Fields:
    return _engine(old, records) | _clusters(old) | {"clustering": old["_kind"]}


def _mro(old: Fields, records: Records) -> Fields:
    return _engine(old, records) | _clusters(old) | {"outliers": old["_treatment"]}


def _onda(old: Fields, records: Records) -> Fields:
    cover_radius = "auto" if old["_cover_radius"] is None else old["_cover_radius"]
    return {"cover_radius": cover_radius, "certificate_tolerance": old["_tolerance"]}


def _best_response(old: Fields, records: Records) -> Fields:
    lipschitz = None if old["_bounds_gradients"] else old["_given_lipschitz"] or "seen"
    return {"diameter": old["_given_diameter"], "lipschitz": lipschitz}


def _ensemble(old: Fields, records: Records) -> Fields:
    """Each member was entered once with each factor, so the factors repeat."""
    learners, factors = zip(*old["_entrants"], strict=True)
    count = len(factors)
    period = next(size for size in range(1, count + 1) if factors[:size] * (count // size) == factors)
    members = [
        type(each)(**each._built_with) if type(each) in objects.built_in_learners().values() else each
        for each in learners[::period]
    ]
    return {"members": members, "radius_factors": list(factors[:period])}


class _Layout(NamedTuple):
    """A learner kept its `settings` as `_name`. `start` set the attributes in `running`."""

    settings: str
    running: str
    other_attributes: str = ""
    other_settings: Callable[[Fields, Records], Fields] = lambda old, records: {}


_REVISING = "_seen _revised_at _due _standing"
_FIRST_ORDER = "_geometry _seen _posted _x"
_DESCENT = f"{_REVISING} _geometry _x _mean _diameter _steps _squares"
_EXACT = _Layout("window half_life solve_every engine", f"{_REVISING} _solver", "_limits", _nodes)
_LEARNERS = {
    "full-dro": _EXACT,
    "saa": _EXACT,
    "equal-weights": _EXACT,
    "ogd": _Layout("step_size average", _DESCENT, "_solve_every"),
    "wasserstein-sgd": _Layout(
        "step_size reach average", f"{_DESCENT} _price _excess_squares", "_solve_every"
    ),
    "adaptive": _Layout(
        "clusters spread solve_every",
        f"{_REVISING} _solver _scale _is_plain _sketch _rule _pieces _solves_with_spread _smoothed _x _ball "
        "_guided_at _smoothed_solves",
        "_half_life",
        _adaptive,
    ),
    "compression": _Layout(
        "online_rule micro_clusters cluster_radius freeze_at inflation solve_every drift_threshold",
        f"{_REVISING} _solver _clustering _extensions _initial",
        "_clusters _by_elbow _kind",
        _compression,
    ),
    "mro": _Layout(
        "restarts inflation outlier_count outlier_at split_atoms use_support solve_every",
        f"{_REVISING} _solver _samples _solved _extensions",
        "_clusters _by_elbow _treatment",
        _mro,
    ),
    "onda": _Layout(
        "cover_norm inflation step_rule step_size steps iterations reuse_tolerance decision_tolerance engine",
        f"{_FIRST_ORDER} _atoms _beyond _certificates _shortest _sizes _unit _limit_stops _confined",
        "_cover_radius _tolerance",
        _onda,
    ),
    "best-response": _Layout(
        "oracle tolerance step_size average engine",
        f"{_FIRST_ORDER} _extension _samples _mean _t _diameter _lipschitz _bound",
        "_given_diameter _bounds_gradients _given_lipschitz",
        _best_response,
    ),
    "ensemble": _Layout(
        "half_life",
        f"{_REVISING} _extension _members _hedge _samples _ball _check _proposals _draws",
        "_entrants _solve_every",
        _ensemble,
    ),
}
