"""The figures of docs/methods/adaptive.md.

python benchmarks/adaptive.py DIR                    # results of adaptive-portfolio or adaptive-everywhere
python benchmarks/adaptive.py DIR --prices FILE.csv  # first plays the former's learners on these prices
"""

import argparse
import tomllib
from importlib.resources import files

import pandas as pd

import analysis
import testbed


def replay(prices: str, out: str) -> None:
    """The stream is one and the same, so the seeds vary only the learners' own random choices."""
    spec = tomllib.loads((files("scenarios.specs") / "adaptive-portfolio.toml").read_text())
    spec |= {"rounds": 1001, "seeds": 5, "checkpoints": list(range(101, 1002, 100))}
    spec["scenario"] = [{"use": "portfolio", "data": prices, "values": "prices"}]
    testbed.run(spec, out=out)


def summary(rounds: pd.DataFrame) -> pd.DataFrame:
    """Means over seeds and checkpoints. All learners share the minimum, so its bounds rank them alike."""
    optimum = rounds.robust_optimum_upper
    columns = {
        "gap %": 100 * (rounds.robust_value - optimum) / optimum.abs(),
        "optimality_gap": rounds.optimality_gap_upper,
        "certificate gap %": 100 * (rounds.certificate - optimum) / optimum.abs(),
    }
    recorded = rounds[["out_of_sample", "robust_violation", "atoms", "memory_bytes", "seconds"]]
    return recorded.assign(**columns).groupby([rounds.scenario, rounds.learner], observed=True).mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--prices")
    arguments = parser.parse_args()
    if arguments.prices:
        replay(arguments.prices, arguments.folder)
    rows = analysis.load(arguments.folder).rounds
    print(summary(rows).to_string(float_format="{:.4g}".format))
    if rows.scenario.nunique() == 1:
        for index in ("t", "seed"):
            gaps = rows.pivot_table("optimality_gap", index, "learner", observed=True)
            ratios = gaps.drop(columns="adaptive").min(axis=1) / gaps["adaptive"]
            print(f"\nThe best other learner's gap over adaptive's, by {index}:\n{ratios.round(1).to_dict()}")
