"""Robust logistic regression on 10,000 rows, against its closed form in CVXPY.

    python benchmarks/timings logistic

Each time is CPU time on one thread, and the median of several runs. "Cold" starts from the rows alone on
both sides. "A new sample" adds one row and solves again, which CVXPY can only do from the start.
"""

import statistics
import time
from collections.abc import Callable

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

from testbed import Ambiguity, Flip, Live, PowerDecay, Problem, solve

ROWS, FEATURES, RADIUS = 10_000, 20, 0.01


def timed(work: Callable[[], float], runs: int) -> tuple[float, float]:
    """The median seconds, and the last value."""
    seconds = []
    for _ in range(runs):
        began = time.process_time()
        value = work()
        seconds.append(time.process_time() - began)
    return statistics.median(seconds), value


def closed_form(rows: np.ndarray) -> float:
    w, b = cp.Variable(FEATURES), cp.Variable()
    margins = cp.multiply(rows[:, -1], rows[:, :-1] @ w + b)
    worst = cp.sum(cp.logistic(-margins)) / len(rows) + RADIUS * cp.norm(w)
    return float(cp.Problem(cp.Minimize(worst)).solve(cp.CLARABEL, max_threads=1))


def model() -> Problem:
    w, b, u = cp.Variable(FEATURES), cp.Variable(), cp.Parameter(FEATURES + 1)
    return Problem.from_cvxpy(cp.logistic(-u[-1] * (u[:-1] @ w + b)), [w, b], u)


def main() -> None:
    rng, extra = np.random.default_rng(0), 50
    features = rng.normal(size=(ROWS + extra, FEATURES))
    scores = features @ rng.normal(size=FEATURES) / 2 + 0.5
    rows = np.c_[features, np.sign(scores + rng.logistic(size=len(scores)))]
    ambiguity = Ambiguity(PowerDecay(RADIUS, 0), flip=Flip(FEATURES, np.inf))
    baseline, wanted = timed(lambda: closed_form(rows[:ROWS]), 3)
    cold, value = timed(lambda: solve(model(), ambiguity.ball(rows[:ROWS], None, RADIUS)).value, 7)
    live, arrivals = Live("full-dro", model(), ambiguity), iter(rows[ROWS:])
    live.update(rows[:ROWS])
    warm, last = timed(lambda: live.update(next(arrivals)).certificate, extra)
    errors = abs(value / wanted - 1), abs(last / closed_form(rows) - 1)
    if max(errors) > 1e-5:
        raise SystemExit(f"the values disagree by {max(errors):.1e}")
    print(f"CVXPY {1e3 * baseline:.0f} ms; values agree to {max(errors):.0e}")
    print(f"cold, reading the model included: {1e3 * cold:.1f} ms, {baseline / cold:.0f}x")
    print(f"a new sample: {1e3 * warm:.1f} ms, {baseline / warm:.0f}x")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
