"""The active-set method for a sum with constant slopes, at order 1 with the ℓ2 norm in a box.

There the cost of a move does not split among the blocks, but few atoms move. The others keep a maximum for
each block. An atom that may move is one maximum of planes, each from its best move at a decision and a price.
"""

import math
from typing import NamedTuple

import numpy as np

from testbed.engine.accelerators.active_set.sums import Maxima, SumMethod
from testbed.engine.adversary.sum_kernels import piece_deficits
from testbed.engine.adversary.sums import SumAdversary, SumAtDecision
from testbed.engine.gate.sums import SumWitness
from testbed.engine.methods.base import Request
from testbed.engine.minorant import Duals
from testbed.engine.results import Candidate, Declined
from testbed.model.arrays import Array, Flags, Indices

_PROGRAMS = 40
#: The share by which the price may fall at first, and the most atoms that may move.
_FIRST_FALL, _MOST_MOVING = 0.01, 300


class _Planes(NamedTuple):
    """A plane for each of m atoms. It takes the pieces `chosen` (P, m), and makes the `moves` (E, m)."""

    chosen: Array
    moves: Array
    slopes: Array
    constants: Array


class MovingAtomsMethod(SumMethod):
    """A `Session`."""

    def __call__(self, request: Request) -> Candidate:
        _, ball, units, budget, start, _ = request
        x, count = self._outset(request)
        weights, radius, floor = ball.weights, ball.radius, self.breaks[0] * (1 + 1e-9)
        standing = self.sums @ (ball.atoms.T[self.blocks.coordinate] * self.blocks.a[:, None])
        if start is None:
            x = self._minimise(weights, 0.0, standing, 0 * standing, np.append(x, 0), (0, 0), count)[0].point[
                :-1
            ]
            count = self.near
        here = SumAdversary(self.loss, ball).at(x)
        top = max(here.top / radius, floor)
        price = min(max(here.search().price / radius if self.price is None else self.price, floor), top)
        fall, moving = _FIRST_FALL, np.zeros(len(weights), bool)
        low = max(price * (1 - fall), floor)
        probes, layers = [(x, math.inf), (x, low), (x, max(price, low))], list[_Planes]()
        is_close = False
        #: Where all atoms are asked whether they would move.
        look: tuple[Array, float] | None = x, low
        for _ in range(_PROGRAMS):
            if look:
                found = (
                    self._planes(here, standing, *look, np.arange(len(weights))).moves.any(axis=0) & ~moving
                )
                if is_close and not found.any():
                    break
                if (moving := moving | found).sum() > _MOST_MOVING:
                    raise Declined(x)
                rows, staying = np.flatnonzero(moving), standing[:, ~moving]
                layers = [self._planes(here, standing, *probe, rows) for probe in probes]
            _, _, slopes, constants = map(np.array, zip(*layers, strict=True))
            point, others = np.append(x, max(price, low)), Maxima(slopes, constants, weights[rows])
            vertex, masses, value, count = self._minimise(
                weights[~moving], radius, staying, 0 * staying, point, (low, top), count, others=others
            )
            x, price = vertex.point[:-1], float(vertex.point[-1])
            new = [self._planes(here, standing, x, rate, rows) for rate in (math.inf, price)]
            modelled = (slopes.dot(vertex.point) + constants).max(axis=0)
            short = [planes.slopes.dot(vertex.point) + planes.constants - modelled for planes in new]
            missing = weights[rows].dot(np.maximum(*short))
            value += weights[rows].dot(modelled) + missing + price * radius + self.penalties(x)
            is_close = missing <= units.tolerance(value, budget.gap) / 10
            look, used = (x, price) if is_close else None, layers
            for rate, planes, gain in zip((math.inf, price), new, short, strict=True):
                if (gain > 1e-12 * self.unit).any():
                    probes, layers = [*probes, (x, rate)], [*layers, planes]
            if price <= low * (1 + 1e-12) and low > floor:
                fall = min(4 * fall, 1.0)
                low = max(low * (1 - fall), floor)
                look, is_close = (x, low), False
                probes.append(look)
        else:
            raise Declined(x)
        self._remember(price, count, start is not None)
        witness = self._witness(request, moving, masses, used, vertex.masses)
        duals = Duals(vertex.multipliers, None, self.penalties.duals(vertex.shares))
        return Candidate(x, value, [witness], (), duals, price * radius)

    def _planes(self, here: SumAtDecision, standing: Array, x: Array, price: float, rows: Indices) -> _Planes:
        """Of the best moves of `rows`. At an infinite price they stay."""
        blocks, ball, heights = self.blocks, here.ball, standing + (self.b.dot(x) + self.blocks.c)[:, None]
        here.state = here.state._replace(deficits=piece_deficits(blocks.first_piece, heights)[0])
        price = max(price * ball.radius, 1e-12 * here.top)
        best = here.staying(rows) if price == math.inf else here.respond(price, rows)
        chosen = np.zeros((len(blocks.c), len(rows)))
        chosen[best.pieces.T, np.arange(len(rows))] = 1.0
        moves = (best.moves * ball.steps).T[blocks.coordinate] * chosen[blocks.piece_of_entry]
        constants = (chosen * standing[:, rows]).sum(axis=0) + blocks.c.dot(chosen) + blocks.a.dot(moves)
        slopes = np.column_stack([chosen.T.dot(self.b), best.lengths * -ball.radius])
        return _Planes(chosen, moves, slopes, constants)

    def _witness(
        self, request: Request, moving: Flags, masses: Array, layers: list[_Planes], on_planes: Array
    ) -> SumWitness:
        ball, stays, rows = request.ball, np.flatnonzero(~moving), np.flatnonzero(moving)
        on_planes = on_planes[: len(layers)]
        chosen, moves, slopes, _ = zip(*layers, strict=True)
        left = ball.radius + float(np.vdot(on_planes, np.array(slopes)[:, :, -1]))
        return SumWitness(
            np.concatenate([stays, *[rows] * len(layers)]),
            np.append(ball.weights[stays], on_planes),
            np.hstack([masses, *chosen]),
            np.hstack([np.zeros((len(self.ray), len(stays))), *moves]),
            self.ray * max(left, 0.0),
        )
