"""A backtest's wealth, drawdown and weights over time."""

from collections.abc import Callable

import numpy as np
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from analysis.errors import ResultsError
from analysis.plots.lines import featured
from analysis.plots.style import COLOURS, FAINT, Canvas, fit_scale, looks, plain
from analysis.results import Results, known, one_scenario, record, remembered
from analysis.stats import Array
from analysis.tables.backtests import Account, accounts, check_cost, cost_in, invested, portfolios

_MOST_ASSETS, _MOST_STEPS = 20, 500


def plot_wealth(
    results: Results,
    cost: float | None = None,
    *,
    scenario: str | None = None,
    seed: int | None = None,
    ax: Axes | None = None,
    legend: bool = True,
) -> Axes:
    """Each learner's wealth, from 1, against the date; against the round where the samples have no dates.

    Args:
        results: What `load` returned.
        cost: The cost of trading, as in `backtest`.
        scenario: Which scenario, if there are several.
        seed: Which seed; by default the first that any learner finished.
        ax: The axes to draw on; by default those of a new figure.
        legend: Whether to draw the legend.

    Example:
        >>> import analysis
        >>> ax = analysis.plot_wealth(analysis.load(analysis.EXAMPLE), cost=0.001, scenario="prices")
        >>> ax.get_title("left")
        'Wealth, after costs of 0.1%'
    """
    ax = _lines(ax, one_scenario(results, scenario), "Wealth", Account.wealth, cost, seed, legend)
    fit_scale(ax, "y", [value for line in ax.lines for value in np.ravel(line.get_ydata())], span=4)
    return ax


def plot_drawdown(
    results: Results,
    cost: float | None = None,
    *,
    scenario: str | None = None,
    seed: int | None = None,
    ax: Axes | None = None,
    legend: bool = True,
) -> Axes:
    """How far each learner's wealth is below its highest so far, against the date.

    Args:
        results: What `load` returned.
        cost: The cost of trading, as in `backtest`.
        scenario: Which scenario, if there are several.
        seed: Which seed; by default the first that any learner finished.
        ax: The axes to draw on; by default those of a new figure.
        legend: Whether to draw the legend.

    Example:
        >>> import analysis
        >>> analysis.plot_drawdown(analysis.load(analysis.EXAMPLE), scenario="prices").get_title("left")
        'Drawdown'
    """
    results = one_scenario(results, scenario)
    ax = _lines(ax, results, "Drawdown", lambda held, paid: -held.drawdown(paid), cost, seed, legend)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return ax


def plot_weights(
    results: Results,
    learner: str | None = None,
    *,
    scenario: str | None = None,
    seed: int | None = None,
    ax: Axes | None = None,
    legend: bool = True,
) -> Axes:
    """One learner's share of wealth in each asset, stacked, against the date. Short positions lie below 0.

    Of more than 20 assets, those that the learners hold most are shown. Of more than 500 rounds, neighbours
    are averaged.

    Args:
        results: What `load` returned.
        learner: Which learner, if there are several.
        scenario: Which scenario, if there are several.
        seed: Which seed; by default the first that any learner finished.
        ax: The axes to draw on; by default those of a new figure.
        legend: Whether to draw the legend.

    Example:
        >>> import analysis
        >>> ax = analysis.plot_weights(analysis.load(analysis.EXAMPLE), "saa", scenario="prices")
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['A', 'B', 'C', 'D']
    """
    results = one_scenario(results, scenario)
    if learner is None and len(results.learners) > 1:
        raise ResultsError(f"pass learner=, one of {results.learners}")
    learner = known("learner", learner or results.learners[0], results.learners)
    accounts, label = _accounts(results, seed)
    canvas, title = Canvas(ax), plain(learner)
    if learner not in accounts:
        return canvas.blank(title, "No finished match")
    assets, held = record(results).assets, accounts[learner]
    # Chosen over all learners, so that an asset has one colour in each of their plots.
    sizes = np.mean([abs(each.weights).mean(axis=0) for each in accounts.values()], axis=0)
    shown = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_ASSETS])
    step = -(-len(held.weights) // _MOST_STEPS)
    starts = np.arange(0, len(held.weights), step)
    weights = np.add.reduceat(held.weights, starts) / np.diff([*starts, len(held.weights)])[:, None]
    names = [plain(assets[asset], 24) for asset in shown]
    colours = [colormaps["tab20"](2 * place % 20 + place // 10) for place in range(len(shown))]
    times = _times(held)[starts]
    for sign in (1, -1) if weights.min() < -1e-4 else (1,):
        side = sign * np.maximum(sign * weights, 0)
        layers = list(side[:, shown].T)
        if len(shown) < len(assets):
            layers.append(np.delete(side, shown, axis=1).sum(axis=1))
        labels = [*names, "other assets"] if sign == 1 else []
        canvas.ax.stackplot(times, layers, labels=labels, colors=[*colours, "#EEF0F3"], linewidth=0)
    canvas.ax.margins(0)
    canvas.ax.yaxis.set_major_formatter(PercentFormatter(1))
    return canvas.finish(title, _time_axis(canvas.ax, held, label), "", legend)


@remembered
def _accounts(results: Results, seed: int | None) -> tuple[dict[str, Account], str]:
    """Each learner's account on one seed, and words for that seed if others differ from it."""
    portfolios(results)
    done = invested(results)
    seeds = sorted(set(done.seed.tolist()))
    if seed is not None and seed not in seeds:
        raise ResultsError(f"no match with seed {seed!r} has finished: the seeds are {seeds}")
    chosen = done[done.seed == (min(seeds, default=0) if seed is None else seed)]
    found = dict(accounts(results, chosen.key))
    by_learner = {match.learner: found[match.key] for match in chosen.itertuples()}
    return by_learner, f" (seed {chosen.seed.iloc[0]})" if len(seeds) > 1 else ""


def _lines(
    ax: Axes | None,
    results: Results,
    title: str,
    path: Callable[[Account, float], Array],
    cost: float | None,
    seed: int | None,
    legend: bool,
) -> Axes:
    check_cost(cost)
    cost = cost_in(results, cost)
    accounts, label = _accounts(results, seed)
    canvas = Canvas(ax)
    if not accounts:
        return canvas.blank(title, "No finished match")
    look, shown = looks(results), featured(results) if len(accounts) > len(COLOURS) else list(accounts)
    for place, (learner, held) in enumerate(accounts.items()):
        line: dict = {"color": FAINT, "linewidth": 0.7, "zorder": 1}
        if learner in shown:
            step = max(len(held.weights) // 4, 1)
            line = {"color": look[learner].color, "linewidth": 1.1, "label": plain(learner)}
            line |= {"marker": look[learner].marker, "markersize": 4.5}
            line["markevery"] = (place * step // len(accounts), step)
        canvas.ax.plot(_times(held), path(held, cost), **line)
    if set(accounts) - set(shown):
        canvas.key("other learners", color=FAINT, linewidth=0.7)
    title += f", after costs of {100 * cost:g}{plain('%')}" if cost else ""
    return canvas.finish(title, _time_axis(canvas.ax, held, label), "", legend)


def _times(held: Account) -> NDArray:
    return np.arange(1, len(held.weights) + 1) if held.dates is None else held.dates


def _time_axis(ax: Axes, held: Account, seed: str) -> str:
    """Set the ticks for dates, and return the axis' label."""
    if held.dates is None:
        return f"Round{seed}"
    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return f"Date{seed}"
