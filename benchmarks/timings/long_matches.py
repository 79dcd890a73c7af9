"""What a long match costs: the learner `equal-weights`, and the referee with its default metrics.

python benchmarks/timings long_matches

Both play the default portfolio of 50 assets. Each figure is processor time, the least of three seeds.
The referee's covers its minima, its distances and its scoring of every checkpoint.
"""

import time

from testbed.tournament.execution import jobs
from testbed.tournament.planning.plan import plan_scenarios
from testbed.tournament.spec.parse import load_spec


def cpu_seconds(learner, rounds, seeds=3, **referee):
    """The time of playing, and that of the referee."""
    spec = {"scenario": "portfolio", "learner": learner, "rounds": rounds, "seeds": seeds, "referee": referee}
    loaded = load_spec(spec)
    playing, scoring = [], []
    for match in plan_scenarios(loaded)[0].matches(loaded.learners):
        began = time.process_time()
        prepared = jobs.prepare(match.scenario.job, match.seed)
        ready = time.process_time()
        events = list(jobs.attempt(match.learner_job(), prepared.episode, prepared.rules, lambda t: None))
        played = time.process_time()
        result = jobs.judge(prepared, (event for event in events))
        assert result.status == "ok", result.reason
        playing.append(played - ready)
        scoring.append(time.process_time() - played + ready - began)
    return min(playing), min(scoring)


def main():
    cpu_seconds("equal-weights", 30, seeds=1)  # Imports and compiles.
    playing, scoring = cpu_seconds("ogd", 2_000)
    print(f"ogd, 2,000 rounds: playing {playing:.2f} s, the referee {scoring:.2f} s")
    short, long = (cpu_seconds("equal-weights", n, wasserstein_truth=False)[0] for n in (2_000, 20_000))
    print(f"equal-weights: 2,000 rounds {short:.2f} s, 20,000 rounds {long:.2f} s, {long / short:.1f} times")


if __name__ == "__main__":
    main()
