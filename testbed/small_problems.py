"""Small problems, one of each kind, that a learner is checked on."""

import math
from typing import Any

import numpy as np

from testbed.model.ambiguity import Ambiguity
from testbed.model.arrays import Array
from testbed.model.losses import AffinePieces, FunctionPieces, Piece, QuadraticPieces, SumOfMaxima
from testbed.model.metric import Flip
from testbed.model.problem import Problem
from testbed.model.radius import PowerDecay
from testbed.model.sets import Box, Polyhedron

_RADIUS = PowerDecay(0.1, 0.25)


def small_problems() -> dict[str, tuple[Problem, Ambiguity]]:
    """Each problem by name, with its balls. Any sample in [0.1, 0.9]^d suits them."""
    return {
        "quadratic": (_quadratic(), Ambiguity(_RADIUS, norm=1)),
        "portfolio": (_portfolio(), Ambiguity(_RADIUS)),
        "bounded support": (_newsvendor(), Ambiguity(_RADIUS, order=2, support=Box(0, 1))),
        "integer decisions": (_knapsack(), Ambiguity(_RADIUS, norm=1)),
        "uncertain constraint": (_capacity(), Ambiguity(_RADIUS)),
        "loss given as functions": (_functions(), Ambiguity(_RADIUS, support=Box(0, 1))),
    }


def small_samples(problem: Problem, ambiguity: Ambiguity, count: int, rng: np.random.Generator) -> Array:
    """`count` samples in [0.1, 0.9]^d, but for a label, which is 1 or −1."""
    samples = rng.uniform(0.1, 0.9, (count, problem.loss.sample_size))
    if (flip := ambiguity.flip) is not None:
        samples[:, flip.coordinate] = np.where(samples[:, flip.coordinate] > samples[:, 0], 1, -1)
    return samples


def wider_problems() -> dict[str, tuple[Problem, Ambiguity]]:
    """Kinds of problem that a learner need not know, by name, with their balls."""
    import cvxpy as cp  # It is slow to import.

    x, level, u = cp.Variable(2), cp.Variable(), cp.Parameter(3)
    score, box = u[:2] @ x + level, [x >= -2, x <= 2, level >= -2, level <= 2]

    def read(loss: cp.Expression, *constraints: cp.Constraint, **more: Any) -> Problem:
        return Problem.from_cvxpy(loss, [x, level], u, [*box, *constraints], **more)

    error, last, extra = cp.abs(score - u[2]), cp.Parameter(2), cp.Variable(nonneg=True)
    return {
        "transport costs": (_portfolio(), Ambiguity(_RADIUS, costs=[0.5, 2, math.inf])),
        "matrix of costs": (
            _portfolio(),
            Ambiguity(_RADIUS, costs=np.array([[1, 0.5, 0], [0, 2, -1], [1, 0, 1]])),
        ),
        "no Wasserstein form": (
            read(-cp.log(7 + score - u[2]) + cp.exp(score) / 9),
            Ambiguity(PowerDecay(0)),
        ),
        "label flips": (read(cp.logistic(-u[2] * score)), Ambiguity(_RADIUS, flip=Flip(2, 3.0))),
        "squared error": (read(cp.square(score - u[2])), Ambiguity(_RADIUS, order=2)),
        "sum of maxima": (
            Problem(_separate_orders(), Box(0, 1)),
            Ambiguity(_RADIUS, norm=1, support=Box(0, 1)),
        ),
        "convex term": (read(error + 0.1 * cp.norm(x - 1, 2)), Ambiguity(_RADIUS)),
        "previous decision": (read(error + 0.1 * cp.norm1(x - last), previous=last), Ambiguity(_RADIUS)),
        "convex decision set": (read(error, cp.norm(cp.hstack([x, level]), 2) <= 0.3), Ambiguity(_RADIUS)),
        "recourse": (
            read(cp.sum(x) + 2 * level + 3 * extra, x + level + extra >= u[:2] + u[2], recourse=extra),
            Ambiguity(_RADIUS, norm=1, support=Box(0, 1)),
        ),
        "chance constraint": (read(error, chance=[(score >= u[2], 0.2)]), Ambiguity(_RADIUS)),
    }


def _separate_orders() -> SumOfMaxima:
    """The sum over three items of max(x − u, 2 (u − x))."""
    terms = (([-axis, 2 * axis], [axis, -2 * axis]) for axis in np.eye(3))
    return SumOfMaxima(AffinePieces(np.zeros((2, 3, 3)), a, b, [0, 0]) for a, b in terms)


def _quadratic() -> Problem:
    """x·x − 2 x·u − u·u, over all of the plane."""
    eye, zero = np.eye(2)[None], np.zeros((1, 2))
    return Problem(QuadraticPieces(-2 * eye, zero, zero, [0], eye, -eye))


def _portfolio() -> Problem:
    """CVaR at 25% of three assets: x holds their weights, then the threshold."""
    coupling = np.stack([np.zeros((3, 4)), -4 * np.eye(3, 4)])
    loss = AffinePieces(coupling, np.zeros((2, 3)), [[0, 0, 0, 1], [0, 0, 0, -3]], [0, 0])
    return Problem(loss, Polyhedron(lower=[0, 0, 0, -1], upper=1, A_eq=[[1, 1, 1, 0]], b_eq=[1]))


def _newsvendor() -> Problem:
    """max(x − u, 2 (u − x)), for an order x in [0, 1]."""
    return Problem(AffinePieces(np.zeros((2, 1, 1)), [[-1], [2]], [[1], [-2]], [0, 0]), Box(0, 1))


def _knapsack() -> Problem:
    """The best two of three items, whose values are u."""
    loss = AffinePieces(-np.eye(3)[None], np.zeros((1, 3)), np.zeros((1, 3)), [0])
    return Problem(loss, Polyhedron(0, 1, A_ub=[[1, 1, 1]], b_ub=[2], integer=True))


def _capacity() -> Problem:
    """The most of two products, where the expected load x·u may be at most 1."""
    loss = AffinePieces(np.zeros((1, 2, 2)), np.zeros((1, 2)), [[-1, -1]], [0])
    load = AffinePieces(np.eye(2)[None], np.zeros((1, 2)), np.zeros((1, 2)), [-1])
    return Problem(loss, Box(0, 2), [load])


def _functions() -> Problem:
    """exp(x) − 3 x u − u², for x in [−1, 1]."""
    piece = Piece(
        lambda x, u: (np.exp(x) - 3 * x * u - u**2)[:, 0],
        lambda x, u: np.exp(x) - 3 * u,
        lambda x, u: -3 * x - 2 * u,
        vectorized=True,
    )
    loss = FunctionPieces(
        [piece], 1, 1, lipschitz_bound=lambda x: 3 * abs(x[0]) + 2, smoothness_bound=lambda x: 2.0
    )
    return Problem(loss, Box(-1, 1))
