"""Wang, Becker, Van Parys and Stellato's choice of projects under uncertain discount rates."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.random import Generator

from scenarios.base import StreamScenario, instance_generator
from scenarios.laws import Law, mixture, uniform
from scenarios.settings import size
from scenarios.streams.stream import Stream
from testbed import (
    Ambiguity,
    Box,
    Episode,
    FunctionPieces,
    Piece,
    Polyhedron,
    PowerDecay,
    Problem,
)
from testbed.model.arrays import Array
from testbed.settings import positive

# Project j costs between 1 and 3 − 0.05 j, and its rate reaches 0.025 j: both end at j = 40.
MOST_PROJECTS = 40
MOST_YEARS = 100


def present_value_loss(flows: Array) -> FunctionPieces:
    """−Σ_j x_j Σ_t flows[t, j] / (1 + u_j)^t, for x ≥ 0 and u ≥ 0.

    Below u_j = 0 it follows its tangent, and so stays concave in a ball that ignores the support. The
    formula itself has a pole at −1. A worst case only raises the rates, so none is changed.
    """
    years = np.arange(len(flows))[:, None]
    slopes, curvatures = years * flows, years * (years + 1) * flows

    def discounted(amounts: Array, u: Array) -> Array:
        return np.asarray(polyval(1 / (1 + u), amounts, tensor=False), dtype=float)

    def grad_x(x: Array, u: Array) -> Array:
        return np.minimum(u, 0) * slopes.sum(axis=0) - discounted(flows, np.maximum(u, 0))

    def grad_u(x: Array, u: Array) -> Array:
        rates = np.maximum(u, 0)
        return x * discounted(slopes, rates) / (1 + rates)

    # Both derivatives are largest at u = 0, and the Hessian is diagonal.
    return FunctionPieces(
        [Piece(lambda x, u: grad_x(x, u) @ x, grad_x, grad_u, vectorized=True)],
        decision_size=flows.shape[1],
        sample_size=flows.shape[1],
        lipschitz_bound=lambda x: float(np.linalg.norm(x * slopes.sum(axis=0))),
        smoothness_bound=lambda x: float(np.abs(x * curvatures.sum(axis=0)).max()),
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CapitalBudgeting(StreamScenario):
    """MRO's capital budgeting: choose projects within a budget, under uncertain discount rates in [0, 1].

    The aim is the greatest net present value. Project j costs between 1 and 3 − 0.05 j; the paper's 0.5 j
    gives empty ranges. The smoothness bound is the Hessian's largest entry, which is tighter than the paper's
    sum. Where the paper draws half of its data from each of two laws, a sample takes either by equal chance.

    projects: how many are simulated (20), at most 40.
    years: the last year with a cash flow.
    budget: the most that the chosen projects may cost.
    instance: which random cash flows and costs are used. Every seed has the same.
    """

    projects: int | None = None
    years: int = 5
    budget: float = 12.0
    instance: int = 0

    _simulated_truth = 2_000

    def __post_init__(self) -> None:
        size("years", self.years, MOST_YEARS)
        positive("budget", self.budget)
        instance_generator(self.instance)
        super().__post_init__()
        self._numbers()

    def _numbers(self) -> Array:
        return np.arange(1.0, size("projects", self._width("projects", self.projects, 20), MOST_PROJECTS) + 1)

    def _range(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _law(self) -> Law:
        j = self._numbers()
        return mixture([uniform(0.005 * j, 0.02 * j), uniform(0.01 * j, 0.025 * j)])

    def _episode(self, stream: Stream, rng: Generator) -> Episode:
        j, instance = self._numbers(), instance_generator(self.instance)
        costs = instance.uniform(1, 3 - 0.05 * j)
        flows = instance.uniform(
            0.1, 0.5 + 0.004 * np.arange(self.years + 1)[:, None], (self.years + 1, len(j))
        )
        decisions = Polyhedron(lower=0, upper=1, A_ub=[costs], b_ub=[self.budget], integer=True)
        problem = Problem(present_value_loss(flows), decisions, initial=np.zeros(len(j)))
        return stream.episode(problem, Ambiguity(PowerDecay(0.1, 0.5), order=2, norm=2, support=Box(0, 1)))
