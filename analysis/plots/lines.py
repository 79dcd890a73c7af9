"""Curves over the rounds, with their bands over the seeds."""

import warnings

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from analysis.errors import ResultsError
from analysis.metrics import describe, main_metric, violates
from analysis.plots.style import COLOURS, FAINT, Canvas, fit_scale, labels, looks
from analysis.results import Results, family, one_scenario, remembered
from analysis.tables.field import field
from analysis.tables.leagues import newcomers
from analysis.tables.rounds import curves

#: For each statistic, the columns of `curves` with the ends of its band.
_BANDS = {"mean": ("ci_low", "ci_high"), "median": ("q25", "q75")}


def plot_curve(
    results: Results,
    metric: str | None = None,
    *,
    scenario: str | None = None,
    ax: Axes | None = None,
    legend: bool = True,
    statistic: str = "mean",
) -> Axes:
    """Each learner's mean over the seeds against the round, in its 95% band. It ends at the leaderboard's.

    Where a gap is known only within bounds, both are dotted. Of more than nine learners, the best of each
    method, the best overall and an entrant are in colour; choose others with `results.select(learner=[...])`.

    Args:
        results: What `load` returned.
        metric: A numeric column of `results.rounds`; by default as in `leaderboard`.
        scenario: Which scenario, if there are several.
        ax: The axes to draw on; by default those of a new figure.
        legend: Whether to draw the legend.
        statistic: "mean", or "median" for the median in the band from 25% to 75% of the seeds.

    Example:
        >>> import analysis
        >>> results = analysis.load(analysis.EXAMPLE).select("simulated")
        >>> analysis.plot_curve(results, "out_of_sample").get_title("left")
        'Out-of-sample loss'
    """
    results = one_scenario(results, scenario)
    metric = metric or main_metric(results)
    title, table = describe(results.rounds, metric).title, _points(results, metric, statistic)
    canvas = Canvas(ax)
    if table.empty:
        return canvas.blank(title)
    shown = featured(results)
    _draw(canvas, results, table, shown)
    _keys(canvas, results, table, shown)
    # The worst entries of a large grid must not flatten the curves in colour.
    span = 25 if len(shown) == len(results.learners) else 10
    fit_scale(canvas.ax, "y", table[["lower", "upper"]], span)
    return canvas.finish(title, "Round", "", legend)


def plot_certificate(
    results: Results,
    *,
    scenario: str | None = None,
    ax: Axes | None = None,
    legend: bool = True,
    statistic: str = "mean",
) -> Axes:
    """Each learner's certificate (dashed) and the out-of-sample loss that it claims to bound (solid).

    Args:
        results: What `load` returned.
        scenario: Which scenario, if there are several.
        ax: The axes to draw on; by default those of a new figure.
        legend: Whether to draw the legend.
        statistic: "mean", or "median" for the median in the band from 25% to 75% of the seeds.

    Example:
        >>> import analysis
        >>> results = analysis.load(analysis.EXAMPLE).select("simulated")
        >>> analysis.plot_certificate(results).get_title("left")
        'Certificate and out-of-sample loss'
    """
    results = one_scenario(results, scenario)
    losses, certificates = (_points(results, name, statistic) for name in ("out_of_sample", "certificate"))
    title, canvas = "Certificate and out-of-sample loss", Canvas(ax)
    if losses.empty:
        return canvas.blank(title)
    shown = featured(results)
    certificates = certificates[certificates.learner.isin(shown)].assign(linestyle="--")
    _draw(canvas, results, pd.concat([losses, certificates], ignore_index=True), shown)
    _keys(canvas, results, losses, shown)
    canvas.key("out-of-sample loss")
    canvas.key("certificate", linestyle="--")
    fit_scale(canvas.ax, "y", [*losses.value, *certificates.value])
    return canvas.finish(title, "Round", "", legend)


