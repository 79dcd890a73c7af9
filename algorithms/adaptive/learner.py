"""A round: merge the new samples in, solve around the clusters, and bound what the merging hid."""

import math
from dataclasses import replace

import numpy as np

from algorithms.adaptive.merging import MergeRule, transport_gains, two_pieces
from algorithms.adaptive.quadrature import quadrature
from algorithms.adaptive.scarf import scarf_bound
from algorithms.adaptive.sketch import Sketch
from algorithms.adaptive.smoothing import SmoothedSolver
from algorithms.clustering.costs import CostScale, RescaledPartition
from algorithms.parts.balls import BallMaker
from algorithms.parts.certificates import certified
from algorithms.parts.resolving import ResolvingLearner
from testbed import Ball, Decision, Task, worst_case
from testbed.learner_factory import remembers_settings
from testbed.model.arrays import Array, number, whole
from testbed.settings import flag


class Adaptive(ResolvingLearner):
    """At most K weighted atoms and no samples; atoms near a kink of the loss are the last to merge.

    Each sample becomes an atom, and then the pair whose merging the loss will notice least merges into
    its mean. The certificate is at least the decision's worst case around all the samples.

    Its diagnostics are those of `compression`, and `smoothed_solves`, the count of solves by Newton's method.
    `lower_bound` is null after a solve with the spread.

    clusters: the most atoms kept, K.
    half_life: halve a sample's weight each time this many more arrive, and use the radius for the
        effective sample size.
    spread: keep clusters thin across the kink, and solve with each as a normal distribution. If false, a
        cluster is a point at its mean.
    solve_every: solve again once this many new samples have arrived.
    engine: "auto", or "textbook" for the conic program with a cone for every atom.
    nodes: the most branch-and-bound nodes in one integer solve.
    """

    state_attributes = "_sketch _rule _smoothed _x _guided_at _smoothed_solves"

    @remembers_settings
    def __init__(
        self,
        *,
        clusters: int = 25,
        half_life: float | None = None,
        spread: bool = True,
        solve_every: int = 1,
        engine: str = "auto",
        nodes: int | None = 200,
    ) -> None:
        super().__init__(solve_every=solve_every, engine=engine, nodes=nodes)
        self._clusters = whole("clusters", clusters, 1)
        self._half_life = (
            math.inf if half_life is None else number("half_life", half_life, least=1, infinite=True)
        )
        self._spread = flag("spread", spread)

    def start(self, task: Task) -> None:
        super().start(task)
        self._scale, self._is_plain = CostScale(task), task.ambiguity.metric.is_plain
        self._sketch = Sketch(len(self._scale), task.ambiguity.norm, self._half_life)
        self._rule = MergeRule(task, thin=self._spread)
        self._pieces = two_pieces(task.problem.loss)
        self._solves_with_spread = self._spread and _spread_helps(task)
        self._smoothed = SmoothedSolver.suited_to(task.problem, task.ambiguity)
        if task.problem.switching is not None:  # Both take the loss to be the same in every round.
            self._pieces = self._smoothed = None
        self._x = task.problem.first_decision()
        self._ball = BallMaker(task)
        self._guided_at = self._smoothed_solves = 0

    def _add(self, samples: Array) -> None:
        total, sketch = self._seen + len(samples), self._sketch
        # Merges are for good, so a decision made on under half of the samples' weight does not guide them.
        is_stale = total - self._guided_at > min(self._guided_at, self._half_life)
        if self._rule.needs_decision and total > self._clusters and is_stale:
            means, counts, size = sketch.extended(self._scale.into(samples))
            ball = self._ball(self._scale.back(means), counts, size)
            self._guide(self._solver.solve(ball).x, ball, total)
        for sample in self._scale.into(samples):
            sketch.append(sample)
            if len(sketch) > self._clusters and (pair := self._rule.cheapest_pair(sketch)):
                sketch.merge(*pair, self._rule.normal)

    def _revise(self) -> Decision:
        sketch = self._sketch
        ball = self._ball(self._scale.back(sketch.means), sketch.counts, sketch.effective_size)
        x, value, lower_bound = self._solve(ball)
        self._guide(x, ball, self._seen)
        diagnostics = self._solver.diagnostics() | {"value": value, "lower_bound": lower_bound}
        diagnostics["solves"] += self._smoothed_solves
        diagnostics["smoothed_solves"] = self._smoothed_solves
        partition = sketch if self._is_plain else RescaledPartition(sketch, self.task)
        made = certified(self.task, x, value, partition, ball, diagnostics)
        tighter = self._scarf_certificate(x, value, ball)
        if made.certificate is not None and tighter < made.certificate:
            return replace(made, certificate=tighter)
        return made

    def _guide(self, x: Array, ball: Ball, samples: int) -> None:
        self._x, self._guided_at = x.copy(), samples
        self._rule.follow(x, ball)

    def _solve(self, ball: Ball) -> tuple[Array, float, float]:
        """The decision, its worst case over `ball`, and a lower bound on the least one, if one was proved."""
        sketch, problem = self._sketch, self.task.problem
        if not (self._solves_with_spread and sketch.squares.any()):
            best = self._solver.solve(ball)
            return best.x, best.value, best.lower_bound
        clusters = sketch.as_normals(self._scale)
        if self._smoothed is not None:
            first = self._solver.solve(ball).x if problem.decisions.is_discrete else self._x
            if found := self._smoothed.solve(clusters, ball.radius, first):
                self._smoothed_solves += 1
                return *found, math.nan
        atoms, weights = quadrature(clusters)
        if ball.support is not None:
            atoms = atoms.clip(ball.support.lower, ball.support.upper)
        x = self._solver.solve(self.task.ball(atoms, weights, ball.radius)).x
        return x, worst_case(problem.loss, x, ball).value, math.nan

    def _scarf_certificate(self, x: Array, value: float, ball: Ball) -> float:
        """A bound on the worst case around the samples, for two affine pieces; otherwise infinite.

        At the price of transport that is best for the clusters, the dual objective is the mean of the
        larger of two affine functions of the sample. Scarf's bound says how much a cluster's mean hides.
        """
        pieces, loss = self._pieces, self.task.problem.loss
        if pieces is None or (gains := transport_gains(loss, x, ball)) is None:
            return math.inf
        if ball.support is not None:
            value = worst_case(loss, x, ball._with(support=None)).value
        slope, offset = np.subtract(*pieces.slopes(x)), np.subtract(*(pieces.offsets(x) + gains))
        variance, limits = self._sketch.variances(self._scale.slopes(slope))
        return value + scarf_bound(ball.atoms @ slope + offset, ball.weights, variance, limits)


def _spread_helps(task: Task) -> bool:
    """Whether a cluster's mean can understate the loss, and spread-out points can be kept in the support."""
    loss, support = task.problem.loss, task.ambiguity.support
    understates = loss.piece_count > 1 or loss.shape_in_sample == "convex"
    return understates and not task.problem.constraints and (support is None or support.is_box)
