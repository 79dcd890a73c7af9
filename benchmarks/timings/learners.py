"""The CPU time of a round for each method, under both engines.

python benchmarks/timings learners
"""

import numpy as np
from portfolios import prepare, timed_rounds

from algorithms.adaptive import Adaptive
from algorithms.baselines import FullDRO
from algorithms.best_response import BestResponse
from algorithms.compression import Compression
from algorithms.mro import MRO
from algorithms.onda import ONDA
from scenarios.portfolio import Portfolio

SAMPLES = 500
#: How many rounds are timed under each engine.
ROUNDS = {"textbook": 5, "auto": 100}

if __name__ == "__main__":
    prepare()
    episode = Portfolio().episode(SAMPLES + max(ROUNDS.values()), np.random.default_rng(0))
    print(f"Milliseconds a round on portfolio, after {SAMPLES} samples and a first decision")
    print(f"{'':14}", *(f"{engine:>10}" for engine in ROUNDS))
    for learner in (FullDRO, Compression, MRO, Adaptive, BestResponse, ONDA):
        seconds = [
            timed_rounds(learner(engine=name), episode, SAMPLES, count)[0] for name, count in ROUNDS.items()
        ]
        print(f"{learner.__name__:14}", *(f"{1e3 * value:10,.2f}" for value in seconds), flush=True)
