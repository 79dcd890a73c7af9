import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed import InputError, Live
from testbed.live.dates import Calendar, are_dates
from testbed.small_problems import small_problems

DAYS = pd.date_range("2024-01-09", periods=8)
FORMS = {
    "timestamps": lambda days: days,
    "closes": lambda days: days + pd.Timedelta(hours=16),
    "dates": lambda days: days.date,
    "periods": lambda days: days.to_period("D"),
    "packed": lambda days: days.strftime("%Y%m%d").astype(int),
    **{
        text: lambda days, text=text: days.strftime(text)
        for text in ("%Y-%m-%d", "%Y/%m/%d %H:%M", "%Y%m%d", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y")
    },
}


def table(labels):
    return pd.DataFrame(np.random.default_rng(0).normal(0, 0.1, (len(labels), 3)), labels)


@pytest.mark.parametrize("form", [*FORMS.values(), lambda days: days.tz_localize("Asia/Tokyo")])
def test_a_day_counts_once_after_a_restart(form, tmp_path):
    live, samples = Live("ogd", *small_problems()["portfolio"]), table(form(DAYS))
    live.update(samples[:6])
    live.save(tmp_path / "state")
    loaded = Live.load(tmp_path / "state")
    assert loaded.last_date == live.last_date and str(loaded.last_date).startswith("2024-01-14")
    for again in (samples.iloc[5], samples.iloc[4:], samples.iloc[[6, 6]]):
        with pytest.raises(InputError, match="does not come after"):
            loaded.update(again)
    loaded.update(samples.iloc[6])
    assert loaded.seen == 7


@pytest.mark.parametrize("first", FORMS)
def test_a_day_counts_once_in_whatever_form_it_comes_again(first):
    calendar = Calendar().after(list(FORMS[first](DAYS[:6])))
    for name, form in FORMS.items():
        if {first, name} == {"%m/%d/%Y", "%d.%m.%Y"}:
            continue
        with pytest.raises(InputError, match="does not come after"):
            calendar.after(list(form(DAYS[5:6])))
        assert str(calendar.after(list(form(DAYS[6:7]))).last_date).startswith("2024-01-15")


@given(st.lists(st.integers(0, 70), min_size=1, max_size=12), st.sampled_from(list(FORMS)))
def test_no_day_is_taken_twice_and_no_later_day_is_refused(numbers, form):
    calendar, taken = Calendar(), []
    for number in numbers:
        try:
            calendar = calendar.after(list(FORMS[form](DAYS[:1] + pd.Timedelta(days=number))))
            taken.append(number)
        except InputError:
            assert number <= max(taken) or taken != sorted(taken)
    assert len(set(taken)) == len(taken)


def test_a_period_covers_its_days_and_a_day_may_have_many_samples():
    for months in (
        ["2024-01", "2024-02"],
        [202401, 202402],
        list(pd.period_range("2024-01", periods=2, freq="M")),
    ):
        with pytest.raises(InputError, match="does not come after"):
            Calendar().after(months).after([pd.Timestamp("2024-02-29")])
    hours = list(pd.date_range("2024-01-01", periods=30, freq="h"))
    assert Calendar().after(hours[:1]).after(hours[1:9]).after(hours[9:]).last_date == hours[-1]


def test_labels_that_are_no_dates_are_told_from_broken_dates():
    assert not any(
        map(are_dates, ([0, 1], ["a", "market 1"], [None], [20240131, 20240132], [2.5], [("a", 1)]))
    )
    for broken in (["2024-01-30", "total"], [DAYS[0], pd.NaT], ["2024-02-28", "2024-02-30"]):
        with pytest.raises(InputError, match=r"row 1 .* is no date"):
            are_dates(broken)
