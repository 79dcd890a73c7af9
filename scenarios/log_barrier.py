"""Li and Martínez's two-asset portfolio, with a logarithmic barrier in place of its constraints."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from scenarios.laws import Law, normal
from scenarios.quadratic import onda_ambiguity
from scenarios.returns import ReturnsScenario
from scenarios.streams.stream import Stream
from testbed import Box, Episode, FunctionPieces, Piece, Problem
from testbed.model.arrays import Array
from testbed.settings import positive


def barrier_loss(penalty: float) -> FunctionPieces:
    """−u₁x − u₂(1 − x) − penalty · (log x + log(1 − x)) − u·u. No Lipschitz constant holds for all u."""

    def value(x: Array, u: Array) -> Array:
        weights = np.array([x[0], 1 - x[0]])
        return -u @ weights - penalty * np.log(weights).sum() - (u * u).sum(axis=1)

    def grad_x(x: Array, u: Array) -> Array:
        return u[:, 1:] - u[:, :1] - penalty * (1 / x - 1 / (1 - x))

    def grad_u(x: Array, u: Array) -> Array:
        return -np.array([x[0], 1 - x[0]]) - 2 * u

    return FunctionPieces(
        [Piece(value, grad_x, grad_u, vectorized=True)], 1, 2, smoothness_bound=lambda x: 2.0
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LogBarrier(ReturnsScenario):
    """ONDA's two-asset portfolio with a log barrier. The decision is the weight of the first asset.

    The loss is −u₁x − u₂(1 − x) − penalty · log(x(1 − x)) − u·u. By this project's choice, the returns are
    normal, with means 0.10 and 0.04, deviations 0.2 and 0.1, and correlation 0.3. The weight stays about
    penalty / 2 from 0 and 1, which cuts off no optimum while mean absolute returns are below 100%.

    penalty: the weight of the barrier (0.05, also this project's choice).
    """

    initial: int = 1
    penalty: float = 0.05

    def __post_init__(self) -> None:
        positive("penalty", self.penalty)
        super().__post_init__()
        self._expect_columns(2, "one for each asset")

    def _law(self) -> Law:
        return normal([0.10, 0.04], [[0.04, 0.006], [0.006, 0.01]])

    def _episode(self, stream: Stream, rng: Generator) -> Episode:
        # At an optimum the barrier's slope is the gap between the two worst-case mean returns. A worst case
        # moves samples toward a point in [−1/2, 0]², so returns of this size keep that gap below 2 · largest.
        largest = max(1.0, np.abs(stream.typical).max())
        edge = self.penalty / (2 * largest + 2 * self.penalty)
        problem = Problem(barrier_loss(self.penalty), Box(edge, 1 - edge), initial=[0.5])
        return stream.episode(problem, onda_ambiguity(2))
