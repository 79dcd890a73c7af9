"""The figures of docs/reproductions/mean-cvar.md.

python benchmarks/reproductions/mean_cvar.py DIR           # from the results of the spec mean-cvar
python benchmarks/reproductions/mean_cvar.py --choose 200  # the paper's choices of radius, on 200 seeds

Each takes two minutes of CPU. An investor divides wealth among ten assets, to minimise the risk: the mean
loss, plus 10 times the mean of the worst 20% of losses. The return of asset i is normal, with mean 3% · i,
noise of its own of size 2.5% · i, and shared noise of size 2%. We read those sizes as standard deviations.
The least risk is then −1.352, which agrees with the paper's figure 5. The ball is of order 1 in the ℓ1 norm,
and a radius of 0 gives SAA. As in the paper, true risks come from the normal's closed form. They do not score
the decision's threshold, so they can be lower than the referee's `out_of_sample`. The scenario's default
radius, 0.25 / √N, is this project's fit to the best radii over the paper's 200 data sets.

Each way to choose takes one of the paper's 28 radii. Holdout fits on 80% of the samples, and takes the radius
with the least risk on the rest. Cross-validation averages five such choices, and fits on all samples. The
bootstrap takes the least radius whose certificate covers the risk of the unused samples in 90% of 50
resamples, by bisection. The page's figures for these use 50 data sets. The paper also compares with an
ambiguity set from a goodness-of-fit test (LCX), which this project does not have.
"""

import argparse
from bisect import bisect_left

import numpy as np
import pandas as pd
from scipy import optimize, stats

import analysis
from scenarios.mean_cvar import MeanCVaR, market
from testbed.engine import AtomSolver

MEAN, COVARIANCE = market(10)
#: The paper's candidate radii.
RADII = np.unique([b * 10.0**c for b in range(10) for c in (-3, -2, -1)])
SIZES = (30, 300, 3000)


def true_risk(x: np.ndarray) -> float:
    """The mean loss plus 10 times its CVaR at 20%, which a normal distribution gives in closed form."""
    weights = np.asarray(x)[:10]
    tail = stats.norm.pdf(stats.norm.ppf(0.8)) / 0.2
    return float(-11 * MEAN @ weights + 10 * tail * np.sqrt(weights @ COVARIANCE @ weights))


def sample_risk(losses: np.ndarray) -> float:
    """The same risk of a sample of losses, with the threshold that is best for them."""
    threshold = np.quantile(losses, 0.8, method="inverted_cdf")
    return float(losses.mean() + 10 * (threshold + np.maximum(losses - threshold, 0).mean() / 0.2))


def least_risk() -> float:
    budget = optimize.LinearConstraint(np.ones(10), 1, 1)
    return optimize.minimize(
        true_risk, np.full(10, 0.1), bounds=[(0, 1)] * 10, constraints=budget, tol=1e-12
    ).fun


def against_the_radius(folder: str) -> None:
    rows = analysis.load(folder).rounds
    rows = rows.assign(
        risk=rows.x.map(true_risk), unequal=rows.x.map(lambda x: np.abs(np.array(x[:10]) - 0.1).max())
    )
    plain = rows[rows.learner_radius == 0].set_index(["samples", "seed"]).risk
    gain = rows.risk - plain.loc[list(zip(rows.samples, rows.seed, strict=True))].to_numpy()
    groups = rows.assign(gain=gain, held=rows.risk <= rows.certificate).groupby(["samples", "learner_radius"])
    table = groups.agg(
        risk=("risk", "mean"),
        less_saa=("gain", "mean"),
        half_width=("gain", lambda values: 1.96 * values.sem()),
        reliability=("held", "mean"),
        from_equal_weights=("unequal", "mean"),
    )
    print(f"{rows.seed.nunique()} seeds; the least risk is {least_risk():.4f}")
    print(table.to_string(float_format="{:.4f}".format))


def choices(size: int, seed: int) -> list[dict]:
    """The portfolio that each way of choosing the radius gives on one data set."""
    rng = np.random.default_rng([size, seed])
    episode = MeanCVaR(initial=size, truth_size=1).episode(1, rng)
    samples, solver = episode.samples[:size], AtomSolver(episode.problem, episode.ambiguity)

    def validated(training: np.ndarray, held: np.ndarray) -> float:
        risks = [sample_risk(-held @ solver.solve(training, None, radius).x[:10]) for radius in RADII]
        return RADII[np.argmin(np.round(risks, 7))]

    def outcome(way: str, atoms: np.ndarray, radius: float) -> dict:
        found = solver.solve(atoms, None, radius)
        risk = true_risk(found.x)
        return {"N": size, "way": way, "radius": radius, "risk": risk, "held": risk <= found.value}

    resamples = rng.integers(size, size=(50, size))

    def reliable(radius: float) -> bool:
        """Whether the certificate covers the risk of the unused samples in 90% of the resamples."""
        held = []
        for drawn in resamples:
            counts = np.bincount(drawn, minlength=size)
            found = solver.solve(samples, counts, radius)
            held.append(sample_risk(-samples[counts == 0] @ found.x[:10]) <= found.value)
        return np.mean(held) >= 0.9

    folds = np.arange(size) * 5 // size
    chosen = [validated(samples[folds != fold], samples[folds == fold]) for fold in range(5)]
    best = min(
        (outcome("best in hindsight", samples, radius) for radius in RADII), key=lambda row: row["risk"]
    )
    return [
        outcome("SAA", samples, 0.0),
        outcome("holdout", samples[folds != 4], chosen[4]),
        outcome("5-fold", samples, float(np.mean(chosen))),
        best,
        outcome("bootstrap, 90%", samples, RADII[bisect_left(RADII[:-1], True, key=reliable)]),
    ]


def ways_to_choose(seeds: int) -> None:
    rows = pd.DataFrame(
        [row | {"seed": s} for size in SIZES for s in range(seeds) for row in choices(size, s)]
    )
    plain = rows[rows.way == "SAA"].set_index(["N", "seed"]).risk
    rows["gain"] = rows.risk - plain.loc[list(zip(rows.N, rows.seed, strict=True))].to_numpy()
    table = rows.groupby(["N", "way"], sort=False).agg(
        radius=("radius", "mean"),
        risk=("risk", "mean"),
        less_saa=("gain", "mean"),
        half_width=("gain", lambda values: 1.96 * values.sem()),
        reliability=("held", "mean"),
    )
    print(table.to_string(float_format="{:.4f}".format))
    for way, radii in table.radius.unstack().drop(columns="SAA").items():
        print(f"{way}: the mean radius falls as N^{np.polyfit(np.log(SIZES), np.log(radii), 1)[0]:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--choose", type=int, metavar="SEEDS")
    given = parser.parse_args()
    if given.folder:
        against_the_radius(given.folder)
    if given.choose:
        ways_to_choose(given.choose)


if __name__ == "__main__":
    main()
