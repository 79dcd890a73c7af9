"""DRO over a divergence ball around the samples (Duchi, Glynn and Namkoong, 2021).

With ρ = z² / n for χ², and half of that for KL, the least worst case is an upper confidence bound on the
least expected loss. Its level tends to Φ(z) as the number n of independent samples grows.
"""

from dataclasses import replace

from scipy.special import ndtri

from algorithms.baselines import FullDRO
from testbed import Decision, InputError
from testbed.learner_factory import remembers_settings
from testbed.model.arrays import number
from testbed.model.divergence import DIVERGENCES, checked_divergence

__all__ = ["DivergenceDRO"]


class DivergenceDRO(FullDRO):
    """DRO over a KL or χ² ball, which reweights the samples; the certificate is the worst expected loss.

    It has a radius of its own, and ignores the scenario's, with its norm, order and support.

    divergence: "kl" or "chi2".
    confidence: the level at which the certificate bounds the least expected loss, given many samples.
    size: a factor on the radius, for tuning. At 0 the learner is `saa`.
    rate: the radius falls as this power of the effective sample size. At 0 it is constant.
    window: keep only this many of the latest samples.
    half_life: halve a sample's weight each time this many more arrive, and use the radius for the
        effective sample size, 1 / Σ weights².
    solve_every: solve again once this many new samples have arrived.
    engine: "auto", or "textbook" for the conic program with a constraint for every sample.
    nodes: the most branch-and-bound nodes in one integer solve.
    cost_factor: weigh any cost of changing the decision by this, as `full-dro` does.
    """

    state_attributes = ""

    @remembers_settings
    def __init__(
        self,
        *,
        divergence: str = "kl",
        confidence: float = 0.95,
        size: float = 1.0,
        rate: float = 1.0,
        window: int | None = None,
        half_life: float | None = None,
        solve_every: int = 1,
        engine: str = "auto",
        nodes: int | None = 200,
        cost_factor: float = 1.0,
    ) -> None:
        super().__init__(
            window=window,
            half_life=half_life,
            solve_every=solve_every,
            engine=engine,
            nodes=nodes,
            cost_factor=cost_factor,
        )
        self._divergence = checked_divergence(divergence)
        if not 0.5 <= number("confidence", confidence) < 1:
            raise InputError(f"confidence must be at least 0.5 and below 1, not {confidence}")
        squared_quantile = float(ndtri(confidence)) ** 2
        self._first_radius = (
            number("size", size, least=0) * DIVERGENCES[divergence].curvature * squared_quantile
        )
        self._rate = number("rate", rate, least=0)

    def _revise(self) -> Decision:
        made = super()._revise()
        # The referee takes a decision's radius for a Wasserstein distance.
        return replace(made, radius=None, diagnostics={**made.diagnostics, "divergence": made.radius or 0.0})

    def _radius(self, kept: int) -> float:
        return self._first_radius * kept**-self._rate
