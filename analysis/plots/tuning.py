"""The settings that a learner chooses for itself as it plays."""

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from analysis.plots.style import FAINT, Canvas, labels, looks
from analysis.results import Results, one_scenario
from analysis.tables.field import finished

_TITLE = "Learned radius and half-life"
_HALF_LIFE = "diagnostic_half_life"


def plot_tuning(
    results: Results, *, scenario: str | None = None, ax: Axes | None = None, legend: bool = True
) -> Axes:
    """The radius (solid) and the half-life (dashed) that `self-tuning` had settled on at each checkpoint.

    Each is the median over the seeds. Any learner that reports the diagnostic `half_life` is drawn.

    Args:
        results: What `load` returned.
        scenario: Which scenario, if there are several.
        ax: The axes to draw the radius on; by default those of a new figure. The half-life has a twin.
        legend: Whether to draw the legend.

    Example:
        >>> import analysis
        >>> analysis.plot_tuning(analysis.load(analysis.EXAMPLE), scenario="prices").get_title("left")
        'Learned radius and half-life'
    """
    results, canvas = one_scenario(results, scenario), Canvas(ax)
    rows = finished(results)
    if _HALF_LIFE not in rows or (rows := rows.dropna(subset=_HALF_LIFE)).empty:
        return canvas.blank(_TITLE, "No learner here reports a half-life, as self-tuning does")
    medians = rows.groupby(["learner", "t"], observed=True)[["learner_radius", _HALF_LIFE]].median()
    twin, styles, names = canvas.ax.twinx(), looks(results), labels(results)
    for learner in medians.index.unique("learner"):
        own, look = medians.loc[learner], styles[learner]
        line: dict = {"color": look.color, "marker": look.marker if len(own) < 25 else "", "markersize": 4}
        canvas.ax.plot(own.index, own.learner_radius, label=names[learner], **line)
        twin.plot(own.index, own[_HALF_LIFE], linestyle="--", **line)
    canvas.ax.set_ylim(bottom=0)
    canvas.ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    twin.set(ylabel="Half-life in samples (dashed)", ylim=(0, None))
    twin.tick_params(color=FAINT)
    twin.spines[:].set_color(FAINT)
    twin.spines["top"].set_visible(False)
    return canvas.finish(_TITLE, "Round", "Radius (solid)", legend)
