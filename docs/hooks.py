"""MkDocs hooks. Formulas become MathML while the site is built, so that a page needs no script or network."""

import html
import importlib
import inspect
import json
import re
from importlib.metadata import entry_points
from typing import Any

import griffe
from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)
_EXPORTS = re.compile(r"^<!-- exports of (\w+) -->$", re.MULTILINE)
_SETTINGS = re.compile(r"^<!-- settings of ([\w.]+):(\w+) -->$", re.MULTILINE)
_SCENARIOS = "<!-- every scenario -->"
# "name: meaning", up to the next setting or the end of the paragraph.
_SETTING = re.compile(r"^([a-z_]+(?:, [a-z_]+)*): (.*(?:\n(?![a-z_]+(?:, [a-z_]+)*: ).+)*)", re.MULTILINE)
_EXAMPLE = re.compile(r"^( *)>>> .*(?:\n.+)*", re.MULTILINE)


class FencedExamples(griffe.Extension):
    """Markdown would take a docstring's `>>>` for a quotation."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is not None:
            obj.docstring.value = _EXAMPLE.sub(r"\1```pycon\n\g<0>\n\1```", obj.docstring.value)


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Put exports, settings and scenarios where a page asks for them, so that the reference misses none."""

    def settings(match: re.Match[str]) -> str:
        owner = getattr(importlib.import_module(match[1]), match[2])
        given = inspect.signature(owner).parameters if match[1].startswith("algorithms") else {}
        return _settings_table(
            inspect.getdoc(owner) or "", {name: each.default for name, each in given.items()}
        )

    def entries(match: re.Match[str]) -> str:
        package = importlib.import_module(match[1])
        names = [name for name in package.__all__ if callable(getattr(package, name))]
        groups = {"Functions": str.islower, "Classes": str.isupper}
        return "\n\n".join(
            f"## {title}\n\n" + "\n\n".join(f"::: {match[1]}.{name}" for name in names if fits(name[0]))
            for title, fits in groups.items()
        )

    if _SCENARIOS in markdown:
        markdown = markdown.replace(_SCENARIOS, _scenarios())
    return _SETTINGS.sub(settings, _EXPORTS.sub(entries, markdown))


def _settings_table(docstring: str, defaults: dict[str, Any] | None = None) -> str:
    shown = {name: f" ({_as_toml(value)})" for name, value in (defaults or {}).items() if value is not None}
    rows = [
        f"| `{names.replace(', ', '`, `')}`{shown.get(names, '')} | {' '.join(meaning.split())} |"
        for names, meaning in _SETTING.findall(docstring)
    ]
    return "\n".join(["| Setting | Meaning |", "|---|---|", *rows]) if rows else ""


def _as_toml(value: Any) -> str:
    return json.dumps(value).replace("Infinity", "inf")


def _scenarios() -> str:
    """Each built-in scenario's docstring, without the settings that all share."""
    points = [
        point
        for point in entry_points(group="dro_testbed.scenarios")
        if point.module.startswith("scenarios.")
    ]
    sections = []
    for point in sorted(points, key=lambda point: point.name):
        own = _EXAMPLE.sub("", (inspect.getdoc(point.load()) or "").partition("The stream:")[0])
        sections.append(f"### `{point.name}`\n\n{_SETTING.sub('', own)}\n\n{_settings_table(own)}")
    return "\n\n".join(sections)


def on_page_content(content: str, **_: Any) -> str:
    def mathml(match: re.Match[str]) -> str:
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    return _FORMULA.sub(mathml, content)
