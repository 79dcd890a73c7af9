import io
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats

import analysis
from analysis.plots.style import fit_scale, looks

PLOTS = [
    analysis.plot_curve,
    analysis.plot_certificate,
    analysis.plot_ranking,
    analysis.plot_confidence,
    analysis.plot_pareto,
]
LEAGUE_PLOTS = [analysis.plot_league, analysis.plot_league_pareto, analysis.plot_profile]
METHOD_PLOTS = [analysis.plot_budget, analysis.plot_tightness, analysis.plot_distribution]


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax, style):
    """The values of the lines of one style that have any."""
    lines = [np.asarray(line.get_ydata(), float) for line in ax.lines if line.get_linestyle() == style]
    return [list(values) for values in lines if np.isfinite(values).any()]


def band(ax, t):
    return sorted({y for x, y in ax.patches[0].get_xy() if x == t})


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_curve_is_the_mean_in_its_interval_or_the_median_in_its_quartiles(folder, ax):
    results = folder.add("a", [10.0, 20.0, 30.0, 40.0, 100.0, "failed"]).load()
    assert analysis.plot_curve(results, ax=ax) is ax
    assert drawn(ax, "-") == [[4, 20, 40]]
    assert band(ax, 10) == pytest.approx(stats.ttest_1samp([10, 20, 30, 40, 100], 0).confidence_interval())
    ax = analysis.plot_curve(results, ax=Figure().subplots(), statistic="median")
    assert (drawn(ax, "-"), band(ax, 10)) == ([[3, 15, 30]], [20, 40])
    assert legend(ax) == ["a (5 of 6 seeds)"]


def test_the_legend_marks_a_curve_that_violates_a_constraint(folder, ax):
    analysis.plot_curve(folder.add("a", [1.0], violation=0.1).add("b", [2.0], violation=0.0).load(), ax=ax)
    assert legend(ax) == ["a (violates a constraint)", "b"]


def test_a_bounded_gap_is_drawn_as_its_bounds_alone(folder, ax):
    analysis.plot_curve(folder.add("a", [10.0], slack=2.0).load(), ax=ax)
    assert (drawn(ax, "-"), drawn(ax, ":")) == ([], [[1, 5, 10], [3, 7, 12]])


def test_certificates_are_drawn_beside_the_losses(folder, ax):
    analysis.plot_certificate(folder.add("a", [10.0]).load(), ax=ax)
    assert (drawn(ax, "-"), drawn(ax, "--")) == ([[2, 6, 11]], [[3, 7, 12]])


@pytest.mark.parametrize("plot", PLOTS)
def test_names_are_shown_as_written_and_keep_their_colour(folder, plot, ax):
    names = ["_hidden", r"$\broken{$", r"a \$1 and $2"]
    folder.add("first", [1.0], "other")
    for place, name in enumerate(names):
        folder.add(name, [3.0 - place, 4.0], seconds=1.0 + place)
    results = folder.load()
    plot(results.select(learner=names), ax=ax)
    with plt.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.BytesIO(), format="svg")
    texts = {
        text.replace("\N{ZERO WIDTH SPACE}", "") for text in ElementTree.fromstring(svg.getvalue()).itertext()
    }
    assert set(names) <= texts
    marked = {line.get_color() for line in ax.lines if line.get_marker() != "None"}
    assert marked == {looks(results)[name].color for name in names}
    assert looks(results)["first"].color not in marked


@pytest.mark.parametrize("plot", PLOTS + LEAGUE_PLOTS + METHOD_PLOTS)
def test_a_plot_with_nothing_to_show_says_so(folder, plot, ax):
    plot(folder.add("a", ["skipped"]).load(), ax=ax)
    assert ax.texts[0].get_text().startswith("No")


def test_scenarios_are_never_pooled(folder, ax):
    results = folder.add("a", [10.0], "one").add("a", [20.0], "two").load()
    with pytest.raises(analysis.ResultsError, match="pass scenario="):
        analysis.plot_curve(results)
    assert drawn(analysis.plot_curve(results, scenario="two", ax=ax), "-") == [[2, 10, 20]]


def test_a_large_grid_features_the_best_of_each_method(grid, ax):
    results = grid.add("saa", [99.0, 99.0]).load()
    analysis.plot_curve(results, ax=ax)
    assert len(drawn(ax, "-")) == len(set(looks(results).values())) == 31
    assert {"mro[clusters=10, radius=0]", "saa", "other learners"} <= set(legend(ax))
    assert len(legend(ax)) == 7


def test_sweeps_ring_the_choice_of_tuning(tuned):
    validation = tuned.load().validation
    for plot, point in ((analysis.plot_sweep, [1, 6]), (analysis.plot_reliability, [0.9, 6])):
        (ring,) = (
            line for line in plot(validation, ax=Figure().subplots()).lines if "chosen" in line.get_label()
        )
        assert ring.get_xydata().tolist() == [point]


