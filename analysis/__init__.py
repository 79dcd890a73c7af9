"""Tables, statistics, plots and reports from result folders."""

from analysis.comparisons import compare, mean_ranks, winners
from analysis.display import leaderboard_text
from analysis.loading import load
from analysis.results import Results, ResultsError, ResultsWarning
from analysis.tables import confidence, curves, incidents, leaderboard

__all__ = [
    "Results",
    "ResultsError",
    "ResultsWarning",
    "compare",
    "confidence",
    "curves",
    "incidents",
    "leaderboard",
    "leaderboard_text",
    "load",
    "mean_ranks",
    "winners",
]
