"""Each learner's ratio to the best of a reference field, on which the performance profile is built."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from analysis import stats
from analysis.errors import ResultsError
from analysis.metrics import describe
from analysis.results import Results, known, published, remembered
from analysis.stats import Array
from analysis.tables.field import difference, field

Names = str | Iterable[str] | None


@dataclass(frozen=True, eq=False)
class Scored:
    """The learners of one scenario that are ranked on all the streams of its reference field.

    values, levels: as in `Field`, with a row for each learner.
    members: which rows belong to the reference field.
    from_zero: as in `MetricInfo`.
    losses: on one history, each learner's loss in every round.
    """

    values: pd.DataFrame
    levels: pd.DataFrame
    members: np.ndarray
    from_zero: bool
    losses: dict[str, Array] | None

    @property
    def ratios(self) -> pd.Series:
        return pd.Series(self._ratios(*self._means())[0], self.values.index)

    def resampled_ratios(self) -> pd.DataFrame | None:
        """The ratios under the bootstrap, with a column for each learner; None with one sample of them."""
        seeds = self.values.columns.tolist()
        if len(seeds) > 1:
            both = stats.mean_errors(np.vstack([self.values, self.levels]), seeds)
            errors = np.split(both, 2, axis=1)
        elif self.losses:
            errors = [stats.total_errors(np.array([self.losses[name] for name in self.values.index]))] * 2
        else:
            return None
        values, levels = (mean + error for mean, error in zip(self._means(), errors, strict=True))
        return pd.DataFrame(self._ratios(values, levels), columns=self.values.index)

    def _means(self) -> tuple[Array, Array]:
        return self.values.to_numpy().mean(axis=1)[None], self.levels.to_numpy().mean(axis=1)[None]

    def _ratios(self, values: Array, levels: Array) -> Array:
        """1 + distance behind the field's best / unit, for each row of means."""
        best = np.where(self.members, values, np.inf).argmin(axis=1)[:, None]
        behind = np.maximum(difference(values, np.take_along_axis(values, best, axis=1)), 0)
        level = np.take_along_axis(levels, best, axis=1)[:, 0]
        if self.from_zero and (self._means()[1][0, self.members] > 0).all():
            unit = np.maximum(level, 0)
        else:
            typical = np.ma.median(np.ma.masked_equal(behind[:, self.members], 0), axis=1)
            unit = np.where(np.ma.getmaskarray(typical), np.nan_to_num(abs(level)), typical.data)
        with np.errstate(divide="ignore"):
            return 1 + np.divide(behind, unit[:, None], out=np.zeros_like(behind), where=behind > 0)


def reference_field(results: Results, names: Names = None) -> tuple[str, ...]:
    """The learners that set the scale: those named, or else those from a reference, or else all."""
    if names is None:
        return tuple(published(results) or results.learners)
    found = tuple(
        known("learner", n, results.learners) for n in ([names] if isinstance(names, str) else names)
    )
    if not found:
        raise ResultsError("reference names no learner: leave it out to use the default")
    return found


@remembered
def scored(results: Results, metric: str, reference: tuple[str, ...]) -> Scored | None:
    """One scenario against the learners `reference`; None if none of those is ranked in it."""
    entrants = field(results, metric)
    if entrants.played is None or entrants.levels is None:
        return None
    members = entrants.played[entrants.played.index.isin(reference)].dropna(axis=1)
    if members.empty:
        return None
    values = entrants.played[members.columns].dropna()
    levels = entrants.levels.loc[values.index, values.columns]
    from_zero = describe(results.rounds, metric).from_zero
    return Scored(values, levels, values.index.isin(reference), from_zero, entrants.losses)
