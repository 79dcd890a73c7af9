"""The minorant from other weights on the atoms, none of which moves."""

from typing import NamedTuple

import numpy as np

from testbed.engine.minorant import Minorant
from testbed.model.arrays import Array
from testbed.model.ball import AmbiguitySet
from testbed.model.divergence import DivergenceBall
from testbed.model.losses import Loss
from testbed.model.losses.at_atoms import at_atoms


class WeightWitness(NamedTuple):
    """Atom i puts `masses[p, i]` on piece p of `at_atoms`. Its weight is their sum within any one block."""

    masses: Array

    def minorant(self, loss: Loss, x: Array, ball: AmbiguitySet) -> Minorant:
        pieces, given = at_atoms(loss, ball.atoms), np.maximum(self.masses, 1e-200)
        totals = np.add.reduceat(given, pieces.starts)
        weights = ball.fitted(totals[0]) if isinstance(ball, DivergenceBall) else ball.weights
        masses = given / totals[pieces.blocks] * weights
        value, slope = np.vdot(masses, pieces.values(x)), np.tensordot(masses, pieces.gradients(x))
        curvature = pieces.hessian(x, masses) / 2 if pieces.is_quadratic else None
        return Minorant(x, float(value), slope, curvature if np.any(curvature) else None)
