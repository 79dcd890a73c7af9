"""How far from its best point the cutting-plane method looks. Lengths are in the decision's units."""

import numpy as np

from testbed.engine.methods.masters import Proposal
from testbed.model.arrays import Array
from testbed.model.sets import Polyhedron

#: How far from its start a search may go before the units are renewed.
HORIZON = 1e4
#: A bound this far away would send the first queries where their cuts say nothing.
_FAR = 1e3
_FIRST_RADIUS, _LARGEST_RADIUS = 4.0, HORIZON**3
#: The radius grows by these factors: after a good step, once it holds nothing better, and if it is empty.
_AFTER_PROGRESS, _WHEN_EXHAUSTED, _WHEN_EMPTY = 4, 10, 100
#: A step is good if it gains this share of what the model promised.
_GOOD_PROGRESS = 0.5
#: After a bad step, a cut is loose or tight at the centre by these shares of the gap.
_LOOSE_CUT, _TIGHT_CUT = 1 / 10, 1 / 100
#: The step's factors: after a good step, a bad one with a tight cut, and a bad one with a loose cut.
_LONGER, _SLIGHTLY_LONGER, _SHORTER = 2.0, 1.5, 0.5


class TrustRegion:
    """A box of `radius` in place of missing or far bounds, and a `step`: a share of the way to go."""

    def __init__(self, decisions: Polyhedron, lower: Array, upper: Array, centre: Array, step: float) -> None:
        self.lower, self.upper, self.step, self.radius = lower, upper, step, _FIRST_RADIUS
        implied = decisions.implied_bounds
        self.open_below = np.maximum(lower, implied[0]) < centre - _FAR
        self.open_above = np.minimum(upper, implied[1]) > centre + _FAR

    def around(self, centre: Array) -> tuple[Array, Array]:
        return (
            np.where(self.open_below, np.maximum(centre - self.radius, self.lower), self.lower),
            np.where(self.open_above, np.minimum(centre + self.radius, self.upper), self.upper),
        )

    def holds(self, proposal: Proposal, centre: Array) -> bool:
        """Whether the region, and no true bound, holds the model's minimiser back."""
        way = proposal.point - centre
        unbounded = np.where(
            way > 0,
            self.open_above & (centre + self.radius < self.upper),
            self.open_below & (centre - self.radius > self.lower),
        )
        return bool((proposal.pressed & unbounded & (abs(way) > self.radius / 2)).any())

    def widen(self) -> None:
        self.radius *= _WHEN_EXHAUSTED

    def widen_to_feasibility(self) -> bool:
        """Grow a region in which the model has no point; says whether that can still help."""
        hopeful = bool((self.open_below | self.open_above).any()) and self.radius <= _LARGEST_RADIUS
        self.radius *= _WHEN_EMPTY
        return hopeful

    def adapt(self, progress: float, error: float, gap: float, held: bool) -> None:
        """Step further after a good step; nearer if the new cut's `error` at the centre is large."""
        if progress > _GOOD_PROGRESS:
            self.step = min(1.0, self.step * _LONGER)
            self.radius *= _AFTER_PROGRESS if held else 1
        elif progress < 0 and error > _LOOSE_CUT * gap:
            self.step *= _SHORTER
        elif progress < 0 and error < _TIGHT_CUT * gap:
            self.step = min(1.0, self.step * _SLIGHTLY_LONGER)
