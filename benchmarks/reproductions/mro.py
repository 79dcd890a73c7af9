"""The figures of docs/reproductions/mro.md, from the results of any mro-* spec.

python benchmarks/reproductions/mro.py DIR
python benchmarks/reproductions/mro.py FIGURE.png     # the k-means objective D(K), and its elbow

The page's figures come from mro-capital-budgeting and mro-newsvendor, with the paper's 50 seeds, and from
mro-portfolio-reduced.toml (20) and mro-facility-location-reduced.toml (8) in benchmarks/reproductions/specs.
Facility location takes five minutes of CPU, and the others one or two.

The paper is by Irina Wang, Cole Becker, Bart Van Parys and Bartolomeo Stellato (2024), section 6. A match is
one solve around K clusters of N samples, scored on N others. The value is its optimum, without the correction
δ. A seed fails if its mean loss on the others is above the value, or if its uncertain constraint is broken on
them, and β is the share that fail. "At β = 0.2" is at the least radius where no more fail, interpolated
between those that were run. D(K) is the mean squared distance from a sample to its cluster's mean. The
paper's starred curve ignores the support.

We read the authors' code, github.com/stellatogrp/mro_experiments. Its portfolio (commit 54b0d0f) is our
program of order 1, but on 30 assets, so we run both sizes; on 30, K = 5 is 7% above K = 1,000. Solves for
K = 1,000 stop at 60 nodes, so their minimum may be lower still. The authors fit their returns to the S&P 500,
and we use the scenario's stated parameters. Their facility location (commit e68a703) has a price of transport
for each cluster, which is program (18). It bounds demands only from below, and we follow the paper's bounds
on both sides. We ran K = 50 only without the bounds and at one radius, so that compares points, not curves.
"""

import argparse

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import analysis
from algorithms.clustering.batch import FreshKMeans, elbow
from scenarios.capital_budgeting import CapitalBudgeting
from scenarios.facility_location import FacilityLocation
from scenarios.newsvendor import Newsvendor
from scenarios.portfolio import SparsePortfolio

#: The paper compares objectives where the bound fails with at most this probability.
BETA = 0.2
#: A constraint that binds is met only to the solver's tolerance, which is no failure.
FEASIBILITY = 1e-6
GROUP = ["outliers", "support", "K"]
#: The paper's four data sets, and the K that it suggests for each.
DATA = {
    "Capital budgeting": (CapitalBudgeting(initial=120), 2),
    "Portfolio": (SparsePortfolio(initial=1000), 5),
    "Facility location": (FacilityLocation(initial=50), 5),
    "Newsvendor": (Newsvendor(initial=100, outlier=True), 5),
}


def solves(results: analysis.Results) -> pd.DataFrame:
    """A row for each match. Its `excess` is positive if it fails by the paper's test, which adds no δ."""
    rows = results.rounds.merge(results.matches, on=["scenario", "learner", "seed"], suffixes=("", "_match"))
    settings = rows.learner_settings
    rows = rows.assign(
        K=settings.map(lambda s: s["clusters"]),
        outliers=settings.map(lambda s: s.get("outliers", "keep")),
        support=settings.map(lambda s: s.get("use_support", True)),
        radius=rows.learner_radius,
        value=rows.diagnostic_value,
        excess=(rows.violation - FEASIBILITY).fillna(rows.out_of_sample - rows.diagnostic_value),
    )
    full = rows[rows.atoms == rows.samples].query("outliers == 'keep' and support")
    reference = full[["seed", "radius", "value", "diagnostic_lower_bound"]]
    return rows.merge(reference, "left", ["seed", "radius"], suffixes=("", "_full"))


