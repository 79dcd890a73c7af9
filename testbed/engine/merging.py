"""Exact solves for affine pieces, on a few of the atoms and the means of the others.

The mean of a group of atoms has at most the group's average loss, and just that if they all select
the same piece. So a program over merged atoms gives a lower bound, which is exact once no merged
atom has crossed a kink. Atoms near a kink stay apart; those that cross are released, and it repeats.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar

from testbed.engine.moves import Indices
from testbed.engine.relaxation import Adversary, Region, solve_relaxation
from testbed.engine.units import FEASIBILITY, Units
from testbed.errors import InfeasibleError, UnboundedError
from testbed.model.arrays import Array, conjugate
from testbed.model.ball import Ball, Distribution
from testbed.model.losses import AffinePieces
from testbed.model.problem import Problem


class SupportBinds(Exception):
    """The support changes the answer, so the free problem's minimiser `x` is only a start."""

    def __init__(self, x: Array) -> None:
        self.x = x


@dataclass(frozen=True)
class Bounded:
    """A minimiser, its worst case on free support, and a lower bound."""

    x: Array
    value: float
    bound: float


class Sides:
    """One function at one decision: its worst case on free support, and the piece that each atom selects."""

    def __init__(self, loss: AffinePieces, x: Array, ball: Ball) -> None:
        heights = loss.piece_values(x, ball.atoms).T
        steepness = ball.radius * np.linalg.norm(loss.slopes(x), conjugate(ball.norm), axis=1)
        price, gains = _price(heights, steepness, ball)
        self.heights = heights + gains[:, None]
        self.top = self.heights.max(axis=0)
        self.value = price + float(ball.weights @ self.top)

    @cached_property
    def pieces(self) -> Indices:
        pieces = np.zeros(len(self.top), np.intp)
        for j in range(1, len(self.heights)):
            pieces[self.heights[j] == self.top] = j
        return pieces

    @cached_property
    def margins(self) -> Array:
        """How far each atom's second piece lies below its first."""
        others = self.heights.copy()
        others[self.pieces, np.arange(len(self.top))] = -np.inf
        return self.top - others.max(axis=0)


def _price(heights: Array, steepness: Array, ball: Ball) -> tuple[float, Array]:
    """The best λ, and what each piece gains at it."""
    largest, p, q = float(steepness.max()), ball.order, conjugate(ball.order)
    if p == 1 or largest == 0:
        return largest, np.zeros_like(steepness)
    if p == math.inf:
        return 0.0, steepness

    def terms(log_length: float) -> tuple[float, Array]:
        length = math.exp(log_length)  # How far atoms on the steepest piece move, in radii.
        return largest * length ** (1 - p) / p, largest * length * (steepness / largest) ** q / q

    def total(log_length: float) -> float:
        price, gains = terms(log_length)
        return price + float(ball.weights @ (heights + gains[:, None]).max(axis=0))

    # The minimum may be a kink, where Brent's relative tolerance of 1e-8 is the limit; so search again nearby.
    rough = minimize_scalar(total, bounds=(0, 30 / p), options={"xatol": 1e-6}).x
    fine = minimize_scalar(lambda step: total(rough + step), bounds=(-1e-5, 1e-5), options={"xatol": 1e-10}).x
    return terms(rough + fine)


