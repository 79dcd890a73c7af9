import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def prices():
    """Sixty business days of three made-up prices, one of them above a thousand."""
    steps = np.random.default_rng(7).normal(0, 0.02, (60, 3))
    values = (np.array([40.0, 1500.0, 9.0]) * np.exp(steps.cumsum(axis=0))).round(2)
    dates = pd.bdate_range("2023-12-01", periods=60, name="Date")
    return pd.DataFrame(values, dates, ["AAA", "Nestlé", "CCC"])


@pytest.fixture
def play():
    """An episode of a scenario."""
    return lambda scenario, rounds=20, seed=0: scenario.episode(rounds, np.random.default_rng(seed))
