"""Time a round and memory from 1,000 to 100,000 samples.

python benchmarks/timings bounded_memory [LEARNER ...]

Each learner that promises bounded memory follows one stream. Just before each mark it plays ROUNDS
ordinary rounds, which are timed; between marks it takes the samples in batches, and decides after each.
`compression` with k-means keeps every sample, and is there for contrast.
"""

import sys
import time
from importlib.metadata import entry_points

import numpy as np
from threadpoolctl import threadpool_limits

from testbed import Ambiguity, Box
from testbed.engine import warm_up
from testbed.tournament.match.memory import deep_size, reachable
from testbed.tournament.match.player import private_task
from testbed.tournament.rules import generator

MARKS, ROUNDS, BATCH = (1_000, 10_000, 100_000), 100, 1_000
LEARNERS = [
    ("adaptive", {}),
    ("compression", {"clustering": "online"}),
    ("compression", {"clustering": "cover"}),
    ("compression", {"clustering": "fixed-radius", "cluster_radius": 0.06}),
    ("onda", {"cover_radius": 0.06}),
    ("full-dro", {"window": 250}),
    ("saa", {"window": 250}),
    ("ogd", {}),
    ("wasserstein-sgd", {}),
    ("compression", {"clustering": "kmeans"}),
]


def load(group, name):
    return entry_points(group=f"dro_testbed.{group}")[name].load()


def measure(learner, problem, ambiguity, samples):
    """At each mark, the median milliseconds of a round, and the kilobytes kept."""
    task = private_task(problem, ambiguity, len(samples), generator(0, "learner"))
    given = reachable([task])

    def advance(count):
        batch = samples[task.seen : count].copy()
        task.seen, began = count, time.process_time()
        learner.observe(batch)
        learner.decide()
        return time.process_time() - began

    learner.start(task)
    for mark in MARKS:
        while task.seen < mark - ROUNDS:
            advance(min(task.seen + BATCH, mark - ROUNDS))
        seconds = [advance(task.seen + 1) for _ in range(ROUNDS)]
        yield 1e3 * np.median(seconds), deep_size([learner], given) / 1e3


def main(only):
    warm_up()
    episode = load("scenarios", "portfolio")(assets=5).episode(MARKS[-1], generator(0, "stream"))
    # A cover by balls of one radius is finite only on a bounded support.
    samples = episode.samples.clip(-0.05, 0.05)
    ambiguity = Ambiguity(episode.ambiguity.radius, support=Box(-0.05, 0.05))
    print(f"CVaR of 5 assets, returns clipped at ±5%; ms a round and kB at {MARKS} samples; last / first")
    for name, settings in LEARNERS:
        if only and name not in only:
            continue
        found = measure(load("learners", name)(**settings), episode.problem, ambiguity, samples)
        label = " ".join([name, *(f"{key}={value}" for key, value in settings.items())])
        cells = [
            "".join(f"{value:9.2f}" for value in values) + f" {unit} {values[-1] / values[0]:6.2f}×"
            for values, unit in zip(zip(*found, strict=True), ("ms", "kB"), strict=True)
        ]
        print(f"{label:56}", *cells, flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:])
