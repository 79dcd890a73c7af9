"""Which two clusters to merge."""

import numpy as np
from scipy.spatial.distance import cdist

from algorithms.adaptive.sketch import Sketch
from algorithms.clustering.costs import CostScale, label_coordinates
from testbed import AffinePieces, Ball, Loss, Task
from testbed.engine import Selection
from testbed.model.arrays import Array
from testbed.model.losses.score import ScoreLoss
from testbed.saved.state import Stateful

#: In a thin cluster, a squared distance across the kink counts this many times d as much as one along it.
_ACROSS = 30.0


def two_pieces(loss: Loss) -> AffinePieces | None:
    """The part of `loss` that depends on the sample, if that is the larger of two affine pieces."""
    affine = loss.parts()[0].view(AffinePieces)
    return affine if affine is not None and affine.piece_count == 2 else None


def transport_gains(loss: Loss, x: Array, ball: Ball) -> Array | None:
    """What its best move on free support adds to each piece (J,), net of the price; None if unknown."""
    affine = loss.parts()[0].view(AffinePieces)
    if affine is None or ball.flip is not None:
        return None
    if ball.order == 1:
        return np.zeros(affine.piece_count)
    return Selection(affine, x, ball).gains if ball.metric.is_plain else None


class MergeRule(Stateful):
    """Ward's cost, raised for pairs near a kink of the loss or of a constraint at the guiding decision.

    With `thin`, a loss that bends in one direction only also makes distances in it count more. Two affine
    pieces do, across their kink, and so does a function of one score. The sketch is in the variables of
    `CostScale`.

    needs_decision: whether the rule depends on the guiding decision.
    normal: the unit vector in that direction, where clusters are kept thin.
    """

    state_attributes = "normal _x _gains"

    def __init__(self, task: Task, thin: bool) -> None:
        problem = task.problem
        self._kinked = [f for f in (problem.loss, *problem.constraints) if f.piece_count > 1]
        self.normal: Array | None = None
        self._scale, self._labels = CostScale(task), label_coordinates(task)
        self._bend = _bend(problem.loss) if thin else None
        self.needs_decision = bool(self._kinked) or self._bend is not None
        # Thin clusters are safe nearer to the kink, so that nearness matters less.
        self._floor = 0.1 if self._bend is None else 1.0
        self._x = problem.first_decision()
        self._gains: list[Array | None] = [None] * len(self._kinked)

    def follow(self, x: Array, ball: Ball) -> None:
        """Take the kinks from this decision. Above order 1, transport shifts them."""
        self._x = x.copy()
        self._gains = [transport_gains(function, x, ball) for function in self._kinked]
        if self._bend is not None:
            across = self._scale.slopes(self._bend[0] @ x + self._bend[1])
            length = np.sqrt(across @ across)
            self.normal = across / length if length else None

    def cheapest_pair(self, sketch: Sketch) -> tuple[int, int] | None:
        """The pair to merge, lesser index first; None if no two clusters have the same labels."""
        means, lightness = sketch.means, 1 / sketch.counts
        costs = cdist(means, means, "sqeuclidean")
        if self.normal is not None:
            depths = means @ self.normal
            costs += _ACROSS * len(self.normal) * (depths[:, None] - depths) ** 2
        costs /= lightness[:, None] + lightness
        nearness, alike = np.zeros(len(means)), np.ones(costs.shape, dtype=bool)
        for function, gains in zip(self._kinked, self._gains, strict=True):
            pieces, margins = _margins(function, self._x, gains, self._scale.back(means))
            nearness = np.maximum(nearness, (margins + self._floor) ** -2.0)
            alike &= pieces[:, None] == pieces
        if self._kinked:
            costs *= np.maximum(nearness[:, None], nearness)
        costs.flat[:: len(means) + 1] = np.inf
        for label in self._labels:
            costs[means[:, label, None] * means[:, label] < 0] = np.inf
        for candidates in (np.where(alike, costs, np.inf), costs):
            first, second = divmod(int(candidates.argmin()), len(means))
            if candidates[first, second] < np.inf:
                return min(first, second), max(first, second)
        return None


def _bend(loss: Loss) -> tuple[Array, Array] | None:
    """A and a, if the loss is affine in the sample except along the direction A x + a."""
    if pieces := two_pieces(loss):
        return pieces.A[0] - pieces.A[1], pieces.a[0] - pieces.a[1]
    score = loss.parts()[0].view(ScoreLoss)
    return None if score is None else (score.A, score.a)


def _margins(function: Loss, x: Array, gains: Array | None, atoms: Array) -> tuple[Array, Array]:
    """The piece that each atom selects, and its height above the next, in units of the median height."""
    heights = function.piece_values(x, atoms) + (0.0 if gains is None else gains)
    ordered = np.sort(heights, axis=1)
    margins = ordered[:, -1] - ordered[:, -2]
    rising = np.sort(margins)
    median = (rising[len(rising) // 2] + rising[(len(rising) - 1) // 2]) / 2
    # At an optimum many atoms can lie exactly on a kink, even most of them.
    return heights.argmax(axis=1), margins / (max(median, 1e-6 * rising[-1]) or 1.0)
