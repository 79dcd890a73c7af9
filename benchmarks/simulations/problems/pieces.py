"""Maxima of affine and quadratic pieces and their sums, judged by the dual of their worst case."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from problems.case import Case, Core, pick
from testbed import Box, FunctionPieces, Piece, Polyhedron, Problem
from testbed.model.arrays import Array

DUAL = {1: "inf", 2: 2, math.inf: 1}
DATA: dict[str, Callable[[Array], Array]] = {
    "plain": lambda z: z,
    "whole": np.round,
    "twins": lambda z: np.c_[z[:, :-1], z[:, 0]],
    "constant": lambda z: np.c_[z[:, :-1], np.ones(len(z))],
    "outlier": lambda z: z * np.where(np.arange(len(z)) == 1, 100, 1)[:, None],
    "heavy": lambda z: z * np.exp(np.sin(7 * z[:, :1]) * 2),
}


class Part(NamedTuple):
    """(A v + a)·z + b·v + c + ‖F v‖² − ‖G z‖²."""

    A: Array
    a: Array
    b: Array
    c: float
    F: Array
    G: Array

    def of(self, v: Any, z: Any) -> Any:
        piece = (self.A @ v + self.a) @ z + self.b @ v + self.c
        piece += cp.sum_squares(self.F @ v) if self.F.size else 0
        return piece - (cp.sum_squares(self.G @ z) if self.G.size else 0)


@dataclass
class PlainBall:
    """Around the well-scaled atoms `z`. A user sees the samples z · units + offsets."""

    name: str
    z: Array
    radius: float
    order: float
    norm: float
    costs: Array
    support: Polyhedron | None
    units: Array
    offsets: Array
    #: If given, a move δ of z costs ‖mixing @ (costs · δ)‖.
    mixing: Array | None = None

    def ambiguity(self) -> dict[str, Any]:
        support, costs = self.support, self.costs / self.units
        if self.mixing is not None:
            costs = self.mixing * np.where(self.mixing == 0, 1.0, costs)
        if support is not None:
            rows = support.A_ub / self.units
            lower, upper = (bound * self.units + self.offsets for bound in (support.lower, support.upper))
            support = Polyhedron(lower, upper, A_ub=rows, b_ub=support.b_ub + rows @ self.offsets)
        return {
            "order": self.order,
            "norm": self.norm,
            "support": support,
            "costs": None if (costs == 1).all() else costs,
        }

    def worst(self, parts: list[Part], v: Any, weights: Array) -> tuple[Any, list[Any]]:
        """The least price · radius^order + Σ weights · levels, by strong duality."""
        z, (count, d) = self.z, self.z.shape
        levels, price, rows = cp.Variable(count), cp.Variable(nonneg=True), []
        for part in parts:
            height = z @ (part.A @ v + part.a) + part.b @ v + part.c - np.square(z @ part.G.T).sum(axis=1)
            height += cp.sum_squares(part.F @ v) if part.F.size else 0
            slopes = cp.outer(np.ones(count), part.A @ v + part.a) - 2 * z @ part.G.T @ part.G
            if self.support is not None and self.radius:
                sides = np.vstack([np.eye(d), -np.eye(d), self.support.A_ub])
                ends = np.r_[self.support.upper, -self.support.lower, self.support.b_ub]
                pushes = cp.Variable((count, np.isfinite(ends).sum()), nonneg=True)
                room = (ends - z @ sides.T)[:, np.isfinite(ends)]
                height, slopes = (
                    height + cp.sum(cp.multiply(pushes, room), axis=1),
                    slopes - pushes @ sides[np.isfinite(ends)],
                )
            if part.G.size and self.radius:
                bends = cp.Variable((count, len(part.G)))
                height, slopes = height + cp.sum(cp.square(bends), axis=1), slopes - 2 * bends @ part.G
            if self.radius:
                steepness, gain = cp.Variable(count), cp.Variable(count, nonneg=True)
                moves = np.diag(self.radius / self.costs)
                moves = moves if self.mixing is None else moves @ np.linalg.inv(self.mixing)
                rows.append(cp.norm(slopes @ moves, DUAL[self.norm], axis=1) <= steepness)
                if self.order in (1, math.inf):
                    rows.append(steepness <= (price if self.order == 1 else gain))
                else:
                    share = 1 / self.order
                    rows.append(
                        cp.PowCone3D(price / share * np.ones(count), gain / (1 - share), steepness, share)
                    )
                height += gain
            rows.append(height <= levels)
        return price + weights @ levels, rows


def plain_ball(rng: np.random.Generator, d: int, largest_offset: float, supports: list[str]) -> PlainBall:
    kind, shape, count = pick(rng, DATA), pick(rng, supports), pick(rng, [6, 15, 40])
    z, support = DATA[kind](rng.normal(size=(count, d))), None
    if shape != "free":
        lower, upper = z.min(axis=0) - pick(rng, [0, 0.3]), z.max(axis=0) + pick(rng, [0, 0.3, 50])
        rows = rng.normal(size=(2 * (shape == "polyhedron"), d))
        upper[: shape == "half-open"] = np.inf
        support = Polyhedron(lower, upper, A_ub=rows, b_ub=(z @ rows.T).max(axis=0) + 0.05).sized(d)
    costs = pick(rng, [np.ones(d), np.ones(d), rng.uniform(0.3, 3, d), np.r_[np.ones(d - 1), np.inf]])
    units = pick(rng, [np.ones(d), np.ones(d), np.full(d, 1e6), 10.0 ** rng.integers(-3, 5, d)])
    offsets = units * rng.normal(size=d) * pick(rng, [0, 0, 30, largest_offset])
    radius, order, norm = pick(rng, [0, 0.01, 0.1, 0.5]), pick(rng, [1, 1, 1.5, 2, math.inf]), pick(rng, DUAL)
    name = (
        f"{count} {kind} atoms, {shape}, radius {radius}, order {order}, norm {norm}, costs {costs.round(1)}"
    )
    name += f", units {units}, offsets {np.abs(offsets / units).max():.0e}"
    return PlainBall(name, z, radius, order, norm, costs, support, units, offsets)


def _part(rng: np.random.Generator, d: int, n: int, F: Array | None = None, bent: bool = False) -> Part:
    G = rng.normal(size=(bent * rng.integers(1, d + 1), d)) / d
    draws = (rng.normal(size=shape) for shape in ((d, n), d, n))
    return Part(*draws, rng.normal(), np.zeros((0, n)) if F is None else F, G)


def _core(name: str, rng: np.random.Generator, groups: list[list[Part]], ball: PlainBall) -> Core:
    """The sum of the groups' maxima, in other units of the decision and of the loss."""
    d, n = groups[0][0].A.shape
    scale, unit = pick(rng, [1, 1, 1e-3, 100, 1e6]), pick(rng, [1, 1e-4, 1e6])
    x, u, v = cp.Variable(n), cp.Parameter(d), cp.Variable(n)
    z = (u - ball.offsets) / ball.units
    loss = unit * sum(cp.max(cp.hstack([part.of(x / scale, z) for part in group])) for group in groups)
    expanded = [
        parts[0]._replace(**{key: sum(getattr(part, key) for part in parts) for key in "Aabc"})
        for parts in itertools.product(*groups)
    ]
    limited = [_part(rng, d, n)._replace(c=-3.0) for _ in range(2)]
    limit = cp.maximum(*(part.of(x / scale, z) for part in limited)) <= 0
    case = Case(
        f"{name}, {ball.name}, x in {scale:g}, loss in {unit:g}",
        Problem,
        ball.z * ball.units + ball.offsets,
        ball.radius,
        ball.ambiguity(),
        v,
        lambda found: found / scale,
        unit,
        lambda weights: ball.worst(expanded, v, weights),
    )
    return Core(
        case,
        loss,
        x,
        u,
        x,
        v,
        scale,
        uncertain=[(limit, lambda weights: ball.worst(limited, v, weights))],
        is_aligned=scale >= 1,
    )


