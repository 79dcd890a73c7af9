"""Long-only portfolios of least conditional value at risk (CVaR)."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from scenarios.base import instance_generator
from scenarios.copula import LARGEST_SHAPE, ParetoCopula
from scenarios.laws import Law, normal
from scenarios.reader import Table
from scenarios.returns import ReturnsScenario, holdings
from scenarios.settings import refuse_unused, size
from scenarios.streams.stream import Stream
from testbed import AffinePieces, Ambiguity, Cardinality, Episode, InputError, Polyhedron, PowerDecay, Problem
from testbed.model.arrays import Array, number, whole
from testbed.scenario import Holdings
from testbed.settings import positive

AMBIGUITY = Ambiguity(PowerDecay(0.0025, 0.025), order=1, norm=2)
SECTORS = 5


def cvar_loss(assets: int, alpha: float) -> AffinePieces:
    """τ + max(−u·w − τ, 0) / α for x = (w, τ). Its least mean over τ is the CVaR of the loss −u·w."""
    A, b = np.zeros((2, assets, assets + 1)), np.zeros((2, assets + 1))
    A[0, :, :assets] = -np.eye(assets) / alpha
    b[:, -1] = 1 - 1 / alpha, 1
    return AffinePieces(A, np.zeros((2, assets)), b, np.zeros(2))


def factor_model(assets: int, rng: Generator) -> tuple[Array, Array]:
    """The mean and covariance of daily returns with a market factor, sector factors and noise."""
    draws = rng.random((assets, 3))
    beta, noise = 0.6 + 0.8 * draws[:, 0], 0.008 + 0.012 * draws[:, 1]
    mean = 0.0004 * beta + 0.0004 * (draws[:, 2] - 0.5)
    sector = np.arange(assets) % SECTORS
    return mean, 0.01**2 * np.outer(beta, beta) + 0.006**2 * (sector[:, None] == sector) + np.diag(noise**2)


def long_only(
    loss: AffinePieces, bound: float, unit: float, limit: int | None = None, most: float = 1.0
) -> Problem:
    """Minimise `loss` over at most `limit` weights of at most `most`, and a threshold within ± `bound`."""
    assets = loss.sample_size
    decisions = Polyhedron(
        lower=np.r_[np.zeros(assets), -bound],
        upper=np.r_[np.full(assets, most), bound],
        A_eq=[np.r_[np.ones(assets), 0]],
        b_eq=[1],
        cardinality=None if limit is None else Cardinality(limit, np.arange(assets + 1) < assets),
    )
    held = min(limit or assets, assets)
    first = np.r_[np.full(held, 1 / held), np.zeros(assets - held + 1)]
    return Problem(loss, decisions, scale=np.r_[np.ones(assets), unit], initial=first)


def threshold_bound(stream: Stream, alpha: float) -> float:
    """The default bound on a CVaR's threshold. A stream on which it may cut off the best one is refused."""
    bound = max(0.1, 1.5 * np.abs(stream.seen).max())
    # That threshold is a quantile of the best portfolio's loss. It is at most the same quantile of the
    # worst asset's loss, and at most the CVaR of equal weights, which any trial threshold bounds.
    losses = -stream.samples
    excess = np.maximum(losses.mean(axis=1) - bound / 2, 0)
    too_high = stream.running_means(excess) > alpha * bound / 2
    too_high &= stream.running_means(losses.max(axis=1) > bound) > alpha
    too_low = stream.running_means(losses.min(axis=1) < -bound) > 1 - alpha
    if (too_high | too_low).any() and alpha < 1:
        raise InputError(
            f"returns outgrow the initial ones so far that the bound of ±{bound:.3g} on the CVaR's "
            f"threshold may cut off an optimum: set bound = {np.abs(losses).max() * 1.01:.3g}"
        )
    return bound


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CVaRScenario(ReturnsScenario):
    """assets: how many are simulated, or how many of the data's first columns are taken (all).
    alpha: the share of worst losses that the CVaR averages.
    trading_cost: what the loss gains for each unit bought or sold, counted from the weights as they have
        drifted: 0.001 is 10 basis points. The first portfolio is free.
    max_weight: the largest share of one asset, whenever the learner decides.
    rebalance_every: the learner decides once in this many rounds. In between, its weights drift.
    """

    assets: int | None = None
    alpha: float = 0.2
    trading_cost: float = 0.0
    max_weight: float = 1.0
    rebalance_every: int = 1

    def __post_init__(self) -> None:
        positive("alpha", self.alpha, most=1)
        if self.assets is not None:
            size("assets", self.assets)
        super().__post_init__()
        self._holdings()
        if positive("max_weight", self.max_weight, most=1) * (held := self._most_held()) < 1 - 1e-12:
            raise InputError(
                f"max_weight is {self.max_weight:g}, and the weights of {held} assets must sum to 1: it must "
                f"be at least 1/{held}"
            )

    def _most_held(self) -> int:
        return self._coordinates

    def _holdings(self, periods: int | None = None) -> Holdings:
        terms = {"trading_cost": self.trading_cost, "rebalance_every": self.rebalance_every}
        return holdings(self._samples, self._coordinates, self.alpha, periods, **terms)

    def _assets_in(self, table: Table) -> Table:
        if self.assets is not None and self.assets > len(table.columns):
            raise InputError(f"assets is {self.assets}, but {table.source} has {len(table.columns)} columns")
        return table.keep(slice(self.assets), f"assets = {self.assets}")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _DailyMarket(CVaRScenario):
    """instance: which random market is simulated (0), by default of 50 assets. Every seed has the same."""

    instance: int | None = None

    def __post_init__(self) -> None:
        if self.data is not None:
            refuse_unused("with data", instance=self.instance)
        instance_generator(self.instance)
        super().__post_init__()

    def _market(self) -> tuple[Array, Array]:
        return factor_model(self.assets or 50, instance_generator(self.instance))

    def _least_cvar(self, stream: Stream, bound: float, unit: float, limit: int | None = None) -> Episode:
        assets = stream.samples.shape[1]
        problem = long_only(cvar_loss(assets, self.alpha), bound, unit, limit, self.max_weight)
        return stream.episode(problem, AMBIGUITY, self._holdings(periods=252))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Portfolio(_DailyMarket):
    """A long-only CVaR portfolio, on factor-model daily returns or on a file replayed in date order.

    The conditional value at risk (CVaR) is the mean of the worst `alpha` of losses. It is the least mean of
    the loss τ + max(−u·w − τ, 0) / alpha over a threshold τ, for returns u and weights w that sum to one.
    The decision is the weights, followed by the threshold.

    Simulated returns are normal, with a market factor (1% a day, betas 0.6 to 1.4), five sectors (0.6%) and
    noise (0.8% to 2%). Their means are near 0.04% times beta, and they never fall below −1.

    bound: the threshold lies within ± this (0.1, or 1.5 times the largest initial return if that is more).
        At order 1 the default cuts off no optimum, and a stream on which that cannot be shown is refused. At
        a higher order, raise it if the radius comes near it.
    """

    bound: float | None = None

    def __post_init__(self) -> None:
        if self.bound is not None:
            positive("bound", self.bound)
        super().__post_init__()

    def _law(self) -> Law:
        return normal(*self._market())

    def _episode(self, stream: Stream, rng: Generator) -> Episode:
        bound = self.bound or threshold_bound(stream, self.alpha)
        return self._least_cvar(stream, bound, unit=bound / 2)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SparsePortfolio(_DailyMarket):
    """A CVaR portfolio of few assets, on returns with Pareto tails and a Gaussian copula.

    The decision is the weights, followed by the CVaR's threshold. With `data`, the law is fitted to it.
    Otherwise it is the market of `portfolio`, with each asset's outer tenths replaced by Pareto tails.

    This follows section 7 of the compression paper, with this project's market. For the MRO paper's version,
    set cardinality = 5 and the ball's order = "inf".

    cardinality: the most assets that may be held.
    tail_shape: the shape of the simulated Pareto tails (0.2).
    """

    cardinality: int = 8
    tail_shape: float | None = None

    _stream_for_data = "iid"
    _simulated_truth = 2_000

    def __post_init__(self) -> None:
        whole("cardinality", self.cardinality, 1)
        if self.data is not None:
            refuse_unused("with data", tail_shape=self.tail_shape)
        if self.tail_shape is not None and number("tail_shape", self.tail_shape, least=-1) > LARGEST_SHAPE:
            raise InputError(f"tail_shape must be at most {LARGEST_SHAPE}, not {self.tail_shape}")
        super().__post_init__()

    def _most_held(self) -> int:
        return min(self.cardinality, self._coordinates)

    def _law(self) -> Law:
        return ParetoCopula.stated(*self._market(), 0.2 if self.tail_shape is None else self.tail_shape)

    def _episode(self, stream: Stream, rng: Generator) -> Episode:
        # First-order methods cannot run here, so nothing needs a bound on the threshold.
        return self._least_cvar(stream, np.inf, unit=0.05, limit=self.cardinality)
