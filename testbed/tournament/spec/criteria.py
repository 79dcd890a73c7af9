"""What a spec ranks by, and the rule by which it tunes."""

from dataclasses import dataclass, field, replace
from typing import Any

from testbed.errors import InputError
from testbed.model.arrays import number, whole
from testbed.spelling import unknown
from testbed.tournament.referee.scores import COLUMNS, TERMS
from testbed.tournament.rules import RefereeSettings
from testbed.tournament.spec import spaces
from testbed.tournament.spec.grids import Settings
from testbed.tournament.spec.limits import within_limit

RANKING_KEYS = ("rank_by", "score_group", "tolerated_violations")
SCENARIO_TUNING_KEYS = ("seeds", "rounds", "by", "confidence", "violation_rate", "enabled")
LEARNER_TUNING_KEYS = ("by", "confidence", "violation_rate", "trials", "trial_seed")
_THE_SAME_FOR_ALL = ("t", "radius", "truth_size")
_METRICS = [
    name
    for name, kind in COLUMNS.items()
    if kind in (int, float) and name not in _THE_SAME_FOR_ALL and not name.endswith(("_lower", "_upper"))
]
#: The referee's switches that a metric needs, where that is not the switch of its own name.
_SWITCHES = {
    "total_risk": ("dynamic_regret",),
    "robust_risk": ("robust_gap",),
    "phi": ("phi", "wasserstein_compression"),
    **dict.fromkeys(("certificate_gap", "robust_value", "robust_violation"), ("optimality_gap",)),
}
_FROM_TRUTH = ("excess_risk", "robust_gap", "dynamic_regret")
NEEDING_TRUTH = (
    *_FROM_TRUTH,
    *(TERMS[gap] for gap in _FROM_TRUTH),
    *("violation", "violation_rate", "wasserstein_truth"),
)


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """A spec's [tuning] table: the validation matches, the trials, and the rule that chooses from them.

    by: a metric; None for the one that ranks; or "confidence", for `out_of_sample` with a target.
    violation_rate: the most that a candidate's mean of that column may be.
    space: the `tune` table of every learner that has none of its own.
    """

    seeds: int = 5
    rounds: int | None = None
    by: str | None = None
    confidence: float | None = None
    violation_rate: float | None = None
    enabled: bool = True
    trials: int | None = None
    trial_seed: int = 0
    space: Settings = field(default_factory=dict)

    def __post_init__(self) -> None:
        within_limit("seeds", whole("seeds", self.seeds, 1))
        if self.rounds is not None:
            within_limit("rounds", whole("rounds", self.rounds, 1))
        if self.by == "confidence" and self.confidence is None:
            raise InputError('by = "confidence" and a target such as confidence = 0.9 go together')
        if self.by not in (None, "confidence"):
            _check_metric("by", self.by)
        if self.confidence is not None and not 0 < number("confidence", self.confidence) <= 1:
            raise InputError(f"confidence must be above 0 and at most 1, not {self.confidence}")
        if self.violation_rate is not None and number("violation_rate", self.violation_rate, least=0) > 1:
            raise InputError(f"violation_rate is a probability between 0 and 1, not {self.violation_rate}")
        if not isinstance(self.enabled, bool):
            raise InputError(f"enabled must be true or false, not {self.enabled!r}")
        if self.trials is not None:
            within_limit("entries in a grid", whole("trials", self.trials, 1))
        whole("trial_seed", self.trial_seed)
        if not isinstance(self.space, dict):
            raise InputError(f"space must be a table of settings, not {self.space!r}")
        spaces.space(self.space)

    def changed(self, table: Settings) -> "Tuning":
        """This tuning with the keys of `table`. One that names a metric and no target has no target."""
        if table.get("by") not in (None, "confidence"):
            table = {"confidence": None, "violation_rate": None} | table
        return replace(self, **table)

    def metric(self, ranking: Settings, rounds: int) -> str:
        """The metric to minimise, in a scenario with that `ranking` whose reported matches have `rounds`."""
        if self.by is not None:
            return "out_of_sample" if self.by == "confidence" else self.by
        # The analysis has the same default: the regret of one round is the loss on a single sample.
        return ranking.get("rank_by") or ("regret" if rounds > 1 else "out_of_sample")


def ranking(table: Settings) -> Settings:
    """Those keys of a scenario that only say how it is ranked, checked."""
    found = {key: table[key] for key in RANKING_KEYS if table.get(key) is not None}
    if "rank_by" in found:
        _check_metric("rank_by", found["rank_by"])
    if not isinstance(found.get("score_group", ""), str):
        raise InputError(f"score_group must be some text, not {found['score_group']!r}")
    if (share := found.get("tolerated_violations")) is not None:
        if number("tolerated_violations", share, least=0) > 1:
            raise InputError(f"tolerated_violations is a share between 0 and 1, not {share}")
        found["tolerated_violations"] = float(share)
    return found


def switched_off(metric: str, referee: RefereeSettings) -> str | None:
    """The switch of the referee that leaves `metric` null, if one does."""
    needed = _SWITCHES.get(metric, (metric,))
    return next((switch for switch in needed if getattr(referee, switch, True) is False), None)


def _check_metric(key: str, name: Any) -> None:
    if not (isinstance(name, str) and (name in _METRICS or name.startswith("diagnostic_"))):
        raise unknown(f"value of `{key}`", name, _METRICS)
