"""A user's own problem, on any built-in stream."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from scenarios.base import StreamScenario
from scenarios.laws import Law
from scenarios.portfolio import AMBIGUITY
from scenarios.returns import holdings, quote_for, simple_returns
from scenarios.samples import Samples
from scenarios.settings import refuse_unused
from scenarios.streams.stream import Stream
from testbed import Ambiguity, Box, Episode, InputError, Polyhedron, PowerDecay, Problem
from testbed.model.arrays import Array, assign, frozen
from testbed.model.ball import checked_support
from testbed.model.losses import Loss
from testbed.settings import flag

_TERMS = ("trading_cost", "rebalance_every")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Custom(StreamScenario):
    """Your own problem, on a file replayed in order or on samples from your own law.

    The default ball is of order 1 in the ℓ2 norm. With n samples its radius is s / √n, where s² is the sum
    of the coordinates' variances over the initial samples, or under the law. A `portfolio` has the ball of
    the scenario of that name. A spec's [ambiguity] changes either.

    problem: a `Problem`, or a function from the size of a sample to one. In a spec file, "FILE.py:name".
    law: in place of `data`, a function from a NumPy generator and a count k to samples of shape (k, d), or a
        frozen distribution of scipy.stats. In a spec file, "FILE.py:name".
    support: the set that holds every sample: a `Box` or `Polyhedron`, or [lower, upper] (all of space).
    values: what `data` holds, if its samples are to be simple returns: "prices", "returns",
        "percent-returns", "gross-returns" or "log-returns". Without it, the rows are the samples.
    portfolio: whether the samples are simple returns and the decision begins with the assets' weights. The
        report then has a backtest, with the loss's own CVaR if its threshold follows the weights.
    trading_cost, rebalance_every: for a portfolio, as in the scenario of that name.

    >>> from testbed import AffinePieces
    >>> median = Problem(AffinePieces(np.zeros((2, 1, 1)), a=[[1], [-1]], b=[[-1], [1]], c=[0, 0]))
    >>> Custom(problem=median, data=[3, 1, 4, 1, 5, 9, 2, 6], initial=2, truth_size=0).max_rounds()
    6
    """

    problem: Problem | Callable[[int], Problem]
    law: Any = None
    support: Polyhedron | Sequence[ArrayLike] | None = None
    values: str | None = None
    portfolio: bool = False
    trading_cost: float | None = None
    rebalance_every: int | None = None

    object_settings = ("problem", "law", "support")
    list_settings = (*StreamScenario.list_settings, "support")
    _range_advice = ", which the setting support gives"

    _problem: Problem = field(init=False)
    _support: Polyhedron | None = field(init=False)

    def __post_init__(self) -> None:
        if (self.data is None) == (self.law is None):
            raise InputError("give the samples as data, such as a file, or as a law to draw from; not both")
        if self.data is None:
            refuse_unused("without data", values=self.values)
        if not flag("portfolio", self.portfolio):
            refuse_unused("without portfolio = true", **self._terms())
        if self.portfolio and self.data is not None and self.values is None:
            raise InputError('a portfolio needs returns: say what the data hold, such as values = "prices"')
        assign(self, _support=_as_set(self.support))
        super().__post_init__()
        width = self._sample_size()
        problem = self.problem(width) if callable(self.problem) else self.problem
        if not isinstance(problem, Problem):
            raise InputError(
                'problem must be a testbed.Problem, a function that returns one, or "FILE.py:name" in a '
                f"spec, not {type(problem).__name__}. For a CVXPY model, see Problem.from_cvxpy"
            )
        assign(self, _problem=problem, _support=checked_support(self._support, width))
        self._expect_columns(problem.loss.sample_size, "one for each coordinate of the problem's sample")
        if width != problem.loss.sample_size:
            raise InputError(
                f"the law's samples have size {width}, and the problem's {problem.loss.sample_size}"
            )
        if self.portfolio:
            had = problem.holdings
            terms = {name: getattr(had, name) for name in _TERMS if had is not None} | self._terms()
            assets = holdings(self._samples, width, _cvar_level(problem.settled().loss), **terms)
            assign(self, _problem=problem.of_holdings(assets))

    def _terms(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _TERMS if getattr(self, name) is not None}

    def _load(self) -> Samples | None:
        if self.values is None:
            return super()._load()
        return simple_returns(self._read(quote=quote_for(self.values)), self._options, self.values)

    def _range(self) -> tuple[ArrayLike, ArrayLike]:
        least = -1.0 if self.portfolio or self.values is not None else -np.inf
        support = self._support or Polyhedron()
        return np.maximum(support.lower, least), support.upper

    def _law(self) -> Law:
        law = self.law
        if not (callable(law) or hasattr(law, "rvs")):
            raise InputError(f"law must be a function of a generator and a count, not {type(law).__name__}")

        def draw(rng: Generator, count: int) -> Array:
            drawn = np.asarray(
                law.rvs(size=count, random_state=rng) if hasattr(law, "rvs") else law(rng, count)
            )
            # One coordinate may come as a vector, and scipy.stats gives one sample as a vector too.
            flat = drawn.ndim < 2 and count in (1, drawn.size)
            return frozen("the law's samples", drawn.reshape(count, -1) if flat else drawn, (count, None))

        return draw

    def _episode(self, stream: Stream, rng: Generator) -> Episode:
        if self.portfolio:
            assets = self._problem.holdings
            return stream.episode(self._problem, replace(AMBIGUITY, support=self._support), assets)
        spread = float(np.sqrt(stream.typical.var(axis=0).sum()))
        ambiguity = Ambiguity(PowerDecay(spread, 0.5), order=1, norm=2, support=self._support)
        return stream.episode(self._problem, ambiguity)


def _cvar_level(loss: Loss) -> float | None:
    """α, if the loss holds τ + max(−u·w − τ, 0) / α for the τ after the weights, as its slopes in τ show."""
    assets = loss.sample_size
    if loss.decision_size <= assets:
        return None
    weights, threshold = np.arange(loss.decision_size) < assets, np.arange(loss.decision_size) == assets
    still = np.zeros((1, assets))
    values = np.array(
        [loss(weights / assets + tau * threshold, still)[0] for tau in np.linspace(-0.02, 0.02, 5)]
    )
    if not np.isfinite(values).all():
        return None
    far_left, left, right, far_right = np.diff(values)
    straight = np.allclose([far_left, far_right], [left, right], rtol=1e-6, atol=0)
    return round(float(right / (right - left)), 6) if straight and left < 0 < right else None


def _as_set(support: Any) -> Polyhedron | None:
    if support is None or isinstance(support, Polyhedron):
        return support
    if not isinstance(support, list | tuple) or len(support) != 2:
        raise InputError(f"support must be a Box, a Polyhedron or [lower, upper], not {support!r}")
    return Box(*support)
