"""The figures of docs/methods/self-tuning.md: the learner against 25 settings of `full-dro`, in hindsight.

python benchmarks/figures/self_tuning.py DIR streams       # simulated streams and learning problems
python benchmarks/figures/self_tuning.py DIR prices        # the sp500 data set (dro-testbed data)
python benchmarks/figures/self_tuning.py DIR certificates  # coverage of the true loss on stationary streams

The constants were chosen on other sizes, periods and seeds (0 to 29) of these problems, on the sets wine,
breast-cancer and diabetes, and on the prices from 2010. The earlier years are not wholly unseen: they showed
that one freak loss must not raise the certificate for long.
"""

import sys

import pandas as pd

import analysis
import testbed
from scenarios.datasets import DATASETS

OURS = "self-tuning"
FACTORS = [0.1, 0.4, 1.6, 6.4, 25]
LEARNERS = [
    OURS,
    {"use": "full-dro", "name": "plain"},
    {"use": "full-dro", "name": "grid", "radius_factor": FACTORS},
    {"use": "full-dro", "name": "forgetting", "radius_factor": FACTORS, "half_life": [10, 30, 100, 300]},
]
SKIPPED = ("regret", "robust_gap", "optimality_gap", "wasserstein_compression", "wasserstein_truth", "phi")
PORTFOLIO = {"use": "portfolio", "assets": 15, "instance": 7, "truth_size": 1000}
STATIONARY = {
    "stationary": PORTFOLIO,
    "heavy tails": PORTFOLIO | {"stream": "heavy-tails"},
    "mean-CVaR": {"use": "mean-cvar", "assets": 8, "truth_size": 1000},
}
STREAMS = STATIONARY | {
    "drift": STATIONARY["mean-CVaR"] | {"stream": "drift", "period": 100},
    "regimes": STATIONARY["mean-CVaR"] | {"stream": "regimes", "period": 55},
    "calm and storm": PORTFOLIO | {"stream": "regimes", "period": 60, "shift": 0, "volatility": 3},
    "drifting demand": {
        "use": "newsvendor",
        "stream": "drift",
        "period": 80,
        "volatility": 0.5,
        "truth_size": 1000,
        "ambiguity": {"order": "inf", "norm": "inf", "radius": 1, "decay": 0.5},
    },
    "absolute error": {"use": "regression", "truth_size": 80},
    "wine": {"use": "classification", "dataset": "wine", "stream": "iid"},
    "hinge": {"use": "classification", "dataset": "iris", "positive": "versicolor", "stream": "iid"},
    "logistic": {"use": "classification", "dataset": "iris", "loss": "logistic", "stream": "iid"},
}


def played(folder: str, scenarios: dict, learners: list, **spec) -> analysis.Results:
    spec = {"rounds": 250, "checkpoints": 1, "referee": dict.fromkeys(SKIPPED, False)} | spec
    spec |= {"scenario": [each | {"name": name} for name, each in scenarios.items()], "learner": learners}
    testbed.run(spec, out=folder, serial=True, report=False, progress=False)
    return analysis.load(folder)


def against_the_grid(results: analysis.Results) -> pd.DataFrame:
    """Each metric has its own best setting, which is chosen on the mean over the seeds."""
    last = results.rounds.loc[results.rounds.t == results.rounds.t.max()]
    means = last.groupby(["scenario", "learner"], observed=True)[
        ["total_loss", "dynamic_regret", "cpu_seconds"]
    ].mean()
    rows = {}
    for scenario in means.index.unique("scenario"):
        own = means.loc[scenario]
        ours, plain, grid = own.loc[OURS], own.loc["plain"], own.drop([OURS, "plain"])
        best = grid.total_loss.min()
        rows[scenario] = {
            "% above best": 100 * (ours.total_loss - best) / abs(best),
            "full-dro's": 100 * (plain.total_loss - best) / abs(best),
            "dynamic regret / best": ours.dynamic_regret / grid.dynamic_regret.min(),
            "full-dro's / best": plain.dynamic_regret / grid.dynamic_regret.min(),
            "time / full-dro's": ours.cpu_seconds / plain.cpu_seconds,
            "best": grid.total_loss.idxmin(),
        }
    return pd.DataFrame(rows).T.infer_objects()


def streams(folder: str) -> None:
    print(
        against_the_grid(played(folder, STREAMS, LEARNERS, seeds=[201, 202, 203, 204])).round(2).to_string()
    )


def prices(folder: str) -> None:
    table = pd.read_csv(DATASETS["sp500"].path, index_col=0, parse_dates=True)

    def replay(first: str, last: str) -> dict:
        days = table[first:last]
        own = {"use": "portfolio", "data": days, "values": "prices", "truth_size": 0, "rounds": len(days) - 6}
        return {f"{first} to {last}": own}

    print(
        against_the_grid(played(f"{folder}/grid", replay("1990", "2009"), LEARNERS, seeds=1))
        .round(2)
        .to_string()
    )
    funds = {"use": "portfolio", "data": "factor-etfs", "values": "prices", "truth_size": 0, "rounds": 2250}
    others = replay("2010", "2022") | replay("2018", "2022") | {"factor funds": funds}
    later = played(f"{folder}/later", others, LEARNERS[:2], seeds=1)
    for results in (analysis.load(f"{folder}/grid").select(learner=[OURS, "plain"]), later):
        for (scenario, learner), days in results.history.groupby(["scenario", "learner"], observed=True):
            years = days.groupby(days.date.dt.year)[["certificate", "loss"]].mean()
            covered, above = (
                (years.certificate >= years.loss).sum(),
                days.certificate.mean() / days.loss.mean() - 1,
            )
            print(
                f"{scenario}, {learner}: {covered} of {len(years)} years covered, {above:.0%} above the loss"
            )


def certificates(folder: str) -> None:
    scenarios = {name: each | {"truth_size": 20_000} for name, each in STATIONARY.items()}
    referee = dict.fromkeys((*SKIPPED, "excess_risk"), False)
    rows = played(
        folder,
        scenarios,
        [OURS],
        seeds=list(range(201, 241)),
        rounds=120,
        checkpoints=[40, 120],
        referee=referee,
    ).rounds
    print(
        (rows.certificate >= rows.out_of_sample)
        .groupby([rows.scenario, rows.t], observed=True)
        .mean()
        .unstack()
    )


if __name__ == "__main__":
    {"streams": streams, "prices": prices, "certificates": certificates}[sys.argv[2]](sys.argv[1])
