"""Tables and figures as files for a paper."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from analysis.errors import ResultsError
from analysis.io.latex import to_latex
from analysis.tables.display import flat

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def save(item: "pd.DataFrame | Axes | Figure", path: str | os.PathLike[str]) -> Path:
    """Write a table or a plot to a file, and return its path.

    CSV keeps every digit. Text that a spreadsheet would run as a formula gets a leading apostrophe.

    Args:
        item: A DataFrame, or the axes or figure of a plot.
        path: Where to write, in the format that its suffix names: .csv or .tex (as in `to_latex`) for a
            table, and .pdf, .svg or .png for a plot. Missing folders are made.

    Example:
        >>> import analysis, tempfile
        >>> table = analysis.leaderboard(analysis.load(analysis.EXAMPLE))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     analysis.save(table, f"{folder}/leaderboard.tex").name
        'leaderboard.tex'
    """
    if isinstance(item, pd.DataFrame):
        path = _prepared(path, "table", (".csv", ".tex"))
        if path.suffix.lower() == ".tex":
            path.write_text(to_latex(item), encoding="utf-8")
        else:
            table = flat(item).astype(object).map(_inert).rename(columns=_inert)
            table.to_csv(path, index=False, lineterminator="\r\n")
        return path
    from matplotlib import axes, figure, rc_context

    from analysis.plots.style import refit_legends

    if not isinstance(item, axes.Axes | figure.Figure):
        raise ResultsError(f"only a DataFrame, axes or a figure can be saved, not {type(item).__name__}")
    path = _prepared(path, "plot", (".pdf", ".svg", ".png"))
    whole: Any = item.figure.figure
    refit_legends(whole)
    # Journals refuse the Type 3 fonts that Matplotlib embeds by default.
    with rc_context({"pdf.fonttype": 42}):
        whole.savefig(path, dpi=200, bbox_inches="tight")
    return path


def _prepared(path: str | os.PathLike[str], kind: str, suffixes: tuple[str, ...]) -> Path:
    path = Path(path).expanduser()
    if path.suffix.lower() not in suffixes:
        raise ResultsError(f"cannot save a {kind} as {path.name!r}: end the name in {' or '.join(suffixes)}")
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _inert(cell: Any) -> Any:
    if isinstance(cell, np.ndarray):
        return cell.tolist()
    is_formula = isinstance(cell, str) and (
        cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    )
    return f"'{cell}" if is_formula else cell
