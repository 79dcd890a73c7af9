"""The objective against a setting, and against the confidence that the setting buys."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from analysis.metrics import describe, with_bounds
from analysis.plots.style import INK, MARKERS, Canvas, fit_scale, plain
from analysis.results import Results, one_scenario
from analysis.tables.tradeoffs import sweep


def plot_sweep(
    results: Results,
    setting: str = "radius",
    metric: str = "out_of_sample",
    *,
    scenario: str | None = None,
    ax: Axes | None = None,
    legend: bool = True,
) -> Axes:
    """The mean of `metric` against a setting of the learners.

    Args:
        results: What `load` returned, or its `validation` for what tuning chose from, with the pick ringed.
        setting: A numeric setting that a grid of learners varies, such as "radius" or "clusters".
        metric: A numeric column of `results.rounds`.
        scenario: Which scenario, if there are several.
        ax: The axes to draw on; by default those of a new figure.
        legend: Whether to draw the legend.

    Example:
        >>> import analysis
        >>> results = analysis.load(analysis.EXAMPLE).select("simulated")
        >>> analysis.plot_sweep(results, "radius", "certificate").get_title("left")
        'Certificate'
    """
    results = one_scenario(results, scenario)
    table, canvas = sweep(results, setting, metric), Canvas(ax)
    _draw(canvas, table, "value", metric)
    fit_scale(canvas.ax, "x", table.value)
    if canvas.ax.get_xscale() == "linear":
        canvas.ax.xaxis.set_major_locator(
            MaxNLocator(5, integer=(table.value % 1 == 0).all(), steps=[1, 2, 5, 10])
        )
    return canvas.finish(describe(results.rounds, metric).title, plain(setting), "", legend)


def plot_reliability(
    results: Results,
    setting: str = "radius",
    metric: str = "out_of_sample",
    *,
    scenario: str | None = None,
    ax: Axes | None = None,
    legend: bool = True,
) -> Axes:
    """The mean of `metric` against the certificate's empirical confidence, as a setting varies.

    Args:
        results: What `load` returned, or its `validation` for what tuning chose from, with the pick ringed.
        setting: A numeric setting that a grid of learners varies, such as "radius" or "clusters".
        metric: A numeric column of `results.rounds`.
        scenario: Which scenario, if there are several.
        ax: The axes to draw on; by default those of a new figure.
        legend: Whether to draw the legend.

    Example:
        >>> import analysis
        >>> results = analysis.load(analysis.EXAMPLE).select("simulated")
        >>> analysis.plot_reliability(results, "radius").get_title("left")
        'Out-of-sample loss'
    """
    results = one_scenario(results, scenario)
    table, canvas = sweep(results, setting, metric), Canvas(ax)
    title = describe(results.rounds, metric).title
    if table.confidence.isna().all():
        return canvas.blank(title, "No learner gave a certificate")
    _draw(canvas, table, "confidence", metric)
    canvas.ax.set_xlim(-0.04, 1.04)
    canvas.ax.xaxis.set_major_formatter(PercentFormatter(1))
    return canvas.finish(title, f"Confidence, as {plain(setting)} varies", "", legend)


def _draw(canvas: Canvas, table: pd.DataFrame, x: str, metric: str) -> None:
    import seaborn as sns

    ax, names = canvas.ax, table.series.unique()
    ends = with_bounds(metric)[1:]
    bounded = bool(ends) and (table[metric].isna() & table[ends[0]].notna()).any()
    # A series is not a learner, so it takes a colour from a scale that no learner uses.
    for place, (name, color) in enumerate(zip(names, sns.color_palette("viridis", len(names)), strict=True)):
        rows, marker = table[table.series == name], MARKERS[place % len(MARKERS)]
        line: dict = {"color": color, "marker": marker, "markersize": 5}
        ax.plot(rows[x], rows[metric], label=plain(name), **line)
        ax.plot(rows[x], rows[metric].mask(rows.ranked), linestyle="", markerfacecolor="white", **line)
        for end in ends if bounded else []:
            ax.plot(rows[x], rows[end], linestyle=":", color=color)
    if bounded:
        canvas.key("bounds, where not exact", linestyle=":")
    if not table.ranked.all():
        canvas.key("lost seeds or violated a constraint", marker="o", markerfacecolor="white", linestyle="")
    if table.chosen.any():
        ring: dict = {"color": INK, "markerfacecolor": "none", "markersize": 13, "markeredgewidth": 1.3}
        ax.plot(table[x][table.chosen], table[metric][table.chosen], "o", label="chosen by tuning", **ring)
    fit_scale(ax, "y", table[[metric, *ends]])
