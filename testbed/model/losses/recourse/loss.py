"""The loss of a two-stage problem."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from testbed.errors import InputError, SolverError, Unsupported
from testbed.model.arrays import Array, Flags, assign
from testbed.model.ball import Ball
from testbed.model.losses.affine import AffinePieces
from testbed.model.losses.base import Loss
from testbed.model.losses.blocks import MOST_PIECES
from testbed.model.losses.recourse.stage import Bases, SecondStage
from testbed.model.losses.sums import SumOfMaxima
from testbed.model.metric import Metric
from testbed.model.sets import Support

#: By how much of its terms a row of the second stage may be missed: a solver's decision is no more exact.
_ROW_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Recourse(Loss):
    """f(x, u) = Q(r(x, u)), the least cost of the `stage`, where entry i of r is piece i of `sides`.

    By duality it is the largest of π·r(x, u) over the stage's multipliers π, so it is convex in the decision
    and in the sample. It counts as one piece. A first-stage cost is one more row, whose multiplier is 1.
    """

    stage: SecondStage
    sides: AffinePieces
    piece_count = 1
    shape_in_sample = "convex"
    has_conic_form = True

    def __post_init__(self) -> None:
        assign(self, decision_size=self.sides.decision_size, sample_size=self.sides.sample_size)
        # A stage that is not complete may be undefined outside the decisions, as a function may be.
        assign(self, is_black_box=not self.stage.is_complete)

    @cached_property
    def is_coupled(self) -> bool:
        """Whether the sample multiplies the decision."""
        return bool(self.sides.A.any())

    def solved(self, x: Array, samples: Array, bases: Bases | None = None) -> tuple[Array, Array]:
        """The loss (k,) and the optimal multipliers (k, m) at each sample."""
        sides = self.sides.piece_values(x, samples)
        return self._solved(sides, self.allowed(x, samples), x[None], samples, bases)

    def allowed(self, x: Array, samples: Array) -> Array:
        """By how much each row may be missed at these samples, shape (m,)."""
        sides, size = self.sides, np.abs(x)
        slopes = np.abs(sides.A) @ size + np.abs(sides.a) if self.is_coupled else np.abs(sides.a)
        sample = np.abs(samples).mean(axis=0) if len(samples) else np.zeros(self.sample_size)
        return _ROW_TOLERANCE * (slopes @ sample + np.abs(sides.b) @ size + np.abs(sides.c))

    def slopes(self, multipliers: Array, samples: Array) -> Array:
        """The gradient in x of π·r(x, u), for each row of `multipliers` and of `samples`, shape (k, n)."""
        return multipliers @ self.sides.b + self.coupling(multipliers, samples)

    def coupling(self, multipliers: Array, moves: Array) -> Array:
        """What `moves` (k, d) of the samples add to `slopes`."""
        total = np.zeros((len(moves), self.decision_size))
        for row in np.flatnonzero(self.sides.A.any(axis=(1, 2))) if self.is_coupled else ():
            total += multipliers[:, row, None] * (moves @ self.sides.A[row])
        return total

    def steepest(self, x: Array) -> tuple[Array, Array]:
        """How fast the loss can rise as each coordinate falls or rises (d, 2), and the multipliers there."""
        directions = self.sides.slopes(x).T[:, None] * np.array([[-1.0], [1.0]])
        rates, multipliers = self.stage.rates(directions.reshape(2 * self.sample_size, -1))
        return rates.reshape(-1, 2), multipliers.reshape(directions.shape)

    def piece_value(self, piece: int, x: Array, samples: Array) -> Array:
        return self.solved(x, samples)[0]

    def sample_gradients(self, piece: int, x: Array, samples: Array) -> Array:
        return self.solved(x, samples)[1] @ self.sides.slopes(x)

    def decision_gradient(self, piece: int, x: Array, samples: Array, weights: Array) -> Array:
        return weights @ self.slopes(self.solved(x, samples)[1], samples)

    def subgradient(self, x: Array, samples: Array, weights: Array) -> Array:
        return self.decision_gradient(0, x, samples, weights)

    def paired(self, decisions: Array, samples: Array) -> Array:
        rows = self.sides
        sides = decisions @ rows.b.T + samples @ rows.a.T + rows.c
        if self.is_coupled:
            sides += ((samples @ rows.A) * decisions).sum(axis=2).T
        allowed = self.allowed(np.abs(decisions).max(axis=0, initial=0.0), samples)
        return self._solved(sides, allowed, decisions, samples, None)[0]

    def lipschitz(self, x: Array, norm: float, support: Support | None = None) -> float:
        return self.lipschitz_in(x, Metric(norm), support)

    def lipschitz_in(self, x: Array, metric: Metric, support: Support | None = None) -> float:
        """Exact in ℓ1, and wherever all coordinates are steepest together."""
        if metric.mixing:
            return super().lipschitz_in(x, metric, support)
        rates = self.steepest(x)[0].max(axis=1)
        return metric.steepest(rates[None]) if np.isfinite(rates).all() else math.inf

    def smoothness(self, x: Array) -> float:
        return math.inf

    def variation(self, x: Array, ball: Ball, size: float, among: Flags) -> Array:
        """The atoms' gradients, and each row at its typical multiplier: the atoms may all share one piece."""
        few = ball.thinned(200 + 4 * len(x))
        multipliers = self.solved(x, few.atoms)[1]
        typical = np.sqrt(few.weights @ multipliers**2)
        least = 0.1 * (typical / self.stage.row_scales)[typical > 0].min(initial=1.0)
        factors = np.maximum(typical, least * self.stage.row_scales)[:, None]
        rows = [self.slopes(multipliers, few.atoms) * np.sqrt(few.weights)[:, None]]
        rows.append(factors * (few.weights @ few.atoms @ self.sides.A + self.sides.b))
        if self.is_coupled:
            moves = np.ptp(few.atoms, axis=0) / 2 + ball.longest_moves
            rows += [*(factors[:, :, None] * self.sides.A * moves[:, None])]
        stacked = np.vstack(rows)
        return np.vstack([stacked[stacked.any(axis=1)], np.zeros(len(x))])

    def substituted(self, origin: Array, basis: Array) -> "Recourse":
        return Recourse(self.stage, self.sides.substituted(origin, basis))

    @cached_property
    def expansion(self) -> SumOfMaxima | None:
        """The same loss as one maximum, if the stage is complete and has few vertices.

        It is a sum of one term, since that kind's worst case is the fastest for many pieces.
        """
        if (vertices := self.stage.vertices) is None:
            return None
        parts = (self.sides.A, self.sides.a, self.sides.b, self.sides.c)
        return SumOfMaxima([AffinePieces(*(np.tensordot(vertices, part, 1) for part in parts))])

    def conic_worst_case(
        self, x: Any, ball: Ball, unit: float, constraints: list[Any], duals: list[Any] | None = None
    ) -> Any:
        if self.expansion is None:
            raise Unsupported(
                "a second stage has a conic form only if it is always feasible, and is a maximum of at most "
                f'{MOST_PIECES:,} pieces: use engine="auto"'
            )
        return self.expansion.conic_worst_case(x, ball, unit, constraints)

    def _solved(
        self, sides: Array, allowed: Array, decisions: Array, samples: Array, bases: Bases | None
    ) -> tuple[Array, Array]:
        if not np.isfinite(sides).all():
            raise SolverError("the right-hand side of the second stage is not finite")
        multipliers, infeasible = self.stage.solve(sides, allowed, bases)
        if infeasible.any():
            row = int(infeasible.argmax())
            raise infeasible_stage(f"the sample {listed(samples[row])}", decisions[row % len(decisions)])
        return np.einsum("km,km->k", multipliers, sides), multipliers


def listed(numbers: Array) -> str:
    shown = [f"{number:.6g}" for number in numbers[:30] + 0.0]
    return f"[{', '.join(shown + ['…'] * (len(numbers) > 30))}]"


def infeasible_stage(where: str, x: Array) -> InputError:
    return InputError(
        f"the second stage is infeasible for {where} at the decision {listed(x)}. It must be feasible for "
        "every decision and for every sample that the ball reaches: add a recourse variable that makes up "
        "any shortfall at a penalty, or narrow the constraints or the support"
    )
