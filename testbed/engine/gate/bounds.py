"""The least value of a minorant over the decisions, by weak duality.

Any multipliers of the constraints leave a function whose least value within the bounds is found coordinate by
coordinate. No solver leaves a slope at exactly zero, which along an unbounded direction would prove nothing.
So the slope is first set against the curvature. What is left counts as zero only if it is Dᵀθ for a tiny θ,
where a step δ changes the losses by about ‖D δ‖. A decision that changes them by m times their size then lies
at most m ‖θ‖ sizes below the bound. No choice of units or of variables changes θ.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from testbed.engine.gate.scale import Scale
from testbed.engine.minorant import Duals, Minorant, Region
from testbed.model.arrays import Array, Flags
from testbed.model.cones import Cones
from testbed.model.linear_algebra import root
from testbed.model.losses.decision_terms import DecisionTerm, SquaresTerm
from testbed.model.sets import Polyhedron

#: The largest ‖θ‖.
NEGLIGIBLE = 1e-7
#: The weight of D beside the curvature, small enough that the curvature takes all that it can.
_LAST_RESORT = 1e-4
_PASSES = 4

#: Terms in the decision alone, each with its factor.
Terms = Sequence[tuple[float, DecisionTerm]]


class Bound(NamedTuple):
    """`conceded` is the part of the slope that was taken for zero, if any was."""

    value: float
    conceded: Array | None = None


def lower_bound(
    below: Minorant,
    terms: Terms,
    decisions: Polyhedron,
    duals: Duals,
    scale: Scale,
    region: Region | None = None,
    enough: float = math.inf,
    is_ray: bool = False,
) -> Bound:
    """On `below` plus the `terms`, over the convex hull of `decisions` or its part in `region`.

    It spares the work of a closer bound once it has one that is `enough`. A ray that proves infeasibility
    has a whole size to spare, so its slopes in auxiliary variables need not cancel as closely.
    """
    x = below.point
    for (factor, term), multipliers in zip(terms, duals.terms, strict=True):
        if factor:
            below += factor * _below_term(term, multipliers, x, scale, factor)
    if decisions.cones is not None and duals.cones is not None:
        factor = 1e-4 if is_ray else 1.0
        below += _below_zero(decisions.cones, duals.cones, x, scale, factor) or Minorant(x, 0.0, 0 * x)
    value, slope, equalities = below.value, below.slope, len(decisions.b_eq)
    for rows, levels, factors in (
        (decisions.A_eq, decisions.b_eq, duals.rows[:equalities]),
        (decisions.A_ub, decisions.b_ub, np.maximum(duals.rows[equalities:][: len(decisions.b_ub)], 0.0)),
    ):
        if len(rows):
            value, slope = value + float(factors.dot(rows.dot(x) - levels)), slope + factors.dot(rows)
    lower, upper = decisions.implied_bounds
    if region is not None:
        lower, upper = np.maximum(lower, region.lower), np.minimum(upper, region.upper)
    box = _Box(x, x - lower, upper - x, region)
    if not (np.isfinite(slope).all() and math.isfinite(value)):
        return Bound(-math.inf)
    best = Bound(value + box.fall(slope))
    for far in (1.0, 1e6):
        if best.value >= enough or best.value >= value - 1e-12 * scale.size:
            break
        with suppress(np.linalg.LinAlgError):
            found = _levelled(Minorant(x, value, slope, below.curvature), box, scale, far)
            best = max(best, found, key=lambda bound: bound.value)
            if found.value > -math.inf and enough == math.inf:
                break
    return best


class _Box(NamedTuple):
    """The room `below` and `above` the point `x`."""

    x: Array
    below: Array
    above: Array
    region: Region | None

    def room(self, slope: Array) -> Array:
        return np.where(slope > 0, self.below, np.where(slope < 0, self.above, 0.0))

    def fall(self, slope: Array) -> float:
        """The least of slope·(y − x)."""
        with np.errstate(over="ignore"):
            falls = -np.abs(slope) * self.room(slope)
        total = float(falls.sum())
        if self.region is None or not len(among := self.region.undecided) or total == -math.inf:
            return total
        # All but `spare` of the undecided coordinates go to zero: those for which that costs least.
        costs = np.sort(np.maximum(-slope[among] * self.x[among] - falls[among], 0.0))
        return total + float(costs[: max(len(among) - self.region.spare, 0)].sum())


def _levelled(below: Minorant, box: _Box, scale: Scale, far: float) -> Bound:
    """Make the slope vanish in each coordinate whose bound is more than `far` steps away."""
    n, size = len(below.slope), scale.size
    bend = np.zeros((0, n)) if below.curvature is None else root(below.curvature).T
    weight, bends = _LAST_RESORT / math.sqrt(size), np.square(bend).sum(axis=0)
    loose: Flags = np.zeros(n, dtype=bool)
    slope, best = below.slope, Bound(-math.inf)
    for _ in range(_PASSES):
        room = box.room(slope).clip(max=1e150)
        more = ((room > far * scale.steps) | (bends * room > np.abs(slope) * far)) & ~loose
        if not more.any():
            break
        loose |= more
        design = scale.design
        rounding = np.diag(np.linalg.norm(design, axis=0) * scale.rounding / NEGLIGIBLE)[loose]
        rows = np.vstack([bend, weight * design, weight * rounding])
        lengths = np.linalg.norm(rows[:, loose], axis=0)
        frame, triangle = np.linalg.qr(rows[:, loose] / lengths)
        # For any y, ‖B δ‖² ≥ 2 y·B δ − ‖y‖². This is the shortest y that cancels the slope.
        y = -frame @ solve_triangular(triangle, below.slope[loose] / lengths, trans="T") / 2
        on_bend, theta = y[: len(bend)], 2 * weight * y[len(bend) :]
        slope = np.where(loose, 0.0, below.slope + 2 * y @ rows)
        if np.linalg.norm(theta) > NEGLIGIBLE:
            break
        conceded = theta[: len(design)]
        value = below.value - on_bend @ on_bend - size * np.linalg.norm(conceded) + box.fall(slope)
        if value > best.value:
            best = Bound(float(value), -(conceded @ design) * loose)
    return best


def _below_term(term: DecisionTerm, multipliers: Array, x: Array, scale: Scale, factor: float) -> Minorant:
    if isinstance(term, SquaresTerm):
        return Minorant(x, *term.tangent(x), term.curvature)
    if (plane := term.plane(multipliers)) is not None:
        return Minorant(x, plane[1] + float(plane[0].dot(x)), plane[0])
    on_level = float(term.epigraph.into_dual(multipliers) @ term.epigraph.matrix[:, len(x)])
    found = _below_zero(term.epigraph, multipliers / on_level, x, scale, factor, 1) if on_level > 0 else None
    return found or Minorant(x, -math.inf, 0 * x)


def _below_zero(
    cones: Cones, multipliers: Array, x: Array, scale: Scale, factor: float = 1.0, skipped: int = 0
) -> Minorant | None:
    """A plane that is at most zero in `cones`, or at most their level if that is `skipped`.

    An auxiliary variable has no bounds, so its slope must be negligible.
    """
    dual, n = cones.into_dual(multipliers), len(x)
    slope, error = dual @ cones.matrix, 0.0
    if slope[n + skipped :].any():
        units = cones.substituted(x, np.diag(scale.steps)).balanced().units
        error = float(np.abs(slope[n + skipped :]) @ units[skipped:])
    if not factor * error <= NEGLIGIBLE * scale.size:
        return None
    return Minorant(x, -float(dual @ (cones.matrix[:, :n] @ x + cones.constants)) - error, -slope[:n])