@pytest.mark.parametrize(
    ("values", "scale"),
    [
        ([1, 5], "linear"),
        ([1, 500], "log"),
        ([0, 1, 500], "symlog"),
        ([-3, 1, 500], "symlog"),
        ([0, 0], "linear"),
    ],
)
def test_no_scale_drops_a_value(ax, values, scale):
    ax.plot(values)
    fit_scale(ax, "y", values)
    assert ax.get_yscale() == scale
    assert ax.get_ylim()[0] <= min(values) <= max(values) <= ax.get_ylim()[1]


def test_tick_labels_do_not_change_with_the_layout(folder, ax):
    analysis.plot_curve(folder.add("a", [-23.0]).load(), ax=ax)
    ticks = []
    for height in (2, 9):
        ax.figure.set_figheight(height)
        ticks.append(list(ax.get_yticks()))
    assert ticks[0] == ticks[1]


def test_a_new_figure_is_saved_in_each_format(folder, tmp_path):
    ax = analysis.plot_curve(folder.add("a", [1.0]).load())
    for suffix, mark in {"pdf": b"%PDF", "svg": b"<svg", "png": b"PNG"}.items():
        assert mark in analysis.save(ax, tmp_path / f"figure.{suffix}").read_bytes()[:400]
    plt.close(ax.figure)


def test_wealth_and_drawdown_are_drawn_against_dates(invested, ax):
    results = invested.load().select(learner="first")
    analysis.plot_wealth(results, ax=ax)
    assert drawn(ax, "-") == [pytest.approx([1.1, 0.88, 0.88])]
    assert (str(ax.lines[0].get_xdata()[1])[:10], ax.get_xlabel()) == ("2020-02-29", "Date")
    assert drawn(analysis.plot_drawdown(results, ax=Figure().subplots()), "-") == [
        pytest.approx([0, -0.2, -0.2])
    ]
    with pytest.raises(analysis.ResultsError, match=r"seed 3 .* the seeds are \[0\]"):
        analysis.plot_wealth(results, seed=3, ax=ax)


def test_weights_are_stacked_with_short_positions_below(folder, ax):
    weights = np.tile([1.5, -0.5, *np.zeros(20)], (1001, 1))
    folder.replay("a", np.ones(1001), weights=weights, returns=0 * weights)
    analysis.plot_weights(folder.describe(portfolio={"assets": list(map(str, range(22)))}).load(), ax=ax)
    assert (ax.get_ylim(), ax.get_xlabel()) == ((-0.5, 1.5), "Round")
    assert legend(ax) == [*map(str, range(20)), "other assets"]


def test_the_league_grid_boxes_leading_groups_and_marks_the_absent(folder, noise, ax):
    folder.add("b", noise(0.01)).add("a", noise(0)).add("c", noise(9))
    folder.add("a", [1.0], "t").add("b", ["failed"], "t").add("c", ["skipped"], "t")
    analysis.plot_league(folder.load(), ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a", "b", "c"]
    assert [text.get_text() for text in ax.texts] == ["1", "1", "2", "×", "3", "–"]
    assert np.array([box.get_center() for box in ax.patches]) == pytest.approx(
        np.array([[0.5, 0.5], [0.5, 1.5]])
    )


def test_names_of_coinciding_learners_do_not_overlap(folder):
    for name in "abcdef":
        folder.add(f"learner {name}", [1.0]).add(f"learner {name}", [1.0], "t")
    ax = analysis.plot_league_pareto(folder.add("slow", [9.0], seconds=50.0).load())
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 7
    assert ax.texts[-1].get_text() == "slow (1 of 2)"
    plt.close(ax.figure)


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_a_legend_covers_nothing_at_a_columns_width(folder, layout):
    for place in range(8):
        folder.add(f"learner[setting={place}]", [place + 1.0])
    figure = Figure(figsize=(3.3, 5), layout=layout)
    upper, lower = figure.subplots(2)
    analysis.plot_curve(folder.load(), ax=upper)
    figure.draw_without_rendering()
    box = upper.get_legend().get_window_extent()
    assert not any(box.overlaps(part.get_window_extent()) for part in (upper, upper.xaxis.label, lower))
    assert 0 <= box.x0 < box.x1 <= figure.bbox.width


def test_the_area_under_a_profile_is_the_score(folder, ax):
    folder.add("a", [1.0]).add("b", [4.0]).add("b", [1.0], "t").add("c", [9.0]).add("c", [2.0], "t")
    analysis.plot_profile(folder.load(), ax=ax)
    steps = [np.clip(line.get_xydata(), 0, 1).T for line in ax.lines]
    assert [np.diff(x) @ y[:-1] for x, y in steps] == pytest.approx(
        list(analysis.league(folder.load()).score)
    )
