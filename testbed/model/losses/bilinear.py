"""What affine and quadratic pieces share: coefficients, and the conic form of their worst case.

minimise  λ + Σ_i w_i s_i   subject to, for each atom i and piece j,
s_i ≥ f_j(x, u_i) + what the best move of u_i gains on f_j, net of its price λ
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from testbed.errors import InputError
from testbed.model.arrays import Array, Flags, assign, frozen
from testbed.model.ball import Ball
from testbed.model.linear_algebra import root
from testbed.model.losses.base import Loss, nearness
from testbed.model.metric import Metric
from testbed.model.sets import Support


class BilinearPieces(Loss):
    """Pieces (A[j] x + a[j])·u + b[j]·x + c[j] + x·Q[j] x + u·C[j] u. Affine ones have Q and C of zeros."""

    A: Array
    a: Array
    b: Array
    c: Array
    Q: Array
    C: Array
    is_black_box = False
    has_conic_form = True

    def _store(self, A: ArrayLike, a: ArrayLike, b: ArrayLike, c: ArrayLike) -> None:
        coupling = frozen("A", A, (None, None, None))
        pieces, d, n = coupling.shape
        if 0 in coupling.shape:
            raise InputError(
                f"A has shape {coupling.shape}: pieces, sample size and decision size must be > 0"
            )
        assign(self, A=coupling, a=frozen("a", a, (pieces, d)), b=frozen("b", b, (pieces, n)))
        assign(self, c=frozen("c", c, (pieces,)), piece_count=pieces, sample_size=d, decision_size=n)
        assign(self, Q=np.broadcast_to(0.0, (pieces, n, n)), C=np.broadcast_to(0.0, (pieces, d, d)))

    @property
    def is_curved(self) -> bool:
        """Whether some piece is not affine in the sample."""
        return False

    @property
    def shared_curvature(self) -> Array | None:
        """The matrix Q, if all pieces have the same one and it is not zero."""
        return None

    def slopes(self, x: Array) -> Array:
        """Each piece's gradient in u at u = 0, shape (J, d)."""
        return self.A @ x + self.a

    def offsets(self, x: Array) -> Array:
        """Each piece at u = 0, shape (J,)."""
        return self.b.dot(x) + self.c

    def piece_value(self, piece: int, x: Array, samples: Array) -> Array:
        return samples @ (self.A[piece] @ x + self.a[piece]) + (self.b[piece] @ x + self.c[piece])

    def decision_gradient(self, piece: int, x: Array, samples: Array, weights: Array) -> Array:
        return (weights @ samples) @ self.A[piece] + weights.sum() * self.b[piece]

    def paired(self, decisions: Array, samples: Array) -> Array:
        on_x, on_u = self._paired_factors(decisions, samples)
        return ((on_x * decisions).sum(axis=2) + (on_u * samples).sum(axis=2) + self.c[:, None]).max(axis=0)

    def _paired_factors(self, decisions: Array, samples: Array) -> tuple[Array, Array]:
        """What multiplies x and what multiplies u, for each piece and pair."""
        return samples @ self.A + self.b[:, None], self.a[:, None]

    def lipschitz(self, x: Array, norm: float, support: Support | None = None) -> float:
        return self.lipschitz_in(x, Metric(norm), support)

    def variation(self, x: Array, ball: Ball, size: float, among: Flags) -> Array:
        near = nearness(self.piece_values(x, ball.atoms).T, size)
        mean, moves = ball.weights @ ball.atoms, ball.longest_moves * np.ones(self.a.shape)
        at_mean, rows = mean @ self.A + self.b, []
        if self.shape_in_sample != "affine":
            at_mean = at_mean + 2 * self.Q @ x
            rows.append(root(size * np.tensordot(near**2 @ ball.weights, self.Q, 1)).T)
            moves = np.minimum(moves, math.sqrt(size) / np.sqrt(np.einsum("jkk->jk", -self.C).clip(1e-300)))
        gradients = (ball.atoms - mean) @ self.A + at_mean[:, None]
        # With order 1 and no support, all of the transport can go to any piece.
        reach = np.maximum(near.max(axis=1), ball.order == 1 and ball.support is None)
        rows += [*(gradients * (near * np.sqrt(ball.weights))[:, :, None])]
        return np.concatenate([*rows, *(self.A * (reach[:, None] * moves)[:, :, None])])

    def curvature_root(self, piece: int) -> Array:
        """R of shape (d, r), such that the piece's term of second degree in u is −‖Rᵀu‖²."""
        return np.zeros((self.sample_size, 0))

    def conic_worst_case(
        self, x: Any, ball: Ball, unit: float, constraints: list[Any], duals: list[Any] | None = None
    ) -> Any:
        import cvxpy as cp

        from testbed.model.losses.conic import net_gain

        ball.metric.require_no_flips("the conic form of affine and quadratic pieces")
        levels, price = cp.Variable(len(ball.atoms)), cp.Variable(nonneg=True)
        for j in range(self.piece_count):
            height, slopes = self._conic_piece(j, x, ball, unit, constraints)
            factor = self.curvature_root(j) / math.sqrt(unit)
            cones: list[Any] = []
            if ball.radius > 0 and (self.A[j].any() or self.a[j].any() or factor.size):
                gain, cones, _ = net_gain(slopes, factor, price, ball, constraints)
                height += gain
            constraints.append(height <= levels)
            if duals is not None:
                duals.append((constraints[-1], cones))
        return price + ball.weights @ levels

    def _conic_piece(
        self, j: int, x: Any, ball: Ball, unit: float, constraints: list[Any]
    ) -> tuple[Any, Any]:
        """A piece at the atoms, and its slopes in the sample: one row, or one for each atom."""
        atoms = ball.atoms
        height = (atoms @ self.A[j] + self.b[j]) / unit @ x + (atoms @ self.a[j] + self.c[j]) / unit
        return height, (self.A[j] / unit @ x + self.a[j] / unit)[None, :]
