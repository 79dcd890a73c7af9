"""What a tournament recorded, as DataFrames."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import pandas as pd

from analysis.errors import ResultsError
from analysis.io.history import HistoryFiles, history_frame
from dro_common.spelling import did_you_mean

MATCH = ["scenario", "learner", "seed"]

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class ScenarioRecord:
    """What a folder says of a scenario.

    stream: "history" if every seed plays one file in order, "reshuffle" if the seeds redraw one file,
        "simulated", or None if unknown.
    assets: their names, if the scenario is a portfolio. `cvar_level`, `periods_per_year`,
        `rebalance_every` and the `trading_cost` that its loss includes belong to it.
    read: what was read from the data file, as the run printed it.
    rank_by: the metric that ranks it, if the spec names one.
    score_group: the scenarios of one group share a score; see `league`.
    """

    stream: str | None = None
    tolerated_violations: float = 0.0
    assets: tuple[str, ...] = ()
    cvar_level: float | None = None
    periods_per_year: float | None = None
    read: str | None = None
    rank_by: str | None = None
    score_group: str | None = None
    trading_cost: float = 0.0
    rebalance_every: int = 1


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """One or more tournaments. Make it with `load`.

    A match is one learner on one scenario with one seed. A checkpoint is a round that the referee scored.

    Attributes:
        name: The tournament's name.
        rounds: A row for each match and checkpoint, those of failed matches included.
        matches: A row for each match that was played, with its `status` and `reason`. Its `reference`
            names the published results that it comes from, and is null if it was played here.
        unplayed: A row for each match whose `status` is "pending" or "damaged".
        tuning: A row for each scenario and tuned learner, with the settings `chosen` by `metric` in so many
            `trials` of a `space`. `edges` maps each one that lies on an edge to "low" or "high".
        validation: The matches that tuning chose from, which the frames above leave out; None without any.
        sources: The contents of each folder's tournament.json.

    Example:
        >>> import analysis
        >>> analysis.load(analysis.EXAMPLE)
        <Results 'example': 2 scenarios, 4 learners, 24 matches, 0 unplayed>
    """

    name: str
    rounds: pd.DataFrame
    matches: pd.DataFrame
    unplayed: pd.DataFrame
    tuning: pd.DataFrame
    validation: "Results | None"
    sources: tuple[dict, ...]
    # Every entry in the spec's order. A selection keeps these, and so each learner keeps its colour.
    _scenarios: tuple[str, ...] = field(default=())
    _learners: tuple[str, ...] = field(default=())
    # By a scenario's name, and by a match's key.
    _records: Mapping[str, ScenarioRecord] = field(default_factory=dict)
    _histories: Mapping[str, HistoryFiles] = field(default_factory=dict)
    # Shared with every selection; see `remembered`.
    _memo: dict | None = None

    @property
    def scenarios(self) -> list[str]:
        """The scenarios' names, in the spec's order."""
        return self._present("scenario", self._scenarios)

    @property
    def learners(self) -> list[str]:
        """The learners' names, in the spec's order."""
        return self._present("learner", self._learners)

    @cached_property
    def history(self) -> pd.DataFrame:
        """A row for each match and round: `scenario`, `learner`, `seed`, `t`, `date`, `loss`, `certificate`.

        It is read from the folder when first asked for, so `select` first to read less. `date` is null where
        the samples have no dates. A failed match has the rounds up to its last checkpoint.

        Raises:
            ResultsError: The folder has format 1, which kept no history, or a file of it is damaged.

        Example:
            >>> import analysis
            >>> history = analysis.load(analysis.EXAMPLE).select("prices", "saa").history
            >>> len(history), str(history.date[0].date())
            (500, '2021-02-15')
        """
        return history_frame(self.matches[MATCH], (history_files(self, key) for key in self.matches.key))

    def select(
        self, scenario: str | Iterable[str] | None = None, learner: str | Iterable[str] | None = None
    ) -> "Results":
        """The named scenarios and learners alone; `tuning` and `validation` keep all learners.

        Args:
            scenario: A scenario's name, or several; all by default.
            learner: A learner's name, or several; all by default. The settings in brackets may be left out
                where that is unambiguous: "mro" finds the only "mro[clusters=25]".

        Example:
            >>> import analysis
            >>> analysis.load(analysis.EXAMPLE).select("prices", ["saa", "equal-weights"]).learners
            ['equal-weights', 'saa']
        """
        selected = self
        for column, asked, names in (
            ("scenario", scenario, self.scenarios),
            ("learner", learner, self.learners),
        ):
            if asked is not None:
                asked = [asked] if isinstance(asked, str) else asked
                selected = selected._keep(column, [known(column, name, names) for name in asked])
        return selected

    def __repr__(self) -> str:
        text = f"{len(self.scenarios)} scenarios, {len(self.learners)} learners, {len(self.matches)} matches"
        return f"<Results {self.name!r}: {text}, {len(self.unplayed)} unplayed>"

    @cached_property
    def _selection(self) -> tuple:
        """What tells these results from others with the same `_memo`."""
        return tuple(self.scenarios), tuple(self.learners)

    def _present(self, column: str, order: tuple[str, ...]) -> list[str]:
        present = {*self.matches[column].unique(), *self.unplayed[column].unique()}
        return [name for name in order if name in present]

    def _keep(self, column: str, names: list[str]) -> "Results":
        def cut(frame: pd.DataFrame) -> pd.DataFrame:
            kept = frame[column].isin(names)
            return frame if kept.all() else frame[kept].reset_index(drop=True)

        kept = replace(self, rounds=cut(self.rounds), matches=cut(self.matches), unplayed=cut(self.unplayed))
        if column == "learner":
            return kept
        validation = self.validation and self.validation._keep(column, names)
        return replace(kept, tuning=cut(self.tuning), validation=validation)


def family(name: str) -> str:
    """A name without its settings, which a grid's entries share."""
    return name.partition("[")[0]


