"""Tables as LaTeX, ready for a paper."""

import math
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from analysis.errors import ResultsError
from analysis.metrics import with_bounds
from analysis.tables.display import (
    BLANK,
    PUBLISHED,
    SHARES,
    as_text,
    flat,
    heading,
    interval,
    marked,
    number,
    printable,
    score_interval,
)

_LATEX = str.maketrans(
    {letter: f"\\{letter}" for letter in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # At the start of a row, these would be read as arguments of the line break before it.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        # pdfLaTeX has no text glyphs for the symbols that notes use.
        "∞": r"$\infty$",
        "≤": r"$\le$",
        "≥": r"$\ge$",
        "−": "$-$",
        "ℓ": r"$\ell$",
        "ε": r"$\varepsilon$",
        "ψ": r"$\psi$",
        "ω": r"$\omega$",
        "Φ": r"$\Phi$",
        PUBLISHED: r"$^\dagger$",
    }
)

_BLANK, _BOLD_POWER = "--", r"\boldmath"
_LEADERBOARD = {"rank", "learner", "metric", "ci_low", "behind_low", "robust_gap_lower", "leading", "note"}
_LEAGUE = ["score_group", "learner", "score", "score_low", "score_high", "skipped", "wins", "relative_time"]
_TIGHTNESS = ["scenario", "learner", "at_level", "certificate", "loss", "confidence", "trials"]
_P_VALUES = ("p", "p_holm")
_PLACES = {
    **dict.fromkeys(SHARES, 1),
    "sharpe": 2,
    "score": 2,
    "relative_time": 2,
    "mean_rank": 2,
    "improvement": 2,
}
_LETTERS_ACROSS = 70


def to_latex(table: pd.DataFrame, *, raw: bool = False) -> str:
    """A table as a `tabular` for a paper, which needs `\\usepackage{booktabs}` and nothing else.

    Headers are words, and a column's numbers are aligned at the decimal point. Each scenario gets a block of
    rows. A mean takes in its interval, as mean ± half the interval's width, and a gap that is not exact shows
    its bounds. Where the column `leading` marks some of a scenario's ranked learners, those are in bold.
    A learner with a `reference` gets a dagger, to say that its matches were not played here.

    Args:
        table: Any DataFrame. A whole `leaderboard`, `league`, `budget` or `tightness` is cut to the columns
            that fit a page. To choose others,
            keep `leading`, `ci_low` and `ci_high` among them, and a gap's `_lower` and `_upper`.
        raw: Write every column under its own name, with each number to four digits.

    Example:
        >>> import analysis, pandas
        >>> table = pandas.DataFrame({"total_loss": [12.3], "ci_low": [12.1], "ci_high": [12.5]})
        >>> print(analysis.to_latex(table))
        \\begin{tabular}{r}
        \\toprule
        Total loss \\\\
        \\midrule
        12.30 $\\pm$ 0.20 \\\\
        \\bottomrule
        \\end{tabular}
        <BLANKLINE>
    """
    if not isinstance(table, pd.DataFrame):
        raise ResultsError(f"only a DataFrame can be written as LaTeX, not {type(table).__name__}")
    table = flat(table).rename(columns=str)
    if raw:
        text = as_text(table)
        headers, body = list(text.columns), [_row(row) for row in text.map(latex_text).to_numpy()]
        return _tabular(table, headers, map(latex_text, headers), body)
    table = _for_a_page(table)
    keys = [name for name in ("scenario", "metric", "budget") if name in table]
    keys = keys if {"scenario", "learner"} <= set(table.columns) else []
    keys = keys or [name for name in ("score_group", "entrant") if name in table][:1]
    in_blocks = bool(keys) and len(table) > 0
    keys = keys if in_blocks else []
    groups = table.groupby(keys, sort=False, dropna=False) if in_blocks else [((), table)]
    blocks = [(_title(dict(zip(keys, labels, strict=True))), _cells(rows)) for labels, rows in groups]
    names = [name for name in table.columns if name not in keys and any(name in b for _, b in blocks)]
    body = []
    for title, cells in blocks:
        if in_blocks:
            body += [r"\midrule"] * bool(body) + [
                rf"\multicolumn{{{len(names)}}}{{l}}{{\emph{{{title}}}}} \\"
            ]
        body += map(_row, cells.reindex(columns=names, fill_value=_BLANK).to_numpy())
    return _tabular(table, names, _fitted([_header(table, name) for name in names]), body)


