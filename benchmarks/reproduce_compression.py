"""The figures of docs/reproductions/compression.md, from the results of the compression-* specs.

python benchmarks/reproduce_compression.py {portfolio,distances,speed} DIR
"""

import argparse
from collections.abc import Iterator

import pandas as pd
from scipy import stats

import analysis

Tables = Iterator[tuple[str, pd.DataFrame]]


def portfolio(rows: pd.DataFrame) -> Tables:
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
    differences = {f"{a} / {b}": paired_percent(risks[a], risks[b]) for a, b in pairs}
    yield "Out-of-sample value in the last round: % difference, 95% interval", pd.DataFrame(differences).T


def paired_percent(first: pd.Series, second: pd.Series) -> dict[str, float]:
    """The mean difference as a percentage of the second's mean, with a t interval over the shared seeds."""
    differences = (100 * (first - second) / second.mean()).dropna()
    low, high = stats.ttest_1samp(differences, 0).confidence_interval()
    return {"mean": differences.mean(), "low": low, "high": high}


def distances(rows: pd.DataFrame) -> Tables:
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


def speed(rows: pd.DataFrame) -> Tables:
    """The time from the first checkpoint to the second: the samples between them, and one solve."""
    matches = rows.sort_values("t").groupby(["scenario", "learner", "seed"])
    step = matches.last().assign(seconds=matches.seconds.last() - matches.seconds.first())
    step = step[matches.size() > 1].reset_index()
    step["engine"] = step.learner.str.extract("(auto|textbook)")
    step["proved gap"] = 1 - step.diagnostic_lower_bound / step.diagnostic_value
    for (scenario, engine), part in step.groupby(["scenario", "engine"]):
        table = part.groupby("learner")[["samples", "seconds", "proved gap"]].median()
        full = table.seconds[table.index.str.startswith("full-dro")].max()
        yield f"{scenario}, {engine}: medians", table.assign(**{"speed-up on full-dro": full / table.seconds})


def main() -> None:
    experiments = {each.__name__: each for each in (portfolio, distances, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=experiments)
    parser.add_argument("folder")
    arguments = parser.parse_args()
    results = analysis.load(arguments.folder)
    statuses = results.matches.status.value_counts().to_dict()
    print(f"# {results.name}, {results.matches.seed.nunique()} seeds, matches: {statuses}")
    for title, table in experiments[arguments.experiment](results.rounds):
        print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format)}")


if __name__ == "__main__":
    main()
