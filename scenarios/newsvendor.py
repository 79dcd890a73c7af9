"""Wang, Becker, Van Parys and Stellato's newsvendor."""

from collections.abc import Iterator, Sequence, Sized
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.random import Generator

from scenarios.base import StreamScenario, instance_generator
from scenarios.data_scenario import read_data
from scenarios.laws import Law, normal
from scenarios.reader import Options, Table
from scenarios.settings import refuse_unused, size
from scenarios.streams.stream import Stream
from testbed import AffinePieces, Ambiguity, Box, Episode, InputError, PowerDecay, Problem
from testbed.model.arrays import Array, assign, frozen
from testbed.model.losses import Loss, SumOfMaxima
from testbed.model.losses.sums import ExpandedSum
from testbed.settings import flag, positive

#: Up to this many items, the loss has a piece for each set of items that sell out, which every learner takes.
MOST_EXPANDED = 8
_FASTER_EXPANDED = 3
MOST_ITEMS = 500
PAPERS_COSTS, PAPERS_PRICES = (4.0, 5.0), (5.0, 6.5)


def newsvendor_loss(costs: Array, prices: Array) -> Loss:
    """costs·x − prices·min(x, u)."""
    if len(costs) > MOST_EXPANDED:
        return SumOfMaxima(_items(costs, prices))
    sold_out = np.array(list(product((1, 0), repeat=len(costs))))
    A = np.zeros((len(sold_out), len(costs), len(costs)))
    pieces = A, -prices * (1 - sold_out), costs - prices * sold_out, np.zeros(len(sold_out))
    if len(costs) <= _FASTER_EXPANDED:
        return AffinePieces(*pieces)
    return ExpandedSum(*pieces, SumOfMaxima(_items(costs, prices)))