def pieces(rng: np.random.Generator, draw_ball: Callable[..., PlainBall] = plain_ball) -> Core:
    (d, n), kind = rng.integers(2, 5, 2), pick(rng, ["affine", "affine", "shared Q", "own Q", "concave"])
    shared = rng.normal(size=(rng.integers(1, n + 1), n)) / n
    roots = {"affine": lambda: None, "own Q": lambda: rng.normal(size=(n, n)) / n}.get(kind, lambda: shared)
    parts = [_part(rng, d, n, roots(), kind == "concave") for _ in range(rng.integers(1, 4))]
    ball = draw_ball(
        rng, d, 1e3 if kind == "concave" else 1e6, ["free", "free", "box", "half-open", "polyhedron"]
    )
    core = _core(f"{len(parts)} pieces, {kind}", rng, [parts], ball)
    return replace(core, sets=(*core.sets, "free"))


def sums(rng: np.random.Generator, draw_ball: Callable[..., PlainBall] = plain_ball) -> Core:
    """Four maxima on a coordinate each. They are a newsvendor's items, or each depends on all of x."""
    items, groups = rng.random() < 0.6, []
    for axis in np.eye(4):
        group = [_part(rng, 4, 4) for _ in range(2)]
        group = [part._replace(A=part.A * axis[:, None], a=part.a * axis) for part in group]
        if items:
            sides = zip(group, rng.uniform(0.5, 3, 2) * [1, -1], strict=True)
            group = [
                part._replace(A=0 * part.A, a=rate * axis, b=-rate * axis, c=0.0) for part, rate in sides
            ]
        groups.append(group)
    ball = draw_ball(rng, 4, 1e6, ["free", "box", "box", "half-open"])
    ball.z = ball.z[:15]
    return _core("items" if items else "a sum", rng, groups, ball)


