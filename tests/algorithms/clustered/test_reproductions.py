"""The arithmetic behind the reproductions' figures."""

import runpy
from pathlib import Path

import pandas as pd
import pytest

BENCHMARKS = Path(__file__).parents[3] / "benchmarks" / "reproductions"


def test_the_radius_at_beta_is_interpolated_and_a_lost_seed_counts_as_failing():
    at_beta = runpy.run_path(str(BENCHMARKS / "mro.py"))["at_beta"]
    rows = pd.DataFrame(
        {"seed": seed, "radius": radius, "excess": seed - radius, "value": 2 * radius, "out_of_sample": 1}
        for seed in range(1, 6)
        for radius in (0.0, 10.0)
    )
    assert at_beta(rows).tolist() == pytest.approx([4, 8, 1], abs=0.011)
    assert at_beta(rows.drop(index=1)).radius == pytest.approx(5, abs=0.011)
    assert at_beta(rows.assign(excess=1.0)).isna().all()


def test_paired_differences_cancel_what_the_seeds_share():
    paired_percent = runpy.run_path(str(BENCHMARKS / "compression.py"))["paired_percent"]
    base = pd.Series([1.0, 100.0, 199.0])
    half_width = 4.3027 / 3**0.5  # Student's t with 2 degrees of freedom, and a standard deviation of 1.
    found = paired_percent(base + pd.Series([1, 2, 3]), base)
    assert found == pytest.approx({"mean": 2, "low": 2 - half_width, "high": 2 + half_width}, abs=1e-3)