def at_beta(rows: pd.DataFrame) -> pd.Series:
    """The least radius at which at most BETA of the seeds fail, with the mean values there.

    Each seed's numbers are interpolated between the radii that were run, and never beyond them.
    """
    radii = np.linspace(rows.radius.min(), rows.radius.max(), 2001)
    curves = {}
    for column in ("excess", "value", "out_of_sample"):
        by_seed = rows.pivot(index="seed", columns="radius", values=column)
        curves[column] = np.array([np.interp(radii, by_seed.columns, row) for row in by_seed.to_numpy()])
    # Written so that a seed whose match failed does not count as a success.
    enough = np.flatnonzero((~(curves["excess"] <= 0)).mean(axis=0) <= BETA)
    if not len(enough):
        return pd.Series(np.nan, ["radius", "value", "out_of_sample"])
    first = enough[0]
    means = {column: curves[column][:, first].mean() for column in ("value", "out_of_sample")}
    return pd.Series({"radius": radii[first], **means})


def against_full_data(rows: pd.DataFrame) -> pd.DataFrame:
    """Means over seeds and radii of the change in value, and how often the theorems' bounds held."""
    rows = rows.dropna(subset="value_full").query("outliers == 'keep' and support")
    slack = 1e-5 * rows.value_full.abs()
    # Where a limit stopped a solve, its minimum is known only between the lower bound and the value.
    rise = rows.diagnostic_lower_bound - rows.value_full
    fall = rows.diagnostic_lower_bound_full - rows.value
    table = pd.DataFrame(
        {
            "D(K)": rows.diagnostic_mean_square,
            "change": rows.value - rows.value_full,
            "(L/2) D(K)": rows.diagnostic_curvature,
            "delta": rows.diagnostic_psi_lower,
            "within bounds": (rise <= rows.diagnostic_curvature + slack)
            & (fall <= rows.diagnostic_psi_lower + slack),
            "certificate covers": rows.covered.astype(float),
        }
    )
    if rows.violation.notna().any():
        table = table[["D(K)", "change"]]  # The theorems bound the constraint, and not the cost.
    return table.groupby(rows.K).mean()


def tables(results: analysis.Results) -> dict[str, pd.DataFrame]:
    """All figures of one scenario, by title."""
    rows = solves(results)
    failing = rows.assign(fails=rows.excess > 0)
    return {
        "Share of seeds that fail (beta), by radius": failing.pivot_table("fails", GROUP, "radius"),
        "Mean excess, by radius": rows.pivot_table("excess", GROUP, "radius"),
        "In-sample value, by radius": rows.pivot_table("value", GROUP, "radius"),
        f"At beta = {BETA}": rows.groupby(GROUP).apply(at_beta, include_groups=False),
        "Against K = N, at the same radius": against_full_data(rows),
        "Share of solves that the node limit stopped": rows.pivot_table("diagnostic_limit_stops", GROUP),
    }


def elbows() -> Figure:
    """The paper's figure 1, on each scenario's first seed."""
    figure = Figure(figsize=(10, 2.9), layout="constrained")
    sizes = np.arange(1, 16)
    for axes, (name, (scenario, suggested)) in zip(figure.subplots(1, len(DATA)), DATA.items(), strict=True):
        rng = np.random.default_rng(0)
        samples, values = scenario.episode(1, rng).samples[: scenario.initial], np.zeros(len(sizes))
        for k in sizes:
            clustering = FreshKMeans(k, by_elbow=False, restarts=10, norm=2, rng=rng)
            clustering.add(samples)
            values[k - 1] = clustering.partition().mean_square()
        chosen = elbow(values)
        axes.plot(sizes, values, ".-")
        axes.plot(
            sizes[chosen], values[chosen], "o", ms=11, mfc="none", c="black", label='clusters = "elbow"'
        )
        axes.axvline(suggested, c="tab:red", ls="--", label="The paper's choice")
        axes.set(title=name, xlabel="K", xticks=[1, 5, 10, 15])
    figure.axes[0].set_ylabel("D(K)")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("path")
    path = parser.parse_args().path
    if path.endswith(".png"):
        elbows().savefig(path, dpi=110)
        return
    everything = analysis.load(path)
    for scenario in everything.scenarios:
        results = everything.select(scenario)
        statuses = results.matches.status.value_counts().to_dict()
        print(f"\n# {scenario}, {results.matches.seed.nunique()} seeds, matches: {statuses}")
        for title, table in tables(results).items():
            print(f"\n{title}\n{table.to_string(float_format='{:.5g}'.format)}")


if __name__ == "__main__":
    main()
