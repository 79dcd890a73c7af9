"""Where each atom goes at one decision and one price of transport. Lengths are in radii."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from testbed.engine.adversary.recourse.corners import Corners
from testbed.errors import Unsupported
from testbed.model.arrays import Array, Flags
from testbed.model.ball import Ball
from testbed.model.linear_algebra import conjugate, steepest_direction
from testbed.model.losses.recourse import Bases, Recourse
from testbed.model.losses.recourse.loss import infeasible_stage

_TAKEN = (
    "A second stage takes order 1 with norm 1, and order inf with norm 1 or inf, on a box or free support"
)


def refusal(ball: Ball) -> str | None:
    """Why no second stage's own worst case takes this ball, if none does."""
    if ball.radius == 0:
        return None
    if ball.flip is not None and ball.flip.cost < math.inf:
        what = "label flips"
    elif ball.support is not None and not ball.support.is_box:
        what = "a support that is not a box"
    elif ball.order not in (1, math.inf) or (ball.order == math.inf and _norm(ball) == 2):
        what = f"order {ball.order:g} with norm {ball.norm:g}"
    else:
        return None
    return f"the worst case of a second stage is not known for {what}. {_TAKEN}"


def _norm(ball: Ball) -> float:
    """On a line, all norms are one."""
    return ball.norm if np.count_nonzero(ball.steps) > 1 else 1


class Response(NamedTuple):
    """The atoms make `moves` (k, d) of `lengths` (k,), to where the loss has `values` and `multipliers`."""

    moves: Array
    lengths: Array
    values: Array
    multipliers: Array


class Ray(NamedTuple):
    """Far along `move` (d,), which has length 1 and meets no bound, the loss gains `rate` for each length."""

    rate: float
    move: Array
    multipliers: Array


