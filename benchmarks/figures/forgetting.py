"""The figures of docs/methods/ensemble.md: mean losses against `full-dro`'s, and the time of a round.

python benchmarks/figures/forgetting.py 1990 2009    # these years of the sp500 data set (dro-testbed data)
python benchmarks/figures/forgetting.py              # independent draws
"""

import sys
import time

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from scenarios.datasets import DATASETS
from scenarios.portfolio import Portfolio
from testbed import Episode, Live
from testbed.engine import warm_up

ROUNDS, SEEDS = 600, range(101, 105)
ON_DRAWS = {"full-dro": "full-dro", "ensemble": "ensemble"}
ON_PRICES = {
    **ON_DRAWS,
    **{f"window {size}": {"use": "full-dro", "window": size} for size in (80, 160, 320, 640)},
    "half-life 100": {"use": "full-dro", "half_life": 100},
    "adaptive, half-life 100": {"use": "adaptive", "half_life": 100},
    **{name: name for name in ("ogd", "wasserstein-sgd", "equal-weights")},
}


def play(learner, episode: Episode) -> tuple[float, float]:
    """The mean loss, and the CPU milliseconds of a round."""
    live, later = Live(learner, episode.problem, episode.ambiguity), episode.samples[episode.initial :]
    first = live.update(episode.samples[: episode.initial]).x
    began = time.process_time()
    played = np.array([first, *(live.update(sample).x for sample in later[:-1])])
    milliseconds = 1e3 * (time.process_time() - began) / (len(later) - 1)
    return episode.problem.loss.paired(played, later).mean(), milliseconds


def compare(title: str, learners: dict, episode: Episode) -> None:
    table = pd.DataFrame({name: play(each, episode) for name, each in learners.items()}, ["loss", "ms"]).T
    table["% above full-dro"] = 100 * (table.loss / table.loss["full-dro"] - 1)
    print(f"\n{title}, {episode.rounds} rounds\n{table.to_string(float_format='{:.4g}'.format)}", flush=True)


def main(years: list[str]) -> None:
    warm_up()
    if years:
        prices = pd.read_csv(DATASETS["sp500"].path, index_col=0, parse_dates=True)[slice(*years)]
        scenario = Portfolio(data=prices, values="prices", truth_size=0)
        compare(
            " to ".join(years), ON_PRICES, scenario.episode(scenario.max_rounds(), np.random.default_rng(0))
        )
        return
    for seed in SEEDS:
        compare(f"Seed {seed}", ON_DRAWS, Portfolio().episode(ROUNDS, np.random.default_rng(seed)))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:])
