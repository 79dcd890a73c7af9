"""The ground metric: what it costs to move a unit of mass from one sample to another."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from testbed.errors import InputError, Unsupported
from testbed.model.arrays import Array, Flags, assign, frozen, number, whole
from testbed.model.linear_algebra import conjugate

_METRIC_NAMES = {1.0: "cityblock", 2.0: "euclidean", math.inf: "chebyshev"}
#: A matrix of costs is singular if, with columns of length one, its condition number is above this.
_SINGULAR = 1e8


@dataclass(frozen=True)
class Flip:
    """A label of +1 or −1, which transport can change only by flipping its sign.

    Args:
        coordinate: The label's position in a sample.
        cost: The length κ that a flip adds to a move. With `math.inf`, labels are certain.

    >>> Metric(2, flip=Flip(1, cost=0.5)).distances(np.array([[0.0, 1.0]]), np.array([[3.0, -1.0]]))
    array([[3.5]])
    """

    coordinate: int
    cost: float

    def __post_init__(self) -> None:
        assign(self, coordinate=whole("the label's coordinate", self.coordinate))
        assign(self, cost=number("the cost of a flip", self.cost, least=0, infinite=True))
        if self.cost == 0:
            raise InputError("the cost of a flip must be positive, not 0")


class Mixing(NamedTuple):
    """A matrix of costs and its inverse, each with a 1 in place of a coordinate that is `fixed`."""

    matrix: Array
    inverse: Array
    fixed: Flags


@lru_cache(maxsize=8)
def _mixing(costs: bytes, size: int, label: int | None) -> Mixing:
    matrix = np.frombuffer(costs).reshape(size, size).copy()
    fixed = (matrix.diagonal() == math.inf) | (np.arange(size) == label)
    matrix[fixed, fixed] = 1.0
    if not np.isfinite(matrix).all():
        raise InputError("a matrix of costs may hold math.inf on its diagonal only")
    for k in np.flatnonzero(fixed).tolist():
        if np.count_nonzero([matrix[k], matrix[:, k]]) > 2:
            raise InputError(
                f"coordinate {k} cannot slide, so the rest of its row and column of costs must be 0"
            )
    lengths = np.linalg.norm(matrix, axis=0)
    if not lengths.all() or np.linalg.cond(matrix / lengths) > _SINGULAR:
        raise InputError(
            "the matrix of costs is singular, or nearly so, which makes some move free. If it comes from a "
            "covariance matrix, add a little to that one's diagonal"
        )
    return Mixing(matrix, np.linalg.inv(matrix / lengths) / lengths[:, None], fixed)


def _checked_costs(given: ArrayLike, norm: float) -> Array:
    """A vector, or a square matrix that is not diagonal."""
    try:
        is_matrix = np.ndim(given) == 2
    except ValueError:  # Rows of unlike lengths, which `frozen` reports.
        is_matrix = False
    costs = frozen("costs", given, (None, None) if is_matrix else (None,), infinite=True)
    if is_matrix:
        rows, columns = costs.shape
        if rows > columns and norm == 2 and np.isfinite(costs).all():
            costs = frozen("costs", np.linalg.qr(costs, mode="r"), (None, None))  # The same lengths.
        elif rows != columns:
            raise InputError(
                f"a matrix of costs must be square, not {rows} × {columns}; with norm 2 it may have more rows"
            )
        if np.count_nonzero(costs) > np.count_nonzero(costs.diagonal()):
            return costs
        costs = frozen("costs", np.abs(costs.diagonal()), (None,), infinite=True)
    if (costs <= 0).any():
        raise InputError(f"costs[{costs.argmin()}] must be positive or math.inf, not {costs.min()}")
    return costs


@dataclass(frozen=True, eq=False, init=False)
class Metric:
    """A move δ has the length ‖costs · δ‖ in `norm`, plus the cost of `flip` if it changes the label's sign.

    Any other change of the label, or of a coordinate whose cost is infinite, has an infinite length.
    Where `costs` is a matrix, the product is a matrix's, and there is a `mixing`.
    """

    norm: float
    costs: Array | None
    flip: Flip | None
    mixing: Mixing | None = None

    def __init__(self, norm: float = 2, costs: ArrayLike | None = None, flip: Flip | None = None) -> None:
        costs = None if costs is None else _checked_costs(costs, norm)
        if flip is not None and not isinstance(flip, Flip):
            raise InputError(f"flip must be a Flip(coordinate, cost) or None, not {flip!r}")
        assign(self, norm=norm, costs=costs, flip=flip)
        if costs is not None and costs.ndim == 2:
            assign(self, mixing=_mixing(costs.tobytes(), len(costs), flip.coordinate if flip else None))

    @property
    def is_plain(self) -> bool:
        """Whether the norm alone measures a move."""
        return self.costs is None and self.flip is None

    def require_plain(self, method: str) -> None:
        """Refuse costs and flips, on behalf of a `method` that would ignore them."""
        if not self.is_plain:
            what = "label flips" if self.flip else "a transport cost for each coordinate"
            what = "a matrix as costs" if self.mixing else what
            raise Unsupported(f"{method} does not take {what}")

    def require_no_flips(self, method: str) -> None:
        """Refuse labels that can flip, on behalf of a `method` that takes costs only."""
        if self.flip is not None and self.flip.cost < math.inf:
            raise Unsupported(f"{method} does not take label flips, which need a loss of a linear score")

    def require_size(self, size: int) -> None:
        """Refuse costs or a label that do not suit samples of `size` coordinates."""
        if self.costs is not None and len(self.costs) != size:
            parts = "columns" if self.mixing else "entries"
            raise InputError(f"costs has {len(self.costs)} {parts}, and each sample has {size} coordinates")
        if self.flip is not None and self.flip.coordinate >= size:
            column = self.flip.coordinate
            raise InputError(f"the label is coordinate {column}, and each sample has only {size} coordinates")

    def checked(self, points: Array, what: str = "atom") -> Array:
        """`points` (k, d), which must suit the costs and have labels of ±1. Rounding in a label is undone."""
        size = points.shape[1]
        self.require_size(size)
        if self.flip is None:
            return points
        column = self.flip.coordinate
        errors = np.abs(np.abs(points[:, column]) - 1)
        if not np.count_nonzero(errors):
            return points
        if errors.max(initial=0) > 1e-9:
            row = errors.argmax()
            raise InputError(f"the label of {what} {row} is {points[row, column]:.9g}, not 1 or -1")
        return frozen(what, np.where(np.arange(size) == column, np.sign(points), points), (None, None))

    def rates(self, size: int) -> Array:
        """The cost of each of `size` coordinates; infinite for those that cannot slide, such as the label."""
        if self.mixing:
            raise Unsupported(
                "this method takes a transport cost for each coordinate, and no matrix as costs"
            )
        rates = np.ones(size) if self.costs is None else self.costs.copy()
        if self.flip is not None:
            rates[self.flip.coordinate] = math.inf
        return rates

    def fixed(self, size: int) -> Flags:
        """Which of `size` coordinates cannot slide."""
        return self.mixing.fixed if self.mixing else np.isinf(self.rates(size))

    def diameter(self, sides: Array) -> float:
        """At least the largest finite distance within a box with these `sides` (d,)."""
        sliding = ~self.fixed(len(sides))
        if np.isinf(sides[sliding]).any():
            return math.inf
        with np.errstate(over="ignore"):
            spans = np.where(sliding, sides, 0.0)
            spans = np.abs(self.mixing.matrix) @ spans if self.mixing else self._priced(spans)
            return float(np.linalg.norm(spans, self.norm)) + (self.flip.cost if self.flip else 0.0)

    def between(self, first: Array, second: Array) -> Array:
        """The distances between matching rows of two arrays (…, d), which are broadcast together."""
        if self.is_plain:
            return np.linalg.norm(first - second, self.norm, axis=-1)
        lengths = np.linalg.norm(self._priced(first - second), self.norm, axis=-1)
        for column in np.flatnonzero(self.fixed(np.shape(first)[-1])).tolist():
            lengths = lengths + self._jump(column, first[..., column], second[..., column])
        return lengths

    def lengths(self, moves: Array) -> Array:
        """The lengths of `moves` (…, d). A label that changes by 2 has been flipped."""
        return self.between(moves / 2, -moves / 2)

    def distances(self, first: Array, second: Array) -> Array:
        """The matrix (k, m) of distances between the rows of `first` (k, d) and of `second` (m, d)."""
        if self.is_plain:
            return cdist(first, second, _METRIC_NAMES[self.norm])
        lengths = cdist(
            self._priced(first - first[:1]), self._priced(second - first[:1]), _METRIC_NAMES[self.norm]
        )
        for column in np.flatnonzero(self.fixed(first.shape[1])).tolist():
            lengths += self._jump(column, first[:, column, None], second[:, column])
        return lengths

    def dual(self, slopes: Array) -> Array:
        """The dual norms of `slopes` (…, d) over the coordinates that can slide: the gain per unit moved."""
        if self.mixing:
            scaled = slopes @ self.mixing.inverse * ~self.mixing.fixed
        else:
            scaled = slopes if self.is_plain else slopes / self.rates(slopes.shape[-1])
        return np.linalg.norm(scaled, conjugate(self.norm), axis=-1)

    def steepest(self, slopes: Array) -> float:
        """The Lipschitz constant, flips included, of a function whose gradients are among `slopes` (…, d)."""
        sliding = float(self.dual(slopes).max())
        if self.flip is None:
            return sliding
        return max(sliding, 2 * float(np.abs(slopes[..., self.flip.coordinate]).max()) / self.flip.cost)

    def stretch(self, size: int) -> float:
        """The largest plain norm of a move of length 1, for samples of `size` coordinates."""
        if self.mixing:
            sliding = float(np.linalg.norm(self.mixing.inverse * ~self.mixing.fixed, self.norm))
        else:
            sliding = 1 / float(self.rates(size).min())
        return max(sliding, 2 / self.flip.cost if self.flip else 0.0)

    def _priced(self, moves: Array) -> Array:
        """The costs times `moves` (…, d), with 0 for the coordinates that cannot slide."""
        if self.mixing:
            return moves @ self.mixing.matrix.T * ~self.mixing.fixed
        rates = self.rates(moves.shape[-1])
        return moves * np.where(np.isinf(rates), 0.0, rates)

    def _jump(self, column: int, first: Array, second: Array) -> Array:
        """What the change in a coordinate that cannot slide adds. A mean of equal numbers may be rounded."""
        rounding = 1e-12 * np.maximum(np.abs(first), np.abs(second))
        jump = np.where(np.abs(first - second) <= rounding, 0.0, math.inf)
        if self.flip is not None and column == self.flip.coordinate:
            flipped = (np.abs(first + second) <= rounding) & (np.abs(np.abs(first) - 1) <= 1e-9)
            jump = np.where(flipped, self.flip.cost, jump)
        return jump