class Partition:
    """The group of each atom, for one function. An atom that is kept apart is a group of its own."""

    def __init__(self, sides: Sides, ball: Ball, apart: int) -> None:
        self.ball, self.reference = ball, sides
        self.pieces, self.labels = sides.pieces, sides.pieces.copy()
        self.apart = np.zeros(len(self.labels), dtype=bool)
        if len(sides.heights) > 1:
            self.release(np.arange(len(self.labels)), apart)

    def release(self, candidates: Indices, count: int) -> None:
        """Keep apart the `count` of `candidates` that were nearest a kink at first."""
        if count < len(candidates):
            candidates = candidates[np.argpartition(self.reference.margins[candidates], count)[:count]]
        self.apart[candidates] = True
        self.labels[candidates] = self.labels.max() + 1 + np.arange(len(candidates))

    def refine(self, sides: Sides, count: int) -> bool:
        """Make the merged loss exact at another decision; says whether it was not."""
        crossed = np.flatnonzero((sides.pieces != self.pieces) & ~self.apart)
        self.labels, self.pieces = self.labels * len(sides.heights) + sides.pieces, sides.pieces
        self.release(crossed, count)
        return len(crossed) > 0

    def merged(self) -> Distribution:
        used = np.bincount(self.labels) > 0
        self.labels = (np.cumsum(used) - 1)[self.labels]
        weights = self.ball.weights
        members = sparse.csc_matrix((weights, self.labels, np.arange(len(weights) + 1)))
        self.totals = np.bincount(self.labels, weights)
        return Distribution(members @ self.ball.atoms / self.totals[:, None], self.totals)

    def fits(self, adversary: Adversary) -> bool:
        """Whether the worst distribution that the duals describe can be placed inside the support."""
        support, atoms = self.ball.support, self.ball.atoms
        assert support is not None
        lost = 0.0
        for masses, shift in zip(adversary.masses, adversary.shifts, strict=True):
            length = float(np.linalg.norm(shift, self.ball.norm))
            if length < 1e-9:
                continue
            direction = shift * (self.ball.radius / length)
            if (np.abs(support.A_eq @ direction) > 1e-9 * np.abs(support.A_eq) @ np.abs(direction)).any():
                lost += length
                continue
            # With order 1 the transport may be shared among the atoms in any way; otherwise all move alike.
            even = length / max(masses.sum(), 1e-300)
            if self._room(np.array([atoms.min(), atoms.max()])[:, None], direction, True).min() >= even:
                continue
            room = self._room(atoms, direction, False)
            shares = (masses / self.totals)[self.labels] * self.ball.weights
            lost += max(0.0, length - shares @ room.clip(0, 1e100 if self.ball.order == 1 else even))
        return lost <= 1e-7

    def _room(self, points: Array, direction: Array, corners: bool) -> Array:
        """How many times `direction` fits between each point and the support's edge."""
        support = self.ball.support
        assert support is not None
        if corners and len(support.A_ub):
            return np.zeros(1)
        edge = np.where(direction > 0, support.upper, support.lower)
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.where(direction != 0, (edge - points) / direction, np.inf).min(axis=1)
        rates = support.A_ub @ direction
        if (rates > 0).any():
            slack = support.b_ub[rates > 0] - points @ support.A_ub[rates > 0].T
            room = np.minimum(room, (slack / rates[rates > 0]).min(axis=1))
        return room


def solve_merged(
    problem: Problem,
    ball: Ball,
    units: Units,
    gap: float,
    region: Region,
    start: Array | None,
    cutoff: float = math.inf,
) -> Bounded:
    """Minimise over `region`, stopping early once the bound reaches `cutoff`. May raise `SupportBinds`."""
    functions = cast(list[AffinePieces], [problem.loss, *problem.constraints])
    if start is None:
        start, apart = _cold_start(problem, ball, units, region)
    else:
        apart = 24 + np.count_nonzero(np.abs(start) > 1e-5 * units.decision) * 3 // 2
    partitions = [Partition(Sides(function, start, ball), ball, apart) for function in functions]
    while True:
        groups = [partition.merged() for partition in partitions]
        try:
            relaxed = solve_relaxation(functions, groups, problem.decisions, region, ball, units)
        except UnboundedError:
            merged = [p for p in partitions if len(p.reference.heights) > 1 and not p.apart.all()]
            if not merged:
                raise  # A support only lowers the worst case, so it is unbounded with one too.
            apart *= 3
            for partition in merged:
                partition.release(np.flatnonzero(~partition.apart), apart)
            continue
        except InfeasibleError:
            if ball.support is not None and ball.radius > 0 and problem.constraints:
                raise SupportBinds(start) from None
            raise
        sides = [Sides(function, relaxed.x, ball) for function in functions]
        closed = sides[0].value - relaxed.bound <= units.tolerance(sides[0].value, gap) / 4
        feasible = all(
            s.value <= FEASIBILITY * unit for s, unit in zip(sides[1:], units.losses[1:], strict=True)
        )
        crossed = [(s.pieces != p.pieces)[~p.apart].any() for p, s in zip(partitions, sides, strict=True)]
        if (closed and feasible) or relaxed.bound >= cutoff or not any(crossed):
            break
        for partition, side in zip(partitions, sides, strict=True):
            partition.refine(side, apart)
    if ball.support is not None and not all(map(Partition.fits, partitions, relaxed.adversaries)):
        raise SupportBinds(relaxed.x)
    return Bounded(relaxed.x, sides[0].value, relaxed.bound)


def _cold_start(problem: Problem, ball: Ball, units: Units, region: Region) -> tuple[Array, int]:
    """The solution for a subsample, and how many atoms are likely to cross a kink on the way from it."""
    count, size = len(ball.atoms), len(units.decision)
    if count > 100 + 3 * size:
        weights = ball.weights[::4]
        sample = ball._with(atoms=ball.atoms[::4], weights=weights / weights.sum(), support=None)
        with suppress(InfeasibleError, UnboundedError):  # The whole may still have a solution.
            x = solve_merged(problem, sample, units, 1e-1, region, None).x
            return x, int(30 + size + math.sqrt(count * size) / 4)
    return problem.first_decision(), 100 + 3 * size