def known(kind: str, name: str, names: Sequence[str]) -> str:
    """The one of `names` that `name` means; otherwise an error that offers the nearest."""
    if name in names:
        return name
    if relatives := [other for other in names if family(other) == name]:
        if len(relatives) > 1:
            raise ResultsError(f"{name!r} could be any of the {kind}s {', '.join(map(repr, relatives))}")
        return relatives[0]
    hint = did_you_mean(name, names) or f": there are {', '.join(map(repr, names)) or 'none'}"
    raise ResultsError(f"no {kind} is named {name!r}{hint}")


def checked(results: Results) -> Results:
    if not isinstance(results, Results):
        raise ResultsError(f"expected what analysis.load(folder) returns, not {type(results).__name__}")
    return results


def remembering(results: Results) -> Results:
    """The same results, for a caller that will edit neither them nor what is computed from them."""
    return results if checked(results)._memo is not None else replace(results, _memo={})


def remembered(function: Function) -> Function:
    """Compute `function(results, ...)` once for results that are `remembering`.

    A user's may be edited between two calls, so those remember for the length of one.
    """

    @wraps(function)
    def once(results: Results, *arguments: Any, **keywords: Any) -> Any:
        memo = checked(results)._memo
        if memo is None:
            return function(remembering(results), *arguments, **keywords)
        key = (function, results._selection, arguments, *keywords.items())
        if key not in memo:
            memo[key] = function(results, *arguments, **keywords)
        return memo[key]

    return cast(Function, once)


def record(results: Results) -> ScenarioRecord:
    """What is known of the only scenario."""
    return results._records.get(results.scenarios[0], ScenarioRecord())


def published(results: Results) -> dict[str, str]:
    """For each learner whose matches were not played here, the name of the reference that has them."""
    rows = results.matches[["learner", "reference"]].dropna().drop_duplicates("learner")
    return dict(zip(rows.learner, rows.reference, strict=True))


def history_files(results: Results, key: str) -> HistoryFiles:
    if key not in results._histories:
        raise ResultsError(f"the match {key} did not come from analysis.load, so its history is unknown")
    return results._histories[key]


@remembered
def by_scenario(results: Results) -> dict[str, Results]:
    return {name: results.select(name) for name in checked(results).scenarios}


@remembered
def by_group(results: Results) -> dict[str | None, Results]:
    """The scenarios that are scored together, by their `score_group`."""
    groups: dict[str | None, list[str]] = {}
    for name in checked(results).scenarios:
        groups.setdefault(results._records.get(name, ScenarioRecord()).score_group, []).append(name)
    return {group: results.select(names) for group, names in groups.items()}


def one_group(results: Results, group: str | None) -> Results:
    """The named group of scenarios, or else the only one, or else those that are in none."""
    groups = by_group(results)
    names = [name for name in groups if name is not None]
    if group is not None:
        return groups[known("score group", group, names)]
    if len(groups) > 1 and None not in groups:
        raise ResultsError(f"pass score_group=, one of {names}")
    return groups.get(None) or next(iter(groups.values()), results)


def one_scenario(results: Results, scenario: str | None) -> Results:
    """The named scenario, or the only one: numbers of different scenarios are never pooled."""
    if scenario is not None:
        return checked(results).select(known("scenario", scenario, results.scenarios))
    if len(checked(results).scenarios) != 1:
        raise ResultsError(f"pass scenario=, one of {results.scenarios}")
    return results
