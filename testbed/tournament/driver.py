"""A whole run: play what the folder lacks, validation first, and keep each result as it comes."""

import shutil
import sys
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from os import PathLike
from pathlib import Path

from tqdm import tqdm

from dro_common import index
from testbed.tournament.execution.executor import Executor, Player
from testbed.tournament.outcome import Outcome
from testbed.tournament.planning.plan import Match, PlannedScenario, plan_scenarios
from testbed.tournament.planning.tuning import Choice, choose
from testbed.tournament.plugins.executed import edited
from testbed.tournament.published.joining import Joined
from testbed.tournament.spec.entries import LearnerEntry
from testbed.tournament.spec.labels import unequal_defaults
from testbed.tournament.spec.parse import Spec
from testbed.tournament.store.earlier import EarlierRun, folder_name
from testbed.tournament.store.files import DamagedResult, Store
from testbed.tournament.store.manifest import manifest
from testbed.tournament.store.result import Result

_FINAL = ("ok", "skipped")


class Schedule:
    """The matches of a spec, set against what a folder already holds."""

    def __init__(self, spec: Spec, out: str | PathLike[str] | None) -> None:
        self.spec = spec
        default = Path("results", folder_name(spec.name))
        self.store = Store(default if out is None else Path(out).expanduser())
        self.joined = joined = Joined(spec, spec.reference) if spec.reference else None
        self.scenarios = joined.scenarios if joined else plan_scenarios(spec)
        pairs = [
            (scenario, learner) for scenario in self.scenarios for learner in spec.fields[scenario.entry]
        ]
        pairs = [pair for pair in pairs if not (joined and joined.covers(*pair))]
        self.tuned = [(scenario, learner) for scenario, learner in pairs if scenario.tunes(learner)]
        self.fixed = [
            match
            for scenario, learner in pairs
            if not scenario.tunes(learner)
            for match in scenario.matches([learner])
        ]
        self.validation = [
            match
            for scenario, learner in self.tuned
            if scenario.validation is not None
            for match in scenario.validation.matches(learner.candidates)
        ]

    def notices(self) -> list[str]:
        """What the user should see before any match: the spec's notice, the data read, and unequal terms."""
        read = dict.fromkeys(f"Read {each.read}" for each in self.scenarios if each.read)
        own = [str(self.spec.written["notice"])] if self.spec.written.get("notice") else []
        return [
            *own,
            *read,
            *unequal_defaults(self.spec.learners),
            *(self.joined.notices() if self.joined else ()),
        ]

    def status(self, match: Match) -> str | None:
        """The stored status of a match that need not be played again."""
        try:
            result = self.store.read(match.key)
        except DamagedResult as damage:
            say(f"{damage}: {match} will be played again")
            return None
        if result is not None and (file := edited(result.sources)):
            say(f"{file} has changed: {match} will be played again")
            return None
        return result.status if result is not None and result.status in _FINAL else None

    def missing(self, matches: Iterable[Match]) -> list[Match]:
        """The matches to play. Two labels for the same settings share one."""
        return [match for match in {each.key: each for each in matches}.values() if not self.status(match)]

    def choice(self, scenario: PlannedScenario, learner: LearnerEntry) -> Choice:
        """What tuning chooses, once each of its validation matches has a result."""
        return choose(scenario, learner, self.result)

    def result(self, match: Match) -> Result:
        result = self.store.read(match.key)
        if result is None:
            raise FileNotFoundError(f"the result of {match} has vanished from {self.store.folder}")
        return result


