"""Write analysis/example, the small results folder that the examples of `analysis` read.

python benchmarks/figures/example_results.py
"""

import os
import shutil
import tempfile
from contextlib import chdir
from unittest import mock

import numpy as np
import pandas as pd

import analysis
import testbed

ASSETS, DAYS, INITIAL = "ABCD", 500, 30
SPEC = {
    "name": "example",
    "checkpoints": 4,
    "scenario": [
        {"use": "portfolio", "name": "simulated", "assets": 4, "initial": INITIAL, "rounds": 200, "seeds": 5},
        {
            "use": "portfolio",
            "name": "prices",
            "data": "made-up-prices.csv",
            "initial": INITIAL,
            "truth_size": 0,
            "rounds": DAYS,
            "seeds": 1,
            "keep_decisions": True,
        },
    ],
    "learner": ["equal-weights", "saa", {"use": "full-dro", "radius": [0.001, 0.01]}],
}


def made_up_prices() -> pd.DataFrame:
    rng, rows = np.random.default_rng(0), INITIAL + DAYS + 1
    market = 0.004 * rng.standard_t(4, (rows, 1))
    returns = market + rng.normal(0.0005, np.linspace(0.005, 0.025, len(ASSETS)), (rows, len(ASSETS)))
    dates = pd.bdate_range("2021-01-01", periods=rows, name="Date")
    return pd.DataFrame(100 * np.cumprod(1 + returns, axis=0), dates, list(ASSETS)).round(2)


def main() -> None:
    # The folder is published, so it should not name the machine that wrote it.
    with (
        tempfile.TemporaryDirectory() as work,
        chdir(work),
        mock.patch("socket.gethostname", lambda: "example"),
    ):
        made_up_prices().to_csv("made-up-prices.csv")
        outcome = testbed.run(SPEC, "example", serial=True, report=False)
        shutil.rmtree(analysis.EXAMPLE, ignore_errors=True)
        shutil.copytree(os.fspath(outcome), analysis.EXAMPLE, ignore=shutil.ignore_patterns(".*"))


if __name__ == "__main__":
    main()
