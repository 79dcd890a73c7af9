"""What a reduction takes and gives."""

from typing import Any, NamedTuple, Protocol

from testbed.engine.results import Candidate
from testbed.engine.units import Units
from testbed.model.arrays import Array
from testbed.model.ball import AmbiguitySet
from testbed.model.losses.bilinear import BilinearPieces
from testbed.model.problem import Problem


class Instance(NamedTuple):
    """A problem and a ball, with `units` for decisions near `x`."""

    problem: Problem
    ball: AmbiguitySet
    x: Array
    units: Units


class Reduced:
    """The `instance` that a reduction made, and the maps to and from it. Each is the identity by default."""

    name: str
    instance: Instance

    def problem(self, given: Problem) -> Problem:
        """Restate a problem that differs from the first one in its terms alone."""
        return given

    def ball(self, given: Any) -> AmbiguitySet:
        """Restate a ball with other atoms, weights or radius, or raise `Declined`."""
        return given

    def decision(self, y: Array) -> Array:
        """The given problem's decision that `y` stands for."""
        return y

    def slope(self, given: Array) -> Array:
        """A slope in the given problem's decision, or rows of them, as slopes in y."""
        return given

    def leave(self, found: Candidate) -> Candidate:
        """Rows and cones keep their places, so their multipliers stay as they are."""
        return found._replace(x=self.decision(found.x))


class Reduction(Protocol):
    def __call__(self, given: Instance, insist: bool) -> Reduced | None:
        """None if it does not apply or, unless a method has failed and the chain `insist`s, is not needed."""


def has_coefficients(problem: Problem) -> bool:
    return all(function.parts()[0].view(BilinearPieces) for function in (problem.loss, *problem.constraints))
