"""The report's figures: which panels each scenario gets, and their PNG files."""

import hashlib
import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from math import ceil

from matplotlib import style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from analysis.errors import ResultsError
from analysis.metrics import main_metric, recorded
from analysis.plots.across import grid_height, plot_league, plot_league_pareto, plot_profile
from analysis.plots.lines import plot_certificate, plot_curve
from analysis.plots.matched import plot_budget, plot_tightness
from analysis.plots.points import plot_confidence, plot_distribution, plot_pareto, plot_ranking, rows_height
from analysis.plots.portfolios import plot_drawdown, plot_wealth, plot_weights
from analysis.plots.sweeps import plot_reliability, plot_sweep
from analysis.plots.tuning import plot_tuning
from analysis.results import Results, record
from analysis.tables.backtests import cost_phrase, invested
from analysis.tables.field import field
from analysis.tables.matched import compares_budgets, compares_radii
from analysis.tables.tradeoffs import sweep_metric, swept_settings

#: Written into each PNG, to tell a report's files from the user's.
SIGNATURE = "dro-testbed report"
WIDTH = 11.0
MOST_WEIGHT_PANELS = 6
_THEME = {
    "font.size": 10.5,
    "axes.linewidth": 1.0,
    "xtick.labelsize": 9.5,
    "ytick.labelsize": 9.5,
    "legend.fontsize": 9,
}

Panel = Callable[..., object]


@dataclass(frozen=True)
class Picture:
    name: str
    title: str
    caption: str
    png: bytes


def pictures(results: Results, brief: bool) -> list[Picture]:
    """Every figure of one scenario that has something to show; if `brief`, the main ones."""
    with _themed():
        figures = [*_results(results, brief), *_backtest(results), *_sweeps(results, "sweep", "Grid")]
        if results.validation is not None and not brief:
            figures += _sweeps(results.validation, "tuning", "Tuning")
        return figures


def league_pictures(results: Results) -> list[Picture]:
    """The figures over one group of scenarios, if it has several, and learners to compare."""
    if len(results.scenarios) < 2 or len(results.learners) < 2:
        return []
    with _themed():
        return [
            Picture(
                "ranks",
                "Learners against scenarios",
                "Each scenario is ranked by its own metric. Its leading group cannot be told from the best.",
                _png([partial(plot_league, results)], grid_height(results)),
            ),
            Picture(
                "profile",
                "Performance profile",
                "The area under a curve is the score, which the legend gives with its 95% interval. "
                "A curve ends below 100% for a skip or a failure.",
                _png([partial(plot_profile, results, legend=False)], 4),
            ),
            Picture(
                "quality-and-time",
                "Quality against time",
                "Scores with their 95% intervals. Times are geometric means over the scenarios in which a "
                "learner is ranked.",
                _png([partial(plot_league_pareto, results)], 4.8),
            ),
        ]