def _items(costs: Array, prices: Array) -> Iterator[AffinePieces]:
    """Each item's loss: the larger of that when it sells out, and that when the demand is met."""
    A = np.zeros((2, len(costs), len(costs)))
    for item, cost, price in zip(np.eye(len(costs)), costs, prices, strict=True):
        yield AffinePieces(A, np.outer([0, -price], item), np.outer([cost - price, cost], item), [0, 0])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Newsvendor(StreamScenario):
    """A newsvendor, who orders items before their log-normal demands are known. Two are MRO's example.

    With `data`, each column is an item's demand, and the default ball follows each item's spread over the
    initial samples. A move costs its size in these spreads, and the radius is about the error of the mean.

    items: how many are simulated (2, or as many as there are costs), at most 500.
    costs, prices: what a unit of each item costs and sells for: a list, or one number for all. Two items have
        the paper's, [4, 5] and [5, 6.5]. Any other number of simulated items have random ones.
    salvage: what an unsold unit brings back (0), at most its cost; negative if it costs to dispose of it.
    instance: which random costs, prices and mean demands are used (0). Every seed has the same.
    outlier: whether the first sample is replaced by no demand at all. The true distribution stays clean.
    max_demand: the support, and each order, is from 0 to this (40).
    """

    items: int | None = None
    costs: Sequence[float] | float | None = None
    prices: Sequence[float] | float | None = None
    salvage: Sequence[float] | float = 0.0
    instance: int | None = None
    outlier: bool = False
    max_demand: float = 40.0

    list_settings = (*StreamScenario.list_settings, "costs", "prices", "salvage")
    _range_advice = ". Raise max_demand to the most that could ever be wanted"

    _loss: Loss = field(init=False)

    def __post_init__(self) -> None:
        flag("outlier", self.outlier)
        positive("max_demand", self.max_demand)
        super().__post_init__()
        count = self._count()
        if self._rows is not None or count == 2:
            refuse_unused("with data, or with the paper's two items", instance=self.instance)
        if self._listed():
            self._expect_columns(self._listed() or 2, "one for each of the costs and prices")
        if self._rows is not None and count != 2 and (self.costs is None or self.prices is None):
            raise InputError(
                f"only two items have default costs and prices, and data has {count}: give costs and prices, "
                "each as one number for all or as a list"
            )
        costs, markups, _ = self._random_items()
        usual = (PAPERS_COSTS, PAPERS_PRICES) if count == 2 else (costs, costs * markups)
        if count != 2 and (self.costs is None) != (self.prices is None):
            raise InputError("give both costs and prices, or neither")
        costs = _amounts("costs", usual[0] if self.costs is None else self.costs, count)
        prices = _amounts("prices", usual[1] if self.prices is None else self.prices, count)
        salvage = _amounts("salvage", self.salvage, count, signed=True)
        if (salvage > np.minimum(costs, prices)).any():
            raise InputError(
                "salvage must not be above an item's cost or price, or it would pay to leave it unsold"
            )
        # Every unit brings its salvage value at least, so only the rest of its cost and price is at stake.
        assign(self, _loss=newsvendor_loss(costs - salvage, prices - salvage))

    @staticmethod
    def demands(data: Any, options: Options) -> Table:
        """The demands in `data`, with a column for each item."""
        table = read_data(data, options, quote="quantity").filled(options.missing)
        table.refuse(
            table.values < 0,
            "is negative, which no demand is. If it marks a missing value, list it in missing_marks and set "
            "missing. If it comes of goods that were returned, delete their rows",
        )
        return table

    def _table(self) -> Table:
        return self.demands(self.data, self._options)

    def _listed(self) -> int | None:
        """How many items the costs, the prices or the salvage values list, if any does."""
        amounts = (self.costs, self.prices, self.salvage)
        return next((len(given) for given in amounts if isinstance(given, Sized)), None)

    def _count(self) -> int:
        return size("items", self._width("items", self.items, self._listed() or 2), MOST_ITEMS)

    def _random_items(self) -> Array:
        """Each item's cost, its price as a multiple of that, and its demand's mean logarithm."""
        return instance_generator(self.instance).uniform([3, 1.2, 2.4], [6, 1.8, 3], (self._count(), 3)).T

    def _range(self) -> tuple[float, float]:
        return 0.0, self.max_demand

    def _law(self) -> Law:
        if self._count() == 2:
            logarithm = normal([3.0, 2.8], [[0.3, -0.1], [-0.1, 0.2]])
        else:
            logarithm = normal(self._random_items()[2], 0.25 * (0.3 + 0.7 * np.eye(self._count())))
        return lambda rng, count: np.minimum(np.exp(logarithm(rng, count)), self.max_demand)

    def _episode(self, stream: Stream, rng: Generator) -> Episode:
        count, box = self._count(), Box(0, self.max_demand)
        ambiguity = Ambiguity(PowerDecay(self.max_demand / 10, 0.5), 1, norm=2, support=box)
        if self._rows is not None:
            ambiguity = _following(stream.typical, box)
        if self.outlier:
            stream = replace(stream, samples=np.vstack([np.zeros(count), stream.samples[1:]]))
        problem = Problem(
            self._loss, box, scale=np.full(count, self.max_demand), initial=stream.seen.mean(axis=0)
        )
        return stream.episode(problem, ambiguity)


def _following(demands: Array, support: Box) -> Ambiguity:
    """The ball that can move every item's demand by the standard error of its mean, from `demands` (k, d).

    Under equal costs of moving, the spread of a large item would buy the whole demand of a small one.
    """
    spreads = np.where(np.ptp(demands, axis=0) > 0, demands.std(axis=0), demands.mean(axis=0) / 10)
    # An item that has not sold yet is taken for a slow one, which sells a unit now and then.
    spreads = np.where(spreads > 0, spreads, spreads[spreads > 0].min(initial=0.5))
    typical = float(np.sqrt(np.mean(spreads**2)))
    costs = None if len(spreads) == 1 else typical / spreads
    return Ambiguity(PowerDecay(typical * len(spreads) ** 0.5, 0.5), 1, norm=2, support=support, costs=costs)


def _amounts(name: str, given: Any, count: int, signed: bool = False) -> Array:
    """A number for each of `count` items, from one for each or one for all."""
    amounts = frozen(name, given if np.ndim(given) else [given] * count, (count,))
    if (amounts < 0).any() and not signed:
        raise InputError(f"{name} must not be negative")
    return amounts
