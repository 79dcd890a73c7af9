"""Plots over all scenarios at once."""

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.ticker import PercentFormatter
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike, NDArray

from analysis.plots.style import COLOURS, INK, MUTED, Canvas, fit_scale, labels, looks, plain
from analysis.results import Results, one_group
from analysis.tables.field import unlike_machines
from analysis.tables.leagues import cells, league, newcomers, profile
from analysis.tables.profiles import Names, reference_field

_SHADES = ["#F3F7FA", "#A9CFE8", COLOURS[0]]
_LABEL_LINE = 0.045


def plot_league(
    results: Results,
    metric: str | None = None,
    *,
    ax: Axes | None = None,
    score_group: str | None = None,
    reference: Names = None,
) -> Axes:
    """A grid of learners against scenarios, with each learner's rank, shaded by its score in `league`.

    The members of a scenario's leading group are boxed, unless it beats nobody. A cross marks a learner that
    failed or violated a constraint, and a dash one that skipped the scenario. A scenario that is left out of
    the score has dashes alone. The learners are ordered by their score.

    Args:
        results: What `load` returned.
        metric: A numeric column of `results.rounds`; by default each scenario's own, as in `leaderboard`.
        ax: The axes to draw on; by default those of a new figure.
        score_group: Which group of scenarios, if the spec has several.
        reference: The learners that form the reference field, as in `league`.

    Example:
        >>> import analysis
        >>> ax = analysis.plot_league(analysis.load(analysis.EXAMPLE))
        >>> [label.get_text() for label in ax.get_xticklabels()]
        ['simulated', 'prices']
    """
    results = one_group(results, score_group)
    played, scenarios = cells(results, metric, reference_field(results, reference)), results.scenarios
    canvas = Canvas(ax, grid_height(results), min(max(4 + 0.55 * len(scenarios), 8), 40))
    ax, title = canvas.ax, "Rank in each scenario"
    if played.empty:
        return canvas.blank(title, "No learner can be ranked")
    import seaborn as sns

    learners = list(league(results, metric, reference=reference).learner)
    text = played["rank"].astype(object).where(played["rank"].notna(), np.where(played.played, "×", "–"))
    grid = played.assign(text=text.map(str)).set_index(["learner", "scenario"])
    shades, texts, boxed = (
        grid[name]
        .unstack(fill_value=blank)
        .reindex(index=learners, columns=scenarios, fill_value=blank)
        .to_numpy()
        for name, blank in (("score", 0.0), ("text", "–"), ("leading", False))
    )
    style = {
        "cmap": sns.blend_palette(_SHADES, as_cmap=True),
        "vmin": 0,
        "vmax": 1,
        "cbar": False,
        "linewidths": 1.5,
        "fmt": "",
    }
    sns.heatmap(
        shades,
        annot=texts,
        annot_kws={"fontsize": "small"},
        xticklabels=False,
        yticklabels=False,
        ax=ax,
        **style,
    )
    for y, x in np.argwhere(boxed):
        ax.add_patch(Rectangle((x + 0.04, y + 0.07), 0.92, 0.86, fill=False, edgecolor=INK, linewidth=1.5))
    ax.set_xticks(np.arange(len(scenarios)) + 0.5, [plain(name, 30) for name in scenarios])
    if len(scenarios) > 4:
        for label in ax.get_xticklabels():
            label.set(rotation=35, ha="right", rotation_mode="anchor")
    names = labels(results, 64)
    ax.set_yticks(np.arange(len(learners)) + 0.5, [names[name] for name in learners])
    canvas.finish(title, "Darker: nearer the best.\nBoxed: leading group.\n×: not ranked.  –: skipped.", "")
    ax.xaxis.label.set(color=MUTED, fontsize="small")
    ax.grid(False)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return ax


def plot_profile(
    results: Results,
    metric: str | None = None,
    *,
    ax: Axes | None = None,
    score_group: str | None = None,
    reference: Names = None,
    legend: bool = True,
) -> Axes:
    """The performance profile: the share of scenarios on which each learner is within a ratio of the best.

    `profile` defines the ratio. The axis is linear in 1 / ratio, so the area under a curve is the learner's
    score, which the legend gives with its 95% interval. A curve ends below 100% for a skip or a failure.

    Args:
        results: What `load` returned.
        metric: A numeric column of `results.rounds`; by default each scenario's own, as in `leaderboard`.
        ax: The axes to draw on; by default those of a new figure.
        score_group: Which group of scenarios, if the spec has several.
        reference: The learners that form the reference field, as in `league`.
        legend: Whether to draw the legend.

    Example:
        >>> import analysis
        >>> analysis.plot_profile(analysis.load(analysis.EXAMPLE)).get_title("left")
        'Performance profile'
    """
    results = one_group(results, score_group)
    table, look, names = profile(results, metric, reference=reference), looks(results), labels(results)
    canvas, title = Canvas(ax), "Performance profile"
    if table.empty:
        return canvas.blank(title, "No learner can be ranked")
    import seaborn as sns

    ax, entrants = canvas.ax, newcomers(results)
    for row in league(results, metric, reference=reference).itertuples():
        sure = "" if np.isnan(row.score_low) else f" [{row.score_low:.2f}, {row.score_high:.2f}]"
        line: dict = {"color": look[row.learner].color, "marker": look[row.learner].marker, "markersize": 4}
        line |= {"linewidth": 2.8, "zorder": 3} if row.learner in entrants else {"linewidth": 1.3}
        ratios = table.ratio[table.learner == row.learner].to_numpy()
        # An infinite ratio lies beyond the axis, so that the curve runs on to its end without rising.
        places = np.where(np.isfinite(ratios), 1 - 1 / ratios, 2)
        sns.ecdfplot(x=places, ax=ax, label=f"{names[row.learner]}: {row.score:.2f}{sure}", **line)
        x, y = ax.lines[-1].get_data()
        ax.lines[-1].set_data(np.r_[x, 2], np.r_[y, 1])
    ax.set(xlim=(-0.02, 1), ylim=(-0.03, 1.03))
    ax.set_xticks(
        [0, 0.2, 1 / 3, 0.5, 2 / 3, 0.8, 0.9, 1], ["1", "1.25", "1.5", "2", "3", "5", "10", plain("∞")]
    )
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return canvas.finish(title, "Ratio to the best", "Scenarios within it", legend)


