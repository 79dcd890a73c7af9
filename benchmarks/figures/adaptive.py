"""The figures of docs/methods/adaptive.md. Each rival counts at the radius that gave it its least gap.

python benchmarks/figures/adaptive.py DIR                   # results of adaptive-portfolio or -everywhere
python benchmarks/figures/adaptive.py DIR --years 1990 2009 # first plays periods of the sp500 data set
python benchmarks/figures/adaptive.py DIR --prices FILE.csv # or of your own prices

For the first form, run those specs with `dro-testbed run NAME --out DIR`. Rivals try three to five radii,
from 1 to 4 times the scenario's, and `adaptive` only the scenario's. The prices are played in periods of
1,001 days. `adaptive-portfolio` has 50 assets, 2,001 rounds and 20 seeds, and `adaptive-everywhere` 241
rounds and 3 seeds. Every learner has just solved at each checkpoint.
"""

import argparse
import tomllib
from importlib.resources import files

import pandas as pd

import analysis
import testbed
from scenarios.datasets import DATASETS

ROUNDS, INITIAL = 1001, 5


def replay(prices: pd.DataFrame, out: str) -> None:
    """Play each whole period of the prices. The seeds vary only the learners' own random choices."""
    spec = tomllib.loads((files("scenarios.specs") / "adaptive-portfolio.toml").read_text())
    spec |= {"rounds": ROUNDS, "seeds": 2, "checkpoints": list(range(101, ROUNDS + 1, 100))}
    spec["learner"][-1]["solve_every"] = 100
    days = ROUNDS + INITIAL
    periods = [prices[first : first + days + 1] for first in range(0, len(prices) - days, days)]
    spec["scenario"] = [
        {"use": "portfolio", "data": period, "values": "prices", "truth_size": 0, "bound": 1.0}
        | {"name": f"{period.index[0]:%Y-%m} to {period.index[-1]:%Y-%m}"}
        for period in periods
    ]
    testbed.run(spec, out=out, serial=True, report=False, progress=False)


def summary(rounds: pd.DataFrame) -> pd.DataFrame:
    """Means over seeds and checkpoints. All learners share the minimum, so its bounds rank them alike."""
    optimum = rounds.robust_optimum_upper
    figures = rounds[["out_of_sample", "robust_violation", "seconds"]].assign(
        gap=100 * (rounds.robust_value - optimum) / optimum.abs(),
        certificate=100 * (rounds.certificate - optimum) / optimum.abs(),
    )
    means = figures.groupby([rounds.scenario, rounds.learner], observed=True).mean().reset_index()
    means["method"] = means.learner.astype(str).str.replace(
        r",? ?radius_factor=[\d.]+|\[|\]", " ", regex=True
    )
    # With an uncertain constraint, a lower loss may come from breaking it.
    ordered = means.assign(merit=means.robust_violation.clip(lower=0).fillna(0)).sort_values(["merit", "gap"])
    best = ordered.drop_duplicates(["scenario", "method"]).drop(columns=["method", "merit"])
    return best.set_index(["scenario", "learner"]).sort_index().dropna(axis=1, how="all")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--prices")
    parser.add_argument("--years", nargs=2)
    arguments = parser.parse_args()
    if arguments.prices or arguments.years:
        table = pd.read_csv(arguments.prices or DATASETS["sp500"].path, index_col=0, parse_dates=True)
        replay(table[slice(*arguments.years or [None])], arguments.folder)
    table = summary(analysis.load(arguments.folder).rounds)
    print("The gap and the certificate are in percent above the full-data optimum.")
    print(table.to_string(float_format="{:.4g}".format))
    gaps = table.gap.unstack()
    gaps = gaps[gaps["adaptive"] > 1e-4]  # Below that, a ratio would be one of rounding errors.
    ours, theirs = gaps.pop("adaptive"), gaps.min(axis=1)
    print(f"\nThe best rival's gap over adaptive's:\n{(theirs / ours).round(1).to_string()}")
