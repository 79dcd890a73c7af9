"""Two problems with a linear second stage, which is decided once the sample is seen."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from scenarios.base import StreamScenario, instance_generator
from scenarios.laws import Law, normal
from scenarios.settings import size
from scenarios.streams.stream import Stream
from testbed import AffinePieces, Ambiguity, Box, Episode, InputError, Polyhedron, PowerDecay, Problem
from testbed.model.arrays import Array, assign, number
from testbed.model.losses.recourse import Recourse, SecondStage
from testbed.settings import positive

MOST_SITES, MOST_PATIENTS = 50, 100


def covering_loss(prices: Array, costs: Array, cover: Array) -> Recourse:
    """prices·x + min {costs·y : cover @ y ≥ u − x, y ≥ 0}."""
    d, count = cover.shape
    # The first row sets a free variable to prices·x, and the others have a surplus each.
    matrix = np.block(
        [[np.array([[1.0, -1.0]]), np.zeros((1, count + d))], [np.zeros((d, 2)), cover, -np.eye(d)]]
    )
    sides = AffinePieces(
        np.zeros((d + 1, d, d)), np.eye(d + 1, d, -1), np.vstack([prices, -np.eye(d)]), np.zeros(d + 1)
    )
    return Recourse(SecondStage(matrix, np.r_[1.0, -1.0, costs, np.zeros(d)]), sides)


def _checked_order(order: float) -> float:
    if (checked := number("order", order, infinite=True)) not in (1, math.inf):
        raise InputError(f'order must be 1 or "inf", not {order!r}')
    return checked


def _ambiguity(stream: Stream, order: float, support: Box) -> Ambiguity:
    """At order ∞, a sample moves by about the standard error of the mean in every coordinate.

    At order 1 that is the mean move. Without a support, such a radius would only add a constant to the loss.
    """
    spread = float(stream.typical.std(axis=0).mean()) or float(support.upper.max()) / 10
    radius = spread * (stream.typical.shape[1] if order == 1 else 1)
    return Ambiguity(PowerDecay(radius, 0.5), order, norm=order, support=support)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LotSizing(StreamScenario):
    """Lot sizing on a network: stock each site, see the demands, and then ship between sites or buy more.

    Sites lie at random in a square of side 10, and shipping a unit costs the distance. Simulated demands are
    log-normal, with a median of 10. With `data`, each column is a site's demand.

    sites: how many are simulated (10), at most 50.
    stock_cost: what a unit costs before the demands are seen.
    shortage_cost: what a unit costs afterwards.
    max_demand: the support, and each site's stock, is from 0 to this.
    instance: which random map is used. Every seed has the same.
    order: of the balls. "inf" has the norm inf, and 1 has the norm 1 and is far slower.
    """

    sites: int | None = None
    stock_cost: float = 5.0
    shortage_cost: float = 30.0
    max_demand: float = 40.0
    instance: int = 0
    order: float = math.inf

    _simulated_truth = 2_000
    _range_advice = ". Raise max_demand to the most that could ever be wanted"

    def __post_init__(self) -> None:
        for name in ("stock_cost", "shortage_cost", "max_demand"):
            positive(name, getattr(self, name))
        instance_generator(self.instance)
        assign(self, order=_checked_order(self.order))
        super().__post_init__()
        self._sites()

    def _sites(self) -> int:
        return size("sites", self._width("sites", self.sites, 10), MOST_SITES)

    def _range(self) -> tuple[float, float]:
        return 0.0, self.max_demand

    def _law(self) -> Law:
        logarithm = normal(math.log(10), 0.25 * (0.2 + 0.8 * np.eye(self._sites())))
        return lambda rng, count: np.minimum(np.exp(logarithm(rng, count)), self.max_demand)

    def _episode(self, stream: Stream, rng: Generator) -> Episode:
        d, box = self._sites(), Box(*self._range())
        places, eye = instance_generator(self.instance).uniform(0, 10, (d, 2)), np.eye(d)
        origins, destinations = np.nonzero(1 - eye)
        distances = np.linalg.norm(places[origins] - places[destinations], axis=1)
        loss = covering_loss(
            np.full(d, self.stock_cost),
            np.r_[distances, np.full(d, self.shortage_cost)],
            np.c_[eye[:, destinations] - eye[:, origins], eye],
        )
        problem = Problem(loss, box, scale=np.full(d, self.max_demand), initial=stream.seen.mean(axis=0))
        return stream.episode(problem, _ambiguity(stream, self.order, box))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Appointments(StreamScenario):
    """Appointment scheduling: give each patient a slot, and pay for the waits and the overtime that follow.

    A patient waits for as long as the one before has waited and overrun, and overtime is the wait that one
    more patient would have. Simulated visits are log-normal, with medians from 0.6 to 1.2. With `data`, each
    column is the length of a visit, in the order of the day.

    patients: how many are simulated (10), at most 100.
    slot: the mean length of a slot. The slots add up to at most this times the patients.
    overtime_cost: what a unit of overtime costs, where a unit of waiting costs 1.
    max_duration: the support is from 0 to this.
    instance: which random medians are used. Every seed has the same.
    order: of the balls. "inf" has the norm inf, and 1 has the norm 1 and is slower.
    """

    patients: int | None = None
    slot: float = 1.2
    overtime_cost: float = 2.0
    max_duration: float = 4.0
    instance: int = 0
    order: float = math.inf

    _simulated_truth = 2_000
    _range_advice = ". Raise max_duration to the longest that a visit could ever be, and set slot to match"

    def __post_init__(self) -> None:
        for name in ("slot", "overtime_cost", "max_duration"):
            positive(name, getattr(self, name))
        instance_generator(self.instance)
        assign(self, order=_checked_order(self.order))
        super().__post_init__()
        self._patients()

    def _patients(self) -> int:
        return size("patients", self._width("patients", self.patients, 10), MOST_PATIENTS)

    def _range(self) -> tuple[float, float]:
        return 0.0, self.max_duration

    def _law(self) -> Law:
        medians = instance_generator(self.instance).uniform(0.6, 1.2, self._patients())
        logarithm = normal(np.log(medians), 0.16 * np.eye(len(medians)))
        return lambda rng, count: np.minimum(np.exp(logarithm(rng, count)), self.max_duration)

    def _episode(self, stream: Stream, rng: Generator) -> Episode:
        d = self._patients()
        loss = covering_loss(
            np.zeros(d), np.r_[np.ones(d - 1), self.overtime_cost], np.eye(d) - np.eye(d, k=-1)
        )
        slots = np.full(d, self.slot)
        decisions = Polyhedron(lower=0, A_ub=[np.ones(d)], b_ub=[slots.sum()])
        problem = Problem(loss, decisions, scale=slots, initial=slots)
        return stream.episode(problem, _ambiguity(stream, self.order, Box(*self._range())))
