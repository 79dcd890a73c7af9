"""Running a tournament from Python. Importing this module loads neither Ray nor pandas."""

import os
import subprocess
import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from testbed.tournament.outcome import Outcome

__all__ = ["Outcome", "run"]


def run(
    spec: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    address: str | None = None,
    serial: bool = False,
    report: bool = True,
    progress: bool = True,
    scenarios: str | Sequence[str] = (),
) -> Outcome:
    """Play those matches of `spec` that the folder `out` lacks, and write its report.html.

    A match is one learner on one scenario with one seed. One that fails is recorded, and raises nothing.

    Args:
        spec: A TOML file, a built-in name such as "quickstart", or a dict of the same form as the file.
            A dict may also hold classes, problems and DataFrames.
        out: The results folder. By default it is `results/` and the spec's name.
        workers: How many matches are played at once. By default, one for each usable core.
        address: The address of a running Ray cluster to play on. If this process has already started Ray,
            that Ray is used.
        serial: Whether to play in this process, one match at a time, where a debugger can follow.
        report: Whether to write `report.html` and its plots into the results folder.
        progress: Whether to show a progress bar.
        scenarios: The names, labels or score groups of the spec's scenarios to play. By default, all of them.

    Returns:
        What was played and reused. It serves as the folder's path: `analysis.load(testbed.run(...))`.

    Raises:
        InputError: Before any match, if the spec, its data or the folder cannot be used.

    Example:
        >>> import tempfile
        >>> spec = {"scenario": "newsvendor", "learner": "saa", "rounds": 3, "seeds": 2}
        >>> with tempfile.TemporaryDirectory() as out:
        ...     [run(spec, out, serial=True, report=False, progress=False).played for _ in range(2)]
        [2, 0]
    """
    from testbed import interrupts
    from testbed.tournament.driver import run_spec
    from testbed.tournament.execution.executor import Executor
    from testbed.tournament.plugins.executed import watching
    from testbed.tournament.plugins.shadowing import own_packages
    from testbed.tournament.spec.parse import load_spec

    executor = Executor(workers, address, serial)
    only = [scenarios] if isinstance(scenarios, str) else list(scenarios)
    with interrupts.noticed(), own_packages(), watching():
        outcome = run_spec(load_spec(spec, only), out, executor, progress)
    if report:
        _write_report(outcome.folder)
    return outcome


def _write_report(folder: Path) -> None:
    # In a process of its own, plotting leaves a notebook's figures and style alone.
    command = [sys.executable, "-P", "-m", "testbed.cli", "report", "--no-notebook", "--", str(folder)]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        warnings.warn(f"the results are in {folder}, but their report failed:\n{done.stderr}", stacklevel=3)
