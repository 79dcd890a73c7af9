"""For each kind of loss that the quick gate knows: its worst case at a decision, and a minorant there."""

import math

import numpy as np

from testbed.engine.gate import kernels
from testbed.engine.gate.pieces import PieceWitness
from testbed.engine.gate.scores import ScoreWitness
from testbed.engine.gate.sums import SumWitness
from testbed.engine.results import Candidate
from testbed.model.arrays import Array, read_only
from testbed.model.ball import Ball
from testbed.model.linear_algebra import conjugate
from testbed.model.losses import Loss, SumOfMaxima
from testbed.model.losses.bilinear import BilinearPieces
from testbed.model.losses.score import ScoreLoss

#: How closely, relative to the value, the bounds from above and below must agree to give the worst case.
_AGREEMENT = 2e-9
Checked = tuple[float, float, Array, Array]


def _agreed(above: float, below: float) -> float:
    return above if above - below <= _AGREEMENT * abs(above) else math.nan


def _box(ball: Ball) -> Array:
    """The support's bounds, and how far a move of length 1 goes in each coordinate."""
    size = ball.atoms.shape[1]
    ends = np.full((2, size), [[-np.inf], [np.inf]]) if ball.support is None else ball.support.bounds(size)
    return np.array([*ends, 1 / ball.metric.rates(size)])


def _is_plain(ball: Ball) -> bool:
    return ball.flip is None and (ball.support is None or ball.support.is_box)


class QuickPieces:
    """Affine pieces with a shared quadratic term, where the support does not bind."""

    def __init__(self, loss: BilinearPieces, ball: Ball) -> None:
        self._coefficients = read_only(loss.A), read_only(loss.a), read_only(loss.b), read_only(loss.c)
        self._shared, self._box = loss.shared_curvature, _box(ball)

    @staticmethod
    def taken(loss: Loss, ball: Ball) -> BilinearPieces | None:
        pieces = loss.view(BilinearPieces)
        if pieces is None or pieces.is_curved or not _is_plain(ball):
            return None
        return pieces if pieces.shared_curvature is not None or not pieces.Q.any() else None

    def __call__(self, x: Array, ball: Ball, found: Candidate) -> Checked:
        (witness,), (count, size), out = found.witnesses, self._coefficients[1].shape, np.zeros((2, len(x)))
        if not isinstance(witness, PieceWitness) or witness.masses.shape != (count, len(ball.atoms)):
            return math.nan, math.nan, out[0], out[1]
        if witness.shifts.shape != (count, size):
            return math.nan, math.nan, out[0], out[1]
        sample = read_only(ball.atoms), read_only(ball.weights), self._box, ball.radius, ball.order, ball.norm
        price = max(found.price or 0.0, 0.0)
        masses, shifts = witness.masses.copy(), np.ascontiguousarray(witness.shifts)
        scratch = np.zeros((3 * count + 1, size + 3))
        above, below = kernels.pieces_at(*self._coefficients, x, *sample, price, masses, shifts, scratch, out)
        if self._shared is not None:
            bend = self._shared.dot(x)
            above, below, out = (
                above + bend.dot(x),
                below + bend.dot(x),
                out + np.array([2 * bend, 2 * np.abs(bend)]),
            )
        return _agreed(above, below), below, out[0], out[1]


