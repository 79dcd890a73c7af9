import numpy as np
import pytest

from testbed import AffinePieces, Ambiguity, FunctionPieces, Piece, PowerDecay, QuadraticPieces, Task


class Bench:
    """Losses to try the first-order learners on, and a plain loop to run them in."""

    #: |u − x|, in one dimension.
    distance = AffinePieces([[[0]], [[0]]], [[1], [-1]], [[-1], [1]], [0, 0])

    @staticmethod
    def affine(rng, pieces=2, d=3, n=2):
        return AffinePieces(*(rng.standard_normal((pieces, *tail)) for tail in [(d, n), (d,), (n,), ()]))

    @staticmethod
    def quadratic(rng, pieces=1, d=3, n=2, unit=1.0):
        """Strongly convex and concave. On samples times `unit`, its values are `unit` times as large."""
        flat = Bench.affine(rng, pieces, d, n)
        Q, C = ([np.cov(rng.standard_normal((k, k + 3))) + np.eye(k) / 2 for _ in flat.c] for k in (n, d))
        return QuadraticPieces(
            flat.A, flat.a, unit * flat.b, unit * flat.c, unit * np.array(Q), -np.array(C) / unit
        )

    @staticmethod
    def opaque(loss):
        """The same loss, known only through functions of one sample."""

        def piece(j):
            return Piece(
                lambda x, u: loss.piece_value(j, x, u[None])[0],
                lambda x, u: loss.decision_gradient(j, x, u[None], np.ones(1)),
                lambda x, u: loss.sample_gradients(j, x, u[None])[0],
            )

        return FunctionPieces(list(map(piece, range(loss.piece_count))), loss.decision_size, loss.sample_size)

    @staticmethod
    def play(learner, problem, samples, radius=0.3, order=1, norm=1, support=None, batch=1):
        """The decision after each `batch` of the samples."""
        ambiguity = Ambiguity(radius if callable(radius) else PowerDecay(radius), order, norm, support)
        learner.start(Task(problem, ambiguity, len(samples), np.random.default_rng(0)))
        decisions = []
        for first in range(0, len(samples), batch):
            learner.observe(np.array(samples[first : first + batch], dtype=float))
            decisions.append(learner.decide())
        return decisions


@pytest.fixture(scope="session")
def bench():
    return Bench
