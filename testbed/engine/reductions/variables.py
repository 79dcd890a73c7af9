"""A change of variables that removes offsets and collinearity, which no choice of units can.

With features near 10⁵ and an intercept, the loss changes fast along every coordinate and slowly along
a combination of them. A solver then stops far from the optimum, and every slope looks negligible.
"""

from dataclasses import replace

import numpy as np

from testbed.engine.reductions.base import Instance, Reduced, has_coefficients
from testbed.engine.results import Declined
from testbed.engine.units import Units, units_for
from testbed.model.arrays import Array, Flags
from testbed.model.ball import AmbiguitySet, Ball
from testbed.model.convex_set import ConvexSet
from testbed.model.losses import Loss
from testbed.model.losses.decision_terms import MaximaTerm
from testbed.model.losses.penalised import in_variables
from testbed.model.losses.sample_variables import in_sample_variables
from testbed.model.problem import Problem
from testbed.model.sets import Polyhedron, Support

#: A coordinate is long if its bounds leave it this many units.
_LONG = 100
#: Columns of the design are collinear if a combination of them is this small, and dependent if this small.
_COLLINEAR, _DEPENDENT = 0.03, 1e-11
#: Samples have an offset if their mean is this many times their spread.
_OFFSET = 1e3
#: Beyond this ratio between units, the rank of a matrix such as Q can no longer be told.
_UNLIKE = 1e4


def change_of_variables(given: Instance, insist: bool) -> "ChangeOfVariables | None":
    problem, ball, x, units = given.problem, given.ball.for_scale, given.x, given.units
    mixing = _mixing(problem, ball, x, units)
    needed = mixing is not None or units.cancelling or (has_coefficients(problem) and _is_uneven(ball, units))
    return ChangeOfVariables(given, mixing) if needed or insist else None


class ChangeOfVariables(Reduced):
    """The decision is x = origin + basis @ y. Where the losses have coefficients, the samples are centred."""

    name = "change of variables"

    def __init__(self, given: Instance, mixing: Array | None) -> None:
        problem, ball, x, units = given
        decisions = problem.decisions
        steps = np.where(decisions.integer, 1.0, units.decision)
        self.basis = basis = np.diag(steps) if mixing is None else mixing
        # Integers must stay whole and zeros zero, so the origin is only near x.
        pinned, target = decisions.integer.copy(), np.where(decisions.integer, np.round(x), x)
        if decisions.cardinality is not None:
            pinned[decisions.cardinality.among], target[decisions.cardinality.among] = True, 0.0
        y = (x - target) / steps
        self._origin = np.where(pinned, target, x - basis @ y)
        self._centre = _centre(ball.for_scale) if has_coefficients(problem) else 0 * ball.atoms[0]
        self._decisions, self._first = _substituted_set(decisions, self._origin, basis), ball
        self._support = _centred(ball.for_scale, self._centre)
        moved, centred = self.problem(problem), self.ball(ball)
        found = units_for(moved, centred, y, units.losses)
        # A mixed coordinate has its unit already. If it changes no loss, a measured one would be rounding.
        mixed = np.count_nonzero(basis, axis=0) != 1
        self.instance = Instance(
            moved, centred, y, replace(found, decision=np.where(mixed, 1.0, found.decision))
        )

    def problem(self, given: Problem) -> Problem:
        loss, *constraints = map(self._substituted, (given.loss, *given.constraints))
        return Problem(loss, self._decisions, constraints)

    def ball(self, given: AmbiguitySet) -> AmbiguitySet:
        if not self._centre.any():
            return given
        if given is not self._first and not (self._support is None or self._support.is_box):
            raise Declined  # The rows of a centred support depend on the atoms.
        centred = given._with(atoms=given.atoms - self._centre)
        return centred if self._support is None else centred._with(support=self._support)

    def decision(self, y: Array) -> Array:
        return self._origin + self.basis.dot(y)

    def slope(self, given: Array) -> Array:
        return given.dot(self.basis)

    def _substituted(self, loss: Loss) -> Loss:
        if self._centre.any():
            loss = in_sample_variables(loss, self._centre, np.eye(len(self._centre)))
        return in_variables(loss, self._origin, self.basis)


