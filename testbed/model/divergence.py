"""Balls that reweight their atoms, and move none."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import kl_div

from testbed.errors import InputError, SolverError
from testbed.model.arrays import Array, assign, number, probabilities
from testbed.model.ball import AmbiguitySet, Ball, Distribution, WorstCase, checked_atoms
from testbed.model.losses import Loss
from testbed.model.losses.at_atoms import at_atoms
from testbed.model.losses.penalised import terms_in_cvxpy

#: The search for the KL ball's tilt stops within this share of the radius, or at this tilt.
_ACCURACY, _STEEPEST = 1e-12, 1e18


class Reweighting(NamedTuple):
    """The worst `weights` (k,), and the `rates` (k,) at which each would rise with its own loss alone.

    There are no rates where all mass is on the largest losses: the worst case has a kink there.
    """

    weights: Array
    rates: Array | None


class Divergence(NamedTuple):
    """`of(q, p)` measures q. `worst(p, losses, radius)` takes losses in [−1, 0], of which the largest is 0.

    `in_cvxpy(p, losses, radius, constraints)` has the worst case as its least value.
    """

    of: Callable[[Array, Array], float]
    worst: Callable[[Array, Array, float], Reweighting]
    in_cvxpy: Callable[[Array, Any, float, list[Any]], Any]
    #: A step of s ≤ 1 from p toward q has at most s^growth times the divergence of q.
    growth: int
    #: Near p, the divergence is this multiple of χ².
    curvature: float


def _tilted(p: Array, losses: Array, radius: float) -> Reweighting:
    """q ∝ p exp(t · losses), by Newton's method on the logarithms of t and of the divergence."""
    top = np.where(losses == 0, p, 0.0)
    if radius >= -math.log(top.sum()):
        return Reweighting(top / top.sum(), None)
    low, high = 0.0, math.inf
    tilt = min(math.sqrt(2 * radius / max(float(p @ np.square(losses - p @ losses)), 1e-300)), 1e6)
    for _ in range(200):
        q = p * np.exp(tilt * losses)
        total = q.sum()
        q /= total
        mean = float(q @ losses)
        spent = tilt * mean - (math.log(total) if tilt > 0.1 else math.log1p(p @ np.expm1(tilt * losses)))
        low, high = (tilt, high) if spent < radius else (low, tilt)
        if abs(spent - radius) <= _ACCURACY * radius or high - low <= _ACCURACY * low or low > _STEEPEST:
            return Reweighting(q, tilt * q)
        slope = tilt**2 * float(q @ np.square(losses - mean))
        step = math.log(radius / spent) * spent / slope if spent > 0 and slope > 1e-200 else radius - spent
        tilt *= math.exp(max(min(step, 3.0), -3.0) if slope > 1e-200 else math.copysign(3.0, step))
        if not low < tilt < high:
            tilt = math.sqrt(low * high) if low and high < math.inf else (2 * low or high / 2)
    raise SolverError("the search for the worst weights in a KL ball did not converge")


def _tilted_in_cvxpy(p: Array, losses: Any, radius: float, constraints: list[Any]) -> Any:
    import cvxpy as cp

    level, price, masses = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(len(p))
    logs = np.log(p * len(p))  # In the exponent, so that every cone's entries have a like size.
    constraints.append(cp.ExpCone(losses - level + price * logs, price * np.ones(len(p)), masses))
    constraints.append(cp.sum(masses) / len(p) <= price)
    return level + radius * price


def _clipped(p: Array, losses: Array, radius: float) -> Reweighting:
    """q ∝ p (losses − level)₊. Each pass drops the atoms that would get no mass, which raises the level."""
    top = np.where(losses == 0, p, 0.0)
    if (1 + radius) * top.sum() >= 1:
        return Reweighting(top / top.sum(), None)
    kept = p
    while True:
        mass = kept.sum()
        shares = kept / mass
        deviations = losses - shares @ losses
        variance, slack = shares @ np.square(deviations), radius * mass - (p - kept).sum()
        if not (variance > 0 and slack > 0):
            return Reweighting(shares, None)
        slope = math.sqrt(slack) / math.sqrt(variance)
        q = shares * (1 + slope * deviations)
        if q.min() >= 0:
            return Reweighting(q / q.sum(), slope * shares)
        kept = np.where(q < 0, 0.0, kept)


def _clipped_in_cvxpy(p: Array, losses: Any, radius: float, constraints: list[Any]) -> Any:
    """The least mean plus √radius standard deviations, of any numbers that are at least the `losses`."""
    import cvxpy as cp

    raised, centre, spread = cp.Variable(len(p)), cp.Variable(), cp.Variable()
    constraints += [raised >= losses, cp.SOC(spread, cp.multiply(np.sqrt(p), raised - centre))]
    return p @ raised + math.sqrt(radius) * spread


