"""Two-stage problems, judged by the extensive form: a second stage for each point an atom can reach."""

import itertools
import math
from typing import Any

import cvxpy as cp
import numpy as np

from problems.case import Case, Core, pick
from testbed import Box, Problem
from testbed.model.arrays import Array


def reachable(atom: Array, lower: Array, upper: Array, steps: Array, order: float, norm: float) -> Array:
    """Points among which the worst for a convex loss lies, but for those that are infinitely far away."""
    if order == 1:
        ends = (
            {a, *(end for end in pair if np.isfinite(end))}
            for a, *pair in zip(atom, lower, upper, strict=True)
        )
        return np.array(list(itertools.product(*ends)))
    if norm == math.inf:
        ends = zip(np.maximum(atom - steps, lower), np.minimum(atom + steps, upper), strict=True)
        return np.array(list(itertools.product(*ends)))
    points = []
    for turns in itertools.permutations(range(len(atom))):
        for signs in itertools.product((-1, 1), repeat=len(atom)):
            point, left = atom.copy(), 1.0
            for j in turns:
                point[j] = np.clip(atom[j] + signs[j] * left * steps[j], lower[j], upper[j])
                left = max(left - abs(point[j] - atom[j]) / steps[j], 0.0)
            points.append(point)
    return np.unique(points, axis=0)


def recourse(rng: np.random.Generator) -> Core:
    """Rows of W y + shortfall ≥ H u − T x, where the sample may be a yield too, and the last may be equal."""
    n, d, m, p = 3, pick(rng, [1, 2, 3]), pick(rng, [1, 3, 5]), pick(rng, [1, 4])
    order, norm = pick(rng, [(1, 1), (1, 1), (math.inf, 1), (math.inf, math.inf)])
    radius, support = pick(rng, [0, 0.01, 0.3, 0.3, 2]), pick(rng, ["free", "box", "box", "positive"])
    count, is_whole = pick(rng, [5, 12, 12, 90 if d < 3 else 20]), rng.random() < 0.4
    W, H, T = (rng.normal(size=(m, k)).round(0 if is_whole else 9) for k in (p, d, n))
    yields = rng.normal(size=(d, n)) * (rng.random() < 0.3)
    costs, penalties, prices = rng.uniform(-0.5, 2, p), rng.uniform(2, 6, m), rng.uniform(0, 1, n)
    limit, equal, extra = pick(rng, [1.5, 1e6]), rng.random() < 0.4, pick(rng, ["", "", "abs", "repeat"])
    costs = np.abs(costs) if limit > 10 else costs
    atoms, rates = rng.uniform(0, 2, (count, d)).round(0 if is_whole else 9), rng.choice([1, 1, 3], d)
    lower = np.full(d, -np.inf if support == "free" else 0.0)
    upper = np.full(d, 2.0 if support == "box" else np.inf)
    unit, scale, size = (pick(rng, [1.0, 1.0, 1e-4, 1e6]) for _ in range(3))
    offset, bulk = pick(rng, [0, 0, 1e4]), pick(rng, [1.0, 1e-3, 1e5])

    def second_stage(v: Any, points: Any, y: Any, short: Any, far: bool = False) -> tuple[Any, list[Any]]:
        """A row of `y` and `short` for each of the `points`. A `far` point is a direction."""
        first = np.eye(m)[:1]
        need = points @ H.T - cp.reshape(points @ (yields @ v), (-1, 1), order="C") @ first
        if not far:
            need = need - np.ones((points.shape[0], 1)) @ cp.reshape(T @ v, (1, m), order="C")
        excess, cost = y @ W.T + short - need, y @ costs + cp.abs(short) @ penalties
        rows = [excess >= 0, y >= 0, y <= limit * (not far), *[excess[:, -1] == 0] * equal]
        rows += [2 * excess[:, -1] == 0] * (equal and extra == "repeat")
        return cost + (cp.abs(y[:, 0] - points[:, 0]) if extra == "abs" else 0), rows

    def copies(points: Array, far: bool = False) -> tuple[Any, list[Any]]:
        return second_stage(v, points, cp.Variable((len(points), p)), cp.Variable((len(points), m)), far)

    def worst(weights: Array) -> tuple[Any, list[Any]]:
        own = [reachable(a, lower, upper, radius / rates, order, norm) if radius else a[None] for a in atoms]
        sources, points = np.repeat(np.arange(count), [len(each) for each in own]), np.vstack(own)
        levels, price, (cost, rows) = cp.Variable(count), cp.Variable(nonneg=True), copies(points)
        rows.append(
            cost - price * (order == 1) * (np.abs(points - atoms[sources]) @ rates) <= levels[sources]
        )
        ways = np.vstack([-np.diag(1 / rates)[np.isinf(lower)], np.diag(1 / rates)[np.isinf(upper)]])
        if order == 1 and radius and len(ways):
            slopes, more = copies(ways, far=True)
            rows += [slopes <= price, *more]
        return prices @ v + radius * price + weights @ levels, rows

    x, u, v = cp.Variable(n), cp.Parameter(d), cp.Variable(n)
    y, short = cp.Variable((1, p)), cp.Variable((1, m))
    plain = cp.reshape(u / size - offset, (1, d), order="C")
    cost, rows = second_stage(x / scale, plain, y / bulk, short)
    box = None if support == "free" else Box((lower + offset) * size, (upper + offset) * size)
    case = Case(
        f"{m} rows, {d} coordinates, {count} atoms, radius {radius}, order {order}, norm {norm}, {support}, "
        f"units {unit, scale, size, bulk}, offset {offset}, yields {yields.any()}, limit {limit} {extra}",
        Problem,
        (atoms + offset) * size,
        radius * size,
        {"order": order, "norm": norm, "support": box, "costs": rates},
        v,
        lambda found: found / scale,
        unit,
        worst,
    )
    loss, sets = unit * (prices @ x / scale + cp.sum(cost)), ("box", "box", "box", "simplex", "rows", "round")
    return Core(case, loss, x, u, x, v, scale, sets, is_aligned=True, recourse=[y, short], second_stage=rows)
