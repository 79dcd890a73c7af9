"""The fast engine against conic programs written in CVXPY, on one thread.

python benchmarks/timings engine [ROW ...]
"""

import argparse
from functools import partial

import cvxpy as cp
from portfolios import (
    ALPHA,
    RADIUS,
    clipped,
    compare,
    cvar_problem,
    prepare,
    simulated_returns,
    timed,
    timed_rounds,
)

from algorithms.baselines import FullDRO
from testbed import Ambiguity, Ball, Box, Episode, Limits, Polyhedron, Problem, solve, worst_case
from testbed.model.arrays import Array

ATOMS = 2000
EXACT = Limits(nodes=None)


def one_cone(data: Array) -> float:
    """The smallest hand-written model of the problem on free support."""
    weights, threshold = cp.Variable(data.shape[1], nonneg=True), cp.Variable()
    tail = cp.sum(cp.pos(-data @ weights - threshold)) / len(data)
    risk = threshold + (tail + RADIUS * cp.norm(weights)) / ALPHA
    return cp.Problem(cp.Minimize(risk), [cp.sum(weights) == 1]).solve(solver=cp.CLARABEL, max_threads=1)


def cold_and_round(name: str, data: Array, support: Box | None, targets: tuple[float | None, ...]) -> None:
    """All solve over the last ball. The rounds of `full-dro` lead up to it from 2,000 atoms."""
    problem = cvar_problem(data.shape[1])
    ambiguity = Ambiguity(lambda _: RADIUS, support=support)
    episode = Episode(problem, ambiguity, data, initial=ATOMS, truth=None)

    def cold(engine: str) -> float:
        return solve(problem, Ball(data, radius=RADIUS, support=support), engine=engine).value

    baseline = timed(partial(one_cone, data), 3) if support is None else timed(partial(cold, "textbook"))
    compare(f"{name}, cold", timed(partial(cold, "auto"), 5), baseline, targets[0])
    seconds, decision = timed_rounds(FullDRO(), episode, ATOMS, len(data) - ATOMS)
    compare(f"{name}, a round", (seconds, decision.certificate), baseline, targets[1])


def free() -> None:
    cold_and_round("50 assets, free support", simulated_returns(ATOMS + 100), None, (20, 500))


def wide() -> None:
    cold_and_round("300 assets, free support", simulated_returns(ATOMS + 100, 300), None, (12, 1500))


def slack() -> None:
    cold_and_round("50 assets, slack box", simulated_returns(ATOMS + 30), Box(-1, 1), (100, 1000))


def binding() -> None:
    cold_and_round("50 assets, binding box", *clipped(simulated_returns(ATOMS + 30)), (10, 50))


def oracle() -> None:
    """The conic program of one worst case has a primal and a dual form; the faster is the baseline."""
    data, support = clipped(simulated_returns(ATOMS))
    problem, ball = cvar_problem(50), Ball(data, radius=RADIUS, support=support)
    loss, x = problem.loss, solve(problem, ball).x
    primal = timed(lambda: worst_case(loss, x, ball, "textbook").value)
    dual = timed(lambda: solve(Problem(loss, Polyhedron(x, x)), ball, engine="textbook").lower_bound)
    compare(
        "one worst case, binding box",
        timed(lambda: worst_case(loss, x, ball).value, 9),
        min(primal, dual),
        200,
    )


def sparse() -> None:
    """Both sides solve each of the same ten balls, of 21 to 30 atoms, cold and to optimality."""
    problem, data = cvar_problem(50, held=8), simulated_returns(30)
    balls = [Ball(data[:count], radius=RADIUS) for count in range(21, 31)]

    def total(engine: str) -> float:
        return sum(solve(problem, ball, None, engine, limits=EXACT).value for ball in balls)

    compare(
        "8 of 50 assets, ten small balls, cold",
        timed(partial(total, "auto")),
        timed(partial(total, "textbook")),
        5,
    )


ROWS = {row.__name__: row for row in (free, wide, slack, binding, oracle, sparse)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(ROWS)}; all by default")
    chosen = parser.parse_args().rows or list(ROWS)
    if unknown := set(chosen) - set(ROWS):
        parser.error(f"no such row: {', '.join(sorted(unknown))}")
    prepare()
    for name in chosen:
        ROWS[name]()
