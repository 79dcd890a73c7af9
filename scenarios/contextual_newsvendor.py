"""A newsvendor whose demand depends on what is known the day before."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from scenarios.laws import Law
from scenarios.newsvendor import Newsvendor
from scenarios.streams.stream import Stream
from testbed import Episode, InputError
from testbed.model.arrays import Array, number
from testbed.settings import positive

CONTEXT = ("promotion", "weekend", "noise")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ContextualNewsvendor(Newsvendor):
    """A simulated newsvendor who knows, before each order, of a promotion, the weekend and a useless number.

    A log-normal demand with a median of 10 is multiplied on a promotion and at the weekend, which is two
    rounds in seven. Each round's true distribution is the one for its own context, so `dynamic_regret` is
    the cost of not knowing that law. For a file, use `newsvendor` with `context`.

    promotion_rate: the chance that a round has a promotion.
    promotion_lift, weekend_lift: what each multiplies the demand by.
    """

    promotion_rate: float = 0.2
    promotion_lift: float = 1.8
    weekend_lift: float = 1.4

    _simulated_truth = 2_000

    def __post_init__(self) -> None:
        if self.data is not None:
            raise InputError('this scenario is simulated: for a file, use "newsvendor" with context')
        if number("promotion_rate", self.promotion_rate, least=0) > 1:
            raise InputError(f"promotion_rate must lie between 0 and 1, not {self.promotion_rate}")
        positive("promotion_lift", self.promotion_lift)
        positive("weekend_lift", self.weekend_lift)
        super().__post_init__()

    def _law(self) -> Law:
        return lambda rng, count: 10 * rng.lognormal(0, 0.2, (count, self._count()))

    def _episode(self, stream: Stream, rng: Generator) -> Episode:
        draws = rng.random((len(stream.samples), 2))  # By rows, so that a longer stream begins with this one.
        promotion, weekend = draws[:, 0] < self.promotion_rate, np.arange(len(draws)) % 7 >= 5
        lifts = (self.promotion_lift**promotion * self.weekend_lift**weekend)[:, None]
        usual, initial, most = stream.truth, stream.initial, self.max_demand
        assert usual is not None

        def truth(t: int) -> Array:
            return np.minimum(lifts[initial + t - 1] * (usual(t) if callable(usual) else usual), most)

        lifted = replace(
            stream,
            samples=np.minimum(lifts * stream.samples, most),
            truth=truth,
            contexts=np.column_stack([promotion, weekend, ndtri(draws[:, 1])]),
            context_names=CONTEXT,
        )
        return super()._episode(lifted, rng)
