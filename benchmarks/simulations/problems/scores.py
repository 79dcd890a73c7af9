"""Regression and classification on features as people have them, judged by closed forms."""

import math
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from problems.case import Case, Core, pick
from problems.pieces import DUAL
from testbed import Flip, Problem
from testbed.model.arrays import Array

#: Each link, with its Lipschitz constant and whether its argument is a label times the score.
LINKS: dict[str, tuple[Callable[[Any], Any], float, bool]] = {
    "squared": (cp.square, math.inf, False),
    "absolute": (cp.abs, 1, False),
    "pinball": (lambda s: cp.maximum(0.9 * s, -0.1 * s), 0.9, False),
    "insensitive": (lambda s: cp.pos(cp.abs(s) - 0.5), 1, False),
    "huber": (lambda s: cp.huber(s, 0.7), 1.4, False),
    "hinge": (lambda s: cp.pos(1 - s), 1, True),
    "logistic": (lambda s: cp.logistic(-s), 1, True),
}
FEATURES: dict[str, Callable[[Array, np.random.Generator], Array]] = {
    "offset": lambda F, rng: F + np.eye(F.shape[1])[1] * pick(rng, [30, 1e3, 1e5]),
    "prices": lambda F, rng: np.c_[F, 1e6 + 1e4 * rng.normal(size=len(F))],
    "units": lambda F, rng: F * 10.0 ** rng.integers(-2, 4, F.shape[1]),
    "constant": lambda F, rng: np.c_[F, np.full(len(F), 7.0)],
    "zeros": lambda F, rng: np.c_[F, np.zeros(len(F))],
    "one-hot": lambda F, rng: np.c_[F, np.eye(4)[rng.integers(4, size=len(F))]],
    "rare": lambda F, rng: np.c_[F, np.arange(len(F)) == 2],
    "total": lambda F, rng: np.c_[F, F[:, 0] + F[:, 1]],
    "near copy": lambda F, rng: np.c_[F, F[:, 0] + 1e-3 * rng.normal(size=len(F))],
    "outlier": lambda F, rng: F * np.where(np.arange(len(F)) == 3, 300, 1)[:, None],
}


def scores(rng: np.random.Generator) -> Core:
    name, count, norm = pick(rng, LINKS), pick(rng, [12, 40, 120]), pick(rng, DUAL)
    kinds = [str(kind) for kind in rng.choice(list(FEATURES), rng.integers(4), replace=False)]
    (link, steepness, labelled), radius = LINKS[name], pick(rng, [0, 0.001, 0.05, 0.5])
    F = rng.normal(size=(count, 3))
    y = F @ [1, -1, 0.5] + 1.5 * rng.normal(size=count)
    for kind in kinds:
        F = FEATURES[kind](F, rng)
    d, order = F.shape[1], pick(rng, [1 if steepness < math.inf else 2] * 3 + [math.inf])
    flip = pick(rng, [math.inf, 0.3, 3]) if labelled and order == 1 and radius else math.inf
    shift = 0.0 if labelled else pick(rng, [0, 1e4])
    x, u, v = cp.Variable(d + 1), cp.Parameter(d + 1), cp.Variable(d + 1)
    score = u[:d] @ x[:d] + x[d]
    centre, spread = F.mean(axis=0), np.where(F.std(axis=0) > 1e-9, F.std(axis=0), 1.0)

    def worst(weights: Array) -> tuple[Any, list[Any]]:
        fitted, reach = (F - centre) / spread @ v[:d] + v[d], cp.Variable(nonneg=True)
        s, rows = (
            cp.multiply(np.sign(y), fitted) if labelled else fitted - y,
            [cp.norm(v[:d] / spread, DUAL[norm]) <= reach],
        )
        if order == math.inf:
            return weights @ cp.maximum(link(s + radius * reach), link(s - radius * reach)), rows
        if order == 2:
            return cp.square(cp.norm(cp.multiply(np.sqrt(weights), s)) + radius * reach), rows
        losses = link(s) if flip == math.inf else cp.maximum(link(s), link(-s) - flip * steepness * reach)
        return weights @ losses + radius * steepness * reach, rows

    last = {"flip": Flip(d, flip)} if labelled else {"costs": [1] * d + [math.inf]}
    case = Case(
        f"{name}, {kinds}, {count} rows, radius {radius}, order {order}, norm {norm}, "
        f"flip {flip}, shift {shift}",
        Problem,
        np.c_[F, np.sign(y) if labelled else y + shift],
        radius,
        {"order": order, "norm": norm, **last},
        v,
        lambda found: np.r_[found[:d] * spread, found[d] + centre @ found[:d] - shift],
        1.0,
        worst,
    )
    loss = link(u[d] * score if labelled else score - u[d])
    return Core(
        case,
        loss,
        x,
        u,
        x[:d],
        v[:d] / spread,
        sets=("free", "free", "free", "free", "box", "rows", "far box"),
    )
