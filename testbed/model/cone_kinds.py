"""The cones that a convex set is made of. Each covers `size` consecutive rows, in Clarabel's convention."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import clarabel
import numpy as np

from testbed.model.arrays import Array


@dataclass(frozen=True)
class Cone(ABC):
    size: int
    #: Whether each row is a linear constraint of its own.
    is_linear: ClassVar[bool] = False

    @abstractmethod
    def into_dual(self, multipliers: Array) -> Array:
        """A point of the dual cone, which is `multipliers` if they lie in it."""

    def for_clarabel(self) -> Any:
        raise NotImplementedError("a solver takes this cone once it is `rescaled`")

    def for_cvxpy(self, rows: Any) -> Any:
        """The CVXPY constraint that the expression `rows` lies in the cone."""
        raise NotImplementedError("a solver takes this cone once it is `rescaled`")

    def surely_holds(self, rows: Array) -> bool:
        """True only if `rows` lie in the cone. A cone with no quick test says False."""
        return False

    def freedom(self) -> Array:
        """A matrix (size, m). For any m numbers v, the rows may be `rescaled` by exp(matrix @ v)."""
        return np.ones((self.size, 1))

    def rescaled(self, factors: Array) -> tuple["Cone", Array]:
        """A cone that solvers take, and a matrix that maps this cone onto it."""
        return self, np.diag(factors)


class Zero(Cone):
    is_linear = True

    def for_clarabel(self) -> Any:
        return clarabel.ZeroConeT(self.size)

    def for_cvxpy(self, rows: Any) -> Any:
        return rows == 0

    def into_dual(self, multipliers: Array) -> Array:
        return multipliers


class Nonnegative(Cone):
    is_linear = True

    def for_clarabel(self) -> Any:
        return clarabel.NonnegativeConeT(self.size)

    def for_cvxpy(self, rows: Any) -> Any:
        return rows >= 0

    def into_dual(self, multipliers: Array) -> Array:
        return multipliers.clip(0)

    def surely_holds(self, rows: Array) -> bool:
        return bool((rows >= 0).all())


class SecondOrder(Cone):
    """The first row is at least the ℓ2 norm of the others."""

    def for_clarabel(self) -> Any:
        return clarabel.SecondOrderConeT(self.size)

    def for_cvxpy(self, rows: Any) -> Any:
        import cvxpy as cp

        return cp.SOC(rows[0], rows[1:])

    def into_dual(self, multipliers: Array) -> Array:
        return np.append(max(multipliers[0], float(np.linalg.norm(multipliers[1:]))), multipliers[1:])

    def surely_holds(self, rows: Array) -> bool:
        return bool(rows[0] >= np.linalg.norm(rows[1:]))


class Rotated(Cone):
    """The first two rows are not negative, and their product is at least the others' sum of squares.

    As a second-order cone it would hold their sum and difference, and lose the smaller one's digits.
    """

    def into_dual(self, multipliers: Array) -> Array:
        first, rest = multipliers[:2].clip(0), multipliers[2:]
        most, length = 2 * math.sqrt(first[0] * first[1]), math.sqrt(rest @ rest)
        return np.append(first, rest if length <= most else rest * (most / length))

    def freedom(self) -> Array:
        return np.vstack([np.eye(2), np.full((self.size - 2, 2), 0.5)])

    def rescaled(self, factors: Array) -> tuple[Cone, Array]:
        matrix = np.diag(factors)
        matrix[:2, :2] = np.array([[0.5, 0.5], [0.5, -0.5]]) * factors[:2]
        return SecondOrder(self.size), matrix


class Exponential(Cone):
    """Three rows (a, b, c) with b · exp(a / b) ≤ c."""

    def for_clarabel(self) -> Any:
        return clarabel.ExponentialConeT()

    def for_cvxpy(self, rows: Any) -> Any:
        import cvxpy as cp

        return cp.ExpCone(rows[0], rows[1], rows[2])

    def into_dual(self, multipliers: Array) -> Array:
        a, b, c = multipliers
        if a >= 0 or c <= 0:
            return np.array([0.0, max(b, 0.0), max(c, 0.0)])
        return np.array([a, max(b, a * (1 + math.log(c) - math.log(-a))), c])

    def freedom(self) -> Array:
        return np.eye(2)[[0, 0, 1]]

    def rescaled(self, factors: Array) -> tuple[Cone, Array]:
        matrix = np.diag(factors)
        matrix[0, 1] = factors[0] * math.log(factors[2] / factors[0])
        return self, matrix


@dataclass(frozen=True)
class Power(Cone):
    """The geometric mean of all rows but the last, weighted by `shares`, is at least the last one's size.

    Clarabel can panic on more than three rows, so `Cones.simplified` splits such a cone.
    """

    shares: tuple[float, ...]

    def for_clarabel(self) -> Any:
        return clarabel.PowerConeT(self.shares[0])

    def for_cvxpy(self, rows: Any) -> Any:
        import cvxpy as cp

        return cp.PowCone3D(rows[0], rows[1], rows[2], self.shares[0])

    def into_dual(self, multipliers: Array) -> Array:
        bases = multipliers[:-1].clip(0)
        mean = np.prod((bases / self.shares) ** self.shares)
        return np.append(bases, np.clip(multipliers[-1], -mean, mean))

    def freedom(self) -> Array:
        return np.vstack([np.eye(self.size - 1), self.shares])


class Semidefinite(Cone):
    """The upper triangle of a positive semidefinite matrix, by columns, times √2 off the diagonal."""

    @property
    def side(self) -> int:
        return math.isqrt(2 * self.size)

    def for_clarabel(self) -> Any:
        return clarabel.PSDTriangleConeT(self.side)

    def for_cvxpy(self, rows: Any) -> Any:
        return (self._unpacking() @ rows).reshape((self.side, self.side), order="C") >> 0

    def into_dual(self, multipliers: Array) -> Array:
        unpack = self._unpacking()
        least = np.linalg.eigvalsh((unpack @ multipliers).reshape(self.side, self.side))[0]
        return multipliers + max(-least, 0.0) * (np.eye(self.side).ravel() @ unpack)

    def freedom(self) -> Array:
        across, down = np.tril_indices(self.side)
        return (np.eye(self.side)[across] + np.eye(self.side)[down]) / 2

    def _unpacking(self) -> Array:
        across, down = np.tril_indices(self.side)
        unpack = np.zeros((self.side, self.side, self.size))
        entries = np.where(down == across, 1.0, math.sqrt(0.5))
        unpack[down, across, np.arange(self.size)] = unpack[across, down, np.arange(self.size)] = entries
        return unpack.reshape(-1, self.size)
