"""A solver that keeps the samples of a stream, and solves over them as they grow."""

import math

import numpy as np

from testbed.engine.atom_solver import AtomSolver
from testbed.engine.gate.summary import KEPT, Summary, summarised_loss
from testbed.engine.results import Limits, Solution
from testbed.errors import InputError, UnboundedError
from testbed.model.ambiguity import Ambiguity
from testbed.model.arrays import Array, positive, read_only, whole
from testbed.model.problem import Problem

#: A sample this many half-lives old weighs less than rounding, and is dropped.
_HALF_LIVES_KEPT = 50
#: How often one solve may centre its summary again, before it takes all the samples.
_CENTRINGS = 3


class SampleSolver:
    """Holds a stream's samples, and solves one problem over them whenever asked.

    Args:
        problem: What is minimised.
        ambiguity: The transport cost and the support of every ball. Its radius schedule is not used.
        window: Keep only this many of the latest samples.
        half_life: Weigh a sample half as much as the one that came this many samples later.
        engine: "auto" or "textbook", as for `solve`.
        limits: When each solve stops.
        divergence: "kl" or "chi2", to solve over a `DivergenceBall` in place of a Wasserstein ball.

    >>> from testbed import AffinePieces, PowerDecay
    >>> absolute_error = AffinePieces([[[0]], [[0]]], [[1], [-1]], [[-1], [1]], [0, 0])
    >>> solver = SampleSolver(Problem(absolute_error), Ambiguity(PowerDecay(1.0)), window=3)
    >>> solver.add(np.array([[9.0], [1.0], [2.0], [4.0]]))
    >>> solver.solve(radius=0.5).x.round(5)
    array([2.])
    """

    def __init__(
        self,
        problem: Problem,
        ambiguity: Ambiguity,
        *,
        window: int | None = None,
        half_life: float | None = None,
        engine: str = "auto",
        limits: Limits | None = None,
        divergence: str | None = None,
    ) -> None:
        self._solver = AtomSolver(problem, ambiguity, engine=engine, limits=limits, divergence=divergence)
        self._most = math.inf if window is None else whole("window", window, 1)
        self.window = window
        self.half_life = None if half_life in (None, math.inf) else positive("half_life", half_life)
        if self.half_life is not None:
            self._most = min(self._most, math.ceil(_HALF_LIVES_KEPT * self.half_life))
        self._store = np.zeros((0, problem.loss.sample_size))
        self._end = 0
        self._summary: Summary | None = None
        self._weights: Array | None = None

    @property
    def problem(self) -> Problem:
        """What is minimised. It may be replaced, at no cost if only the constants of its terms change."""
        return self._solver.problem

    @problem.setter
    def problem(self, problem: Problem) -> None:
        self._solver.problem = problem

    def __len__(self) -> int:
        return int(min(self._end, self._most))

    @property
    def atoms(self) -> Array:
        """The samples kept (k, d), oldest first: a read-only view that later additions leave unchanged."""
        return read_only(self._store[self._end - len(self) : self._end])

    @property
    def weights(self) -> Array | None:
        """The atoms' weights (k,), which sum to one; None, for equal weights, without a half-life."""
        if self.half_life is not None and (self._weights is None or len(self._weights) != len(self)):
            decayed = np.exp2(np.arange(1 - len(self), 1) / self.half_life)
            self._weights = decayed / decayed.sum()
        return self._weights

    @property
    def effective_size(self) -> float:
        """1 / Σ weights²: the number of equally weighted samples whose mean is as precise."""
        weights = self.weights
        return float(len(self) if weights is None or not len(self) else 1 / (weights @ weights))

    def add(self, samples: Array) -> None:
        """Keep a copy of new samples.

        Args:
            samples: One in each row, oldest first, shape (k, d). They must lie in the support.
        """
        samples = self._solver.ambiguity.checked(samples, self._store.shape[1])
        if len(samples) > self._most:
            samples = samples[-int(self._most) :]
        if self._end + len(samples) > len(self._store):
            kept = self.atoms
            # Little to spare, as the store counts towards a learner's memory.
            self._store = np.zeros(((len(kept) + len(samples)) * 9 // 8, kept.shape[1]))
            self._store[: len(kept)], self._end = kept, len(kept)
        self._store[self._end : self._end + len(samples)] = samples
        self._end += len(samples)

    def solve(self, radius: float) -> Solution:
        """The decision with the least worst case over the ball of `radius` around the samples kept.

        Args:
            radius: The radius of the ball.
        """
        if not len(self):
            raise InputError("there is nothing to solve before the first sample")
        solver, samples = self._solver, self.atoms
        if len(samples) > 3 * KEPT and self._most == math.inf and (summary := self._summarised()):
            for _ in range(_CENTRINGS):
                counts = solver.solves, solver.limit_stops
                try:
                    best = solver.solve(*summary.atoms(samples), radius)
                except UnboundedError:  # Only the summary may be, as it lies below the samples' worst case.
                    break
                if summary.holds_at(best.x):
                    return best
                solver.solves, solver.limit_stops = counts
                summary.centre(samples, best.x)
        return solver.solve(samples, self.weights, radius)

    def _summarised(self) -> Summary | None:
        solver, summary = self._solver, self._summary
        loss = summarised_loss(solver.problem, solver.ambiguity)
        if loss is None or solver.latest is None or solver.divergence or solver.engine != "auto":
            return None
        if summary is None or summary.loss is not loss or len(self) > 2 * summary.first_count:
            summary = self._summary = Summary(loss, self.atoms)
        if len(self) > summary.covered + KEPT:
            summary.centre(self.atoms, solver.latest.x)
        return summary

    def diagnostics(self) -> dict[str, float]:
        """The latest solve's value and proved lower bound, and counts of all solves so far."""
        return self._solver.diagnostics()
