"""The text of `dro-testbed list`."""

import inspect
import textwrap
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from testbed.cli.fits import CUSTOM_ROWS, fit_table, fit_text
from testbed.errors import InputError
from testbed.spelling import unknown
from testbed.tournament.plugins import registry
from testbed.tournament.spec import files
from testbed.tournament.spec.entries import needs_settings, settings_of

_WIDTH = 110


def overview() -> Iterator[str]:
    """All that is installed, a paragraph at a time. A broken plugin is shown as such, and hides no other."""
    classes: dict[str, dict[str, Any]] = {kind: {} for kind in registry.BASES}
    for kind, found in classes.items():
        yield f"{kind.capitalize()}s"
        for name in registry.registered(kind):
            try:
                found[name] = registry.load(kind, name, Path()).cls
            except InputError as error:
                yield _item(name, f"BROKEN: {error}")
        usual = _usual_settings(found.values())
        for name, cls in found.items():
            yield _item(name, (inspect.getdoc(cls) or "").partition("\n")[0])
            yield _item("", _settings_line(cls, usual))
        if usual:
            yield _item("The usual settings", ", ".join(usual))
        yield ""
    yield "Built-in specs"
    for name, path in files.built_in().items():
        yield _item(name, files.description(path), margin=34)
    yield "\n`dro-testbed list NAME` explains the settings of one, or prints a spec."
    yield "\nWhich learner fits which scenario, with default settings"
    scenarios = {name: cls for name, cls in classes["scenario"].items() if not needs_settings(cls)}
    yield fit_text(fit_table(classes["learner"], scenarios | CUSTOM_ROWS))


def details(name: str) -> Iterator[str]:
    """The documentation of a learner or scenario, or the text of a built-in spec, ready to copy."""
    specs = files.built_in()
    kinds = [kind for kind in registry.BASES if name in registry.registered(kind)]
    if not kinds and name not in specs:
        raise unknown(
            "name", name, [*specs, *(n for kind in registry.BASES for n in registry.registered(kind))]
        )
    for kind in kinds:
        cls = registry.load(kind, name, Path()).cls
        yield f"{kind} {name}\n\n{inspect.getdoc(cls)}\n\n{textwrap.fill(_settings_line(cls), _WIDTH)}\n"
    if name in specs:
        yield specs[name].read_text(encoding="utf-8-sig").rstrip()


def _settings(cls: type) -> list[str]:
    return [
        name if parameter.default is parameter.empty else f"{name}={parameter.default!r}"
        for name, parameter in settings_of(cls).items()
    ]


def _usual_settings(classes: Collection[type]) -> list[str]:
    """The settings that nearly all of `classes` have, if they are too many to repeat."""
    counts = Counter(setting for cls in classes for setting in _settings(cls))
    usual = [setting for setting, count in counts.items() if count > max(2, 0.75 * len(classes))]
    return usual if len(usual) > 5 else []


def _settings_line(cls: type, usual: Collection[str] = ()) -> str:
    settings = _settings(cls)
    if usual and set(usual) <= set(settings):
        settings = [*(setting for setting in settings if setting not in usual), "and the usual ones"]
    return f"Settings: {', '.join(settings) or 'none'}"


def _item(name: str, text: str, margin: int = 22) -> str:
    first = f"  {name} ".ljust(margin)
    return textwrap.fill(text, _WIDTH, initial_indent=first, subsequent_indent=" " * margin) or first.rstrip()
