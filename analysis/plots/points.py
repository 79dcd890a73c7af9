"""Plots with a point for each learner."""

import warnings

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from analysis.metrics import bounds, describe, main_metric
from analysis.plots.style import COLOURS, FAINT, INK, MUTED, Canvas, fit_scale, labels, looks
from analysis.results import Results, one_scenario
from analysis.tables.comparisons import ranking
from analysis.tables.field import field, stream_means, unlike_machines
from analysis.tables.leagues import newcomers
from analysis.tables.standings import confidence
from analysis.tables.tradeoffs import pareto


def plot_ranking(
    results: Results, metric: str | None = None, *, scenario: str | None = None, ax: Axes | None = None
) -> Axes:
    """How far each ranked learner is behind the leader, with the 95% interval of the paired difference.

    Args:
        results: What `load` returned.
        metric: A numeric column of `results.rounds`; by default as in `leaderboard`.
        scenario: Which scenario, if there are several.
        ax: The axes to draw on; by default those of a new figure.

    Example:
        >>> import analysis
        >>> results = analysis.load(analysis.EXAMPLE).select("simulated")
        >>> analysis.plot_ranking(results).get_title("left")
        'Regret, behind the leader'
    """
    results = one_scenario(results, scenario)
    metric = metric or main_metric(results)
    entrants = field(results, metric)
    table = pd.DataFrame.from_dict(ranking(entrants), orient="index").reset_index(names="learner")
    name, canvas = describe(results.rounds, metric).title, Canvas(ax, rows_height(len(table)))
    if table.empty:
        return canvas.blank(name, "No learner can be ranked")
    if not entrants.paired:
        return canvas.blank(name, "No pairs: the learners met different samples")
    canvas.ax.axvline(0, color=MUTED, linewidth=0.8)
    _rows(canvas.ax, results, table.learner, table.behind, table.behind_low, table.behind_high)
    fit_scale(canvas.ax, "x", table[["behind", "behind_low"]], span=100)
    sure = "95% interval" if table.behind_low.notna().any() else "no interval"
    return canvas.finish(f"{name}, behind the leader", f"Mean paired difference ({sure})", "")


def plot_distribution(
    results: Results, metric: str | None = None, *, scenario: str | None = None, ax: Axes | None = None
) -> Axes:
    """The spread of each ranked learner's last value over the seeds: a box of quartiles, and the mean.

    Where a gap is known only within bounds, its lower bound is drawn.

    Args:
        results: What `load` returned.
        metric: A numeric column of `results.rounds`; by default as in `leaderboard`.
        scenario: Which scenario, if there are several.
        ax: The axes to draw on; by default those of a new figure.

    Example:
        >>> import analysis
        >>> results = analysis.load(analysis.EXAMPLE).select("simulated")
        >>> analysis.plot_distribution(results).get_title("left")
        'Regret, seed by seed'
    """
    results = one_scenario(results, scenario)
    metric = metric or main_metric(results)
    entrants, look = field(results, metric), looks(results)
    finals, order = entrants.finals[entrants.finals.learner.isin(entrants.ranked)], entrants.ranked
    table = stream_means(finals, bounds(finals, metric)[0]).dropna().rename("value").reset_index()
    title, canvas = (
        f"{describe(results.rounds, metric).title}, seed by seed",
        Canvas(ax, rows_height(len(order))),
    )
    if table.empty:
        return canvas.blank(title, "No learner can be ranked")
    import seaborn as sns

    style: dict = {"data": table, "x": "value", "y": "learner", "order": order, "ax": canvas.ax}
    mean = {"marker": "|", "markeredgecolor": INK, "markeredgewidth": 2, "markersize": 13, "zorder": 5}
    with warnings.catch_warnings():
        # seaborn 0.13 passes Matplotlib a keyword that it is phasing out.
        warnings.filterwarnings("ignore", "vert: bool")
        sns.boxplot(**style, color=FAINT, fill=False, showfliers=False, showmeans=True, meanprops=mean)
    palette = {name: look[name].color for name in order}
    sns.stripplot(**style, hue="learner", palette=palette, jitter=False, size=4, alpha=0.5, legend=False)
    canvas.ax.set_yticks(range(len(order)), [labels(results, 64)[name] for name in order])
    fit_scale(canvas.ax, "x", table.value, span=100)
    bounded = " (lower bounds)" * bool(finals[metric].isna().any())
    return canvas.finish(title, f"Bar: the mean{bounded}", "", legend=False)


