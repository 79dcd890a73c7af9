"""Certificates against the losses that followed them."""

from collections.abc import Iterator
from numbers import Integral

import numpy as np
import pandas as pd

from analysis.errors import ResultsError
from analysis.io.history import HistoryFiles
from analysis.results import Results, by_scenario, history_files
from analysis.tables.field import streams

_ROUNDING = 1e-9


def coverage(results: Results, period: int | None = None) -> pd.DataFrame:
    """The share of periods in which a learner's mean certificate covered its realised mean loss.

    This judges certificates on one history, where `confidence` has a single trial, and needs no true
    distribution. A certificate bounds the expected loss, so even an exact one misses about half of the
    periods by chance. Rounds without a certificate are left out, and so are unfinished matches.

    Args:
        results: What `load` returned.
        period: The fewest rounds in a period; rounds that are left over lengthen the periods. By default a
            tenth of the match, but at least 20 rounds and at most 250, which is a year of trading days.

    Returns:
        A row for each scenario and learner with certificates: they `held` in so many of its `periods`, over
        all distinct streams, and `coverage` is the share. `certificate` and `loss` are means of the periods.

    Example:
        >>> import analysis
        >>> results = analysis.load(analysis.EXAMPLE).select("prices", "saa")
        >>> int(analysis.coverage(results, period=100).periods[0])
        5
    """
    if period is not None and (isinstance(period, bool) or not isinstance(period, Integral) or period < 1):
        raise ResultsError(f"period is a positive number of rounds, not {period!r}")
    rows = []
    for scenario, one in by_scenario(results).items():
        done, stream = one.matches[one.matches.status == "ok"], streams(one)
        found = [
            (match.learner, stream[match.seed], *means)
            for match in done.itertuples()
            for means in _periods(history_files(one, match.key), period)
        ]
        table = pd.DataFrame(found, columns=["learner", "stream", "period", "certificate", "loss"])
        for learner, own in table.groupby("learner", sort=False):
            # Seeds that replay one stream have the same periods, which count once.
            means = own.groupby(["stream", "period"])[["certificate", "loss"]].mean()
            held = means.loss <= means.certificate + _ROUNDING * means.loss.abs()
            rows.append((scenario, learner, len(held), held.sum(), held.mean(), *means.mean()))
    return pd.DataFrame(
        rows, columns=["scenario", "learner", "periods", "held", "coverage", "certificate", "loss"]
    )


def _periods(files: HistoryFiles, length: int | None) -> Iterator[tuple[int, float, float]]:
    """The number, mean certificate and mean loss of each period that has a certificate."""
    if not (history := files.read("loss", "certificate")):
        return
    loss, certificate = history["loss"], history["certificate"]
    length = length or min(max(len(loss) // 10, 20), 250)
    for number, rounds in enumerate(np.array_split(np.arange(len(loss)), max(len(loss) // length, 1))):
        if len(certified := rounds[~np.isnan(certificate[rounds])]):
            yield number, certificate[certified].mean(), loss[certified].mean()
