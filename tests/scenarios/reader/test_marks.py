"""A value that repeats far outside the rest is refused or warned of, and ordinary data are neither."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenarios.reader import Options, read_table
from testbed import InputError

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng


def marked(values, *marks):
    values = np.array(values, dtype=float)
    for place, mark in enumerate(marks):
        values[place + 3 :: 40] = mark
    return pd.DataFrame({"A": values})


@pytest.mark.parametrize(
    ("values", "marks"),
    [
        (RNG(0).uniform(0.2, 2.2, 200), [-200]),
        (RNG(0).poisson(0.5, 200), [999]),
        (RNG(0).poisson(200, 200), [9998, 9999]),
        (RNG(0).normal(0, 1, 200), [-777, 1e30]),
        (RNG(0).normal(5e6, 1e3, 200), [-1]),
        (RNG(0).normal(0, 1e-6, 200), [0.001]),
    ],
)
def test_a_far_value_of_any_size_and_sign_is_refused(values, marks, followed):
    frame = marked(values, *marks)
    (table,) = followed(lambda **settings: read_table(frame, Options(**settings)))
    np.testing.assert_array_equal(table.values, frame.replace(marks, np.nan))
    np.testing.assert_array_equal(read_table(frame, Options(missing_marks=[])).values, frame)


@pytest.mark.parametrize(("values", "mark"), [(RNG(0).normal(120, 10, 200), 0), (RNG(0).poisson(9, 200), -1)])
def test_a_nearer_value_gets_a_warning(values, mark):
    with pytest.warns(UserWarning, match=rf"holds {mark}, .* 5 times.*missing_marks = \[{mark}\]"):
        read_table(marked(values, mark), Options())


def test_a_mark_is_not_advised_where_it_would_erase_true_values():
    frame = marked(RNG(0).normal(0, 0.1, 200), 50).assign(B=np.arange(200) % 100)
    with pytest.raises(InputError, match="empty its cells"):
        read_table(frame, Options())


@given(st.integers(0, 10_000), st.sampled_from([30, 300]), st.sampled_from([0, 1e6]))
def test_counts_flags_and_heavy_tails_are_data(seed, rows, offset):
    rng = RNG(seed)
    columns = [
        rng.poisson(0.3, rows),
        rng.poisson(30, rows),
        rng.integers(-1, 2, rows),
        rng.standard_cauchy(rows),
    ]
    values = np.column_stack([*columns, 1000 * rng.integers(2, size=rows)]) + offset
    np.testing.assert_array_equal(read_table(values, Options()).values, values)


def test_a_mark_in_one_item_of_a_long_table(long):
    long.loc[[3, 9, 30], "Qty"] = 5000
    with pytest.raises(InputError, match=r'"Loaf": 5000 .*missing_marks = \[5000\]'):
        read_table(long, Options(), quote="quantity")
