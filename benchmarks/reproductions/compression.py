"""The figures of docs/reproductions/compression.md, from the results of the compression-* specs.

python benchmarks/reproductions/compression.py {portfolio,radius,distances} DIR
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
    parser = argparse.ArgumentParser(description=__doc__)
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
