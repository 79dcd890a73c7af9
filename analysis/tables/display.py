"""Tables as people read them."""

import math
import textwrap
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from analysis.errors import ResultsError
from analysis.io.loading import faults
from analysis.metrics import METRICS, contests, describe
from analysis.results import Results, published, record, remembered
from analysis.tables.backtests import DEFAULT_LEVEL, backtest, cost_phrase, invested
from analysis.tables.field import unlike_machines
from analysis.tables.leagues import league, newcomers, standing
from analysis.tables.standings import SHOWN, leaderboard
from analysis.tables.verdicts import winners

BLANK = "-"
WIDTH = 100
#: Follows the name of a learner whose matches were not played here.
PUBLISHED = "†"
#: Columns that are read as percentages.
SHARES = ("annual_return", "volatility", "max_drawdown", "turnover", "confidence", "coverage", "violations")
#: Columns of words, which are aligned at the left.
NAMES = ("learner", "method", "scenario", "metric", "rival", "verdict")
_HEADINGS = {name: metric.title for name, metric in METRICS.items()} | {
    "out_of_sample": "Out of sample",
    "t": "Round",
    "x": "Decision",
    "p": "p",
    "p_holm": "Holm p",
    "q25": "Lower quartile",
    "q75": "Upper quartile",
    "ci_low": "Interval from",
    "ci_high": "Interval to",
    "cvar": "CVaR",
    "sharpe": "Sharpe ratio",
    "loss": "Mean loss",
    "budget": "Budget (s)",
    "round_seconds": "Time a round (s)",
    "at_level": "Certificate at level",
}


def heading(column: str) -> str:
    """A column's name as a reader would write it.

    >>> heading("max_drawdown"), heading("cvar"), heading("K")
    ('Max drawdown', 'CVaR', 'K')
    """
    words = column.replace("_", " ")
    return _HEADINGS.get(column, words[:1].upper() + words[1:])


def number(value: Any) -> str:
    """Four significant digits; whole numbers and text stay as they are.

    >>> [number(value) for value in (0.012345, 123456.7, 3, None)]
    ['0.01235', '123457', '3', '-']
    """
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join(map(number, value))
    if isinstance(value, dict):
        return ", ".join(f"{name}={setting}" for name, setting in value.items())
    if pd.isna(value):
        return BLANK
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value + 0.0:.4g}"


def interval(low: float, high: float) -> str:
    return BLANK if math.isnan(low) and math.isnan(high) else f"[{number(low)}, {number(high)}]"


def score_interval(low: float, high: float) -> str:
    return BLANK if math.isnan(low) else f"[{low:.2f}, {high:.2f}]"


