"""Statistics as pure functions of arrays. The last axis runs over independent streams."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

Array = NDArray[np.float64]

LEVEL = 0.95
RESAMPLES = 2000


def mean_interval(values: Array, level: float = LEVEL) -> tuple[float, float]:
    """The symmetric bootstrap-t interval of a mean, never narrower than Student's; NaN for one value.

    The percentile bootstrap is too narrow for the few seeds that experiments have. The resampling is
    seeded, and does not depend on the order of the values.
    """
    n = len(values)
    if n < 2 or not np.isfinite(values).all():
        return np.nan, np.nan
    values = np.sort(values)
    if values[0] == values[-1]:
        return float(values[0]), float(values[0])
    mean, spread = values.mean(), values.std(ddof=1)
    critical = special.stdtrit(n - 1, (1 + level) / 2)
    # Four values or fewer have too few distinct resamples to estimate a tail.
    if n > 4:
        critical = max(critical, np.quantile(abs(_resampled_t((values - mean) / spread)), level))
    half = critical * spread / np.sqrt(n)
    return float(mean - half), float(mean + half)


def _resampled_t(standardised: Array) -> Array:
    """The t statistic of each resample that has one, drawn in blocks to bound the memory."""
    n, rng, found = len(standardised), np.random.default_rng(0), []
    for block in np.array_split(np.arange(RESAMPLES), 1 + n // 500):
        draws = standardised[rng.integers(n, size=(len(block), n))]
        spreads = draws.std(axis=1, ddof=1)
        varied = spreads > 1e-6
        found.append(np.sqrt(n) * draws.mean(axis=1)[varied] / spreads[varied])
    return np.concatenate(found)


def paired_p(differences: Array) -> float:
    """The two-sided paired t-test; NaN for one pair.

    Equal differences leave t undefined, and get the exact sign test: two or three of them prove nothing.
    """
    n = len(differences)
    if n < 2:
        return np.nan
    mean, spread = differences.mean(), differences.std(ddof=1)
    if spread <= 1e-6 * abs(mean):
        return 1.0 if mean == 0 else 2.0 ** (1 - n)
    return float(2 * special.stdtr(n - 1, -abs(mean) / spread * np.sqrt(n)))


def holm(p: Array) -> Array:
    """Holm's adjusted p-values.

    >>> holm(np.array([0.01, 0.04, 0.03])).round(2).tolist()
    [0.03, 0.06, 0.06]
    """
    order = np.argsort(p)
    adjusted = np.empty(len(p))
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return adjusted


def improvement(differences: Array) -> float:
    """The share of pairs in which the first is lower; a tie counts half."""
    return float(np.mean((1 - np.sign(differences)) / 2))


def binomial_interval(successes: float, trials: int, level: float = LEVEL) -> tuple[float, float]:
    """The Clopper-Pearson interval, whose coverage is at least `level` at every probability."""
    tail = (1 - level) / 2
    low = special.betaincinv(successes, trials - successes + 1, tail) if successes > 0 else 0.0
    high = special.betaincinv(successes + 1, trials - successes, 1 - tail) if successes < trials else 1.0
    return float(low), float(high)
