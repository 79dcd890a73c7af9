"""A context stays with its own row, out of the sample, and free of every later row."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

from scenarios.learning import Regression
from scenarios.newsvendor import Newsvendor
from scenarios.portfolio import Portfolio
from testbed import InputError


def named(samples):
    return pd.DataFrame(samples.contexts, pd.DatetimeIndex(samples.dates), samples.context_names)


def with_context(frame, dates):
    """The day of the year, which shows whose row it is, and a word."""
    return frame.assign(Heat=dates.day_of_year + 0.5, Sky=np.where(dates.day % 3, "sun", "rain"))


@pytest.mark.parametrize("layout", ["wide", "long"])
@pytest.mark.parametrize("missing", ["drop", "carry", "zero"])
@pytest.mark.parametrize("repeated_dates", ["first", "last", "sum"])
def test_a_context_stays_with_its_date(layout, missing, repeated_dates, demand, long, sales):
    frame = demand.reset_index() if layout == "wide" else long
    frame = with_context(frame, pd.DatetimeIndex(frame.Date))
    frame.loc[[0, 30], "Bun" if layout == "wide" else "Qty"] = np.nan
    frame = pd.concat([frame, frame[40:44]]).sample(frac=1, random_state=0)
    found = sales(
        frame, context=["Heat", "sky", "weekday", "month"], missing=missing, repeated_dates=repeated_dates
    )
    context, dates = named(found), pd.DatetimeIndex(found.dates)
    assert (
        set(found.summary.columns) == set(demand)
        and len(dates) == {"drop": 68, "carry": 69, "zero": 70}[missing]
    )
    np.testing.assert_array_equal(context.Heat, dates.day_of_year + 0.5)
    np.testing.assert_array_equal(context["Sky=rain"], dates.day % 3 == 0)
    np.testing.assert_array_equal(context.filter(like="weekday="), np.eye(7)[dates.day_of_week])
    np.testing.assert_array_equal(context["month=Feb"], dates.month == 2)
    np.testing.assert_array_equal(found.take([9, 3]).contexts, found.contexts[[9, 3]])


def test_later_rows_change_no_earlier_distance(demand, sales):
    frame = with_context(demand, demand.index)
    frame.loc["2024-02-10":, ["Heat", "Sky"]] = [[60.0 + day, f"a storm {day % 4}"] for day in range(30)]
    whole, early = (sales(part, context=["Sky", "Heat", "month"]).contexts for part in (frame, frame[:40]))
    np.testing.assert_array_equal(pdist(whole[:40]), pdist(early))


def test_days_and_items_without_a_row_get_a_usual_context(demand, long, sales):
    frame = long.assign(
        Promo=1 * (long.index % 4 == 0), Heat=long.index // 3 + 0.5, Weekday=long.Date.dt.day_name()
    )
    with pytest.warns(UserWarning, match="has no row"):
        context = named(sales(frame[frame.Qty > 0], context=["Promo", "Heat", "weekday"], missing="zero"))
    promoted = (frame.Promo * (frame.Qty > 0)).to_numpy().reshape(-1, 3)
    np.testing.assert_array_equal(context[[f"Promo ({item})" for item in demand]], promoted)
    assert context.Heat.iloc[16:20].tolist() == [16.5, 16.5, 16.5, 19.5]
    np.testing.assert_array_equal(context.filter(like="=Sat").iloc[:, 0], demand.index.day_of_week == 5)


def test_empty_cells_and_codes_among_words(demand, sales):
    frame = demand.assign(Holiday=[None] * 69 + ["Easter"], State=[0, "a"] * 35, Heat=[np.nan] + [2.5] * 69)
    context = named(sales(frame, context=["Holiday", "State", "Heat"], missing="drop"))
    assert context.sum().to_dict() == {
        "Holiday=none": 68,
        "Holiday=Easter": 1,
        "State=0": 34,
        "State=a": 35,
        "Heat": 172.5,
    }


def test_a_return_has_the_context_of_the_date_on_which_it_ends(prices):
    signal = prices.AAA.shift(1).rename("signal")
    found = Portfolio(data=prices.join(signal)[::-1], context=["signal", "weekday"])._samples
    np.testing.assert_allclose(found.rows, prices.pct_change()[1:])
    np.testing.assert_array_equal(named(found).signal, signal[1:])


def test_a_context_is_no_feature_and_counts_as_data(demand):
    found = Regression(data=demand, context="Tart", initial=5)._samples
    np.testing.assert_array_equal(np.c_[found.rows, found.contexts], demand)
    one, other = (Newsvendor(data=demand.assign(Tart=value), context="Tart") for value in (0, 1))
    assert one.data_hashes() != other.data_hashes()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"context": "wekday"}, "did you mean 'weekday'"),
        ({"context": "Date"}, "cannot hold the dates"),
        ({"context": "weekday", "date_column": False}, "needs the rows' dates"),
        ({"context": "Bun", "columns": ["Loaf", "bun"]}, "both context and columns"),
        ({"context": "Heat"}, r'line 3 \(2024-01-02\), column "Heat".*missing'),
    ],
)
def test_a_context_that_cannot_be_given_is_refused(setting, message, demand, sales):
    with pytest.raises(InputError, match=message):
        sales(demand.assign(Heat=[1.5, np.nan] * 35) if "Heat" in message else demand, **setting)
