import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from algorithms.baselines import SAA, FullDRO
from algorithms.parts.samples import SampleBuffer


@pytest.mark.parametrize("learner", [FullDRO, SAA])
@pytest.mark.parametrize("window", [None, 5])
def test_absolute_error_gives_the_median_of_the_window(lab, learner, window):
    """Over a W1 ball, the worst mean of |u − x| is the sample mean plus the radius."""
    samples = np.random.default_rng(0).normal(size=(13, 1)) + np.arange(13)[:, None]
    task = lab.task(lab.absolute_error(), radius=0.6, decay=0.5)
    for count, made in enumerate(lab.decisions(learner(window=window), task, samples), start=1):
        kept = samples[:count][-(window or count) :]
        radius = 0 if learner is SAA else 0.6 / np.sqrt(len(kept))
        assert np.array_equal(made.atoms, kept) and made.radius == pytest.approx(radius)
        assert made.certificate == pytest.approx(np.abs(kept - np.median(kept)).mean() + radius, abs=1e-5)
        if len(kept) % 2:
            assert made.x == pytest.approx([np.median(kept)], abs=1e-4)


@given(st.none() | st.integers(1, 20), st.lists(st.integers(1, 30), min_size=1, max_size=30))
def test_the_buffer_holds_the_latest_rows_and_never_changes_a_view(window, batches):
    rows = np.arange(2.0 * sum(batches)).reshape(-1, 2)
    buffer, views, ends = SampleBuffer(window), [], np.cumsum(batches)
    for size, end in zip(batches, ends, strict=True):
        buffer.add(rows[end - size : end])
        views.append(buffer.rows)
    for view, end in zip(views, ends, strict=True):
        assert np.array_equal(view, rows[:end][-(window or end) :])
