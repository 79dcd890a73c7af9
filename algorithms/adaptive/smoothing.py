"""The best decision when each cluster is a normal distribution, and not a point.

For two affine pieces, f(x, u) = f_1(x, u) + max(m(x, u), 0), where the margin m = f_0 − f_1 has the slope
g(x) in u. Let cluster k have the mean margin m_k(x) and the standard deviation σ_k(x) = c_k √(gᵀ S g), where
S is the scatter. Its mean loss then has the term E max(m_k + σ_k Z, 0) for a standard normal Z, which is
smooth and convex in x. Over a W1 ball on free support, the adversary adds the radius times the steepest
slope. Newton's method minimises the sum, with a quadratic program for each step.
"""

import math

import daqp
import numpy as np
from scipy.special import ndtr

from algorithms.adaptive.sketch import NormalClusters
from testbed import AffinePieces, Ambiguity, Problem
from testbed.model.arrays import Array
from testbed.model.ball import checked_support
from testbed.saved.state import Stateful

#: A solve ends when a step promises less than this share of the margins' spread within clusters.
_TOLERANCE = 1e-4
_MOST_STEPS = 40
_EQUALITY = 5  # DAQP's mark for a row that must hold exactly.


class SmoothedSolver(Stateful):
    """Minimises the worst case around normal clusters, for a loss whose two pieces have parallel slopes."""

    state_attributes = "_duals"

    def __init__(
        self, problem: Problem, pieces: AffinePieces, ambiguity: Ambiguity, steepness: float
    ) -> None:
        self._pieces, self._decisions = pieces, problem.decisions
        self._dual_weights = steepness / ambiguity.metric.rates(pieces.sample_size)
        self._rows = np.vstack([problem.decisions.A_eq, problem.decisions.A_ub])
        self._duals = np.zeros(pieces.decision_size + len(self._rows))

    @staticmethod
    def suited_to(problem: Problem, ambiguity: Ambiguity) -> "SmoothedSolver | None":
        """The solver for this problem, or None if its worst case has another form."""
        pieces = problem.loss.view(AffinePieces)
        if (
            pieces is None
            or pieces.piece_count != 2
            or problem.constraints
            or problem.decisions.cones is not None
        ):
            return None
        support = checked_support(ambiguity.support, pieces.sample_size)
        if (ambiguity.order, ambiguity.norm, ambiguity.flip) != (1, 2, None) or support is not None:
            return None
        if ambiguity.metric.mixing:
            return None
        slopes = np.concatenate([pieces.A, pieces.a[:, :, None]], axis=2).reshape(2, -1)
        across = slopes[0] - slopes[1]
        if not across.any():
            return None
        factors = slopes @ across / (across @ across)
        if np.abs(slopes - np.outer(factors, across)).max() > 1e-12 * np.abs(slopes).max():
            return None
        return SmoothedSolver(problem, pieces, ambiguity, float(np.abs(factors).max()))

    def solve(self, clusters: NormalClusters, radius: float, x: Array) -> tuple[Array, float] | None:
        """The minimiser, and its worst case around the clusters' means; None if it was not found.

        The search starts from the feasible `x`, and keeps its integers and, under a cardinality limit, its
        zeros. It fails where the minimum is not smooth, as when no piece depends on the sample there.
        """
        objective = _Objective(self._pieces, clusters, radius * self._dual_weights)
        lower, upper = self._bounds(x)
        value = objective.move_to(x)
        for _ in range(_MOST_STEPS):
            if not objective.is_smooth:
                return None
            gradient, hessian = objective.derivatives()
            step = self._step(x, gradient, hessian, objective.deviation, lower, upper)
            if step is None:
                return None
            promised = -float(gradient @ step)
            if promised <= _TOLERANCE * objective.deviation:
                x = np.minimum(np.maximum(x + step, lower), upper)
                nominal = clusters.weights @ self._pieces.piece_values(x, clusters.means).max(axis=1)
                return x, float(nominal) + objective.premium(x)
            length = 1.0
            while (reached := objective.move_to(x + length * step)) > value - 0.1 * length * promised:
                length /= 3
                if length < 1e-6:
                    return None
            x, value = x + length * step, reached
        return None

    def _bounds(self, x: Array) -> tuple[Array, Array]:
        decisions = self._decisions
        if not decisions.is_discrete:
            return decisions.lower, decisions.upper
        fixed = decisions.integer.copy()
        if (limit := decisions.cardinality) is not None:
            assert limit.among is not None  # As in any set in full form.
            fixed[limit.among[np.argsort(-np.abs(x[limit.among]), kind="stable")[limit.limit :]]] = True
        return np.where(fixed, x, decisions.lower), np.where(fixed, x, decisions.upper)

    def _step(
        self, x: Array, gradient: Array, hessian: Array, size: float, lower: Array, upper: Array
    ) -> Array | None:
        """The feasible step of least quadratic model, found in units where the model's terms are near 1."""
        decisions, equalities = self._decisions, len(self._decisions.A_eq)
        curvatures = hessian.diagonal() + 1e-4 * gradient**2 / size
        units = np.sqrt(size / np.where(curvatures > 0, curvatures, curvatures.max()))
        rows = self._rows * units
        lengths = np.sqrt((rows * rows).sum(axis=1)) + 1e-300
        rows /= lengths[:, None]
        room = (np.concatenate([decisions.b_eq, decisions.b_ub]) - self._rows @ x) / lengths
        most = np.concatenate([(upper - x) / units, room])
        least = np.concatenate(
            [(lower - x) / units, room[:equalities], np.full(len(room) - equalities, -np.inf)]
        )
        # DAQP needs a definite matrix. Curvature across the equalities changes no feasible step.
        model = hessian * (units / size) * units[:, None] + rows[:equalities].T @ rows[:equalities]
        model.flat[:: len(x) + 1] += 1e-6
        sense = np.where(least == most, _EQUALITY, 0).astype(np.intc)
        step, _, status, info = daqp.solve(
            model, gradient * units / size, rows, most, least, sense, dual_start=self._duals, primal_tol=1e-10
        )
        self._duals = np.array(info["lam"]) if status == 1 else np.zeros_like(self._duals)
        return step * units if status == 1 else None