@remembered
def featured(results: Results) -> list[str]:
    """The learners drawn in colour."""
    if len(results.learners) <= len(COLOURS):
        return results.learners
    entrants = field(results, main_metric(results))
    order = [*entrants.ranked, *(name for name in entrants.unranked if name in set(entrants.finals.learner))]
    best_of_method = {family(learner): learner for learner in reversed(order)}.values()
    # Learners that were played beside a reference are what the reader came for.
    own = [name for name in newcomers(results) if name in order][: len(COLOURS) // 2]
    chosen = (
        own
        + sorted(order, key=lambda learner: learner not in best_of_method)[
            : max(6, min(len(best_of_method), 9))
        ]
    )
    return [learner for learner in results.learners if learner in chosen]


def _points(results: Results, metric: str, statistic: str) -> pd.DataFrame:
    """`curves` for one statistic: its `value`, its `lower` and `upper` bounds, and its band."""
    if statistic not in _BANDS:
        raise ResultsError(f'statistic is "mean" or "median", not {statistic!r}')
    table = curves(results, metric).sort_values("t", kind="stable")
    columns = ["t", statistic, f"{statistic}_lower", f"{statistic}_upper", *_BANDS[statistic]]
    points = table[columns].astype(float).set_axis(["t", "value", "lower", "upper", "low", "high"], axis=1)
    if describe(results.rounds, metric).from_zero:
        points["low"] = points.low.clip(lower=np.minimum(points.lower, 0))
    return points.where(np.isfinite(points)).assign(learner=table.learner, linestyle="-")


def _draw(canvas: Canvas, results: Results, table: pd.DataFrame, shown: list[str]) -> None:
    ax, look = canvas.ax, looks(results)
    _bands(ax, table[table.learner.isin(shown)], {name: look[name].color for name in shown})
    points = table[["t", "value", "lower", "upper"]].to_numpy()
    for (learner, linestyle), rows in table.groupby(["learner", "linestyle"], sort=False).indices.items():
        t, value, *bounds = points[rows].T
        if learner not in shown:
            ax.plot(t, value, color=FAINT, linewidth=0.7, zorder=1)
            continue
        step = max(len(t) // 5, 1)
        # Staggered markers keep learners visible whose curves coincide.
        line: dict = {
            "color": look[learner].color,
            "marker": look[learner].marker,
            "markersize": 4.5,
            "markevery": (shown.index(learner) % step, step),
        }
        ax.plot(t, value, linestyle=linestyle, linewidth=1.6, **line)
        for bound in bounds if (np.isnan(value) & ~np.isnan(bounds[0])).any() else ():
            ax.plot(t, bound, linestyle=":", linewidth=1.3, markerfacecolor="none", **line)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def _bands(ax: Axes, table: pd.DataFrame, colours: dict[str, str]) -> None:
    if (table := table.dropna(subset=["low", "high"])).empty:
        return
    import seaborn.objects as so

    mark = so.Band(alpha=0.13) if table.t.nunique() > 1 else so.Range(alpha=0.3, linewidth=4)
    plot = so.Plot(table, x="t", ymin="low", ymax="high", color="learner", group="linestyle")
    scales = {"xscale": ax.get_xscale(), "yscale": ax.get_yscale()}
    with warnings.catch_warnings():
        # seaborn 0.13 passes pandas a keyword that pandas 3 ignores.
        warnings.filterwarnings("ignore", "The copy keyword is deprecated")
        plot.add(mark, orient="x", legend=False).scale(color=colours).on(ax).plot()
    # seaborn leaves scales of its own, on which `fit_scale` and a user's calls would not work as usual.
    ax.set(**scales)


def _keys(canvas: Canvas, results: Results, table: pd.DataFrame, shown: list[str]) -> None:
    look, drawn = looks(results), set(table.learner)
    names = _labels(results)
    for learner in filter(drawn.__contains__, shown):
        canvas.key(names[learner], color=look[learner].color, marker=look[learner].marker)
    if drawn - set(shown):
        canvas.key("other learners", color=FAINT, linewidth=0.7)
    if (table.value.isna() & table.lower.notna()).any():
        canvas.key("bounds, where not exact", linestyle=":")


@remembered
def _labels(results: Results) -> dict[str, str]:
    done = (results.matches.status == "ok").groupby(results.matches.learner).agg(["sum", "size"])
    violating, names = set(results.rounds.learner[violates(results.rounds)]), labels(results)
    for learner, finished, played in done.itertuples():
        names[learner] += f" ({finished} of {played} seeds)" if finished < played else ""
        names[learner] += " (violates a constraint)" if learner in violating else ""
    return names
