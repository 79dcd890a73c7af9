import numpy as np
import pytest
from matplotlib.figure import Figure

import analysis
from analysis import ResultsError


def certify(folder, method, radius, certificate, held, values=(1.0,) * 10, **settings):
    settings |= {"radius_factor": radius}
    name = f"{method}[{', '.join(f'{key}={value}' for key, value in settings.items())}]"
    covered = [seed < held for seed in range(10)]
    folder.add(
        name, list(values), settings=settings, certificate=certificate, covered=covered, checkpoints=(9,)
    )


def test_certificates_are_compared_where_they_hold_equally_often(folder):
    # At the same radius "loose" is the safer, and yet "tight" is lower at every coverage.
    certify(folder, "loose", 1, 5.0, 10)
    certify(folder, "loose", 0.3, 4.0, 6)
    certify(folder, "tight", 1, 2.0, 5)
    certify(folder, "tight", 3, 3.0, 10)
    certify(folder, "tight", 10, 9.0, 10)
    certify(folder, "tight", 2, 0.1, 10, [1.0] * 9 + ["failed"])
    certify(folder, "tight", 1, 1.0, 2, half_life=5)
    results = folder.load()
    table = analysis.tightness(results, 0.9)
    assert table[["method", "learner", "reached", "certificate", "held"]].to_numpy().tolist() == [
        ["tight", "tight[radius_factor=3]", True, 3, 10],
        ["loose", "loose[radius_factor=1]", True, 5, 10],
        [*["tight[half_life=5, radius_factor=1]"] * 2, False, 1, 2],
    ]
    assert list(table.at_level) == pytest.approx([2.8, 4.75, np.nan], nan_ok=True)
    assert table.confidence_low[0] == pytest.approx(0.025 ** (1 / 10))
    lines = analysis.plot_tightness(results, ax=Figure().subplots()).lines
    assert {line.get_label(): line.get_xydata().tolist() for line in lines}["tight"] == [[0.5, 2], [1, 3]]
    assert analysis.to_latex(table).count("&") == 4 * 5
    for level in (0, 90, "high"):
        with pytest.raises(ResultsError, match=r"such as 0\.9"):
            analysis.tightness(results, level)


def test_on_one_history_the_trials_are_periods(folder):
    folder.replay("a", np.repeat([1.0, 1, 1, 3], 20), certificate=np.full(80, 2.0))
    row = analysis.tightness(folder.load(), 0.75).iloc[0]
    assert (row.reached, row.held, row.trials, row.at_level) == (True, 3, 4, 2) and np.isnan(
        row.confidence_low
    )


def test_each_budget_gets_each_methods_best_entry(folder):
    for name, regret, cpu in (("m[k=1]", 9, 0.05), ("m[k=2]", 5, 0.9), ("m[k=3]", 6, 3.0), ("exact", 1, 5.0)):
        folder.add(name, [regret - 1.0, regret + 1.0], use=name, cpu_seconds=cpu, seconds=99.0)
    results = folder.add("fails", [0.0, "failed"], cpu_seconds=0.0).load()
    table = analysis.budget(results)
    assert table[["budget", "method", "learner", "regret", "behind"]].astype(object).fillna(
        ""
    ).to_numpy().tolist() == [
        [0.01, "m", "m[k=1]", 9, 0],
        [0.01, "exact", "", "", ""],
        [0.1, "m", "m[k=2]", 5, 0],
        [0.1, "exact", "", "", ""],
        [1, "exact", "exact", 1, 0],
        [1, "m", "m[k=2]", 5, 4],
    ]
    assert set(table.clock) == {"cpu"} and "within 0.1 s a round" in analysis.to_latex(table)
    line = analysis.plot_budget(results, ax=Figure().subplots()).lines[1]
    np.testing.assert_allclose(line.get_xydata(), [[0.005, 9], [0.09, 5], [1, 5]])
    for seconds in (0, [], "1", [1, np.nan]):
        with pytest.raises(ResultsError, match="positive time"):
            analysis.budget(results, seconds)


def test_results_without_cpu_time_say_that_they_use_wall_time(folder):
    row = analysis.budget(folder.add("a", [1.0]).load(), 1).iloc[0]
    assert (row.clock, row.round_seconds) == ("wall", 0.1)
