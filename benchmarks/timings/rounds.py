"""A round of `full-dro` through `Live`, against one cold solve of a hand-written CVXPY model.

    python benchmarks/timings rounds [PATTERN ...]

Rounds run from 500 to 600 samples, and CVXPY solves for all 600 with the faster of Clarabel and, for a
linear program, HiGHS. The last lines set rounds at 20,000 samples against rounds at 2,000.
"""

import math
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from portfolios import ALPHA, RADIUS, compare, prepare, simulated_returns, timed

from testbed import Ambiguity, Box, Flip, Live, PowerDecay, Problem
from testbed.model.arrays import Array

FIRST, ROUNDS, WIDTH = 500, 100, 20


class Shape(NamedTuple):
    problem: Problem
    ambiguity: Ambiguity
    samples: Array
    model: Callable[[], cp.Problem]


def cvar(order: float = 1, cost: float = 0.0, assets: int = WIDTH, days: int = FIRST + ROUNDS) -> Shape:
    x, level, u = cp.Variable(assets, nonneg=True), cp.Variable(), cp.Parameter(assets)
    returns, term = simulated_returns(days, assets), cost * cp.norm1(x - 1 / assets) if cost else 0
    problem = Problem.from_cvxpy(
        level + cp.pos(-u @ x - level) / ALPHA + term, [x, level], u, [cp.sum(x) == 1]
    )

    def model() -> cp.Problem:
        risk = (
            level + cp.mean(cp.pos(-returns @ x - level)) / ALPHA + RADIUS / ALPHA ** (1 / order) * cp.norm(x)
        )
        return cp.Problem(cp.Minimize(risk + term), [cp.sum(x) == 1])

    return Shape(problem, Ambiguity(PowerDecay(RADIUS), order), returns, model)


def newsvendor(items: int, order: float = 1, days: int = FIRST + ROUNDS) -> Shape:
    """In a box that binds, with a budget that binds, and with the norm equal to the order."""
    rng, radius = np.random.default_rng(0), 2.0 * items ** (1 / order)
    (holding, shortage), demand = (
        rng.uniform(1, 5, (2, items)),
        rng.gamma(4, 10, (days, items)).clip(0, 100),
    )
    x, u, budget = cp.Variable(items, nonneg=True), cp.Parameter(items), 35 * items
    problem = Problem.from_cvxpy(
        holding @ cp.pos(x - u) + shortage @ cp.pos(u - x), x, u, [cp.sum(x) <= budget]
    )

    def model() -> cp.Problem:
        price, levels, rows = cp.Variable(nonneg=True), cp.Variable(demand.shape), [cp.sum(x) <= budget]
        for rates, room in ((-holding, demand), (shortage, 100 - demand)):
            if order == 1:
                gains = room @ cp.diag(cp.pos(np.abs(rates) - price))
            else:
                pushes, squares = cp.Variable(demand.shape, nonneg=True), cp.Variable(demand.size)
                left = cp.vec(np.abs(rates)[None] - pushes, order="C")
                rows.append(cp.SOC(squares + price, cp.vstack([left, squares - price])))
                gains = cp.multiply(room, pushes) + squares.reshape(demand.shape, order="C")
            rows.append(demand * rates - cp.multiply(rates, x)[None] + gains <= levels)
        return cp.Problem(cp.Minimize(radius**order * price + cp.sum(levels) / len(demand)), rows)

    return Shape(problem, Ambiguity(PowerDecay(radius), order, order, Box(0, 100)), demand, model)


def classifier(link: Callable[[Any], Any], weight: float = 0.0, days: int = FIRST + ROUNDS) -> Shape:
    rng, radius = np.random.default_rng(0), 0.01
    features = rng.normal(size=(days, WIDTH))
    labels = np.sign(features @ rng.normal(size=WIDTH) / 2 + 0.5 + rng.logistic(size=len(features)))
    w, b, u = cp.Variable(WIDTH), cp.Variable(), cp.Parameter(WIDTH + 1)
    term = weight * (cp.norm1(w) + cp.sum_squares(w)) if weight else 0
    problem = Problem.from_cvxpy(link(u[-1] * (u[:-1] @ w + b)) + term, [w, b], u)

    def model() -> cp.Problem:
        losses = link(cp.multiply(labels, features @ w + b))
        return cp.Problem(cp.Minimize(cp.mean(losses) + radius * cp.norm(w) + term))

    return Shape(
        problem, Ambiguity(PowerDecay(radius), flip=Flip(WIDTH, math.inf)), np.c_[features, labels], model
    )


SHAPES: dict[str, Callable[..., Shape]] = {
    "CVaR": cvar,
    "CVaR with an l1 term": partial(cvar, cost=0.001),
    "CVaR at order 2": partial(cvar, order=2),
    **{f"newsvendor, {items} items": partial(newsvendor, items) for items in (4, 8, 30)},
    "newsvendor, 8 items, order 2": partial(newsvendor, 8, 2),
    "logistic": partial(classifier, lambda margin: cp.logistic(-margin)),
    "hinge with an elastic net": partial(classifier, lambda margin: cp.pos(1 - margin), 0.01),
}


def rounds(shape: Shape, count: int = ROUNDS) -> tuple[float, float | None]:
    """The mean CPU time of the last `count` rounds, and the last certificate."""
    live = Live("full-dro", shape.problem, shape.ambiguity)
    live.update(shape.samples[:-count])
    began = time.process_time()
    for sample in shape.samples[-count:]:
        decision = live.update(sample)
    return (time.process_time() - began) / count, decision.certificate


def by_hand(shape: Shape) -> tuple[float, float]:
    """Each solve builds its model anew, as a new sample would require."""
    solvers = [cp.CLARABEL, cp.HIGHS] if shape.model().is_lp() else [cp.CLARABEL]
    return min(timed(partial(lambda name: shape.model().solve(name), name), 3) for name in solvers)


def main(patterns: list[str]) -> None:
    prepare()
    for name, build in SHAPES.items():
        if not patterns or any(pattern in name for pattern in patterns):
            shape = build()
            compare(name, sorted(rounds(shape) for _ in range(3))[1], by_hand(shape), 40)
    if not patterns or "long" in patterns:
        short, long = (rounds(cvar(assets=50, days=days + 500), 500)[0] for days in (2000, 20_000))
        print(f"50 assets: {1e3 * short:.2f} ms at 2,000, {1e3 * long:.2f} ms at 20,000: {long / short:.1f}x")


if __name__ == "__main__":
    main(sys.argv[1:])
