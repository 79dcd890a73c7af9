"""Wang, Becker, Van Parys and Stellato's facility location, with an uncertain capacity constraint."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from scenarios.base import StreamScenario, instance_generator
from scenarios.laws import Law, mixture, normal
from scenarios.settings import size
from scenarios.streams.stream import Stream
from testbed import AffinePieces, Ambiguity, Box, Episode, Polyhedron, PowerDecay, Problem
from testbed.model.arrays import Array
from testbed.settings import flag, positive

OPENING_COSTS = np.array([46.68, 58.81, 30, 42.09, 35.87])
CAPACITIES = np.array([33, 26, 41, 26, 22])  # For 25 customers.
SITES = len(CAPACITIES)
MOST_CUSTOMERS = 500


def overload(capacities: Array, customers: int, alpha: float) -> AffinePieces:
    """τ + max(max_i (X_i·u − capacities_i · open_i) − τ, 0) / α, for x = (open, X by rows, τ)."""
    n = SITES + SITES * customers + 1
    A, b = np.zeros((SITES + 1, customers, n)), np.zeros((SITES + 1, n))
    A[:SITES, :, SITES:-1] = np.eye(SITES * customers).reshape(SITES, customers, -1) / alpha
    b[:SITES, :SITES] = -np.diag(capacities) / alpha
    b[:SITES, -1], b[SITES, -1] = 1 - 1 / alpha, 1
    return AffinePieces(A, np.zeros((SITES + 1, customers)), b, np.zeros(SITES + 1))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FacilityLocation(StreamScenario):
    """MRO's facility location: open some of five sites, so that demands in [1, 6] fit their capacities.

    The decision is the five flags, each site's share of each customer, and the threshold of a CVaR.
    The balls have order 1. Unless `bounded`, that has the value of the paper's program (18).

    The sites stand at the first five customers, and the paper's 0.9 and 0.8 are read as standard deviations.
    Where the paper draws half of its data from each of two laws, a sample takes either by equal chance.

    customers: how many are simulated (25). Capacities grow in proportion.
    alpha: the constraint is that the largest overload's mean over this share of worst cases is at most 0.
    instance: which random map is used. Every seed has the same.
    bounded: whether the balls keep to the demands' range, which makes solves several times slower.
    """

    customers: int | None = None
    alpha: float = 0.2
    instance: int = 0
    bounded: bool = False

    _simulated_truth = 200

    def __post_init__(self) -> None:
        positive("alpha", self.alpha, most=1)
        flag("bounded", self.bounded)
        instance_generator(self.instance)
        super().__post_init__()
        self._customers()

    def _customers(self) -> int:
        return size("customers", self._width("customers", self.customers, 25), MOST_CUSTOMERS)

    def _range(self) -> tuple[float, float]:
        return 1.0, 6.0

    def _law(self) -> Law:
        eye = np.eye(self._customers())
        return mixture([normal(3, 0.9**2 * eye), normal(4, 0.8**2 * eye)])

    def _episode(self, stream: Stream, rng: Generator) -> Episode:
        m = self._customers()
        capacities = CAPACITIES * m / 25
        places = instance_generator(self.instance).uniform(0, 15, (max(m, SITES), 2))
        distances = np.linalg.norm(places[:SITES, None] - places[:m], axis=2)
        costs = np.r_[OPENING_COSTS, distances.ravel(), 0]
        n = len(costs)
        # The constraint itself keeps the threshold at or below 0, and no overload is below −capacity.
        decisions = Polyhedron(
            lower=np.r_[np.zeros(n - 1), -capacities.max()],
            upper=np.r_[np.ones(n - 1), 0],
            A_eq=np.hstack([np.zeros((m, SITES)), np.tile(np.eye(m), SITES), np.zeros((m, 1))]),
            b_eq=np.ones(m),
            integer=np.arange(n) < SITES,
        )
        problem = Problem(
            AffinePieces(np.zeros((1, m, n)), np.zeros((1, m)), [costs], [0]),
            decisions,
            [overload(capacities, m, self.alpha)],
            scale=np.r_[np.ones(n - 1), capacities.max()],
            initial=np.r_[np.ones(SITES), np.repeat(capacities / capacities.sum(), m), 0],
        )
        support = Box(*self._range()) if self.bounded else None
        radius = PowerDecay(0.14 * m**0.5, 0.2)  # It grows as the length of a sample does.
        return stream.episode(problem, Ambiguity(radius, order=1, norm=2, support=support))
