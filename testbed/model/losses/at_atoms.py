"""A loss at fixed atoms, as a function of the decision: what a ball that moves no atom needs of it."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from testbed.errors import Unsupported
from testbed.model.arrays import Array, Indices
from testbed.model.linear_algebra import root
from testbed.model.losses.base import Loss
from testbed.model.losses.bilinear import BilinearPieces
from testbed.model.losses.expression import ExpressionLoss, Trace
from testbed.model.losses.links import PiecewiseLinear
from testbed.model.losses.score import ScoreLoss
from testbed.model.losses.sums import SumOfMaxima

#: The most numbers in the gradients of all pieces at all atoms.
MOST_ENTRIES = 30_000_000


class AtAtoms(ABC):
    """At each of k atoms, a sum over blocks of the largest of each block's convex pieces, P in all."""

    #: The first piece of each block, and the block of each piece.
    starts: Indices = np.zeros(1, np.intp)
    blocks: Indices = np.zeros(1, np.intp)
    #: Whether the pieces are at most quadratic, so that `hessian` does not depend on x.
    is_quadratic = False

    @abstractmethod
    def values(self, x: Array) -> Array:
        """Shape (P, k)."""

    @abstractmethod
    def gradients(self, x: Array) -> Array:
        """Shape (P, k, n)."""

    @abstractmethod
    def hessian(self, x: Array, masses: Array) -> Array:
        """Of the pieces' sum with these `masses` (P, k)."""

    def in_cvxpy(self, x: Any, unit: float, constraints: list[Any]) -> list[Any]:
        """Each piece at the atoms, divided by `unit`."""
        raise Unsupported('this loss has no conic form: use engine="auto"')

    def largest(self, values: Array) -> Array:
        """In each block, shape (B, k)."""
        return values.max(axis=0)[None] if len(self.starts) == 1 else np.maximum.reduceat(values, self.starts)


def entries(loss: Loss, count: int) -> float:
    """How many numbers `at_atoms` holds for `count` atoms; infinite if it does not know the loss."""
    if score := loss.view(ScoreLoss):
        pieces = len(score.link.slopes) if isinstance(score.link, PiecewiseLinear) else 1
    elif terms := loss.view(SumOfMaxima):
        pieces = len(terms.blocks.c)
    elif coefficients := loss.view(BilinearPieces):
        pieces = coefficients.piece_count
    elif isinstance(loss, ExpressionLoss):
        pieces = len(loss.as_blocks[1])
    else:
        return np.inf
    return pieces * count * loss.decision_size


def at_atoms(loss: Loss, atoms: Array) -> AtAtoms:
    """For a loss without terms in the decision alone."""
    if pieces := loss.view(BilinearPieces):
        constants = pieces.a @ atoms.T + pieces.c[:, None]
        if pieces.is_curved:
            constants += ((atoms @ pieces.C) * atoms).sum(axis=2)
        return _Quadratic(atoms @ pieces.A + pieces.b[:, None], constants, pieces.Q)
    if score := loss.view(ScoreLoss):
        if not isinstance(link := score.link, PiecewiseLinear):
            return _OfScore(score, atoms)
        matrix, constants = score.design(atoms)
        constants = np.outer(link.slopes, constants) + (link.offsets + score.constant)[:, None]
        return _Quadratic(link.slopes[:, None, None] * matrix + score.linear, constants)
    if terms := loss.view(SumOfMaxima):
        blocks = terms.blocks
        design = np.repeat(blocks.b.toarray()[:, None], len(atoms), axis=1)
        for entry in np.flatnonzero(np.diff(blocks.A.indptr)).tolist():
            row = blocks.A[[entry]].toarray()
            design[blocks.piece_of_entry[entry]] += atoms[:, blocks.coordinate[entry], None] * row
        found = _Quadratic(design, blocks.values(np.zeros(loss.decision_size), atoms))
        found.starts, found.blocks = blocks.first_piece[:-1], blocks.block_of_piece
        return found
    if isinstance(loss, ExpressionLoss):
        return _OfExpression(loss, atoms)
    raise Unsupported(f'{type(loss).__name__} has no conic form over this ball: use engine="auto"')


class _Quadratic(AtAtoms):
    """Piece p at atom i is design[p, i] @ x + constants[p, i] + x @ Q[p] @ x."""

    is_quadratic = True

    def __init__(self, design: Array, constants: Array, Q: Array | None = None) -> None:
        self._design, self._constants, self._Q = design, constants, Q if Q is not None and Q.any() else None
        self.blocks = np.zeros(len(design), np.intp)

    def values(self, x: Array) -> Array:
        affine = self._design @ x + self._constants
        return affine if self._Q is None else affine + (self._Q @ x @ x)[:, None]

    def gradients(self, x: Array) -> Array:
        return self._design if self._Q is None else self._design + 2 * (self._Q @ x)[:, None]

    def hessian(self, x: Array, masses: Array) -> Array:
        return (
            np.zeros((len(x), len(x)))
            if self._Q is None
            else 2 * np.tensordot(masses.sum(axis=1), self._Q, 1)
        )

    def in_cvxpy(self, x: Any, unit: float, constraints: list[Any]) -> list[Any]:
        import cvxpy as cp

        heights = [a / unit @ x + b / unit for a, b in zip(self._design, self._constants, strict=True)]
        for piece, Q in enumerate(() if self._Q is None else self._Q):
            if Q.any():
                square = cp.Variable()
                constraints.append(cp.sum_squares(root(Q / unit).T @ x) <= square)
                heights[piece] += square
        return heights


class _OfScore(AtAtoms):
    def __init__(self, loss: ScoreLoss, atoms: Array) -> None:
        self._loss, (self._matrix, self._constants) = loss, loss.design(atoms)

    def _scores(self, x: Any) -> Any:
        return self._matrix @ x + self._constants

    def values(self, x: Array) -> Array:
        return self._loss.link(self._scores(x))[None] + (self._loss.linear @ x + self._loss.constant)

    def gradients(self, x: Array) -> Array:
        return self._loss.link.slope(self._scores(x))[None, :, None] * self._matrix + self._loss.linear

    def hessian(self, x: Array, masses: Array) -> Array:
        return (self._matrix.T * (masses[0] * self._loss.link.curvature(self._scores(x)))) @ self._matrix

    def in_cvxpy(self, x: Any, unit: float, constraints: list[Any]) -> list[Any]:
        loss = self._loss
        return [loss.link.in_cvxpy(self._scores(x), unit) + (loss.linear @ x + loss.constant) / unit]


class _OfExpression(AtAtoms):
    def __init__(self, loss: ExpressionLoss, atoms: Array) -> None:
        self._loss, self._atoms = loss, atoms
        self.blocks = loss.as_blocks[1]
        self.starts = np.flatnonzero(np.diff(self.blocks, prepend=-1))
        self._last: tuple[Array, Trace] | None = None

    def _trace(self, x: Array) -> Trace:
        if self._last is None or self._last[0] is not x:
            self._last = x, Trace(self._loss, x, self._atoms)
        return self._last[1]

    def values(self, x: Array) -> Array:
        return self._trace(x).piece_values

    def gradients(self, x: Array) -> Array:
        return self._trace(x).piece_gradients

    def hessian(self, x: Array, masses: Array) -> Array:
        return self._trace(x).hessian(masses)
