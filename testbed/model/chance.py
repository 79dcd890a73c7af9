"""A constraint that may fail with a stated probability."""

from dataclasses import dataclass

import numpy as np

from dro_common.conventions import FEASIBILITY
from testbed.model.arrays import Array, Flags
from testbed.model.losses import Loss


@dataclass(frozen=True, eq=False)
class Chance:
    """`excess`(x, u) may be positive with probability `level`. This judges decisions, and no solver sees it.

    Its value is 1 − level where it fails and −level elsewhere. So, like any uncertain constraint, it holds
    if its expected value is at most 0.
    """

    excess: Loss
    level: float

    def __call__(self, x: Array, samples: Array) -> Array:
        return self.fails(x, samples).astype(float) - self.level

    def paired(self, decisions: Array, samples: Array) -> Array:
        fails = self._beyond_rounding(self.excess.paired(decisions, samples), samples)
        return fails.astype(float) - self.level

    def fails(self, x: Array, samples: Array) -> Flags:
        return self._beyond_rounding(self.excess(x, samples), samples)

    def _beyond_rounding(self, values: Array, samples: Array) -> Flags:
        """A best decision often meets a discrete sample exactly, and a solver's last digit must not count."""
        cancelled = self.excess.parts()[0](np.zeros(self.excess.decision_size), samples)
        return values > FEASIBILITY * np.abs(values).mean() + 1e-9 * np.abs(cancelled)
