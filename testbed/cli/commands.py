"""The `dro-testbed` command. Each subcommand imports only what it needs."""

import argparse
import os
import sys
import tomllib
import warnings
from collections import Counter
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from testbed import interrupts
from testbed.errors import InputError
from testbed.messages import LONGEST_TRACEBACK, printable
from testbed.tournament.plugins.shadowing import own_packages
from testbed.tournament.run import run

__all__ = ["main"]

OK, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
_FAILURES_SHOWN = 20


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parsed(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # An old Windows console lacks ε.
    resumable = " Finished matches are kept: the same command resumes." if arguments.action is _run else ""
    try:
        with interrupts.noticed(), own_packages():
            return arguments.action(arguments)
    except InputError as error:
        return _complain(f"error: {error}", BAD_INPUT)
    except KeyboardInterrupt:
        return _complain(f"Interrupted.{resumable}", INTERRUPTED)
    except BrokenPipeError:  # as under `| head`; the exit would complain again without this
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except OSError as error:
        return _complain(f"error: {error}.{resumable}", FAILED)


def _parsed(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _parser()
    arguments, rest = parser.parse_known_args(argv)
    # argparse gives up on a list of positional arguments at the first flag.
    if hasattr(arguments, "settings") and not any(word.startswith("-") for word in rest):
        arguments.settings += rest
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return arguments


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dro-testbed",
        description="Fair tournaments between online distributionally robust optimization algorithms.",
        epilog="Exit status: 0 when no match failed, 1 when some did, 2 for bad input.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('dro-testbed')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Any, summary: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        added.set_defaults(action=action)
        return added

    play = command("run", _run, "play the matches of a spec that a results folder lacks")
    play.add_argument("spec", metavar="SPEC", help="a TOML file, or a built-in name such as quickstart")
    play.add_argument("--out", metavar="DIR", help="the results folder (default: results/NAME)")
    play.add_argument(
        "--learner",
        action="append",
        metavar="FILE.py:CLASS",
        help="enter one more learner, by its file, its installed name or a TOML {table}; may be repeated",
    )
    play.add_argument(
        "--scenario",
        action="append",
        default=[],
        metavar="NAME",
        help="play only this one, or this score group; may be repeated",
    )
    play.add_argument("--no-reference", action="store_true", help="ignore the spec's published results")
    executor = play.add_mutually_exclusive_group()
    executor.add_argument("--workers", type=int, metavar="N", help="matches at once (default: one a core)")
    executor.add_argument("--address", metavar="RAY_ADDRESS", help="a running Ray cluster: HOST:PORT or auto")
    executor.add_argument("--serial", action="store_true", help="stay in one process, for debuggers")
    play.add_argument("--dry-run", action="store_true", help="list what would be played, reused or skipped")
    play.add_argument("--no-report", action="store_true", help="write no report.html and no plots")

    show = command("list", _list, "show learners, scenarios, built-in specs, and what fits what")
    show.add_argument("name", nargs="?", metavar="NAME", help="explain this one in full")

    check = command("check", _check, "test that a learner keeps the rules")
    check.add_argument("learner", metavar="FILE.py:CLASS", help="or the name of an installed learner")
    check.add_argument("settings", nargs="*", metavar="KEY=VALUE", help="settings for its constructor")

    new = command("new", _new, "write a working learner or scenario to start from")
    new.add_argument("kind", choices=["learner", "scenario"])
    new.add_argument("name", metavar="NAME")

    inspect = command("inspect", _inspect, "show what is read from a data file")
    inspect.add_argument("file", metavar="FILE")
    inspect.add_argument("settings", nargs="*", metavar="KEY=VALUE", help="such as values=prices or table=2")
    inspect.add_argument("--scenario", metavar="NAME", help="read the file as this scenario does")

    data = command("data", _data, "get the league's public data sets from PyPI, and write PRICES.csv")
    data.add_argument("--wheels", metavar="DIR", help="take the packages from this folder, with no download")

    report = command("report", _report, "write DIR/report.html, its plots, and DIR/analysis.ipynb")
    report.add_argument("folder", metavar="DIR")
    report.add_argument("--out", metavar="OTHER", help="write into this folder, and leave DIR as it is")
    report.add_argument("--no-notebook", action="store_true", help="leave the notebook out")

    pack = command(
        "pack", _pack, "pack a results folder into one file, which a spec can name as its reference"
    )
    pack.add_argument("folder", metavar="DIR")
    pack.add_argument("--out", metavar="FILE", help="the file to write (default: NAME.zip)")
    return parser


def _run(arguments: argparse.Namespace) -> int:
    if arguments.dry_run:
        return _dry_run(arguments)
    executor = {name: getattr(arguments, name) for name in ("workers", "address", "serial")}
    outcome = run(_spec(arguments), arguments.out, **executor, report=False, scenarios=arguments.scenario)
    import analysis

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", analysis.ResultsWarning)  # The leaderboard has them as notes.
        print(analysis.leaderboard_text(analysis.load(outcome.folder)))
        print(f"\n{outcome.played} matches played, {outcome.reused} reused, {len(outcome.failures)} failed.")
        for failure in outcome.failures[:_FAILURES_SHOWN]:
            print(f"  {failure}")
        if len(outcome.failures) > _FAILURES_SHOWN:
            print(f"  and {len(outcome.failures) - _FAILURES_SHOWN} more, which the report lists")
        if outcome.earlier:
            print(f"Earlier:  {outcome.earlier} (the run that this one replaces)")
        print(f"Results:  {outcome.folder}", flush=True)
        if not arguments.no_report:
            _print_paths(analysis.report(outcome.folder, notebook=False))
    return FAILED if outcome.failures else OK


def _spec(arguments: argparse.Namespace) -> str | dict[str, Any]:
    changes: dict[str, Any] = {"reference": False} if arguments.no_reference else {}
    if arguments.learner:
        changes["learner"] = [_value(text) for text in arguments.learner]
    return {"extends": arguments.spec, **changes} if changes else arguments.spec


def _dry_run(arguments: argparse.Namespace) -> int:
    from testbed.tournament.driver import Schedule, say
    from testbed.tournament.planning.dry_run import preview
    from testbed.tournament.spec.parse import load_spec

    counts: Counter[str] = Counter()
    schedule = Schedule(load_spec(_spec(arguments), arguments.scenario), arguments.out)
    for notice in schedule.notices():
        say(notice)
    for step in preview(schedule):
        counts[step.action] += 1
        print(f"{step.action:<6}{step.match}" + (f": {step.note}" if step.note else ""))
    print(f"\n{counts['play']} to play, {counts['reuse']} to reuse, {counts['skip']} to skip.")
    return OK


def _list(arguments: argparse.Namespace) -> int:
    from testbed.cli.catalogue import details, overview

    for paragraph in details(arguments.name) if arguments.name else overview():
        print(paragraph, flush=True)
    return OK


def _check(arguments: argparse.Namespace) -> int:
    from testbed.checks import CheckFailure, check_learner
    from testbed.tournament.plugins.registry import load
    from testbed.tournament.spec import parts
    from testbed.tournament.spec.entries import check_setting_names

    learner = load("learner", arguments.learner, Path.cwd()).cls
    settings = dict(map(_setting, arguments.settings))
    check_setting_names(learner, settings)
    settings |= parts.imported(learner, settings, Path.cwd())
    try:
        print(check_learner(learner, **settings))
    except CheckFailure as failure:
        interrupts.check()
        print(printable(str(failure), LONGEST_TRACEBACK))
        return FAILED
    return OK


def _setting(pair: str) -> tuple[str, Any]:
    key, equals, text = pair.partition("=")
    if not equals:
        raise InputError(f"write a setting as KEY=VALUE, not {pair!r}")
    return key, _value(text)


def _value(text: str) -> Any:
    """A TOML value, or else plain text."""
    from testbed.tournament.spec.files import parsed

    try:
        return parsed(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _inspect(arguments: argparse.Namespace) -> int:
    from testbed.cli.data import inspected

    print(inspected(arguments.file, arguments.scenario, dict(map(_setting, arguments.settings))))
    return OK


def _data(arguments: argparse.Namespace) -> int:
    from testbed.cli.data import fetched

    for line in fetched(arguments.wheels):
        print(line, flush=True)
    return OK


def _new(arguments: argparse.Namespace) -> int:
    from testbed.templates import write_template

    print(write_template(arguments.kind, arguments.name).next_steps)
    return OK


def _report(arguments: argparse.Namespace) -> int:
    import analysis

    try:
        _print_paths(analysis.report(arguments.folder, notebook=not arguments.no_notebook, out=arguments.out))
    except analysis.ResultsError as error:
        raise InputError(str(error)) from None
    return OK


def _pack(arguments: argparse.Namespace) -> int:
    from testbed.tournament.published.packing import packed
    from testbed.tournament.store.earlier import folder_name

    published = packed(Path(arguments.folder).expanduser())
    path = Path(arguments.out or f"{folder_name(published.name)}.zip").expanduser()
    if path.is_dir():
        raise InputError(f"{path} is a folder: --out names the file to write")
    published.write(path)
    print(f"Packed {len(published.matches):,} matches into {path} ({path.stat().st_size / 1000:,.0f} kB).")
    failed = sum(match["outcome"]["status"] not in ("ok", "skipped") for match in published.matches)
    if failed:
        print(f"{failed:,} of them failed or timed out, and are published as such.")
    print(f'To enter learners against them, put reference = "{path.name}" at the top of the spec.')
    return OK


def _print_paths(written: Sequence[Path]) -> None:
    kinds = {".html": "Report:", ".ipynb": "Notebook:"}
    folders = {".png": "Plots:", ".tex": "Tables:"}
    places = {
        (kinds[p.suffix], p) if p.suffix in kinds else (folders[p.suffix], p.parent): None for p in written
    }
    for kind, path in places:
        print(f"{kind:<10}{path}")


def _complain(message: str, status: int) -> int:
    print(f"dro-testbed: {printable(message, LONGEST_TRACEBACK)}", file=sys.stderr)
    return status
