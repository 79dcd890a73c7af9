"""Joining the match lists of several tournaments.

Names mean nothing across folders. An entry is identified by its content, keeps the first name that it was
given, and is renamed where another entry has that name already.
"""

from pathlib import Path
from typing import Any

from analysis.errors import ResultsError
from analysis.io.folder import MatchFiles

Entry = dict[str, Any]


class _Names:
    """The names of scenarios, or of the learners of one scenario."""

    def __init__(self) -> None:
        self.first: dict[str, str] = {}
        self.content: dict[str, str] = {}

    def admit(self, contents: dict[str, str], folder: Path) -> dict[str, str]:
        """The merged name for each of one folder's names."""
        names = {name: name for name, content in contents.items() if self.content.get(name) == content}
        for name, content in contents.items():
            if name in names:
                continue
            # Twins within a folder were asked for, and stay apart.
            if content in self.first and self.first[content] not in names.values():
                names[name] = self.first[content]
                continue
            fresh, attempt = name, 0
            while fresh in self.content or (attempt and fresh in contents):
                attempt += 1
                fresh = f"{name} ({folder.resolve().name}{f' {attempt}' if attempt > 1 else ''})"
            names[name] = fresh
            self.content[fresh] = content
            self.first.setdefault(content, fresh)
        return names


def merge(tournaments: dict[Path, Entry]) -> tuple[list[Entry], list[Entry]]:
    """Each distinct match once, with the `copies` that may hold it; and each tuning once."""
    scenario_names = _Names()
    learner_names: dict[tuple[str, str], _Names] = {}
    matches: dict[tuple, Entry] = {}
    tunings: dict[tuple, Entry] = {}
    for folder, tournament in tournaments.items():
        listed = tournament["matches"]
        # A scenario is what its test matches play; its validation matches may play other rows of its data.
        tests_last = sorted(listed, key=lambda entry: entry["phase"] == "test")
        keys = {entry["scenario"]: entry["scenario_key"] for entry in tests_last}
        rules = {name: _ranking(tournament, name) for name in keys}
        scenarios = scenario_names.admit(
            {n: f"{key} {rules[n].get('rank_by')} {rules[n].get('score_group')}" for n, key in keys.items()},
            folder,
        )
        contents: dict[tuple[str, str], dict[str, str]] = {}
        for entry in listed:
            field = contents.setdefault((entry["phase"], scenarios[entry["scenario"]]), {})
            field[entry["learner"]] = entry["learner_key"] + entry["scenario_key"]
        learners = {
            field: learner_names.setdefault(field, _Names()).admit(names, folder)
            for field, names in contents.items()
        }
        files = MatchFiles(folder, tournament)
        for entry in listed:
            scenario = scenarios[entry["scenario"]]
            learner = learners[entry["phase"], scenario][entry["learner"]]
            match = matches.setdefault(
                (entry["phase"], scenario, learner, entry["seed"]),
                _described(entry, tournament, rules[entry["scenario"]])
                | {"scenario": scenario, "learner": learner, "copies": []},
            )
            if match["key"] != entry["key"]:
                raise ResultsError(
                    f"{match['copies'][0][0].folder} and {folder} hold different matches of {learner!r} on "
                    f"{scenario!r} with seed {entry['seed']}: load them one at a time"
                )
            match["copies"].append((files, entry))
        for tuning in tournament.get("tuning", []):
            scenario = scenarios.get(tuning["scenario"], tuning["scenario"])
            learner = learners.get(("test", scenario), {}).get(tuning["learner"], tuning["learner"])
            renamed = learners.get(("validation", scenario), {})
            candidates = [
                {**candidate, "learner": renamed.get(candidate["learner"], candidate["learner"])}
                for candidate in tuning["candidates"]
            ]
            tunings.setdefault(
                (scenario, learner),
                _completed(tuning) | {"scenario": scenario, "learner": learner, "candidates": candidates},
            )
    return list(matches.values()), list(tunings.values())


def _ranking(tournament: Entry, scenario: str) -> Entry:
    rule = tournament.get("ranking", {}).get(scenario, {})
    return {name: value for name, value in rule.items() if value is not None}


def _completed(tuning: Entry) -> Entry:
    """A record of tuning, with what formats 1 and 2 left unsaid: they searched a grid by one metric."""
    chosen, tried = tuning.get("chosen") or {}, [each.get("settings", {}) for each in tuning["candidates"]]
    space, edges = {}, dict[str, str]()
    for name in tried[0] if tried else ():
        values = space[name] = list({repr(each.get(name)): each.get(name) for each in tried}.values())
        if len(values) > 2 and all(isinstance(value, int | float) for value in values):
            ends = {min(values): "low", max(values): "high"}
            edges |= {name: ends[chosen[name]]} if chosen.get(name) in ends else {}
    return {"metric": "out_of_sample", "space": space, "edges": edges, "trials": len(tried), **tuning}


def _described(entry: Entry, tournament: Entry, ranking: Entry) -> Entry:
    """A match's entry, with what its tournament says elsewhere of its scenario and its code."""
    # Format 1 recorded no digest of the code.
    version = (tournament.get("versions") or {}).get("dro-testbed", "unknown")
    return {
        "code": f"version {version}",
        **entry,
        "about": tournament.get("scenarios", {}).get(entry["scenario_key"], {}) | ranking,
        "has_data": entry["scenario"] in (tournament.get("data_hashes") or {}),
    }
