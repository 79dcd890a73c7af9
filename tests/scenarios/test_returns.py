"""From a file's prices or returns to the stream."""

import numpy as np
import pandas as pd
import pytest

from scenarios.portfolio import Portfolio
from testbed import InputError

KINDS = {
    "prices": lambda prices: prices,
    "returns": lambda prices: prices.pct_change(),
    "percent-returns": lambda prices: 100 * prices.pct_change().dropna(),
    "gross-returns": lambda prices: 1 + prices.pct_change().dropna(),
    "log-returns": lambda prices: np.log(prices).diff(),
}


@pytest.fixture
def returns_of(play):
    def returns_of(**settings):
        scenario = Portfolio(truth_size=1, **settings)
        episode = play(scenario, scenario.max_rounds())
        return np.r_[episode.samples, episode.truth_at(episode.rounds)]

    return returns_of


@pytest.mark.parametrize("values", KINDS)
def test_each_kind_of_value_gives_the_same_returns(values, prices, returns_of):
    found = returns_of(data=KINDS[values](prices)[::-1], values=values)
    np.testing.assert_allclose(found, prices.pct_change()[1:], atol=1e-14)


@pytest.mark.parametrize(
    ("given", "said"),
    [
        (a, b)
        for a in KINDS
        for b in KINDS
        if a != b
        and not {a, b} <= {"returns", "log-returns"}
        and (b != "percent-returns" or a in ("prices", "gross-returns"))
    ],
)
def test_one_kind_is_not_taken_for_another(given, said, prices):
    with pytest.raises(InputError, match="values ="):
        Portfolio(data=KINDS[given](prices), values=said)


def test_penny_prices_are_not_returns_and_rates_near_one_are_prices(prices, returns_of):
    with pytest.raises(InputError, match='values = "prices"'):
        Portfolio(data=prices / prices.max() / 10, values="returns")
    np.testing.assert_allclose(returns_of(data=prices / prices.median()), prices.pct_change()[1:], atol=1e-14)


def test_percent_signs(prices, returns_of, tmp_path):
    returns, path = prices.pct_change()[1:].round(4), tmp_path / "returns.csv"
    returns.map(lambda value: f"{100 * value:.2f} %".replace(".", ",")).to_csv(path, sep=";")
    np.testing.assert_allclose(returns_of(data=path, values="returns"), returns)
    for values in ("prices", "percent-returns"):
        with pytest.raises(InputError, match="percent sign"):
            Portfolio(data=path, values=values)


def test_a_price_of_zero_is_named_and_can_be_declared_missing(prices, returns_of):
    broken = prices.copy()
    broken.loc["2023-12-05", "CCC"] = 0
    with pytest.raises(
        InputError, match=r'2023-12-05\), column "CCC": 0 is not a positive price.*missing_marks'
    ):
        Portfolio(data=broken, missing="drop")
    found = returns_of(data=broken, missing_marks=[0], missing="drop")
    np.testing.assert_allclose(found, prices.drop("2023-12-05").pct_change()[1:])


def test_assets_and_columns_choose(prices, returns_of):
    returns = prices.pct_change()[1:]
    np.testing.assert_allclose(returns_of(data=prices, assets=2), returns.iloc[:, :2])
    np.testing.assert_allclose(returns_of(data=prices, columns=["CCC", "AAA"]), returns[["CCC", "AAA"]])


def test_one_assets_quotes_are_not_a_portfolio(prices):
    with pytest.raises(InputError, match=r'columns = \["Close"\]'):
        Portfolio(data=prices.set_axis(["Open", "Close", "Volume"], axis=1))


def test_real_prices_are_replayed_in_date_order(sp500_prices, returns_of):
    expected = pd.read_csv(sp500_prices, index_col=0).pct_change()[1:]
    np.testing.assert_allclose(returns_of(data=sp500_prices), expected, atol=1e-14)
    assert Portfolio(data=sp500_prices).max_rounds() == len(expected) - 5 - 250
