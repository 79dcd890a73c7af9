"""The active-set method for a sum of maxima whose slopes in the sample are constant, as a newsvendor's are.

Each block of each atom is then a maximum of its own, in the decision and the price of transport λ. Given the
piece, every coordinate moves by itself. At order 1 it takes all its room if its slope passes λ, so the pieces
are affine in λ between two neighbouring slopes. At order 2 they are smooth in λ, and each program is a step
of Newton's method. At order ∞, λ is zero.
"""

import math
from typing import NamedTuple

import numpy as np

from testbed.engine.accelerators.active_set.penalties import Penalties
from testbed.engine.accelerators.active_set.pivots import SOLVED, UNBOUNDED, Integers, kernel
from testbed.engine.accelerators.active_set.program import PiecewiseProgram, ScaledLimits, Vertex
from testbed.engine.adversary.best_moves import FAR_BOUND
from testbed.engine.adversary.sums import SumAdversary, needs_no_expansion
from testbed.engine.gate.sums import SumWitness
from testbed.engine.methods.base import Request
from testbed.engine.minorant import Duals
from testbed.engine.results import Candidate, Declined
from testbed.engine.units import Units
from testbed.model.arrays import Array
from testbed.model.ball import Ball
from testbed.model.linear_algebra import steepest_direction
from testbed.model.losses import SumOfMaxima
from testbed.model.problem import Problem

_PROGRAMS = 30
#: Beyond these many numbers in a cold program, and these many variables, cuts by blocks are faster.
_LARGEST_COLD, _MOST_VARIABLES = 3e5, 300


def takes_sum(loss: SumOfMaxima, ball: Ball) -> bool:
    small = loss.decision_size <= _MOST_VARIABLES
    return small and not loss.blocks.A.count_nonzero() and needs_no_expansion(loss, ball)


class Maxima(NamedTuple):
    """G maxima of J planes in (x, λ): `slopes` (J, G, n + 1), `constants` (J, G) and `weights` (G,)."""

    slopes: Array
    constants: Array
    weights: Array

    def beside(self, other: "Maxima") -> "Maxima":
        """Those with fewer planes are filled up with copies of their last, which lie below it."""
        ranks, parts = np.arange(max(len(self.slopes), len(other.slopes))), []
        for slopes, constants, weights in (self, other):
            own = np.minimum(ranks, len(slopes) - 1)
            parts.append((slopes[own], constants[own] - (own < ranks)[:, None], weights))
        return Maxima(*map(np.hstack, zip(*parts, strict=True)))