class QuickSum:
    """A sum whose slopes in the sample are constant, over a ball in which each coordinate moves by itself."""

    def __init__(self, loss: SumOfMaxima, ball: Ball) -> None:
        blocks, box = loss.blocks, _box(ball)
        self._blocks, self._b = blocks, blocks.b.toarray()
        self._entries = np.ascontiguousarray(np.vstack([blocks.a, box[:, blocks.coordinate]]))
        self._sizes = np.abs(self._b)
        #: At order 1 on free support, transport adds the radius times this, wherever the atoms are.
        self._lipschitz = loss.lipschitz_in(np.zeros(loss.decision_size), ball.metric)

    @staticmethod
    def taken(loss: Loss, ball: Ball) -> SumOfMaxima | None:
        terms = loss.view(SumOfMaxima)
        if terms is None or terms.blocks.A.count_nonzero() or not _is_plain(ball):
            return None
        return terms if ball.radius == 0 or terms.separates_over(ball) else None

    def __call__(self, x: Array, ball: Ball, found: Candidate) -> Checked:
        (witness,), blocks, count = found.witnesses, self._blocks, len(ball.atoms)
        if not isinstance(witness, SumWitness) or witness.moves.shape != (len(blocks.a), count):
            return math.nan, math.nan, x, x
        if witness.shares.shape != (len(blocks.c), count):
            return math.nan, math.nan, x, x
        free = ball.support is None and ball.order == 1
        layout = blocks.first_piece, blocks.first_entry, blocks.coordinate, self._entries
        masses = np.zeros(len(blocks.c))
        sample = read_only(ball.atoms), read_only(ball.weights), 0.0 if free else ball.radius, ball.order
        shares, moves = np.ascontiguousarray(witness.shares), np.ascontiguousarray(witness.moves)
        offsets, price = (
            self._b.dot(x) + blocks.c,
            0.0 if free or ball.order == math.inf else max(found.price or 0.0, 0.0),
        )
        above, below = kernels.sum_at(*layout, offsets, *sample, price, shares, moves, masses)
        far = ball.radius * self._lipschitz * free
        return _agreed(above + far, below + far), below + far, masses.dot(self._b), masses.dot(self._sizes)


class QuickScore:
    """A function of one score at order 1, where no label flips."""

    def __init__(self, loss: ScoreLoss, ball: Ball) -> None:
        self._loss, self._reach, self._dual = loss, _box(ball)[2], conjugate(ball.norm)
        self._sizes = np.abs(loss.A), np.abs(loss.b), np.abs(loss.linear)
        self._rates = np.divide(1, self._reach, out=0 * self._reach, where=self._reach > 0)
        self._ends, self._steepness = loss.link.end_slopes, loss.link.lipschitz if ball.radius else 0.0

    @staticmethod
    def taken(loss: Loss, ball: Ball) -> ScoreLoss | None:
        score = loss.view(ScoreLoss)
        if score is None or score.flip_cost(ball) < math.inf:
            return None
        return score if ball.radius == 0 or (ball.order == 1 and score.link.lipschitz < math.inf) else None

    def __call__(self, x: Array, ball: Ball, found: Candidate) -> Checked:
        (witness,), loss, atoms, weights = found.witnesses, self._loss, ball.atoms, ball.weights
        if not isinstance(witness, ScoreWitness):
            return math.nan, math.nan, x, x
        slopes, rest = loss.A.dot(x) + loss.a, loss.linear.dot(x) + loss.constant
        scores, rises = atoms.dot(slopes) + (loss.b.dot(x) + loss.c), witness.rises[0].clip(*self._ends)
        pulls, allowed = weights * rises, ball.radius * self._steepness
        if loss.label is not None:
            if allowed and (np.abs(atoms[:, loss.label]) != 1).any():
                return math.nan, math.nan, x, x
            scores, pulls = scores * atoms[:, loss.label], pulls * atoms[:, loss.label]
        shift = witness.shift * (self._reach > 0)
        if (length := _length(shift * self._rates, ball.norm)) > allowed:
            shift *= allowed / length
        value = weights.dot(loss.link(scores)) + allowed * _length(slopes * self._reach, self._dual) + rest
        below = weights.dot(rises * scores - loss.link.conjugate(rises)) + shift.dot(slopes) + rest
        slope = (pulls.dot(atoms) + shift).dot(loss.A) + pulls.sum() * loss.b + loss.linear
        (A, b, linear), pulls = self._sizes, np.abs(pulls)
        return (
            value,
            below,
            slope,
            (pulls.dot(np.abs(atoms)) + np.abs(shift)).dot(A) + pulls.sum() * b + linear,
        )


def _length(vector: Array, norm: float) -> float:
    return math.sqrt(vector.dot(vector)) if norm == 2 else float(np.linalg.norm(vector, norm))
