"""Convex functions of the decision alone, such as a regulariser or a cost of trading."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from testbed.errors import InfeasibleError, InputError
from testbed.model.arrays import Array, Flags, Indices, assign
from testbed.model.cone_kinds import Nonnegative, Rotated, SecondOrder
from testbed.model.cones import Cones
from testbed.model.losses.formula import Formula

#: How many trial steps find the one over which a term changes by a given amount.
_SECANTS = 12


class DecisionTerm(ABC):
    def __call__(self, x: Array) -> float:
        return self.tangent(x)[0]

    @abstractmethod
    def tangent(self, x: Array) -> tuple[float, Array]:
        """The value h(x), and a subgradient (n,)."""

    @property
    @abstractmethod
    def epigraph(self) -> Cones:
        """The x with h(x) ≤ t, where t is the first auxiliary variable."""

    @abstractmethod
    def substituted(self, origin: Array, basis: Array) -> Self:
        """The same function of y, where x = origin + basis @ y."""

    @abstractmethod
    def variation(self, x: Array, size: float, among: Flags) -> Array:
        """As `Loss.variation`. It need hold only for steps in the coordinates `among`."""

    def differs_in_constants(self, other: "DecisionTerm") -> bool:
        """Whether `other` is this term with at most other constants."""
        return other is self

    def plane(self, multipliers: Array) -> tuple[Array, float] | None:
        """The slope and constant of a plane below h, from any multipliers of the epigraph's rows.

        None if it has no closed form.
        """
        return None


@dataclass(frozen=True, eq=False)
class _OfRows(DecisionTerm):
    """A function of matrix @ x + constants."""

    matrix: Array
    constants: Array

    def substituted(self, origin: Array, basis: Array) -> Self:
        return replace(self, matrix=self.matrix @ basis, constants=self.constants + self.matrix @ origin)

    def variation(self, x: Array, size: float, among: Flags) -> Array:
        return self.matrix

    def differs_in_constants(self, other: DecisionTerm) -> bool:
        kept = [field.name for field in fields(self) if field.name != "constants"]
        return type(other) is type(self) and all(getattr(other, name) is getattr(self, name) for name in kept)


class NormTerm(_OfRows):
    """‖matrix @ x + constants‖₂."""

    def tangent(self, x: Array) -> tuple[float, Array]:
        inner = self.matrix @ x + self.constants
        length = float(np.linalg.norm(inner))
        return length, inner @ self.matrix / (length or 1.0)

    @cached_property
    def epigraph(self) -> Cones:
        rows, n = self.matrix.shape
        matrix = np.block([[np.zeros((1, n)), np.ones((1, 1))], [self.matrix, np.zeros((rows, 1))]])
        return Cones(matrix, np.r_[0.0, self.constants], (SecondOrder(rows + 1),), n)

    def plane(self, multipliers: Array) -> tuple[Array, float]:
        direction = -multipliers[1:] / max(float(np.linalg.norm(multipliers[1:])), multipliers[0], 1e-300)
        return direction @ self.matrix, float(direction @ self.constants)


@dataclass(frozen=True, eq=False)
class SquaresTerm(_OfRows):
    """‖matrix @ x + constants‖₂²."""

    constants: Array = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.constants is None:
            assign(self, constants=np.zeros(len(self.matrix)))

    def tangent(self, x: Array) -> tuple[float, Array]:
        inner = self.matrix.dot(x) + self.constants
        return float(inner.dot(inner)), 2 * inner.dot(self.matrix)

    @cached_property
    def curvature(self) -> Array:
        return self.matrix.T @ self.matrix

    @cached_property
    def epigraph(self) -> Cones:
        rows, n = self.matrix.shape
        matrix = np.block([[np.zeros((2, n)), np.eye(2, 1)], [self.matrix, np.zeros((rows, 1))]])
        return Cones(matrix, np.r_[0.0, 1.0, self.constants], (Rotated(rows + 2),), n)

    def variation(self, x: Array, size: float, among: Flags) -> Array:
        return math.sqrt(size) * self.matrix


@dataclass(frozen=True, eq=False)
class MaximaTerm(_OfRows):
    """The sum, over the groups 0, 1, …, of the largest of each group's rows of matrix @ x + constants."""

    groups: Indices

    def __call__(self, x: Array) -> float:
        tops = np.full(len(self.groups), -np.inf)
        np.maximum.at(tops, self.groups, self.matrix.dot(x) + self.constants)
        return float(tops[tops > -np.inf].sum())

    @property
    def is_separable(self) -> bool:
        """Whether each group is two lines of different slopes in one coordinate, as in an ℓ1 norm."""
        if (np.bincount(self.groups) != 2).any():
            return False
        first, second = self.matrix[np.argsort(self.groups, kind="stable").reshape(-1, 2).T]
        return bool(
            (((first != 0) | (second != 0)).sum(axis=1) == 1).all() and (first != second).any(axis=1).all()
        )

    def tangent(self, x: Array) -> tuple[float, Array]:
        values = self.matrix @ x + self.constants
        order = np.lexsort((values, self.groups))
        largest = order[np.diff(self.groups[order], append=-1) != 0]
        return float(values[largest].sum()), self.matrix[largest].sum(axis=0)

    @cached_property
    def epigraph(self) -> Cones:
        (rows, n), levels = self.matrix.shape, np.eye(self.groups.max() + 1)[self.groups]
        total = np.r_[np.zeros(n), 1.0, -np.ones(levels.shape[1])]
        matrix = np.vstack([np.c_[-self.matrix, np.zeros(rows), levels], total])
        return Cones(matrix, np.r_[-self.constants, 0.0], (Nonnegative(rows + 1),), n)

    def variation(self, x: Array, size: float, among: Flags) -> Array:
        values, tops = self.matrix @ x + self.constants, np.full(self.groups.max() + 1, -np.inf)
        np.maximum.at(tops, self.groups, values)
        return self.matrix * (size / (size + (tops[self.groups] - values)).clip(1e-300))[:, None]

    def plane(self, multipliers: Array) -> tuple[Array, float]:
        shares = np.maximum(multipliers[: len(self.groups)], 1e-300)
        shares /= np.bincount(self.groups, shares)[self.groups]
        return shares.dot(self.matrix), float(shares.dot(self.constants))


