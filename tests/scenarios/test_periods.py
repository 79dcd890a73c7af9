"""A period that the seed draws, and data that start at a date."""

import numpy as np
import pandas as pd
import pytest

from scenarios.portfolio import Portfolio
from testbed import InputError

RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal(0, 0.01, (40, 2)), pd.bdate_range("2024-01-01", periods=40), ["A", "B"]
)


def test_each_seed_draws_its_period_and_the_truth_keeps_step_with_the_samples():
    scenario = Portfolio(
        assets=1, stream="regimes", period=20, period_spread=2, shift=50, truth_size=20, bound=5
    )
    periods = set()
    for seed in range(12):
        episode = scenario.episode(45, np.random.default_rng(seed))
        period = int(np.argmax(abs(episode.samples[episode.initial :, 0]) > 0.2))
        assert abs(episode.truth_at(period).mean()) < 0.2 < abs(episode.truth_at(period + 1).mean())
        periods.add(period)
    assert len(periods) > 6 and 10 <= min(periods) < 20 < max(periods) <= 40


def test_the_samples_before_the_first_date_are_left_out():
    scenario = Portfolio(data=RETURNS, values="returns", truth_size=0, first_date="2024-01-13")
    episode = scenario.episode(scenario.max_rounds(), np.random.default_rng(0))
    assert np.array_equal(episode.samples, RETURNS["2024-01-15":])
    assert "The 10 samples before 2024-01-13 are left out." in str(scenario.data_summary())


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"data": RETURNS, "values": "returns", "first_date": 2024}, "must be a day"),
        ({"data": RETURNS, "values": "returns", "first_date": "2025-01-01"}, "end on 2024-02-23"),
        (
            {"data": RETURNS.to_numpy(), "values": "returns", "first_date": "2024-01-05"},
            "needs data with dates",
        ),
        ({"first_date": "2024-01-05"}, "without data"),
        ({"stream": "drift", "period": 3, "period_spread": 4}, "at most the period"),
        ({"period_spread": 2}, "no effect"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        Portfolio(**settings)
