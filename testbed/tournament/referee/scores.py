"""The referee: from a learner's snapshot to a row of results. docs/metrics.md defines each column."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from testbed.engine import worst_case
from testbed.learner import Decision
from testbed.model.arrays import Array
from testbed.model.ball import Ball, Distribution
from testbed.model.losses import Loss
from testbed.model.problem import Problem, stated_constraints
from testbed.scenario import Episode
from testbed.tournament.match.loop import Snapshot, check_length
from testbed.tournament.referee.distances import compression, is_empirical, truth_distance
from testbed.tournament.referee.minima import FAULTS, Minima, Minimum, Unknown, last_radius, minima
from testbed.tournament.referee.phi import phi
from testbed.tournament.rules import RefereeSettings, Rules

__all__ = ["COLUMNS", "TERMS", "Reference", "reference", "score"]

#: Each gap, with the column from which its minimum is subtracted.
TERMS = {
    "regret": "total_loss",
    "excess_risk": "out_of_sample",
    "robust_gap": "robust_risk",
    "optimality_gap": "robust_value",
    "certificate_gap": "certificate",
    "dynamic_regret": "total_risk",
}

#: Every column of a row with its type, apart from `diagnostic_<name>`, which are floats. Any may be null.
COLUMNS: Mapping[str, type] = {
    "t": int,
    "samples": int,
    "lag": int,
    "x": list,
    **{gap + end: float for gap in TERMS for end in ("", "_lower", "_upper")},
    **dict.fromkeys(("total_loss", "total_risk", "out_of_sample", "robust_risk", "certificate"), float),
    "covered": bool,
    "certificate_samples": int,
    **dict.fromkeys(("radius", "learner_radius", "robust_value"), float),
    **dict.fromkeys(("robust_optimum_lower", "robust_optimum_upper", "violation", "robust_violation"), float),
    "violation_rate": float,
    **dict.fromkeys(("wasserstein_compression", "wasserstein_truth", "phi"), float),
    **dict.fromkeys(("truth_size", "atoms", "memory_bytes"), int),
    **dict.fromkeys(("observe_seconds", "decide_seconds", "seconds", "cpu_seconds"), float),
    "extension": str,
    "referee_note": str,
}


@dataclass(frozen=True)
class Reference:
    """All of a scenario's and seed's scoring that does not depend on the learner."""

    settings: RefereeSettings
    last_radius: float
    truth_seed: int
    minima: Minima
    drawn_rounds: Mapping[int, int]


def reference(
    episode: Episode, rules: Rules, rng: np.random.Generator, known: Minima | None = None
) -> Reference:
    """Solve for every minimum at every checkpoint, but for those that are `known`."""
    check_length(episode, rules)
    found, truth_seed = minima(episode, rules, known or {}), int(rng.integers(2**63))
    return Reference(rules.referee, last_radius(episode, rules), truth_seed, found, rules.drawn_rounds())


def score(
    episode: Episode, reference: Reference, snapshot: Snapshot, before: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """One row of results: every one of COLUMNS, then the learner's diagnostics.

    `before` is the row of the checkpoint before, which `dynamic_regret` continues from.
    """
    card = _Scorecard(episode, reference, snapshot)
    card.copy_snapshot()
    card.score_regret()
    if card.truth is not None:
        card.score_against_truth(card.truth)
        card.score_dynamic_regret(before)
    card.score_against_samples()
    if snapshot.decision.atoms is not None and snapshot.decision.weights is not None:
        card.score_atoms(Distribution(snapshot.decision.atoms, snapshot.decision.weights))
    return card.row | {"referee_note": "; ".join(card.notes) or None}


def _truth(episode: Episode, t: int) -> Array | None:
    return None if episode.truth is None else episode.truth_at(t)


def _covers(certificate: float | None, losses: Array) -> bool | None:
    # Where the loss is certain, a certificate equals the risk, and rounding must not decide.
    return None if certificate is None else bool(losses.mean() <= certificate + 1e-9 * np.abs(losses).mean())


def _subsample(truth: Array, size: int, seed: int) -> Array:
    if len(truth) <= size:
        return truth
    return truth[np.random.default_rng(seed).choice(len(truth), size, replace=False)]


class _Scorecard:
    """A row as it is filled in, with a note for each number that could not be."""

    def __init__(self, episode: Episode, reference: Reference, snapshot: Snapshot) -> None:
        self.episode, self.reference, self.snapshot = episode, reference, snapshot
        self.ambiguity, self.settings = episode.ambiguity, reference.settings
        self.problem = self._problem(snapshot.t)
        self.decision: Decision = snapshot.decision
        self.minima, self.truth = reference.minima[snapshot.t], _truth(episode, snapshot.t)
        self.arrived = episode.samples[: snapshot.samples + snapshot.lag]
        self.radius = float(self.ambiguity.radius(len(self.arrived)))
        self.row: dict[str, Any] = dict.fromkeys(COLUMNS)
        self.notes: list[str] = []

    def copy_snapshot(self) -> None:
        row, snapshot, decision = self.row, self.snapshot, self.decision
        for name in (
            "t",
            "samples",
            "lag",
            "total_loss",
            "memory_bytes",
            "observe_seconds",
            "decide_seconds",
            "cpu_seconds",
        ):
            row[name] = getattr(snapshot, name)
        for name in ("certificate", "certificate_samples", "extension"):
            row[name] = getattr(decision, name)
        row.update(x=decision.x.tolist(), radius=self.radius, learner_radius=decision.radius)
        row["seconds"] = snapshot.observe_seconds + snapshot.decide_seconds
        for name, value in decision.diagnostics.items():
            row[f"diagnostic_{name}"] = None if math.isnan(value) else value

    def score_regret(self) -> None:
        if best := self._minimum("regret"):
            self._gap("regret", self.snapshot.total_loss, best)

    def score_dynamic_regret(self, before: Mapping[str, Any] | None) -> None:
        if not self.settings.dynamic_regret:
            return
        is_first = self.snapshot.t == next(iter(self.reference.minima))
        earlier = 0.0 if is_first else (before or {}).get("total_risk")
        if earlier is None or self.row["out_of_sample"] is None:
            self.notes.append("dynamic_regret: the expected loss of one of its rounds is missing")
            return
        with self._noting("dynamic_regret"):
            drawn = sum(
                self.reference.drawn_rounds[t]
                * float(self._problem(t).loss(x, self.episode.truth_at(t)).mean())
                for t, x in self.snapshot.drawn.items()
            )
            self.row["total_risk"] = total = earlier + drawn + self.row["out_of_sample"]
            if best := self._minimum("dynamic_regret"):
                self._gap("dynamic_regret", total, best)

    def score_against_truth(self, truth: Array) -> None:
        row, x, certificate = self.row, self.decision.x, self.decision.certificate
        with self._noting("out_of_sample"):
            losses = self.problem.loss(x, truth)
            row["out_of_sample"] = risk = float(losses.mean())
            row["covered"] = _covers(certificate, losses)
            if self.snapshot.last_made is not None:
                t, move = self.snapshot.last_made
                losses = self.episode.problem.after(move.previous).loss(move.x, self.episode.truth_at(t))
                row["covered"] = _covers(move.decision.certificate, losses)
            if best := self._minimum("excess_risk"):
                self._decision_gap("excess_risk", risk, best)
        with self._noting("violation"):
            means = (float(g(x, truth).mean()) for g in stated_constraints(self.problem))
            row["violation"] = max(means, default=None)
            rates = (float(chance.fails(x, truth).mean()) for chance in self.problem.chances)
            row["violation_rate"] = max(rates, default=None)
        if self.settings.robust_gap:
            with self._noting("robust_risk"):
                ball = self._ball(truth, self.reference.last_radius)
                row["robust_risk"] = risk = self._worst(self.problem.loss, ball)
                if best := self._minimum("robust_gap"):
                    self._decision_gap("robust_gap", risk, best)

    def score_against_samples(self) -> None:
        if not self.settings.optimality_gap:
            return
        row, ball = self.row, self._ball(self.arrived, self.radius)
        if best := self._minimum("optimality_gap"):
            row.update(robust_optimum_lower=best.lower, robust_optimum_upper=best.upper)
            if self.decision.certificate is not None:
                self._gap("certificate_gap", self.decision.certificate, best)
        with self._noting("robust_value"):
            row["robust_value"] = value = self._worst(self.problem.loss, ball)
            if best:
                self._decision_gap("optimality_gap", value, best)
        with self._noting("robust_violation"):
            row["robust_violation"] = max(
                (self._worst(g, ball) for g in self.problem.constraints), default=None
            )

    def score_atoms(self, kept: Distribution) -> None:
        row, settings, seen = self.row, self.settings, self.episode.samples[: self.snapshot.samples]
        row["atoms"] = len(kept.atoms)
        keeps_all = is_empirical(kept, seen)
        if settings.wasserstein_compression:
            self._score_compression(kept, seen, keeps_all)
        if not settings.wasserstein_truth or self.truth is None:
            return
        subsample = _subsample(self.truth, settings.truth_size, self.reference.truth_seed)
        row["truth_size"] = len(subsample)
        with self._noting("wasserstein_truth"):
            centre = Distribution(seen, kept.weights) if keeps_all else kept
            row["wasserstein_truth"] = truth_distance(centre, subsample, self.ambiguity, settings)

    def _score_compression(self, kept: Distribution, seen: Array, keeps_all: bool) -> None:
        row, decision = self.row, self.decision
        if keeps_all:
            row.update(wasserstein_compression=0.0, phi=0.0 if self.settings.phi else None)
            return
        with self._noting("wasserstein_compression"):
            row["wasserstein_compression"], targets, plan = compression(
                kept, seen, self.ambiguity, self.settings
            )
            if self.settings.phi:
                with self._noting("phi"):
                    radius = self.radius if decision.radius is None else decision.radius
                    ball = self.ambiguity.ball(kept.atoms, kept.weights, radius)
                    row["phi"] = phi(self.problem.loss, decision.x, ball, targets, plan)

    def _problem(self, t: int) -> Problem:
        return self.episode.problem.after(self.snapshot.previous.get(t))

    def _ball(self, atoms: Array, radius: float) -> Ball:
        """The ball around samples of the episode, which it has checked: a copy costs as much as a score."""
        weights = np.full(len(atoms), 1 / len(atoms))
        return self.ambiguity.ball(atoms[:1], None, radius)._with(atoms=atoms, weights=weights)

    def _worst(self, function: Loss, ball: Ball) -> float:
        return float(worst_case(function, self.decision.x, ball, self.settings.engine).value)

    def _minimum(self, gap: str) -> Minimum | None:
        found = self.minima.get(gap)
        if isinstance(found, Unknown):
            self.notes.append(f"{gap}: {found.reason}")
            return None
        return found

    def _gap(self, name: str, value: float, best: Minimum) -> None:
        self.row[name] = value - best.upper if best.lower == best.upper else None
        self.row[f"{name}_lower"], self.row[f"{name}_upper"] = value - best.upper, value - best.lower

    def _decision_gap(self, name: str, value: float, best: Minimum) -> None:
        """The gap of the decision's own `value`, which bounds the minimum if the decision is feasible."""
        self._gap(name, value, best)
        if best.lower < value < best.upper and not self.problem.constraints:
            self.row[f"{name}_lower"] = 0.0

    @contextmanager
    def _noting(self, column: str) -> Iterator[None]:
        try:
            yield
        except FAULTS as error:
            self.notes.append(f"{column}: {error}")