DIVERGENCES = {
    "kl": Divergence(lambda q, p: float(kl_div(q, p).sum()), _tilted, _tilted_in_cvxpy, 1, 0.5),
    "chi2": Divergence(lambda q, p: float((q - p) @ (q / p - 1)), _clipped, _clipped_in_cvxpy, 2, 1.0),
}


def checked_divergence(name: Any) -> str:
    if not isinstance(name, str) or name not in DIVERGENCES:
        raise InputError(f"divergence must be one of {tuple(DIVERGENCES)}, not {name!r}")
    return name


@dataclass(frozen=True, eq=False, init=False)
class DivergenceBall(AmbiguitySet):
    """Every reweighting q of the `atoms` (k, d) whose divergence from their weights p is at most `radius`.

    It moves no atom, so it takes any loss that is convex in the decision.

    Args:
        atoms: The points of every distribution in the ball, one in each row.
        weights: Their masses at its centre, equal if None. They are normalised, so counts will do.
        radius: The largest divergence from the centre.
        divergence: "kl" for Σ q log(q / p), or "chi2" for Σ p (q / p − 1)².

    >>> DivergenceBall([[0.0], [2.0]], radius=0.25, divergence="chi2").reweighted(np.array([0, 2])).weights
    array([0.25, 0.75])
    """

    divergence: str

    def __init__(
        self, atoms: ArrayLike, weights: ArrayLike | None = None, radius: float = 0.1, divergence: str = "kl"
    ) -> None:
        points = checked_atoms(atoms)
        assign(self, atoms=points, weights=probabilities("weights", weights, len(points)))
        assign(self, radius=number("radius", radius, least=0), divergence=checked_divergence(divergence))

    @property
    def for_scale(self) -> Ball:
        return _POINT._with(atoms=self.atoms, weights=self.weights)

    def around(self, atoms: ArrayLike, weights: ArrayLike | None = None) -> "DivergenceBall":
        return DivergenceBall(atoms, weights, self.radius, self.divergence)

    def reweighted(self, losses: Array) -> Reweighting:
        """The worst weights for the `losses` (k,) at the atoms. The ball is `essential`."""
        top = float(losses.max())
        spread = top - float(losses.min())
        if not math.isfinite(spread):
            raise SolverError("the loss at one of the atoms overflows")
        if self.radius == 0:
            return Reweighting(self.weights, np.zeros(len(losses)))
        if spread == 0:
            return Reweighting(self.weights, None)
        weights, rates = DIVERGENCES[self.divergence].worst(
            self.weights, (losses - top) / spread, self.radius
        )
        return Reweighting(weights, None if rates is None else rates / spread)

    def fitted(self, masses: Array) -> Array:
        """Weights in the ball: any `masses` (k,), normalised and moved toward the centre if need be."""
        weights, kind = np.maximum(masses, 0.0), DIVERGENCES[self.divergence]
        if self.radius == 0 or not 0 < (total := weights.sum()) < math.inf:
            return self.weights
        weights /= total
        share = (self.radius / max(kind.of(weights, self.weights), self.radius)) ** (1 / kind.growth)
        return share * weights + (1 - share) * self.weights

    def own_worst_case(self, loss: Loss, x: Array) -> WorstCase:
        losses = loss(x, self.atoms)
        weights = self.reweighted(losses).weights
        return WorstCase(
            float(weights @ losses),
            loss.subgradient(x, self.atoms, weights),
            lambda: Distribution(self.atoms[weights > 0], weights[weights > 0]),
        )

    def conic_worst_case(
        self, loss: Loss, x: Any, unit: float, constraints: list[Any], duals: list[Any]
    ) -> Any:
        import cvxpy as cp

        core, terms = loss.parts()
        pieces = at_atoms(core, self.atoms)
        levels = [cp.Variable(len(self.atoms)) for _ in pieces.starts]
        for height, block in zip(pieces.in_cvxpy(x, unit, constraints), pieces.blocks.tolist(), strict=True):
            constraints.append(height <= levels[block])
            duals.append((constraints[-1], []))
        losses, rest = sum(levels[1:], levels[0]), terms_in_cvxpy(terms, x, unit, constraints)
        if self.radius == 0:
            return self.weights @ losses + rest
        return DIVERGENCES[self.divergence].in_cvxpy(self.weights, losses, self.radius, constraints) + rest


_POINT = Ball([[0.0]])
