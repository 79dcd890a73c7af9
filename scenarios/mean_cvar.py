"""The mean-CVaR portfolio of Mohajerin Esfahani and Kuhn (2018, section 7)."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from scenarios.laws import Law, normal
from scenarios.portfolio import CVaRScenario, cvar_loss, long_only, threshold_bound
from scenarios.streams.stream import Stream
from testbed import AffinePieces, Ambiguity, Episode, PowerDecay
from testbed.model.arrays import Array
from testbed.settings import positive

AMBIGUITY = Ambiguity(PowerDecay(0.25, 0.5), order=1, norm=1)


def mean_cvar_loss(assets: int, alpha: float, risk_aversion: float) -> AffinePieces:
    """−u·w + ρ (τ + max(−u·w − τ, 0) / α), for x = (w, τ) and ρ = `risk_aversion`."""
    cvar = cvar_loss(assets, alpha)
    A = risk_aversion * cvar.A - np.eye(assets, assets + 1)
    return AffinePieces(A, cvar.a, risk_aversion * cvar.b, cvar.c)


def market(assets: int) -> tuple[Array, Array]:
    """The returns' mean and covariance. Asset i has mean 3% i, its own deviation 2.5% i, and a shared 2%."""
    i = np.arange(1.0, assets + 1)
    return 0.03 * i, 0.02**2 + np.diag((0.025 * i) ** 2)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MeanCVaR(CVaRScenario):
    """Mohajerin Esfahani and Kuhn's portfolio of least mean loss plus a multiple of its CVaR.

    The decision is the weights, followed by the CVaR's threshold. Ten assets are simulated by default.

    risk_aversion: the multiple ρ of the CVaR.
    bound: the threshold lies within ± this (0.1, or 1.5 times the largest initial return if that is more).
    """

    initial: int = 30
    risk_aversion: float = 10.0
    bound: float | None = None

    def __post_init__(self) -> None:
        positive("risk_aversion", self.risk_aversion)
        if self.bound is not None:
            positive("bound", self.bound)
        super().__post_init__()

    def _law(self) -> Law:
        return normal(*market(self.assets or 10))

    def _episode(self, stream: Stream, rng: Generator) -> Episode:
        assets, bound = stream.samples.shape[1], self.bound or threshold_bound(stream, self.alpha)
        loss = mean_cvar_loss(assets, self.alpha, self.risk_aversion)
        problem = long_only(loss, bound, unit=bound / 2, most=self.max_weight)
        return stream.episode(problem, AMBIGUITY, self._holdings())
