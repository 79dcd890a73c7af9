import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Tests run in parallel processes, where threads only compete.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=15,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The tests on Ray take longest, so they start first and leave no process idle at the end."""
    items.sort(key=lambda item: item.path.parent.name != "execution")


@pytest.fixture
def sp500_prices():
    """The path of the S&P 500 prices, which may not be redistributed and lie beside the checkout."""
    path = Path(__file__).parents[2] / "shared" / "data" / "sp500_prices_2018_2022.csv"
    if not path.exists():
        pytest.skip("the S&P 500 prices are not beside this checkout")
    return path
