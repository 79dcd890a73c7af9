"""Files of sales as they are exported give each item's demand, at once or by every remedy that is offered."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scenarios.portfolio import Portfolio
from scenarios.reader import Options, read_table
from testbed import InputError

RNG = np.random.default_rng
NUMBERS = {"Loaf": 4011, "Bun": 4012, "Tart": 4305}


def numbered(long):
    return long.assign(SKU=long.SKU.map(NUMBERS))


def with_extras(long):
    rng, count = RNG(0), len(long)
    return long.assign(
        Unit_Price=long.SKU.map({"Loaf": 3, "Bun": 1, "Tart": 4}),
        Category=long.SKU.map({"Loaf": "bread", "Bun": "bread", "Tart": "cake"}),
        Revenue=2.5 * long.Qty,
        Promo=rng.integers(2, size=count),
        Stock=rng.integers(50, size=count),
        Weather=np.repeat(rng.choice(["sun", "rain"], count // 3), 3),
        Store=7,
    )


def till_lines(long, clock=False):
    """A line for each one or two units that were sold."""
    lines = long.loc[long.index.repeat((long.Qty + 1) // 2)]
    odd = ~lines.index.duplicated() & (lines.Qty % 2 == 1)
    lines = lines.assign(Qty=2 - odd, Receipt=np.arange(len(lines)) // 2 + 1000).reset_index(drop=True)
    seconds = np.sort(RNG(1).integers(30_000, 60_000, len(lines))) * clock
    payment = RNG(2).choice(["cash", "card"], len(lines))
    return lines.assign(Date=lines.Date + pd.to_timedelta(seconds, "s"), Payment=payment)


def across(demand, names, label="Product"):
    return demand.T.set_axis(names, axis=1).rename_axis(label)


def m5(demand):
    table = across(demand, [f"d_{day + 1}" for day in range(70)], "item_id").reset_index()
    labels = pd.DataFrame({"id": table.item_id + "_CA_1", "dept_id": ["A", "A", "B"], "store_id": "CA_1"})
    return pd.concat([labels, table], axis=1)


def foreign(long):
    return long.set_axis(["Päivä", "Tuote", "Myynti"], axis=1)


LONG = {
    "plain": lambda t: t,
    "other columns": with_extras,
    "numbered items": lambda t: with_extras(t).assign(SKU=numbered(t).SKU),
    "numbers under any name": lambda t: foreign(numbered(t)),
    "code and description": lambda t: numbered(t).assign(Description=t.SKU),
    "a total for each day": lambda t: pd.concat(
        [t, t.groupby("Date").Qty.sum().reset_index().assign(SKU="Total")]
    ),
    "one row twice": lambda t: pd.concat([t, t[:1]]),
    "one row twice, any names": lambda t: foreign(numbered(pd.concat([t, t[:1]]))),
    "every row twice": lambda t: pd.concat([t, t]),
    "no zeros": lambda t: t[t.Qty > 0],
    "no zeros, any names": lambda t: foreign(numbered(t[t.Qty > 0])),
    "no zeros, other columns": lambda t: with_extras(t)[t.Qty > 0],
    "till lines": till_lines,
    "a line for each unit": lambda t: t.loc[t.index.repeat(t.Qty)].assign(Qty=1),
    "till lines, numbered": lambda t: numbered(till_lines(t)),
    "till lines with times": lambda t: till_lines(t, clock=True),
    "till lines, any names": lambda t: foreign(till_lines(t).iloc[:, :3]),
    "till lines, unknown key": lambda t: numbered(till_lines(t)).rename(columns={"SKU": "Ref"}),
    "two-digit years": lambda t: t.assign(Date=t.Date.dt.strftime("%d/%m/%y")).sort_values(
        "SKU", key=lambda names: names.map(NUMBERS), kind="stable"
    ),
    "counted days": lambda t: t.assign(Date=t.index // 3 + 1)[t.Qty > 0].rename(columns={"Date": "Day"}),
    "labelled days": lambda t: t.assign(d=[f"d_{i // 3}" for i in t.index]).drop(columns="Date"),
    "year, month and day": lambda t: t.assign(
        Year=t.Date.dt.year, Month=t.Date.dt.month, Day=t.Date.dt.day
    ).drop(columns="Date"),
}
WIDE = {
    "blank for no sale": lambda d: d.replace(0, np.nan).dropna(how="all"),
    "a total and a promotion": lambda d: d.assign(Total=d.sum(axis=1), Promotion=d.index.day % 2),
    "dates across": lambda d: across(d, d.index.strftime("%Y-%m-%d")),
    "newest first across": lambda d: across(d[::-1], d.index[::-1].strftime("%d.%m.%Y")),
    "packed dates across": lambda d: across(d, d.index.strftime("%Y%m%d")),
    "serial dates across": lambda d: across(d, (d.index - pd.Timestamp("1899-12-30")).days),
    "numbers across": lambda d: across(d, range(1, 71)),
    "weeks across, a total": lambda d: across(d, [f"W{i}" for i in range(70)]).assign(Total=d.sum()),
    "numbered items down": lambda d: across(d.rename(columns=NUMBERS), d.index.astype(str), "Ref"),
    "blanks across": lambda d: across(d.replace(0, np.nan), d.index.astype(str)).dropna(axis=1, how="all"),
    "an item called Dates": lambda d: across(d.rename(columns={"Loaf": "Dates"}), d.index.astype(str)),
    "M5": m5,
}


@pytest.mark.filterwarnings("ignore:.*left out")
@pytest.mark.parametrize("form", LONG | WIDE)
def test_every_remedy_that_is_offered_gives_the_demand(form, demand, long, sales, followed):
    frame = LONG[form](long) if form in LONG else WIDE[form](demand)
    for found in followed(partial(sales, frame)):
        np.testing.assert_array_equal(found.rows, demand)
        assert found.dates is None or (found.dates == demand.index).all()


def test_stores_and_items_are_kept_apart_or_pooled(demand, long, sales):
    stores = pd.concat([long.assign(store_nbr=1), long.assign(store_nbr=2, Qty=2 * long.Qty)])
    apart = sales(stores)
    assert apart.summary.columns[2:4] == ("Tart/1", "Loaf/2")
    np.testing.assert_array_equal(apart.rows, np.c_[demand, 2 * demand])
    np.testing.assert_array_equal(
        sales(stores.set_axis(list("tabc"), axis=1), columns="b", item_column=["a", "c"]).rows, apart.rows
    )
    np.testing.assert_array_equal(sales(stores, item_column="SKU", repeated_dates="sum").rows, 3 * demand)
    total = sales(stores, item_column=False, repeated_dates="sum").rows
    np.testing.assert_array_equal(total[:, 0], 3 * demand.sum(axis=1))
    down = pd.concat([m5(demand), m5(2 * demand).assign(store_id="TX_1")]).drop(columns="id")
    np.testing.assert_array_equal(sales(down).rows, apart.rows)
    np.testing.assert_array_equal(sales(down, item_column="item_id", repeated_dates="sum").rows, 3 * demand)


def test_another_scenario_is_also_told_to_restore_the_zeros(demand, long, followed):
    (found,) = followed(
        lambda **given: read_table(long[long.Qty > 0], Options(**given)).filled(given.get("missing"))
    )
    np.testing.assert_array_equal(found.values, demand)


def test_a_gap_in_a_steady_demand_is_not_taken_for_zero(demand, sales):
    with pytest.raises(InputError, match='missing = "carry"'):
        sales((demand + 200).mask(demand == 4))


def test_prices_show_that_a_quantity_has_thousands(demand, long, sales):
    written = long.assign(Qty=(1000 + long.Qty).map("{:,}".format), Price=2.5)
    np.testing.assert_array_equal(sales(written).rows, 1000 + demand)


def test_two_quantities_are_asked_for(demand, long, sales):
    both = long.assign(Units=long.Qty + 1)
    with pytest.raises(InputError, match='one of "Qty", "Units" with columns'):
        sales(both)
    np.testing.assert_array_equal(sales(both, columns=["Units", "Bun"]).rows, demand[["Bun"]] + 1)


def test_rows_that_are_whole_samples_stay_so(demand):
    twice = pd.concat([demand, demand + 1]).sort_index(kind="stable")
    for rule, expected in ("keep", twice), ("last", demand + 1), ("sum", 2 * demand + 1):
        np.testing.assert_array_equal(read_table(twice, Options(repeated_dates=rule)).values, expected)


def test_one_item_whose_days_without_a_sale_have_no_row(demand, sales, followed):
    tart = demand.Tart[: demand.index[demand.Tart > 0][-1]].to_frame()
    (found,) = followed(partial(sales, tart[tart.Tart > 0]))
    np.testing.assert_array_equal(found.rows, tart)


@pytest.mark.parametrize("step", ["D", "B", "W", "2W", "MS", "ME", "QS", "YS", "h"])
def test_absent_periods_follow_the_calendar_of_the_file(step, sales):
    full = pd.DataFrame({"Qty": np.arange(60) % 5 + 1}, pd.date_range("1990-01-01", periods=60, freq=step))
    full.iloc[[7, 8, 30]] = 0
    found = sales(full[full.Qty > 0].rename_axis("Date"), missing="zero")
    np.testing.assert_array_equal(found.rows, full)
    np.testing.assert_array_equal(found.dates, full.index)


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.integers(1, 6), st.sampled_from([1, 10**6]))
def test_shuffled_till_lines_add_up_as_pandas_adds_them(seed, items, unit):
    rng, days = RNG(seed), pd.date_range("2024-02-20", periods=20)
    lines = pd.DataFrame(
        {
            "Date": rng.choice(days, 90),
            "Item": rng.integers(items, size=90),
            "Qty": unit * rng.integers(1, 5, 90),
        }
    )
    table = read_table(lines, Options(repeated_dates="sum", missing="zero"), quote="quantity").filled("zero")
    sums = lines.pivot_table("Qty", "Date", "Item", "sum", fill_value=0).asfreq("D", fill_value=0)
    np.testing.assert_array_equal(table.values, sums[lines.Item.unique()])


def test_what_would_misread_sales_or_prices_is_refused(long, prices, sales):
    with pytest.raises(InputError, match=r"one item in each row.*dates"):
        sales(numbered(long), date_column=False)
    with pytest.raises(InputError, match=r'line 4, column "SKU".*names no item'):
        sales(long.assign(SKU=long.SKU.mask(long.index == 2)))
    with pytest.raises(InputError, match="-999 lies far outside"):
        sales(pd.concat([long, long[:1].assign(Qty=-999)]), repeated_dates="sum")
    with pytest.warns(UserWarning, match="overstates demand"):
        sales(long[long.Qty > 0], missing="drop")
    for setting in {"missing": "zero"}, {"repeated_dates": "sum"}:
        with pytest.raises(InputError, match="price"):
            Portfolio(data=prices, **setting)