def run_spec(spec: Spec, out: str | PathLike[str] | None, executor: Executor, progress: bool) -> Outcome:
    schedule = Schedule(spec, out)
    for notice in schedule.notices():
        say(notice)
    executor.check([*schedule.fixed, *schedule.validation])
    most = len(schedule.validation) + sum(len(each.seeds) * len(spec.fields[each]) for each in spec.scenarios)
    with schedule.store.claimed(), executor.opened(spec.allowance, progress, most) as player:
        tally = _Tally(schedule.store, player, progress)
        view = _View(schedule)
        if schedule.joined:
            schedule.joined.write(schedule.store)
        if validation := schedule.missing(schedule.validation):
            view.show([], final=False)
            tally.play(validation, "tuning")
        choices = [schedule.choice(*pair) for pair in schedule.tuned]
        listed = view.show(choices, final=True)
        for choice in choices:
            if choice.chosen is None:
                verdict = Result(
                    status=choice.status, reason=choice.reason, rounds=choice.scenario.job.rules.rounds
                )
                for match in schedule.missing(choice.matches()):
                    tally.keep(match, verdict)
        chosen = [match for choice in choices if choice.chosen for match in choice.matches()]
        tally.play(schedule.missing([*schedule.fixed, *chosen]), spec.name)
        index.refresh(schedule.store.folder)
    failures = tuple(sorted(tally.failures))
    return Outcome(schedule.store.folder, tally.played, listed - tally.played, failures, view.earlier)


def say(text: str) -> None:
    tqdm.write(text, file=sys.stderr)


class _View:
    """Writes the folder's manifest. If that hides finished matches, the one that listed them is kept."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule, self.store = schedule, schedule.store
        self.before = EarlierRun.found_in(self.store.folder)
        self.earlier: Path | None = None
        self.was_kept = self.before is not None and self.before.place().exists()

    def show(self, choices: list[Choice], final: bool) -> int:
        """List the matches that are known so far, and return how many they are."""
        schedule, before = self.schedule, self.before
        matches = [
            *schedule.fixed,
            *(m for choice in choices for m in choice.matches()),
            *schedule.validation,
        ]
        keys = {match.key for match in matches}
        hidden = before.left_out_of(keys) if before else 0
        if before and hidden:
            self.earlier = self.store.set_aside(before)
        own = manifest(schedule.spec, schedule.scenarios, matches, choices)
        self.store.write_manifest(schedule.joined.listed_in(own) if schedule.joined else own)
        if before and hidden and final:
            say(
                f"This run leaves out finished matches ({hidden}) of the earlier run {before.name!r}, since "
                f"its spec, data or code differ. That run is kept: analysis.load({str(self.earlier)!r})"
            )
        elif self.earlier and final:  # Tuning chose as it did before, so nothing is hidden after all.
            if not self.was_kept:
                shutil.rmtree(self.earlier)
            self.earlier = None
        return len(keys)


class _Tally:
    """Plays matches, writes their results, and counts them."""

    def __init__(self, store: Store, player: Player, progress: bool) -> None:
        self.store, self.player, self.progress = store, player, progress
        self.played = 0
        self.failures: list[str] = []

    def play(self, matches: list[Match], title: str) -> None:
        if not matches:
            return
        # In a log file a bar cannot redraw itself, so there it reports seldom.
        pace = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 10

        def show(match: Match, t: int) -> None:
            bar.set_postfix_str(
                self._note(f"{match.label} in round {t}/{match.scenario.job.rules.rounds}"), False
            )
            bar.update(0)

        results = self.player(matches, show)
        bar = tqdm(
            desc=title,
            total=len(matches),
            unit="match",
            mininterval=pace,
            miniters=0,
            smoothing=0,
            disable=not self.progress,
        )
        with closing(results), bar:
            for match, result in results:
                self.keep(match, result)
                bar.set_postfix_str(self._note(), refresh=False)
                bar.update()

    def _note(self, *more: str) -> str:
        return ", ".join([f"failed={len(self.failures)}", *more] if self.failures else more)

    def keep(self, match: Match, result: Result) -> None:
        try:
            self.store.write(match.key, result)
        except (ValueError, TypeError, OverflowError) as error:
            result = replace(result, status="failed", reason=f"its rows cannot be stored: {error}", rows=[])
            self.store.write(match.key, result)
        self.played += 1
        if result.status not in _FINAL:
            self.failures.append(f"{match}: {result.status} in round {result.round}: {result.reason}")
