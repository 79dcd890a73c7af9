"""A round: weigh the samples at several bandwidths, solve around each, and blend the decisions.

The weights follow Bertsimas and Kallus (2020), and the ball around them Bertsimas, McCord and Sturt (2023).
"""

import math
from collections.abc import Sequence

import numpy as np

from algorithms.contextual.likeness import fitted_distances, kernel_weights, plain_distances, standard_scores
from algorithms.parts.balls import BallMaker
from algorithms.parts.hedge import Hedge
from algorithms.parts.polynomial import Polynomial
from algorithms.parts.resolving import RevisingLearner
from algorithms.parts.samples import SampleBuffer
from algorithms.parts.solver import WarmSolver
from testbed import Ball, Decision, InputError, Task, worst_case
from testbed.learner_factory import remembers_settings
from testbed.model.arrays import Array
from testbed.settings import positive


class ContextualDRO(RevisingLearner):
    """Wasserstein DRO around the samples, each weighted by how like the present context its own was.

    It solves for several bandwidths, and for equal weights, each with the radius for the effective number of
    samples. It blends those decisions by their losses so far. The certificate is the worst expected loss
    around the blended weights. Without contexts it is `full-dro`.

    bandwidths: of the kernel on what a regression predicts from each context, in units of its errors.
    plain_bandwidths: of the kernel on the contexts themselves, in standard deviations.
    nodes: the most branch-and-bound nodes in one integer solve.
    """

    state_attributes = "_samples _contexts _solvers _final _mixer _proposals"
    list_settings = ("bandwidths", "plain_bandwidths")

    @remembers_settings
    def __init__(
        self,
        *,
        bandwidths: Sequence[float] = (0.3, 0.7),
        plain_bandwidths: Sequence[float] = (0.2, 0.5),
        nodes: int | None = 200,
    ) -> None:
        super().__init__(solve_every=1)
        self._fitted = _widths("bandwidths", bandwidths)
        self._plain = _widths("plain_bandwidths", plain_bandwidths)
        self._solvers = [WarmSolver("auto", nodes) for _ in range(1 + len(self._fitted) + len(self._plain))]
        self._final = WarmSolver("auto", nodes)

    def start(self, task: Task) -> None:
        super().start(task)
        for solver in (*self._solvers, self._final):
            solver.start(task)
        self._samples, self._contexts, self._make_ball = SampleBuffer(), SampleBuffer(), BallMaker(task)
        # A blend of decisions need not keep to integers or to an uncertain constraint.
        self._blends = not (task.problem.decisions.is_discrete or task.problem.constraints)
        count = len(self._solvers)
        self._mixer = Polynomial(count) if self._blends else Hedge(count, math.inf)
        self._proposals: Array | None = None

    def _add(self, samples: Array) -> None:
        if self._proposals is not None:  # They were made for the context of the first sample alone.
            self._mixer.learn(self.task.problem.loss, self._proposals, samples[0])
            self._proposals = None
        self._samples.add(samples)
        if self.task.contexts is not None:
            self._contexts.add(self.task.contexts)

    def _revise(self) -> Decision:
        if self.task.context is None:
            ball = self._ball(np.full(self._seen, 1 / self._seen))
            best = self._final.solve(ball)
            return Decision(best.x, best.value, atoms=self._samples.rows, radius=ball.radius)
        weights, shares = self._weights(self.task.context), self._mixer.weights
        pairs = zip(self._solvers, weights, strict=True)
        self._proposals = np.array([solver.solve(self._ball(each)).x for solver, each in pairs])
        ball = self._ball(shares @ weights)
        x = shares @ self._proposals if self._blends else self._final.solve(ball).x
        diagnostics = {f"weight_{k}": share for k, share in enumerate(shares.tolist())}
        return Decision(
            x,
            worst_case(self.task.problem.loss, x, ball).value,
            atoms=ball.atoms,
            weights=ball.weights,
            radius=ball.radius,
            diagnostics={"effective_size": 1 / float(ball.weights @ ball.weights), **diagnostics},
        )

    def _weights(self, context: Array) -> Array:
        """A row (k,) for each solver: equal weights, then those of each bandwidth."""
        if (count := len(self._contexts.rows)) != self._seen:
            raise InputError(f"only {count} of the {self._seen} samples came with a context")
        scores = standard_scores(self._contexts.rows, context)
        fitted, plain = fitted_distances(scores, self._samples.rows), plain_distances(scores)
        kernels = [
            (plain, math.inf),
            *((fitted, h) for h in self._fitted),
            *((plain, h) for h in self._plain),
        ]
        return np.array([kernel_weights(*kernel) for kernel in kernels])

    def _ball(self, weights: Array) -> Ball:
        kept, size = weights > 0, round(1 / float(weights @ weights))
        return self._make_ball(self._samples.rows[kept], weights[kept], size)


def _widths(name: str, given: Sequence[float]) -> list[float]:
    if not isinstance(given, list | tuple | np.ndarray):
        raise InputError(f"{name} must be a list of numbers, not {given!r}")
    return [positive(f"each of {name}", each) for each in given]