def plot_league_pareto(
    results: Results,
    metric: str | None = None,
    *,
    ax: Axes | None = None,
    score_group: str | None = None,
    reference: Names = None,
) -> Axes:
    """Each learner's score, with its interval, against its relative time, with the Pareto front.

    `league` defines both. A learner that skipped scenarios is hollow, and its label says how many it played.

    Args:
        results: What `load` returned.
        metric: A numeric column of `results.rounds`; by default each scenario's own, as in `leaderboard`.
        ax: The axes to draw on; by default those of a new figure.
        score_group: Which group of scenarios, if the spec has several.
        reference: The learners that form the reference field, as in `league`.

    Example:
        >>> import analysis
        >>> analysis.plot_league_pareto(analysis.load(analysis.EXAMPLE)).get_title("left")
        'Quality against time, over all scenarios'
    """
    results = one_group(results, score_group)
    table, look = league(results, metric, reference=reference).dropna(subset="relative_time"), looks(results)
    canvas, title = Canvas(ax, 5), "Quality against time, over all scenarios"
    if table.empty:
        return canvas.blank(title, "No learner can be ranked")
    ax, most = canvas.ax, (table.scenarios + table.skipped).max()
    front = table[table.front].sort_values("relative_time")
    (steps,) = ax.step(
        front.relative_time, front.score, where="post", color=MUTED, linewidth=1, linestyle="--"
    )
    for row in table.itertuples():
        style = look[row.learner]
        ax.vlines(row.relative_time, row.score_low, row.score_high, color=style.color, alpha=0.35)
        point: dict = {"color": style.color, "marker": style.marker, "markersize": 7.5}
        ax.plot(row.relative_time, row.score, mfc=style.color if row.scenarios == most else "white", **point)
    fit_scale(ax, "x", table.relative_time, span=3)
    ax.margins(x=0.15)
    ax.set_ylim(-0.03, 1.06)
    names = [
        labels(results, 200)[row.learner] + (f" ({row.scenarios} of {most})" if row.skipped else "")
        for row in table.itertuples()
    ]
    _label(ax, table[["relative_time", "score"]].to_numpy(), names, steps.get_path().vertices)
    time = "Relative time" + ", on unlike machines" * bool(unlike_machines(results))
    return canvas.finish(title, f"{time} (dashed: the Pareto front)", "Score (1: always the best)")


def grid_height(results: Results) -> float:
    """The inches that `plot_league` needs."""
    return min(2.4 + 0.3 * len(results.learners), 60)


def _label(ax: Axes, points: NDArray, names: list[str], line: ArrayLike) -> None:
    """Name each point at the nearest place that the other points, their names and `line` leave free."""
    ax.autoscale_view()
    centres, corners = map((ax.transData + ax.transAxes.inverted()).transform, (points, line))
    # In shares of the axes, which a later layout may narrow a little.
    letter = 0.068 / (ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi)
    taken = [Bbox.from_bounds(x - 0.008, y - 0.014, 0.016, 0.028) for x, y in centres]
    taken += [Bbox(np.sort(ends, axis=0)).padded(0.002) for ends in pairwise(corners)]
    for point, (x, y), name in zip(points, centres, names, strict=True):
        width = letter * len(name)
        places = [
            (side, lines, Bbox.from_bounds(left, y + (lines - 0.45) * _LABEL_LINE, width, 0.9 * _LABEL_LINE))
            for lines in (0, 0.7, -0.7, 1.5, -1.5, 2.5, -2.5, 3.5, -3.5)
            for side, left in ((1, x + 0.014), (-1, x - 0.014 - width))
        ]
        side, lines, box = min(places, key=lambda place: _clashes(place[2], taken))
        taken.append(box)
        leader = {
            "arrowstyle": "-",
            "color": MUTED,
            "linewidth": 0.5,
            "relpos": (side < 0, 0.5),
            "shrinkB": 4,
        }
        ax.annotate(
            name,
            point,
            (x + 0.014 * side, y + lines * _LABEL_LINE),
            textcoords="axes fraction",
            ha="left" if side > 0 else "right",
            va="center",
            fontsize="small",
            arrowprops=leader if abs(lines) > 1 else None,
        )


def _clashes(box: Bbox, taken: list[Bbox]) -> int:
    return box.count_overlaps(taken) + 2 * int(min(box.min) < 0 or max(box.max) > 1)
