"""Convex constraints in conic form. They are plain arrays, so they need no CVXPY to be stored or used."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from testbed.errors import InfeasibleError, SolverError
from testbed.model.arrays import Array
from testbed.model.balancing import WEAK, balancing
from testbed.model.cone_kinds import Cone, Nonnegative, Power, Rotated, SecondOrder, Zero
from testbed.model.conic_solver import Answer, InfeasibleProgram, minimise

#: A proof of infeasibility must rule out every point within the inverse of this, in scaled units.
_NEGLIGIBLE = 1e-6
#: The offsets δ that a projection tries in turn. A larger one is easier to solve, and less precise.
_APEX_OFFSETS = (1e-6, 1e-4, 1e-2, 1.0)


class Balanced(NamedTuple):
    """`cones` whose rows are `mixing` @ the given rows, with the auxiliary variables in `units`."""

    cones: "Cones"
    mixing: Any
    units: Array


@dataclass(frozen=True, eq=False)
class Cones:
    """The x of `size` numbers for which, with some auxiliary w, matrix @ (x, w) + constants is in `cones`."""

    matrix: Array
    constants: Array
    cones: tuple[Cone, ...]
    size: int

    @classmethod
    def linear(
        cls, lower: Array, upper: Array, A_eq: Array, b_eq: Array, A_ub: Array, b_ub: Array
    ) -> "Cones":
        """A polyhedron: its equalities, then its inequalities, then its finite bounds."""
        eye = np.eye(len(lower))
        rows, limits = np.vstack([A_eq, A_ub, eye, -eye]), np.r_[b_eq, b_ub, upper, -lower]
        kept = np.isfinite(limits)
        cones = (Zero(len(b_eq)), Nonnegative(int(kept.sum()) - len(b_eq)))
        return cls(-rows[kept], limits[kept], tuple(cone for cone in cones if cone.size), len(lower))

    @classmethod
    def intersection(cls, parts: Sequence["Cones"]) -> "Cones":
        """The points in all of `parts`, whose rows and auxiliary variables follow one another in order."""
        size = parts[0].size
        constants = np.concatenate([part.constants for part in parts])
        matrix = np.zeros((len(constants), size + sum(part.auxiliary for part in parts)))
        row, column = 0, size
        for part in parts:
            rows = slice(row, row + len(part.constants))
            matrix[rows, :size] = part.matrix[:, :size]
            matrix[rows, column : column + part.auxiliary] = part.matrix[:, size:]
            row, column = rows.stop, column + part.auxiliary
        return cls(matrix, constants, tuple(cone for part in parts for cone in part.cones), size)

    @property
    def auxiliary(self) -> int:
        return self.matrix.shape[1] - self.size

    def blocks(self) -> Iterator[tuple[Cone, slice]]:
        """Each cone with its rows."""
        start = 0
        for cone in self.cones:
            yield cone, slice(start, start + cone.size)
            start += cone.size

    def substituted(self, origin: Array, basis: Array) -> "Cones":
        """The same constraints on y, where x = origin + basis @ y."""
        on_x, on_w = self.matrix[:, : self.size], self.matrix[:, self.size :]
        return Cones(np.c_[on_x @ basis, on_w], self.constants + on_x @ origin, self.cones, basis.shape[1])

    def simplified(self) -> "Cones":
        """The same set, with products as `Rotated` cones and with no power cone of over three rows."""
        rows = np.column_stack([self.constants, self.matrix])
        spare = rows.shape[1]
        rows = np.pad(rows, ((0, 0), (0, sum(c.size - 3 for c in self.cones if isinstance(c, Power)))))
        parts: list[tuple[Cone, Array]] = []
        for cone, where in self.blocks():
            own = rows[where]
            if isinstance(cone, SecondOrder) and cone.size > 2:
                factors = np.array([own[0] + own[1], own[0] - own[1]])
                if np.count_nonzero(factors) < np.count_nonzero(own[:2]):
                    cone, own = Rotated(cone.size), np.vstack([factors, own[2:]])
            while isinstance(cone, Power) and cone.size > 3:
                # A new variable stands for the mean of the first two rows, and goes to the back.
                pair, mean, spare = sum(cone.shares[:2]), np.eye(1, rows.shape[1], spare), spare + 1
                parts.append((Power(3, tuple(s / pair for s in cone.shares[:2])), np.vstack([own[:2], mean])))
                cone, own = Power(cone.size - 1, (*cone.shares[2:], pair)), np.r_[own[2:-1], mean, own[-1:]]
            parts.append((cone, own))
        rows = np.vstack([own for _, own in parts])
        return Cones(rows[:, 1:], rows[:, 0], tuple(cone for cone, _ in parts), self.size)

    def balanced(self) -> Balanced:
        """The same set, with rows and auxiliary variables rescaled for a solver. x should be near one."""
        on_x = self._largest_on_x()
        weights = np.where(self._linear_rows() & (on_x == 0), WEAK, 1.0)
        known = np.maximum(np.abs(self.constants), on_x)
        factors, units = balancing(self.cones, known, weights, self.matrix[:, self.size :])
        matrix, cones = self.matrix * np.append(np.ones(self.size), units), list(self.cones)
        diagonal, entries = np.flatnonzero(self._linear_rows()), []
        for k, (cone, rows) in enumerate(self.blocks()):
            if not cone.is_linear:
                cones[k], block = cone.rescaled(factors[rows])
                down, across = np.nonzero(block)
                entries.append((block[down, across], down + rows.start, across + rows.start))
        values, *places = map(
            np.concatenate, zip((factors[diagonal], diagonal, diagonal), *entries, strict=True)
        )
        mixing = sparse.csr_array((values, tuple(places)), (len(factors),) * 2)
        return Balanced(
            Cones(mixing @ matrix, mixing @ self.constants, tuple(cones), self.size), mixing, units
        )

    def for_cvxpy(self, point: Any) -> list[Any]:
        """CVXPY constraints on the expression `point`: x and then the auxiliary variables, once balanced."""
        return [cone.for_cvxpy(self.matrix[s] @ point + self.constants[s]) for cone, s in self.blocks()]

    def into_dual(self, multipliers: Array) -> Array:
        """`multipliers`, one for each row, moved into the dual cones if they are not there."""
        return np.concatenate([cone.into_dual(multipliers[rows]) for cone, rows in self.blocks()])

    def surely_holds(self, x: Array) -> bool:
        """A quick test, which says True only for points of the set."""
        if self.auxiliary:
            return False
        values = self.matrix @ x + self.constants
        return all(cone.surely_holds(values[rows]) for cone, rows in self.blocks())

    def distance(self, x: Array, scale: Array) -> float:
        """The ℓ2 distance from `x` to the set, with each coordinate in units of `scale`."""
        return 0.0 if self.surely_holds(x) else float(np.linalg.norm((self.nearest(x, scale) - x) / scale))

    def nearest(self, x: Array, scale: Array) -> Array:
        """The point y of the set that minimises ‖(y − x) / scale‖₂."""
        n, around = self.size, self.substituted(x, np.diag(scale))
        # The least t ≥ ‖(step, δ)‖. The step's square would leave it uncertain by the root of the solver's
        # tolerance, and δ keeps a point that is already in the set away from the cone's apex.
        matrix = np.eye(n + 2, n + 1, -1)
        matrix[0, n], matrix[n + 1, n] = 1.0, 0.0
        failure: SolverError | None = None
        for length in around.lengths():
            steps = around.substituted(np.zeros(n), length * np.eye(n, n + 1))
            for delta in _APEX_OFFSETS:
                norm = Cones(matrix, delta * np.eye(n + 2)[-1], (SecondOrder(n + 2),), n + 1)
                try:
                    step = Cones.intersection([steps, norm]).lowest(matrix[0]).primal[:n]
                except SolverError as error:
                    failure = error
                    if isinstance(error, InfeasibleError):
                        break
                else:
                    return x + scale * length * step
        raise failure or SolverError("the projection onto the convex constraints failed")

    def lengths(self) -> Iterator[float]:
        """Guesses of a length that matters in x: from the rows' values at 0, then from constants alone."""
        on_x, linear = self._largest_on_x(), self._linear_rows()
        zero = np.repeat([isinstance(cone, Zero) for cone in self.cones], [cone.size for cone in self.cones])
        # A bound that holds says nothing: it may be slack by many orders.
        slack = linear & ~zero & (self.constants >= 0) & ~self.matrix[:, self.size :].any(axis=1)
        telling = (on_x > 0) & ~slack
        if length := float((np.abs(self.constants[telling]) / on_x[telling]).max(initial=0.0)):
            yield length
        unknown = np.column_stack([on_x, self.matrix[:, self.size :]])
        known = np.abs(self.constants) * (on_x == 0)
        yield float(balancing(self.cones, known, np.where(linear, WEAK, 1.0), unknown)[1][0])

    def lowest(self, slope: Array) -> Answer:
        """Minimise slope·x, where x is near one. The answer has x alone, and these rows' multipliers."""
        (form, mixing, _), unit = self.balanced(), float(np.abs(slope).max()) or 1.0
        cost = np.append(slope / unit, np.zeros(self.auxiliary))
        try:
            found = minimise(cost, None, form.matrix, form.constants, form.cones)
        except InfeasibleProgram as claim:
            # Farkas: multipliers in the dual cones that cancel every variable, and leave a negative constant.
            ray = form.into_dual(claim.ray)
            if np.abs(ray @ form.matrix).sum() < -_NEGLIGIBLE * (ray @ form.constants):
                raise InfeasibleError(
                    "the problem is infeasible: no point satisfies its convex constraints"
                ) from None
            raise SolverError("Clarabel's claim of infeasibility is not proved by its ray") from None
        return Answer(found.primal[: self.size], unit * (mixing.T @ found.dual), unit * found.bound)

    def extreme(self, slope: Array) -> Array:
        """A minimiser of slope·x, where x may be of any one size."""
        *_, length = self.lengths()
        return length * self.substituted(0 * slope, length * np.eye(self.size)).lowest(slope).primal

    def with_auxiliary(self, count: int) -> "Cones":
        """The set of the first coordinates of x, once its last `count` have become auxiliary variables."""
        return replace(self, size=self.size - count)

    def _largest_on_x(self) -> Array:
        return np.abs(self.matrix[:, : self.size]).max(axis=1, initial=0.0)

    def _linear_rows(self) -> Array:
        return np.repeat([cone.is_linear for cone in self.cones], [cone.size for cone in self.cones])
