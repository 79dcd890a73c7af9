import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from scenarios.newsvendor import Newsvendor
from testbed import InputError


@pytest.fixture
def demand():
    """Ten weeks of three items' daily demand. The tart often sells none, and on some days nothing sells."""
    days = pd.date_range("2024-01-01", periods=70, name="Date")
    sold = np.random.default_rng(3).poisson([9, 4, 0.4], (70, 3))
    sold[0] += 1
    sold[[17, 18, 40]] = 0
    return pd.DataFrame(sold, days, ["Loaf", "Bun", "Tart"])


@pytest.fixture
def long(demand):
    """The demand as a long table, in date order."""
    rows = demand.reset_index().melt("Date", var_name="SKU", value_name="Qty")
    return rows.sort_values("Date", kind="stable", ignore_index=True)


@pytest.fixture
def sales(saved):
    """The samples that a newsvendor reads from a frame, once it is saved as a CSV file."""

    def sales(frame, **settings):
        data = saved(frame.to_csv(index=frame.index.name is not None))
        return Newsvendor(data=data, costs=1, prices=3, max_demand=1e5, truth_size=0, **settings)._samples

    return sales


@pytest.fixture
def followed():
    """What `read` gives at the end of every path through the settings that its refusals offer."""

    def followed(read, **settings):
        try:
            return [read(**settings)]
        except InputError as error:
            offers = re.findall(r'(\w+) = (\[[^\]]+\]|"[^"]*"(?: or "[^"]*")*)', str(error))
            assert offers and not {name for name, _ in offers} & set(settings), error
        choices = (
            tomllib.loads(f"{name} = {one}") for name, values in offers for one in values.split(" or ")
        )
        return [found for choice in choices for found in followed(read, **settings, **choice)]

    return followed
