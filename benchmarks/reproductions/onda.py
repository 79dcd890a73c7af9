"""The figures of docs/reproductions/onda.md, from the results of any onda-* spec.

python benchmarks/reproductions/onda.py DIR [DIR ...]
"""

import argparse

import pandas as pd

import analysis

#: The papers' claim: certificates come within this share of the true optimum.
WITHIN = 0.1


def summary(rows: pd.DataFrame) -> pd.Series:
    """One learner's figures: medians over seeds, and shares of seeds or of checkpoints."""
    optimum = rows.out_of_sample - rows.excess_risk
    rows = rows.assign(
        miss=(rows.certificate / optimum - 1).abs(),
        exact_miss=(rows.robust_optimum_upper / optimum - 1).abs(),
    )
    last = rows[rows.t == rows.t.max()].set_index("seed")
    figures = {
        "balls": last.atoms.median(),
        "balls, fewest": last.atoms.min(),
        "balls, most": last.atoms.max(),
        "radius used": last.learner_radius.median(),
        "true optimum": optimum.median(),
    }
    for samples, at in rows[(rows.samples == 10) | (rows.t == rows.t.max())].groupby("samples"):
        figures[f"certificate's distance from it, {samples} samples"] = at.miss.median()
        figures[f"the same for exact DRO, {samples} samples"] = at.exact_miss.median()
        figures[f"seeds within {WITHIN:.0%}, {samples} samples"] = (at.miss <= WITHIN).mean()
    figures["checkpoints covered"] = rows.covered.astype(float).mean()
    figures["last checkpoints covered"] = last.covered.astype(float).mean()
    figures["checkpoints with a certificate below the worst case"] = (
        rows.certificate < rows.robust_value - 1e-6 * rows.robust_value.abs()
    ).mean()
    figures["last certificate less min F"] = last.certificate_gap_upper.median()
    figures["last optimality gap"] = last.optimality_gap_upper.median()
    figures["subproblems (CP)"] = last.diagnostic_subproblems.median()
    if rows.samples.max() > 100:
        early = rows[rows.samples == 100].set_index("seed").diagnostic_subproblems
        figures["of them after 100 samples"] = (last.diagnostic_subproblems - early).median()
    figures["milliseconds a sample"] = 1000 * (last.seconds / last.t).median()
    return pd.Series(figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+")
    for folder in parser.parse_args().folders:
        rounds = analysis.load(folder).rounds
        table = pd.DataFrame({name: summary(rows) for name, rows in rounds.groupby("learner", observed=True)})
        print(f"\n{folder}: {rounds.seed.nunique()} seeds, {rounds.samples.max()} samples")
        print(table.to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
