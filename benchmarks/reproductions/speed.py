"""The speed claims of the compression and MRO papers, in CPU seconds on one thread.

python benchmarks/reproductions/speed.py {compression,mro}

Every solve runs to proved optimality. The pages' ratios are from a busy AMD EPYC: read them to within a
factor of two. `compression` times taking in 100 samples and solving again, at 2,000 samples and K = 25. Its
gain comes from the integer search: without that, the `auto` engine solves on all the samples in less time
than it takes to cluster them. `mro` times the clustering and one solve, as a median over 3 seeds.

MRO's authors record MOSEK's own time for a conic program. Our `textbook` engine solves the same program, but
its time includes building it. The `auto` engine solves programs that hardly grow with K, and capital
budgeting has no conic form here. So the small ratios do not contradict the paper.
"""

import argparse
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from algorithms.baselines import SAA, FullDRO
from algorithms.compression import Compression
from algorithms.mro import MRO
from scenarios.capital_budgeting import CapitalBudgeting
from scenarios.newsvendor import Newsvendor
from scenarios.portfolio import Portfolio, SparsePortfolio
from testbed import OnlineLearner, Scenario, Task
from testbed.engine import warm_up


def seconds(learner: OnlineLearner, scenario: Scenario, seed: int, later: int = 0) -> float:
    """The time of the first decision or, with `later` samples, of taking them in and deciding again."""
    rng = np.random.default_rng(seed)
    episode = scenario.episode(later + 1, rng)
    learner.start(Task(episode.problem, episode.ambiguity, later + 1, rng))
    for batch in np.split(episode.samples[: episode.initial + later], [episode.initial] if later else []):
        began = time.process_time()
        learner.observe(batch)
        learner.decide()
    return time.process_time() - began


def compression(seed: int) -> Iterator[dict[str, Any]]:
    """100 more samples and a solve to proved optimality, at 2,000 samples."""
    online = partial(Compression, clustering="online", micro_clusters=500)
    learners = {"full-dro": FullDRO, "saa": SAA, "k-means": Compression, "online": online}
    for name, scenario, engine in (
        ("8 of 50 assets", SparsePortfolio(initial=1900), "auto"),
        ("any number of assets", Portfolio(initial=1900), "textbook"),
        ("any number of assets", Portfolio(initial=1900), "auto"),
    ):
        times = {
            key: seconds(new(engine=engine, nodes=None), scenario, seed, 100) for key, new in learners.items()
        }
        yield {"problem": name, "engine": engine, **times}


def mro(seed: int) -> Iterator[dict[str, Any]]:
    """Clustering and one solve to proved optimality, with the paper's K and with K = N."""
    for name, scenario, clusters, engine in (
        ("capital budgeting", CapitalBudgeting(initial=120), 2, "auto"),
        ("portfolio", SparsePortfolio(initial=1000, cardinality=5), 5, "auto"),
        ("newsvendor", Newsvendor(initial=100), 5, "textbook"),
        ("newsvendor", Newsvendor(initial=100), 5, "auto"),
    ):
        sizes = {"few": clusters, "K = N": scenario.initial}
        times = {
            key: seconds(MRO(clusters=k, engine=engine, nodes=None), scenario, seed)
            for key, k in sizes.items()
        }
        yield {"problem": name, "engine": engine, **times}


def main() -> None:
    papers = {each.__name__: each for each in (compression, mro)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("paper", choices=papers)
    parser.add_argument(
        "--seeds", type=int, default=3, help="medians over 3 or more ignore the first one's imports"
    )
    arguments = parser.parse_args()
    warm_up()
    MRO.warm_up()
    with threadpool_limits(1):
        rows = [row for seed in range(arguments.seeds) for row in papers[arguments.paper](seed)]
    table = pd.DataFrame(rows).groupby(["problem", "engine"], sort=False).median()
    print(table.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
