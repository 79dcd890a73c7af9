import numpy as np
import pandas as pd
import pytest

import analysis
from analysis import ResultsError
from scenarios.samples import Samples


def figures(folder, learner="mixed", **settings):
    return analysis.backtest(folder.load(), **settings).set_index("learner").loc[learner]


def test_a_backtest_by_hand(invested):
    # Returns of 5%, -10% and 20% have mean 5% and standard deviation 15%. After the first month the weights
    # are 11/21 and 10/21, so 1/21 is traded; after the second they are 4/9 and 5/9, so 8/9 is.
    assert figures(invested).drop("scenario").to_dict() == pytest.approx(
        {
            "wealth": 1.134,
            "annual_return": 1.134**4 - 1,
            "volatility": 0.15 * 12**0.5,
            "sharpe": 12**0.5 / 3,
            "cvar": (0.1 - 0.05 / 2) / 1.5,
            "max_drawdown": 0.1,
            "turnover": (1 / 21 + 8 / 9) / 2,
            "loss": 3,
            "seeds": 1,
        }
    )


def test_only_trades_cost(invested):
    paid = figures(invested, cost=0.01)
    assert paid.wealth == pytest.approx(1.134 * (1 - 0.01 / 21) * (1 - 0.08 / 9))
    assert paid.max_drawdown == pytest.approx(1 - 0.9 * (1 - 0.01 / 21))
    assert figures(invested, "first", cost=0.01)[["wealth", "turnover"]].tolist() == pytest.approx([0.88, 0])


def held(folder, weights, returns, **match):
    weights, returns = np.array(weights, float), np.array(returns, float)
    folder.replay("mixed", np.zeros(len(weights)), weights=weights, returns=returns, **match)
    return folder.describe(portfolio={"assets": ["only"]})


def test_a_first_loss_is_a_drawdown_and_cash_earns_nothing(folder):
    found = figures(held(folder, [[0.5], [0.5]], [[-0.5], [0.2]]))
    # A quarter of 0.75 is left in the asset: a third, which a sixth more brings back to a half.
    assert found[["wealth", "max_drawdown", "turnover"]].tolist() == pytest.approx([0.825, 0.25, 1 / 6])


def test_a_ruined_learner_stays_ruined(folder):
    found = figures(held(folder, [[3.0]] * 3, [[-0.5], [-0.5], [0.1]]), periods_per_year=3)
    assert found[["wealth", "annual_return", "max_drawdown"]].tolist() == [0, -1, 1]


def test_nothing_is_annualised_without_the_length_of_a_year(folder):
    held(folder, [[1.0]] * 2, [[0.0], [0.0]])
    assert figures(folder)[["annual_return", "volatility", "sharpe"]].isna().all()
    assert figures(folder, periods_per_year=2)[["annual_return", "volatility"]].tolist() == [0, 0]


def test_seeds_that_replay_one_stream_count_once(folder):
    for seed, (stream, gain) in enumerate([("x", 0.1), ("x", 0.1), ("y", 0.3)]):
        held(folder, [[1.0]], [[gain]], seed=seed, stream=stream)
    assert figures(folder)[["wealth", "seeds"]].tolist() == pytest.approx([1.2, 3])


def test_the_realised_cvar_is_the_loss_at_the_best_threshold():
    table = analysis.backtest(analysis.load(analysis.EXAMPLE))
    assert (table.cvar < table.loss).all() and (table.cvar > 0.9 * table.loss).all()


def test_what_cannot_be_backtested(invested):
    results = invested.replay("a", [1.0], "other").load()
    assert set(analysis.backtest(results).scenario) == {"s"}
    with pytest.raises(ResultsError, match="needs a portfolio scenario"):
        analysis.backtest(results.select("other"))
    for cost in (-0.1, 10, np.nan, "1%"):
        with pytest.raises(ResultsError, match="basis points"):
            analysis.backtest(results, cost)
    with pytest.raises(ResultsError, match="such as 252"):
        analysis.backtest(results, periods_per_year=0)


def test_a_ruined_account_ends_with_its_ruin(folder):
    held(folder, [[2.0]] * 5, [[0.1], [-0.7], [0.3], [0.4], [0.3]])
    found = figures(folder, periods_per_year=1)
    assert np.isnan(found.sharpe)
    assert found[["volatility", "cvar"]].tolist() == pytest.approx([np.std([0.2, -1], ddof=1), 1])
    table = analysis.wealth(folder.load())
    assert list(table.wealth) == pytest.approx([1.2, 0, 0, 0, 0])
    assert table[["net_return", "turnover"]].count().tolist() == [2, 2]


def test_wealth_and_weights_by_date(invested):
    results = invested.load()
    table = analysis.wealth(results, 0.01).query("learner == 'mixed'").set_index("date")
    assert table.wealth["2020-02-29"] == pytest.approx(1.05 * 0.9 * (1 - 0.01 / 21))
    assert list(table.turnover) == pytest.approx([0, 1 / 21, 8 / 9])
    assert table.wealth.iloc[-1] == pytest.approx(figures(invested, cost=0.01).wealth)
    table = analysis.weights(results).set_index(["learner", "date"])
    assert table.loc[("mixed", "2020-03-31"), ["t", "gold", "oil"]].tolist() == [3, 0, 1]
    renamed = invested.describe(portfolio={"assets": ["t", "T"]}).load()
    assert list(analysis.weights(renamed).columns[3:]) == ["t", "date", "t (asset)", "T"]


@pytest.mark.parametrize(("step", "count"), [("B", 252), ("D", 365), ("W", 52), ("ME", 12)])
def test_a_hole_in_the_dates_does_not_change_the_length_of_a_year(step, count):
    first, second = (pd.date_range(start, periods=40, freq=step) for start in ("2001", "2011"))
    assert Samples(np.ones((80, 1)), first.append(second).to_numpy()).periods_per_year() == count
