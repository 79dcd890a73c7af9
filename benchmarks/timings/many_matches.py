"""The driver's memory over many tiny matches on Ray, which must stay flat.

python benchmarks/timings many_matches [MATCHES]      # 10,000 by default
"""

import os
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil

import testbed
from testbed.tournament.store import machine

LEARNERS = 10


class Line(testbed.Scenario):
    """The loss |x − u|, on a stream long enough that episodes which were kept would show."""

    def episode(self, rounds, rng):
        loss = testbed.AffinePieces(np.zeros((2, 1, 1)), [[-1], [1]], [[1], [-1]], [0, 0])
        ambiguity = testbed.Ambiguity(testbed.PowerDecay(0.1))
        samples, truth = rng.normal(size=(rounds + 1, 1)), rng.normal(size=(20_000, 1))
        return testbed.Episode(testbed.Problem(loss), ambiguity, samples, 1, truth)


class Constant(testbed.OnlineLearner):
    def __init__(self, x=0.0):
        self.x = x

    def observe(self, samples):
        pass

    def decide(self):
        return testbed.Decision(np.array([self.x]))


def watch(folder: Path, matches: int, readings: list[tuple[int, float, float]]) -> None:
    """Read the resident memory as each tenth of the matches is on disk."""
    for goal in np.linspace(0.1, 0.99, 10) * matches:
        while (done := len(os.listdir(folder)) if folder.exists() else 0) < goal:
            time.sleep(0.5)
        memory = psutil.Process().memory_info()
        # Pages of Ray's object store count as resident in every process that has touched them.
        readings.append((done, (memory.rss - getattr(memory, "shared", 0)) / 1e6, time.perf_counter()))


def main(matches: int) -> None:
    costly = ("regret", "excess_risk", "robust_gap", "optimality_gap", "wasserstein_truth")
    spec = {
        "rounds": 5,
        "checkpoints": 1,
        "seeds": matches // LEARNERS,
        "referee": dict.fromkeys(costly, False),
        "scenario": Line,
        "learner": {"use": Constant, "x": list(range(LEARNERS))},
    }
    readings: list[tuple[int, float, float]] = []
    with tempfile.TemporaryDirectory() as folder:
        threading.Thread(target=watch, args=(Path(folder, "matches"), matches, readings), daemon=True).start()
        outcome = testbed.run(spec, folder, workers=2, report=False, progress=False)
    print(f"{machine.cpu()}: {outcome.played:,} matches played, {len(outcome.failures)} failed")
    for done, megabytes, _ in readings:
        print(f"{done:>8,} matches  {megabytes:6.1f} MB")
    (first, before, began), (last, after, ended) = readings[0], readings[-1]
    print(f"Driver memory, last against first: {after / before:.3f}×")
    print(f"{(last - first) / (ended - began):.0f} matches a second")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
