import numpy as np
import pytest

from testbed import (
    AffinePieces,
    Ambiguity,
    Box,
    FunctionPieces,
    Piece,
    Polyhedron,
    PowerDecay,
    Problem,
    QuadraticPieces,
    Task,
)


class Lab:
    """Random instances, and a way to run a learner on them."""

    @staticmethod
    def loss(rng, kind="affine", pieces=2, d=3, n=2):
        parts = [rng.normal(size=shape) for shape in ((pieces, d, n), (pieces, d), (pieces, n), (pieces,))]
        if kind == "affine":
            return AffinePieces(*parts)
        roots = 0.4 * rng.normal(size=(pieces, d, d))
        loss = QuadraticPieces(*parts, np.tile(np.eye(n), (pieces, 1, 1)), -roots @ roots.transpose(0, 2, 1))
        return loss if kind == "quadratic" else Lab.as_functions(loss)

    @staticmethod
    def as_functions(loss):
        def piece(j):
            return Piece(
                lambda x, u: loss.piece_value(j, x, u),
                lambda x, u: u @ loss.A[j] + loss.b[j] + 2 * loss.Q[j] @ x,
                lambda x, u: loss.sample_gradients(j, x, u),
                vectorized=True,
            )

        pieces = [piece(j) for j in range(loss.piece_count)]
        return FunctionPieces(pieces, loss.decision_size, loss.sample_size)

    @staticmethod
    def samples(rng, count=40, d=3):
        """Three modes, clipped to [−2, 2] so that a box there binds."""
        modes = rng.normal(size=(3, d))
        return np.clip(modes[rng.integers(3, size=count)] + 0.6 * rng.normal(size=(count, d)), -2, 2)

    @staticmethod
    def support(kind, d=3):
        polytope = Polyhedron(lower=-2, upper=2.5, A_ub=[np.ones(d)], b_ub=[2 * d])
        return {"free": None, "box": Box(-2, 2), "polytope": polytope}[kind]

    @staticmethod
    def task(problem, radius=0.2, decay=0.0, order=1, norm=2, support=None, seed=0):
        if not isinstance(problem, Problem):
            problem = Problem(problem, Box(-1, 1))
        ambiguity = Ambiguity(PowerDecay(radius, decay), order, norm, support)
        return Task(problem, ambiguity, rounds=100, rng=np.random.default_rng(seed))

    @staticmethod
    def decision(learner, task, samples, initial=5):
        """The decision after all of `samples`, which arrive in two batches."""
        learner.start(task)
        for batch in (samples[:initial], samples[initial:]):
            if len(batch):
                learner.observe(batch)
        return learner.decide()

    @staticmethod
    def decisions(learner, task, samples, initial=1):
        """The decision of every round."""
        made = [Lab.decision(learner, task, samples[:initial], initial)]
        for sample in samples[initial:]:
            learner.observe(sample[None])
            made.append(learner.decide())
        return made

    @staticmethod
    def absolute_error():
        """|u − x|, in one dimension."""
        return Problem(AffinePieces([[[0]], [[0]]], [[1], [-1]], [[-1], [1]], [0, 0]), Box(-100, 100))


@pytest.fixture(scope="session")
def lab():
    return Lab
