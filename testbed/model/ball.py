"""Discrete distributions, what every ball around one offers, and Wasserstein balls."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from testbed.errors import InputError, Unsupported
from testbed.model.arrays import Array, assign, frozen, number, probabilities, transport_cost
from testbed.model.metric import Flip, Metric
from testbed.model.sets import Polyhedron, Support


class Distribution(NamedTuple):
    """`atoms` of shape (k, d), with `weights` of shape (k,) that sum to one."""

    atoms: Array
    weights: Array


@dataclass(frozen=True, eq=False, init=False)
class WorstCase:
    """The worst expected loss at one decision.

    Args:
        value: That loss.
        subgradient: A subgradient of it in x, shape (n,).
        distribution: One in the ball that attains the value, or a function that builds it on first use.
            Where the supremum is not attained, it comes within the engine's tolerance.

    >>> WorstCase(2.0, np.ones(1), Distribution(np.array([[2.0]]), np.ones(1))).distribution.atoms
    array([[2.]])
    """

    value: float
    subgradient: Array
    _build: Distribution | Callable[[], Distribution] | None = field(repr=False)
    #: The price of transport, where a search found one: a start for the search at a nearby decision.
    _price: float | None = field(repr=False)

    def __init__(
        self,
        value: float,
        subgradient: Array,
        distribution: Distribution | Callable[[], Distribution] | None = None,
        _price: float | None = None,
        _build: Distribution | Callable[[], Distribution] | None = None,  # For `dataclasses.replace`.
    ) -> None:
        assign(self, value=value, subgradient=subgradient, _build=distribution or _build, _price=_price)

    @cached_property
    def distribution(self) -> Distribution:
        if self._build is None:
            raise Unsupported("this worst case was given without its distribution")
        return self._build() if callable(self._build) else Distribution(*self._build)


@dataclass(frozen=True, eq=False, init=False)
class AmbiguitySet(ABC):
    """The distributions within `radius` of the `atoms` (k, d) and their `weights` (k,), in any sense.

    The engine's chain, gate and general methods ask no more of a ball than this.
    """

    atoms: Array
    weights: Array
    radius: float

    @property
    @abstractmethod
    def for_scale(self) -> "Ball":
        """A Wasserstein ball over which losses have a like size. Units and tolerances are measured on it."""

    @abstractmethod
    def around(self, atoms: ArrayLike, weights: ArrayLike | None = None) -> "AmbiguitySet":
        """The same kind of set, with the same radius, around other atoms.

        Args:
            atoms: The points at its centre, shape (k, d).
            weights: Their masses, equal if None.
        """

    def own_worst_case(self, loss: Any, x: Array) -> WorstCase:
        """The worst case of a `Loss` at `x`. A Wasserstein ball leaves that to the engine's adversary."""
        raise NotImplementedError

    @abstractmethod
    def conic_worst_case(
        self, loss: Any, x: Any, unit: float, constraints: list[Any], duals: list[Any]
    ) -> Any:
        """The worst case of a `Loss` in CVXPY, as `Loss.conic_worst_case` describes it."""

    def thinned(self, count: int) -> Self:
        """The ball around at most `count` of the atoms, drawn evenly by weight: light ones drop out."""
        if len(self.atoms) <= count:
            return self
        drawn = np.searchsorted(np.cumsum(self.weights), (np.arange(count) + 0.5) / count)
        return self._with(atoms=self.atoms[drawn], weights=np.full(count, 1 / count))

    def essential(self) -> Self:
        """The same distributions, without weightless atoms."""
        if self.weights.all():
            return self
        return self._with(atoms=self.atoms[self.weights > 0], weights=self.weights[self.weights > 0])

    def _with(self, **fields: object) -> Self:
        """A copy with other fields, which the caller knows to be valid."""
        ball = object.__new__(type(self))  # Five times as fast as `copy.copy`, and every round needs it.
        vars(ball).update(vars(self), **fields)
        return ball


