"""The best corner for each atom, where each coordinate stays, or takes one of two moves at a price."""

import math
from typing import NamedTuple

import numpy as np

from testbed.engine.conic.highs import add_row, new_highs
from testbed.errors import SolverError, Unsupported
from testbed.model.arrays import Array
from testbed.model.losses.recourse import Recourse

#: Beyond this many corners of one atom, the stage's vertices are faster to try, if they are few.
_FEW_CORNERS = 128
#: A search of this many nodes takes about as long as a mixed-integer program.
_MOST_NODES = 30_000
_SIGNS = np.array([-1.0, 1.0])


class Corners(NamedTuple):
    """Coordinate j of `points[i]` may fall by `room[i, j, 0]` or rise by `room[i, j, 1]`, which are finite.

    A unit of it has the length `lengths[j]`, and the loss at `x` rises by at most `rates[j]` (2,) for each
    unit. A move costs `price` times its length, which is at most `budget`.
    """

    loss: Recourse
    x: Array
    points: Array
    room: Array
    rates: Array
    lengths: Array
    price: float = 0.0
    budget: float = math.inf

    def best(self) -> Array:
        """The moves (k, d) that gain most."""
        net = self.rates - self.price * self.lengths[:, None]
        room = np.where(net > 0, self.room, 0.0)
        if not room.any():
            return np.zeros_like(self.points)
        loss, pruned = self.loss, self._replace(room=room)
        many = np.log2(1 + (room > 0).sum(axis=2)).sum(axis=1).max() > math.log2(_FEW_CORNERS)
        if many and self.budget == math.inf and loss.stage.vertices is not None:
            return pruned._among(loss.stage.vertices)
        lengths = room * self.lengths[:, None]
        gains = room * np.where(room > 0, net, 0.0)
        options = np.stack([room * _SIGNS, lengths, -self.price * lengths, gains], axis=-1)
        sides, directions = loss.sides.piece_values(self.x, self.points), loss.sides.slopes(self.x).T
        allowed = loss.allowed(self.x, np.abs(self.points) + room.max(axis=2))
        moves, unfinished = loss.stage.best_options(
            sides, allowed, directions, options, self.budget, _MOST_NODES
        )
        for i in np.flatnonzero(unfinished):
            moves[i] = pruned._by_integers(sides[i], directions, room[i])
        return moves

    def good(self) -> Array:
        """Moves that no change of the multipliers alone, or of the move alone, soon improves. No budget."""
        best, top = np.zeros_like(self.points), np.full(len(self.points), -np.inf)
        for moves in (best.copy(), -self.room[..., 0], self.room[..., 1]):
            for _ in range(3):
                values, multipliers = self.loss.solved(self.x, self.points + moves)
                values = values - self.price * np.abs(moves) @ self.lengths
                best[values > top], top = moves[values > top], np.maximum(top, values)
                moves, before = self._along(multipliers @ self.loss.sides.slopes(self.x)), moves
                if np.array_equal(moves, before):
                    break
        return best

    def _along(self, slopes: Array) -> Array:
        """The best moves if the loss had these `slopes` (k, d) everywhere."""
        prices = self.price * self.lengths
        return self.room[..., 1] * (slopes > prices) - self.room[..., 0] * (-slopes > prices)

    def _among(self, vertices: Array) -> Array:
        sides = self.loss.sides
        slopes, offsets = vertices @ sides.slopes(self.x), vertices @ sides.offsets(self.x)
        net = (slopes[..., None] * _SIGNS - self.price * self.lengths[:, None]).clip(0)
        weights = np.c_[slopes, net.reshape(len(slopes), -1)].T
        rows = np.c_[self.points, self.room.reshape(len(self.points), -1)]
        parts = np.array_split(rows, 1 + len(rows) // 500)
        return self._along(
            slopes[np.concatenate([(part @ weights + offsets).argmax(axis=1) for part in parts])]
        )

    def _by_integers(self, side: Array, directions: Array, room: Array) -> Array:
        """Maximise over the multipliers, a switch for each move, and its product with the move's slope."""
        coordinate, way = np.nonzero(room)
        highest, lowest = self.rates[coordinate, way], -self.rates[coordinate, 1 - way]
        if not np.isfinite(highest - lowest).all():
            raise Unsupported(
                "the ball has too many corners to try, and a search of them needs a second stage that is "
                "feasible for every sample: add a recourse variable that makes up any shortfall at a penalty"
            )
        stage, count, reach = self.loss.stage, len(way), room[coordinate, way]
        m, scales, units = len(side), stage.row_scales, np.maximum(np.abs(highest), np.abs(lowest))
        spent, highs = reach * self.lengths[coordinate], new_highs()
        if spent.sum() > self.budget:
            raise Unsupported(
                "an ℓ1 ball that the support cuts in this many coordinates has too many corners"
            )
        costs = np.r_[side * scales, reach * units, -self.price * spent]
        highs.addVars(
            len(costs),
            np.r_[np.full(m + count, -np.inf), 0 * reach],
            np.r_[np.full(m + count, np.inf), reach > 0],
        )
        every = np.arange(len(costs), dtype=np.int32)
        highs.changeColsCost(len(costs), every, -costs / (reach @ units))
        highs.changeColsIntegrality(count, every[m + count :], np.ones(count, np.uint8))
        for column, cost in zip(stage.matrix.T * scales, stage.costs, strict=True):
            size = np.abs(column).max() or 1.0
            add_row(highs, column / size, -np.inf, cost / size)
        for k, slope in enumerate(directions[coordinate] * scales * (_SIGNS[way] / units)[:, None]):
            product, switch = every == m + k, every == m + count + k
            add_row(highs, product - highest[k] / units[k] * switch, -np.inf, 0.0)
            row = product - lowest[k] / units[k] * switch - np.r_[slope, np.zeros(2 * count)]
            add_row(highs, row, -np.inf, -lowest[k] / units[k])
        for name in ("mip_rel_gap", "mip_abs_gap", "mip_feasibility_tolerance"):
            highs.setOptionValue(name, 1e-9)
        for heuristic in ("rins", "rens", "feasibility_jump", "root_reduced_cost"):
            highs.setOptionValue(f"mip_heuristic_run_{heuristic}", False)
        highs.setOptionValue("presolve", "on")
        highs.run()
        if (status := highs.getModelStatus()).name != "kOptimal":
            raise SolverError(f"HiGHS found no worst corner: {highs.modelStatusToString(status)}")
        slopes = directions @ (np.array(highs.getSolution().col_value[:m]) * scales)
        return self._replace(room=room)._along(slopes)
