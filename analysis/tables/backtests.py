"""What holding a learner's portfolios would have earned."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis import stats
from analysis.errors import ResultsError
from analysis.io.history import HistoryFiles, by_round
from analysis.results import MATCH, Results, by_scenario, history_files, record
from analysis.stats import Array
from analysis.tables.field import finished, last, stream_means, streams

FIGURES = ["wealth", "annual_return", "volatility", "sharpe", "cvar", "max_drawdown", "turnover"]
#: The CVaR's share of worst rounds, for a portfolio problem that has none of its own.
DEFAULT_LEVEL = 0.05
_BATCH = 256


@dataclass(frozen=True, eq=False)
class Account:
    """The portfolios of one match.

    weights: the share of wealth in each asset at the start of each round, shape (rounds, assets). What they
        leave of 1 is cash, which earns nothing.
    moves: the assets' simple returns in each round, of the same shape.
    """

    weights: Array
    moves: Array
    dates: NDArray[np.datetime64] | None

    @cached_property
    def growth(self) -> Array:
        """What a wealth of 1 becomes in each round."""
        return 1 + (self.weights * self.moves).sum(axis=1)

    @cached_property
    def trades(self) -> Array:
        """The share of wealth bought plus that sold before each round, which is 0 for the first."""
        grown, growth = self.weights * (1 + self.moves), self.growth[:, None]
        drifted = np.divide(grown, growth, out=np.zeros_like(grown), where=growth > 0)
        return np.concatenate([[0], abs(self.weights[1:] - drifted[:-1]).sum(axis=1)])

    def returns(self, cost: float) -> Array:
        """Each round's return, after paying `cost` for each unit traded at its start.

        They are NaN after the round in which all is lost, if there is one.
        """
        return _returns(self.growth, self.trades, cost)

    def wealth(self, cost: float) -> Array:
        """The wealth at the end of each round, from 1. Once all is lost it stays 0."""
        return np.nancumprod(1 + self.returns(cost), dtype=float)

    def drawdown(self, cost: float) -> Array:
        """The share of the highest wealth so far, the initial 1 included, that has been lost."""
        return _drawdown(self.wealth(cost))


def backtest(
    results: Results, cost: float | None = None, *, periods_per_year: float | None = None
) -> pd.DataFrame:
    """Each learner's wealth, risk and trading, in every portfolio scenario.

    The learner starts with a wealth of 1, already in its first portfolio, and rebalances to its decision
    before every later round.

    Args:
        results: What `load` returned. Scenarios that are not portfolios are left out.
        cost: The cost of trading, as a share of each amount bought or sold: 0.001 is 10 basis points.
            By default it is the scenario's `trading_cost`. A cost given here replaces that, and is not added.
        periods_per_year: How many rounds make a year. By default the scenario's, which comes from its dates.
            Where neither is known, `annual_return`, `volatility` and `sharpe` are null.

    Returns:
        A row for each scenario and learner, with means over the distinct streams of its finished `seeds`.
        `wealth` is the final one, and `annual_return` its compound rate. `volatility` is the standard
        deviation of the returns and `sharpe` their mean over it, both annualised, with no risk-free rate.
        `cvar` is the mean of the worst rounds' losses, over the scenario's share `alpha` of them (0.05 if it
        has none). `max_drawdown` is the largest fall from a peak, as a positive share. `turnover` is the mean
        share of wealth bought plus sold in a rebalancing, counted from the weights that prices left. `loss`
        is the mean of the scenario's own loss, which includes its `trading_cost` whatever `cost` is; a CVaR
        loss also scores the threshold. An account that loses everything ends there, and has no Sharpe ratio.
        Rows from a reference, which keeps no weights, are left out.

    Raises:
        ResultsError: No scenario is a portfolio, or the folder has format 1, which kept no weights.

    Example:
        >>> import analysis
        >>> results = analysis.load(analysis.EXAMPLE).select("prices")
        >>> free, paid = analysis.backtest(results), analysis.backtest(results, cost=0.001)
        >>> bool((paid.wealth < free.wealth).all())
        True
    """
    check_cost(cost)
    if periods_per_year is not None and not (_is_number(periods_per_year) and 0 < periods_per_year < np.inf):
        raise ResultsError(f"periods_per_year is a positive number, such as 252, not {periods_per_year!r}")
    return backtests(results, [cost], periods_per_year)[0]


def backtests(
    results: Results, costs: Sequence[float | None], year: float | None = None
) -> list[pd.DataFrame]:
    """`backtest` at each of `costs`, from one reading of the files."""
    tables: list[list[tuple]] = [[] for _ in costs]
    for scenario, one in portfolios(results).items():
        about, done = record(one), invested(one)
        rule = year or about.periods_per_year or np.nan, about.cvar_level or DEFAULT_LEVEL
        charged = [cost_in(one, cost) for cost in costs]
        finals = last(finished(one))
        losses = stream_means(finals, finals.total_loss / finals.t).groupby("learner").mean()
        found, pending = dict[str, NDArray](), accounts(one, done.key)
        while batch := {key: (a.growth, a.trades) for key, a in islice(pending, _BATCH)}:
            series = np.array(list(batch.values())).swapaxes(0, 1)
            found |= zip(batch, np.stack([_figures(series, cost, *rule) for cost in charged], 1), strict=True)
        for learner, matches in done.groupby("learner", sort=False):
            figures = np.array([found[key] for key in matches.key])
            _, stream, seeds = np.unique(
                matches.seed.map(streams(one)), return_inverse=True, return_counts=True
            )
            means = np.average(figures, axis=0, weights=1 / seeds[stream])
            for rows, own in zip(tables, means, strict=True):
                rows.append((scenario, learner, *own, losses[learner], len(matches)))
    return [pd.DataFrame(rows, columns=["scenario", "learner", *FIGURES, "loss", "seeds"]) for rows in tables]


def wealth(results: Results, cost: float | None = None) -> pd.DataFrame:
    """The account of `backtest`, day by day.

    Args:
        results: What `load` returned. Scenarios that are not portfolios are left out.
        cost: The cost of trading, as in `backtest`.

    Returns:
        A row for each finished match and round `t`, with its `date`, the `turnover` before it, its
        `net_return` after costs, and the `wealth` and `drawdown` at its end. Once all is lost, wealth stays 0
        and there is no return or turnover.

    Example:
        >>> import analysis
        >>> table = analysis.wealth(analysis.load(analysis.EXAMPLE).select("prices"))
        >>> table.pivot(index="date", columns="learner", values="wealth").shape
        (500, 4)
    """
    check_cost(cost)

    def columns(held: Account, one: Results) -> dict[str, Array]:
        charged = cost_in(one, cost)
        returns = held.returns(charged)
        return {
            "wealth": held.wealth(charged),
            "net_return": returns,
            "drawdown": held.drawdown(charged),
            "turnover": np.where(np.isnan(returns), np.nan, held.trades),
        }

    return _daily(results, columns)


def weights(results: Results) -> pd.DataFrame:
    """The share of wealth that each learner chose for each asset, day by day.

    Args:
        results: What `load` returned. Scenarios that are not portfolios are left out.

    Returns:
        A row for each finished match and round `t`, with its `date` and a column for each asset. The weights
        were chosen before that date's returns were known. What they leave of 1 is cash.

    Example:
        >>> import analysis
        >>> table = analysis.weights(analysis.load(analysis.EXAMPLE).select("prices", "equal-weights"))
        >>> table.set_index("date").loc["2021-02-15", ["A", "D"]].tolist()
        [0.25, 0.25]
    """

    def columns(held: Account, one: Results) -> dict[str, Array]:
        assets = record(one).assets
        names = [f"{name} (asset)" if name in (*MATCH, "t", "date") else name for name in assets]
        return dict(zip(names, held.weights.T, strict=True))

    return _daily(results, columns)


def _daily(results: Results, columns: Callable[[Account, Results], dict[str, Array]]) -> pd.DataFrame:
    labels, matches, names = [], [], dict[str, None]()
    for one in portfolios(results).values():
        done, found = invested(one), dict[str, dict[str, NDArray]]()
        for key, held in accounts(one, done.key):
            own = columns(held, one)
            names |= dict.fromkeys(own)
            found[key] = own | {"t": np.arange(1, len(held.weights) + 1)}
            found[key] |= {} if held.dates is None else {"date": held.dates}
        labels.append(done[MATCH])
        matches += [found[key] for key in done.key]
    return by_round(pd.concat(labels), matches, list(names))


def portfolios(results: Results) -> dict[str, Results]:
    """The portfolio scenarios, of which there must be one."""
    found = {name: one for name, one in by_scenario(results).items() if record(one).assets}
    if not found:
        for key in results.matches.key:
            # Format 1 marked no portfolios, and says here how to get a backtest.
            if (files := history_files(results, key)).rounds is None:
                files.read()
        raise ResultsError(
            f"a backtest needs a portfolio scenario, and none of {results.scenarios} is one. A scenario of "
            "your own becomes one by giving its Episode `holdings`"
        )
    return found


def invested(results: Results) -> pd.DataFrame:
    """The matches that have an account: a reference keeps no weights."""
    return results.matches[(results.matches.status == "ok") & results.matches.reference.isna()]


def accounts(results: Results, keys: Iterable[str]) -> Iterator[tuple[str, Account]]:
    """The account of each match, in an order in which every stream is read once."""
    by_stream: dict[tuple, dict[str, HistoryFiles]] = {}
    for key in keys:
        files = history_files(results, key)
        by_stream.setdefault((files.folder, files.stream, files.rounds), {})[key] = files
    for matches in by_stream.values():
        shared = next(iter(matches.values())).read_stream("returns", "date")
        for key, files in matches.items():
            own = files.read("weights")
            if "weights" not in own or "returns" not in shared:
                raise ResultsError(f"{files.path} has no weights, or its stream no returns")
            yield key, Account(own["weights"], shared["returns"], shared.get("date"))


def cost_in(one: Results, cost: float | None) -> float:
    """`cost`, or else that of the one scenario."""
    return record(one).trading_cost if cost is None else cost


def cost_phrase(one: Results) -> str:
    cost = record(one).trading_cost
    return f"after a cost of {100 * cost:g}% of each trade" if cost else "with no cost of trading"


def check_cost(cost: float | None) -> None:
    if cost is not None and not (_is_number(cost) and 0 <= cost < 1):
        raise ResultsError(
            f"cost is a share of the amount traded, at least 0 and below 1 (0.001 is 10 basis points), "
            f"not {cost!r}"
        )


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _returns(growth: NDArray, trades: NDArray, cost: float) -> Array:
    factors = np.maximum(1 - cost * trades, 0) * np.maximum(growth, 0)
    ruins_before = np.cumsum(factors == 0, axis=-1) - (factors == 0)
    return np.where(ruins_before > 0, np.nan, factors - 1)


def _figures(series: NDArray, cost: float, year: float, level: float) -> Array:
    """A row of `FIGURES` for each account, from their growth and trades: (2, accounts, rounds)."""
    growth, trades = series
    returns = _returns(growth, trades, cost)
    path, open_ = np.nancumprod(1 + returns, axis=1), ~np.isnan(returns)
    rounds, mean = open_.sum(axis=1), np.nanmean(returns, axis=1)
    later = np.where(rounds > 1, rounds - 1, np.nan)
    spread = np.sqrt(np.nansum((returns - mean[:, None]) ** 2, axis=1) / later)
    with np.errstate(over="ignore"):
        annual = path[:, -1] ** (year / rounds) - 1 if np.isfinite(year) else np.full(len(path), np.nan)
    # Neither a ruined account nor returns that differ by rounding alone have a Sharpe ratio.
    sharpe = mean / np.where((spread > 1e-12) & ~(returns == -1).any(axis=1), spread, np.nan)
    return np.column_stack(
        [
            path[:, -1],
            annual,
            spread * year**0.5,
            sharpe * year**0.5,
            [stats.cvar(-own[:count], level) for own, count in zip(returns, rounds, strict=True)],
            _drawdown(path).max(axis=1),
            (trades * open_).sum(axis=1) / later,
        ]
    )


def _drawdown(wealth: NDArray) -> Array:
    return 1 - wealth / np.maximum(np.maximum.accumulate(wealth, axis=-1), 1)