def plot_confidence(
    results: Results, t: int | None = None, *, scenario: str | None = None, ax: Axes | None = None
) -> Axes:
    """How often certificates held, with binomial intervals, as `confidence` counts it.

    Args:
        results: What `load` returned.
        t: The round, which must be a checkpoint; the last by default.
        scenario: Which scenario, if there are several.
        ax: The axes to draw on; by default those of a new figure.

    Example:
        >>> import analysis
        >>> results = analysis.load(analysis.EXAMPLE).select("simulated")
        >>> analysis.plot_confidence(results, t=100).get_title("left")
        'Empirical confidence'
    """
    results = one_scenario(results, scenario)
    table = confidence(results, t)
    title, canvas = "Empirical confidence", Canvas(ax, rows_height(len(table)))
    if table.empty:
        return canvas.blank(title, "No learner gave a certificate")
    _rows(canvas.ax, results, table.learner, table.confidence, table.ci_low, table.ci_high)
    canvas.ax.set_xlim(-0.03, 1.03)
    canvas.ax.xaxis.set_major_formatter(PercentFormatter(1))
    trials = table.trials.max()
    return canvas.finish(
        title, f"Certificates that held ({trials} trial{'s' * int(trials > 1)}, 95% interval)", ""
    )


def plot_pareto(
    results: Results,
    cost: str = "seconds",
    metric: str | None = None,
    *,
    scenario: str | None = None,
    ax: Axes | None = None,
    legend: bool = True,
) -> Axes:
    """The ranked learners' mean `metric` against their mean `cost`, with the Pareto front.

    Where the metric is known only within bounds, the exact distance from the leader is drawn in its place.

    Args:
        results: What `load` returned.
        cost: The column that measures what a learner spends, such as "seconds", "memory_bytes" or "atoms".
        metric: A numeric column of `results.rounds`; by default as in `leaderboard`.
        scenario: Which scenario, if there are several.
        ax: The axes to draw on; by default those of a new figure.
        legend: Whether to draw the legend.

    Example:
        >>> import analysis
        >>> results = analysis.load(analysis.EXAMPLE).select("simulated")
        >>> analysis.plot_pareto(results, "memory_bytes").get_title("left")
        'Regret against memory'
    """
    results = one_scenario(results, scenario)
    metric = metric or main_metric(results)
    table, canvas, look = pareto(results, cost, metric), Canvas(ax), looks(results)
    quality, spent = (describe(results.rounds, name).title for name in (metric, cost))
    title = f"{quality} against {spent.partition(' (')[0].lower()}"
    if table.empty:
        return canvas.blank(title, "No learner can be ranked")
    exact = table[metric].notna().all()
    table["y"] = table[metric] if exact else table.behind
    front = table[table.front].sort_values(cost)
    named = table if len(table) <= len(COLOURS) else front.iloc[_spread(len(front), len(COLOURS))]
    named = table[table.learner.isin([*named.learner, *newcomers(results)])]
    for row in named.to_dict("records"):
        style = look[row["learner"]]
        point: dict = {"color": style.color, "marker": style.marker, "markersize": 7.5}
        canvas.ax.plot(
            row[cost], row["y"], linestyle="", label=labels(results)[row["learner"]], zorder=3, **point
        )
    if len(rest := table.drop(named.index)):
        canvas.ax.plot(rest[cost], rest.y, "o", color=FAINT, markersize=4.5, label="other learners")
    canvas.ax.step(front[cost], front.y, where="post", color=MUTED, linewidth=1, label="Pareto front")
    fit_scale(canvas.ax, "x", table[cost])
    fit_scale(canvas.ax, "y", table.y)
    if cost.endswith("seconds") and unlike_machines(results):
        spent += ", on unlike machines"
    return canvas.finish(title, spent, quality if exact else f"{quality}, behind the leader", legend)


def rows_height(count: int) -> float:
    """The inches that a plot with a row for each of `count` learners needs."""
    return min(1.3 + 0.24 * max(count, 3), 60)


def _spread(count: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def _rows(
    ax: Axes, results: Results, learners: pd.Series, values: pd.Series, low: pd.Series, high: pd.Series
) -> None:
    look, names = looks(results), labels(results, 64)
    ax.hlines(range(len(learners)), low, high, colors=[look[name].color for name in learners], linewidth=1.8)
    for place, (learner, value) in enumerate(zip(learners, values, strict=True)):
        style = look[learner]
        ax.plot(value, place, color=style.color, marker=style.marker, markersize=6.5)
    ax.set_yticks(range(len(learners)), [names[learner] for learner in learners])
    ax.set_ylim(len(learners) - 0.4, -0.6)
