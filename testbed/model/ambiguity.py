"""The rule that turns samples into a ball."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from testbed.errors import InputError
from testbed.model.arrays import assign, transport_cost
from testbed.model.ball import Ball
from testbed.model.radius import Schedule
from testbed.model.sets import Support


@dataclass(frozen=True, eq=False)
class Ambiguity:
    """A radius for each sample count, with the order, norm and support of every ball."""

    radius: Schedule
    order: float = 1
    norm: float = 2
    support: Support | None = None

    def __post_init__(self) -> None:
        if not callable(self.radius):
            raise InputError(
                f"radius must be a function of the sample count, such as PowerDecay({self.radius})"
            )
        order, norm = transport_cost(self.order, self.norm)
        assign(self, order=order, norm=norm)

    def ball(self, atoms: ArrayLike, weights: ArrayLike | None, radius: float) -> Ball:
        return Ball(atoms, weights, radius, self.order, self.norm, self.support)
