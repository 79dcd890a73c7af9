"""The decision set as a first-order method sees it: in the units of `problem.scale`."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import orth

from testbed import Polyhedron, Problem, UnboundedError, Unsupported
from testbed.model.arrays import Array
from testbed.model.extent import least

#: Iterates that get this many diameters from the first have found no minimum.
FARTHEST = 1e9


class Geometry:
    """Lengths, gradients and projected steps in the coordinates x / scale.

    first: the first decision.
    bounded: whether the set is.
    lower, upper: bounds on each coordinate, in the problem's own units.
    widths: the distances between them, in units of scale.
    in_rows: which coordinates may appear in a constraint other than their bounds.
    diameter: an upper bound on the diameter, counting one unit if some coordinates have no bounds. For a
        bounded set with cones, it is the longest chord that a short search finds.
    """

    def __init__(self, problem: Problem) -> None:
        decisions, scale = problem.decisions, problem.scale
        if decisions.is_discrete:
            raise Unsupported(
                "projected subgradient steps need a convex decision set, "
                "and integers or a cardinality limit make this one non-convex"
            )
        if problem.constraints:
            raise Unsupported(
                "projected subgradient steps need one fixed decision set, "
                "and uncertain constraints change it with every ball"
            )
        self._decisions, self._scale = decisions, scale
        self.first = problem.first_decision()
        self.lower, self.upper = lower, upper = _tight_bounds(decisions)
        self.widths = widths = np.maximum(upper - lower, 0) / scale
        finite = np.isfinite(widths)
        self.bounded = bool(finite.all())
        # |x − y|² ≤ width · ((x − lower) + (y − lower)) in each coordinate, which is exact on a simplex.
        self.in_rows = _in_rows(decisions)
        coupled = finite & self.in_rows
        slopes = np.where(coupled, widths / scale, 0.0)
        by_rows = 2 * max(_largest(slopes, decisions) - float(slopes[coupled] @ lower[coupled]), 0.0)
        by_box, apart = (float(np.sum(widths[part] ** 2)) for part in (coupled, finite & ~coupled))
        self.diameter = math.sqrt(min(by_rows, by_box) + apart + (not self.bounded))
        if self.bounded and decisions.cones is not None:
            self.diameter = _longest_chord(decisions, scale)
        normals = np.vstack([decisions.A_eq * scale, np.eye(len(scale))[widths == 0]])
        self._normals = orth(normals.T) if len(normals) else normals.T

    @property
    def tangent(self) -> Array:
        """The matrix (n, n) of `gradient`."""
        return (np.eye(len(self._scale)) - self._normals @ self._normals.T) * self._scale

    def gradient(self, subgradient: Array) -> Array:
        """A subgradient in scaled coordinates, less the part that the equality constraints cancel."""
        scaled = subgradient * self._scale
        along = scaled - self._normals @ (scaled @ self._normals)
        # A step is divided by the gradient's length, which would turn rounding into a move.
        return along if along @ along > 1e-26 * (scaled @ scaled) else np.zeros_like(along)

    def projected(self, x: Array, move: Array) -> Array:
        """x plus a scaled `move`, projected."""
        return self._decisions.project(x + self._scale * move, self._scale)

    def step(self, x: Array, move: Array, units: Array | float = 1.0) -> tuple[Array, bool]:
        """x plus a scaled `move`, projected in `units` of scale, and whether the projection changed it."""
        wanted = x + self._scale * move
        nearest = self._decisions.project(wanted, self._scale * units)
        if not self.bounded and self.distance(nearest, self.first) > FARTHEST * self.diameter:
            raise UnboundedError(
                f"the problem appears to be unbounded: its loss still falls {FARTHEST:g} units of scale from "
                "the first decision. Bound the decisions, or give the problem its scale"
            )
        return nearest, bool((nearest != wanted).any())

    def distance(self, x: Array, y: Array) -> float:
        chord = (x - y) / self._scale
        return math.sqrt(chord @ chord)


def _in_rows(decisions: Polyhedron) -> NDArray[np.bool_]:
    """Which coordinates may appear in a constraint other than their bounds."""
    if decisions.cones is not None:
        return np.ones(len(decisions.lower), dtype=bool)
    return np.abs(np.vstack([decisions.A_eq, decisions.A_ub])).sum(axis=0) > 0


def _tight_bounds(decisions: Polyhedron) -> tuple[Array, Array]:
    """The implied bounds, with those that only several rows together make finite."""
    lower, upper = (bound.copy() for bound in decisions.implied_bounds)
    for bound, sign in ((lower, -1.0), (upper, 1.0)):
        for i in np.flatnonzero(np.isinf(bound) & _in_rows(decisions)):
            bound[i] = sign * _largest(sign * (np.arange(len(bound)) == i), decisions)
    return lower, upper


def _longest_chord(decisions: Polyhedron, scale: Array) -> float:
    """A box around a ball is √n times too wide. So join the two extremes along a direction, and repeat."""
    chord = np.random.default_rng(0).standard_normal(len(scale))
    for _ in range(8):
        low, high = (decisions.conic_form.extreme(sign * chord / scale) for sign in (1, -1))
        chord = (high - low) / scale
    return float(np.linalg.norm(chord))


def _largest(slopes: Array, decisions: Polyhedron) -> float:
    """The supremum of slopes·x over the decisions, which are known not to be empty."""
    return -least(decisions, -slopes, "the decision set") if slopes.any() else 0.0
