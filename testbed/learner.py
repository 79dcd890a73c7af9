"""The interface between an algorithm and a tournament."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from testbed.model.ambiguity import Ambiguity
from testbed.model.arrays import Array
from testbed.model.ball import Ball
from testbed.model.problem import Problem


@dataclass(eq=False)
class Task:
    """What a learner is told: nothing about the true distribution or the future.

    `ambiguity` has the order, norm and support of the balls. `rng` is the learner's own generator.
    The match keeps `seen` at the number of samples that it has handed over.
    """

    problem: Problem
    ambiguity: Ambiguity
    rounds: int
    rng: np.random.Generator
    seen: int = 0

    def radius(self, n: int) -> float:
        """The radius after `n` samples."""
        return self.ambiguity.radius(n)

    def ball(self, atoms: ArrayLike, weights: ArrayLike | None = None, radius: float | None = None) -> Ball:
        """The ball around `atoms` (k, d). Its default radius is that of all samples seen, not of k."""
        if radius is None:
            radius = self.radius(self.seen or len(np.atleast_1d(atoms)))
        return self.ambiguity.ball(atoms, weights, radius)


@dataclass(frozen=True, eq=False)
class Decision:
    """A decision `x` (n,), and what the learner wants recorded with it.

    certificate: a claimed upper bound on the expected loss of `x` under the true distribution.
    certificate_samples: the sample count that the certificate was made for, if not the present one.
    atoms, weights: the distribution that the learner keeps, shapes (k, d) and (k,).
    radius: the radius that it used.
    diagnostics: named numbers, each recorded as a column.
    extension: how this run goes beyond the assumptions of the method's paper, if it does.
    """

    x: Array
    certificate: float | None = None
    _: KW_ONLY
    certificate_samples: int | None = None
    atoms: Array | None = None
    weights: Array | None = None
    radius: float | None = None
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    extension: str | None = None


class OnlineLearner(ABC):
    """An online algorithm. Its constructor takes settings only, as keywords."""

    task: Task

    def start(self, task: Task) -> None:
        """Forget everything and prepare for `task`, or raise `Unsupported` with the reason."""
        self.task = task

    @abstractmethod
    def observe(self, samples: Array) -> None:
        """Take in new samples, shape (k, d) with k ≥ 1."""

    @abstractmethod
    def decide(self) -> Decision:
        """The decision for the next sample. At least one sample has been observed."""
