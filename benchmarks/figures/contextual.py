"""The share of the saving from knowing the law that `contextual-dro` gets, for docs/methods/contextual.md.

python benchmarks/figures/contextual.py
"""

import numpy as np
import pandas as pd
from scipy import stats

from scenarios.newsvendor import Newsvendor
from testbed.learner_factory import make_learner
from testbed.tournament.match.loop import play
from testbed.tournament.rules import Rules

DAYS, SEEDS, PRICE = pd.date_range("2022-01-01", periods=730), 4, 4
LAWS = {
    "Poisson, 20 × 1.8 × 1.4": lambda promotion, weekend: stats.poisson(20 * 1.8**promotion * 1.4**weekend),
    "normal, 50 + 12 + 8 ± 10": lambda promotion, weekend: stats.norm(50 + 12 * promotion + 8 * weekend, 10),
}


def share(name: str, seed: int) -> float:
    rng = np.random.default_rng(seed)
    promotion = rng.binomial(1, 0.2, len(DAYS))
    law = LAWS[name](promotion, DAYS.day_of_week >= 5)
    demand, order = law.rvs(random_state=rng).clip(0), law.ppf(1 - 1 / PRICE)
    table = pd.DataFrame(
        {"demand": demand, "promotion": promotion, "noise": rng.normal(size=len(DAYS))}, DAYS
    )
    shop = Newsvendor(
        data=table, context=["promotion", "weekday", "noise"], costs=1, prices=PRICE, max_demand=500
    )
    episode = shop.episode(len(DAYS) - shop.initial, rng)
    blind, seeing = (
        next(play(make_learner(learner), episode, Rules(episode.rounds, 1), rng)).total_loss
        for learner in ("full-dro", "contextual-dro")
    )
    return (blind - seeing) / (blind - (order - PRICE * np.minimum(order, demand))[shop.initial :].sum())


if __name__ == "__main__":
    for name in LAWS:
        print(name, [f"{share(name, seed):.0%}" for seed in range(SEEDS)], flush=True)