class Responses:
    """For a ball without a `refusal`. The `bases` of an earlier call save time."""

    def __init__(self, loss: Recourse, x: Array, ball: Ball, bases: Bases | None = None) -> None:
        self.loss, self.x, self.ball, self.bases = loss, x, ball, bases
        self.steps, self.norm = ball.steps, _norm(ball)
        #: Whether the atoms share the transport, so that it has a price.
        self.is_priced = ball.order == 1 and bool(self.steps.any())
        self._lengths = np.divide(1, self.steps, out=np.zeros_like(self.steps), where=self.steps > 0)
        bounds = np.full((len(self.steps), 2), np.inf)
        if ball.support is not None:
            bounds = np.c_[-ball.support.lower, ball.support.upper]
        self._bounds, movable = bounds, self.steps[:, None] > 0
        self._open, self._closed = np.isinf(bounds) & movable, np.isfinite(bounds) & movable

    @cached_property
    def is_search(self) -> bool:
        """Whether a response searches many corners, so that a rough one is faster."""
        if self.is_priced:
            return self.norm == 1 and bool(self._closed.any())
        return self.norm == math.inf and bool(self._either_way.any())

    def at(self, price: float, rough: bool = False) -> Response:
        """The best moves at a `price` that is at least the ray's rate. `rough` ones may fall short."""
        if self.is_priced and self.is_search:
            corners = self._corners(np.where(self._closed, self._room(), 0.0), price)
            return self.after(corners.good() if rough else corners.best())
        if self.is_priced or not self.steps.any():
            return self.staying()
        return self.after(self.within(1.0, 0.0, rough))

    def staying(self) -> Response:
        values, multipliers = self.loss.solved(self.x, self.ball.atoms, self.bases)
        return Response(np.zeros_like(self.ball.atoms), np.zeros(len(values)), values, multipliers)

    def after(self, moves: Array) -> Response:
        lengths = np.linalg.norm(moves * self._lengths, self.norm, axis=1)
        return Response(moves, lengths, *self.loss.solved(self.x, self.ball.atoms + moves, self.bases))

    def within(self, length: float, price: float, rough: bool = False) -> Array:
        """The best moves of at most this `length`. Only in ℓ1 do they pay the `price`."""
        room = np.minimum(self._room(), length * self.steps[:, None])
        if self.norm == 1:
            return self._corners(room, price)._replace(budget=length).best()
        return self._farthest(room, rough)

    @cached_property
    def rates(self) -> Array:
        """How fast the loss can rise as each coordinate falls or rises, shape (d, 2)."""
        return self._steepest[0]

    @cached_property
    def ray(self) -> Ray:
        """At order 1, the steepest way out. No price below its rate stops the atoms."""
        rates, multipliers = self._steepest
        gains = np.where(self._open if self.norm == 1 else self._open | self._closed, rates, 0.0)
        if np.isinf(gains[self._open]).any():
            coordinate, way = np.argwhere(np.isinf(gains) & self._open)[0]
            where = f"a sample whose coordinate {coordinate} is {('small', 'large')[way]} enough"
            raise infeasible_stage(f"{where}, which a ball of order 1 reaches,", self.x)
        gains = gains * self.steps[:, None]
        if gains.max() <= 0:
            return Ray(0.0, 0 * self.steps, self.loss.stage.anchor)
        if self.norm != 1:
            return self._in_norm(gains)
        coordinate, way = np.unravel_index(gains.argmax(), gains.shape)
        move = np.where(np.arange(len(gains)) == coordinate, (2 * way - 1) * self.steps, 0.0)
        return Ray(float(gains.max()), move, multipliers[coordinate, way])

    @cached_property
    def _steepest(self) -> tuple[Array, Array]:
        return self.loss.steepest(self.x)

    @cached_property
    def _either_way(self) -> Flags:
        """The coordinates that can move, and in which the loss is not monotone."""
        return np.asarray((self.rates > 0).all(axis=1) & (self.steps > 0))

    def _room(self) -> Array:
        return self._bounds + self.ball.atoms[:, :, None] * [1.0, -1.0]

    def _corners(self, room: Array, price: float) -> Corners:
        return Corners(self.loss, self.x, self.ball.atoms, room, self.rates, self._lengths, price)

    def _farthest(self, room: Array, rough: bool) -> Array:
        """The worst corner of each atom's box. It is known in each coordinate where the loss is monotone."""
        rises = self.rates[:, 0] <= 0
        first = np.where(rises, room[..., 1], -room[..., 0])
        if not self._either_way.any():
            return first
        across = np.stack([0 * first, room.sum(axis=2) * self._either_way], axis=2)
        corners = Corners(self.loss, self.x, self.ball.atoms + first, across, self.rates, self._lengths)
        return first + (corners.good() if rough else corners.best())

    def _in_norm(self, gains: Array) -> Ray:
        """The largest dual norm of a slope. It is easy to find if all coordinates are steepest at once."""
        loss, steps, dual = self.loss, self.steps, conjugate(self.norm)
        directions, rate, most = loss.sides.slopes(self.x) * steps, -math.inf, math.inf
        if np.isfinite(gains).all():
            # Of two ways that are as steep, one may be open.
            rising = np.where(
                np.isclose(gains[:, 0], gains[:, 1], atol=0), self._open[:, 1], gains[:, 1] > gains[:, 0]
            )
            bound = np.where(rising, gains[:, 1], -gains[:, 0])
            found = loss.stage.rates((directions @ bound)[None])[1][0]
            rate, most = (float(np.linalg.norm(each, dual)) for each in (found @ directions, bound))
        if rate < most * (1 - 1e-10):
            if (vertices := loss.stage.vertices) is None:
                raise Unsupported(
                    f"the steepest slope of this second stage in norm {self.norm:g} is too hard to find, as "
                    f"its coordinates are not all steepest together. {_TAKEN}"
                )
            found = vertices[np.linalg.norm(vertices @ directions, dual, axis=1).argmax()]
        slope = found @ directions
        move = steepest_direction(
            np.where(np.abs(slope) > 1e-13 * np.abs(slope).max(), slope, 0.0), self.norm
        )
        if (self._closed & (move[:, None] * [-1, 1] > 0)).any():
            raise Unsupported(
                f"the worst case of a second stage is not known for order 1 with norm {self.norm:g}, on a "
                f"support that stops the steepest move. {_TAKEN}"
            )
        return Ray(float(slope @ move), move * steps, found)
