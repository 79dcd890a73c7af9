"""The interface between a problem with its data and a tournament."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from testbed.errors import InputError
from testbed.model.ambiguity import Ambiguity
from testbed.model.arrays import Array, assign, frozen, whole
from testbed.model.ball import checked_support, inside
from testbed.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Episode:
    """One seed of a scenario.

    samples: the whole stream, shape (initial + rounds, d).
    initial: how many of them the learner observes before round 1; at least one.
    truth: a sample (m, d) that stands in for the true distribution, apart from what the learner has seen.
        Where that distribution changes, a function from the round t = 1…rounds to such a sample, which
        gives the same sample whenever it is called with the same round.
    """

    problem: Problem
    ambiguity: Ambiguity
    samples: Array
    initial: int
    truth: Array | Callable[[int], Array]

    def __post_init__(self) -> None:
        size = self.problem.loss.sample_size
        support = checked_support(self.ambiguity.support, size)
        assign(self, samples=inside(frozen("samples", self.samples, (None, size)), support, "sample"))
        if whole("initial", self.initial, 1) >= len(self.samples):
            raise InputError(f"{len(self.samples)} samples leave no round after {self.initial} initial ones")
        if not callable(self.truth):
            assign(self, truth=inside(frozen("truth", self.truth, (None, size)), support, "truth sample"))

    @property
    def rounds(self) -> int:
        return len(self.samples) - self.initial

    def truth_at(self, t: int) -> Array:
        """The stand-in for the true distribution of round `t`."""
        if callable(self.truth):
            return frozen("truth(t)", self.truth(t), (None, self.problem.loss.sample_size))
        return self.truth


class Scenario(ABC):
    """A problem with a source of samples. Its constructor takes settings only, as keywords.

    Read files in the constructor: the object travels to workers that may not see the same disk.
    """

    #: Settings that name a file, which a spec gives relative to itself.
    path_settings: ClassVar[tuple[str, ...]] = ("data",)
    #: Settings whose value is itself a list, so that only a list of lists makes a grid.
    list_settings: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def episode(self, rounds: int, rng: np.random.Generator) -> Episode:
        """The problem, default ambiguity and stream for one seed, with all randomness from `rng`."""

    def max_rounds(self) -> int | None:
        """The most rounds that the data allow, or None if samples never run out."""
        return None

    def data_hashes(self) -> Mapping[str, str]:
        """A digest of each data set that was read, by setting. Results are reused only while these match."""
        return {}

    def split(self, validation_rounds: int) -> tuple["Scenario", "Scenario"]:
        """A scenario to tune on and one to report on, which share no data that is scored.

        Simulated streams are kept apart by their seeds. A scenario with fixed data gives its earlier
        rows to the first, which allows `validation_rounds`, and scores the second on later rows alone.
        """
        return self, self
