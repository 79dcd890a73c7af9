"""Choosing a learner's settings from its validation matches, which never enter a reported number."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

from dro_common.conventions import FEASIBILITY
from testbed.tournament.planning.plan import Match, PlannedScenario
from testbed.tournament.plugins.fingerprint import fingerprint
from testbed.tournament.referee.scores import TERMS
from testbed.tournament.spec import grids, spaces
from testbed.tournament.spec.entries import LearnerEntry
from testbed.tournament.store.result import Result

_LOSSES = ("regret", "total_loss", "out_of_sample")
_ROBUST = ("robust_risk", "robust_value")
#: The mean of rates that each equal a target can exceed it in the last digit.
_ROUNDING = 1e-12
_CUMULATIVE = (
    *("regret", "total_loss", "dynamic_regret", "total_risk"),
    *("seconds", "cpu_seconds", "observe_seconds", "decide_seconds"),
)


@dataclass(frozen=True)
class Merit:
    """A candidate's mean of the metric, how often its guarantees held, and its mean violation rate."""

    value: float
    confidence: float | None
    violation_rate: float | None = None


@dataclass(frozen=True, eq=False)
class Choice:
    """The outcome of tuning one learner on one scenario. With none `chosen`, its matches end in `status`."""

    scenario: PlannedScenario
    learner: LearnerEntry
    merits: dict[LearnerEntry, Merit]
    chosen: LearnerEntry | None
    reason: str
    metric: str
    status: str = "ok"

    def matches(self) -> list[Match]:
        entry = self.chosen
        if entry is None:
            # A key of its own, so that no real match of these settings is ever taken for this verdict.
            verdict = fingerprint([self.status, self.reason, [each.key for each in self.learner.candidates]])
            entry = replace(self.learner, plugin=replace(self.learner.plugin, digest=verdict))
        return [Match(self.scenario, entry, self.learner.label, seed) for seed in self.scenario.seeds]

    def record(self) -> dict[str, Any]:
        tuning, metric = self.scenario.criterion(self.learner)
        return {
            "scenario": self.scenario.entry.label,
            "learner": self.learner.label,
            "by": tuning.by or metric,
            "metric": self.metric,
            "confidence": tuning.confidence,
            "violation_rate": tuning.violation_rate,
            "chosen": self.chosen and self._tuned(self.chosen),
            "edges": self.edges(),
            "space": {key: axis.record() for key, axis in self.learner.space.items()},
            "reason": self.reason,
            "candidates": [
                {"learner": each.label, "settings": self._tuned(each)}
                | (vars(self.merits[each]) if each in self.merits else {})
                for each in self.learner.candidates
            ],
        }

    def edges(self) -> dict[str, str]:
        """The settings whose choice lies at an end of the space. A tie with an inner value clears one."""
        if self.chosen is None:
            return {}
        best = [each.point for each, merit in self.merits.items() if merit == self.merits[self.chosen]]
        return spaces.edges(self.learner.space, [each.point for each in self.learner.candidates], best)

    def _tuned(self, candidate: LearnerEntry) -> dict[str, Any]:
        return grids.plain({key: v for key, v in candidate.point.items() if key in self.learner.space})


