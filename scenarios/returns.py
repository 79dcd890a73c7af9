"""Scenarios whose samples are returns, and the step from a file's prices or returns to them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scenarios.base import StreamScenario
from scenarios.reader import Options, Table, category
from scenarios.reader.marks import refuse_marks
from scenarios.reader.measures import refuse_other_measures
from scenarios.reader.table import LONG_GAP
from scenarios.samples import Samples
from scenarios.settings import refuse_unused
from testbed import InputError
from testbed.model.arrays import Array
from testbed.scenario import Holdings
from testbed.settings import listing, one_of

AS_RETURNS: dict[str, Callable[[Array], Array]] = {
    "returns": lambda values: values,
    "percent-returns": lambda values: values / 100,
    "gross-returns": lambda values: values - 1,
    "log-returns": np.expm1,
}
# With fewer rows, returns may be all positive, or prices uncorrelated, by chance.
ENOUGH_TO_TELL = 20
_CASH = re.compile(r"cash|money|risk.?(free|less)|^(rf|usd[ct]?|eur|gbp|chf|jpy)$")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReturnsScenario(StreamScenario):
    """values: what `data` holds: "prices" (the default), "returns" (0.01 or 1%), "percent-returns" (1.0),
    "gross-returns" (1.01) or "log-returns".
    """

    values: str | None = None

    def __post_init__(self) -> None:
        if self.data is None:
            refuse_unused("without data", values=self.values)
        super().__post_init__()

    def _range(self) -> tuple[float, float]:
        return -1.0, np.inf

    def _load(self) -> Samples | None:
        if self.data is None:
            return None
        return simple_returns(
            self._assets_in(self._read(quote=quote_for(self.values))), self._options, self.values
        )

    def _assets_in(self, table: Table) -> Table:
        return table


def holdings(
    samples: Samples | None, assets: int, alpha: float | None = None, periods: int | None = None, **terms: Any
) -> Holdings:
    """The assets of a decision that begins with their weights. `periods` make a year of simulated returns."""
    if samples is None or samples.summary is None:
        return Holdings([f"asset {i + 1}" for i in range(assets)], (), alpha, periods, **terms)
    return Holdings(samples.summary.columns, (), alpha, samples.periods_per_year(), **terms)


def quote_for(values: str | None) -> str:
    """Which of an asset's quotes a file of these `values` should give."""
    return (
        "price"
        if values is None or one_of("values", values, ["prices", *AS_RETURNS]) == "prices"
        else "return"
    )


def simple_returns(table: Table, options: Options, values: str | None) -> Samples:
    """The simple returns of the assets in `table`, which holds `values`."""
    _refuse_constants(table, options, prices=quote_for(values) == "price")
    if values is None or values == "prices":
        table, returns = _from_prices(table, options)
    else:
        table, returns = _from_returns(table, options, values)
    table = table.noted(
        f"Read as {values or 'prices'}, giving {len(returns):,} simple returns of each asset."
    )
    first = len(table.values) - len(returns)
    still = (returns[::-1] != 0).argmax(axis=0)
    for column in np.flatnonzero((still >= ENOUGH_TO_TELL) & _unasked(table, options)):
        table = table.warned(
            f'Column "{table.columns[column]}" does not move in its last {still[column]:,} rows, and so '
            "looks riskless. If it was delisted, choose the others with columns."
        )
    row, column = np.unravel_index(np.abs(returns).argmax(), returns.shape)
    move = f'{returns[row, column]:+.1%} in "{table.columns[column]}", {table.when(first + int(row))}'
    return Samples.of(replace(table.take(slice(first, None)), values=returns), table.summary(move))


def _unasked(table: Table, options: Options) -> NDArray[np.bool_]:
    """Which columns the setting `columns` does not name. One that it names is taken at its word."""
    asked = {category(name).lower() for name in options.columns or ()}
    return np.array([name.lower() not in asked for name in table.columns])


def _refuse_constants(table: Table, options: Options, prices: bool) -> None:
    """Refuse a column that never changes, such as an identifier, unless it is called cash or has no name."""
    lowest, highest = np.fmin.reduce(table.values), np.fmax.reduce(table.values)
    constant = (lowest == highest) & ((~np.isnan(table.values)).sum(axis=0) > LONG_GAP)
    suspect = constant & _unasked(table, options)
    for name, value in zip(table.columns[suspect], lowest[suspect], strict=True):
        cash = _CASH.search(name.lower()) or (name.isdigit() and value in (1, 100))
        if not cash and (prices or (value > 1 and value % 1 == 0)):
            others = list(table.columns[~constant])
            choice = f"columns = [{listing(others)}]" if 0 < len(others) <= 12 else "columns"
            raise InputError(
                f'{table.source}: column "{name}" never changes from {value:.10g}, like an identifier, '
                f"and would be a riskless asset. Choose the assets with {choice}. If it is cash, name it "
                "there too"
            )