@dataclass(frozen=True, eq=False, init=False)
class Ball(AmbiguitySet):
    """Every distribution on `support` within W_order ≤ `radius` of the weighted `atoms` (k, d).

    Args:
        atoms: The points of the distribution at the ball's centre, one in each row.
        weights: Their masses, equal if None. They are normalised, so counts will do.
        radius: The largest Wasserstein distance from the centre.
        order: The order of the distance, 1 or more. With `math.inf`, no atom moves further than the radius.
        norm: The norm that measures a move: 1, 2 or `math.inf`.
        support: A `Box` or `Polyhedron` that holds every distribution, or None for the whole space.
        costs: A positive number for each coordinate, so that a move δ has the length ‖costs · δ‖.
            A coordinate whose cost is `math.inf` cannot move. Or an invertible matrix (d, d), so that the
            length is ‖costs @ δ‖; there, `math.inf` on the diagonal fixes a coordinate.
        flip: A `Flip`, if one coordinate is a label of ±1 that can only change its sign.

    >>> Ball([[0.0, 1.0], [2.0, 1.0]], [3, 1], radius=0.1, costs=[2, np.inf]).weights
    array([0.75, 0.25])
    """

    order: float
    norm: float
    support: Support | None
    costs: Array | None
    flip: Flip | None

    def __init__(
        self,
        atoms: ArrayLike,
        weights: ArrayLike | None = None,
        radius: float = 0.0,
        order: float = 1,
        norm: float = 2,
        support: Support | None = None,
        *,
        costs: ArrayLike | None = None,
        flip: Flip | None = None,
    ) -> None:
        points = checked_atoms(atoms)
        order, norm = transport_cost(order, norm)
        metric = Metric(norm, costs, flip)
        points = metric.checked(points)
        assign(self, costs=metric.costs, flip=flip)
        support = checked_support(support, points.shape[1])
        assign(self, atoms=inside(points, support), weights=probabilities("weights", weights, len(points)))
        assign(self, radius=number("radius", radius, least=0), order=order, norm=norm, support=support)

    @property
    def metric(self) -> Metric:
        """How far apart two samples are."""
        return Metric(self.norm, self.costs, self.flip)

    @property
    def steps(self) -> Array:
        """How far each coordinate goes if it alone moves by one radius, shape (d,); 0 if it cannot slide."""
        return self.radius / self.metric.rates(self.atoms.shape[1])

    @property
    def longest_moves(self) -> Array:
        """`steps`, but no longer than the support is wide."""
        if self.support is None:
            return self.steps
        lower, upper = self.support.implied_bounds
        return np.minimum(self.steps, upper - lower)

    @property
    def for_scale(self) -> "Ball":
        return self

    def around(self, atoms: ArrayLike, weights: ArrayLike | None = None) -> "Ball":
        shared = (self.radius, self.order, self.norm, self.support)
        return Ball(atoms, weights, *shared, costs=self.costs, flip=self.flip)

    def conic_worst_case(
        self, loss: Any, x: Any, unit: float, constraints: list[Any], duals: list[Any]
    ) -> Any:
        return loss.conic_worst_case(x, self, unit, constraints, duals)

    def essential(self) -> Self:
        """The same distributions, without weightless atoms or more radius than the support is wide."""
        ball = super().essential()
        if self.support is not None:
            lower, upper = self.support.implied_bounds
            ball = ball._with(radius=min(self.radius, self.metric.diameter(upper - lower)))
        return ball


def checked_atoms(atoms: ArrayLike) -> Array:
    points = frozen("atoms", atoms, (None, None))
    if not points.size:
        raise InputError(f"a ball needs at least one atom of at least one number, not shape {points.shape}")
    return points


def checked_support(support: Support | None, size: int) -> Support | None:
    """The support in full form, or None if it is the whole space."""
    if support is None:
        return None
    if not isinstance(support, Polyhedron):
        raise InputError(f"support must be a Box, a Polyhedron or None, not {type(support).__name__}")
    if support.cones is not None:
        raise InputError("a support must be a Box or a Polyhedron: it takes no cone constraints")
    full = support.sized(size, "the support")
    if full.is_discrete:
        raise InputError("a support must be convex: it takes no integers and no cardinality limit")
    return None if full.is_box and np.isinf(full.lower).all() and np.isinf(full.upper).all() else full


def inside(points: Array, support: Support | None, what: str = "atom") -> Array:
    """`points` (k, d), which must lie in the support. Rounding past a bound, as of a mean, is clipped."""
    if support is None:
        return points
    support = support.sized(points.shape[1], "the support")
    if support.is_box and not np.count_nonzero((points < support.lower) | (points > support.upper)):
        return points
    excess = support.violations(points)
    rows = np.abs(np.vstack([support.A_eq, support.A_ub])).sum(axis=1).max(initial=1)
    outside = excess > 1e-9 * rows * np.abs(points).max()
    if outside.any():
        row = int(outside.argmax())
        column = int(np.maximum(support.lower - points[row], points[row] - support.upper).argmax())
        value, lower, upper = points[row, column], support.lower[column], support.upper[column]
        cause = f"its coordinate {column} is {value:.9g}, not in [{lower:g}, {upper:g}]"
        if lower <= value <= upper:
            cause = f"it breaks a linear constraint by {excess[row]:.3g}"
        raise InputError(f"{what} {row} lies outside the support: {cause}")
    return frozen("atoms", np.clip(points, support.lower, support.upper), (None, None))
