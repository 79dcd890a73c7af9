"""Working starts for a user's learner or scenario."""

import keyword
import re
import shlex
import sys
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from string import Template as Text

import testbed
from testbed.errors import InputError

__all__ = ["Template", "write_template"]


@dataclass(frozen=True)
class Template:
    """What was written: the `source` file, a `spec` that plays it, and the `use` that names it there."""

    source: Path
    spec: Path
    use: str
    next_steps: str


def write_template(kind: str, name: str, folder: Path | str = ".") -> Template:
    """Write a "learner" or "scenario" called `name` into `folder`, with a spec. Nothing is overwritten.

    The name `my-idea`, like `MyIdea`, gives the class MyIdea in my_idea.py, and my_idea.toml.
    """
    if kind not in ("learner", "scenario"):
        raise InputError(f'there are templates for "learner" and "scenario", not {kind!r}')
    stem, class_name = _names(name)
    source, spec = Path(folder) / f"{stem}.py", Path(folder) / f"{stem}.toml"
    use = f"{source.name}:{class_name}"
    texts = {}
    for path in (source, spec):
        text = (files(__name__) / f"{kind}{path.suffix}.txt").read_text(encoding="utf-8")
        texts[path] = Text(text).substitute(Class=class_name, use=use, label=stem.replace("_", "-"))
    _write_all(texts)
    steps = [["run", str(spec), "--out", str(Path(folder) / "results" / stem)]]
    if kind == "learner":
        steps.insert(0, ["check", f"{source}:{class_name}"])
    commands = "".join(f"\n  dro-testbed {shlex.join(step)}" for step in steps)
    return Template(source, spec, use, f"Wrote {source} and {spec}. Next:{commands}")


def _names(name: str) -> tuple[str, str]:
    name = name.removesuffix(".py")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", name):
        raise InputError(f"{name!r} is no name: start with a letter, then use letters, digits, - and _")
    words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|[-_]", " ", name).split()
    stem, class_name = "_".join(words).lower(), "".join(word[0].upper() + word[1:] for word in words)
    # A file of such a name would hide the real module from any Python that starts in its folder.
    if stem in {*sys.stdlib_module_names, "numpy", "testbed"} or keyword.iskeyword(stem):
        raise InputError(f"{stem} is a word or a module of Python: choose another name, such as my-{stem}")
    if keyword.iskeyword(class_name) or hasattr(testbed, class_name):
        raise InputError(f"the class cannot be called {class_name}: choose another name, such as my-{stem}")
    return stem, class_name


def _write_all(texts: dict[Path, str]) -> None:
    """Write every file, or none."""
    written = []
    try:
        for path, text in texts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("x", encoding="utf-8") as file:
                written.append(path)
                file.write(text)
    except OSError as error:
        for path in written:
            path.unlink()
        if isinstance(error, FileExistsError):
            raise InputError(f"{error.filename} already exists: choose another name, or move it") from None
        raise InputError(f"cannot write {error.filename or path}: {error.strerror}") from None
