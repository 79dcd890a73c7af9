"""Projected online gradient descent on the plain loss (Zinkevich, 2003), with AdaGrad's step size.

Sample t moves the decision to Π(x − η_t g_t), where g_t is a subgradient of f(·, u_t) at x, and
η_t = c D / √(2 Σ_s≤t ‖g_s‖²), for the step size c and the diameter D of the decision set. On any stream,
the sum of f(x_t, u_t) − f(z, u_t) is at most (c + 1/c) D √(Σ ‖g_t‖² / 2) for every decision z.
Where D is no guide to the steps, a `StepGuard` takes them, and the bound does not apply.
"""

import numpy as np

from algorithms.parts.descent import DescentLearner
from testbed.learner_factory import remembers_settings
from testbed.model.arrays import Array

__all__ = ["OGD"]


class OGD(DescentLearner):
    """Online gradient descent: one projected subgradient step on each sample's loss, with no robustness.

    It keeps no samples, ignores the radius, and gives no certificate.

    Its diagnostics `diameter` and `gradient_squares` are the two terms of its regret bound.

    step_size: a factor on every step. At 1 the regret bound is least, but most streams want less.
    average: play the mean of the iterates, in which iterate t has weight t, in place of the latest.
    """

    state_attributes = ""

    @remembers_settings
    def __init__(self, *, step_size: float = 0.1, average: bool = False) -> None:
        super().__init__(step_size=step_size, average=average)

    def _subgradient(self, sample: Array) -> Array:
        return self.task.problem.loss.subgradient(self._x, sample[None], np.ones(1))
