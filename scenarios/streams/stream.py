"""What a kind of stream takes from a scenario, and what it gives to a problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from scenarios.laws import Law
from testbed import Ambiguity, Episode, Problem
from testbed.model.arrays import Array, Indices
from testbed.scenario import Holdings, Sampling


@dataclass(frozen=True, eq=False)
class Stream:
    """`samples`, `initial`, `truth`, `dates`, `contexts` and `context_names`, as in `Episode`.

    `typical` (k, d) is all that a problem may take its bounds from: the initial samples and, for a
    simulated stream, separate draws from every distribution that it visits.
    """

    samples: Array
    initial: int
    truth: Array | Callable[[int], Array] | None
    typical: Array
    dates: NDArray[np.datetime64] | None = None
    contexts: Array | None = None
    context_names: tuple[str, ...] = ()

    @property
    def seen(self) -> Array:
        """The samples that the learner has before round 1."""
        return self.samples[: self.initial]

    def mapped(self, function: Callable[[Array], Array]) -> "Stream":
        """The same stream after `function`, which acts on each row by itself."""
        stream, truth = (
            replace(self, samples=function(self.samples), typical=function(self.typical)),
            self.truth,
        )
        if truth is None:
            return stream
        return replace(stream, truth=(lambda t: function(truth(t))) if callable(truth) else function(truth))

    def running_means(self, values: Array) -> Array:
        """The mean of `values`, a row for each sample, at every sample count that a round can have."""
        counts = np.arange(1, len(values) + 1)
        return (np.cumsum(values, axis=0).T / counts).T[self.initial - 1 :]

    def episode(self, problem: Problem, ambiguity: Ambiguity, holdings: Holdings | None = None) -> Episode:
        played = self.samples, self.initial, self.truth, self.dates
        return Episode(problem, ambiguity, *played, holdings, self.contexts, self.context_names)


@dataclass(frozen=True, eq=False)
class Source:
    """A `law`, a sample `truth` (m, d) that stands in for it, and the bounds that every sample keeps.

    Streams leave the coordinates listed in `fixed` as the law drew them.
    """

    law: Law
    truth: Array
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf
    fixed: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Supply:
    """What a scenario offers its stream: a `source` to draw from, its data's `rows` if any, and sizes."""

    source: Callable[[Generator], Source]
    rows: Array | None
    initial: int
    truth_size: int | None
    dates: NDArray[np.datetime64] | None = None
    contexts: Array | None = None
    context_names: tuple[str, ...] = ()

    def replayed(self, order: slice | Indices, truth: Array | Callable[[int], Array] | None) -> Stream:
        """The stream of the rows in this `order`, each with its context. A slice keeps their dates too."""
        assert self.rows is not None
        samples = self.rows[order]
        dates = self.dates[order] if self.dates is not None and isinstance(order, slice) else None
        contexts = None if self.contexts is None else self.contexts[order]
        return Stream(
            samples, self.initial, truth, samples[: self.initial], dates, contexts, self.context_names
        )


class StreamKind(ABC):
    """A way to make a stream from a scenario's supply. Its fields are its settings."""

    #: Whether the order of the data's rows shows in the stream.
    keeps_order: ClassVar[bool] = False

    @abstractmethod
    def play(self, supply: Supply, rounds: int, for_source: Generator, rng: Generator) -> Stream: ...

    @abstractmethod
    def check(self, supply: Supply, name: str) -> None:
        """Refuse a supply that is too small for this stream, which the settings call `name`."""

    def split(self, supply: Supply, validation_rounds: int) -> tuple[slice, slice, int | None]:
        """The rows to tune on, the rows to report on, and the `truth_size` of both. By default, halves."""
        assert supply.rows is not None
        half = len(supply.rows) // 2
        return slice(half), slice(half, None), supply.truth_size

    def max_rounds(self, supply: Supply) -> int | None:
        return None

    def sampling(self, supply: Supply) -> Sampling:
        return "simulated" if supply.rows is None else "resampled"


def generators(rng: Generator, count: int) -> list[Generator]:
    """Independent generators, so that drawing more for one purpose changes no other."""
    return [np.random.default_rng(seed) for seed in rng.integers(2**63, size=(count, 2))]
