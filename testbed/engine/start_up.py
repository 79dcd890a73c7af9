"""Compiled kernels, loaded before any clock runs."""

import functools

import numpy as np

from testbed.engine.adversary.dispatch import evaluate, evaluate_near
from testbed.engine.api import solve
from testbed.model.ambiguity import Ambiguity
from testbed.model.ball import Ball
from testbed.model.losses import AffinePieces, FunctionPieces, Loss, Piece, QuadraticPieces, SumOfMaxima
from testbed.model.losses.recourse import Recourse, SecondStage
from testbed.model.losses.sums import ExpandedSum
from testbed.model.problem import Problem
from testbed.model.sets import Box


def warm_up(problem: Problem | None = None, ambiguity: Ambiguity | None = None) -> None:
    """Compile or load the kernels that solves will need, so that no learner's clock pays for it.

    Args:
        problem: Load only what its kinds of loss need. None loads everything.
        ambiguity: Load only what its support needs. None loads everything.

    >>> warm_up()
    """
    kinds = set(_KINDS) if problem is None else {_kind(loss) for loss in (problem.loss, *problem.constraints)}
    if problem is not None and isinstance(problem.loss.parts()[0], ExpandedSum):
        kinds.add("sum")
    for kind in kinds:
        _load(kind, bounded=ambiguity is None or ambiguity.support is not None)


def _kind(loss: Loss) -> str:
    loss = loss.parts()[0]
    if loss.view(Recourse):
        return "recourse"
    if loss.view(SumOfMaxima):
        return "sum"
    if quadratic := loss.view(QuadraticPieces):
        return "curved" if quadratic.C.any() else "affine"
    return "affine" if loss.view(AffinePieces) or loss.shape_in_sample == "convex" else "functions"


_PARTS = ([[[1.0]], [[-1.0]]], [[0.0], [0.0]], [[0.0], [0.0]], [0.0, 0.0])
_KINDS: dict[str, Loss] = {
    "affine": AffinePieces(*_PARTS),
    "sum": SumOfMaxima([AffinePieces(*_PARTS)]),
    "recourse": Recourse(SecondStage([[1, -1, 0, 0], [0, 0, 1, -1]], [1, 0, 1, 0]), AffinePieces(*_PARTS)),
    "curved": QuadraticPieces(*_PARTS, np.ones((2, 1, 1)), -np.ones((2, 1, 1))),
    "functions": FunctionPieces(
        [Piece(lambda x, u: x @ u - u @ u, lambda x, u: u, lambda x, u: x - 2 * u)], 1, 1
    ),
}


@functools.cache
def _load(kind: str, bounded: bool) -> None:
    """A small problem of the same kind runs the same kernels."""
    loss, x = _KINDS[kind], np.ones(1)
    for order, norm in ((1, 1), (1, 2), (2, 2)):
        ball = Ball([[0.0], [1.0]], None, 0.5, order, norm, Box(0, 1) if bounded else None)
        evaluate_near(loss, x, ball)
        _ = evaluate(loss, x, ball).distribution
    if kind == "curved":
        loss = QuadraticPieces([[[1.0]]], [[0.0]], [[0.0]], [0.0], [[[1.0]]], [[[-1.0]]])
    if kind == "sum":  # The active-set method takes constant slopes in the sample.
        loss = SumOfMaxima([AffinePieces(np.zeros((2, 1, 1)), [[1], [-1]], [[-1], [1]], [0, 0])])
    if kind != "functions":
        for support in (None, Box(0, 1))[: 1 + bounded]:
            for norm in {"curved": [1], "sum": [1, 2]}.get(kind, [2]):
                solve(Problem(loss, Box(1, 2)), Ball([[0.5], [1.0]], radius=0.5, norm=norm, support=support))
