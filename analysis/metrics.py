"""The recorded numbers that can be ranked and drawn. Lower is better for each."""

from dataclasses import dataclass

import pandas as pd

from analysis.results import Results, by_scenario, known, record, remembered
from dro_common.conventions import FEASIBILITY

#: Values this close, relative to their size, differ by no more than the solvers' accuracy.
TIE = 1e-6


@dataclass(frozen=True)
class MetricInfo:
    """
    rewards: what a ranking by it favours, as the end of a sentence that starts with its title.
    term: for a gap, the column from which a minimum is subtracted. All learners share that minimum, so
        differences of the term are exact even where the gap is known only within bounds.
    constraints: the columns that must not be positive for a value to count.
    cumulative: whether earlier decisions count in the last value.
    from_zero: whether 0 is the least possible value, so that the ratio of two values has a meaning.
    """

    title: str
    rewards: str = "rewards a low value at the last round"
    term: str | None = None
    constraints: tuple[str, ...] = ()
    cumulative: bool = False
    from_zero: bool = False

    @property
    def explanation(self) -> str:
        return f"{self.title} {self.rewards}."


_TRUE, _ROBUST = ("violation",), ("violation", "robust_violation")
_EVERY_ROUND = (
    "adds up the losses of all rounds: it rewards doing well on the samples that came, from the first round "
    "on, and gives no credit for robustness or for a certificate"
)
_LAST_DECISION = (
    "scores the last decision under the true distribution: it rewards where a learner ends, however it got "
    "there, and gives no credit for robustness"
)
_TRACKING = (
    "adds up the expected losses of all rounds: it rewards following the best decision as that changes, "
    "and gives no credit for robustness or for a certificate"
)
_ROBUST_TO_TRUTH = (
    "rewards a last decision that withstands the worst shift of the true distribution in the ball"
)
_ROBUST_TO_DATA = (
    "rewards solving the robust problem on all samples exactly, whether or not that decides well on new ones"
)
_LOW_CLAIM = "rewards a low claimed bound on the loss, whether or not the claim holds"
_SAFETY = "rewards slack in the uncertain constraints, whatever it costs"
_RELIABILITY = "rewards a last decision whose chance constraints seldom fail, whatever it costs"
_FIDELITY = "rewards the distribution that a learner keeps, and says nothing of its decisions"
_THRIFT = "rewards thrift alone, whatever the quality of the decisions"

METRICS = {
    "regret": MetricInfo("Regret", _EVERY_ROUND, "total_loss", _TRUE, cumulative=True),
    "total_loss": MetricInfo("Total loss", _EVERY_ROUND, None, _TRUE, cumulative=True),
    "dynamic_regret": MetricInfo(
        "Dynamic regret", _TRACKING, "total_risk", _TRUE, cumulative=True, from_zero=True
    ),
    "total_risk": MetricInfo("Total risk", _TRACKING, None, _TRUE, cumulative=True),
    "out_of_sample": MetricInfo("Out-of-sample loss", _LAST_DECISION, None, _TRUE),
    "excess_risk": MetricInfo("Excess risk", _LAST_DECISION, "out_of_sample", _TRUE, from_zero=True),
    "robust_risk": MetricInfo("Robust risk", _ROBUST_TO_TRUTH, None, _ROBUST),
    "robust_gap": MetricInfo("Robust gap", _ROBUST_TO_TRUTH, "robust_risk", _ROBUST, from_zero=True),
    "robust_value": MetricInfo("Robust value", _ROBUST_TO_DATA, None, _ROBUST),
    "optimality_gap": MetricInfo("Optimality gap", _ROBUST_TO_DATA, "robust_value", _ROBUST, from_zero=True),
    "certificate": MetricInfo("Certificate", _LOW_CLAIM, None, _TRUE),
    "certificate_gap": MetricInfo("Certificate gap", _LOW_CLAIM, "certificate", _ROBUST),
    "violation": MetricInfo("Constraint value", _SAFETY),
    "violation_rate": MetricInfo("Violation rate", _RELIABILITY, from_zero=True),
    "robust_violation": MetricInfo("Worst-case constraint value", _SAFETY),
    "wasserstein_compression": MetricInfo("Wasserstein distance to the samples", _FIDELITY, from_zero=True),
    "wasserstein_truth": MetricInfo("Wasserstein distance to the truth", _FIDELITY, from_zero=True),
    "atoms": MetricInfo("Atoms kept", _THRIFT, from_zero=True),
    "memory_bytes": MetricInfo("Memory (bytes)", _THRIFT, from_zero=True),
    "seconds": MetricInfo("Time (s)", _THRIFT, cumulative=True, from_zero=True),
    "cpu_seconds": MetricInfo("CPU time (s)", _THRIFT, cumulative=True, from_zero=True),
    "observe_seconds": MetricInfo("Time observing (s)", _THRIFT, cumulative=True, from_zero=True),
    "decide_seconds": MetricInfo("Time deciding (s)", _THRIFT, cumulative=True, from_zero=True),
}
GAPS = [name for name, metric in METRICS.items() if metric.term]


