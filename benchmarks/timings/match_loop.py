"""The match loop's own cost.

python benchmarks/timings match_loop

A learner that does no work returns a different feasible decision every round, so the processor time
of a match, checkpoints included, is the loop's. The target is 50 µs a round. Capital budgeting's loss is
a Python function: its one call a round is included.
"""

import itertools
import time
from importlib.metadata import entry_points

import numpy as np
from threadpoolctl import threadpool_limits

from testbed import Decision, OnlineLearner, solve
from testbed.tournament.match.loop import play
from testbed.tournament.rules import Rules, generator

ROUNDS, REPEATS = 20_000, 3
SCENARIOS = ("quadratic", "portfolio", "sparse-portfolio", "capital-budgeting", "facility-location")


class Idle(OnlineLearner):
    def __init__(self, decisions):
        self.decisions = itertools.cycle(decisions)

    def observe(self, samples):
        pass

    def decide(self):
        return next(self.decisions)


def microseconds(episode, decisions, arrival_rate):
    rules, times = Rules(ROUNDS, arrival_rate=arrival_rate), []
    for _ in range(REPEATS):
        began = time.process_time()
        list(play(Idle(decisions), episode, rules, generator(0)))
        times.append(time.process_time() - began)
    return 1e6 * np.median(times) / ROUNDS


def main():
    print(f"µs a round, median of {REPEATS} matches of {ROUNDS:,} rounds")
    print(f"{'scenario':20}{'n':>5}{'d':>5}{'in step':>10}{'arrival clock':>16}")
    for name in SCENARIOS:
        episode = entry_points(group="dro_testbed.scenarios")[name].load()().episode(ROUNDS, generator(0))
        balls = [episode.ambiguity.ball(episode.samples[[i]], None, 0.0) for i in range(2)]
        decisions = [Decision(solve(episode.problem, ball).x, 1.0) for ball in balls]
        in_step, clocked = (microseconds(episode, decisions, rate) for rate in (None, 1.0))
        loss = episode.problem.loss
        print(f"{name:20}{loss.decision_size:5}{loss.sample_size:5}{in_step:10.1f}{clocked:16.1f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
