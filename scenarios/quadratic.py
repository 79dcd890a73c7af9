"""Li and Martínez's quadratic problems: f(x, u) = x·Qx + u·Ax + u·Cu, with Q ≻ 0 and C ≺ 0."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from scenarios.base import StreamScenario, instance_generator
from scenarios.laws import Law, mixture, normal, uniform
from scenarios.settings import size
from scenarios.streams.stream import Stream
from testbed import Ambiguity, Box, Episode, InputError, Problem, QuadraticPieces
from testbed.model.arrays import Array
from testbed.model.radius import OndaRadius
from testbed.settings import positive


def onda_ambiguity(dimension: int) -> Ambiguity:
    return Ambiguity(OndaRadius(dimension=dimension), order=1, norm=1)


def quadratic_loss(Q: Array, A: Array, C: Array) -> QuadraticPieces:
    return QuadraticPieces([A], np.zeros((1, len(C))), np.zeros((1, len(Q))), [0], [Q], [C])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _RandomQuadratic(StreamScenario):
    """decision_size: how many numbers a decision has.
    sample_size: how many numbers a simulated sample has (10).
    instance: which random matrices, and which mixture, are used. Every seed has the same.
    bound: each coordinate of the decision lies within ± this (wide enough to hold every optimum while
        samples keep their size; a stream on which the sample-average optimum leaves it is refused).
    """

    initial: int = 1
    decision_size: int = 30
    sample_size: int | None = None
    instance: int = 0
    bound: float | None = None

    #: The first decision is uniform between 0 and this.
    _first_range: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        size("decision_size", self.decision_size)
        instance_generator(self.instance)
        if self.bound is not None:
            positive("bound", self.bound)
        super().__post_init__()
        self._dimension()

    def _dimension(self) -> int:
        return self._width("sample_size", self.sample_size, 10)

    def _episode(self, stream: Stream, rng: Generator) -> Episode:
        n, d = self.decision_size, self._dimension()
        instance = instance_generator(self.instance).spawn(1)[0]
        Q, C, A = _definite(n, instance), -_definite(d, instance), instance.standard_normal((d, n)) / d**0.5
        bound = self.bound or np.maximum(self._optimum_bound(Q, A, C, stream), self._first_range)
        first = np.minimum(rng.uniform(0, self._first_range, n), bound)
        problem = Problem(quadratic_loss(Q, A, C), Box(-bound, bound), initial=first)
        return stream.episode(problem, onda_ambiguity(d))

    def _optimum_bound(self, Q: Array, A: Array, C: Array, stream: Stream) -> Array:
        """A bound on each coordinate of the optimum, for any ball around samples of a typical size."""
        # Against a distribution of mean m, the best decision is K m and its loss is at most −m·Sm. The
        # worst case is no better than the ball's centre, so m·Sm is at most the centre's mean of u·Su.
        K = -np.linalg.solve(Q, A.T) / 2
        S = K.T @ Q @ K - C
        level = np.einsum("kd,kd->k", stream.typical @ S, stream.typical).max()
        margin = 3 if len(stream.typical) == stream.initial else 1  # A file's first rows say little.
        bound = margin * np.sqrt(level * np.einsum("nd,dn->n", K, np.linalg.solve(S, K.T)))
        reached = np.abs(stream.running_means(stream.samples) @ K.T)
        if (reached > bound).any():
            raise InputError(
                "samples outgrow the initial ones so far that the default bounds on the decision would cut "
                f"off an optimum: raise initial, or set bound = {2 * reached.max():.3g}"
            )
        return bound


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Quadratic(_RandomQuadratic):
    """ONDA's second study: a random quadratic loss, on a mixture of three well separated normals.

    The loss is x·Qx + u·Ax + u·Cu. The papers say only that the matrices are random. Here Q and −C have
    eigenvalues from 0.5 to about 2.5, and A has normal entries of variance 1 / d, for samples of size d. The
    unit normals have centres uniform in [−10, 10], and equal weights by this project's choice.
    """

    def _law(self) -> Law:
        d = self._dimension()
        centres = instance_generator(self.instance).uniform(-10, 10, (3, d))
        return mixture([normal(centre, np.eye(d)) for centre in centres])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OndaMixture(_RandomQuadratic):
    """ONDA's conference study: a random quadratic loss, on a mixture of a uniform and a normal.

    The loss is that of `quadratic`. By this project's choice, half of the samples are uniform on [−2, 2], and
    half are normal with mean 2.5 and variance 4.
    """

    _first_range = 10.0

    def _law(self) -> Law:
        ones = np.ones(self._dimension())
        return mixture([uniform(-2 * ones, 2 * ones), normal(2.5 * ones, 4 * np.diag(ones))])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OndaStudy1(StreamScenario):
    """ONDA's first study: the loss x² − u·u, on a mixture of three normals in three dimensions."""

    initial: int = 1

    def _law(self) -> Law:
        means, variances = [(2, -4, 3), (-3, 5, 0), (0, 0, -6)], [(1, 3, 2), (2, 2, 2), (1, 1, 1)]
        parts = [normal(mean, np.diag(variance)) for mean, variance in zip(means, variances, strict=True)]
        return mixture(parts, [0.25, 0.5, 0.25])

    def _episode(self, stream: Stream, rng: Generator) -> Episode:
        d = stream.samples.shape[1]
        loss = quadratic_loss(np.eye(1), np.zeros((d, 1)), -np.eye(d))
        problem = Problem(loss, Box(-10, 10), initial=rng.uniform(-10, 10, 1))
        return stream.episode(problem, onda_ambiguity(d))


def _definite(count: int, rng: Generator) -> Array:
    """A random positive definite matrix, with eigenvalues from 0.5 to about 2.5."""
    root = rng.standard_normal((count, count))
    return (root @ root.T / count + np.eye(count)) / 2