def choose(scenario: PlannedScenario, learner: LearnerEntry, result_of: Callable[[Match], Result]) -> Choice:
    """The candidate with the least metric, among those that finished every seed and meet the target."""
    assert scenario.validation is not None
    tuning, metric = scenario.criterion(learner)
    played = {each: list(map(result_of, scenario.validation.matches([each]))) for each in learner.candidates}
    unfinished = [result for results in played.values() for result in results if result.status != "ok"]
    metric, merits = _comparable(played, metric)

    def none(status: str, reason: str) -> Choice:
        return Choice(scenario, learner, merits, None, reason, metric, status)

    if not merits:
        if unfinished and all(result.status == "skipped" for result in unfinished):
            return none("skipped", unfinished[0].reason or "")
        causes = [result.reason for result in unfinished if result.status != "skipped"]
        lacking = f"no candidate has a validation {metric}"
        if not causes and metric not in _LOSSES:
            return none("skipped", f"{lacking}, so it cannot be tuned by that")
        return none("failed", lacking + "".join(f": {cause}" for cause in causes[:1]))
    target = tuning.confidence
    eligible = [each for each in merits if target is None or (merits[each].confidence or 0) >= target]
    if not eligible:
        reached = [each.confidence for each in merits.values() if each.confidence is not None]
        if not reached:
            return none("skipped", "it gives no certificate, so it cannot be tuned to a confidence")
        return none("skipped", f"no candidate reached confidence {target:g} (the best: {max(reached):.3g})")
    proviso = "" if target is None else f" that reached confidence {target:g}"
    if (allowed := tuning.violation_rate) is not None:
        rates = {each: rate for each in eligible if (rate := merits[each].violation_rate) is not None}
        eligible = [each for each in rates if rates[each] <= allowed + _ROUNDING]
        if not eligible:
            best_rate = f" (the best: {min(rates.values()):.3g})" if rates else ""
            return none("skipped", f"no candidate{proviso} kept violation_rate within {allowed:g}{best_rate}")
        proviso += f" {'and' if proviso else 'that'} kept violation_rate within {allowed:g}"
    elif target is None and tuning.by is None:
        # The ranking leaves out a learner that breaks the constraints, however low its metric.
        tolerated = scenario.entry.ranking.get("tolerated_violations", 0.0)
        shares = {each: _violations(played[each], metric) for each in eligible}
        if max(shares.values()) > (most := max(tolerated, min(shares.values()))):
            eligible = [each for each in eligible if shares[each] <= most]
            proviso = " that kept the uncertain constraints" + (" most often" if most > tolerated else "")
    # Ties go by label, so that the order of a grid changes nothing.
    best = min(eligible, key=lambda each: (merits[each].value, each.label))
    among = f"{len(eligible)} of {len(learner.candidates)} candidates"
    return Choice(scenario, learner, merits, best, f"least {metric} among {among}{proviso}", metric)


def _comparable(
    played: Mapping[LearnerEntry, Sequence[Result]], metric: str
) -> tuple[str, dict[LearnerEntry, Merit]]:
    """The column that judges the candidates, and the merit of each that has one.

    A gap's term gives the same order as the gap, and stands in where the minimum is not known exactly.
    """

    def judged(column: str) -> tuple[str, dict[LearnerEntry, Merit]]:
        found = {candidate: merit(results, column) for candidate, results in played.items()}
        return column, {candidate: each for candidate, each in found.items() if each is not None}

    return max(judged(metric), judged(TERMS.get(metric, metric)), key=lambda found: len(found[1]))


def _trials(results: Sequence[Result]) -> list[dict[str, Any]]:
    one_stream = len({result.stream_hash for result in results}) == 1
    return [row for result in results for row in (result.rows if one_stream else result.rows[-1:])]


def _violations(results: Sequence[Result], metric: str) -> float:
    """The share of the checkpoints behind `metric` at which an uncertain constraint was broken."""
    rows = [row for result in results for row in result.rows] if metric in _CUMULATIVE else _trials(results)
    columns = ("violation", "robust_violation") if TERMS.get(metric, metric) in _ROBUST else ("violation",)
    return fmean(any((row[column] or 0) > FEASIBILITY for column in columns) for row in rows)


def merit(results: Sequence[Result], metric: str = "out_of_sample") -> Merit | None:
    """The merit of one candidate's validation matches, or None unless all of them were finished.

    Seeds are judged at their last round. Where they all replay one stream, that would be a single
    trial, so every checkpoint counts, unless the metric adds up the rounds itself. With no stand-in for the
    true distribution, `out_of_sample` is the mean of the losses that the candidate met in play.
    """
    if any(result.status != "ok" for result in results):
        return None
    rows = _trials(results)
    judged = [result.rows[-1] for result in results] if metric in _CUMULATIVE else rows
    values: list[Any] = [row.get(metric) for row in judged]
    if metric == "out_of_sample" and all(value is None for value in values):
        values = [result.rows[-1]["total_loss"] / result.rounds for result in results]
    if None in values or not math.isfinite(value := fmean(values)):
        return None
    claims = any(row["covered"] is not None or row["violation"] is not None for row in rows)
    certifies = any(row["covered"] is not None for row in rows)
    held = [(row["covered"] or not certifies) and (row["violation"] or 0) <= FEASIBILITY for row in rows]
    rates: list[Any] = [row.get("violation_rate") for row in rows]
    return Merit(value, fmean(held) if claims else None, None if None in rates else fmean(rates))
