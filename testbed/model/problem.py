"""What is minimised, and over which decisions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from testbed.errors import InputError
from testbed.model.arrays import Array, assign, frozen
from testbed.model.losses import Loss
from testbed.model.sets import Polyhedron


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """Minimise the worst expected `loss` over `decisions` (all of space, if None).

    Each g in `constraints` demands that the worst expected g(x, u), over the same ball, is at most 0.
    Two hints serve first-order methods, and change no optimum: `scale` (n,) is the unit of each
    coordinate of x, and `initial` (n,) is a first decision.
    """

    loss: Loss
    decisions: Polyhedron
    constraints: tuple[Loss, ...]
    scale: Array
    initial: Array | None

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
                kinds = "AffinePieces, QuadraticPieces or FunctionPieces"
                raise InputError(f"a loss or constraint must be {kinds}, not {type(function).__name__}")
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

    def first_decision(self) -> Array:
        """`initial`, or else the origin, projected onto the decisions' linear constraints."""
        wanted = np.zeros(self.loss.decision_size) if self.initial is None else self.initial
        return self.decisions.project(wanted, self.scale)
