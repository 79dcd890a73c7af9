"""Writing the report of a results folder."""

import errno
import os
from pathlib import Path

from analysis.errors import ResultsError
from analysis.io.latex import to_latex
from analysis.io.loading import Folder, read
from analysis.reporting.figures import SIGNATURE, file_stem, league_pictures, pictures
from analysis.reporting.page import page
from analysis.results import Results, by_group, by_scenario, remembering
from analysis.tables.leagues import league, newcomers, standing
from analysis.tables.standings import leaderboard
from dro_common import index
from dro_common.layout import MANIFEST, earlier_runs

#: With more scenarios than this, every figure of each would take minutes to draw, and longer to read.
MOST_IN_FULL = 8


def report(
    folder: Folder, notebook: bool = True, out: Folder | None = None, *, every_figure: bool = False
) -> list[Path]:
    """Write report.html, its figures in plots/ and an executed analysis.ipynb; return their paths.

    Learners that were played beside a reference also get their LaTeX tables, in tables/.

    Args:
        folder: The results folder.
        notebook: Whether to write the notebook. One that the user has edited is kept, and the new one is
            named analysis-2.ipynb.
        out: The folder to write to, which is made if need be; by default the results folder itself.
        every_figure: Draw all figures even for a single match or for more than eight scenarios, which
            otherwise get the main ones.

    Example:
        >>> import analysis, tempfile
        >>> with tempfile.TemporaryDirectory() as out:
        ...     analysis.report(analysis.EXAMPLE, notebook=False, out=out)[0].name
        'report.html'
    """
    if out is None and isinstance(folder, str | os.PathLike):
        index.refresh(Path(folder).expanduser())
    results = remembering(read(folder))
    source = Path(folder).expanduser()
    folder = source if out is None else Path(out).expanduser()
    apart = folder.resolve() != source.resolve()
    if apart and (folder / MANIFEST).exists():
        raise ResultsError(f"{folder} holds another tournament, whose report would be lost: choose another")
    many = len(results.scenarios) > MOST_IN_FULL and not every_figure
    # A single match is a trial of a spec or a learner, which should not wait for figures.
    brief = many or (len(results.matches) == 1 and not every_figure)
    overall = {name: league_pictures(group) for name, group in by_group(results).items()}
    drawn = {name: pictures(one, brief) for name, one in by_scenario(results).items()}
    files = {folder / "report.html": page(results, overall, drawn, earlier_runs(source), brief).encode()}
    stems = [
        ("league" if name is None else f"league-{file_stem(name)}", each) for name, each in overall.items()
    ]
    for stem, figures in [*stems, *((file_stem(name), each) for name, each in drawn.items())]:
        files |= {folder / "plots" / f"{stem}-{figure.name}.png": figure.png for figure in figures}
    files |= {folder / "tables" / f"{name}.tex": text.encode() for name, text in _tables(results).items()}
    for path, content in files.items():
        _write(path, content)
    # Apart from the results, other figures may be those of another tournament.
    for path in set() if apart else {*folder.glob("plots/*.png"), *folder.glob("tables/*.tex")} - set(files):
        if _is_ours(path):
            path.unlink(missing_ok=True)
    if not notebook:
        return list(files)
    # Jupyter's libraries take a second to import, which a run without a notebook need not wait for.
    from analysis.reporting.notebook import executed_notebook, free_path

    text = executed_notebook(results, folder, str(source.resolve()) if apart else ".", many)
    _write(path := free_path(folder), text.encode())
    return [*files, path]


def _tables(results: Results) -> dict[str, str]:
    """What an entrant's paper needs, as LaTeX."""
    tables = (standing, league, leaderboard) if newcomers(results) else ()
    return {table.__name__: f"% {SIGNATURE}\n{to_latex(table(results))}" for table in tables}


def _is_ours(path: Path) -> bool:
    """Whether an earlier report wrote this figure or table, which would now pass for a current one."""
    try:
        with path.open("rb") as file:
            return SIGNATURE.encode() in file.read(200)
    except OSError:
        return False


def _write(path: Path, content: bytes) -> None:
    """Replace `path` whole, or not at all."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        hint = ". Write the report elsewhere with --out DIR, or out= in Python"
        refused = isinstance(error, PermissionError) or error.errno == errno.EROFS
        raise ResultsError(f"cannot write {path}: {error.strerror or error}{hint * refused}") from error
