"""Radius schedules: the radius ε after n samples."""

from collections.abc import Callable
from dataclasses import dataclass

from testbed.model.arrays import number

Schedule = Callable[[int], float]


@dataclass(frozen=True)
class PowerDecay:
    """ε = radius · n^(−decay).

    >>> PowerDecay(radius=0.2, decay=0.5)(4)
    0.1
    """

    radius: float
    decay: float = 0.0

    def __post_init__(self) -> None:
        number("radius", self.radius, least=0)
        number("decay", self.decay, least=0)

    def __call__(self, samples: int) -> float:
        return float(self.radius * max(samples, 1) ** -self.decay)