def _refuse_ended(table: Table, options: Options) -> None:
    """Refuse to carry a price that has ended, as a delisted asset's does, to the end of the table."""
    ages = table.ages()[-1]
    for column in np.flatnonzero((ages > LONG_GAP) & _unasked(table, options)):
        raise InputError(
            f'{table.source}: column "{table.columns[column]}" ends on {table.when(-1 - ages[column])}. Its '
            f"price, carried over {ages[column]:,} rows, would be a riskless asset. Choose the others with "
            'columns, set missing = "drop-columns", or set missing = "drop" to end the data there'
        )


def _steps_to_spread(values: Array) -> Array:
    """The variance of each column's steps, then of its values (2, d). For returns their ratio is about 2."""
    return np.array([np.diff(values, axis=0).var(axis=0), values.var(axis=0)])


def _from_prices(table: Table, options: Options) -> tuple[Table, Array]:
    if options.columns is None:
        refuse_other_measures(table)
    table.refuse(table.percent, 'has a percent sign, so it is no price: set values = "returns"')
    table.refuse(
        table.values <= 0,
        'is not a positive price. If the data are returns, set values = "returns" where 0.01 means 1%, or '
        '"percent-returns" where 1.0 does. If it marks a missing price, list it in missing_marks and set '
        "missing",
    )
    if options.missing == "carry":
        _refuse_ended(table, options)
    if table.context is not None:
        # No return ends on the first date, so its context is not needed, and a lagged one has none.
        known = table.context.values.copy()
        known[0] = np.nan_to_num(known[0]) if options.missing != "carry" else known[0]
        table = replace(table, context=replace(table.context, values=known))
    table = table.filled(options.missing)
    prices = table.values
    if len(prices) < 2:
        raise InputError(f"{table.source}: a return needs two rows of prices, and there is one")
    if len(prices) >= ENOUGH_TO_TELL and (np.abs(np.median(prices, axis=0) - 1) < 0.05).all():
        steps, spread = _steps_to_spread(prices).sum(axis=1)
        if steps > 1.4 * spread:
            raise InputError(f'{table.source} scatters around 1, unlike prices: set values = "gross-returns"')
    return table, prices[1:] / prices[:-1] - 1


def _from_returns(table: Table, options: Options, values: str) -> tuple[Table, Array]:
    if options.missing == "carry":
        raise InputError('missing = "carry" would repeat a return: choose "drop" or "drop-columns"')
    if values != "returns":
        table.refuse(table.percent, 'has a percent sign, which is read as such: set values = "returns"')
    if np.isnan(table.values[0]).all() and len(table.values) > 1:
        table = table.take(slice(1, None))  # Returns made from prices have none on the first date.
    table = table.filled(options.missing)
    with np.errstate(over="ignore"):
        returns = AS_RETURNS[values](table.values)
    if options.missing_marks != ():
        # The French library's −99.99%.
        refuse_marks(table, np.isclose(returns, -0.9999, rtol=0, atol=1e-12), options)
    advice = 'Set values = "prices" for prices, "gross-returns" for 1.01, or "percent-returns" for 1.0'
    never_falls = (returns > 0).all(axis=0)
    # One column may be a risk-free rate, but then it is small, and not all are.
    none_falls = never_falls.all() and len(returns) >= ENOUGH_TO_TELL
    like_prices = never_falls & (none_falls | (np.median(returns, axis=0) > 0.5))
    cause = f'is in a column that never falls, which is unlike values = "{values}". {advice}'
    table.refuse(np.broadcast_to(like_prices, returns.shape), cause)
    table.refuse(
        returns < -1,
        'is a loss of more than 100%. If 1.0 means 1%, set values = "percent-returns". If it marks a '
        "missing value, list it in missing_marks and set missing",
    )
    large = np.abs(returns) > 0.5
    if len(returns) >= ENOUGH_TO_TELL and large.mean() > 0.5:
        table.refuse(large, f"is, like most of the values, a move of more than 50%. {advice}")
    if values == "gross-returns" and len(returns) >= ENOUGH_TO_TELL:
        steps, spread = _steps_to_spread(returns)
        if np.mean(steps < 0.7 * spread) > 0.5:
            raise InputError(
                f"{table.source} moves in small steps from one row to the next, like prices that start at 1 "
                'and unlike returns: set values = "prices"'
            )
    return table, returns
