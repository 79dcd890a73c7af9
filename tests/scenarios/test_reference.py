"""The manual's tables of settings, which come from docstrings, miss no setting."""

import inspect
import re
import runpy
from importlib.metadata import entry_points
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


def test_every_setting_of_every_scenario_is_explained():
    pytest.importorskip("griffe")
    expanded = runpy.run_path(str(DOCS / "hooks.py"))["on_page_markdown"]
    text = "".join(expanded((DOCS / page).read_text("utf-8")) for page in ("data-files.md", "scenarios.md"))
    shared, *sections = text.split("\n### `")
    assert len(sections) >= 13

    def explained(part):
        return set(re.findall(r"`(\w+)`", " ".join(re.findall(r"(?m)^\| (`.*?`) \|", part))))

    for section in sections:
        (point,) = entry_points(group="dro_testbed.scenarios", name=section.partition("`")[0])
        assert set(inspect.signature(point.load()).parameters) - explained(shared + section) == set()
