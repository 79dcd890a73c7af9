"""The CVaR problem that the engine's benchmarks share, and how they time and print."""

import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from scenarios.portfolio import cvar_loss, factor_model
from testbed import Box, Cardinality, Decision, Episode, OnlineLearner, Polyhedron, Problem, Task
from testbed.engine import warm_up
from testbed.model.arrays import Array

ALPHA = 0.2
RADIUS = 0.002
T = TypeVar("T")


def cvar_problem(assets: int, held: int | None = None) -> Problem:
    """Long-only weights, at most `held` of them not zero, and then a free threshold."""
    decisions = Polyhedron(
        lower=np.r_[np.zeros(assets), -np.inf],
        A_eq=[np.r_[np.ones(assets), 0]],
        b_eq=[1],
        cardinality=None if held is None else Cardinality(held, range(assets)),
    )
    return Problem(cvar_loss(assets, ALPHA), decisions)


def simulated_returns(days: int, assets: int = 50) -> Array:
    rng = np.random.default_rng(0)
    return rng.multivariate_normal(*factor_model(assets, rng), days, method="cholesky")


def clipped(data: Array) -> tuple[Array, Box]:
    """The data within their 5% and 95% quantiles, and that box."""
    lower, upper = np.quantile(data, [0.05, 0.95], axis=0)
    return data.clip(lower, upper), Box(lower, upper)


def timed_rounds(learner: OnlineLearner, episode: Episode, first: int, rounds: int) -> tuple[float, Decision]:
    """The mean CPU time of `observe` and `decide` for a sample after the `first`, and the last decision."""
    task = Task(episode.problem, episode.ambiguity, rounds + 1, np.random.default_rng(0), seen=first)
    learner.start(task)
    learner.observe(episode.samples[:first])
    decision = learner.decide()
    began = time.process_time()
    for task.seen in range(first + 1, first + rounds + 1):
        learner.observe(episode.samples[task.seen - 1 : task.seen])
        decision = learner.decide()
    return (time.process_time() - began) / rounds, decision


def prepare() -> None:
    warm_up()
    threadpool_limits(1)


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The median CPU time of `work`, and its result."""
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        result = work()
        seconds.append(time.process_time() - began)
    return float(np.median(seconds)), result


def compare(
    name: str, ours: tuple[float, float | None], baseline: tuple[float, float | None], target: float | None
) -> None:
    """Print one ratio, from (seconds, value) pairs. Values that differ void it."""
    error = None if ours[1] is None or baseline[1] is None else abs(ours[1] / baseline[1] - 1)
    values = "values not compared" if error is None else f"values {error:.0e} apart"
    ratio = baseline[0] / ours[0]
    verdict = "" if target is None else f"target {target:g}x " + ("met" if ratio >= target else "MISSED")
    if error is not None and not error <= 1e-5:
        verdict = "VALUES DIFFER"
    times = f"{1e3 * ours[0]:10,.2f} ms against {1e3 * baseline[0]:9,.1f} ms"
    print(f"{name:44} {times} {ratio:8,.1f}x  {values}  {verdict}", flush=True)
