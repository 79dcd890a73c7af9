"""The time of a round for each paper's method, under both engines: python benchmarks/learners.py"""

import tempfile

import analysis
import testbed

SAMPLES, TIMED = 500, 5
LEARNERS = ("compression", "mro", "onda", "best-response", "full-dro", "adaptive")
METRICS = (
    "regret",
    "excess_risk",
    "robust_gap",
    "optimality_gap",
    "wasserstein_compression",
    "wasserstein_truth",
)

if __name__ == "__main__":
    spec = {
        "rounds": 1 + TIMED,
        "checkpoints": [1],
        "seeds": 1,
        "referee": dict.fromkeys(METRICS, False),
        "scenario": [{"use": "portfolio", "initial": SAMPLES}],
        "learner": [{"use": name, "engine": ["textbook", "auto"]} for name in LEARNERS],
    }
    with tempfile.TemporaryDirectory() as folder:
        outcome = testbed.run(spec, folder, serial=True, report=False, progress=False)
        if outcome.failures:
            raise SystemExit("\n".join(outcome.failures))
        seconds = analysis.load(folder).rounds.pivot_table("seconds", "learner", "t", observed=True)
    print(f"Milliseconds a round on portfolio, after {SAMPLES} samples and a first decision")
    print((1e3 * (seconds[1 + TIMED] - seconds[1]) / TIMED).round(1).to_string())
