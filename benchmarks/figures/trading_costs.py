"""What it is worth to see the cost of trading, for docs/costs.md.

python benchmarks/figures/trading_costs.py PRICES.csv OUT

The tuned learner chooses its `cost_factor` on the first 750 days. All are reported on the days after those.
"""

import sys

import analysis
import testbed

FACTORS = [0, 0.01, 0.03, 0.1, 0.3, 1, 3]
MINIMA = (
    "regret",
    "excess_risk",
    "robust_gap",
    "optimality_gap",
    "wasserstein_compression",
    "wasserstein_truth",
)


def main(prices: str, out: str) -> None:
    scenario = {"use": "portfolio", "data": prices, "truth_size": 0, "initial": 250}
    spec = {
        "seeds": 1,
        "checkpoints": 1,
        "rank_by": "total_loss",
        "referee": dict.fromkeys(MINIMA, False),
        "tuning": {"rounds": 500, "seeds": 1},
        "scenario": [scenario | {"trading_cost": [0.001, 0.002]}],
        "learner": [
            {"use": "full-dro", "name": "blind", "window": 250, "cost_factor": 0},
            {"use": "full-dro", "name": "sees the cost", "window": 250},
            {"use": "full-dro", "name": "tuned", "window": 250, "tune": {"cost_factor": FACTORS}},
            {"use": "equal-weights"},
            {"use": "buy-and-hold"},
        ],
    }
    testbed.run(spec, out, serial=True, report=False)
    results = analysis.load(out)
    print(analysis.backtest(results).to_string())
    print(results.tuning.to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
