"""The figures of docs/reproductions/onda.md, from the results of any onda-* spec.

python benchmarks/reproductions/onda.py DIR [DIR ...]

The specs are onda-study-1, onda-study-2, onda-conference and onda-log-barrier. Each has the paper's size, and
takes at most two minutes of CPU. The papers are by Dan Li and Sonia Martínez. They name no code and we found
none, so the specs have the mixtures, tolerances, radius constants and cover radius ω of their text. The
variant "as published" also has their ℓ2 covering balls, and adds ω to the radius. The ball counts confirm
that reading: in the ℓ1 norm of the transport, the same ω gives 96 and 414.5 balls.

The true optimum is the least expected loss on 10,000 further samples. Without a cover, the exact minimum of
the worst case is as far from it as the certificate, to a tenth of a percentage point. Study 1 is fully
specified. The other two have random matrices whose law the papers do not give, so their percentages depend on
ours. The log-barrier portfolio is only an example in the paper, with no data and no result.

In study 2 the ℓ1 cost of the ℓ2 cover is twice ω, so ε + ω is not a proved radius there. Even so, no
certificate fell below its decision's worst case over the full-data ball. The constants of the concentration
bound depend on the distribution, so the stated confidence does not follow from c₁ = 2 and c₂ = 1.

The counts of subproblems (CP) depend on the step rule and the reuse tolerance, which the papers do not state.
The time for a sample depends on their hardware and program, so ours neither confirms nor contradicts it.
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
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", nargs="+")
    for folder in parser.parse_args().folders:
        rounds = analysis.load(folder).rounds
        table = pd.DataFrame({name: summary(rows) for name, rows in rounds.groupby("learner", observed=True)})
        print(f"\n{folder}: {rounds.seed.nunique()} seeds, {rounds.samples.max()} samples")
        print(table.to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
