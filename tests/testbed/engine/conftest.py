"""Random problems for the engine's tests."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from testbed import (
    AffinePieces,
    Ambiguity,
    Ball,
    Box,
    FunctionPieces,
    Piece,
    Polyhedron,
    Problem,
    QuadraticPieces,
    wasserstein,
)
from testbed.engine import AtomSolver


def random_loss(rng, kind, d, n, pieces, scale=1.0):
    """A loss whose value at (x, scale · u) is `scale` times that of the unscaled one at (x, u)."""
    A, a = rng.normal(size=(pieces, d, n)), rng.normal(size=(pieces, d))
    b, c = scale * rng.normal(size=(pieces, n)), scale * rng.normal(size=pieces)
    if kind == "affine":
        return AffinePieces(A, a, b, c)
    Q = rng.normal(size=(pieces if rng.random() < 0.5 else 1, n, n)) * np.ones((pieces, 1, 1))
    C = rng.normal(size=(pieces, d, d if rng.random() < 0.7 else 1))
    return QuadraticPieces(A, a, b, c, scale * Q @ Q.mT / n, -C @ C.mT / (d * scale))


def as_functions(loss):
    def piece(j):
        return Piece(
            lambda x, u: loss.piece_value(j, x, u),
            lambda x, u: u @ loss.A[j] + loss.b[j] + (2 * loss.Q[j] @ x if hasattr(loss, "Q") else 0),
            lambda x, u: loss.sample_gradients(j, x, u),
            vectorized=True,
        )

    return FunctionPieces([piece(j) for j in range(loss.piece_count)], loss.decision_size, loss.sample_size)


def random_ball(rng, d, count, order, norm, support, scale=1.0):
    atoms = rng.normal(size=(count, d))
    region = None
    if support != "free":
        lower, upper = np.full(d, -1.0), np.full(d, 1.2)
        if support == "half-open":
            lower[rng.random(d) < 0.5], upper[rng.random(d) < 0.5] = -math.inf, math.inf
        atoms = atoms.clip(lower, upper)
        lower, upper = (50 * lower, 50 * upper) if support == "slack" else (lower, upper)
        region = Box(scale * lower, scale * upper)
        if support == "polyhedron":
            rows = rng.normal(size=(2, d))
            limits = (atoms @ rows.T).max(axis=0) + 0.05
            region = Polyhedron(scale * lower, A_ub=rows, b_ub=scale * limits)
    radius = scale * 10 ** rng.uniform(-2, 0.3)
    return Ball(scale * atoms, rng.uniform(0.2, 1, count), radius, order, norm, region)


def simplex(n, **more):
    return Polyhedron(lower=0, A_eq=np.ones((1, n)), b_eq=[1], **more)


def cvar(assets, **more):
    """CVaR at 20%, with the threshold last and no hint of its unit."""
    A = np.zeros((2, assets, assets + 1))
    A[0, :, :assets] = -5 * np.eye(assets)
    b = np.zeros((2, assets + 1))
    b[:, -1] = -4, 1
    decisions = Polyhedron(
        np.r_[np.zeros(assets), -np.inf], A_eq=[np.r_[np.ones(assets), 0]], b_eq=[1], **more
    )
    return Problem(AffinePieces(A, np.zeros((2, assets)), b, np.zeros(2)), decisions)


def returns(rng, days, assets):
    market = rng.normal(size=(days, 1)) * rng.uniform(0.5, 1.5, assets)
    return 0.0005 + 0.01 * (market + rng.normal(size=(days, assets)) * rng.uniform(0.5, 2, assets))


def stream(problem, balls):
    """The solution for each ball in turn, from one solver that stays warm."""
    first = balls[0]
    ambiguity = Ambiguity(abs, first.order, first.norm, first.support, costs=first.costs, flip=first.flip)
    solver = AtomSolver(problem, ambiguity)
    return [solver.solve(ball.atoms, ball.weights, ball.radius) for ball in balls]


def proved_by(method, solution):
    assert (solution.status, solution.route[-1]) == ("optimal", method)
    return solution


def assert_attained_in_ball(worst, loss, x, ball, tolerance):
    atoms, weights = worst.distribution
    assert weights.min() > 0
    assert weights.sum() == pytest.approx(1, abs=1e-12)
    distance = wasserstein(atoms, ball.atoms, weights, ball.weights, ball.order, ball.norm)
    assert distance <= ball.radius * (1 + 1e-6)
    if ball.support is not None:
        assert (ball.support.violations(atoms) <= 1e-8 * np.abs(atoms).max(axis=1)).all()
    assert weights @ loss(x, atoms) == pytest.approx(worst.value, abs=tolerance)


@pytest.fixture(scope="session")
def make():
    return SimpleNamespace(
        loss=random_loss,
        functions=as_functions,
        ball=random_ball,
        simplex=simplex,
        cvar=cvar,
        returns=returns,
        stream=stream,
        proved_by=proved_by,
        assert_attained_in_ball=assert_attained_in_ball,
    )
