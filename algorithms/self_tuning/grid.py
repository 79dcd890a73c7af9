"""Exact DRO for many radii and memories over one store of samples, of which a round solves only a few."""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from algorithms.contextual.likeness import fitted_distances, kernel_weights, plain_distances, standard_scores
from algorithms.self_tuning.recentring import HALF_LIFE, Recentring
from testbed import InputError, Limits, Problem, Task, UnboundedError
from testbed.engine import AtomSolver
from testbed.model.arrays import Array, Indices
from testbed.saved.state import Stateful

#: A sample that is this many half-lives old weighs a thousandth of the latest, and is left out.
_HALF_LIVES_KEPT = 10
#: Each member is solved as often as if it had this much more weight, so that it can come back.
_LEAST_WEIGHT = 0.01
#: That weight is divided by this for a radius that takes another method than the least radius, as when the
#: support binds. Such solves are much slower, and a clock would make the decisions unrepeatable.
_SLOWER = 50
#: A member is trusted less if its half-life is below this one, and more if its samples are recentred.
_TRUSTED, _RECENTRED_TRUST = 100.0, 6.0
#: Whether the distance between contexts is that of their regression's predictions, and the bandwidth.
_KERNELS = ((True, 0.3), (True, 0.7), (False, 0.2), (False, 0.5))
_CONTEXTUAL_HALF_LIVES, _CONTEXTUAL_FACTORS = (60.0, math.inf), (0.1, 1.0)


class Setting(NamedTuple):
    half_life: float
    radius_factor: float
    kernel: tuple[bool, float] | None = None
    recentred: bool = False


class Past(NamedTuple):
    """The `samples` (k, d), and any `contexts` (k, c), present `context` (c,) and `recentring`."""

    samples: Array
    contexts: Array
    context: Array | None
    recentring: Recentring | None


class Grid(Stateful):
    """The members, and the latest decision of each.

    Those that ignore contexts come first. Any of them that is not solved repeats its last decision, and one
    that has none copies the member with its radius and the longest memory. A contextual member that is not
    solved sleeps: it proposes what those that are awake propose together.
    """

    state_attributes = "proposals _ages _is_fresh _is_own _solvers _methods"

    def __init__(
        self,
        task: Task,
        half_lives: Sequence[float],
        factors: Sequence[float],
        solves: int,
        limits: Limits,
        recentred: bool,
    ) -> None:
        self._task, self._solves, self._factors = task, solves, len(factors)
        self.settings = [
            Setting(*each) for each in product(sorted(half_lives, reverse=True), sorted(factors))
        ]
        self.settings += [
            Setting(HALF_LIFE, factor, recentred=True) for factor in sorted(factors) if recentred
        ]
        #: How many of the members ignore contexts.
        self.plain = len(self.settings)
        self.settings += [
            Setting(*each) for each in product(_CONTEXTUAL_HALF_LIVES, _CONTEXTUAL_FACTORS, _KERNELS)
        ]
        self.half_lives, self.factors = np.array([each[:2] for each in self.settings]).T
        self._recentred = np.array([each.recentred for each in self.settings])
        #: How much each member is trusted at first.
        self.prior = np.where(
            self._recentred, _RECENTRED_TRUST, (self.half_lives / _TRUSTED).clip(max=1) ** 1.5
        )
        self._solvers = [AtomSolver(task.problem, task.ambiguity, limits=limits) for _ in self.settings]
        #: By radius factor, the method of the latest solve.
        self._methods: dict[str, str] = {}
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
        if past.recentring is not None:
            self.half_lives[self._recentred] = past.recentring.half_life
        usual = self._methods.get(str(self.factors[0]))
        is_slow = [self._methods.get(str(factor), usual) != usual for factor in self.factors[: len(weights)]]
        least = np.where(is_slow, _LEAST_WEIGHT / _SLOWER, _LEAST_WEIGHT)
        urgency = (weights + least) * (self._ages[: len(weights)] + 1e-9)
        contextual = 0
        if len(weights) > self.plain:
            contextual = max(min(round(weights[self.plain :].sum() * self._solves + 1), self._solves - 1), 1)
        self._revise_plain(problem, past, urgency[: self.plain], max(self._solves - contextual, 1))
        if contextual:
            # While there are few samples, a short memory is the same as a long one.
            urgency *= np.isinf(self.half_lives) | (self.half_lives < count)
            self._revise_contextual(problem, past, _largest(urgency[self.plain :], contextual), weights)
        return self.proposals[: len(weights)].copy()

    def _revise_plain(self, problem: Problem, past: Past, urgency: Array, solves: int) -> None:
        samples = past.samples
        longest, half_lives = np.arange(self.plain) % self._factors, self.half_lives[: self.plain]
        due = np.arange(self._factors)
        if self._ages.any():
            # A decision ages the faster, the fewer samples it rests on.
            urgency = urgency / np.sqrt(np.minimum(3 * half_lives, len(samples)))
            is_distinct = (half_lives < len(samples)) | self._recentred[: self.plain]
            urgency[self._factors :] *= is_distinct[self._factors :]
            due = _largest(urgency, solves)
        moved = past.recentring.atoms() if past.recentring and self._recentred[due].any() else None
        for k in due.tolist():
            own_atoms = moved if moved and self._recentred[k] else decayed(samples, self.half_lives[k])
            self._solve(k, problem, *own_atoms, start=longest[k])
        own = np.flatnonzero(self._is_own[: self.plain])
        if not len(own):  # Every one was unbounded, which is for the task's own ball to report.
            self._solve(0, problem, samples, np.ones(len(samples)), start=0, factor=1.0)
            own = np.zeros(1, dtype=np.intp)
        copies = np.flatnonzero(~self._is_own[: self.plain])
        sources = np.where(self._is_own[longest[copies]], longest[copies], own[self.factors[own].argmax()])
        self.proposals[copies] = self.proposals[sources]

    def _revise_contextual(self, problem: Problem, past: Past, due: Indices, weights: Array) -> None:
        awake = []
        if past.context is not None:
            scores = standard_scores(past.contexts, past.context)
            distances = plain_distances(scores), fitted_distances(scores, past.samples)
            for k in self.plain + due:
                half_life, _, kernel, _ = self.settings[k]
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
        """Solve member k, at first from `start`'s decision; false if it has none, as when unbounded."""
        solver, size = self._solvers[k], shares.sum() ** 2 / (shares @ shares)
        solver.problem, solver.latest = problem, solver.latest or self._solvers[start].latest
        self._is_fresh[k] = True
        try:
            radius = (self.factors[k] if factor is None else factor) * self._task.radius(round(size))
            best = solver.solve(atoms, shares, radius)
            self.proposals[k], self._methods[str(self.factors[k])] = best.x, best.route[-1]
        except UnboundedError:
            if factor is not None:
                raise
            self._is_own[k] = False
        except InputError:  # A moved sample may lie where the loss is not defined.
            if not self._recentred[k]:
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