def describe(rounds: pd.DataFrame, name: str) -> MetricInfo:
    """The metric of a column of `rounds`, which may be any numeric one."""
    if name in METRICS:
        return METRICS[name]
    numeric = [column for column, kind in rounds.dtypes.items() if pd.api.types.is_numeric_dtype(kind)]
    return MetricInfo(known("metric", name, numeric).replace("_", " ").capitalize())


def bounds(rows: pd.DataFrame, name: str) -> tuple[pd.Series, pd.Series]:
    """The lower and upper bound of a metric in each row; equal where it is exact."""
    exact = rows[name].astype(float)
    if name not in GAPS:
        return exact, exact
    return exact.fillna(rows[f"{name}_lower"]), exact.fillna(rows[f"{name}_upper"])


def rounded(figures: pd.DataFrame, name: str, rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """`figures` of a metric, with a row for each group `by` of `rows`. A gap within tolerance becomes 0.

    The tolerance is relative to the gap's term. Means are rounded, and not the values that they are made of.
    """
    if name not in GAPS:
        return figures
    metric = METRICS[name]
    size = rows[metric.term].abs().groupby([rows[key] for key in by]).mean().reindex(figures.index)
    relative = figures.div(size, axis=0).to_numpy(float)
    # A decision that breaks a constraint by rounding can lie that much further below a true minimum.
    return figures.mask((-(FEASIBILITY if metric.from_zero else TIE) <= relative) & (relative <= TIE), 0.0)


def with_bounds(name: str) -> list[str]:
    """A metric's columns."""
    return [name, f"{name}_lower", f"{name}_upper"] if name in GAPS else [name]


def violates(rows: pd.DataFrame, constraints: tuple[str, ...] = _TRUE) -> pd.Series:
    return (rows[list(constraints)] > FEASIBILITY).any(axis=1)


@remembered
def recorded(results: Results, name: str) -> bool:
    """Whether any checkpoint has a value of the metric, or bounds on it."""
    return bool(bounds(results.rounds, name)[0].notna().any())


@remembered
def main_metric(results: Results) -> str:
    """What one scenario is ranked by, unless the user says otherwise."""
    if named := record(results).rank_by:
        return named
    rounds = results.rounds
    # The regret of one round is the loss on a single sample.
    one_round = rounds.t.max() == 1 and (results.matches["rounds"].dropna() == 1).all()
    if one_round and (recorded(results, "out_of_sample") or not recorded(results, "total_loss")):
        return "out_of_sample"
    # Total loss gives the same order as regret, and needs no minimum.
    final = rounds.t == results.matches["rounds"].max()
    lacking = bounds(rounds, "regret")[0].isna() & rounds.total_loss.notna()
    return "total_loss" if (final & lacking).any() else "regret"


def contests(results: Results, metric: str | None) -> list[tuple[str, Results, str]]:
    """Each scenario's name and results, with `metric` or else its main one."""
    return [(name, one, metric or main_metric(one)) for name, one in by_scenario(results).items()]