class _Objective:
    """The smoothed worst case, less a constant. `move_to` sets the point at which it is differentiated."""

    def __init__(self, pieces: AffinePieces, clusters: NormalClusters, dual_weights: Array) -> None:
        self._weights, self._widths, self._covariance = clusters.weights, clusters.widths, clusters.covariance
        self._A, self._a = pieces.A[0] - pieces.A[1], pieces.a[0] - pieces.a[1]
        self._linear = clusters.weights @ clusters.means @ pieces.A[1] + pieces.b[1]
        self._margin_slopes = clusters.means @ self._A + (pieces.b[0] - pieces.b[1])
        self._margin_offsets = clusters.means @ self._a + (pieces.c[0] - pieces.c[1])
        self._transport = dual_weights**2

    def premium(self, x: Array) -> float:
        """What the adversary adds at `x`."""
        return math.sqrt(self._transport @ (self._A @ x + self._a) ** 2)

    def move_to(self, x: Array) -> float:
        """The value at `x`."""
        self._slope = slope = self._A @ x + self._a
        self._scattered = self._covariance @ slope
        self.deviation = math.sqrt(max(slope @ self._scattered, 0.0))
        self._premium = self.premium(x)
        margins = self._margin_slopes @ x + self._margin_offsets
        self.is_smooth = self.deviation > 1e-9 * np.abs(margins).max()
        if not self.is_smooth:
            return float(self._linear @ x + self._premium + self._weights @ np.maximum(margins, 0))
        deviations = self.deviation * self._widths
        self._z = z = margins / deviations
        self._above = self._weights * ndtr(z)
        self._density = self._weights * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        return float(self._linear @ x + self._premium + self._above @ margins + self._density @ deviations)

    def derivatives(self) -> tuple[Array, Array]:
        """The gradient (n,) and the Hessian (n, n)."""
        A, deviation, premium = self._A, self.deviation, self._premium or math.inf
        widening = self._scattered @ A / deviation  # The gradient of the deviation.
        steepening = (self._transport * self._slope) @ A / premium  # And that of the premium.
        exposure = float(self._density @ self._widths)
        gradient = self._linear + steepening + self._above @ self._margin_slopes + exposure * widening
        in_sample = exposure / deviation * self._covariance
        in_sample.flat[:: len(A) + 1] += self._transport / premium
        crossings = self._margin_slopes - (self._z * self._widths)[:, None] * widening
        vectors = np.vstack([crossings, widening, steepening])
        factors = np.append(self._density / (deviation * self._widths), [-exposure / deviation, -1 / premium])
        return gradient, A.T @ in_sample @ A + (vectors.T * factors) @ vectors