def latex_text(text: str) -> str:
    return printable(text).translate(_LATEX)


def _tabular(table: pd.DataFrame, names: list[str], headers: Iterable[str], body: list[str]) -> str:
    alignment = "".join("r" if pd.api.types.is_numeric_dtype(table[name]) else "l" for name in names)
    top = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", _row(headers), r"\midrule"]
    return "\n".join([*top, *body, r"\bottomrule", r"\end{tabular}", ""])


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _for_a_page(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its `reference` as marks, and without the lesser columns of a whole wide one."""
    names = set(table.columns)
    wanted = list(table.columns)
    if names >= _LEADERBOARD or names >= {"round_seconds", "clock", "metric", "method"}:
        ranked_by = [column for metric in table.metric.unique() for column in with_bounds(metric)]
        means = [*ranked_by, "ci_low", "ci_high", "behind", "behind_low", "behind_high"]
        wanted = [
            "scenario",
            "metric",
            "budget",
            "rank",
            "learner",
            "leading",
            *means,
            "seconds",
            "round_seconds",
        ]
    elif names >= {"score_low", "front", "score_group", "reference"}:
        wanted = _LEAGUE
    elif names >= {"at_level", "reached", "method", "reference"}:
        wanted = _TIGHTNESS
    if names >= {"learner", "method"}:
        table = table.assign(learner=table.learner.where(table.learner.notna(), table.method))
    if names >= {"learner", "reference"} and len(table):
        table = table.assign(learner=marked(table)).drop(columns="reference")
    if "score_group" in names and table.score_group.isna().all():
        table = table.drop(columns="score_group")
    if names >= {"entrant", "metric", "verdict"}:
        table = table.assign(metric=table.metric.map(heading), verdict=table.verdict.str.split(":").str[0])
    return table[[name for name in dict.fromkeys(wanted) if name in table]]


def _title(labels: dict[str, object]) -> str:
    words = {
        "metric": lambda metric: f"by {heading(str(metric)).lower()}",
        "budget": lambda seconds: f"within {number(seconds)} s a round",
        "score_group": lambda group: "Other scenarios" if pd.isna(group) else str(group),
    }
    return latex_text(", ".join(words.get(name, str)(label) for name, label in labels.items()))


def _header(table: pd.DataFrame, name: str) -> str:
    if name.endswith("_low") and f"{name.removesuffix('_low')}_high" in table:
        return "95% interval"
    return heading(name) + " (%)" * (name in SHARES and pd.api.types.is_float_dtype(table[name]))


def _fitted(headers: list[str]) -> list[str]:
    """The headers as LaTeX; on two lines, if one would be wider than a page."""
    if sum(map(len, headers)) <= _LETTERS_ACROSS:
        return [latex_text(header) for header in headers]
    lines = [[latex_text(line) for line in header.split(" ", 1)] for header in headers]
    return [rf"\shortstack[r]{{{each[0]}\\{each[1]}}}" if each[1:] else each[0] for each in lines]


def _cells(rows: pd.DataFrame) -> pd.DataFrame:
    """One block as LaTeX, without the columns that others have taken in."""
    rows = rows.reset_index(drop=True)
    cells = as_text(rows).map(lambda cell: _BLANK if cell == BLANK else latex_text(cell))
    numbers = rows.select_dtypes("floating").astype(float)
    for name in numbers.columns.intersection(SHARES):
        numbers[name] *= 100
    halves: dict[str, pd.Series] = {}
    for low in [name for name in rows.columns if name.endswith("_low")]:
        if (high := f"{low.removesuffix('_low')}_high") not in rows:
            continue
        ends = rows[[low, high]].astype(float)
        del cells[high]
        if mean := _centre(rows, low, ends):
            halves[mean] = (ends[high] - ends[low]) / 2 * (100 if mean in SHARES else 1)
        if mean or ends.isna().all(axis=None):
            del cells[low]
        else:
            shares = low == "confidence_low" or (
                low == "ci_low" and "confidence" in rows and "rank" not in rows
            )
            unit = 100 if shares else 1
            shown = score_interval if low == "score_low" else interval
            cells[low] = [latex_text(shown(*pair)) for pair in unit * ends.to_numpy()]
            numbers = numbers.drop(columns=low, errors="ignore")
    bold = _bold(rows, cells)
    main = rows.metric.iloc[0] if "metric" in rows and len(rows) else next(iter(halves), None)
    for name in cells.columns.intersection(numbers.columns):
        aligned = _numbers(name, numbers[name], halves.get(name), bold & (name == main))
        cells[name] = [new or old for new, old in zip(aligned, cells[name], strict=True)]
    for name in cells.columns.intersection(rows.select_dtypes("bool").columns):
        cells[name] = cells[name].replace({"True": "yes", "False": "no"})
    if "learner" in cells:
        cells["learner"] = cells.learner.mask(bold, r"\textbf{" + cells.learner + "}")
    return cells


def _centre(rows: pd.DataFrame, low: str, ends: pd.DataFrame) -> str | None:
    """The column that lies in the middle of the intervals, if there is one."""
    known = ends.notna().all(axis=1)
    own = [low.removesuffix("_low"), *(rows.metric[:1] if "metric" in rows else ())]
    rounding = 1e-6 * ends[known].abs().max(axis=1)
    for name in [*own, *rows.columns] if known.any() else ():
        is_mean = name in rows and name not in ends and pd.api.types.is_float_dtype(rows[name])
        if is_mean and (abs(rows[name][known] - ends[known].mean(axis=1)) <= rounding).all():
            return name
    return None


def _bold(rows: pd.DataFrame, cells: pd.DataFrame) -> pd.Series:
    """The rows of the leading group, whose column then leaves `cells`. A group of all is not singled out."""
    if "leading" not in rows or "learner" not in rows or not pd.api.types.is_bool_dtype(rows.leading):
        return pd.Series(False, rows.index)
    del cells["leading"]
    rivals = rows.leading[rows["rank"].notna()] if "rank" in rows else rows.leading
    return rows.leading & (not rivals.all())


def _numbers(name: str, values: pd.Series, halves: pd.Series | None, bold: pd.Series) -> list[str]:
    """A column's finite numbers, padded so that their decimal points align at the right; others empty."""
    finite = np.isfinite(values)
    places = _places(name, abs(values[finite & (values != 0)]))
    texts = [_number(name, value, places) if ok else "" for value, ok in zip(values, finite, strict=True)]
    # The bold of \textbf is wider than the other digits.
    texts = [
        rf"{{{_BOLD_POWER * ('^' in text)}\fontseries{{b}}\selectfont {text}}}" if text and strong else text
        for text, strong in zip(texts, bold, strict=True)
    ]
    if halves is None:
        return texts
    widths = [_number(name, half, places) if math.isfinite(half) else "" for half in halves]
    longest = max(widths, key=len)
    for row, width in enumerate(widths):
        lacking = 0 if "$" in longest else len(longest) - len(width)
        pad = rf"\phantom{{{'0' * lacking}}}" * bool(lacking)
        if texts[row] and longest:
            texts[row] += rf" $\pm$ {pad}{width}" if width else rf" \phantom{{$\pm$ {longest}}}"
    return texts


def _places(name: str, sizes: pd.Series) -> int | None:
    """Decimals for four digits of the largest size and two of the smallest; None for powers of ten."""
    if name in _P_VALUES:
        return 3
    if name in _PLACES or sizes.empty:
        return _PLACES.get(name, 1)
    largest, smallest = (math.floor(math.log10(size)) for size in (sizes.max(), sizes.min()))
    if not -5 < largest < 7:
        return None
    return max(min(max(3 - largest, 1 - smallest), 5 - largest), 0)


def _number(name: str, value: float, places: int | None) -> str:
    if name in _P_VALUES and 0 <= value < 0.001:
        return "$<$0.001"
    lost = places is not None and name not in _PLACES and abs(value) < 0.5 * 10.0**-places
    if value and (places is None or lost):
        return re.sub(r"(.*)e\+?(-?)0*(\d+)", r"$\1\\times10^{\2\3}$", f"{value:.2e}")
    return f"{value:z.{places or 0}f}".replace("-", "$-$")
