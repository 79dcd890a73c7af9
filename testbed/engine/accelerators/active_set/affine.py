"""The active-set method for affine pieces and simple decision terms, where the support does not bind."""

import math
from typing import NamedTuple

import numpy as np

from testbed.engine.accelerators.active_set.penalties import Penalties, takes_terms
from testbed.engine.accelerators.active_set.pivots import SOLVED, UNBOUNDED, Integers
from testbed.engine.accelerators.active_set.program import (
    ACCURACY,
    NONE,
    PiecewiseProgram,
    ScaledLimits,
    Sparsity,
    Vertex,
)
from testbed.engine.accelerators.active_set.screening import Sample, survey, tabulate
from testbed.engine.accelerators.active_set.steepness import Steepness
from testbed.engine.gate.pieces import PieceWitness
from testbed.engine.minorant import Duals
from testbed.engine.results import Candidate, Declined
from testbed.engine.units import Units
from testbed.model.arrays import Array, read_only
from testbed.model.ball import Ball
from testbed.model.linear_algebra import conjugate
from testbed.model.losses import Loss
from testbed.model.losses.bilinear import BilinearPieces
from testbed.model.problem import Problem

#: The most programs in one solve.
_PROGRAMS = 40
#: The accuracy of a solve that only gives a start.
_ROUGH = 1e-2
#: The time grows as the fourth power of the free variables. Beyond these numbers, interior points win.
_FREE_COLD, _FREE_WARM = 120, 300


def takes_pieces(loss: Loss) -> bool:
    """Whether its pieces are affine, but for a quadratic term in x that all share, and its terms known."""
    core, terms = loss.parts()
    pieces = core.view(BilinearPieces)
    if pieces is None or pieces.is_curved:
        return False
    return (pieces.shared_curvature is not None or not pieces.Q.any()) and takes_terms(terms)


class Start(NamedTuple):
    """A first decision, whether to keep its ties, and how many atoms may cross a kink on the way from it."""

    x: Array
    warm: bool
    near: int


class Iterate(NamedTuple):
    """A decision, its worst case on free support, its pieces' slopes and steepness, and the atoms' pieces."""

    x: Array
    value: float
    slopes: Array
    steepness: Array
    pieces: Integers
    margins: Array
    #: Between orders 1 and ∞, what the steepest piece gains, and the price of transport at which it does.
    gain: float
    price: float


class Optimum(NamedTuple):
    """The last iterate, with the duals that prove it."""

    iterate: Iterate
    witness: PieceWitness
    duals: Duals


#: The gradient and Hessian of a further smooth term, and the decision at which they are taken.
Model = tuple[Array, Array, Array]


