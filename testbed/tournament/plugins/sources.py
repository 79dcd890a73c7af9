"""The source of a module together with the neighbouring modules that it imports."""

import ast
import hashlib
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import decode_source
from pathlib import Path

from testbed.tournament.plugins.own_code import built_ins_digest
from testbed.tournament.plugins.shadowing import is_ours

_FINDS_CLASSES = re.compile(r"__subclasses__|__init_subclass__|\bglobals\(|\beval\(|\bsys\.modules\b")
_IMPORT_BY_NAME = re.compile(r"""\b(?:import_module|__import__)\(\s*["'](\w[\w.]*)["']""")


@dataclass(frozen=True)
class ModuleSource:
    """One module. A folder without `__init__.py` is a package with no text."""

    path: str
    text: str
    is_package: bool = False

    @classmethod
    def read(cls, path: Path) -> "ModuleSource":
        return cls(str(path), decode_source(path.read_bytes()), path.name == "__init__.py")


def gather(
    name: str, path: Path, roots: Sequence[Path], wanted: Callable[[str, Path], bool]
) -> dict[str, ModuleSource]:
    """The module `name` at `path`, and every `wanted` one under `roots` that it imports, however indirectly.

    Imports are read from the text, so those inside functions count too.
    """
    found = {name: ModuleSource.read(path)}
    unread = [name]
    while unread:
        importer = unread.pop()
        for imported in (importer.rpartition(".")[0], *imports(importer, found[importer])):
            if not imported or imported in found:
                continue
            is_parent = importer.startswith(f"{imported}.")
            file = locate(imported, roots)
            if file is not None and wanted(imported, file):
                found[imported] = ModuleSource.read(file)
            elif is_parent:
                found[imported] = ModuleSource(imported, "", is_package=True)
            else:
                continue
            unread.append(imported)
    return found


def digest(sources: Mapping[str, ModuleSource], main: str = "", others: Collection[str] = ()) -> str:
    """A digest of the modules, less those classes `others` of the module `main` that nothing else mentions.

    Built-in learners and scenarios that the texts build on count too. The name of `main` does not.
    """
    texts = {name: source.text for name, source in sources.items()}
    if main:
        texts[main] = _without(texts[main], others, elsewhere="".join(texts[n] for n in texts if n != main))
    code = sorted(("" if name == main else name, _significant(text)) for name, text in texts.items())
    own = {name.partition(".")[0] for name, source in sources.items() if is_ours(source.path)}
    outside = (name for name in imported_by(sources) if name.partition(".")[0] not in own)
    return hashlib.sha256(repr([code, built_ins_digest(outside)]).encode()).hexdigest()


def imported_by(sources: Mapping[str, ModuleSource]) -> set[str]:
    """The names that `sources` import from elsewhere."""
    return {each for name, source in sources.items() for each in imports(name, source)} - sources.keys()


@lru_cache(maxsize=1024)
def _significant(text: str) -> str:
    """`text` without its blank lines, and then the strings in which a blank line would count."""
    packed = "\n".join(line for line in text.split("\n") if line.strip())
    if '"""' not in text and "'''" not in text:
        return packed
    strings = (node.value for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Constant))
    return packed + repr([each for each in strings if isinstance(each, str) and "\n" in each])


def _without(text: str, classes: Collection[str], elsewhere: str) -> str:
    if _FINDS_CLASSES.search(text + elsewhere):
        return text
    lines = text.split("\n")
    # Last first: a subclass goes before its base is looked at, and earlier line numbers stay right.
    for node in reversed(ast.parse(text).body):
        # A decorator may put the class in a table, through which it is used without being named.
        if isinstance(node, ast.ClassDef) and node.name in classes and not _is_registered(node):
            first = min([node.lineno, *(decorator.lineno for decorator in node.decorator_list)])
            rest = lines[: first - 1] + lines[node.end_lineno :]
            if node.name not in "\n".join(rest) + elsewhere:
                lines = rest
    return "\n".join(lines)


def _is_registered(node: ast.ClassDef) -> bool:
    return any("dataclass" not in ast.unparse(decorator) for decorator in node.decorator_list)


def locate(name: str, roots: Sequence[Path]) -> Path | None:
    stems = [root.joinpath(*name.split(".")) for root in roots]
    files = (file for stem in stems for file in (stem / "__init__.py", stem.with_name(f"{stem.name}.py")))
    return next((file for file in files if file.is_file()), None)


@lru_cache(maxsize=1024)
def imports(name: str, source: ModuleSource) -> tuple[str, ...]:
    return tuple(_imported_names(name, source))


def _imported_names(name: str, source: ModuleSource) -> Iterator[str]:
    """Every absolute name that an import statement of the module could stand for."""
    package = name.split(".") if source.is_package else name.split(".")[:-1]
    yield from _IMPORT_BY_NAME.findall(source.text)
    for node in _statements(ast.parse(source.text, source.path)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            parts = [*base, node.module] if node.module else base
            yield ".".join(parts)
            yield from (".".join([*parts, alias.name]) for alias in node.names if alias.name != "*")


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """As `ast.walk`, but without the expressions, which are most of a module and import nothing."""
    for part in ("body", "orelse", "handlers", "finalbody", "cases"):
        for inner in getattr(node, part, ()):
            yield inner
            yield from _statements(inner)
