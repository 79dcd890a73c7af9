from pathlib import Path

import nbformat
import pytest

import analysis
from analysis.reporting.notebook import execute

EXAMPLES = Path(__file__).parents[2] / "examples"
LEARNERS = {
    "compare-on-your-prices": 6,
    "order-from-your-sales": 3,
    "your-cvxpy-model": 4,
    "write-a-learner": 3,
    "choose-radius-and-clusters": 2,
}


def test_every_example_is_run_and_stored_without_outputs():
    assert {path.stem for path in EXAMPLES.glob("*.ipynb")} == set(LEARNERS)
    for path in EXAMPLES.glob("*.ipynb"):
        assert not any(cell.get("outputs") for cell in nbformat.read(path, as_version=4).cells)


@pytest.mark.parametrize("name", LEARNERS)
def test_an_example_ranks_all_its_learners(name, tmp_path):
    notebook = nbformat.read(EXAMPLES / f"{name}.ipynb", as_version=4)
    execute(notebook, tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 2
    (folder,) = tmp_path.glob("results/*/")
    assert analysis.leaderboard(analysis.load(folder))["rank"].count() == LEARNERS[name]