def portfolio(rng: np.random.Generator, draw_ball: Callable[..., PlainBall] = plain_ball) -> Core:
    """CVaR, or a mix of it with the mean, on daily returns and with a budget in money."""
    d, budget, mean = pick(rng, [4, 12]), pick(rng, [1, 100, 1e7]), pick(rng, [0, 0, 1])
    ball = draw_ball(rng, d, 0, ["free", "free", "free", "box"])
    ball = replace(
        ball, units=np.full(d, 0.01), offsets=np.zeros(d), costs=ball.costs / 100, radius=ball.radius / 100
    )
    last, none = np.eye(d + 1)[d], (np.zeros((0, d + 1)), np.zeros((0, d)))
    parts = [
        Part(-(mean + tail) * np.eye(d, d + 1), np.zeros(d), (1 - tail) * last, 0.0, *none) for tail in (0, 5)
    ]
    x, u, v, sizes = (
        cp.Variable(d + 1),
        cp.Parameter(d),
        cp.Variable(d + 1),
        np.where(last, budget / 100, budget),
    )
    loss = -mean * u @ x[:d] + x[d] + 5 * cp.pos(-u @ x[:d] - x[d])
    case = Case(
        f"CVaR + {mean} x mean of {d} assets, {ball.name}, budget {budget:g}",
        Problem,
        ball.z / 100,
        ball.radius,
        ball.ambiguity(),
        v,
        lambda found: found / sizes,
        budget / 100,
        lambda weights: ball.worst(parts, v, weights),
    )
    return Core(
        case,
        loss,
        x,
        u,
        x[:d],
        v[:d],
        budget,
        ("simplex", "simplex", "capped", "leverage", "round", "entropy"),
    )


def functions(rng: np.random.Generator) -> Case:
    """Quadratic pieces that the engine knows only through calls."""
    parts = [_part(rng, 2, 3, rng.normal(size=(3, 3)) / 2, bent=True) for _ in range(rng.integers(1, 3))]
    parts = [part._replace(G=np.vstack([part.G, np.eye(2) / 3])) for part in parts]
    ball = plain_ball(rng, 2, 30, ["free", "box"])
    ball.z = ball.z[:6]
    scales, v = 10.0 ** rng.integers(-3, 4, 3), cp.Variable(3)

    def piece(part: Part) -> Piece:
        Q, C = part.F.T @ part.F, part.G.T @ part.G

        def plain(function: Callable[[Array, Array], Array]) -> Callable[[Array, Array], Array]:
            return lambda x, u: function(x / scales, (u - ball.offsets) / ball.units)

        return Piece(
            plain(
                lambda y, z: (
                    z @ (part.A @ y + part.a) + part.b @ y + part.c + y @ Q @ y - (z @ C * z).sum(axis=1)
                )
            ),
            plain(lambda y, z: (z @ part.A + part.b + 2 * Q @ y) / scales),
            plain(lambda y, z: (part.A @ y + part.a - 2 * z @ C) / ball.units),
            vectorized=True,
        )

    return Case(
        f"{len(parts)} functions, {ball.name}, x in {scales}",
        lambda: Problem(FunctionPieces([piece(part) for part in parts], 3, 2), Box(-5 * scales, 5 * scales)),
        ball.z * ball.units + ball.offsets,
        ball.radius,
        ball.ambiguity(),
        v,
        lambda found: found / scales,
        1.0,
        lambda weights: ball.worst(parts, v, weights),
        lambda _: [cp.abs(v) <= 5],
    )
