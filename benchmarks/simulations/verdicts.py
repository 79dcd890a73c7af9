"""How often the winner rule is right, by simulation: the figures of docs/verdicts.md.

python benchmarks/simulations/verdicts.py [--trials 2000]
"""

import argparse
from collections.abc import Iterable

import numpy as np
import pandas as pd

from analysis.stats import Array
from analysis.tables.comparisons import leading
from analysis.tables.field import Field


def group(values: Array, losses: Array | None = None) -> list[str]:
    """The leading group among learners "0", "1", … from values by seed, or losses by round."""
    names = [str(learner) for learner in range(len(values))]
    table = pd.DataFrame(values, names).iloc[np.argsort(values.mean(axis=1))]
    series = None if losses is None else dict(zip(names, losses, strict=True))
    return leading(Field(pd.DataFrame(), table, {}, values.shape[1], losses=series))


def shares(groups: Iterable[list[str]], means: Array) -> dict[str, float]:
    """How often the true best wins alone, another wins, it is in the group, and all its equals are too."""
    best = {str(learner) for learner in np.flatnonzero(means == means.min())}
    rows = [
        {
            "right winner": len(found) == 1 and set(found) == best,
            "false winner": len(found) == 1 and set(found) != best,
            "best in group": "0" in found,
            "all best in group": best <= set(found),
        }
        for found in groups
    ]
    return pd.DataFrame(rows).mean().to_dict()


def over_seeds(means: list[float], seeds: int, trials: int, skewed: bool = False) -> dict[str, float]:
    """Learners with independent normal values of variance 1; if `skewed`, the last one's are log-normal."""
    rng, centres = np.random.default_rng(0), np.array(means)
    noise = rng.normal(size=(trials, len(means), seeds))
    if skewed:
        noise[:, :-1], noise[:, -1] = 0, np.exp(noise[:, -1]) - np.exp(0.5)
    return shares(map(group, noise + centres[:, None]), centres)


def garch(rng: np.random.Generator, shape: tuple[int, int], rounds: int, persistence: float) -> Array:
    """Independent GARCH(1, 1) returns of variance 1, with Student's shocks of 6 degrees of freedom."""
    variance, returns = np.ones(shape), np.empty((*shape, rounds))
    for t in range(-500, rounds):
        move = np.sqrt(variance / 1.5) * rng.standard_t(6, shape)
        returns[..., max(t, 0)] = move
        variance = 1 - persistence + 0.08 * move**2 + (persistence - 0.08) * variance
    return returns


def on_one_history(
    scales: list[float], rounds: int, persistence: float, trials: int, shared: bool = False
) -> dict[str, float]:
    """Each learner holds one asset, of its own scale, and has the CVaR's loss at a share of 0.2.

    The assets' volatilities cluster independently, or together if `shared`.
    """
    rng, sizes = np.random.default_rng(0), np.array(scales)
    returns = garch(rng, (trials, 1 if shared else len(scales)), rounds, persistence)
    if shared:
        returns = abs(returns) * rng.choice([-1, 1], (trials, len(scales), rounds))
    losses = (sizes[:, None] * (0.7 + np.maximum(-each - 0.7, 0) / 0.2) for each in returns)
    return shares((group(each.sum(axis=1, keepdims=True), each) for each in losses), sizes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000)
    trials = parser.parse_args().trials
    fields = {
        "1 of 7 leads by 3": [0] + [3] * 6,
        "2 of 7 tie, 3 ahead": [0, 0] + [3] * 5,
        "2 tie": [0, 0],
        "7 tie": [0] * 7,
    }
    rows = {(name, f"{n} seeds"): over_seeds(m, n, trials) for name, m in fields.items() for n in (5, 10)}
    rows |= {("2 tie, log-normal", f"{n} seeds"): over_seeds([0, 0], n, trials, True) for n in (5, 10, 30)}
    for rounds in (250, 1250, 8000):
        cases = {
            "2 tie, shared volatility 0.98": ([1, 1], 0.98, True),
            "2 tie, own volatility 0.95": ([1, 1], 0.95, False),
            "2 tie, own volatility 0.98": ([1, 1], 0.98, False),
            "2 tie, own volatility 0.99": ([1, 1], 0.99, False),
            "1 of 2 has 20% less, shared volatility 0.98": ([0.8, 1], 0.98, True),
        }
        for name, (scales, persistence, shared) in cases.items():
            rows[name, f"{rounds} rounds"] = on_one_history(scales, rounds, persistence, trials, shared)
    print(pd.DataFrame(rows).T.to_string(float_format="{:.1%}".format))


if __name__ == "__main__":
    main()
