"""Newton's method for balls that move no atom: a divergence ball, or any ball of radius 0.

The worst case is a smooth function of the losses at the atoms, unless it puts all mass on the largest. Each
step minimises its quadratic model. An atom near a kink of the loss gets a variable for its rise above its
active piece, and all others stay on theirs, so the program's size does not grow with the atoms.
"""

import math
from typing import NamedTuple

import numpy as np

from testbed.engine.conic.clarabel_program import DecisionBlock, Program
from testbed.engine.gate.reweighting import WeightWitness
from testbed.engine.methods.base import Request
from testbed.engine.minorant import Duals
from testbed.engine.results import Candidate, Declined
from testbed.errors import OutsideDomain, SolverError
from testbed.model.arrays import Array, Indices
from testbed.model.ball import AmbiguitySet
from testbed.model.divergence import DivergenceBall
from testbed.model.losses.at_atoms import MOST_ENTRIES, at_atoms, entries
from testbed.model.losses.expression import ExpressionLoss
from testbed.model.problem import Problem

#: The most steps, halvings of one step, and kinks in one program.
_STEPS, _HALVINGS, _MOST_KINKS = 60, 30, 200
#: A step is the last if its quadratic term, in the loss's unit, is below this. So is the error of its duals.
_SETTLED, _ROUGHLY = 1e-9, 1e-2
#: The least curvature, and that which follows a step that had to be shortened.
_LEAST_DAMPING, _DAMPING = 1e-10, 1e-4
#: A step of this many units has found no minimum.
_FARTHEST = 1e6


def refusal(problem: Problem, ball: AmbiguitySet) -> str | None:
    core = problem.loss.parts()[0]
    if not isinstance(ball, DivergenceBall) and not (ball.radius == 0 and isinstance(core, ExpressionLoss)):
        return "it moves no atom"
    if problem.constraints:
        return "it takes no uncertain constraints"
    return None if entries(core, len(ball.atoms)) <= MOST_ENTRIES else "it needs each piece's derivatives"


def solve(request: Request) -> Candidate:
    newton = _Newton(request)
    try:
        return newton.solve(_first(request, newton) if request.start is None else request.start)
    except OutsideDomain:  # A new sample has ruled out the start.
        raise Declined from None


def _first(request: Request, newton: "_Newton") -> Array:
    """From far away, too many kinks lie on the way. There is one, too, where all atoms lose alike."""
    if len(newton.pieces.blocks) > len(newton.pieces.starts):
        raise Declined
    x = request.problem.first_decision()
    if newton.at(x).rates is not None:
        return x
    plain = _Newton(request._replace(ball=request.ball._with(radius=0.0)))
    return plain.solve(x, _ROUGHLY).x


class _Point(NamedTuple):
    """The pieces' `values` (P, k), the `losses` (k,), and the worst case with the terms in x alone."""

    x: Array
    values: Array
    losses: Array
    weights: Array
    rates: Array | None
    value: float


class _Step(NamedTuple):
    """The model's minimiser `x`, its multipliers and its quadratic term, and the kinks that it overlooked."""

    x: Array
    masses: Array
    duals: Duals
    energy: float
    crossed: int


