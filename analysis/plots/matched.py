"""Methods on equal terms: a line for each, through its best entries."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from analysis.metrics import describe, main_metric
from analysis.plots.style import MUTED, Canvas, fit_scale, labels, looks, plain
from analysis.results import Results, one_scenario, published
from analysis.tables.display import PUBLISHED
from analysis.tables.field import field, means, unlike_machines
from analysis.tables.matched import check_level, claims, clock, spending
from analysis.tables.tradeoffs import on_front


def plot_tightness(
    results: Results,
    level: float = 0.9,
    *,
    scenario: str | None = None,
    ax: Axes | None = None,
    legend: bool = True,
) -> Axes:
    """Each method's mean certificate against the share of trials in which it held, as its radius varies.

    The lowest line at a coverage has the tightest certificate there. `tightness` gives the numbers.

    Args:
        results: What `load` returned.
        level: The coverage to mark.
        scenario: Which scenario, if there are several.
        ax: The axes to draw on; by default those of a new figure.
        legend: Whether to draw the legend.

    Example:
        >>> import analysis
        >>> analysis.plot_tightness(analysis.load(analysis.EXAMPLE), scenario="simulated").get_title("left")
        'Certificate against coverage'
    """
    check_level(level)
    results = one_scenario(results, scenario)
    table, canvas, title = claims(results), Canvas(ax), "Certificate against coverage"
    if table.empty:
        return canvas.blank(title, "No learner gave a certificate")
    ax, front = canvas.ax, table[table.front]
    ax.axvline(level, color=MUTED, linewidth=0.8, linestyle="--")
    for method, own in front.groupby("method", sort=False):
        entries = list(table.learner[table.method == method])
        ax.plot(own.confidence, own.certificate, **_line(results, method, entries))
    ax.set_xlim(-0.04, 1.04)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    fit_scale(ax, "y", front.certificate)
    return canvas.finish(title, "Certificates that held", "Mean certificate", legend)


def plot_budget(
    results: Results,
    metric: str | None = None,
    *,
    scenario: str | None = None,
    ax: Axes | None = None,
    legend: bool = True,
) -> Axes:
    """The best mean of `metric` that each method reaches, against the CPU time that it may take for a round.

    A line starts at the method's quickest entry. `budget` gives the numbers. Where the metric is known only
    within bounds, the exact distance from the leader is drawn in its place.

    Args:
        results: What `load` returned.
        metric: A numeric column of `results.rounds`; by default as in `leaderboard`.
        scenario: Which scenario, if there are several.
        ax: The axes to draw on; by default those of a new figure.
        legend: Whether to draw the legend.

    Example:
        >>> import analysis
        >>> analysis.plot_budget(analysis.load(analysis.EXAMPLE), scenario="simulated").get_title("left")
        'Regret within a budget'
    """
    results = one_scenario(results, scenario)
    metric = metric or main_metric(results)
    table, entrants, name = (
        spending(results, metric),
        field(results, metric),
        describe(results.rounds, metric),
    )
    canvas, title = Canvas(ax), f"{name.title} within a budget"
    if table.empty:
        return canvas.blank(title, "No learner can be ranked")
    quality = means(entrants.finals, [metric])[metric][table.learner].to_numpy()
    if not (exact := not np.isnan(quality).any()):
        quality = np.array([entrants.differences(each, entrants.ranked[0]).mean() for each in table.learner])
    table, end, drawn = table.assign(y=quality), 2 * table.round_seconds.max(), []
    for method, own in table.groupby("method", sort=False):
        best = own[on_front(own.round_seconds.to_numpy(), own.y.to_numpy())].sort_values("round_seconds")
        line: dict = _line(results, method, list(own.learner)) | {"markevery": slice(len(best))}
        canvas.ax.step([*best.round_seconds, end], [*best.y, best.y.min()], where="post", **line)
        drawn += list(best.y)
    fit_scale(canvas.ax, "x", [*table.round_seconds, end], span=1)
    fit_scale(canvas.ax, "y", drawn)
    time = f"{'CPU' if clock(results) == 'cpu' else 'Wall'} time a round (s)"
    time += ", on unlike machines" * bool(unlike_machines(results))
    return canvas.finish(title, time, "" if exact else "Behind the leader", legend)


def _line(results: Results, method: str, entries: list[str]) -> dict:
    """The style of a method, which takes the look of its first entry."""
    first = min(entries, key=results.learners.index)
    look, label = looks(results)[first], plain(method + PUBLISHED * (set(entries) <= set(published(results))))
    label = label if len(entries) > 1 else labels(results)[first]
    return {"color": look.color, "marker": look.marker, "markersize": 5.5, "linewidth": 1.4, "label": label}
