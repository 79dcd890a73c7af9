"""A conic program written straight for Clarabel: on small programs, CVXPY's compilation would dominate."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from testbed.engine.minorant import Duals
from testbed.model.arrays import Array, Indices
from testbed.model.cone_kinds import Cone, Nonnegative, Power, SecondOrder, Zero
from testbed.model.cones import Cones
from testbed.model.conic_solver import PRECISE, QUICK, Answer, minimise
from testbed.model.losses.decision_terms import DecisionTerm
from testbed.model.sets import Polyhedron


class Program:
    """Minimise a cost subject to rows, each a constant plus linear terms, that lie in cones."""

    def __init__(self) -> None:
        self.size = self.height = 0
        self._cones: list[Cone] = []
        self._constants = [np.zeros(0)]
        self._terms: list[tuple[Any, Any, Array]] = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]

    def variables(self, count: int) -> Indices:
        self.size += count
        return np.arange(self.size - count, self.size)

    def zero(self, constants: Array) -> Indices:
        return self.rows(constants, [Zero(len(constants))])

    def nonnegative(self, constants: Array) -> Indices:
        return self.rows(constants, [Nonnegative(len(constants))])

    def second_order(self, constants: Array) -> Indices:
        """One cone for each row of `constants`, whose first entry is at least the norm of the others."""
        count, size = constants.shape
        return self.rows(constants.ravel(), [SecondOrder(size)] * count).reshape(count, size)

    def power(self, share: float) -> Indices:
        """Three rows with first^share · second^(1 − share) ≥ |third|."""
        return self.rows(np.zeros(3), [Power(3, (share, 1 - share))])

    def add(self, rows: Any, columns: Any, values: Any) -> None:
        """Add values · variables to rows, entry by entry, with broadcasting."""
        shape = np.broadcast(rows, columns, values).shape
        where, entries = np.empty((2, *shape), np.int32), np.empty(shape)
        where[0], where[1], entries[...] = rows, columns, values
        self._terms.append((where[0].ravel(), where[1].ravel(), entries.ravel()))

    def add_matrix(self, rows: Indices, columns: Indices, matrix: Array) -> None:
        down, across = np.nonzero(matrix)
        self._terms.append((rows[down], columns[across], matrix[down, across]))

    def minimise(
        self, columns: Indices, costs: Array, curvature: Array | None = None, careful: bool = False
    ) -> Answer:
        """`curvature` adds the quadratic form of the first variables to the cost."""
        rows, across, values = (np.concatenate(part) for part in zip(*self._terms, strict=True))
        matrix = sparse.csc_matrix((values, (rows, across)), shape=(self.height, self.size))
        cost, constants = (
            np.bincount(columns, costs, self.size).astype(float),
            np.concatenate(self._constants),
        )
        return minimise(cost, curvature, matrix, constants, self._cones, PRECISE if careful else QUICK)

    def rows(self, constants: Array, cones: Sequence[Cone]) -> Indices:
        if len(constants):
            self._cones += cones
            self._constants.append(constants)
        self.height += len(constants)
        return np.arange(self.height - len(constants), self.height)


def row_sizes(rows: Array, limits: Array) -> Array:
    """What to divide each row by. One whose limit is far away shrinks, so that it sets no tolerance."""
    sizes = np.maximum(np.abs(rows).max(axis=1, initial=0.0), np.abs(limits))
    return np.where(sizes > 0, sizes, 1.0)


class DecisionBlock:
    """The decision within a program: x = offset + scale · variables, over the coordinates not fixed.

    Its variables are the program's first, and `extra` further ones come before any auxiliary variable.
    """

    def __init__(
        self,
        program: Program,
        decisions: Polyhedron,
        lower: Array,
        upper: Array,
        scale: Array,
        centre: Array | float = 0.0,
        extra: int = 0,
    ) -> None:
        self.program, self.lower, self.upper = program, lower, upper
        self.free = np.flatnonzero(lower < upper)
        self.scale = scale[self.free]
        self.offset = np.where(lower < upper, centre, lower)
        self.columns, self.extra = program.variables(len(self.free)), program.variables(extra)
        for sign, bound in ((1.0, lower), (-1.0, upper)):
            limits = (bound - self.offset)[self.free] / self.scale
            finite = np.flatnonzero(np.isfinite(limits))
            weights = sign / np.abs(limits[finite]).clip(1)
            program.add(program.nonnegative(-weights * limits[finite]), self.columns[finite], weights)
        self._rows: list[tuple[Indices, Array]] = []
        for cone, rows, limits in (
            (program.zero, decisions.A_eq, decisions.b_eq),
            (program.nonnegative, decisions.A_ub, decisions.b_ub),
        ):
            if len(rows):
                matrix, constants = self.express(-rows, limits)
                sizes = row_sizes(rows * scale, constants)
                self._rows.append((cone(constants / sizes), sizes))
                program.add_matrix(self._rows[-1][0], self.columns, matrix / sizes[:, None])
        self._cones: list[tuple[Indices, Any]] = []
        self._has_cones = decisions.cones is not None
        if decisions.cones is not None:
            self._add(decisions.cones)

    def levels(self, terms: Sequence[DecisionTerm]) -> tuple[Indices, Array]:
        """Variables, and their units, whose products are at least the `terms`."""
        added = [self._add(term.epigraph) for term in terms]
        return np.array([own[0] for own, _ in added], int), np.array([units[0] for _, units in added])

    def duals(self, dual: Array, size: float) -> Duals:
        """From the program's `dual`, whose objective was divided by `size`."""
        rows = np.concatenate([np.zeros(0), *(size * dual[rows] / sizes for rows, sizes in self._rows)])
        cones = [size * (mixing.T @ dual[rows]) for rows, mixing in self._cones]
        return Duals(rows, cones[0] if self._has_cones else None, cones[self._has_cones :])

    def express(self, matrix: Array, constants: Array) -> tuple[Array, Array]:
        """matrix @ x + constants, in terms of the variables."""
        return matrix[:, self.free] * self.scale, constants + matrix @ self.offset

    def read(self, answer: Answer) -> Array:
        x = self.offset.copy()
        x[self.free] += self.scale * answer.primal[self.columns]
        return np.clip(x, self.lower, self.upper)

    def _add(self, cones: Cones) -> tuple[Indices, Array]:
        basis = np.zeros((len(self.offset), len(self.free)))
        basis[self.free, self.columns] = self.scale
        form, mixing, units = cones.substituted(self.offset, basis).balanced()
        rows, auxiliary = self.program.rows(form.constants, form.cones), self.program.variables(len(units))
        self.program.add_matrix(rows, np.append(self.columns, auxiliary), form.matrix)
        self._cones.append((rows, mixing))
        return auxiliary, units