class AffineMethod:
    """Solves one problem over balls that differ from `ball` in their atoms, weights and positive radius."""

    def __init__(self, problem: Problem, ball: Ball, units: Units) -> None:
        core, terms = problem.loss.parts()
        loss = core.view(BilinearPieces)
        assert loss is not None
        self.problem, self.loss, self.units, self.unit = problem, loss, units, float(units.losses[0])
        self.penalties = Penalties(terms, loss.decision_size, loss.shared_curvature)
        self.steepness = Steepness(loss, ball, problem.decisions, units.decision, self.unit)
        if not self.steepness.is_known:
            raise Declined
        self.limits = self.steepness.limits(self.steepness.rows)
        self._A, self._b = read_only(loss.A), read_only(loss.b)
        #: Between orders 1 and ∞, the steepest piece's gain and the length of its moves, once they are known.
        self._gain = self._length = 0.0

    def solve(self, sample: Sample, problem: Problem, start: Array | None) -> Candidate:
        """The value ignores the support. If that binds, the proof leaves a gap."""
        if self.penalties.terms:
            moved = self.penalties.follow(
                problem.loss.parts()[1], self.penalties.kinks if start is None else start
            )
            start = None if start is None else moved
        return self.candidate(self.minimise(sample, self.start(sample, start), self.limits))

    def candidate(self, best: Optimum) -> Candidate:
        return Candidate(
            best.iterate.x, best.iterate.value, [best.witness], (), best.duals, best.iterate.price
        )

    def minimise(
        self,
        sample: Sample,
        start: Start,
        limits: ScaledLimits,
        sparsity: Sparsity | None = None,
        accuracy: float = ACCURACY,
        model: Model | None = None,
    ) -> Optimum:
        """Solve with the atoms nearest a kink, and with more of them until no other has crossed one."""
        steepness, size, (x, warm, count) = self.steepness, self.loss.decision_size, start
        centre, rows = self.at(sample, x, self._gain), steepness.rows
        reached, hessian, shares = centre, None, NONE
        if steepness.by_tangents:
            shares = np.full(len(steepness.bounded), sample.radius / max(len(steepness.bounded), 1))
        for attempt in range(_PROGRAMS):
            if steepness.by_tangents:
                if reached is centre:
                    rows, hessian = steepness.rows, steepness.curvature(centre.slopes, shares)
                rows = steepness.with_tangents(rows, reached.slopes)
                limits = steepness.limits(rows)
            near = _nearest(centre.margins, count)
            program, masses = self.program(sample, limits, centre, near)
            if hessian is not None:
                program.add_curvature(hessian, centre.x)
            if model is not None:
                program.linear[:size] += model[0] * limits.scale[:size] / self.unit
                program.add_curvature(*model[1:])
            first = steepness.extended(centre.x, centre.slopes, centre.steepness)
            if steepness.has_length:
                first[-1] = centre.gain
            vertex = program.solve(first, warm, sparsity, accuracy)
            if vertex.status == UNBOUNDED and count < len(sample.atoms):
                count *= 3
                continue
            if vertex.status != SOLVED:
                raise Declined(centre.x if warm else None)
            reached = self.at(sample, vertex.point[:size], vertex.point[-1] if steepness.has_length else 0.0)
            crossed = reached.pieces != centre.pieces
            crossed[near] = False
            if np.count_nonzero(crossed) and sample.weights @ crossed > 0:
                count *= 3
            else:
                masses[:, near] = vertex.masses.reshape(len(masses), -1)
                if steepness.has_length and not self._has_its_length(sample, reached, masses, accuracy):
                    centre, warm = reached, True
                    continue
                if hessian is None or self._converged(sample, centre, reached, vertex, hessian):
                    witness = PieceWitness(masses, steepness.shifts(vertex, rows, masses, sample.radius))
                    duals = Duals(vertex.multipliers[: limits.own], None, self.penalties.duals(vertex.shares))
                    self._gain = reached.gain
                    return Optimum(reached, witness, duals)
            if hessian is not None:
                multipliers = vertex.multipliers[limits.own :].clip(0)
                shares = (steepness.bounded[:, None] == rows.pieces) @ multipliers
            better = model is not None or reached.value <= centre.value + 1e-11 * self.unit
            if better or (hessian is not None and not attempt):
                centre, warm = reached, True
        raise Declined(centre.x)

    def start(self, sample: Sample, x: Array | None, far: bool = False) -> Start:
        """From `x`, which solves a similar problem or, if `far`, one that is only somewhat like this."""
        atoms, decisions = len(sample.atoms), self.problem.decisions
        kinked = self.loss.piece_count > 1
        # The origin is at many bounds, and faces with few free coordinates are cheap.
        first = np.clip(0.0, decisions.lower, decisions.upper) if x is None else x
        free = int(np.count_nonzero((first > decisions.lower) & (first < decisions.upper)))
        if kinked * free + len(self.steepness.floors) > (_FREE_COLD if x is None else _FREE_WARM):
            raise Declined
        if x is not None:
            return Start(x, True, kinked * (24 + (int(3 * math.sqrt(atoms * free)) if far else 2 * free)))
        weights = sample.weights[::4]
        if not (kinked and atoms > 300 + self.loss.decision_size and weights.any()):
            return Start(first, False, kinked * atoms)
        few = Sample(read_only(sample.atoms[::4]), read_only(weights / weights.sum()), sample.radius)
        rough = self.minimise(few, self.start(few, None), self.limits, accuracy=_ROUGH)
        return self.start(sample, rough.iterate.x, far=True)._replace(warm=False)

    def at(self, sample: Sample, x: Array, gain: float = 0.0) -> Iterate:
        slopes, offsets = self.loss.slopes(x), self.loss.offsets(x)
        steepness = self.steepness.of(slopes)
        price = sample.radius * max(steepness.tolist())
        if not self.steepness.additive:
            price, offsets = 0.0, offsets + sample.radius * steepness
        elif self.steepness.has_length:
            order, offsets = self.steepness.order, offsets + gain * self.steepness.powers
            length = conjugate(order) * gain / (price or 1.0)
            price = price and (price * length ** (1 - order) / order if length > 1e-9 else math.inf)
        count = len(sample.atoms)
        pieces, margins = np.empty(count, np.int64), np.empty(count)
        mean = survey(sample.atoms, sample.weights, slopes, offsets, pieces, margins, np.empty(count))
        return Iterate(x, mean + price + self.penalties(x), slopes, steepness, pieces, margins, gain, price)

    def program(
        self, sample: Sample, limits: ScaledLimits, centre: Iterate, near: Integers
    ) -> tuple[PiecewiseProgram, Array]:
        """The program in which all but the atoms `near` keep their pieces, and those atoms' masses."""
        loss, steepness, (atoms, weights, radius) = self.loss, self.steepness, sample
        size, smooth = loss.decision_size, steepness.smooth
        if steepness.has_length:  # The price's slope in the steepness. At first, any will do.
            radius *= self._length ** (1 - steepness.order) if self._length else 0.5
        stretch = steepness.reach * radius if smooth >= 0 else NONE
        program = PiecewiseProgram.blank(limits, self.unit, len(stretch), loss.piece_count, weights[near])
        masses, scale = np.zeros((loss.piece_count, len(atoms))), limits.scale / self.unit
        columns = atoms.take(near, axis=0).T.copy()
        filled = program.table, program.linear, masses, np.zeros(loss.a.shape)
        tabulate(
            self._A, self._b, atoms, weights, centre.pieces, near, columns, scale, smooth, stretch, *filled
        )
        heights = loss.a.dot(columns) + loss.c[:, None]
        first = len(limits.sizes) + len(stretch)
        if smooth >= 0:
            program.constants[first - len(stretch) : first] = loss.a[smooth] * stretch / self.unit
        extras = slice(size, size + steepness.count)
        if not steepness.additive:
            heights[steepness.constant] += radius * steepness.of(loss.a[steepness.constant])[:, None]
            lifts = steepness.lifts() * (radius * scale[extras])
            program.table[extras, first:] = np.repeat(lifts.T, len(near), axis=1)
            program.linear[extras] = masses.sum(axis=1) @ lifts
        elif steepness.count:
            program.linear[extras] = radius * scale[extras]
        program.constants[first:] = heights.ravel() / self.unit
        if steepness.has_length:
            self._add_price(program, sample, centre, masses, first)
        self.penalties.add_to(program)
        return program, masses

    def _add_price(
        self, program: PiecewiseProgram, sample: Sample, centre: Iterate, masses: Array, first: int
    ) -> None:
        """The gain's part in the pieces, and the rest of the price's second-order model."""
        steepness, length, size = self.steepness, self._length, self.loss.decision_size
        order, scale, j = steepness.order, program.limits.scale[-1] / self.unit, steepness.leaders[0]
        program.table[-1, first:] = np.repeat(steepness.powers * scale, len(program.weights))
        program.linear[-1] = masses.sum(axis=1).dot(steepness.powers) * scale
        if not length:
            return
        if not (steepest := sample.radius * centre.steepness[j]) > 0:
            raise Declined(centre.x)  # The price has no curvature at its apex.
        # The curvature lies along S − q t / ℓ, with S replaced by its tangent if it is no variable.
        along, constant = np.zeros(len(program.linear)), 0.0
        if steepness.smooth >= 0:
            move = sample.radius * centre.slopes[j] * steepness.reach**2 / centre.steepness[j]
            along[:size], constant = move.dot(self.loss.A[j]), float(move.dot(self.loss.a[j]))
        else:
            along[size] = sample.radius
        along[-1], bend = -conjugate(order) / length, (order - 1) * length ** (1 - order) / steepest
        program.add_curvature(np.outer(bend * along, along))
        program.linear += bend * constant * along * program.limits.scale / self.unit
        program.linear[-1] -= scale * length**-order

    def _has_its_length(self, sample: Sample, reached: Iterate, masses: Array, accuracy: float) -> bool:
        """Take the length that spends the budget, and say whether the model was right about it."""
        steepness, before = self.steepness, self._length
        if not (mass := float(masses.sum(axis=1).dot(steepness.powers))) > 1e-12:
            raise Declined(reached.x)
        self._length = mass ** (-1 / steepness.order)
        earned = sample.radius * reached.steepness[steepness.leaders[0]] * mass * self._length
        gap = reached.price + mass * reached.gain - earned
        return gap <= accuracy * self.unit / 2 and abs(self._length - before) <= accuracy * before

    def _converged(
        self, sample: Sample, centre: Iterate, reached: Iterate, vertex: Vertex, hessian: Array
    ) -> bool:
        """Whether the curvature no longer held the step back, and the tangents were true at its end."""
        steepness = self.steepness
        pull = np.abs(hessian @ (reached.x - centre.x)) * self.units.decision
        errors = reached.steepness[steepness.bounded] - vertex.point[len(centre.x) + steepness.variables]
        return max(pull.max(), sample.radius * errors.max()) <= 3e-9 * self.unit


def _nearest(margins: Array, count: int) -> Integers:
    return np.arange(len(margins)) if count >= len(margins) else margins.argpartition(count)[:count]
