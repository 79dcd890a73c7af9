"""The Ray tasks. A worker is the referee: the learner plays in a sandbox process beside it."""

from dataclasses import replace
from functools import cache
from importlib import import_module
from types import ModuleType

from threadpoolctl import threadpool_limits

from testbed.tournament.execution.garbage import collect_seldom
from testbed.tournament.execution.jobs import (
    Ending,
    LearnerJob,
    Prepared,
    ScenarioJob,
    judge,
    prepare,
    seldom,
)
from testbed.tournament.execution.resources import usable_memory
from testbed.tournament.execution.sandbox import Sandbox
from testbed.tournament.plugins import executed
from testbed.tournament.plugins.containment import contained
from testbed.tournament.plugins.own_code import core_digest
from testbed.tournament.plugins.packing import Packed
from testbed.tournament.plugins.shadowing import prefer_own_packages
from testbed.tournament.spec.parse import Allowance
from testbed.tournament.store import machine
from testbed.tournament.store.result import Result

ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM", "NUMBA_NUM", "RAYON_NUM")
}
#: The share of a machine's or container's memory that a learner may take when the spec sets no limit.
DEFAULT_MEMORY_SHARE = 0.75
_NAMESPACE = "dro-testbed"


def release() -> str:
    """The version and the code, which every worker must share with the driver."""
    return f"{machine.versions()['dro-testbed']} (code {core_digest()})"


def prepare_task(drivers_release: str, job: Packed[ScenarioJob], seed: int) -> Packed[Prepared] | Ending:
    _settle_in(drivers_release)
    with executed.watching(), contained((opened := job.open()).scenario):
        prepared = prepare(opened, seed)
        return prepared if isinstance(prepared, Ending) else Packed.of(prepared)


def match_task(
    drivers_release: str,
    prepared: Packed[Prepared],
    learner_job: Packed[LearnerJob],
    allowance: Allowance,
    name: str,
) -> Result:
    """Referee one match. While it lasts, `round_reached(name)` tells any process of the Ray how far it is."""
    _settle_in(drivers_release)
    preload, told = allowance != Allowance(), False
    if allowance.megabytes is None:
        allowance = replace(allowance, megabytes=_default_megabytes())

    def tell(t: int) -> None:
        nonlocal told
        told = True
        _notes()._internal_kv_put(name, str(t), namespace=_NAMESPACE)

    try:
        with executed.watching():
            events = _sandbox().events(prepared, learner_job, allowance, preload, seldom(tell))
            return judge(prepared.open(), events)
    finally:
        if told:
            _notes()._internal_kv_del(name, namespace=_NAMESPACE)


def round_reached(name: str) -> int:
    """The round in play in the task `name`; 0 if it has not said."""
    return int(_notes()._internal_kv_get(name, namespace=_NAMESPACE) or 0)


def _notes() -> ModuleType:
    return import_module("ray.experimental.internal_kv")


@cache
def _default_megabytes() -> int:
    return round(DEFAULT_MEMORY_SHARE * usable_memory() / 1e6)


@cache
def _settle_in(drivers_release: str) -> None:
    if release() != drivers_release:
        raise RuntimeError(
            f"{machine.host()} has dro-testbed {release()}, and the driver has {drivers_release}"
        )
    collect_seldom()
    executed.expect_users_code()
    prefer_own_packages()
    threadpool_limits(1)
    _sandbox().start()  # It starts up while the referee prepares.


@cache
def _sandbox() -> Sandbox:
    return Sandbox()