def _is_uneven(ball: Ball, units: Units) -> bool:
    some = ball.atoms[:: max(1, len(ball.atoms) // 16)]
    spread = np.ptp(some, axis=0)
    offset = (spread > 0) & (np.abs(some[0]) > _OFFSET * (spread + ball.radius))
    return bool(offset.any() or units.decision.max() > _UNLIKE * units.decision.min())


def _mixing(problem: Problem, ball: Ball, x: Array, units: Units) -> Array | None:
    """A basis in which the design's long columns are not collinear; None if they are not now."""
    decisions, steps = problem.decisions, units.decision
    lower, upper = decisions.implied_bounds
    long = upper - lower > _LONG * steps
    free = long & ~decisions.integer
    if decisions.cardinality is not None:
        free[decisions.cardinality.among] = False
    if long.sum() < 2 or not free.any():
        return None
    for some in (ball.thinned(200 + 4 * len(x)), ball):
        pairs = zip((problem.loss, *problem.constraints), units.losses, strict=True)
        design = np.concatenate([f.variation(x, some, size, long) / size for f, size in pairs]) * steps
        values = _singular_values(design[:, long & design.any(axis=0)])
        # A column that is rarely other than zero may look dependent on some of the atoms.
        if some is ball or (values.min() > _DEPENDENT and design[:, long].any(axis=0).all()):
            break
    long &= design.any(axis=0)
    if not _is_collinear(values):
        return None
    # A bound stays exact while its coordinate is not mixed, so first try those that are far from theirs.
    roomy = np.minimum(x - lower, upper - x) > _LONG * steps
    for term in problem.loss.parts()[1]:  # So does a kink.
        if isinstance(term, MaximaTerm):
            roomy &= ~term.matrix.any(axis=0)
    tied = np.abs(decisions.conic_form.matrix[:, : len(x)]).sum(axis=0) > 0
    mixing = _whitening(design, free & long & roomy, long, tied)
    if _is_collinear(_singular_values((design @ mixing)[:, long & ~decisions.integer & mixing.any(axis=0)])):
        mixing = _whitening(design, free & long, long, tied)
    return steps[:, None] * mixing / np.where(decisions.integer, steps, 1.0)


def _singular_values(columns: Array) -> Array:
    """Of the columns at unit length; a 1 stands for any that are all far from zero."""
    unit = columns / np.linalg.norm(columns, axis=0).clip(1e-300)
    if columns.shape[1] < 2 or np.linalg.eigvalsh(unit.T @ unit)[0] > _COLLINEAR**2:
        return np.ones(1)
    return np.append(np.linalg.svd(unit, compute_uv=False), np.zeros(max(unit.shape[1] - len(unit), 0)))


def _is_collinear(values: Array) -> bool:
    return bool(((values < _COLLINEAR) & (values > _DEPENDENT)).any())


def _whitening(design: Array, mixed: Flags, long: Flags, tied: Flags) -> Array:
    """Make the `mixed` columns orthonormal, and take out of the other `long` ones what these explain.

    A direction that changes no loss, and no coordinate that is `tied` by a constraint, is never taken.
    """
    mixing = np.eye(len(mixed))
    if not mixed.any():
        return mixing
    lengths = np.linalg.norm(design[:, mixed], axis=0)
    padded = np.vstack([design, np.zeros((max(mixed.sum() - len(design), 0), len(mixed)))])
    left, values, right = np.linalg.svd(padded[:, mixed] / lengths, full_matrices=False)
    seen = values > _DEPENDENT
    directions = right.T / lengths[:, None] / np.where(seen, values, 1.0)
    needed = seen | (np.abs(right[:, tied[mixed]]) > 1e-6).any(axis=1)
    mixing[np.ix_(mixed, mixed)] = directions * needed
    others = long & ~mixed
    mixing[np.ix_(mixed, others)] = -directions[:, seen] @ (left[:, seen].T @ padded[:, others])
    return mixing


def _centre(ball: Ball) -> Array:
    centre = ball.weights @ ball.atoms
    if ball.flip is not None:
        centre[ball.flip.coordinate] = 0.0
    return centre


def _centred(ball: Ball, centre: Array) -> Support | None:
    if (given := ball.support) is None:
        return None
    # Rounding must not leave an atom outside a row.
    atoms = ball.atoms - centre
    limits = np.maximum(given.b_ub - given.A_ub @ centre, (atoms @ given.A_ub.T).max(axis=0))
    rows = (given.A_eq, given.A_eq @ (ball.weights @ atoms), given.A_ub, limits)
    return Support(given.lower - centre, given.upper - centre, *rows).sized(len(centre))


def _substituted_set(decisions: Polyhedron, origin: Array, basis: Array) -> Polyhedron:
    """The bounds of a coordinate that is mixed with others become rows."""
    diagonal = basis.diagonal()
    kept = (np.count_nonzero(basis, axis=1) == 1) & (diagonal > 0)
    below, above = decisions.lower - origin, decisions.upper - origin
    rows = np.vstack([decisions.A_ub @ basis, basis[~kept], -basis[~kept]])
    limits = np.r_[decisions.b_ub - decisions.A_ub @ origin, above[~kept], -below[~kept]]
    steps, finite = np.where(kept, diagonal, 1.0), np.isfinite(limits)
    room = np.where(basis.any(axis=0), np.inf, 0.0)
    polyhedron = Polyhedron(
        np.where(kept, below / steps, -room),
        np.where(kept, above / steps, room),
        decisions.A_eq @ basis,
        decisions.b_eq - decisions.A_eq @ origin,
        rows[finite],
        limits[finite],
        decisions.integer,
        decisions.cardinality,
    )
    if decisions.cones is None:
        return polyhedron
    return ConvexSet(polyhedron, decisions.cones.substituted(origin, basis))
