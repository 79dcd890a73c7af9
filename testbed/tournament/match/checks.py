"""What a match accepts from a learner."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np

from dro_common.conventions import FEASIBILITY
from testbed.errors import InputError
from testbed.learner import Decision
from testbed.model.arrays import Array, frozen, number, probabilities, whole
from testbed.model.problem import Problem

#: The first two are quick to test.
_NUMBERS = (float, int, Real, np.bool_, type(None))


class BadDecision(Exception):
    """A learner returned something that cannot be scored; the message says what."""


class BadCertificate(BadDecision):
    """The certificate is not a finite number."""


class BadRecord(BadDecision):
    """The atoms, weights, radius or diagnostics of a decision are wrong."""


class DecisionCheck:
    """The checks of every round: the decision is feasible, and its certificate finite."""

    def __init__(self, problem: Problem) -> None:
        self.set = region = problem.decisions
        width = region.upper - region.lower
        self.units = np.where(width > 0, np.minimum(problem.scale, width), problem.scale)
        # Finite bounds, so that one comparison also refuses NaN and infinity.
        largest = np.finfo(float).max
        self.lower = np.maximum(region.lower - FEASIBILITY * (self.units + abs(region.lower)), -largest)
        self.upper = np.minimum(region.upper + FEASIBILITY * (self.units + abs(region.upper)), largest)
        self.rows = np.vstack([region.A_ub, region.A_eq, -region.A_eq])
        self.limits = np.concatenate([region.b_ub, region.b_eq, -region.b_eq])
        self.slack = FEASIBILITY * (abs(self.limits) + (abs(self.rows) * self.units).max(axis=1))
        self.loose_limits = self.limits + self.slack
        self.integer = np.flatnonzero(region.integer)

    def __call__(self, decision: Decision) -> Array:
        """A private copy of the decision's `x`, or BadDecision."""
        if not isinstance(decision, Decision):
            raise BadDecision(f"decide() must return Decision(x), not {type(decision).__name__}")
        x, certificate = decision.x, decision.certificate
        if type(x) is np.ndarray and x.dtype == np.float64 and x.shape == self.units.shape:
            x = x.copy()
        else:
            x = self._converted(x)
        if np.count_nonzero((x >= self.lower) & (x <= self.upper)) < len(x):
            self._converted(x)
            i = int(np.argmax((x < self.lower) | (x > self.upper)))
            raise _infeasible(f"x[{i}] = {x[i]:.9g} is not in [{self.set.lower[i]:g}, {self.set.upper[i]:g}]")
        if len(self.rows) and np.count_nonzero(self.rows @ x > self.loose_limits):
            self._check_rows(x)
        if self.set.cones is not None and self.set.cones.distance(x, self.units + abs(x)) > FEASIBILITY:
            raise _infeasible("it breaks a convex constraint of the decision set")
        if len(self.integer) or self.set.cardinality is not None:
            self._check_discrete(x)
        if certificate is not None and not (isinstance(certificate, float) and math.isfinite(certificate)):
            try:
                number("the certificate", certificate)
            except InputError as error:
                raise BadCertificate(f"{error}: give None where there is no finite bound") from None
        return x

    def _converted(self, x: Array) -> Array:
        if x is None:
            raise BadDecision("the decision x is None, not an array: did a solve fail?")
        try:
            return frozen("the decision x", x, self.units.shape)
        except InputError as error:
            raise BadDecision(str(error)) from None

    def _check_rows(self, x: Array) -> None:
        excess = self.rows @ x - self.limits
        broken = excess > self.slack + FEASIBILITY * (abs(self.rows) @ abs(x))
        if broken.any():
            row, inequalities = int(broken.argmax()), len(self.set.A_ub)
            name = f"row {row} of A_ub x ≤ b_ub"
            if row >= inequalities:
                name = f"row {(row - inequalities) % len(self.set.A_eq)} of A_eq x = b_eq"
            raise _infeasible(f"it breaks {name} by {excess[row]:.3g}")

    def _check_discrete(self, x: Array) -> None:
        values = x[self.integer]
        fractional = abs(values - np.rint(values)) > FEASIBILITY
        if np.count_nonzero(fractional):
            i = self.integer[fractional.argmax()]
            raise _infeasible(f"x[{i}] = {x[i]:.9g} must be a whole number")
        if (sparse := self.set.cardinality) is not None:
            count = np.count_nonzero((abs(x) > FEASIBILITY * self.units)[sparse.among])
            if count > sparse.limit:
                raise _infeasible(f"{count} coordinates are not zero, and the limit is {sparse.limit}")


def _infeasible(cause: str) -> BadDecision:
    return BadDecision(f"the decision is infeasible: {cause}")


def recorded(
    decision: Decision, x: Array, seen: int, sample_size: int, every_round: bool = False
) -> Decision:
    """A checked copy of all in `decision`, made after `seen` samples, that shares nothing with it.

    To copy a long stream in `every_round` would cost more than to solve, so read-only atoms are then shared.
    """
    try:
        atoms, weights = _distribution(decision, sample_size, every_round)
        certificate, made_for = decision.certificate, decision.certificate_samples
        made_for = seen if made_for is None else whole("certificate_samples", made_for)
        if made_for > seen:
            raise InputError(f"certificate_samples is {made_for}, but only {seen} samples were observed")
        if not isinstance(decision.extension, str | None):
            raise InputError(f"extension must be text or None, not {decision.extension!r}")
        return Decision(
            x,
            extension=decision.extension or None,
            certificate=None if certificate is None else float(certificate),
            certificate_samples=None if certificate is None else made_for,
            atoms=atoms,
            weights=weights,
            radius=None if decision.radius is None else number("radius", decision.radius, least=0),
            diagnostics=_diagnostics(decision.diagnostics),
        )
    except InputError as error:
        raise BadRecord(f"in the Decision, {error}") from None


def _distribution(decision: Decision, sample_size: int, share: bool) -> tuple[Array | None, Array | None]:
    if decision.atoms is None:
        if decision.weights is not None:
            raise InputError("weights are given without atoms")
        return None, None
    atoms = decision.atoms
    is_frozen = type(atoms) is np.ndarray and not atoms.flags.writeable and atoms.dtype == np.float64
    if not (share and is_frozen and atoms.shape[1:] == (sample_size,)):
        atoms = frozen("atoms", atoms, (None, sample_size))
    if not len(atoms):
        raise InputError("atoms is empty: give None where the learner keeps none")
    return atoms, probabilities("weights", decision.weights, len(atoms))


def _diagnostics(given: Mapping[str, float]) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise InputError(f"diagnostics must map names to numbers, not be a {type(given).__name__}")
    for name, value in given.items():
        if not (isinstance(name, str) and name and isinstance(value, _NUMBERS)):
            raise InputError(f"diagnostics must map names to single numbers, not {name!r} to {value!r}")
    return {name: math.nan if value is None else float(value) for name, value in given.items()}
