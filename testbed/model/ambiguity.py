"""The rule that turns samples into a ball."""

from dataclasses import KW_ONLY, dataclass
from functools import lru_cache

from numpy.typing import ArrayLike

from testbed.errors import InputError
from testbed.model.arrays import Array, assign, frozen, transport_cost
from testbed.model.ball import Ball, inside
from testbed.model.metric import Flip, Metric
from testbed.model.radius import Schedule
from testbed.model.sets import Support


@dataclass(frozen=True, eq=False)
class Ambiguity:
    """A radius for each sample count, with what all the balls share.

    Args:
        radius: A function from the number of samples to the radius, such as `PowerDecay`.
        order: The order of the Wasserstein distance, as in `Ball`.
        norm: The norm that measures a move, as in `Ball`.
        support: The set that holds every distribution, as in `Ball`.
        costs: The cost of moving each coordinate, or a matrix, as in `Ball`.
        flip: The label and the cost of flipping it, as in `Ball`.

    >>> ambiguity = Ambiguity(lambda count: 1 / count, order=2)
    >>> ambiguity.ball([[0.0], [1.0]], None, ambiguity.radius(2)).radius
    0.5
    """

    radius: Schedule
    order: float = 1
    norm: float = 2
    support: Support | None = None
    _: KW_ONLY
    costs: ArrayLike | None = None
    flip: Flip | None = None

    def __post_init__(self) -> None:
        if not callable(self.radius):
            raise InputError(
                f"radius must be a function of the sample count, such as PowerDecay({self.radius})"
            )
        order, norm = transport_cost(self.order, self.norm)
        assign(self, order=order, norm=norm, costs=self.metric.costs)

    @property
    def metric(self) -> Metric:
        """How far apart two samples are."""
        return Metric(self.norm, self.costs, self.flip)

    def checked(self, samples: ArrayLike, size: int) -> Array:
        """A read-only copy of `samples`, or InputError unless they are finite and in the support.

        Args:
            samples: One in each row.
            size: How many numbers each must have.
        """
        support, metric = _in_full(self, size)
        rows = inside(frozen("samples", samples, (None, size)), support, "sample")
        return rows if self.flip is None else metric.checked(rows, "sample")

    def ball(self, atoms: ArrayLike, weights: ArrayLike | None, radius: float) -> Ball:
        """A ball with this order, norm, support and costs.

        Args:
            atoms: The points at its centre, shape (k, d).
            weights: Their probabilities, shape (k,), or None for equal ones.
            radius: Its radius.
        """
        return Ball(
            atoms, weights, radius, self.order, self.norm, self.support, costs=self.costs, flip=self.flip
        )


@lru_cache(64)
def _in_full(ambiguity: Ambiguity, size: int) -> tuple[Support | None, Metric]:
    """Kept, since making them takes longer than a round."""
    return ambiguity.support and ambiguity.support.sized(size, "the support"), ambiguity.metric
