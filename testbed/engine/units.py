"""Units in which a problem's numbers are near one, since every solver's tolerances are absolute.

Units follow the data: rescaling a coordinate rescales its unit.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dro_common.conventions import FEASIBILITY
from testbed.engine.gate.scale import Scale
from testbed.engine.results import tolerance
from testbed.engine.sizes import Sizes, lengths_in, ratios, sensitivities, spans
from testbed.errors import SolverError
from testbed.model.arrays import Array
from testbed.model.ball import AmbiguitySet
from testbed.model.losses import Loss
from testbed.model.problem import Problem

#: By how much, in its own unit, an uncertain constraint may be exceeded: well within what a match accepts.
ALLOWED_EXCESS = FEASIBILITY / 100


@dataclass(frozen=True)
class Units:
    """`losses` has the size of the loss and then of each uncertain constraint.

    `decision` (n,) has the step in each coordinate of x that changes one of them by about its size.
    """

    losses: Array
    decision: Array
    #: Whether large terms cancel in a loss, as they do where the data have an offset.
    cancelling: bool = False

    def tolerance(self, value: float, gap: float) -> float:
        return tolerance(value, float(self.losses[0]), gap)

    @property
    def scale(self) -> Scale:
        """For a method that bounds its own problem, to know when to stop or to prune."""
        return Scale(float(self.losses[0]), self.decision)


def units_at(
    problem: Problem, ball: AmbiguitySet, x: Array, guess: bool = False, sizes: Sizes | None = None
) -> Units:
    """Units for decisions near `x`. If `x` is only a `guess`, a loss that vanishes there will not stay so."""
    losses, near, cancelling = (sizes or Sizes(problem, ball)).at(x, guess)
    rates = np.array([part.rates(size) for part, size in zip(near, losses, strict=True)])
    return Units(losses, _steps(problem, ball, x, losses, rates), cancelling)


def units_for(problem: Problem, ball: AmbiguitySet, x: Array, sizes: Array) -> Units:
    """Units for decisions near `x`, where the losses' `sizes` are known already."""
    near = sensitivities(problem, ball.for_scale, x)
    rates = [part.rates(size) for part, size in zip(near, sizes, strict=True)]
    return Units(sizes, _steps(problem, ball, x, sizes, np.array(rates)))


def _steps(problem: Problem, ball: AmbiguitySet, x: Array, sizes: Array, rates: Array) -> Array:
    steps = np.minimum(ratios(sizes[:, None], rates).min(axis=0), spans(problem))
    if not np.isfinite(steps).all():
        # A coordinate that no loss sees takes its unit from those that share a row with it.
        rows = np.abs(np.vstack([problem.decisions.A_eq, problem.decisions.A_ub]))
        widths = (rows * np.where(np.isfinite(steps), steps, 0.0)).max(axis=1, keepdims=True)
        linked = ratios(widths, rows).min(axis=0, initial=np.inf)
        for fallback in (linked, lengths_in(problem), problem.scale + np.abs(x)):
            steps = np.where(np.isfinite(steps), steps, fallback)
    for function, size in zip((problem.loss, *problem.constraints), sizes, strict=True):
        if function.is_black_box:
            steps = _shortened(function, problem, ball.thinned(16).atoms, x, size, steps)
    return steps


def _shortened(loss: Loss, problem: Problem, atoms: Array, x: Array, size: float, steps: Array) -> Array:
    """A gradient near zero says nothing of distances: shorten each step until the loss stays in range."""
    lower, upper = problem.decisions.implied_bounds
    here, steps, pending = loss(x, atoms), steps.copy(), np.arange(len(x))
    signs = np.where(upper - x >= x - lower, 1.0, -1.0)
    for _ in range(12):
        trials = (x + np.diag(signs * steps)[pending]).clip(lower, upper)
        with np.errstate(all="ignore"):
            changes = np.nan_to_num(
                np.abs(_losses(loss, trials, atoms) - here).mean(axis=1) / size, nan=np.inf
            )
        pending, changes = pending[changes > 4], changes[changes > 4]
        if not len(pending):
            break
        steps[pending] /= np.sqrt(changes).clip(2, 1e3)
    return steps


def _losses(loss: Loss, decisions: Array, atoms: Array) -> Array:
    """The loss of each decision at each atom; infinite for a decision at which it cannot be computed."""
    values = np.full((len(decisions), len(atoms)), np.inf)
    for row, x in zip(values, decisions, strict=True):
        # It overflows there, or the constraints exclude that point.
        with suppress(ArithmeticError, ValueError, SolverError):
            row[:] = loss(x, atoms)
    return values