class _Newton:
    def __init__(self, request: Request) -> None:
        self.decisions, self.ball, self.budget = request.problem.decisions, request.ball, request.budget
        core, self.terms = request.problem.loss.parts()
        self.pieces = at_atoms(core, self.ball.atoms)
        self.size, self.scale = float(request.units.losses[0]), request.units.decision
        self.kinks, self.damping = 12 + 2 * len(self.scale), _LEAST_DAMPING

    def solve(self, start: Array, settled: float = _SETTLED) -> Candidate:
        here, masses = self.at(start), None
        # The start may break a constraint by a solver's tolerance, and so have a value that is too low.
        slack = 1e-7 * self.size
        for _ in range(_STEPS):
            if here.rates is None or self.budget.spent(0):
                break
            try:
                step = self._step(here, here.rates, masses)
            except SolverError:
                break
            if step.energy <= settled and not step.crossed:
                return Candidate(step.x, here.value, [WeightWitness(step.masses)], duals=step.duals)
            there, length = self._search(here, step, slack)
            if there is None or np.abs((there.x - start) / self.scale).max() > _FARTHEST:
                break
            if step.crossed:
                self.kinks = min(2 * self.kinks, max(_MOST_KINKS, self.kinks))
            shorter = max(self.damping / length, _DAMPING)
            self.damping = max(self.damping / 100, _LEAST_DAMPING) if length == 1 else min(shorter, 1.0)
            here, masses, slack = there, step.masses, 1e-10 * self.size
        raise Declined(None if here.x is start else here.x)

    def at(self, x: Array) -> _Point:
        values = self.pieces.values(x)
        losses = self.pieces.largest(values).sum(axis=0)
        if isinstance(self.ball, DivergenceBall):
            weights, rates = self.ball.reweighted(losses)
        else:
            weights, rates = self.ball.weights, np.zeros(len(losses))
        value = float(weights @ losses) + sum(term(x) for term in self.terms)
        return _Point(x, values, losses, weights, rates, value)

    def _search(self, here: _Point, step: _Step, slack: float) -> tuple[_Point | None, float]:
        for length in 0.5 ** np.arange(_HALVINGS):
            try:
                there = self.at(here.x + length * (step.x - here.x))
            except OutsideDomain:
                continue
            if there.value <= here.value - 1e-4 * length * step.energy * self.size + slack:
                return there, float(length)
        return None, 0.0

    def _step(self, here: _Point, rates: Array, masses: Array | None) -> _Step:
        """Its variables are the move, in units, and the rise of each block that is near a kink at an atom."""
        pieces, decisions, size, count = self.pieces, self.decisions, self.size, len(here.losses)
        everyone, gradients = np.arange(count), pieces.gradients(here.x)
        active = self._active(here.values)
        own = gradients[active, everyone]
        deficits = (here.values[active, everyone][pieces.blocks] - here.values) / size
        piece, atom = self._near(gradients, own, deficits, here.weights)
        pairs, pair = np.unique(pieces.blocks[piece] * count + atom, return_inverse=True)
        of_block, of_atom = np.divmod(pairs, count)

        program = Program()
        block = DecisionBlock(
            program, decisions, decisions.lower, decisions.upper, self.scale, here.x, len(pairs)
        )
        free, units, n = block.free, block.scale / size, len(block.free)
        floors, rows = program.nonnegative(np.zeros(len(pairs))), program.nonnegative(deficits[piece, atom])
        program.add(np.append(floors, rows), np.append(block.extra, block.extra[pair]), 1.0)
        rivals = own[pieces.blocks[piece], atom] - gradients[piece, atom]
        program.add_matrix(rows, block.columns, rivals[:, free] * units)
        levels, sizes = block.levels(self.terms)

        if masses is None:
            masses = np.zeros(deficits.shape)
            masses[active, everyone] = here.weights
        slopes = own.sum(axis=0)[:, free] * units
        response = _Response(rates * size, here.losses / size)
        hessian = response.hessian(slopes, of_atom)
        bend = pieces.hessian(here.x, masses.clip(0))[np.ix_(free, free)]
        hessian[:n, :n] += bend * np.outer(units, block.scale) + self.damping * np.eye(n)
        columns = np.concatenate([block.columns, block.extra, levels])
        costs = np.concatenate([here.weights @ slopes, here.weights[of_atom], sizes / size])
        answer = program.minimise(columns, costs, hessian / 2, careful=True)

        x, moves = block.read(answer), answer.primal[: len(hessian)]
        changes = slopes @ moves[:n] + np.bincount(of_atom, moves[n:], count)
        masses = np.zeros(deficits.shape)
        masses[active, everyone] = here.weights + response(changes)
        masses[active[of_block, of_atom], of_atom], masses[piece, atom] = (
            answer.dual[floors],
            answer.dual[rows],
        )
        crossed = 0
        if len(deficits) > len(active):
            reached = gradients @ ((x - here.x) / size) - deficits
            known = reached[active, everyone]
            known[of_block, of_atom] += moves[n:]
            crossed = int(((pieces.largest(reached) - known) * here.weights > 1e-12).sum())
        return _Step(x, masses, block.duals(answer.dual, size), float(moves @ hessian @ moves), crossed)

    def _active(self, values: Array) -> Indices:
        """Each block's largest piece at each atom, shape (B, k)."""
        starts = self.pieces.starts.tolist()
        ends = [*starts[1:], len(values)]
        return np.array([a + values[a:b].argmax(axis=0) for a, b in zip(starts, ends, strict=True)])

    def _near(self, gradients: Array, own: Array, deficits: Array, weights: Array) -> tuple[Indices, ...]:
        """The pieces, and their atoms, that the shortest moves would make active."""
        if len(deficits) == len(own):
            return np.zeros(0, np.intp), np.zeros(0, np.intp)
        rates = np.abs(gradients - own[self.pieces.blocks]) @ self.scale
        usable = (rates > 0) & (weights > 0)
        distances = np.divide(deficits, rates, out=np.full(rates.shape, math.inf), where=usable).ravel()
        nearest = np.argpartition(distances, min(self.kinks, len(distances) - 1))[: self.kinks]
        return np.unravel_index(nearest[distances[nearest] < math.inf], deficits.shape)


class _Response:
    """How the worst weights follow the losses, to first order: diag(rates) − F Fᵀ.

    They do not follow a shift or a stretch of all losses, which are the two columns of F.
    """

    def __init__(self, rates: Array, losses: Array) -> None:
        self._rates, self._factors = rates, np.zeros((len(rates), 2))
        if (total := rates.sum()) > 0:
            deviations = losses - rates @ losses / total
            spread = math.sqrt(rates @ np.square(deviations)) or 1.0
            self._factors = np.column_stack([rates / math.sqrt(total), rates * deviations / spread])

    def __call__(self, changes: Array) -> Array:
        return self._rates * changes - self._factors @ (changes @ self._factors)

    def hessian(self, slopes: Array, atoms: Indices) -> Array:
        """In variables that change the losses by `slopes` (k, n), and then one each of those at `atoms`."""
        weighted, rates = slopes * self._rates[:, None], self._rates[atoms]
        shared = rates * (atoms[:, None] == atoms)
        whole = np.block([[slopes.T @ weighted, weighted[atoms].T], [weighted[atoms], shared]])
        along = np.vstack([slopes.T @ self._factors, self._factors[atoms]])
        return whole - along @ along.T
