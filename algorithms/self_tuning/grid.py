"""Exact DRO for many radii and memories over one store of samples, of which a round solves only a few."""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from algorithms.contextual.likeness import fitted_distances, kernel_weights, plain_distances, standard_scores
from testbed import Limits, Problem, Task, UnboundedError
from testbed.engine import AtomSolver
from testbed.model.arrays import Array, Indices
from testbed.saved.state import Stateful

#: A sample that is this many half-lives old weighs a thousandth of the latest, and is left out.
_HALF_LIVES_KEPT = 10
#: Each member is solved as often as if it had this much more weight, so that it can come back.
_LEAST_WEIGHT = 0.02
#: Whether the distance between contexts is that of their regression's predictions, and the bandwidth.
_KERNELS = ((True, 0.3), (True, 0.7), (False, 0.2), (False, 0.5))
_CONTEXTUAL_HALF_LIVES, _CONTEXTUAL_FACTORS = (60.0, math.inf), (0.1, 1.0)


class Setting(NamedTuple):
    half_life: float
    radius_factor: float
    kernel: tuple[bool, float] | None = None


class Past(NamedTuple):
    """The `samples` (k, d), their `contexts` (k, c) and the present `context` (c,), if there are any."""

    samples: Array
    contexts: Array
    context: Array | None


