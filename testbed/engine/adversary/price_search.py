"""The worst case as a search for one number: the price of transport at which the budget is just spent.

At a price λ, each atom takes the piece and move that gain most, net of λ · length^order. The total
net gain plus λ bounds the worst case from above. A mixture of an overspending and an underspending
response is a distribution in the ball, and bounds it from below.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from testbed.engine.adversary.best_moves import Moves, MoveSolver
from testbed.model.arrays import Array, Indices

#: How closely, relative to the size of the loss, the bounds must agree.
ACCURACY = 5e-10
#: Beside the steepest slope, a gain this small is none. It ends the search where the worst case is zero.
_NOTHING = 1e-30
#: A price is raised by this factor, so that a tie falls on the side of the shorter move.
_TIE = 1 + 1e-12


@dataclass(frozen=True)
class DualPoint:
    """How far the atoms asked go at one price; all others stay. `gain` and `cost` are weighted sums."""

    price: float
    gain: float
    cost: float
    lengths: Array

    @property
    def bound(self) -> float:
        return self.gain + self.price * (1 - self.cost)


Q = TypeVar("Q", bound=DualPoint)


@dataclass(frozen=True)
class Assignment(DualPoint):
    """A point of the dual function for `rows`, with the piece and the move of each."""

    rows: Indices
    pieces: Indices
    moves: Sequence[Moves]

    def moved(self) -> tuple[Indices, Indices, Array]:
        """The atoms that move, their pieces, and their moves (m, d)."""
        chosen = [np.flatnonzero((self.pieces == j) & (self.lengths > 0)) for j in range(len(self.moves))]
        vectors = [moves.vectors(which) for moves, which in zip(self.moves, chosen, strict=True)]
        order = np.concatenate(chosen)
        return self.rows[order], self.pieces[order], np.concatenate(vectors)


@dataclass(frozen=True)
class Bracket(Generic[Q]):
    """`share` of each atom moves as at `over`, which overspends, and the rest as at `under`; None is no move.

    `price` gave the least upper `bound`, and only the atoms `live` may move at it.
    """

    gain: float
    bound: float
    share: float
    under: Q | None
    over: Q | None
    price: float
    live: Indices


class DualFunction:
    """The responses of all atoms. `deficits` (J, k) says how far each piece lies below the loss at each."""

    def __init__(self, solvers: Sequence[MoveSolver], deficits: Array) -> None:
        self.solvers, self.deficits = solvers, deficits
        self.feasible = solvers[0].feasible
        self.weights = self.feasible.ball.weights

    def respond(self, price: float, rows: Indices) -> Assignment:
        moves = [solver(price, rows) for solver in self.solvers]
        gains = np.array([move.gains for move in moves]) - self.deficits[:, rows]
        lengths = np.array([move.lengths for move in moves])
        costs = lengths**self.feasible.order
        pieces = (gains - price * costs).argmax(axis=0)
        taken, weights = (pieces, np.arange(len(rows))), self.weights[rows]
        gain, cost = float(weights @ gains[taken]), float(weights @ costs[taken])
        return Assignment(price, gain, cost, lengths[taken], rows, pieces, moves)

    def minimise(self, floor: float, size: float, hint: float | None) -> Bracket[Assignment] | None:
        live = np.flatnonzero(self.weights)
        if self.feasible.ball.order == math.inf:
            response = self.respond(0.0, live)
            return Bracket(response.gain, response.gain, 0.0, response, None, 0.0, live)
        steepest = max(self.feasible.steepness(solver.slopes) for solver in self.solvers)
        if steepest == 0:
            return Bracket(0.0, 0.0, 0.0, None, None, 0.0, live)
        stalled = self._stalled if any(solver.iterates for solver in self.solvers) else None
        return search_price(self.respond, live, floor, steepest / self.feasible.order, size, hint, stalled)

    def _stalled(self) -> bool:
        return any(solver.stalls > 4 for solver in self.solvers)


def search_price(
    respond: Callable[[float, Indices], Q],
    live: Indices,
    floor: float,
    top: float,
    size: float,
    hint: float | None,
    stalled: Callable[[], bool] | None = None,
) -> Bracket[Q] | None:
    """Close the bounds relative to the loss's `size`, or give None. The price lies from `floor` to `top`.

    Responses that are found by iteration come with `stalled`, which says when to give up. They cannot
    resolve a tie, so their bounds need only agree up to rounding, and the caller proves the result.
    """
    price, stride = (hint, 1.01) if hint and floor < hint < top else (0.8 * top, 1.3)
    if floor > 0:
        price = floor * _TIE
    under: Q | None = None
    over: Q | None = None
    previous: Q | None = None
    best, upper, last_gap = price, math.inf, math.inf
    interpolated, tie = False, 1.0 if stalled else _TIE
    for _ in range(150):
        response = respond(price, live)
        # After a very long move the bound is a difference of large numbers, and holds up to their rounding.
        bound = response.bound + (0.0 if stalled else 1e-15 * price * response.cost)
        if bound < upper:
            best, upper = price, bound
        if response.cost > 1:
            # An atom that stays at this price stays at every higher one.
            over, live = response, live[response.lengths > 0]
        else:
            under = response
        gain, cost = (under.gain, under.cost) if under else (0.0, 0.0)
        chord = (over.gain - gain) / (over.cost - cost) if over else floor
        lower = gain + chord * (1 - cost)
        rounding = 4e-16 * over.gain if stalled and over else 0.0
        if upper - lower <= ACCURACY * (lower + size) + _NOTHING * top + rounding:
            if lower - upper > 1e-7 * (lower + size):
                return None  # Crossed bounds: some response was not the best one.
            share = (1 - cost) / (over.cost - cost) if over else 0.0
            return Bracket(lower, upper, share, under, over, best, live)
        if over is None:
            price, stride = price / stride, min(stride**3, 100.0)
        elif under is None:
            price, stride = tie * max(chord, min(price * stride, top)), min(stride**3, 100.0)
        else:
            # Interpolation is fast where costs vary smoothly, and the chord where they jump.
            interpolated = cost > 0 and (not interpolated or upper - lower < last_gap / 8)
            price = (
                _interpolate(over, under, (previous or response, response)) if interpolated else chord * tie
            )
        last_gap, previous = upper - lower, response
        if stalled and stalled():
            break
    return None


def _interpolate(over: DualPoint, under: DualPoint, latest: tuple[DualPoint, DualPoint]) -> float:
    """The price at which the cost is 1, were its logarithm linear in that of the price.

    The line through the two `latest` points converges faster, as long as it stays within the bracket.
    """
    for first, second in (latest, (over, under)):
        if min(first.cost, second.cost) > 0 and abs(rise := math.log(first.cost / second.cost)) > 0:
            exponent = math.log(second.price / first.price) * math.log(first.cost) / rise
            if over.price < (price := first.price * math.exp(min(exponent, 100))) < under.price:
                return price
    return math.sqrt(over.price * under.price)
