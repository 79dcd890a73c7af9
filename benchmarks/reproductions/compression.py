"""The figures of docs/reproductions/compression.md, from the results of the compression-* specs.

python benchmarks/reproductions/compression.py {portfolio,radius,distances} DIR

portfolio   compression-portfolio (7.5 minutes of CPU)
    radius      compression-radius
    distances   benchmarks/reproductions/specs/compression-distances-reduced.toml, or compression-distances
    The times come from: python benchmarks/reproductions/speed.py compression --seeds 1

The paper is by Irina Wang, Marta Fochesato and Bartolomeo Stellato (2025), sections 6 and 7. It minimises
the CVaR with the radius 0.0025 n^(−1/40), and solves every 100 rounds. The out-of-sample value is the mean
loss on 200 test samples, and confidence is the share of seeds whose certificate is at least that. Intervals
are 95% t intervals over the shared seeds.

The authors' code (github.com/stellatogrp/online_mro, commit f921dde) gives what the paper omits: Q = 500
micro-clusters, centers frozen at round 1,500, the candidate radii, and a rule for online clustering that
differs from the printed one. Its objective, test samples and test of confidence are ours too. The authors
fit their returns to the S&P 500: give the scenario `data` to do so. They solve to optimality with MOSEK,
while our `full-dro` and `saa` stop at 60 nodes, on average 3% and 4% above their proved lower bounds.

SAA's optimism shrinks as samples arrive, and the noise of 200 test samples does not, so its confidence must
rise towards one half. A run that the authors stored (commit 0169f92) reaches 0.05 to 0.15 at round 2,000.

The printed rule needs a large Q. In 50 dimensions, twice a cluster's root mean square error reaches nearly
every sample, so once all Q micro-clusters are open, a central one takes most of what follows.

The radius is tuned on 30 validation seeds. From the paper's constant upwards, no difference is significant
at 5%. The elbow finds K = 5 to 7; the paper's 15 and 25 come from adjustments that it does not state.
Online clustering keeps no samples, and its bound on Φ is about a third too high.
"""

import argparse
from collections.abc import Iterator

import pandas as pd
from scipy import stats

import analysis

KMEANS = "kmeans[clusters=25]"
Tables = Iterator[tuple[str, pd.DataFrame]]


def portfolio(results: analysis.Results) -> Tables:
    rows = results.rounds
    rows = rows.assign(
        covered=rows.covered.astype(float), value_covers=rows.diagnostic_value >= rows.out_of_sample
    )
    yield "Confidence of the certificate", rows.pivot_table("covered", "learner", "samples")
    yield "Confidence of the value alone", rows.pivot_table("value_covers", "learner", "samples")
    last = rows[rows.t == rows.t.max()]
    means = ["out_of_sample", "diagnostic_value", "diagnostic_lower_bound", "certificate"]
    yield "Means in the last round", last.groupby("learner")[means].mean()
    risks = last.pivot(index="seed", columns="learner", values="out_of_sample")
    pairs = [(name, "full-dro") for name in risks if name != "full-dro"]
    pairs += [(name, name.replace("25", "15")) for name in risks if "25" in name]
    pairs += [(name, KMEANS) for name in risks if name.startswith(("online", "printed"))]
    differences = {f"{a} / {b}": paired_percent(risks[a], risks[b]) for a, b in pairs}
    yield "Out-of-sample value in the last round: % difference, 95% interval", pd.DataFrame(differences).T


def paired_percent(first: pd.Series, second: pd.Series) -> dict[str, float]:
    """The mean difference as a percentage of the second's mean, with a t interval over the shared seeds."""
    differences = (100 * (first - second) / second.mean()).dropna()
    low, high = stats.ttest_1samp(differences, 0).confidence_interval()
    return {"mean": differences.mean(), "low": low, "high": high}


def radius(results: analysis.Results) -> Tables:
    assert results.validation is not None
    trials = results.validation.rounds
    risks = trials.pivot(index="seed", columns="learner", values="out_of_sample")
    best = risks[risks.mean().idxmin()]
    above = {name: paired_percent(risks[name], best) for name in risks if name != best.name}
    yield f"Validation: % above {best.name}, 95% interval", pd.DataFrame(above).T
    reported = results.rounds.groupby("learner")
    yield "Reported seeds", reported.agg({"out_of_sample": "mean", "atoms": ["min", "median", "max"]})


def distances(results: analysis.Results) -> Tables:
    rows = results.rounds
    terms = [
        "wasserstein_compression",
        "diagnostic_distance",
        "diagnostic_mean_square",
        "phi",
        "diagnostic_phi",
    ]
    yield (
        "W1, D1, D2 squared, the referee's phi and the learner's",
        rows.groupby(["learner", "samples"])[terms].mean(),
    )
    holds = pd.DataFrame(
        {
            "W <= D": rows.wasserstein_compression <= rows.diagnostic_distance + 1e-9,
            "phi <= W": rows.phi <= rows.wasserstein_compression + 1e-9,
        }
    )
    yield "Share of checkpoints", holds.groupby(rows.learner).mean()


def main() -> None:
    experiments = {each.__name__: each for each in (portfolio, radius, distances)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("experiment", choices=experiments)
    parser.add_argument("folder")
    arguments = parser.parse_args()
    results = analysis.load(arguments.folder)
    statuses = results.matches.status.value_counts().to_dict()
    print(f"# {results.name}, {results.matches.seed.nunique()} seeds, matches: {statuses}")
    for title, table in experiments[arguments.experiment](results):
        print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format)}")


if __name__ == "__main__":
    main()
