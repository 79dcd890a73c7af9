"""What is minimised, and over which decisions."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from testbed.errors import InputError
from testbed.model.arrays import Array, assign, frozen, number
from testbed.model.chance import Chance
from testbed.model.holdings import Holdings
from testbed.model.losses import Loss
from testbed.model.sets import Polyhedron
from testbed.model.switching import Switching


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """Minimise the worst expected `loss` over `decisions` (all of space, if None).

    Args:
        loss: The loss of a decision x, of n numbers, on one sample.
        decisions: A `Polyhedron` or `Box`, or the `decisions` of a problem from `from_cvxpy`.
        constraints: Losses g, each of whose worst expected value over the same ball must be at most 0.
        scale: The unit of each coordinate of x, shape (n,). It serves first-order methods, and changes
            no optimum.
        initial: A first decision for those methods, shape (n,).

    >>> from testbed import AffinePieces, Box
    >>> distance = AffinePieces([[[0]], [[0]]], [[1], [-1]], [[-1], [1]], [0, 0])  # |u − x|
    >>> Problem(distance, Box(2, 5)).first_decision()
    array([2.])
    """

    loss: Loss
    decisions: Polyhedron
    constraints: tuple[Loss, ...]
    scale: Array
    initial: Array | None
    #: The shape of each variable that the decision is made of.
    shapes: tuple[tuple[int, ...], ...] | None = None
    #: How the loss depends on the previous decision, if it does, and the entries of it that `loss` is for.
    switching: Switching | None = None
    previous: Array | None = None
    #: The assets, if the problem is an episode's portfolio.
    holdings: Holdings | None = None
    #: The chance constraints. The last of `constraints` are their CVaR forms, and the last coordinates of a
    #: decision are their thresholds.
    chances: tuple[Chance, ...] = ()

    def __init__(
        self,
        loss: Loss,
        decisions: Polyhedron | None = None,
        constraints: Sequence[Loss] = (),
        *,
        scale: ArrayLike | None = None,
        initial: ArrayLike | None = None,
    ) -> None:
        constraints = (constraints,) if isinstance(constraints, Loss) else tuple(constraints)
        for function in (loss, *constraints):
            if not isinstance(function, Loss):
                raise InputError(
                    f"a loss or constraint must be a Loss, such as AffinePieces, not "
                    f"{type(function).__name__}. Problem.from_cvxpy takes CVXPY expressions"
                )
            sizes, wanted = ((f.decision_size, f.sample_size) for f in (function, loss))
            if sizes != wanted:
                raise InputError(f"a constraint has decision and sample sizes {sizes}, and the loss {wanted}")
        if decisions is not None and not isinstance(decisions, Polyhedron):
            raise InputError(f"decisions must be a Polyhedron, a Box or None, not {type(decisions).__name__}")
        n = loss.decision_size
        decisions = (decisions or Polyhedron()).sized(n, "the decisions")
        if decisions.cardinality is not None:
            lower, upper = decisions.implied_bounds
            if not np.isfinite((upper - lower)[decisions.cardinality.among]).all():
                raise InputError("every coordinate under a cardinality limit needs finite bounds")
        units = frozen("scale", np.ones(n) if scale is None else scale, (n,))
        if (units <= 0).any():
            raise InputError(f"scale[{units.argmin()}] must be positive, not {units.min()}")
        first = None if initial is None else frozen("initial", initial, (n,))
        assign(self, loss=loss, decisions=decisions, constraints=constraints, scale=units, initial=first)

    @classmethod
    def from_cvxpy(
        cls,
        loss: Any,
        x: Any,
        u: Any,
        constraints: Sequence[Any] = (),
        *,
        recourse: Any = (),
        uncertain: Sequence[Any] = (),
        chance: Sequence[tuple[Any, float]] = (),
        previous: Any = None,
        scale: ArrayLike | None = None,
        initial: ArrayLike | None = None,
    ) -> "Problem":
        """The problem that a CVXPY model states. What lies outside the model raises `InputError`.

        Args:
            loss: A scalar expression: the loss on one sample.
            x: A `cvxpy.Variable`, or a list of them. The decision is their entries, one after another.
            u: The `cvxpy.Parameter` that stands for the sample. Other parameters need values.
            constraints: Convex constraints on the variables, which may be declared integer or boolean.
            recourse: Continuous variables that are chosen after the sample is seen, to make the loss least.
                The loss and `constraints` must be linear in them, and those constraints may involve `u`.
            uncertain: Inequalities in `x` and `u`, each of which must hold in its worst expected value.
            chance: Pairs of an inequality in `x` and `u`, and the probability with which it may fail. A
                vector inequality, or a list of inequalities, fails if any entry does. Each pair is enforced
                by its worst-case CVaR, whose threshold is one more coordinate at the decision's end.
            previous: A `cvxpy.Parameter` in the loss that holds the last decision, or one variable of it;
                or a list with a parameter or None for each variable. The loss must be convex in both
                decisions together. The parameter's value, if it has one, precedes the first round.
                Otherwise the first decision is charged as if it were already in force.
            scale: As for `Problem`. It may leave out the thresholds.
            initial: As for `Problem`. It may leave out the thresholds.

        >>> import cvxpy as cp
        >>> from testbed import Ball, solve
        >>> order, demand = cp.Variable(nonneg=True), cp.Parameter()
        >>> problem = Problem.from_cvxpy(order - 4 * cp.minimum(order, demand), order, demand)
        >>> solve(problem, Ball([[10], [20], [30]], radius=1)).x.round(3)
        array([30.])
        """
        from testbed.model.algebra.read import read_model

        model = read_model(loss, x, u, constraints, uncertain, previous, chance, recourse)
        scale, initial = _padded("scale", scale, model, 1.0), _padded("initial", initial, model, 0.0)
        problem = cls(model.loss, model.decisions, model.uncertain, scale=scale, initial=initial)
        first = None if model.switching is None else model.switching.first
        return problem._with(
            shapes=model.shapes, switching=model.switching, previous=first, chances=model.chances
        )

    def after(self, previous: ArrayLike | None) -> "Problem":
        """The problem of the round that follows a decision. It is this one, unless the loss depends on that.

        Args:
            previous: The whole decision, shape (n,), or None for the first round.

        >>> import cvxpy as cp
        >>> x, last, u = cp.Variable(), cp.Parameter(), cp.Parameter()
        >>> problem = Problem.from_cvxpy(cp.abs(x - u) + 2 * cp.abs(x - last), x, u, previous=last)
        >>> problem.loss([5], [[4]]), problem.after([2]).loss([5], [[4]])
        (array([1.]), array([7.]))
        """
        if (switching := self.switching) is None:
            return self
        if previous is None:
            return self._at(switching, switching.first)
        whole = _padded("previous", previous, self, 0.0)
        return self._at(switching, frozen("previous", whole, (switching.size,))[switching.coordinates])

    def settled(self) -> "Problem":
        """The problem of a decision that is already in force, and so pays nothing for a change."""
        return self if self.switching is None else self._at(self.switching, None)

    def with_cost_factor(self, factor: float) -> "Problem":
        """The same round's problem, with every cost of changing the decision multiplied.

        Args:
            factor: It applies to each nonlinear term that holds the previous decision and not the sample.
        """
        if number("cost_factor", factor, least=0) == 1 or self.switching is None:
            return self
        return self._at(self.switching.scaled(factor), self.previous)

    def of_holdings(self, holdings: Holdings) -> "Problem":
        """The problem as a portfolio, whose weights drift between rounds and may cost something to trade.

        Args:
            holdings: The assets, and the terms on which they are traded.
        """
        if holdings == self.holdings:
            return self
        if len(holdings.assets) != (size := self.loss.sample_size):
            raise InputError(f"holdings has {len(holdings.assets)} assets, and a sample has {size}")
        if (last := max(holdings.weights)) >= self.loss.decision_size:
            raise InputError(f"holdings puts a weight at coordinate {last}, which the decision lacks")
        loss, switching, previous = self.loss, self.switching, self.previous
        if switching is not None and self.holdings is not None and self.holdings.trading_cost:
            loss, switching, previous = switching.base, None, None  # That of its earlier holdings.
        if holdings.trading_cost:
            if switching is not None:
                raise InputError("the loss already depends on the previous decision: leave out trading_cost")
            switching = Switching.per_unit(loss, holdings.weights, holdings.trading_cost)
        return self._with(loss=loss, switching=switching, previous=previous, holdings=holdings)

    def _at(self, switching: Switching, previous: Array | None) -> "Problem":
        return self._with(loss=switching.loss(previous), switching=switching, previous=previous)

    def _with(self, **fields: Any) -> "Problem":
        changed = copy.copy(self)
        assign(changed, **fields)
        return changed

    def unpack(self, x: ArrayLike) -> list[Array]:
        """The value of each variable in a decision, in the order and shapes that `from_cvxpy` was given.

        Args:
            x: A decision, shape (n,), such as a solution's. The thresholds of chance constraints are dropped.

        >>> import cvxpy as cp
        >>> weights, level, u = cp.Variable(2), cp.Variable(), cp.Parameter(2)
        >>> Problem.from_cvxpy(level - u @ weights, [weights, level], u).unpack([0.4, 0.6, 2.0])
        [array([0.4, 0.6]), array(2.)]
        """
        flat = np.array(frozen("x", x, (self.loss.decision_size,)))
        shapes = self.shapes or (flat.shape,)
        parts = np.split(flat, np.cumsum([math.prod(shape) for shape in shapes]))[:-1]
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    def first_decision(self) -> Array:
        """`initial`, or else the origin, projected onto the decisions' convex constraints."""
        wanted = np.zeros(self.loss.decision_size) if self.initial is None else self.initial
        return self.decisions.project(wanted, self.scale)


def stated_constraints(problem: Problem) -> tuple[Loss | Chance, ...]:
    """The uncertain constraints that judge a decision: a chance constraint itself, and not its CVaR."""
    return (*problem.constraints[: len(problem.constraints) - len(problem.chances)], *problem.chances)


def _padded(name: str, given: Any, model: Any, fill: float) -> Any:
    """Numbers for the user's variables, followed by `fill` for each threshold, unless they are there."""
    if given is None or not model.chances:
        return given
    size, thresholds = model.loss.decision_size, len(model.chances)
    if len(numbers := frozen(name, given, (None,))) == size:
        return numbers
    return np.append(frozen(name, given, (size - thresholds,)), np.full(thresholds, fill))
