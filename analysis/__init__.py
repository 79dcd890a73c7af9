"""Tables, statistics, plots and reports from result folders."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from analysis.errors import ResultsError, ResultsWarning
from analysis.io.export import save
from analysis.io.latex import to_latex
from analysis.io.loading import load
from analysis.results import Results
from analysis.tables.backtests import backtest, wealth, weights
from analysis.tables.comparisons import compare, mean_ranks
from analysis.tables.display import leaderboard_text
from analysis.tables.leagues import league, profile, standing
from analysis.tables.matched import budget, tightness
from analysis.tables.periods import coverage
from analysis.tables.rounds import curves, decisions
from analysis.tables.standings import confidence, incidents, leaderboard
from analysis.tables.tradeoffs import pareto, sweep
from analysis.tables.verdicts import winners

if TYPE_CHECKING:
    from analysis.plots.across import plot_league, plot_league_pareto, plot_profile
    from analysis.plots.lines import plot_certificate, plot_curve
    from analysis.plots.matched import plot_budget, plot_tightness
    from analysis.plots.points import plot_confidence, plot_distribution, plot_pareto, plot_ranking
    from analysis.plots.portfolios import plot_drawdown, plot_wealth, plot_weights
    from analysis.plots.sweeps import plot_reliability, plot_sweep
    from analysis.plots.tuning import plot_tuning
    from analysis.reporting.write import report

#: A small results folder to try things on: four learners on a simulated portfolio and on made-up prices.
EXAMPLE = Path(__file__).parent / "example"

# Matplotlib takes longer to import than most tables take to make, so these load at their first use.
_DRAWING = {
    "plots.across": ("plot_league", "plot_league_pareto", "plot_profile"),
    "plots.matched": ("plot_budget", "plot_tightness"),
    "plots.lines": ("plot_certificate", "plot_curve"),
    "plots.points": ("plot_confidence", "plot_distribution", "plot_pareto", "plot_ranking"),
    "plots.portfolios": ("plot_drawdown", "plot_wealth", "plot_weights"),
    "plots.sweeps": ("plot_reliability", "plot_sweep"),
    "plots.tuning": ("plot_tuning",),
    "reporting.write": ("report",),
}

__all__ = [
    "EXAMPLE",
    "Results",
    "ResultsError",
    "ResultsWarning",
    "backtest",
    "budget",
    "compare",
    "confidence",
    "coverage",
    "curves",
    "decisions",
    "incidents",
    "leaderboard",
    "leaderboard_text",
    "league",
    "load",
    "mean_ranks",
    "pareto",
    "plot_budget",
    "plot_certificate",
    "plot_confidence",
    "plot_curve",
    "plot_distribution",
    "plot_drawdown",
    "plot_league",
    "plot_league_pareto",
    "plot_pareto",
    "plot_profile",
    "plot_ranking",
    "plot_reliability",
    "plot_sweep",
    "plot_tightness",
    "plot_tuning",
    "plot_wealth",
    "plot_weights",
    "profile",
    "report",
    "save",
    "standing",
    "sweep",
    "tightness",
    "to_latex",
    "wealth",
    "weights",
    "winners",
]


def __getattr__(name: str) -> Any:
    for module, names in _DRAWING.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
