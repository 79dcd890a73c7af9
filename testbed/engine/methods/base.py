"""What the chain asks of a method."""

from collections.abc import Callable
from typing import Any, NamedTuple

from testbed.engine.results import Budget, Candidate, Cut
from testbed.engine.units import Units
from testbed.errors import UNBOUNDED, UnboundedError
from testbed.model.arrays import Array
from testbed.model.ball import AmbiguitySet, Ball
from testbed.model.problem import Problem


class Request(NamedTuple):
    """One solve, in the variables that the reductions left. The `start` is None if it is a cold one.

    `tangent(k, x)` asks the gate for a tangent of function k without its terms, where the loss is function 0.
    """

    problem: Problem
    #: Of the kind that the method takes.
    ball: Any
    units: Units
    budget: Budget
    start: Array | None
    tangent: Callable[[int, Array], Cut]


#: Answers one request after another. Their balls differ in the atoms, the weights and a positive radius, and
#: their problems in the constants of their terms. It raises `Declined` to pass a request on.
Session = Callable[[Request], Candidate]


class Method(NamedTuple):
    """`refusal` gives the reason why it does not take a problem and a ball, or None if it does."""

    name: str
    refusal: Callable[[Problem, Any], str | None]
    prepare: Callable[[Problem, Any, Units], Session]
    #: Whether it works on the reduced problem, and whether it may run after a search has used up its nodes.
    reduced: bool = True
    is_second_search: bool = False
    #: The kind of ball that it takes. It is never asked about another.
    balls: type[AmbiguitySet] = Ball


def stateless(solve: Session) -> Callable[[Problem, Any, Units], Session]:
    """`prepare`, for a method that keeps nothing between solves."""
    return lambda *_: solve


class StillFalling(UnboundedError):
    """The worst case has fallen all the way to the feasible `x`, and falls further."""

    def __init__(self, x: Array) -> None:
        super().__init__(UNBOUNDED)
        self.x = x
