"""The fast engine against conic programs written in CVXPY, on one thread.

python benchmarks/engine.py [ROW ...]
"""

import argparse
from functools import partial

import cvxpy as cp
import numpy as np
from portfolios import ALPHA, RADIUS, compare, cvar_problem, prepare, simulated_returns, timed

from testbed import Ball, Box, Limits, Polyhedron, Problem, QuadraticPieces, solve, worst_case
from testbed.model.arrays import Array
from testbed.model.losses import Loss

STREAM = 30
EXACT = Limits(nodes=None)


def warm(problem: Problem, data: Array, first: int, support: Box | None) -> tuple[float, float]:
    """The mean time to build the ball and solve as each sample after the `first` arrives; the last value."""
    best = solve(problem, Ball(data[:first], radius=RADIUS, support=support), limits=EXACT)

    def stream() -> float:
        latest = best
        for count in range(first + 1, len(data) + 1):
            latest = solve(problem, Ball(data[:count], radius=RADIUS, support=support), latest, limits=EXACT)
        return latest.value

    seconds, value = timed(stream)
    return seconds / (len(data) - first), value


def one_cone(data: Array) -> float:
    """The smallest hand-written model of the problem on free support."""
    weights, threshold = cp.Variable(data.shape[1], nonneg=True), cp.Variable()
    tail = cp.sum(cp.pos(-data @ weights - threshold)) / len(data)
    risk = threshold + (tail + RADIUS * cp.norm(weights)) / ALPHA
    return cp.Problem(cp.Minimize(risk), [cp.sum(weights) == 1]).solve(solver=cp.CLARABEL, max_threads=1)


def cold_and_warm(name: str, data: Array, support: Box | None, targets: tuple[float | None, ...]) -> None:
    problem = cvar_problem(data.shape[1])

    def cold(engine: str) -> float:
        return solve(problem, Ball(data, radius=RADIUS, support=support), engine=engine).value

    baseline = timed(partial(one_cone, data), 3) if support is None else timed(partial(cold, "textbook"))
    compare(f"{name}, cold", timed(partial(cold, "auto"), 3), baseline, targets[0])
    compare(f"{name}, warm", warm(problem, data, len(data) - STREAM, support), baseline, targets[1])


def clipped(data: Array) -> tuple[Array, Box]:
    lower, upper = np.quantile(data, [0.05, 0.95], axis=0)
    return data.clip(lower, upper), Box(lower, upper)


def slack() -> None:
    cold_and_warm("2,000 atoms, slack box", simulated_returns(2000), Box(-1, 1), (100, 1000))


def free() -> None:
    cold_and_warm("10,000 atoms, free", simulated_returns(10_000), None, (10, 200))


def binding() -> None:
    cold_and_warm("2,000 atoms, binding box", *clipped(simulated_returns(2000)), (10, 50))


def wide() -> None:
    cold_and_warm("300 assets, 2,000 atoms, free", simulated_returns(2000, 300), None, (None, None))


def one_worst_case(name: str, loss: Loss, x: Array, ball: Ball) -> None:
    """The conic program has a primal and a dual form; the faster is the baseline."""
    primal = timed(lambda: worst_case(loss, x, ball, "textbook").value)
    dual = timed(lambda: solve(Problem(loss, Polyhedron(x, x)), ball, engine="textbook").lower_bound)
    compare(name, timed(lambda: worst_case(loss, x, ball).value, 9), min(primal, dual), 200)


def oracle() -> None:
    data, support = clipped(simulated_returns(2000))
    problem, ball = cvar_problem(50), Ball(data, radius=RADIUS, support=support)
    one_worst_case("one worst case, CVaR", problem.loss, solve(problem, ball).x, ball)


def quadratic() -> None:
    """One piece x·u − u·Cu with a dense C, on the same clipped data, where most moves meet the box."""
    data, support = clipped(simulated_returns(2000))
    factor = np.random.default_rng(1).normal(size=(50, 50))
    curvature = np.eye(50) + factor @ factor.T / 50
    zeros = np.zeros((1, 50))
    loss = QuadraticPieces([-np.eye(50)], zeros, zeros, [0], np.zeros((1, 50, 50)), [-curvature])
    x = np.random.default_rng(2).dirichlet(np.ones(50))
    one_worst_case("one worst case, quadratic", loss, x, Ball(data, radius=RADIUS, support=support))


def sparse() -> None:
    """Both sides solve each of the same ten balls, of 21 to 30 atoms, to optimality."""
    problem, data = cvar_problem(50, held=8), simulated_returns(30)
    balls = [Ball(data[:count], radius=RADIUS) for count in range(21, 31)]
    seconds, values = timed(
        lambda: [solve(problem, ball, None, "textbook", limits=EXACT).value for ball in balls]
    )
    compare("8 of 50 assets, 25 atoms, warm", warm(problem, data, 20, None), (seconds / 10, values[-1]), 5)


def hard() -> None:
    problem, ball = cvar_problem(50, held=8), Ball(simulated_returns(2000), radius=RADIUS)
    for engine in ("auto", "textbook"):
        seconds, best = timed(
            partial(solve, problem, ball, None, engine, limits=Limits(nodes=None, seconds=60))
        )
        gap = 1 - best.lower_bound / best.value
        print(
            f"8 of 50 assets, 2,000 atoms, {engine}: value {best.value:.7f}, gap {gap:.2%}, {seconds:.1f} s"
        )


ROWS = {row.__name__: row for row in (slack, free, binding, wide, oracle, quadratic, sparse, hard)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(ROWS)}; all by default")
    chosen = parser.parse_args().rows or list(ROWS)
    if unknown := set(chosen) - set(ROWS):
        parser.error(f"no such row: {', '.join(sorted(unknown))}")
    prepare()
    for name in chosen:
        ROWS[name]()
