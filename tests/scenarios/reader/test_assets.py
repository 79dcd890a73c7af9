"""Files of prices and returns as vendors lay them out give the assets' returns, or name the remedy."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenarios.newsvendor import Newsvendor
from scenarios.portfolio import Portfolio
from testbed import InputError

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def gives(history):
    """Check that the settings give the returns of these prices, with their names and dates."""

    def gives(prices, **settings):
        episode = history(Portfolio, **settings)
        np.testing.assert_allclose(episode.samples, prices.pct_change()[1:], atol=1e-12)
        assert episode.holdings.assets == tuple(prices.columns)
        np.testing.assert_array_equal(episode.dates, prices.index[1:])

    return gives


def bars(close, seed=0):
    """Open, high, low, close, adjusted close and volume, around these closes."""
    rng = np.random.default_rng(seed)
    first = close.shift(1).bfill() * np.exp(rng.normal(0, 0.004, len(close)))
    up, down = 1 + rng.uniform(0, 0.01, (2, len(close)))
    adjusted = close * np.where(np.arange(len(close)) < 30, 0.97, 1)
    volume = pd.Series(rng.integers(10**5, 10**6, len(close)), close.index)
    parts = [first, np.maximum(first, close) * up, np.minimum(first, close) / down, close, adjusted, volume]
    return pd.concat(parts, axis=1)


def stacked(prices):
    return prices.reset_index().melt("Date", var_name="ticker", value_name="close")


def french(prices):
    """Monthly returns in percent, and a file that has them above a yearly table."""
    months = pd.period_range("2001-01", periods=59, freq="M").strftime("%Y%m")
    monthly = (100 * prices.pct_change()[1:]).round(2).set_axis(months)
    yearly = monthly[:4].set_axis(range(2001, 2005)) * 3
    head = "Made from the 202401 database.\nMissing data are indicated by -99.99 or -999.\n\n\n"
    text = (
        f"{head}  Returns -- Monthly\n{monthly.to_csv()}\n\n  Returns -- Annual\n{yearly.to_csv()}\nThe end\n"
    )
    return monthly, text


@pytest.mark.parametrize(
    ("values", "mark"), [("percent-returns", -99.99), ("percent-returns", -999), ("returns", -0.9999)]
)
def test_a_usual_mark_is_never_a_return(values, mark, prices, history):
    returns = prices.pct_change()[1:]
    marked = returns * (1 if values == "returns" else 100)
    marked.iloc[:8, 1] = mark
    with pytest.raises(InputError, match=rf'"Nestlé": {mark} .*missing_marks = \[{mark}\]'):
        Portfolio(data=marked, values=values, missing="drop")
    found = history(Portfolio, data=marked, values=values, missing="drop", missing_marks=[mark])
    np.testing.assert_allclose(found.samples, returns[8:])


def test_a_true_loss_of_99_percent_can_be_declared(prices, history):
    returns = 100 * prices.pct_change()[1:]
    returns.iloc[20, 0] = -99.99
    found = history(Portfolio, data=returns, values="percent-returns", missing_marks=[])
    assert found.samples.min() == pytest.approx(-0.9999)


@pytest.mark.parametrize("setting", [{"table": 1}, {"table": "monthly"}, {"header": 6}])
def test_one_of_several_tables_is_chosen(setting, prices, saved, history):
    monthly, text = french(prices)
    episode = history(Portfolio, data=saved(text), values="percent-returns", **setting)
    np.testing.assert_allclose(episode.samples, monthly / 100)
    assert (str(episode.dates[-1])[:7], episode.holdings.periods_per_year) == ("2005-11", 12)


def test_a_later_table_is_read_by_itself(prices, saved, history):
    monthly, text = french(prices)
    episode = history(Portfolio, data=saved(text), values="percent-returns", table="Annual", initial=1)
    np.testing.assert_allclose(episode.samples, monthly[:4] * 0.03)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({}, 'second table begins at line 69.*table = 1.*2 \\("Returns -- Annual"\\)'),
        ({"missing_marks": ["AAA", "Nestlé", "CCC"], "missing": "drop"}, "second table"),
        ({"date_column": False}, "second table"),
        ({"table": "Returns"}, "fits several"),
        ({"table": 3}, "is no table"),
    ],
)
def test_no_setting_plays_years_as_months(setting, message, prices, saved):
    with pytest.raises(InputError, match=message):
        Portfolio(data=saved(french(prices)[1]), values="percent-returns", **setting)


@pytest.mark.parametrize(
    "names",
    [
        "Z.Open,Z.High,Z.Low,Z.Close,Z.Adjusted,Z.Volume",
        "open,high,low,close,adjclose,volume",
        "Open_Z,High_Z,Low_Z,Close_Z,Adj Close_Z,Volume_Z",
        "1. open,2. high,3. low,4. close,5. adjusted close,6. volume",
        "<OPEN>,<HIGH>,<LOW>,<CLOSE>,<ADJCLOSE>,<VOL>",
    ],
)
def test_one_assets_quotes_name_the_adjusted_close(names, prices, saved, gives):
    frame = bars(prices.AAA).set_axis(names.split(","), axis=1)
    path, best = saved(frame.to_csv()), frame.columns[4]
    with pytest.raises(InputError, match=f'quotes of one asset.*columns = ."{re.escape(best)}"'):
        Portfolio(data=path)
    gives(frame[[best]], data=path, columns=[best])


def test_of_several_assets_quotes_each_adjusted_close_is_taken(prices, gives):
    fields = ["Open", "High", "Low", "Close", "Adjusted", "Volume"]
    frame = pd.concat(
        [bars(prices[z]).set_axis([f"{z}.{f}" for f in fields], axis=1) for z in prices], axis=1
    )
    gives(frame.filter(like="Adjusted"), data=frame.assign(**{"AAA.Yield": 0.02}))


@given(
    st.integers(0, 10_000),
    st.sampled_from(
        [(0, 1, 2, 3), (0, 1, 2, 3, 4, 5), (1, 2, 3), (0, 3), (3, 5), (3, 4), (0, 1, 2, 3, 5)]
    ).flatmap(st.permutations),
    st.sampled_from([0.01, 1, 1e6]),
)
def test_the_close_is_named_in_any_language(seed, order, level):
    close = pd.Series(level * np.exp(np.random.default_rng(seed).normal(0, 0.02, 80).cumsum()))
    with pytest.raises(InputError, match=rf'columns = \["{"調" if 4 in order else "終"}"\]'):
        Portfolio(data=bars(close, seed).set_axis(list("始高安終調量"), axis=1).iloc[:, list(order)])


OTHER_MEASURES = {
    "a volume of coins": lambda close, rng: rng.lognormal(2, 0.3, 60),
    "a volume with idle days": lambda close, rng: rng.poisson(3, 60) * 100,
    "a change": lambda close, rng: close.pct_change(),
    "a dividend": lambda close, rng: 0.5 * (np.arange(60) == 9),
    "a market value": lambda close, rng: close * 3e7,
}


@pytest.mark.parametrize("measure", OTHER_MEASURES)
def test_another_measure_is_told_from_the_price_in_every_layout(measure, prices, saved, gives):
    rng = np.random.default_rng(0)
    assets = {
        z: pd.DataFrame({"Muu": OTHER_MEASURES[measure](prices[z], rng), "Kurssi": prices[z]}) for z in prices
    }
    with pytest.raises(InputError, match=r'columns = \["Kurssi"\]'):
        Portfolio(data=assets["AAA"])
    with pytest.raises(InputError, match=r'columns = \["AAA Kurssi", "Nestlé Kurssi", "CCC Kurssi"\]'):
        Portfolio(data=saved(pd.concat(assets, axis=1).to_csv()))
    gives(prices, data=pd.concat(assets, names=["Osake"]))


def test_tickers_above_two_rows_of_fields(prices, saved, gives):
    head = "Start Date,2023-12-01,,\n,,,\n,AAA,Nestlé,CCC\n" + ",Last Price" * 3 + "\nDates" + ",PX_LAST" * 3
    gives(prices, data=saved(f"{head}\n{prices.to_csv(header=False)}"))


def test_a_volume_in_any_language_is_no_price(prices):
    with pytest.raises(InputError, match=r'"Umsatz".*volume'):
        Portfolio(data=bars(prices.AAA).iloc[:, [3, 5]].set_axis(["Schluss", "Umsatz"], axis=1))


@given(st.integers(0, 10_000), st.sampled_from([0.0, 0.7, 0.95]), st.sampled_from([0, 0.1, 1]))
def test_assets_at_like_prices_that_move_together_are_not_quotes(seed, correlation, apart):
    rng = np.random.default_rng(seed)
    steps = correlation**0.5 * rng.normal(size=(120, 1)) + (1 - correlation) ** 0.5 * rng.normal(
        size=(120, 6)
    )
    values = 100 * np.exp(0.01 * steps.cumsum(axis=0) + apart * np.arange(6))
    assert len(Portfolio(data=values).data_summary().columns) == 6


def test_a_curve_of_futures_is_not_quotes(prices, gives):
    noise = np.exp(np.random.default_rng(0).normal(0, 0.0005, (60, 4)).cumsum(axis=0))
    curve = pd.DataFrame(np.outer(prices.AAA, 1.01 ** np.arange(4)) * noise, prices.index, list("FGHJ"))
    gives(curve, data=curve)


@pytest.mark.parametrize("names", [["LOW", "OPEN", "BID"], ["Low Beta", "High Beta", "Low Vol"]])
def test_assets_with_the_names_of_quotes(names, prices, gives):
    gives(prices.set_axis(names, axis=1), data=prices.set_axis(names, axis=1))


def test_an_identifier_is_no_asset_but_cash_is(prices, gives):
    with pytest.raises(InputError, match=r'"PERMNO" never changes.*columns = \["AAA", "Nestlé", "CCC"\]'):
        Portfolio(data=prices.assign(PERMNO=10107))
    with pytest.raises(InputError, match='"PERMNO" never changes'):
        Portfolio(data=prices.pct_change().assign(PERMNO=10107)[1:], values="returns")
    gives(prices.assign(Cash=1.0), data=prices.assign(Cash=1.0))
    gives(prices.assign(Z=7.0)[["AAA", "Z"]], data=prices.assign(Z=7.0), columns=["AAA", "Z"])


def test_a_delisted_asset_is_not_carried_unless_it_is_named(prices, gives):
    ended = prices.assign(CCC=prices.CCC[:"2024-01-15"])
    with pytest.raises(InputError, match=r'"CCC" ends on 2024-01-15.*carried over 28 rows'):
        Portfolio(data=ended, missing="carry")
    gives(prices.iloc[:, :2], data=ended, missing="drop-columns")
    gives(prices[:"2024-01-15"], data=ended, missing="drop")
    with pytest.warns(UserWarning, match="ends on 2024-01-15"):
        gives(ended.ffill(), data=ended, missing="carry", columns=list(prices))
    with pytest.warns(UserWarning, match='"CCC" does not move in its last 28 rows'):
        Portfolio(data=ended.ffill())


def test_prices_that_start_at_one_are_not_gross_returns(prices):
    with pytest.raises(InputError, match='values = "prices"'):
        Portfolio(data=prices / prices.iloc[0], values="gross-returns")


LONG = {
    "by asset": lambda long: long.to_csv(index=False),
    "by date": lambda long: long.sort_values("Date", kind="stable").to_csv(),
    "newest first": lambda long: long.sort_values("Date", ascending=False, kind="stable").to_csv(index=False),
    "adjusted": lambda long: long.assign(adj_close=long.close, close=9.5, volume=7, name="Z").to_csv(),
    "other names": lambda long: long.set_axis(["Tag", "Aktie", "Kurs"], axis=1).to_csv(sep=";", decimal=","),
    "no names": lambda long: long.to_csv(index=False, header=False),
}


@pytest.mark.parametrize("form", LONG)
@pytest.mark.parametrize("setting", [{}, {"repeated_dates": "keep"}, {"repeated_dates": "last"}])
def test_a_long_table_is_pivoted(form, setting, prices, saved, gives):
    gives(prices, data=saved(LONG[form](stacked(prices))), **setting)


def test_a_long_table_with_codes_and_choices(prices, gives, history):
    long = stacked(prices).assign(RET=stacked(prices.pct_change()).close)
    coded = long.replace({"AAA": "10107", "Nestlé": "14593", "CCC": "93436"}).astype({"ticker": int})
    coded = coded.rename(columns={"ticker": "PERMNO", "close": "PRC"}).set_index(["Date", "PERMNO"])
    gives(prices.set_axis(["10107", "14593", "93436"], axis=1), data=coded)
    np.testing.assert_allclose(
        history(Portfolio, data=coded, values="returns").samples, prices.pct_change()[1:]
    )
    gives(prices[["CCC", "AAA"]], data=long, columns=["close", "ccc", "AAA"])
    gives(prices.drop(prices.index[9]), data=long.drop(9), missing="drop")
    gives(prices, data=pd.concat([long, long[:1].assign(close=1.0)]), repeated_dates="first")


@pytest.mark.parametrize(
    ("change", "setting", "message"),
    [
        (lambda long: long, {"date_column": False}, 'one asset in each row, named in "ticker"'),
        (lambda long: long.assign(a=1.5, b=2.5).drop(columns="close"), {}, 'one of "a", "b" with columns'),
        (lambda long: pd.concat([long, long[:1]]), {"repeated_dates": "keep"}, "second row for 2023-12-01"),
        (lambda long: pd.concat([long, long]), {"repeated_dates": "keep"}, "one asset in each row"),
        (lambda long: long.drop(9), {}, '2023-12-14, column "AAA".*missing'),
    ],
)
def test_no_setting_divides_one_assets_price_by_anothers(change, setting, message, prices):
    with pytest.raises(InputError, match=message):
        Portfolio(data=change(stacked(prices)), **setting)


def test_demands_in_a_long_table(prices, history):
    prices = 1.5 * prices
    long = stacked(prices[["AAA", "CCC"]]).set_axis(["day", "item", "sold"], axis=1)
    with pytest.raises(InputError, match=r"\[0, 40\].*max_demand"):
        Newsvendor(data=long)
    np.testing.assert_array_equal(
        history(Newsvendor, data=long, max_demand=99).samples, prices[["AAA", "CCC"]]
    )