@dataclass(frozen=True, eq=False)
class ConicTerm(DecisionTerm):
    """Any convex function: `cones` holds the pairs (x, t) with h(x) ≤ t.

    Its value comes from the `formula`. A subgradient takes a small conic solve, and so does the value where
    there is no formula, or where rounding has put x just outside the function's domain.
    """

    cones: Cones
    formula: Formula | None = None

    def __call__(self, x: Array) -> float:
        value = math.nan if self.formula is None else self.formula(x)
        return value if math.isfinite(value) else self._solved(x)[0]

    def tangent(self, x: Array) -> tuple[float, Array]:
        value, slope = _remembered_solve(self, np.asarray(x, dtype=float).tobytes())
        exact = math.nan if self.formula is None else self.formula(x)
        return exact if math.isfinite(exact) else value, slope.copy()

    @cached_property
    def epigraph(self) -> Cones:
        return self.cones.with_auxiliary(1).simplified()

    def substituted(self, origin: Array, basis: Array) -> "ConicTerm":
        moved = self.epigraph.substituted(origin, basis)
        return ConicTerm(moved.with_auxiliary(-1), self.formula and self.formula.substituted(origin, basis))

    def variation(self, x: Array, size: float, among: Flags) -> Array:
        rates = np.zeros(len(x))
        if size and math.isfinite(here := self._or_nan(x)):
            for k in np.flatnonzero(among & self.epigraph.matrix[:, : len(x)].any(axis=0)).tolist():
                rates[k] = self._secant(x, k, here, size)
        return np.diag(rates)[rates > 0]

    def _secant(self, x: Array, k: int, here: float, size: float) -> float:
        """The rate of change along coordinate k, over a step that changes the term by about `size`."""
        step, axis, rate = float(np.abs(x).max()) or 1.0, np.eye(1, len(x), k)[0], 0.0
        short, long = 0.0, math.inf
        for _ in range(_SECANTS):
            changes = [abs(self._or_nan(x + way * axis) - here) for way in (step, -step)]
            change = max((each for each in changes if not math.isnan(each)), default=math.inf)
            if size / 4 < change < 4 * size:
                return change / step
            short, long, rate = (step, long, change / step) if change < size else (short, step, rate)
            step *= min(max(size / (change or 1e-300), 1e-4), 1e4) ** 0.7
            if not short < step < long:
                step = math.sqrt(short * long)
        return rate

    def _or_nan(self, x: Array) -> float:
        try:
            return self._solved(x)[0] if self.formula is None else self.formula(x)
        except (InputError, RuntimeError):
            return math.nan

    def _solved(self, x: Array) -> tuple[float, Array]:
        n = len(x)
        around = self.epigraph.substituted(x, np.eye(n))
        # A row that vanishes at x takes its size from a short step, and not from its rounding.
        form, mixing, units = around.substituted(0 * x, np.eye(n) * next(around.lengths()) / 100).balanced()
        try:
            found = Cones(form.matrix[:, n:], form.constants, form.cones, len(units)).lowest(
                np.eye(len(units))[0]
            )
        except InfeasibleError:
            raise InputError(f"the loss's term in the decision alone is not defined at x = {x}") from None
        return float(units[0] * found.primal[0]), -units[0] * (mixing.T @ found.dual) @ around.matrix[:, :n]


@lru_cache(maxsize=16)
def _remembered_solve(term: ConicTerm, x: bytes) -> tuple[float, Array]:
    """A loss is asked for its gradient at one decision many times: for each piece, and each sample."""
    return term._solved(np.frombuffer(x))
