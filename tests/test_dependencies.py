"""Every package that the code imports is declared."""

import ast
import graphlib
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import grimp
import pytest

ROOT = Path(__file__).parents[1]
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
OURS = SETTINGS["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
REQUIRED, EXTRAS = SETTINGS["project"]["dependencies"], SETTINGS["project"]["optional-dependencies"]
DISTRIBUTIONS = packages_distributions()


def normal(requirement):
    return re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", requirement)[0]).lower()


def imported(folder):
    """The distributions that the files in `folder` import, each with one file that does."""
    paths, found = list((ROOT / folder).rglob("*.py")), {}
    known = {
        *OURS,
        *sys.stdlib_module_names,
        *(part for path in paths if folder not in OURS for part in (path.stem, path.parent.name)),
    }
    for path in paths:
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            else:
                names = [node.module] if isinstance(node, ast.ImportFrom) and not node.level else []
            for top in {name.partition(".")[0] for name in names} - known:
                found[normal(DISTRIBUTIONS.get(top, [top])[0])] = str(path.relative_to(ROOT))
    return found


def test_what_the_product_imports_is_required():
    found = {name: path for package in OURS for name, path in imported(package).items()}
    assert {name: found[name] for name in found.keys() - map(normal, REQUIRED)} == {}


def test_each_requirement_has_a_floor():
    assert [each for each in REQUIRED if ">=" not in each] == []


@pytest.mark.parametrize(("folder", "extras"), [("tests", ["dev", "peers"]), ("benchmarks", ["peers"])])
def test_what_the_tools_import_is_in_their_extra(folder, extras):
    found, declared = imported(folder), [each for extra in extras for each in EXTRAS[extra]]
    assert {name: found[name] for name in found.keys() - map(normal, [*REQUIRED, *declared])} == {}


def test_no_module_imports_itself_through_others():
    packages = ("testbed", "algorithms", "scenarios", "analysis", "dro_common")
    graph = grimp.build_graph(*packages, exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 300
