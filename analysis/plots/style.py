"""Colours, labels, scales and legends, the same in every plot.

The plots import seaborn where they use it: that takes a second, and the report of a single match needs none.
"""

import textwrap
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from matplotlib import rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from analysis.io.latex import latex_text
from analysis.results import Results, published
from analysis.tables.display import PUBLISHED, printable

# Okabe and Ito's colours for colour-blind readers, less their yellow, and two of Paul Tol's.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#222222", "#882255", "#332288")
# Ten markers against nine colours: no pair repeats before the 91st learner.
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<", ">", "p")
#: A legend with more rows gets a smaller font.
_MOST_ROWS = 4
_OURS = "legend below the axes"
INK, MUTED, FAINT = "#222222", "#6B7280", "#C9CDD4"


@dataclass(frozen=True)
class Look:
    color: str
    marker: str


def looks(results: Results) -> dict[str, Look]:
    """Each learner's colour and marker, by its place in the spec."""
    return {
        learner: Look(COLOURS[place % len(COLOURS)], MARKERS[place % len(MARKERS)])
        for place, learner in enumerate(results._learners)
    }


def plain(name: str, width: int = 48) -> str:
    """A user's name as Matplotlib must get it to show it unchanged, on lines of at most `width`."""
    lines = textwrap.wrap(printable(name), width, max_lines=3, placeholder="…", break_on_hyphens=False)
    if rcParams["text.usetex"]:
        return "\n".join(map(latex_text, lines))
    text = "\n".join(lines)
    if rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    # Legends drop a label that starts with an underscore.
    return f"\N{ZERO WIDTH SPACE}{text}" if text.startswith("_") else text


def labels(results: Results, width: int = 48) -> dict[str, str]:
    """Each learner's name for a plot, with a mark if it comes from a reference."""
    elsewhere = published(results)
    return {name: plain(name + PUBLISHED * (name in elsewhere), width) for name in results.learners}


def place_legend(ax: Axes) -> float:
    """Put the legend below the axes, in as many columns as their width allows. Returns its inches."""
    dpi = ax.figure.dpi
    drop = 2.4 * rcParams["font.size"] / 72 + 0.12 * bool(ax.get_xlabel())
    below = ax.transAxes + ScaledTranslation(0, -drop, ax.figure.dpi_scale_trans)
    style: dict = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below, "borderpad": 0}
    style |= {"frameon": False, "columnspacing": 1, "handlelength": 1.6, "labelspacing": 0.3}
    # A later layout may narrow the axes to make room for their ticks.
    room = min(ax.get_position().width * ax.figure.bbox.width, ax.figure.bbox.width - 0.6 * dpi) + 0.2 * dpi
    for size in ("small", "x-small"):
        single = ax.legend(fontsize=size, **style)
        widths = np.array([text.get_window_extent().width for text in single.texts])
        widths += single.get_window_extent().width - widths.max() + 0.11 * dpi
        fitting = [n for n in range(1, len(widths) + 1) if sum(map(max, np.array_split(widths, n))) <= room]
        if len(widths) <= _MOST_ROWS * (columns := max(fitting, default=1)):
            break
    legend = ax.legend(ncols=columns, fontsize=size, **style)
    legend.set_gid(_OURS)
    return legend.get_window_extent().height / dpi + 0.1


def refit_legends(figure: Figure) -> None:
    """Place our legends again where the figure has become too narrow for them."""
    for ax in figure.axes:
        legend = ax.get_legend()
        if legend and legend.get_gid() == _OURS and legend.get_window_extent().width > figure.bbox.width:
            place_legend(ax)


class Canvas:
    """The axes of one plot: the caller's, or those of a new figure which grows to hold the legend."""

    def __init__(self, ax: Axes | None, height: float = 3.8, width: float = 8) -> None:
        self.own = ax is None
        if ax is None:
            # pyplot picks a backend, which the report's own figures have no need of.
            from matplotlib import pyplot

            ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
        self.ax = ax

    def key(self, label: str, **line: Any) -> None:
        """Add an entry to the legend."""
        self.ax.plot([], [], label=label, **{"color": MUTED, "markersize": 5, **line})

    def finish(self, title: str, xlabel: str, ylabel: str, legend: bool = True) -> Axes:
        ax = self.ax
        ax.set_title(title, loc="left", fontweight="bold", fontsize="medium", y=1.0, wrap=True)
        ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
        ax.grid(color="#E8EAEE", linewidth=0.8)
        ax.tick_params(which="both", color=FAINT)
        for axis in (ax.xaxis, ax.yaxis):
            # Ticks that depend on the axes' size would change after the layout has made room for them.
            if isinstance(locator := axis.get_major_locator(), ticker.AutoLocator):
                locator.set_params(nbins=6)
        ax.spines[:].set_color(FAINT)
        ax.spines[["top", "right"]].set_visible(False)
        if legend and ax.get_legend_handles_labels()[0]:
            self._make_room(place_legend(ax))
        return ax

    def _make_room(self, inches: float) -> None:
        ax, whole = self.ax, cast(Figure, self.ax.figure.figure)
        if self.own:
            whole.set_figheight(whole.get_figheight() + inches)
        elif whole.get_layout_engine() is None:
            # As a colour bar does, the legend takes its room from the axes, and so spares their neighbours.
            box = ax.get_subplotspec().get_position(whole) if ax.get_subplotspec() else ax.get_position()  # type: ignore[union-attr]
            taken = min((inches + 0.15) * whole.dpi / ax.figure.bbox.height, 0.8 * box.height)
            ax.set_position((box.x0, box.y0 + taken, box.width, box.height - taken))
            ax.set_in_layout(True)

    def blank(self, title: str, why: str = "Nothing was recorded") -> Axes:
        self.ax.text(0.5, 0.5, why, color=MUTED, ha="center", transform=self.ax.transAxes)
        self.ax.set(xticks=[], yticks=[])
        return self.finish(title, "", "", legend=False)


def fit_scale(ax: Axes, which: str, values: ArrayLike, span: float = 12) -> None:
    """Make the "x" or "y" axis logarithmic if the sizes of `values` differ by more than the factor `span`.

    With zeros or negative values it stays linear near 0, so that none is dropped.
    """
    values = np.asarray(values, dtype=float).ravel()
    values = values[np.isfinite(values)]
    largest = abs(values).max(initial=0)
    signed = (values < -1e-3 * largest).any()
    # A gap that is 0 but for a solver's rounding must not stretch the axis over many more decades.
    rounding = max(1e-6 * largest, 0 if signed else -10 * values.min(initial=0))
    sizes = abs(values)[abs(values) > rounding]
    if not len(sizes):
        return
    small = np.quantile(sizes, 0.5 if signed else 0.05, method="lower")
    if largest <= span * small:
        return
    axis, set_scale = (ax.xaxis, ax.set_xscale) if which == "x" else (ax.yaxis, ax.set_yscale)
    if (values > rounding).all():
        set_scale("log")
        if largest < 100 * sizes.min():
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    else:
        set_scale("symlog", linthresh=10 ** np.floor(np.log10(small)), linscale=0.7)
        axis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(ticker.NullLocator())
    ax.autoscale_view()
