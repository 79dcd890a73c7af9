import time

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from testbed import Decision, OnlineLearner
from testbed.tournament.match.loop import play
from testbed.tournament.referee.scores import reference, score
from testbed.tournament.rules import Rules, generator


class Slow(OnlineLearner):
    """Plays the last sample, in place. Its calls take stated times on its own `timer`."""

    def __init__(self, decide, observe=0.0, start=0.0):
        self.costs, self.now = (iter(decide), observe, start), 0.0
        self.x, self.sizes = np.zeros(1), []

    def timer(self):
        return self.now

    def start(self, task):
        self.now += self.costs[2]

    def observe(self, samples):
        self.now += self.costs[1]
        self.x[:] = samples[-1]
        self.sizes.append(len(samples))

    def decide(self):
        self.now += next(self.costs[0])
        return Decision(self.x, 1.0, atoms=self.x[None])


def snapshots(learner, episode, rate):
    rules = Rules(episode.rounds, episode.rounds, rate)
    return list(play(learner, episode, rules, generator(0), timer=learner.timer))


def test_a_slow_learner_gets_batches_and_is_scored_on_stale_decisions(line):
    # Sample t is the number t, and arrives at time t. Work on u1 runs from 1 to 3.5, on u2 and u3
    # from 3.5 to 6, and on u4 to u6 from 6 to 8.5. The first decision is free.
    learner, episode = Slow([0.125] * 9, observe=0.5), line(range(10))
    found = snapshots(learner, episode, rate=4)
    assert [s.decision.x[0] for s in found] == [0, 0, 0, 1, 1, 3, 3, 3, 6]
    assert [s.decision.atoms[0, 0] for s in found] == [0, 0, 0, 1, 1, 3, 3, 3, 6]
    assert [s.lag for s in found] == [0, 1, 2, 2, 3, 2, 3, 4, 2]
    assert learner.sizes == [1, 1, 2, 3, 2, 1]

    row = score(episode, reference(episode, Rules(9, 9), generator(0)), found[4])
    assert (row["samples"], row["lag"], row["certificate_samples"]) == (2, 3, 2)
    assert row["regret"] == approx((1 + 2 + 3 + 3 + 4) - 6, abs=1e-4)
    assert row["radius"] == approx(1 / 5)
    assert row["optimality_gap"] == approx(7 / 5 - 6 / 5, abs=1e-5)  # Around all that arrived, 0 to 4.
    assert row["wasserstein_compression"] == approx(1 / 2)  # To what it had seen, 0 and 1.


def test_a_learner_that_keeps_up_plays_as_it_does_without_the_clock(line):
    clocked, plain = (snapshots(Slow([1.0] * 5), line([3, 1, 4, 1, 5, 9]), rate) for rate in (1, None))
    assert [(s.lag, s.total_loss, s.decide_seconds) for s in clocked] == [
        (0, s.total_loss, s.decide_seconds) for s in plain
    ]


def test_only_the_learners_own_calls_are_timed(line):
    learner = Slow([2.0] * 3, observe=0.5, start=10)

    def dawdle(t):
        learner.now += 1000

    found = play(learner, line(range(4)), Rules(3), generator(0), progress=dawdle, timer=learner.timer)
    assert [(s.observe_seconds, s.decide_seconds) for s in found] == [(10.5, 2), (11, 4), (11.5, 6)]


@given(st.lists(st.integers(0, 24), min_size=20, max_size=20))
def test_the_clock_agrees_with_a_simulation_tick_by_tick(line, ticks):
    # Four ticks pass between samples. x is the number of the last sample behind the decision.
    costs, expected = iter(ticks[1:]), []
    in_force, working_on, done_at = 0, 0, 0
    for now in range(1, 4 * 15 + 1):
        if done_at <= now:
            in_force = working_on
        if now % 4 == 0:
            expected.append(in_force)
        if done_at <= now and now // 4 > working_on:
            working_on, done_at = now // 4, now + next(costs)
    found = snapshots(Slow(ticks), line(range(16)), rate=1 / 4)
    assert [s.decision.x[0] for s in found] == expected


def test_on_the_cpu_clock_waiting_costs_nothing_and_work_does(line, scripted):
    def waits(seen):
        time.sleep(0.02)
        return seen[-1]

    def works(seen):
        until = time.process_time() + 0.02
        while time.process_time() < until:
            pass
        return seen[-1]

    def last(script, clock):
        rules = Rules(3, 1, arrival_rate=100, arrival_clock=clock)
        return next(play(scripted(script), line(range(4)), rules, generator(0)))

    assert last(waits, "cpu").lag == 0 < last(waits, "wall").lag
    busy = last(works, "cpu")
    assert busy.lag > 0
    assert busy.cpu_seconds >= 0.04