class SumMethod:
    """A `Session`. Lengths are in the sample's units times their costs, and λ is the price of one of them."""

    def __init__(self, problem: Problem, ball: Ball, units: Units) -> None:
        core, terms = problem.loss.parts()
        loss = core.view(SumOfMaxima)
        assert loss is not None
        self.loss, self.blocks, self.unit = loss, (blocks := loss.blocks), float(units.losses[0])
        self.order, self.b = ball.order if ball.radius else math.inf, blocks.b.toarray()
        self.penalties = Penalties(terms, loss.decision_size, None)
        reach = (ball.radius > 0) / ball.metric.rates(loss.sample_size)[blocks.coordinate]
        self.sizes, self.ways = np.abs(blocks.a) * reach, np.sign(blocks.a) * reach
        lower, upper = (
            (-math.inf, math.inf) if ball.support is None else ball.support.bounds(loss.sample_size)
        )
        self.edges = np.where(
            blocks.a > 0, *(np.resize(end, loss.sample_size)[blocks.coordinate] for end in (upper, lower))
        )
        self.is_open = (np.abs(self.edges) > FAR_BOUND * max(ball.radius, 1)) & (self.sizes > 0)
        self.edges[self.is_open | (self.sizes == 0)] = 0.0
        self.inverse = np.divide(1, self.ways, out=0 * self.ways, where=self.sizes > 0)
        # At order 1, a vanishing mass may go far out where no bound stops it.
        steepest = blocks.on_steepest_pieces(self.sizes * self.is_open, ball.norm) * (self.order == 1)
        direction = steepest_direction(steepest, ball.norm)
        self.ray, floor = direction * self.ways, float(direction @ steepest)
        #: The prices at which an entry starts or stops moving.
        self.breaks = np.unique(np.append(self.sizes[(self.sizes > floor) & ~self.is_open], floor))
        scale = self.unit / (ball.radius**self.order if self.order < math.inf else 1.0)
        self.limits = ScaledLimits(problem.decisions, np.append(units.decision, scale), np.zeros(1))
        counts = np.diff(blocks.first_piece)
        #: The pieces of each block (J, T), filled up with its last one, and which are such copies.
        self.pieces = blocks.first_piece[:-1] + np.minimum(np.arange(counts.max())[:, None], counts - 1)
        self.copies = np.arange(counts.max())[:, None] >= counts
        self.sums = blocks.piece_sums.toarray() if len(blocks.a) <= 100 else blocks.piece_sums
        #: The last price, and the place in `breaks` of the end of its range.
        self.price: float | None = None
        self.side = 1
        self.near = self._fewest = 8 * len(counts)

    def __call__(self, request: Request) -> Candidate:
        _, ball, _, _, start, _ = request
        blocks, weights, order, radius = self.blocks, ball.weights, self.order, ball.radius
        (x, count), price, side = self._outset(request), self.price, self.side
        budget = radius**order if order < math.inf else 0.0
        samples = ball.atoms.T[blocks.coordinate]
        room = (self.edges[:, None] - samples) * self.inverse[:, None]
        room[self.is_open] = math.inf if order > 1 else 0.0
        standing, tried = self.sums @ (samples * blocks.a[:, None]), set()
        if price is None:
            price = self._price_at(x, ball)
            side = min(int(np.searchsorted(self.breaks, price, "right")), max(len(self.breaks) - 1, 1))
        for _ in range(_PROGRAMS):
            low, high = self._prices(side, price)
            lengths = self._lengths(room, (low + high) / 2 if order == 1 else price, radius)
            costs = self.sums @ (lengths**order if order < math.inf else 0 * lengths)
            heights = standing + self.sums @ (lengths * self.sizes[:, None])
            bends = None if order != 2 else self.sums @ (np.square(lengths) * (lengths < room) * (2 / price))
            point = np.append(x, min(max(price, low), high))
            vertex, masses, value, count = self._minimise(
                weights, budget, heights, costs, point, (low, high), count, bends
            )
            x, last, price = vertex.point[:-1], price, float(vertex.point[-1])
            left = budget - float(np.vdot(masses, costs))
            ray = 0 * self.ray
            if order == 2 and abs(price - last) > 1e-5 * last:
                continue
            if order == 2:
                lengths = self._lengths(room, price, radius)
            elif order == 1 and abs(left) > 1e-10 * radius:
                # The price is at a slope, whose entries then spend what is left, or give back too much.
                tied = np.abs(self.sizes - price) <= 1e-12 * price
                spare = float(np.vdot(masses[blocks.piece_of_entry[tied]], room[tied]))
                if left > 0 and side == 1:
                    ray = self.ray * left
                elif abs(left) <= spare:
                    lengths[tied] = room[tied] * (left / spare + (left < 0))
                else:
                    tried.add(side)
                    jump = (
                        int(np.searchsorted(self.breaks, self._price_at(x, ball), "right"))
                        if start is None
                        else side
                    )
                    side = min(side - 1, jump) if left > 0 else max(side + 1, jump)
                    if side in tried and start is not None:
                        break
                    side = min(max(side, 1), len(self.breaks) - 1)
                    continue
            self.side = side
            self._remember(price, count, start is not None)
            witness = SumWitness(np.arange(len(weights)), weights, masses, lengths * self.ways[:, None], ray)
            duals = Duals(vertex.multipliers, None, self.penalties.duals(vertex.shares))
            return Candidate(
                x, value + price * budget + self.penalties(x), [witness], (), duals, price * budget
            )
        raise Declined(x)

    def _outset(self, request: Request) -> tuple[Array, int]:
        """The first decision, and how many of the blocks of all atoms the first program holds."""
        problem, ball, _, _, start, _ = request
        groups = len(ball.weights) * (len(self.blocks.first_piece) - 1)
        if start is None and groups * self.loss.decision_size > _LARGEST_COLD:
            raise Declined
        x = problem.first_decision() if start is None else start
        return self.penalties.follow(problem.loss.parts()[1], x), groups if start is None else self.near

    def _remember(self, price: float, count: int, warm: bool) -> None:
        self.price = price
        self.near = count if warm and count > self.near else max(self.near * 9 // 10, self._fewest)

    def _price_at(self, x: Array, ball: Ball) -> float:
        if self.order == math.inf:
            return 0.0
        price = SumAdversary(self.loss, ball).at(x).search().price / ball.radius**self.order
        if self.order == 2 and price * ball.radius**2 <= 1e-6 * self.unit:
            raise Declined(x)  # The radius reaches the corners, where the gain is not smooth.
        return price

    def _prices(self, side: int, price: float) -> tuple[float, float]:
        """The range of prices in one program."""
        if self.order == 1:
            return self.breaks[side - 1], self.breaks[min(side, len(self.breaks) - 1)]
        return price / 3, price * 3

    def _lengths(self, room: Array, price: float, radius: float) -> Array:
        if self.order == 1:
            return room * (self.sizes > price)[:, None]
        return np.minimum(room, radius if self.order == math.inf else self.sizes[:, None] / (2 * price))

    def _minimise(
        self,
        weights: Array,
        budget: float,
        heights: Array,
        costs: Array,
        point: Array,
        prices: tuple[float, float],
        count: int,
        bends: Array | None = None,
        others: Maxima | None = None,
    ) -> tuple[Vertex, Array, float, int]:
        """Solve with the `count` groups nearest a kink, and with more until no other has crossed one.

        The vertex keeps the masses of the `others` (J, G), which the value leaves out.
        """
        limits, size = self.limits, len(point) - 1
        limits.lower[size], limits.upper[size] = (
            prices[0] / limits.scale[size],
            prices[1] / limits.scale[size],
        )
        scale = limits.scale / self.unit
        first, chosen, margins = (
            len(limits.sizes),
            np.zeros(heights.shape),
            np.empty((self.pieces.shape[1], len(weights))),
        )
        _lead(
            self.blocks.first_piece, heights, costs, self._offsets(point), point[-1], weights, chosen, margins
        )
        while True:
            near = (
                np.arange(margins.size)
                if count >= margins.size
                else margins.ravel().argpartition(count)[:count]
            )
            block, atom = np.divmod(near, len(weights))
            pieces, masses = self.pieces[:, block], chosen.copy()
            masses[pieces, atom] = 0.0
            slopes = np.concatenate([self.b[pieces], -costs[pieces, atom, None]], axis=2)
            constants = (heights[pieces, atom] + self.blocks.c[pieces]) / self.unit - self.copies[:, block]
            maxima = Maxima(slopes, constants, weights[atom])
            if others is not None:
                maxima = maxima.beside(others._replace(constants=others.constants / self.unit))
            program = PiecewiseProgram.blank(limits, self.unit, 0, len(maxima.slopes), maxima.weights)
            program.table[:, first:] = (maxima.slopes.reshape(-1, size + 1) * scale).T
            program.constants[first:] = maxima.constants.ravel()
            program.linear[:] = (
                np.append(masses.sum(axis=1).dot(self.b), budget - np.vdot(masses, costs)) * scale
            )
            self.penalties.add_to(program)
            if bends is not None:
                program.add_curvature(np.diag(np.append(np.zeros(size), np.vdot(chosen, bends))), point)
            vertex = program.solve(point, count < margins.size)
            if vertex.status not in (SOLVED, UNBOUNDED) or (
                vertex.status == UNBOUNDED and count >= margins.size
            ):
                raise Declined
            if vertex.status == SOLVED:
                every = vertex.masses.reshape(maxima.constants.shape)
                masses[pieces[::-1], atom] = every[: len(pieces), : len(atom)][::-1]  # A copy has none.
                vertex.masses = every[:, len(atom) :]
                offsets, price = self._offsets(vertex.point), vertex.point[-1]
                value = _lead(
                    self.blocks.first_piece,
                    heights,
                    costs,
                    offsets,
                    price,
                    weights,
                    chosen.copy(),
                    margins.copy(),
                )
                mixed = (
                    np.vdot(masses, heights)
                    - price * np.vdot(masses, costs)
                    + masses.sum(axis=1).dot(offsets)
                )
                if value - mixed <= 1e-10 * self.unit or count >= margins.size:
                    return vertex, masses, value, count
            count *= 3

    def _offsets(self, point: Array) -> Array:
        return self.b.dot(point[:-1]) + self.blocks.c


@kernel
def _lead(
    first_piece: Integers,
    heights: Array,
    costs: Array,
    offsets: Array,
    price: float,
    weights: Array,
    chosen: Array,
    margins: Array,
) -> float:
    """The mean sum of the top pieces. Writes each atom's weight on those in `chosen`, and their leads."""
    total = 0.0
    for t in range(len(margins)):
        for i in range(len(weights)):
            top, second, best = -math.inf, -math.inf, 0
            for p in range(first_piece[t], first_piece[t + 1]):
                height = heights[p, i] + offsets[p] - price * costs[p, i]
                best = p if height > top else best
                top, second = max(top, height), max(second, min(top, height))
            chosen[best, i], margins[t, i] = weights[i], top - second
            total += weights[i] * top
    return total
