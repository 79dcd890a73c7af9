"""Entering a spec's learners against published results, whose own learners are not played again."""

import io
import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dro_common.layout import HISTORY, REFERENCES, STREAMS
from testbed.errors import InputError
from testbed.tournament.match.history import History
from testbed.tournament.planning.plan import PlannedScenario, plan_scenarios
from testbed.tournament.plugins.fingerprint import fingerprint
from testbed.tournament.plugins.registry import names_code
from testbed.tournament.published.archive import Published
from testbed.tournament.published.checks import check_terms, difference, other_minimum
from testbed.tournament.published.packing import SCENARIOS, packed
from testbed.tournament.referee.minima import Minima, Minimum
from testbed.tournament.referee.scores import TERMS
from testbed.tournament.referee.streams import stream_hash, stream_numbers
from testbed.tournament.spec.entries import LearnerEntry, located
from testbed.tournament.spec.grids import plain
from testbed.tournament.spec.parse import Spec
from testbed.tournament.store import tables
from testbed.tournament.store.files import Store
from testbed.tournament.store.manifest import learner_table
from testbed.tournament.store.result import StreamRecord

_WAY_OUT = "Undo the change, or play every learner here with --no-reference (in a spec, reference = false)"


class Joined:
    """A spec's scenarios, checked against its reference, and the published matches that the run takes over.

    Making one writes nothing. `scenarios` carry the published minima, so the referee need not solve again.
    """

    def __init__(self, spec: Spec, path: Path) -> None:
        with located("reference"):
            self.published = published = packed(path) if path.is_dir() else Published.read(path)
            self._twins = {each: label for each in spec.learners if (label := self._twin(spec, each))}
        self._fields = spec.fields
        self._labels = {label: each.label for each, label in self._twins.items()}
        taken = {self._labels.get(label, label) for label in published.learners}
        if clash := next((e.label for e in spec.learners if e not in self._twins and e.label in taken), None):
            raise InputError(
                f"the reference {published.name!r} has a learner {clash!r} with other settings: "
                "give yours another `name`"
            )
        self._hashes: dict[tuple[str, int], str] = {}
        self._streams: dict[tuple[str, int], StreamRecord | None] = {}
        self._histories = {each["match"]: each for each in published.histories.to_pylist()}
        self._with_histories = {published.matches[i]["scenario"] for i in self._histories}
        self.scenarios = list(map(self._checked, plan_scenarios(spec, published.tuned_scenarios())))
        if not self._hashes:
            raise InputError(
                f"the reference {published.name!r} has none of this spec's scenarios: it has "
                f"{', '.join(published.scenarios)}"
            )
        by_label = {each.entry.label: each for each in self.scenarios}
        #: The manifest's entry of each match that is taken over, by its position in the reference.
        self.entries = {
            i: self._entry(i, by_label[match["scenario"]])
            for i, match in enumerate(published.matches)
            if (match["scenario"], match["seed"]) in self._hashes
        }
        self._file = f"{REFERENCES}/{fingerprint([e['key'] for e in self.entries.values()])[:24]}.parquet"
        self._covered = {(entry["scenario"], entry["learner"]) for entry in self.entries.values()}

    def covers(self, scenario: PlannedScenario, learner: LearnerEntry) -> bool:
        """Whether the reference has the learner's matches on the scenario."""
        return (scenario.entry.label, learner.label) in self._covered

    def notices(self) -> Iterator[str]:
        name, learners = self.published.name, {learner for _, learner in self._covered}
        yield (
            f"The streams agree with the reference {name!r}, which supplies {len(self.entries):,} matches "
            f"of {len(learners)} learners."
        )
        if others := [s.entry.label for s in self.scenarios if s.entry.label not in self.published.scenarios]:
            yield f"The reference lacks {', '.join(others)}, where every learner of the spec is played."
        for learner in self._twins:
            if names_code(learner.plugin.use):
                yield f"{learner.label} is in the reference. To play its present code, change its `name`."
        tuned_by = {(each["scenario"], each["learner"]): each["by"] for each in self._tuning()}
        for scenario in self.scenarios:
            for learner in filter(scenario.tunes, self._fields[scenario.entry]):
                (tuning, metric), label = scenario.criterion(learner), scenario.entry.label
                if (by := tuned_by.get((label, learner.label), metric)) not in (metric, tuning.by):
                    yield f"On {label}, the reference was tuned by {by}, and this spec tunes by {metric}."
                    break

    def listed_in(self, manifest: dict[str, Any]) -> dict[str, Any]:
        """`manifest` with the published matches, which come first."""
        published = self.published
        learners = {self._labels.get(label, label): table for label, table in published.learners.items()}
        return manifest | {
            "reference": {
                "name": published.name,
                "file": self._file,
                **published.made_by,
                "learners": learners,
            },
            "matches": [*self.entries.values(), *manifest["matches"]],
            "tuning": [*self._tuning(), *manifest["tuning"]],
        }

    def write(self, store: Store) -> None:
        """Put the published rows into the results folder, which then needs the reference no more."""
        rows = self.published.checkpoints
        rows = rows.filter(pc.is_in(rows["match"], pa.array(list(self.entries), rows["match"].type)))
        keys = pa.array([self.entries[i]["key"] for i in rows["match"].to_pylist()], pa.string())
        columns = {"key": keys} | {name: rows[name] for name in rows.column_names if name != "match"}
        for gap in (gap for gap in TERMS if gap in columns):
            for bound in (f"{gap}_lower", f"{gap}_upper"):
                columns[bound] = pc.coalesce(columns[gap], columns.get(bound, columns[gap]))
        scenarios = json.dumps(self.published.scenarios)
        _write(store, self._file, pa.table(columns, metadata={SCENARIOS: scenarios}))
        for i in self.entries.keys() & self._histories.keys():
            losses, constraint = (self._histories[i][name] for name in ("loss", "constraint"))
            history = History(
                np.array(losses), np.full(len(losses), np.nan), constraint and np.array(constraint)
            )
            _write(store, f"{HISTORY}/{self.entries[i]['key']}.parquet", tables.history_table(history))
        for name, stream in {each.name: each for each in self._streams.values() if each}.items():
            _write(store, f"{STREAMS}/{name}.parquet", tables.stream_table(stream))

    def _twin(self, spec: Spec, learner: LearnerEntry) -> str | None:
        """The label of the same learner in the reference. Labels may differ, as they depend on the rivals."""
        own = _identity(plain(learner_table(spec, learner)))
        return next(
            (label for label, table in self.published.learners.items() if _identity(table) == own), None
        )

    def _checked(self, scenario: PlannedScenario) -> PlannedScenario:
        label = scenario.entry.label
        if (record := self.published.scenarios.get(label)) is None:
            return scenario
        try:
            check_terms(scenario, record["table"])
            seeds = {match["seed"] for match in self.published.matches if match["scenario"] == label}
            if lacking := [seed for seed in scenario.seeds if seed not in seeds]:
                raise InputError(f"seed {lacking[0]} is not among the reference's {len(seeds)} seeds")
            validation = scenario.validation and self._with_minima(scenario.validation, record["streams"])
            return replace(self._with_minima(scenario, record["streams"]), validation=validation)
        except InputError as error:
            cut = scenario.validation and scenario.data_hashes and not record["split"]
            why = " (tuning sets rows of the data aside, and the reference tuned no learner)" if cut else ""
            raise InputError(
                f"scenario {label} is not as in the reference {self.published.name!r}: {error}{why}. "
                f"{_WAY_OUT}"
            ) from None

    def _with_minima(self, scenario: PlannedScenario, streams: dict[str, Any]) -> PlannedScenario:
        """Check each stream. Validation may use others, and then gets no minima for them."""
        label, rounds, minima = scenario.entry.label, scenario.job.rules.rounds, {}
        for seed in scenario.seeds:
            if (stream := streams[scenario.phase].get(str(seed))) is None:
                continue
            try:
                episode = scenario.job.episode(seed)
            except Exception as error:
                raise InputError(f"with seed {seed}, it raised {type(error).__name__}: {error}") from error
            if (change := difference(episode, rounds, stream)) is None:
                minima[seed] = _minima(stream["minima"])
            if scenario.phase == "test":
                if not change and seed == scenario.seeds[0]:
                    change = other_minimum(episode, scenario.job.rules, minima[seed])
                if change:
                    raise InputError(f"the stream of seed {seed} has changed, since {change}")
                self._hashes[label, seed] = stream_hash(stream_numbers(episode))
                if label in self._with_histories:
                    self._streams[label, seed] = StreamRecord.of(episode, rounds)
        return replace(scenario, job=replace(scenario.job, minima=minima))

    def _entry(self, position: int, scenario: PlannedScenario) -> dict[str, Any]:
        match = self.published.matches[position]
        where = match["scenario"], match["seed"]
        stream = self._streams.get(where) if position in self._histories else None
        return match | {
            "key": fingerprint([self.published.digest, position, scenario.key])[:24],
            "learner": self._labels.get(match["learner"], match["learner"]),
            "phase": "test",
            "scenario_use": scenario.entry.plugin.use,
            "scenario_settings": scenario.entry.recorded_settings,
            "scenario_key": scenario.key,
            "reference": self.published.name,
            "outcome": match["outcome"]
            | {
                "stream_hash": self._hashes[where],
                "history_rounds": len(self._histories[position]["loss"])
                if position in self._histories
                else 0,
                "stream_file": stream.name if stream else None,
            },
        }

    def _tuning(self) -> Sequence[dict[str, Any]]:
        records = (
            each | {"learner": self._labels.get(each["learner"], each["learner"])}
            for each in self.published.tuning
        )
        mark = {"reference": self.published.name}
        return [each | mark for each in records if (each["scenario"], each["learner"]) in self._covered]


def _identity(table: dict[str, Any]) -> dict[str, Any]:
    """What makes two learners' tables the same: the name, the class, the settings and the trials."""
    tuning = table.get("tuning", {})
    lists = list(table.get("tune", {}).values())
    trials = tuning.get("trials") or int(np.prod([len(each) for each in lists]))  # Format 2 had only grids.
    return table | {
        "name": table["name"].partition("[")[0],
        "use": table["use"].rpartition(":")[2],
        "tuning": (trials, tuning.get("trial_seed", 0)),
    }


def _minima(published: dict[str, dict[str, list[float]]]) -> Minima:
    return {int(t): {gap: Minimum(*bounds) for gap, bounds in at.items()} for t, at in published.items()}


def _write(store: Store, path: str, table: pa.Table) -> None:
    file = io.BytesIO()
    tables.write_rounds(table, file)
    store.write_file(path, file.getvalue())
