"""Statistics as pure functions of arrays. Values are of independent streams, unless called a series."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

Array = NDArray[np.float64]

LEVEL = 0.95
RESAMPLES = 2000
#: With fewer values, resamples of two or three distinct ones fill the bootstrap's tail: intervals of normal
#: values then grow so wide that a lead of three standard deviations over six rivals is seldom found.
FEWEST_TO_RESAMPLE = 8
#: A shorter series says too little of its own dependence.
SHORTEST_SERIES = 100
_BLOCK = 256


def mean_interval(values: Array, level: float = LEVEL) -> tuple[float, float]:
    """The symmetric bootstrap-t interval of a mean, never narrower than Student's; NaN for one value.

    The percentile bootstrap is too narrow for the few seeds that experiments have. The resampling is
    seeded, and does not depend on the order of the values.
    """
    low, high = mean_intervals(np.asarray(values, float)[None], level)
    return float(low[0]), float(high[0])


def mean_intervals(values: Array, level: float = LEVEL) -> tuple[Array, Array]:
    """`mean_interval` of each row."""
    n, (low, high) = values.shape[1], np.full((2, len(values)), np.nan)
    if n < 2:
        return low, high
    values = np.sort(values)
    finite = np.isfinite(values).all(axis=1)
    constant = finite & (values[:, 0] == values[:, -1])
    low[constant] = high[constant] = values[constant, 0]
    varied = np.flatnonzero(finite & ~constant)
    for start in range(0, len(varied), _BLOCK):
        rows = varied[start : start + _BLOCK]
        mean, spread = values[rows].mean(axis=1), values[rows].std(axis=1, ddof=1)
        critical = special.stdtrit(n - 1, (1 + level) / 2)
        if n >= FEWEST_TO_RESAMPLE:
            t = abs(_resampled_t((values[rows] - mean[:, None]) / spread[:, None]))
            quantile = np.nanquantile if np.isnan(t).any() else np.quantile
            critical = np.maximum(critical, quantile(t, level, axis=1))
        half = critical * spread / np.sqrt(n)
        low[rows], high[rows] = mean - half, mean + half
    return low, high


def _resampled_t(standardised: Array) -> Array:
    """The t statistic of each resample of each row; NaN where a resample has no spread."""
    n, powers = standardised.shape[1], np.concatenate([standardised, standardised**2])
    means, squares = np.split(np.hstack([powers @ counts.T for counts in _resamples(n)]) / n, 2)
    variances = (squares - means**2) * n / (n - 1)
    return means * np.sqrt(n / np.where(variances > 1e-12, variances, np.nan))


@lru_cache(maxsize=4)
def _resamples(n: int) -> list[NDArray]:
    """How often each resample draws each of `n` values, in blocks that bound the memory."""
    # Floats multiply several times faster, and bytes keep the counts of many seeds small.
    kind = float if n < 1000 else np.uint8
    rng, blocks = np.random.default_rng(0), []
    for block in np.array_split(np.arange(RESAMPLES), 1 + n // 500):
        cells = rng.integers(n, size=(len(block), n)) + n * np.arange(len(block))[:, None]
        blocks.append(np.bincount(cells.ravel(), minlength=cells.size).reshape(-1, n).astype(kind))
    return blocks


def mean_errors(values: Array, seeds: Sequence[int]) -> Array:
    """Draws of the error in each row's mean, shape (RESAMPLES, rows), by a multiplier bootstrap.

    Column i comes from `seeds[i]`. A seed's multipliers are the same in every call, so that rows and
    scenarios which share it stay dependent. Any difference of rows gets Student's paired interval.
    """
    n = values.shape[1]
    return _student_draws((values - values.mean(axis=1, keepdims=True)) / np.sqrt(n * (n - 1)), seeds, n - 1)


def total_errors(series: Array) -> Array:
    """The same for the sums of dependent series, with the cosines of `series_error` in place of seeds."""
    projections = _slow_projections(series)
    count = projections.shape[1]
    return _student_draws(projections * np.sqrt(series.shape[1] / count), range(count), count)


def _student_draws(parts: Array, seeds: Sequence[int], freedom: int) -> Array:
    normal = np.array([np.random.default_rng([1, seed % 2**63]).normal(size=RESAMPLES) for seed in seeds])
    squares = special.chdtri(freedom, (np.arange(RESAMPLES) + 0.5) / RESAMPLES)
    return (parts @ normal * np.sqrt(freedom / squares)).T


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


def series_error(series: Array) -> tuple[float, int]:
    """The standard error of the mean of a dependent series, and its degrees of freedom.

    This is the equal-weighted cosine estimator. The series' projections on the slowest cosines are nearly
    independent, and each has the variance of the projection on a constant, which is the mean. Only √T / 4 of
    them are used: volatility that clusters for months inflates the slowest ones alone.
    """
    projections = _slow_projections(series)
    return float(np.sqrt(np.mean(projections**2) / len(series))), len(projections)


def _slow_projections(series: Array) -> Array:
    count = max(4, round(np.sqrt(series.shape[-1]) / 4))
    return fft.dct(series, norm="ortho")[..., 1 : count + 1]


def series_interval(series: Array, level: float = LEVEL) -> tuple[float, float]:
    """The interval for the mean of a dependent series."""
    error, freedom = series_error(series)
    half = special.stdtrit(freedom, (1 + level) / 2) * error
    return float(series.mean() - half), float(series.mean() + half)


def series_p(differences: Array) -> float:
    """The two-sided t-test that a dependent series has mean 0."""
    mean, (error, freedom) = differences.mean(), series_error(differences)
    if error == 0:
        return float(mean == 0)
    return float(2 * special.stdtr(freedom, -abs(mean) / error))


def cvar(losses: Array, share: float) -> float:
    """The mean of the worst `share` of the losses, of which the last may count in part.

    >>> cvar(np.array([1.0, 7.0, 4.0, 0.0]), 0.375)
    6.0
    """
    tail = share * len(losses)
    counted = np.clip(tail - np.arange(len(losses)), 0, 1)
    return float(counted @ np.sort(losses)[::-1] / tail)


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