def size(count: float) -> str:
    """Bytes in decimal units."""
    if math.isnan(count):
        return BLANK
    power = min(int(math.log10(max(count, 1) * 1.0005) // 3), 3)
    return f"{count / 1000**power:.3g} {('B', 'kB', 'MB', 'GB')[power]}"


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Every cell as text. A column with `_lower` and `_upper` ones shows them where it is not exact."""
    columns = {name: [number(value) for value in table[name].astype(object)] for name in table.columns}
    for name in table.columns:
        if (lower := f"{name}_lower") in columns and (upper := f"{name}_upper") in columns:
            cells = zip(table[name], table[lower], table[upper], strict=True)
            columns[name] = [
                interval(low, high) if pd.isna(exact) else number(exact) for exact, low, high in cells
            ]
            del columns[lower], columns[upper]
    return pd.DataFrame(columns, dtype=object)


def marked(rows: pd.DataFrame) -> list[str]:
    """The learners' names, with a mark on those that come from a reference."""
    pairs = zip(rows.learner, rows.reference.notna(), strict=True)
    return [number(name) + PUBLISHED * elsewhere for name, elsewhere in pairs]


def reference_note(results: Results) -> str:
    """What the mark of `marked` means; empty if no row has it."""
    names = ", ".join(dict.fromkeys(published(results).values()))
    return names and f"{PUBLISHED} Not played here: taken from the published results of {names}."


def league_board(rows: pd.DataFrame) -> pd.DataFrame:
    """One group of `league` as text, without its empty columns."""
    columns = {"learner": marked(rows), "score": [f"{score:.2f}" for score in rows.score]}
    columns["95% interval"] = list(map(score_interval, rows.score_low, rows.score_high))
    counts = as_text(rows[["scenarios", "skipped", "ranked", "leading", "wins"]])
    columns |= {name: list(counts[name]) for name in counts}
    columns["relative_time"] = [number(float(f"{time:.2g}")) for time in rows.relative_time]
    return _filled(pd.DataFrame(columns))


def standing_board(rows: pd.DataFrame) -> pd.DataFrame:
    """One entrant's `standing` as text."""
    table = as_text(rows.drop(columns=["entrant", "of", "difference_low", "difference_high"]))
    table["rank"] = [
        BLANK if r == BLANK else f"{r} of {n}" for r, n in zip(table["rank"], rows.of, strict=True)
    ]
    table.insert(6, "95% interval", list(map(interval, rows.difference_low, rows.difference_high)))
    # The scenario's own table gives the reason for a skip.
    return _filled(table.assign(verdict=[verdict.partition(":")[0] for verdict in rows.verdict]))


def _filled(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[:, (table != BLANK).any()]


def board(rows: pd.DataFrame) -> pd.DataFrame:
    """One scenario's leaderboard as text, without its notes and its empty columns."""
    text, metric = as_text(rows), rows.metric.iloc[0]
    columns = {"rank": text["rank"], "learner": marked(rows), metric: text[metric]}
    columns |= {"behind": text.behind, "p": [number(float(f"{p:.2g}")) for p in rows.p]}
    columns |= {name: text[name] for name in SHOWN}
    by_periods = rows.periods.notna().any()
    shares, counts = (rows.coverage, rows.periods) if by_periods else (rows.confidence, rows.trials)
    columns["periods_held" if by_periods else "held"] = [
        BLANK if pd.isna(count) else f"{share * count:.0f}/{count}"
        for share, count in zip(shares, counts, strict=True)
    ]
    columns["seconds"] = [number(float(f"{seconds:.3g}")) for seconds in rows.seconds]
    columns["memory"] = [size(count) for count in rows.memory_bytes]
    table = pd.DataFrame(columns)
    return table.loc[:, (table != BLANK).any() | table.columns.isin(["rank", "learner"])]


def backtest_board(rows: pd.DataFrame) -> pd.DataFrame:
    """One scenario's backtest as text, richest first, without its empty columns."""
    rows = rows.sort_values("wealth", ascending=False, kind="stable").drop(columns=["scenario", "seeds"])
    table = as_text(rows)
    for name in rows.columns.intersection(SHARES):
        table[name] = [BLANK if pd.isna(share) else f"{share:.1%}" for share in rows[name]]
    for name in rows.filter(regex="^(wealth|sharpe)"):
        table[name] = [BLANK if pd.isna(value) else f"{value:.2f}" for value in rows[name]]
    return _filled(table)


def backtest_note(results: Results) -> str:
    """How to read one scenario's `backtest_board`."""
    about = record(results)
    level = about.cvar_level or DEFAULT_LEVEL
    note = f"CVaR is the realised mean loss of the worst {100 * level:g}% of rounds."
    if about.cvar_level:
        note += " The scenario's loss also scores the learner's threshold for that tail."
    if published(results):
        note += " Rows from a reference have no weights, and are left out."
    return f"{note} These figures come with no test: a lead in wealth may be luck."


def cautions(results: Results) -> list[str]:
    """What a reader must know before any number."""
    notes = faults(results)
    if cpus := unlike_machines(results):
        notes.append(
            f"Timings come from unlike machines ({'; '.join(cpus)}). Times cannot be compared between them, "
            "nor can results under an arrival clock."
        )
    return notes


@remembered
def leaderboard_text(results: Results, metric: str | None = None) -> str:
    """The leaderboard as a run prints it: for each scenario a table, its verdict and its notes.

    A portfolio on one history gets its backtest too. Learners that were played beside a reference get their
    `standing` and `league` at the end.

    Args:
        results: What `load` returned.
        metric: A numeric column of `results.rounds`, of which less is better; by default as in `leaderboard`.

    Example:
        >>> import analysis
        >>> print(analysis.leaderboard_text(analysis.load(analysis.EXAMPLE)).splitlines()[0])
        simulated: ranked by regret at the last round, lower is better; means of 5 seeds
    """
    tables = [_scenario_text(*contest) for contest in contests(results, metric)]
    tables += _entrants_text(results, metric) if newcomers(results) else []
    return (
        "\n\n".join([*map(_wrapped, cautions(results)), *tables])
        or "The tournament has no matches to report."
    )


def has_bounds(cells: pd.DataFrame) -> bool:
    """Whether a `board` shows bounds in place of a number."""
    return bool(cells.drop(columns="learner").map(lambda cell: cell.startswith("[")).any(axis=None))


def _scenario_text(scenario: str, results: Results, metric: str) -> str:
    rows = leaderboard(results, metric)
    seeds = int(rows.seeds.max())
    title = f"{scenario}: ranked by {metric} at the last round, lower is better"
    title += f"; means of {seeds} seeds" if seeds > 1 else "; one seed" * seeds
    # A terminal has room for one regret. Excess risk is the out-of-sample loss less a constant.
    spare = {"excess_risk", "regret" if metric == "dynamic_regret" else "dynamic_regret"} - {metric}
    cells = board(rows).drop(columns=list(spare), errors="ignore")
    if max(map(len, _aligned(cells))) > WIDTH:  # The report has it.
        cells = cells.drop(columns="memory", errors="ignore")
    lines = [printable(title), *_aligned(cells), _wrapped(winners(results, metric).verdict[0])]
    lines.append(_wrapped(describe(results.rounds, metric).explanation))
    if note := reference_note(results):
        lines.append(_wrapped(note))
    if has_bounds(cells):
        lines.append("[a, b]: known only within these bounds. The order is exact, as all share the minimum.")
    for note, learners in rows[rows.note != ""].groupby("note", sort=False).learner:
        lines.append(_wrapped(f"{', '.join(learners)}: {note}", "  "))
    if len(invested(results)) and record(results).assets and record(results).stream == "history":
        lines += ["", *_backtest_text(scenario, results)]
    return "\n".join(lines)


def _entrants_text(results: Results, metric: str | None) -> list[str]:
    parts = []
    for entrant, rows in standing(results, metric=metric).groupby("entrant", sort=False):
        title = f"{entrant}: its standing against the best of the reference; a negative difference is better"
        parts.append([printable(title), *_aligned(standing_board(rows))])
    for group, rows in league(results, metric).groupby("score_group", sort=False, dropna=False):
        title = f"Score over {'the scenarios' if pd.isna(group) else group}: 1 is always as good as the best"
        parts.append(
            [printable(f"{title} of the reference, and a skip earns 0"), *_aligned(league_board(rows))]
        )
    return ["\n".join(lines) for lines in parts]


def _backtest_text(scenario: str, results: Results) -> list[str]:
    try:
        cells = backtest_board(backtest(results))
    except ResultsError as error:
        return [_wrapped(f"{scenario} has no backtest: {error}.")]
    title = f"{scenario}: backtest from a wealth of 1, {cost_phrase(results)}"
    return [printable(title), *_aligned(cells), _wrapped(backtest_note(results))]


def _aligned(cells: pd.DataFrame) -> list[str]:
    columns = []
    for name in cells:
        texts = [printable(text) for text in (name, *cells[name])]
        width = max(map(len, texts))
        columns.append([text.ljust(width) if name in NAMES else text.rjust(width) for text in texts])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        printable(text),
        WIDTH,
        initial_indent=indent,
        subsequent_indent=2 * indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def printable(text: str) -> str:
    return "".join(" " if unicodedata.category(letter) == "Cc" else letter for letter in text)


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """The table with one row of headers, and with its index as columns unless that only counts rows."""
    counts_rows = table.index.names == [None] and pd.api.types.is_integer_dtype(table.index)
    table = table.reset_index(drop=counts_rows)
    names = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else name for name in table.columns]
    return table.set_axis(names, axis=1)
