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
from testbed.model.radius import Schedule


@dataclass(frozen=True)
class ScaledRadius:
    """`factor` times the radius of a `schedule`, for a learner that plays with a radius of its own."""

    factor: float
    schedule: Schedule

    def __call__(self, samples: int) -> float:
        return self.factor * self.schedule(samples)


@dataclass(eq=False)
class Task:
    """What a learner is told: nothing about the true distribution or the future.

    A tournament or a `Live` object makes the task, hands it to the learner's `start`, and keeps it up to
    date from round to round.

    Args:
        problem: The loss, the decision set and any uncertain constraints. If the loss depends on the
            previous decision, it is replaced before each `decide` by the problem of that round.
        ambiguity: The radius for each sample count, and the order, norm and support of every ball.
        rounds: The length of the match.
        rng: The learner's own generator, and its only source of randomness.
        seen: How many samples the learner has been given.
        context: In `decide`, what is known of the coming sample, shape (c,). None if there are no contexts.
        contexts: In `observe`, the context that preceded each of the samples, shape (k, c), or None.
        previous: In `decide`, the decision in force until now, shape (n,). None in the first round.
            A portfolio's weights have drifted with the returns since.

    >>> from testbed import AffinePieces, PowerDecay
    >>> problem = Problem(AffinePieces([[[1]]], [[0]], [[0]], [0]))
    >>> task = Task(problem, Ambiguity(PowerDecay(1.0, 0.5)), 10, np.random.default_rng(0), seen=4)
    >>> task.ball([[2.0]]).radius
    0.5
    """

    problem: Problem
    ambiguity: Ambiguity
    rounds: int
    rng: np.random.Generator
    seen: int = 0
    context: Array | None = None
    contexts: Array | None = None
    previous: Array | None = None

    def radius(self, n: int) -> float:
        """The radius that the scenario's schedule gives.

        Args:
            n: A number of samples, such as `task.seen`.
        """
        return self.ambiguity.radius(n)

    def ball(self, atoms: ArrayLike, weights: ArrayLike | None = None, radius: float | None = None) -> Ball:
        """A ball of the scenario's kind, to pass to `solve` or `worst_case`.

        Args:
            atoms: The points at its centre, shape (k, d).
            weights: Their probabilities, shape (k,). By default they are equal.
            radius: Its radius. By default it is that of all samples seen, and not of k.
        """
        if radius is None:
            radius = self.radius(self.seen or len(np.atleast_1d(atoms)))
        return self.ambiguity.ball(atoms, weights, radius)

    def checked(self, samples: ArrayLike) -> Array:
        """A read-only copy of `samples` (k, d), or InputError unless they are finite and in the support."""
        return self.ambiguity.checked(samples, self.problem.loss.sample_size)


@dataclass(frozen=True, eq=False)
class Decision:
    """A decision, and what the learner wants recorded with it.

    Args:
        x: A point of the problem's decision set, shape (n,).
        certificate: A claimed upper bound on the expected loss of `x` under the true distribution.
        certificate_samples: The sample count that the certificate was made for, if not the present one.
        atoms: The points of the distribution that the learner keeps, shape (k, d).
        weights: Their weights, shape (k,); equal if None.
        radius: The radius that the learner used.
        diagnostics: Named numbers, each recorded as a column `diagnostic_<name>`.
        extension: How this run goes beyond the assumptions of the method's paper, if it does.

    >>> Decision(np.array([0.5, 0.5]), certificate=0.02, diagnostics={"steps": 3}).certificate
    0.02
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
    """An online algorithm. Its constructor takes settings only, as keywords.

    It may also define `state()`, which returns all that samples and random draws have changed as a dict of
    arrays and JSON values, and `restore(state)`, which takes that back straight after `start`. `Live` then
    saves that state, and otherwise pickles the whole learner.

    >>> class Latest(OnlineLearner):
    ...     def observe(self, samples):
    ...         self.x = self.task.problem.decisions.project(samples[-1])
    ...
    ...     def decide(self):
    ...         return Decision(self.x)
    """

    task: Task

    def start(self, task: Task) -> None:
        """Forget everything and prepare for `task`, or raise `Unsupported` with the reason.

        Args:
            task: The problem, its ambiguity set and a random generator. It is kept as `self.task`.
        """
        self.task = task

    @abstractmethod
    def observe(self, samples: Array) -> None:
        """Take in new samples.

        Args:
            samples: One in each row, oldest first, shape (k, d) with k ≥ 1.
        """

    @abstractmethod
    def decide(self) -> Decision:
        """The decision for the next sample. At least one sample has been observed."""
