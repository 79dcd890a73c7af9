import shutil
from html.parser import HTMLParser

import nbformat
import pytest

import analysis
from analysis.reporting.figures import file_stem
from analysis.reporting.notebook import execute, free_path

NAME = "</td><script>alert(1)</script> \"'$\\x{$ {{ 7*7 }} ../.."


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_is_whole_and_keeps_names_as_text(tuned, noise):
    tuned.add("rival", noise(9), cpu="another cpu", slack=1.0, diagnostic_limit_stops=1.0)
    tuned.add(NAME, [*noise(9)[:5], "failed", "failed", "timeout"]).add("unfit", ["skipped"] * 8)
    tuned.add("late", ["pending"], NAME)
    html, *plots = analysis.report(tuned.path, notebook=False)
    page = Page(html)
    assert not page.tags & {"script", "link", "iframe"}
    assert all(link.startswith(("#", "data:image/png;base64,")) for link in page.links)
    names = ["ranking", "curves", "pareto", "certificates", "confidence", "wasserstein", "tuning-radius"]
    names = ["league-ranks", "league-profile", "league-quality-and-time", *(f"s-{name}" for name in names)]
    assert plots == [tuned.path / "plots" / f"{name}.png" for name in names]
    assert sum(link.startswith("data:") for link in page.links) == len(plots)
    expected = [NAME, "unlike machines", "unfinished", "5–6", "why failed", "why timeout", "why skipped"]
    expected += ["Traceback: <module>", "stopped at a limit", "only within bounds", "radius=1.0"]
    assert [text for text in expected if text not in page.text] == []
    assert page.text.index("dro wins") < page.text.index("Round by round")


@pytest.mark.parametrize("status", ["failed", "skipped", "pending"])
def test_a_report_without_a_finished_match(folder, status):
    (html,) = analysis.report(folder.add("a", [status]).path, notebook=False)
    assert "No match has finished" in Page(html).text


def test_old_figures_go_and_the_users_stay(folder):
    unscored = dict.fromkeys(["certificate", "covered", "wasserstein_compression", "wasserstein_truth"])
    _, *old = analysis.report(folder.add("a", [1.0], **unscored).path, notebook=False)
    mine = analysis.save(analysis.plot_curve(folder.load()), folder.path / "plots" / "mine.png")
    folder.matches.clear()
    analysis.report(folder.save().path, notebook=False)
    assert old and list(mine.parent.iterdir()) == [mine]


def test_a_portfolio_gets_its_backtest_and_what_was_read(invested):
    html, *plots = analysis.report(invested.path, notebook=False)
    text = " ".join(Page(html).text.split())
    assert {"s-wealth.png", "s-weights.png"} <= {path.name for path in plots}
    for words in ("prices.csv: 4 rows <of two>", "mixed1.131.13", "worst 50% of rounds", "no credit for"):
        assert words in text


def test_a_damaged_history_is_named_and_spares_the_rest(invested):
    next((invested.path / "streams").iterdir()).write_text("junk")
    html, *plots = analysis.report(invested.path, notebook=False)
    assert "is missing or damaged" in Page(html).text and plots
    assert "has no backtest" in analysis.leaderboard_text(invested.load())


def test_a_report_elsewhere_leaves_the_results_alone(invested, new_folder, tmp_path):
    before, out = set(invested.path.rglob("*")), tmp_path / "new" / "place"
    written = analysis.report(invested.path, out=out)
    assert set(invested.path.rglob("*")) == before and all(out in path.parents for path in written)
    cells = [cell for cell in nbformat.read(written[-1], as_version=4).cells if "backtest(" in cell.source]
    assert "1.134" in cells[0].outputs[0].data["text/plain"]
    with pytest.raises(analysis.ResultsError, match="holds another tournament"):
        analysis.report(invested.path, out=new_folder("other").save().path)


def test_many_scenarios_get_their_main_figures(folder, monkeypatch):
    monkeypatch.setattr("analysis.reporting.write.MOST_IN_FULL", 0)
    monkeypatch.setattr("analysis.reporting.figures._png", lambda *panels: b"")
    folder.add("a", [1.0, 2.0]).add("b", [2.0, 3.0])
    html, *plots = analysis.report(folder.path, notebook=False)
    assert [path.stem for path in plots] == ["s-ranking", "s-curves"] and "every_figure" in Page(html).text
    assert len(analysis.report(folder.path, notebook=False, every_figure=True)) == 7


def test_file_names_are_safe_and_distinct():
    names = ["a b", "a-b", "A-b", "../a/b", "", "株", "x" * 300, "x" * 301]
    stems = [file_stem(name) for name in names]
    assert len(set(stems)) == len(names)
    assert all(stem.replace("-", "").isalnum() and stem.isascii() and len(stem) <= 60 for stem in stems)


def test_a_folder_that_cannot_be_written_is_named(folder):
    (folder.add("a", ["skipped"]).path / "report.html").mkdir()
    with pytest.raises(analysis.ResultsError, match=r"cannot write .*report\.html"):
        analysis.report(folder.path, notebook=False)
    assert not list(folder.path.glob(".*"))


def test_the_notebook_runs_when_moved_and_survives_editing(folder, tmp_path, monkeypatch):
    folder.add(NAME, [1.0, 2.0], NAME)
    for module in ("analysis", "random"):
        (folder.path / f"{module}.py").write_text("raise SystemExit('the wrong module')")
    path = analysis.report(folder.path)[-1]
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    outputs = [output for cell in code for output in cell.outputs]
    assert path == folder.path / "analysis.ipynb"
    assert all(cell.execution_count and len(cell.source.splitlines()) <= 5 for cell in code)
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 7
    assert not any(output.get("name") == "stderr" for output in outputs)
    assert not any("<script>" in output.get("data", {}).get("text/html", "") for output in outputs)
    assert not any("script" in cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    assert free_path(folder.path) == path

    moved = shutil.move(folder.path, tmp_path / "moved")
    notebook.cells[5:] = [nbformat.v4.new_code_cell("len(results.matches)")]
    execute(notebook, moved)
    assert notebook.cells[-1].outputs[0].data["text/plain"] == "2"

    nbformat.write(notebook, moved / "analysis.ipynb")
    edited = (moved / "analysis.ipynb").read_bytes()
    (moved / "analysis-2.ipynb").write_text("not a notebook, but the user's")
    shutil.rmtree(moved / "matches")
    # Spares a third kernel.
    monkeypatch.setattr("analysis.reporting.notebook.execute", lambda notebook, folder: None)
    assert analysis.report(moved)[-1] == moved / "analysis-3.ipynb"
    assert (moved / "analysis.ipynb").read_bytes() == edited
