"""A round with a cost of trading, beside one without.

python benchmarks/timings trading
"""

import time

import numpy as np

from scenarios.portfolio import Portfolio
from testbed.learner_factory import make_learner
from testbed.tournament.match.loop import play
from testbed.tournament.rules import Rules

ROUNDS = 150


def milliseconds(learner: str, assets: int, cost: float) -> float:
    rng = np.random.default_rng(0)
    episode = Portfolio(assets=assets, initial=250, truth_size=1, trading_cost=cost).episode(ROUNDS, rng)
    began = time.process_time()
    next(play(make_learner(learner), episode, Rules(ROUNDS, 1), rng))
    return 1000 * (time.process_time() - began) / ROUNDS


if __name__ == "__main__":
    for learner in ("full-dro", "saa", "compression", "adaptive", "ogd", "equal-weights"):
        for assets in (20, 50):
            free, paid = (min(milliseconds(learner, assets, cost) for _ in range(2)) for cost in (0, 0.001))
            print(
                f"{learner:14} {assets} assets: {free:.2f} ms free, {paid:.2f} paid, {paid / free:.1f} times"
            )