class Grid(Stateful):
    """The members, and the latest decision of each.

    Those that ignore contexts come first. Any of them that is not solved repeats its last decision, and one
    that has none copies the member with its radius and the longest memory. A contextual member that is not
    solved sleeps: it proposes what those that are awake propose together.
    """

    state_attributes = "proposals _ages _is_fresh _is_own _solvers"

    def __init__(
        self, task: Task, half_lives: Sequence[float], factors: Sequence[float], solves: int, limits: Limits
    ) -> None:
        self._task, self._solves, self._factors = task, solves, len(factors)
        self.settings = [
            Setting(*each) for each in product(sorted(half_lives, reverse=True), sorted(factors))
        ]
        #: How many of the members ignore contexts.
        self.plain = len(self.settings)
        self.settings += [
            Setting(*each) for each in product(_CONTEXTUAL_HALF_LIVES, _CONTEXTUAL_FACTORS, _KERNELS)
        ]
        self.half_lives, self.factors = np.array([each[:2] for each in self.settings]).T
        self._solvers = [AtomSolver(task.problem, task.ambiguity, limits=limits) for _ in self.settings]
        self.proposals = np.zeros((len(self.settings), task.problem.loss.decision_size))
        self._ages = np.zeros(len(self.settings))
        #: Whether a member was solved for the coming sample, and whether it has a decision of its own.
        self._is_fresh, self._is_own = np.zeros((2, len(self.settings)), dtype=bool)

    def grow_older(self) -> None:
        """Count one more sample."""
        self._ages = np.where(self._is_fresh, 0, self._ages) + 1
        self._is_fresh[:] = False

    def typical(self, weights: Array, count: int) -> tuple[float, float]:
        """The geometric means of the half-lives and the radius factors, by `weights`, after `count` samples.

        A half-life counts as `count` at most, and if all do, their mean is infinite.
        """
        half_lives, factors = self.half_lives[: len(weights)], self.factors[: len(weights)]
        half_life = math.exp(weights @ np.log(np.minimum(half_lives, count)))
        factor = math.exp(weights @ np.log(factors)) if factors.all() else float(weights @ factors)
        return math.inf if half_lives.min() >= count else half_life, factor

    def revise(self, problem: Problem, past: Past, weights: Array) -> Array:
        """The proposals (K, n) of the members that have `weights` (K,): the plain ones, or all."""
        count = len(past.samples)
        urgency = (weights + _LEAST_WEIGHT) * (self._ages[: len(weights)] + 1e-9)
        has_contexts = len(weights) > self.plain
        self._revise_plain(problem, past.samples, urgency[: self.plain], has_contexts)
        if has_contexts:
            # While there are few samples, a short memory is the same as a long one.
            urgency *= np.isinf(self.half_lives) | (self.half_lives < count)
            self._revise_contextual(problem, past, urgency[self.plain :], weights)
        return self.proposals[: len(weights)].copy()

    def _revise_plain(self, problem: Problem, samples: Array, urgency: Array, has_contexts: bool) -> None:
        longest, half_lives = np.arange(self.plain) % self._factors, self.half_lives[: self.plain]
        due = np.arange(self._factors)
        if self._ages.any():
            # A decision ages the faster, the fewer samples it rests on.
            urgency = urgency / np.sqrt(np.minimum(3 * half_lives, len(samples)))
            urgency[self._factors :] *= half_lives[self._factors :] < len(samples)
            due = _largest(urgency, -(-self._solves // 2) if has_contexts else self._solves)
        for k in due.tolist():
            self._solve(k, problem, *decayed(samples, self.half_lives[k]), start=longest[k])
        own = np.flatnonzero(self._is_own[: self.plain])
        if not len(own):  # Every one was unbounded, which is for the task's own ball to report.
            self._solve(0, problem, samples, np.ones(len(samples)), start=0, factor=1.0)
            own = np.zeros(1, dtype=np.intp)
        copies = np.flatnonzero(~self._is_own[: self.plain])
        sources = np.where(self._is_own[longest[copies]], longest[copies], own[self.factors[own].argmax()])
        self.proposals[copies] = self.proposals[sources]

    def _revise_contextual(self, problem: Problem, past: Past, urgency: Array, weights: Array) -> None:
        awake = []
        if past.context is not None:
            scores = standard_scores(past.contexts, past.context)
            distances = plain_distances(scores), fitted_distances(scores, past.samples)
            for k in self.plain + _largest(urgency, max(self._solves - 1, 1)):
                half_life, _, kernel = self.settings[k]
                assert kernel is not None
                atoms, shares = decayed(past.samples, half_life)
                likeness = kernel_weights(distances[kernel[0]][-len(atoms) :], kernel[1])
                if self._solve(k, problem, atoms, shares * likeness, start=0):
                    awake.append(k)
        sources = np.array(awake) if awake else np.arange(self.plain)
        asleep = np.setdiff1d(np.arange(self.plain, len(weights)), sources)
        shares = weights[sources] + 1e-12
        if problem.decisions.is_discrete:
            shares = 1.0 * (np.arange(len(shares)) == shares.argmax())
        self.proposals[asleep] = shares / shares.sum() @ self.proposals[sources]

    def _solve(
        self, k: int, problem: Problem, atoms: Array, shares: Array, start: int, factor: float | None = None
    ) -> bool:
        """Solve member k, at first from `start`'s decision; false if its ball is too small to bound it."""
        solver, size = self._solvers[k], shares.sum() ** 2 / (shares @ shares)
        solver.problem, solver.latest = problem, solver.latest or self._solvers[start].latest
        self._is_fresh[k] = True
        try:
            radius = (self.factors[k] if factor is None else factor) * self._task.radius(round(size))
            self.proposals[k] = solver.solve(atoms, shares, radius).x
        except UnboundedError:
            if factor is not None:
                raise
            self._is_own[k] = False
        else:
            self._is_own[k] = True
        return bool(self._is_own[k])


def decayed(samples: Array, half_life: float) -> tuple[Array, Array]:
    """The latest of `samples` that count under a `half_life`, and their weights, the last of which is 1."""
    kept = math.ceil(min(len(samples), _HALF_LIVES_KEPT * half_life))
    return samples[-kept:], np.exp2(np.arange(1 - kept, 1) / half_life)


def _largest(values: Array, count: int) -> Indices:
    """The places of at most `count` of the largest positive values."""
    order = np.argsort(-values, kind="stable")[:count]
    return order[values[order] > 0]
