"""The interface between a problem with its data and a tournament."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from testbed.data_summary import DataSummary
from testbed.errors import InputError
from testbed.model.ambiguity import Ambiguity
from testbed.model.arrays import Array, assign, frozen, whole
from testbed.model.ball import checked_support, inside
from testbed.model.holdings import Holdings
from testbed.model.problem import Problem

__all__ = ["DataSummary", "Episode", "Holdings", "Sampling", "Scenario"]

Sampling = Literal["simulated", "history", "resampled"]


@dataclass(frozen=True, eq=False)
class Episode:
    """One seed of a scenario: a problem, and the samples that it is played on.

    Args:
        problem: What the learners minimise.
        ambiguity: The ball that a learner uses, unless a spec gives it another.
        samples: The whole stream, of shape (initial + rounds, d).
        initial: How many of the samples the learner observes before round 1; at least one.
        truth: A sample (m, d) that stands in for the true distribution, and that the learner never sees.
            Where that distribution changes, a function from the round t = 1…rounds to such a sample, which
            gives the same sample whenever it is called with the same round. With None there is no stand-in,
            and the metrics that need one are null.
        dates: The date of each sample, if the samples are a history, as anything that NumPy reads as
            `datetime64`. That of round t is `dates[initial + t - 1]`.
        holdings: The assets, if the problem is a portfolio. `problem` then gains their cost of trading.
        contexts: Side information, of shape (initial + rounds, c). Row i is known before sample i, and
            the truth of a round must be conditional on its row. Write a category as columns of 0 and 1.
        context_names: A name for each of those columns, such as "price" or "weekday=Sat".

    Example:
        >>> from testbed import AffinePieces, PowerDecay
        >>> loss = AffinePieces(np.zeros((2, 1, 1)), a=[[1], [-1]], b=[[-1], [1]], c=[0, 0])  # |u − x|
        >>> Episode(Problem(loss), Ambiguity(PowerDecay(0.1)), [[3], [1], [4]], initial=1, truth=None).rounds
        2
    """

    problem: Problem
    ambiguity: Ambiguity
    samples: Array
    initial: int
    truth: Array | Callable[[int], Array] | None
    dates: NDArray[np.datetime64] | None = None
    holdings: Holdings | None = None
    contexts: Array | None = None
    context_names: Sequence[str] = ()

    def __post_init__(self) -> None:
        assign(self, samples=self._checked("samples", self.samples, "sample"))
        if whole("initial", self.initial, 1) >= len(self.samples):
            raise InputError(f"{len(self.samples)} samples leave no round after {self.initial} initial ones")
        if self.truth is not None and not callable(self.truth):
            assign(self, truth=self._checked("truth", self.truth, "truth sample"))
        if self.dates is not None:
            assign(self, dates=_checked_dates(self.dates, len(self.samples)))
        if self.contexts is not None:
            assign(self, contexts=_checked_contexts(self.contexts, len(self.samples), self.context_names))
        if self.holdings is not None:
            assign(self, problem=self.problem.of_holdings(self.holdings))

    @property
    def rounds(self) -> int:
        """How many samples follow the initial ones."""
        return len(self.samples) - self.initial

    def truth_at(self, t: int) -> Array:
        """The stand-in for the true distribution of a round.

        Args:
            t: The round, from 1.
        """
        if self.truth is None:
            raise InputError("this episode has no stand-in for the true distribution")
        if callable(self.truth):
            return self._checked("truth(t)", self.truth(t), "truth sample")
        return self.truth

    def _checked(self, name: str, given: ArrayLike, each: str) -> Array:
        """`given` as read-only samples that a ball of the episode can hold."""
        size = self.problem.loss.sample_size
        samples = self.ambiguity.metric.checked(frozen(name, given, (None, size)), each)
        if not len(samples):
            raise InputError(f"{name} has no rows")
        return inside(samples, checked_support(self.ambiguity.support, size), each)


def _checked_contexts(given: ArrayLike, count: int, names: Sequence[str]) -> Array:
    is_flat = np.asarray(given, dtype=object).ndim == 1
    contexts = frozen("contexts", given, (None,) if is_flat else (None, len(names) or None))
    if len(contexts) != count or not contexts.size:
        raise InputError(
            f"contexts must hold a row for each of the {count} samples, the initial ones included"
        )
    return contexts.reshape(count, -1)


def _checked_dates(given: ArrayLike, count: int) -> NDArray[np.datetime64]:
    try:
        if np.asarray(given).dtype.kind in "biuf":
            raise TypeError("these are numbers")
        dates = np.array(given, dtype="datetime64[s]")
    except (TypeError, ValueError) as error:
        raise InputError(f'dates must be dates, such as "2024-01-31": {error}') from None
    if dates.shape != (count,) or np.isnat(dates).any():
        raise InputError(f"dates must hold a date for each of the {count} samples, the initial ones included")
    dates.flags.writeable = False
    return dates


class Scenario(ABC):
    """A problem with a source of samples. Its constructor takes settings only, as keywords.

    Read files in the constructor: the object travels to workers that may not see the same disk. Only
    `episode` must be written. The built-in scenario `custom` needs no subclass at all.

    Example:
        >>> from testbed import AffinePieces, PowerDecay
        >>> class Median(Scenario):
        ...     def episode(self, rounds, rng):
        ...         loss = AffinePieces(np.zeros((2, 1, 1)), a=[[1], [-1]], b=[[-1], [1]], c=[0, 0])
        ...         truth, samples = rng.laplace(size=(1000, 1)), rng.laplace(size=(5 + rounds, 1))
        ...         return Episode(Problem(loss), Ambiguity(PowerDecay(0.1)), samples, 5, truth)
        >>> Median().episode(20, np.random.default_rng(0)).samples.shape
        (25, 1)
    """

    #: Settings that name a file, which a spec gives relative to itself.
    path_settings: ClassVar[tuple[str, ...]] = ("data",)
    #: Settings whose value is itself a list, so that only a list of lists makes a grid.
    list_settings: ClassVar[tuple[str, ...]] = ()
    #: Settings that take a Python object, which a spec file names as "FILE.py:name" or "module:name".
    object_settings: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def episode(self, rounds: int, rng: np.random.Generator) -> Episode:
        """The problem, default ambiguity and stream for one seed.

        Args:
            rounds: How many samples must follow the initial ones.
            rng: The seed's generator. All randomness must come from it, so that learners meet one stream.
        """

    def max_rounds(self) -> int | None:
        """The most rounds that the data allow, or None if samples never run out."""
        return None

    def data_hashes(self) -> Mapping[str, str]:
        """A digest of each data set that was read, by setting. Results are reused only while these match."""
        return {}

    def data_summary(self) -> DataSummary | None:
        """What was read from the data file, which a run prints and its report shows."""
        return None

    def sampling(self) -> Sampling | None:
        """Where the samples come from, which decides what a verdict holds for. None leaves it unsaid.

        "simulated": each seed draws afresh from a stated distribution.
        "history": every seed plays the same rows, in their own order.
        "resampled": each seed reorders, resamples or imitates one data set, so a verdict holds for it alone.
        """
        return None

    def split(self, validation_rounds: int) -> tuple["Scenario", "Scenario"]:
        """A scenario to tune on and one to report on, which share no data that is scored.

        Simulated streams are kept apart by their seeds. A scenario with fixed data gives its earlier
        rows to the first, which allows `validation_rounds`, and scores the second on later rows alone.

        Args:
            validation_rounds: The rounds of each match that tunes a learner.
        """
        return self, self
