"""What every stream gives to a problem."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from testbed import Ambiguity, Episode, Problem
from testbed.model.arrays import Array


@dataclass(frozen=True, eq=False)
class Stream:
    """`samples`, `initial` and `truth`, as in `Episode`.

    `typical` (k, d) is all that a problem may take its bounds from: the initial samples and, for a
    simulated stream, separate draws from every distribution that it visits.
    """

    samples: Array
    initial: int
    truth: Array | Callable[[int], Array]
    typical: Array

    @property
    def seen(self) -> Array:
        """The samples that the learner has before round 1."""
        return self.samples[: self.initial]

    def mapped(self, function: Callable[[Array], Array]) -> "Stream":
        """The same stream after `function`, which acts on each row by itself."""
        truth = self.truth
        mapped = (lambda t: function(truth(t))) if callable(truth) else function(truth)
        return Stream(function(self.samples), self.initial, mapped, function(self.typical))

    def running_means(self, values: Array) -> Array:
        """The mean of `values`, a row for each sample, at every sample count that a round can have."""
        counts = np.arange(1, len(values) + 1)
        return (np.cumsum(values, axis=0).T / counts).T[self.initial - 1 :]

    def episode(self, problem: Problem, ambiguity: Ambiguity) -> Episode:
        return Episode(problem, ambiguity, self.samples, self.initial, self.truth)


def generators(rng: np.random.Generator, count: int) -> list[np.random.Generator]:
    """Independent generators, so that drawing more for one purpose changes no other."""
    return [np.random.default_rng(seed) for seed in rng.integers(2**63, size=(count, 2))]