@contextmanager
def _themed() -> Iterator[None]:
    with style.context(["default", _THEME]), warnings.catch_warnings():
        # A name in a script that the font lacks is still whole in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def file_stem(name: str) -> str:
    """A file name that is safe on every system, and differs for different names."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,59}", name):
        return name
    words = re.sub(r"[^a-z0-9]+", "-", name.lower())[:50].strip("-")
    return f"{words}-{hashlib.sha256(name.encode()).hexdigest()[:6]}".lstrip("-")


def _results(results: Results, brief: bool) -> Iterator[Picture]:
    if not (results.matches.status == "ok").any():
        return

    def curves(*names: str) -> list[Panel]:
        return [
            partial(plot_curve, results, name, legend=False)
            for name in dict.fromkeys(names)
            if recorded(results, name)
        ]

    tall, online = rows_height(len(results.learners)), results.rounds.t.nunique() > 1
    rivals, one_history = len(results.learners) > 1, record(results).stream == "history"
    if rivals:
        yield Picture(
            "ranking",
            "Distance from the leader",
            "Learners meet the same samples, so each is compared with the leader "
            f"{'round by round' if one_history else 'seed by seed'}. "
            "Intervals are not corrected for the number of comparisons.",
            _png([partial(plot_ranking, results)], tall),
        )
    if online:
        risk = "excess_risk" if recorded(results, "excess_risk") else "out_of_sample"
        broken = "violation_rate" if recorded(results, "violation_rate") else "violation"
        gaps = (main_metric(results), risk, "dynamic_regret", "robust_gap", "optimality_gap", broken)
        yield Picture(
            "curves",
            "Round by round",
            "Means over the seeds, as in the table, with 95% bands. Lower is better.",
            _png(curves(*gaps[:2], "seconds") if brief else curves(*gaps, "seconds", "memory_bytes")),
        )
    elif results.matches.stream_hash.nunique() > 1:
        spread = _png([partial(plot_distribution, results)], tall)
        yield Picture("distribution", "Seed by seed", "Each box spans 25% to 75% of the seeds.", spread)
    if brief:
        return
    if rivals:
        costs = [cost for cost in ("seconds", "memory_bytes") if cost != main_metric(results)]
        yield Picture(
            "pareto",
            "Quality against cost",
            "Means at the last round. No learner beats one on the front in both quality and cost.",
            _png([partial(plot_pareto, results, cost, legend=False) for cost in costs]),
        )
    matched: list[Panel] = [
        partial(plot, results, legend=False)
        for plot, compares in ((plot_budget, compares_budgets), (plot_tightness, compares_radii))
        if compares(results)
    ]
    if matched:
        yield Picture(
            "equal-terms",
            "Methods on equal terms",
            "Each line joins the best entries of one method, for each budget of time or each coverage.",
            _png(matched, 3.4),
        )
    if online and "diagnostic_half_life" in results.rounds and recorded(results, "diagnostic_half_life"):
        yield Picture(
            "tuning",
            "Learned settings",
            "The radius and the half-life that a learner's weights amount to: medians over the seeds.",
            _png([partial(plot_tuning, results, legend=False)], 3.4),
        )
    judged = recorded(results, "certificate") and recorded(results, "out_of_sample")
    if judged and online:
        yield Picture(
            "certificates",
            "Certificates",
            "A certificate holds while it lies above the out-of-sample loss of its decision.",
            _png([partial(plot_certificate, results, legend=False), *curves("certificate_gap")], 3.6),
        )
    if judged and results.matches.stream_hash.nunique() > 1:
        yield Picture(
            "confidence",
            "How often certificates held",
            "At the last round, with Clopper–Pearson intervals. A trial is one distinct stream. "
            "A violated constraint or an unfinished match counts as a miss.",
            _png([partial(plot_confidence, results)], tall),
        )
    if distances := curves("wasserstein_compression", "wasserstein_truth"):
        yield Picture(
            "wasserstein",
            "Wasserstein distances",
            "Exact distances from the atoms that a learner keeps to the samples that it has seen, "
            "and to a sample of the true distribution.",
            _png(distances),
        )


def _backtest(results: Results) -> list[Picture]:
    if not record(results).assets or not (held := set(invested(results).learner)):
        return []
    entrants = field(results, main_metric(results))
    best = [name for name in (*entrants.ranked, *entrants.unranked) if name in held]
    weights: list[Panel] = [
        partial(plot_weights, results, learner, legend=False) for learner in best[:MOST_WEIGHT_PANELS]
    ]
    whose = "each learner" if len(weights) == len(best) else f"the first {len(weights)} learners"
    try:
        return [
            Picture(
                "wealth",
                "Wealth and drawdown",
                f"From a wealth of 1, {cost_phrase(results)}.",
                _png([partial(plot, results, legend=False) for plot in (plot_wealth, plot_drawdown)], 3.6),
            ),
            Picture("weights", "Weights", f"The share of wealth in each asset, for {whose}.", _png(weights)),
        ]
    except ResultsError:  # The page says which file is damaged, in place of the backtest.
        return []


def _sweeps(results: Results, name: str, title: str) -> Iterator[Picture]:
    caption = "Means at the last round."
    if name == "tuning":
        caption = "What tuning chose from: validation matches, which enter no other number of this report."
    metric = sweep_metric(results)
    for setting in swept_settings(results) if recorded(results, metric) else []:
        panels: list[Panel] = [partial(plot_sweep, results, setting, metric, legend=False)]
        if recorded(results, "certificate") and recorded(results, "out_of_sample"):
            if metric != "certificate":
                panels += [partial(plot_sweep, results, setting, "certificate", legend=False)]
            panels += [partial(plot_reliability, results, setting, metric, legend=False)]
        yield Picture(f"{name}-{file_stem(setting)}", f"{title}: {setting}", caption, _png(panels))


def _png(panels: list[Panel], height: float = 3.0) -> bytes:
    """The panels in rows, above one legend for all."""
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = ceil(len(panels) / columns)
    figure = Figure(figsize=(WIDTH, rows * height), dpi=130)
    canvas, keys = FigureCanvasAgg(figure), dict[str, Artist]()
    for panel in panels:
        panel(ax=(ax := figure.add_axes((0.07, 0.1, 0.9 / columns, 0.8 / rows))))
        handles, labels = ax.get_legend_handles_labels()
        keys |= dict(zip(labels, handles, strict=True))
    total = rows * height + (_add_legend(figure, keys) if keys else 0.0)
    figure.set_figheight(total)
    # Placed by hand: a layout engine measures every tick, which takes as long as drawing it.
    for place, ax in enumerate(figure.axes):
        (row, column), (left, below) = divmod(place, columns), _margins(ax)
        x, y = column * WIDTH / columns + left, total - (row + 1) * height + below
        size = (WIDTH / columns - left - 0.2) / WIDTH, (height - below - 0.35) / total
        ax.set_position((x / WIDTH, y / total, *size))
    file = io.BytesIO()
    canvas.print_png(file, metadata={"Software": SIGNATURE}, pil_kwargs={"compress_level": 3})
    return file.getvalue()


def _margins(ax: Axes) -> tuple[float, float]:
    """The inches that labels need to the left of `ax`, and below it."""
    numbers = ax.yaxis.get_major_formatter().format_ticks(list(ax.yaxis.get_majorticklocs()))
    left, below = 0.2 + 0.085 * max([6, *map(len, numbers)]) + 0.2 * bool(ax.get_ylabel()), 0.55
    if isinstance(ax.yaxis.get_major_locator(), FixedLocator) and (names := ax.get_yticklabels()):
        left = 0.2 + max(name.get_window_extent().width for name in names) / ax.figure.dpi
    if isinstance(ax.xaxis.get_major_locator(), FixedLocator) and (names := ax.get_xticklabels()):
        below = (
            0.4
            + 0.15 * ax.get_xlabel().count("\n")
            + max(name.get_window_extent().height for name in names) / ax.figure.dpi
        )
        left = max(left, names[0].get_window_extent().width / ax.figure.dpi)
    return min(left, WIDTH / 2), below


def _add_legend(figure: Figure, keys: dict[str, Artist]) -> float:
    """Put a legend at the foot of `figure`, and return its height in inches."""
    longest = max(len(line) for label in keys for line in label.split("\n"))
    down = ceil(len(keys) / max(int(WIDTH / (0.55 + 0.072 * longest)), 1))
    legend = figure.legend(
        keys.values(), keys, loc="lower center", ncols=ceil(len(keys) / down), frameon=False
    )
    return legend.get_window_extent().height / figure.dpi + 0.08
