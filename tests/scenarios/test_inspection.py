"""What a scenario says of its data: dates, assets, sampling, and the summary of what was read."""

import json
import subprocess
import sys
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest

from scenarios.inspection import inspect_file
from scenarios.newsvendor import Newsvendor
from scenarios.portfolio import Portfolio
from testbed import InputError


def test_the_summary_of_a_file_of_prices(prices, saved):
    prices.loc["2024-01-10":, "CCC"] *= 3
    prices.loc["2023-12-05", "AAA"] = np.nan
    path = saved(prices.to_csv())
    summary = Portfolio(data=path, columns=["AAA", "CCC"], missing="drop").data_summary()
    assert summary == inspect_file(path, columns=["AAA", "CCC"], missing="drop")
    assert str(summary).splitlines()[:5] == [
        "data.csv: 59 rows, from 2023-12-01 to 2024-02-22",
        "  Columns taken (2): AAA, CCC",
        "  Left out (1): Nestlé (not in columns)",
        f'  Largest move: {prices.CCC.pct_change().max():+.1%} in "CCC", 2024-01-10',
        "  Rows dropped for a missing value: 1.",
    ]
    assert json.loads(json.dumps(asdict(summary)))["rows"] == 59


def test_other_files_are_inspected_as_what_they_are(prices):
    assert "not prices" in str(inspect_file(prices.pct_change()[1:]))
    assert inspect_file(prices.assign(kind=["a", "b"] * 30), target="kind").columns[-1] == "kind"
    assert inspect_file([0, 0, 0, 0, 5]).largest_move.startswith('5 in "0", row 4, which is 2.0 standard')
    with pytest.raises(InputError, match="did you mean 'missing'"):
        inspect_file(prices, mising="drop")


def test_sales_are_inspected_as_the_newsvendor_reads_them(prices):
    wide = pd.DataFrame(np.random.default_rng(0).poisson(200, (60, 3)), prices.index, ["A", "B", "C"])
    long = wide.melt(var_name="Store", value_name="Weekly_Sales", ignore_index=False).assign(Fuel_Price=2.5)
    for data in (wide, long, wide.T):
        read = Newsvendor(data=data, costs=1, prices=2, max_demand=999).data_summary()
        for scenario, note in (None, "as newsvendor"), ("newsvendor", f"at least {wide.max().max()}"):
            *notes, last = (found := inspect_file(data, scenario)).notes
            assert replace(found, notes=tuple(notes)) == read and note in last
    with pytest.raises(InputError, match="max_demand"):
        inspect_file(wide, "newsvendor", costs=1, prices=2, max_demand=99)


def test_inspect_asks_for_the_scenario_where_it_cannot_tell(prices):
    mixed = prices.assign(Bread=np.random.default_rng(0).poisson(9, 60) + 1)
    with pytest.raises(InputError, match=r"--scenario newsvendor.*--scenario portfolio"):
        inspect_file(mixed)
    assert inspect_file(mixed, "newsvendor").columns == tuple(mixed)
    assert inspect_file(mixed, "portfolio", columns=list(prices)).columns == tuple(prices)


@pytest.mark.parametrize(
    "spell",
    [
        lambda days: days.strftime("%d/%m/%Y"),
        lambda days: days.strftime("%Y%m%d"),
        lambda days: (days - pd.Timestamp("1899-12-30")).days,
        lambda days: (days - pd.Timestamp(0)) // pd.Timedelta("1s"),
        lambda days: (days - pd.Timestamp(0)) // pd.Timedelta("1ms"),
        lambda days: days.tz_localize("Asia/Tokyo"),
    ],
)
def test_each_return_has_the_date_of_its_later_price(spell, prices, saved, history):
    path = saved(prices.set_axis(spell(prices.index))[::-1].to_csv(index_label="Date"))
    np.testing.assert_array_equal(history(Portfolio, data=path).dates, prices.index[1:])


def test_dates_that_read_two_ways_are_not_guessed(prices, saved, history):
    months = pd.date_range("2001-01-01", periods=60, freq="MS", name="Date")
    path = saved(prices.set_axis(months).to_csv(date_format="%m/%d/%Y"))
    assert history(Portfolio, data=path).dates is None
    assert "set date_format" in str(inspect_file(path))
    np.testing.assert_array_equal(history(Portfolio, data=path, date_format="month-first").dates, months[1:])


@pytest.mark.parametrize(("step", "count"), [("B", 252), ("D", 365), ("W", 52), ("ME", 12), ("h", 8766)])
def test_periods_in_a_year(step, count, prices, history):
    dated = prices.set_axis(pd.date_range("2001-01-01", periods=60, freq=step))
    assert history(Portfolio, data=dated).holdings.periods_per_year == pytest.approx(count)


def test_without_a_truth_a_split_history_is_played_to_its_last_row(prices, play):
    earlier, later = Portfolio(data=prices, truth_size=0).split(20)
    tuning, report = play(earlier, earlier.max_rounds()), play(later, later.max_rounds())
    assert tuning.truth is report.truth is None and tuning.rounds == 20
    np.testing.assert_array_equal(np.r_[tuning.dates, report.dates[5:]], prices.index[1:])
    np.testing.assert_allclose(np.r_[tuning.samples, report.samples[5:]], prices.pct_change()[1:])


def test_sampling_and_which_streams_need_a_truth(prices, play):
    assert (Portfolio().sampling(), Portfolio(data=prices).sampling()) == ("simulated", "history")
    for stream in ("shuffle", "bootstrap"):
        scenario = Portfolio(data=prices, stream=stream, truth_size=0)
        episode = play(scenario, 54)
        assert (scenario.sampling(), episode.truth, episode.dates) == ("resampled", None, None)
    assert Portfolio(data=prices, stream="iid").sampling() == "resampled"
    with pytest.raises(InputError, match="truth_size = 0 plays a file"):
        Portfolio(truth_size=0)


def test_other_dates_are_other_data(prices):
    assert Portfolio(data=prices).data_hashes() != Portfolio(data=prices.shift(1, "D")).data_hashes()


def test_a_csv_file_is_read_without_the_slow_libraries(prices, saved):
    code = "import sys, scenarios.portfolio as p; p.Portfolio(data=sys.argv[1]); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code, saved(prices.to_csv())], capture_output=True, check=True
    )
    assert not {b"pandas", b"sklearn", b"scipy.stats"} & set(done.stdout.split())
