"""What the engine takes and returns."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from testbed.engine.minorant import Duals, Witness
from testbed.errors import InputError
from testbed.model.arrays import Array, number, whole

#: Near zero, the gap is relative to this share of the loss's size.
NEAR_ZERO = 1e-2


def tolerance(value: float, size: float, gap: float) -> float:
    """How far a bound may lie below an optimal `value`, for a loss of this `size`."""
    return gap * max(abs(value), NEAR_ZERO * size)


@dataclass(frozen=True, eq=False)
class Solution:
    """A feasible `x`, the true worst case `value` there, and a `lower_bound` on the minimum.

    `status` is "optimal" if the two agree within the tolerance, and "limit" if the solve stopped first.
    `route` names the reductions that were applied, and then the method that gave the answer.
    """

    x: Array
    value: float
    lower_bound: float
    status: Literal["optimal", "limit"]
    route: tuple[str, ...] = ()


class Cut(NamedTuple):
    """A function's worst case and a subgradient at one decision, and the gate's `number` for that tangent."""

    number: int
    value: float
    slope: Array


class Tangents(NamedTuple):
    """A witness that suits any function: a mixture of the tangents that the gate has kept."""

    indices: Sequence[int]
    weights: Array


class Candidate(NamedTuple):
    """What a method finds: a decision, what it takes for its value, and how to prove that it is optimal.

    The loss and each uncertain constraint have one of the `witnesses`, and the constraints have the
    multipliers `factors`. Missing `duals` are sought for it. `price` is that of the loss's whole budget of
    transport. A search of the integers has only its own word for its `bound`.
    """

    x: Array
    value: float
    witnesses: Sequence[Witness | Tangents] = ()
    factors: Sequence[float] = ()
    duals: Duals | None = None
    price: float | None = None
    bound: float = -math.inf


class Declined(Exception):
    """A method hands the problem to the next one, with its best decision `x`, if it has one, as a start."""

    def __init__(self, x: Array | None = None) -> None:
        self.x = x


@dataclass(frozen=True, kw_only=True)
class Limits:
    """When a solve stops. A search of the integers always goes on until it has a feasible decision.

    Args:
        nodes: The most branch-and-bound nodes, or None for no limit. A count repeats from run to run.
        seconds: The most time, checked between nodes and between cuts. It does not repeat.
        gap: How near the value and the lower bound must come, relative to the value.
        second_search: Whether a mixed-integer solver also runs, once branch and bound has used up its
            nodes. That takes about ten times as long, and seldom gains a thousandth of the value.

    >>> Limits(nodes=None, gap=1e-4).seconds
    inf
    """

    nodes: int | None = 200
    seconds: float = math.inf
    gap: float = 1e-6
    second_search: bool = False

    def __post_init__(self) -> None:
        if self.nodes is not None:
            whole("nodes", self.nodes, 1)
        number("seconds", self.seconds, least=0, infinite=True)
        number("gap", self.gap, least=1e-10)
        if not isinstance(self.second_search, bool):
            raise InputError(f"second_search must be True or False, not {self.second_search!r}")


class Budget:
    """The limits of one solve, with its clock running."""

    def __init__(self, limits: Limits) -> None:
        self.gap, self.nodes = limits.gap, limits.nodes or math.inf
        self.second_search = limits.second_search
        self._deadline = time.perf_counter() + limits.seconds

    def seconds_left(self) -> float:
        return self._deadline - time.perf_counter()

    def spent(self, nodes: int) -> bool:
        return nodes >= self.nodes or self.seconds_left() <= 0
