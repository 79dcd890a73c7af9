"""Divergence balls, matrices as costs, and losses that have no Wasserstein form."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from problems.case import Case, Core, pick
from problems.pieces import DATA, Part, PlainBall, pieces, plain_ball, portfolio, sums
from problems.scores import LINKS
from testbed import Problem
from testbed.model.arrays import Array

_RADII = [0, 1e-4, 0.02, 0.3, 3]


def reweighted(losses: Any, weights: Array, radius: float, divergence: str) -> tuple[Any, list[Any]]:
    """The dual through the conjugate of the divergence's generator."""
    if radius == 0:
        return weights @ losses, []
    level, count = cp.Variable(), len(weights)
    if divergence == "chi2":
        excess = cp.Variable(count, nonneg=True)
        spread = cp.norm(cp.multiply(np.sqrt(weights), excess))
        return level + math.sqrt(1 + radius) * spread, [losses - level <= excess]
    price, powers = cp.Variable(nonneg=True), cp.Variable(count)
    rows = [losses - level + cp.rel_entr(price * np.ones(count), powers) <= 0]
    return level + (radius - 1) * price + weights @ powers, rows


@dataclass
class _Reweighting(PlainBall):
    divergence: str = "kl"

    def worst(self, parts: list[Part], v: Any, weights: Array) -> tuple[Any, list[Any]]:
        z, losses, rows = self.z, cp.Variable(len(self.z)), []
        for part in parts:
            height = z @ (part.A @ v + part.a) + part.b @ v + part.c - np.square(z @ part.G.T).sum(axis=1)
            rows.append(height + (cp.sum_squares(part.F @ v) if part.F.size else 0) <= losses)
        value, more = reweighted(losses, weights, self.radius, self.divergence)
        return value, rows + more


def divergences(rng: np.random.Generator) -> Core:
    divergence, family = pick(rng, ["kl", "chi2"]), pick(rng, [pieces, pieces, sums, portfolio])

    def ball(*given: Any) -> PlainBall:
        plain, radius = plain_ball(*given), pick(rng, _RADII) * (100 if family is portfolio else 1)
        name = f"{plain.name.split(',')[0]}, {divergence} {radius}, units {plain.name.split('units')[1]}"
        return _Reweighting(**vars(plain) | {"name": name, "radius": radius, "divergence": divergence})

    core = family(rng, ball)
    return replace(core, case=replace(core.case, divergence=divergence))


def matrices(rng: np.random.Generator) -> Core:
    def ball(*given: Any) -> PlainBall:
        plain = plain_ball(*given)
        d, fixed = len(plain.costs), np.isinf(plain.costs)
        mixed = np.eye(d) + rng.normal(size=(d, d)) * pick(rng, [0.05, 0.4]) * ~fixed * ~fixed[:, None]
        return replace(plain, name=f"a matrix, {plain.name}", mixing=pick(rng, [mixed, np.tril(mixed)]))

    return pick(rng, [pieces, pieces, sums, portfolio])(rng, ball)


#: Of scores (3,) that are linear in the decision, and of three shares that sum to one.
_CONVEX: dict[str, Callable[[Any, Any], Any]] = {
    "Kelly": lambda s, y: -cp.log(1 + s[0] / 8),
    "power utility": lambda s, y: -cp.power(1 + s[0] / 8, 0.5),
    "multiclass logistic": lambda s, y: cp.log_sum_exp(s) - y @ s,
    "multiclass hinge": lambda s, y: cp.max(s + 1 - y) - y @ s,
    "Poisson": lambda s, y: cp.exp(s[0] / 3) - 4 * y[0] * s[0] / 3,
    "distance": lambda s, y: cp.norm(s - y),
    "squares": lambda s, y: cp.sum_squares(s - y) + cp.sum(cp.huber(s, 0.5)),
    "squared excess": lambda s, y: cp.square(cp.pos(s[0] - y[0])) + cp.logistic(s[1]),
    **{name: lambda s, y, link=link: link(s[0] - y[0]) for name, (link, _, _) in LINKS.items()},
}


def convex(rng: np.random.Generator) -> Core:
    """Over a divergence ball, or at radius 0. Some of these losses have a Wasserstein form too."""
    name, kind, count = pick(rng, _CONVEX), pick(rng, DATA), pick(rng, [6, 15])
    divergence = pick(rng, ["kl", "chi2", None])
    radius, function = pick(rng, _RADII) if divergence else 0, _CONVEX[name]
    z, y = DATA[kind](rng.normal(size=(count, 3))), np.eye(3)[rng.integers(3, size=count)]
    z = z.clip(-2, 2) if name in ("Kelly", "power utility", "Poisson") else z
    units = pick(rng, [np.ones(3), np.full(3, 1e6), 10.0 ** rng.integers(-3, 5, 3)])
    offsets = units * rng.normal(size=3) * pick(rng, [0, 0, 30, 1e4])
    scale, unit = pick(rng, [1, 1, 1e-3, 1e6]), pick(rng, [1, 1e-4, 1e6])
    x, u, v, turns = cp.Variable(3), cp.Parameter(6), cp.Variable(3), rng.normal(size=(3, 3, 3)) / 3

    def loss(decision: Any, features: Any, shares: Any) -> Any:
        return function(cp.hstack([features @ (turn @ decision) for turn in turns]), shares)

    def worst(weights: Array) -> tuple[Any, list[Any]]:
        losses = cp.hstack([loss(v, *sample) for sample in zip(z, y, strict=True)])
        return reweighted(losses, weights, radius, divergence)

    case = Case(
        f"{name}, {count} {kind} atoms, {divergence} {radius}, units {units}, offsets "
        f"{np.abs(offsets / units).max():.0e}, x in {scale:g}, loss in {unit:g}",
        Problem,
        np.c_[z * units + offsets, y],
        radius,
        {},
        v,
        lambda found: found / scale,
        unit,
        worst,
        divergence=divergence,
    )
    stated = unit * loss(x / scale, (u[:3] - offsets) / units, u[3:])
    return Core(
        case, stated, x, u, x, v, scale, is_aligned=scale >= 1 and name not in ("Kelly", "power utility")
    )
