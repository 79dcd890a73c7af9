"""The notebook that a user starts their own analysis from."""

import hashlib
import json
import sys
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from itertools import count
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, DeadKernelError
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from analysis.errors import ResultsError
from analysis.metrics import main_metric, recorded
from analysis.results import Results, by_group, by_scenario, record
from analysis.tables.backtests import invested
from analysis.tables.leagues import newcomers
from analysis.tables.matched import compares_budgets, compares_radii
from analysis.tables.tradeoffs import sweep_metric, swept_settings

_INTRODUCTION = """\
# Analysis

This notebook is yours to edit: `dro-testbed report` does not overwrite it once you have.
Each table is a DataFrame, and each plot returns its Matplotlib axes."""

_IMPORTS = """\
import os, sys

sys.path.sort(key=lambda entry: entry in ("", os.getcwd()))  # an analysis.py here must not hide the library
import analysis"""

_LOAD = """\
import pandas as pd

pd.set_option("display.max_colwidth", None, "display.max_columns", None, "display.html.use_mathjax", False)
results = analysis.load({source!r})  # name further folders to see them together
results"""

_EXPORT = """\
# analysis.save(analysis.leaderboard(results), "leaderboard.tex")  # or .csv
# analysis.save(analysis.plot_curve(one, "regret"), "regret.pdf")  # or .svg, .png"""


def executed_notebook(results: Results, folder: Path, source: str, first_only: bool) -> str:
    """The text of the notebook that loads the results at `source`, after running it in `folder`."""
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = new_notebook(cells=_cells(results, source, first_only), metadata={"kernelspec": kernel})
    notebook.metadata["dro_testbed"] = {"written": _digest(notebook)}
    try:
        execute(notebook, folder)
    except (CellExecutionError, DeadKernelError) as error:
        raise ResultsError(f"the notebook for {folder} did not run: {error}") from error
    return nbformat.writes(notebook)


def execute(notebook: nbformat.NotebookNode, folder: Path) -> None:
    """Run `notebook` in this interpreter's environment, whichever kernels the user has installed."""
    manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    # -P: a module in the folder must not hide one that the kernel itself imports.
    manager.kernel_spec.argv = [sys.executable, "-P", "-m", "ipykernel_launcher", "-f", "{connection_file}"]  # type: ignore[union-attr]
    client = NotebookClient(
        notebook, km=manager, timeout=None, record_timing=False, extra_arguments=["--log-level=ERROR"]
    )
    begun, interrupted = threading.Event(), threading.Event()

    def before_cell(**_: object) -> None:
        begun.set()
        if interrupted.is_set():
            raise CancelledError

    client.on_cell_start = before_cell
    # In the main thread nbclient would take Ctrl-C for itself, and report it as a dead kernel.
    with ThreadPoolExecutor(1) as thread:
        try:
            thread.submit(client.execute, cwd=str(folder), cleanup_kc=True).result()
        except KeyboardInterrupt:
            interrupted.set()
            client.log.disabled = True
            if begun.is_set() and (process := getattr(manager.provisioner, "process", None)):
                process.kill()
            raise


def free_path(folder: Path) -> Path:
    """The first of analysis.ipynb, analysis-2.ipynb, ... that holds no work of the user."""
    paths = (folder / ("analysis.ipynb" if n == 1 else f"analysis-{n}.ipynb") for n in count(1))
    return next(path for path in paths if not path.exists() or _is_unedited(path))


def _is_unedited(path: Path) -> bool:
    try:
        notebook = json.loads(path.read_text(encoding="utf-8"))
        return notebook["metadata"]["dro_testbed"]["written"] == _digest(notebook)
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _digest(notebook: dict) -> str:
    """A digest of what the cells say, which running them does not change."""
    cells = [(cell["cell_type"], "".join(cell["source"])) for cell in notebook["cells"]]
    return hashlib.sha256(json.dumps(cells).encode()).hexdigest()


def _cells(results: Results, source: str, first_only: bool) -> list[nbformat.NotebookNode]:
    overview = [
        "analysis.winners(results)  # or by another metric, such as 'seconds'",
        "analysis.mean_ranks(results)",
    ]
    if len(results.scenarios) > 1:
        overview[1:] = ["analysis.league(results)"]
        for group in by_group(results):
            which = "results" if group is None else f"results, score_group={group!r}"
            overview += [
                f"analysis.{plot}({which});" for plot in ("plot_league", "plot_profile", "plot_league_pareto")
            ]
    overview += ["analysis.standing(results)"] if newcomers(results) else []
    overview += ["results.tuning.drop(columns='candidates')"] if len(results.tuning) else []
    sections = {_INTRODUCTION: [_IMPORTS, _LOAD.format(source=source)], "## Who won": overview}
    # Names appear in code alone, as literals: in a heading they would be read as Markdown.
    for place, one in enumerate(by_scenario(results).values(), 1):
        if first_only:
            sections["## One scenario\n\nChange its name to see another."] = _scenario(one)
            break
        sections[f"## Scenario {place}"] = _scenario(one)
    sections["## Skipped, failed and limit-stopped matches"] = ["analysis.incidents(results)"]
    sections["## Every checkpoint, and export"] = ["results.rounds.head()", _EXPORT]
    return [
        cell
        for text, codes in sections.items()
        for cell in (new_markdown_cell(text), *map(new_code_cell, codes))
    ]


def _scenario(results: Results) -> list[str]:
    metric = main_metric(results)
    codes = [
        f"one = results.select({results.scenarios[0]!r})\nprint(analysis.leaderboard_text(one, {metric!r}))"
    ]
    if (results.matches.status == "ok").any():
        codes += [f"analysis.compare(one, {metric!r})", f"analysis.plot_ranking(one, {metric!r});"]
        names = dict.fromkeys((metric, "robust_gap", "optimality_gap", "wasserstein_compression", "seconds"))
        codes += [f"analysis.plot_curve(one, {name!r});" for name in names if recorded(results, name)]
        cost = "memory_bytes" if metric == "seconds" else "seconds"
        codes += [f"analysis.plot_pareto(one, {cost!r}, {metric!r});  # or 'atoms'"]
    if compares_budgets(results):
        codes += ["analysis.budget(one, seconds=[0.01, 0.1, 1])", "analysis.plot_budget(one);"]
    if compares_radii(results):
        codes += ["analysis.tightness(one, level=0.9)", "analysis.plot_tightness(one);"]
    if recorded(results, "certificate") and recorded(results, "out_of_sample"):
        codes += ["analysis.plot_certificate(one);", "analysis.plot_confidence(one);"]
    codes += _every_round(results)
    for name, part in (("one", results), ("one.validation", results.validation)):
        for setting in swept_settings(part) if part is not None else []:
            arguments = f"{name}, {setting!r}, {sweep_metric(part or results)!r}"
            codes += [f"analysis.plot_sweep({arguments})\nanalysis.plot_reliability({arguments});"]
    return codes


def _every_round(results: Results) -> list[str]:
    """The cells that read the history, if the folder has one that can be read."""
    about, done = record(results), invested(results)
    if done.empty or not (about.assets or about.stream == "history"):
        return []
    try:
        results.history  # noqa: B018
    except ResultsError:
        return []
    codes = ["one.history.head()", "analysis.coverage(one)"]
    if about.assets:
        codes += ["analysis.backtest(one)  # cost=0.001 charges 10 basis points of each trade"]
        codes += ["analysis.plot_wealth(one)\nanalysis.plot_drawdown(one);"]
        codes += [f"analysis.plot_weights(one, {done.learner.iloc[0]!r});"]
    return codes
