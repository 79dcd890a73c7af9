"""CPU time of two-stage problems, beside the same model written out for every sample.

python benchmarks/timings recourse [network | plain] [SAMPLES ...]

`network` is lot sizing on 10 sites: a cold solve and a round, against the extensive form in HiGHS. `plain` is
10 appointments and 24 periods of lot sizing, each read and solved, against a model in CVXPY and Clarabel.
"""

import math
import sys
import time
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import highspy
import numpy as np
from scipy import sparse

from testbed import Ambiguity, Ball, Box, PowerDecay, Problem, SampleSolver, solve
from testbed.model.arrays import Array

SITES, PATIENTS, PERIODS, ROUNDS = 10, 10, 24, 30
STOCK, SHORTAGE, MOST = 5.0, 30.0, 20.0
PLAIN = {"solver": cp.CLARABEL, "canon_backend": cp.SCIPY_CANON_BACKEND}


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    started = time.process_time()
    return work(*arguments), time.process_time() - started


def extensive_form(distances: Array, demands: Array) -> float:
    count, eye = len(demands), np.eye(SITES)
    origins, destinations = np.nonzero(1 - eye)
    cover = sparse.kron(sparse.eye(count), np.c_[eye[:, destinations] - eye[:, origins], eye])
    rows = sparse.hstack([np.tile(eye, (count, 1)), cover], "csr")
    rows.eliminate_zeros()
    later = np.r_[distances[origins, destinations], np.full(SITES, SHORTAGE)] / count
    costs, highs = np.r_[np.full(SITES, STOCK), np.tile(later, count)], highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    highs.addVars(len(costs), 0 * costs, np.where(np.arange(len(costs)) < SITES, MOST, np.inf))
    highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
    highs.addRows(
        demands.size,
        demands.ravel(),
        np.full(demands.size, np.inf),
        rows.nnz,
        rows.indptr[:-1],
        rows.indices,
        rows.data,
    )
    highs.run()
    return float(highs.getObjectiveValue())


def network(count: int) -> None:
    rng = np.random.default_rng(0)
    places, demands = rng.uniform(0, 10, (SITES, 2)), rng.uniform(0, MOST, (count + ROUNDS, SITES))
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    x, u = cp.Variable(SITES, bounds=[0, MOST]), cp.Parameter(SITES)
    ship, buy = cp.Variable((SITES, SITES), nonneg=True), cp.Variable(SITES, nonneg=True)
    cost = STOCK * cp.sum(x) + cp.sum(cp.multiply(distances, ship)) + SHORTAGE * cp.sum(buy)
    met = x + cp.sum(ship, axis=0) - cp.sum(ship, axis=1) + buy >= u
    problem = Problem.from_cvxpy(cost, x, u, [met], recourse=[ship, buy])
    solve(problem, Ball(demands[:5], radius=1, norm=1))  # Compile or load the kernels.
    for order, support in ((1, None), (math.inf, Box(0, MOST))):
        ambiguity, first = Ambiguity(PowerDecay(20, 0.5), order, order, support), demands[:count]
        radius = ambiguity.radius(count)
        # At order 1 the radius adds a constant, and at order ∞ every demand rises by it.
        value, whole = timed(
            extensive_form, distances, first if order == 1 else (first + radius).clip(0, MOST)
        )
        value += radius * SHORTAGE * (order == 1)
        best, cold = timed(solve, problem, ambiguity.ball(first, None, radius))
        solver = SampleSolver(problem, ambiguity)
        solver.add(first)
        solver.solve(radius)
        started = time.process_time()
        for sample in demands[count:]:
            solver.add(sample[None])
            assert solver.solve(ambiguity.radius(len(solver))).status == "optimal"
        warm = (time.process_time() - started) / ROUNDS
        print(
            f"{count} samples, order {order}: extensive form {whole:.2f} s, cold {cold:.3f} s, round "
            f"{1e3 * warm:.1f} ms ({whole / warm:.0f} times cheaper), {best.status}, "
            f"error {best.value / value - 1:.0e}"
        )


def appointments(samples: Array, form: str) -> float:
    slots, u = cp.Variable(PATIENTS, nonneg=True), samples if form == "plain" else cp.Parameter(PATIENTS)
    limit = [cp.sum(slots) <= 11 * PATIENTS]
    if form == "nested":
        waits = [0]
        for i in range(PATIENTS):
            waits.append(cp.pos(waits[-1] + u[i] - slots[i]))
        return solve(Problem.from_cvxpy(sum(waits), slots, u, limit), Ball(samples, radius=1, norm=1)).value
    wait = cp.Variable(u.shape, nonneg=True)
    rows = [*limit, wait @ (np.eye(PATIENTS) - np.eye(PATIENTS, k=1)) >= u - slots]
    if form == "plain":
        return cp.Problem(cp.Minimize(cp.sum(wait) / len(u)), rows).solve(**PLAIN) + PATIENTS
    problem = Problem.from_cvxpy(cp.sum(wait), slots, u, rows, recourse=wait)
    return solve(problem, Ball(samples, radius=1, norm=1)).value


def periods(samples: Array, form: str) -> float:
    x, u = cp.Variable(PERIODS, bounds=[0, MOST]), samples if form == "plain" else cp.Parameter(PERIODS)
    stock = cp.cumsum(x - u, axis=u.ndim - 1)
    cost = cp.sum(cp.maximum(stock, -4 * stock))
    if form == "plain":
        return cp.Problem(cp.Minimize(cost / len(u))).solve(**PLAIN) + 4 * PERIODS
    if form == "nested":
        return solve(Problem.from_cvxpy(cost, x, u), Ball(samples, radius=1, norm=1)).value
    held, owed = cp.Variable(PERIODS, nonneg=True), cp.Variable(PERIODS, nonneg=True)
    problem = Problem.from_cvxpy(cp.sum(held + 4 * owed), x, u, [held - owed == stock], recourse=[held, owed])
    return solve(problem, Ball(samples, radius=1, norm=1)).value


def plain(count: int) -> None:
    for model, size in ((appointments, PATIENTS), (periods, PERIODS)):
        samples = np.random.default_rng(0).uniform(0, MOST, (count, size))
        for form in ("plain", "nested"):
            model(samples[:3], form)  # Import, and compile or load the kernels.
        value, base = timed(model, samples, "plain")
        for form in ("recourse", "nested"):
            found, own = timed(model, samples, form)
            print(
                f"{model.__name__}, {count} samples, {form}: {own:.3f} s, CVXPY {base:.3f} s "
                f"({own / base:.1f} times), error {found / value - 1:.0e}"
            )


def main(*arguments: str) -> None:
    counts = [int(each) for each in arguments if each.isdigit()]
    for part, usual in ((network, [1500]), (plain, [30, 200, 1500])):
        if part.__name__ in arguments or len(counts) == len(arguments):
            for count in counts or usual:
                part(count)


if __name__ == "__main__":
    main(*sys.argv[1:])
