"""From what a spec calls a learner or scenario to its class."""

import inspect
import re
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from testbed import interrupts
from testbed.errors import InputError
from testbed.learner import OnlineLearner
from testbed.messages import printable
from testbed.scenario import Scenario
from testbed.spelling import unknown
from testbed.tournament.plugins import executed, sources, surroundings
from testbed.tournament.plugins.fingerprint import fingerprint
from testbed.tournament.plugins.origin import GROUPS, defined_locally
from testbed.tournament.plugins.reachable import reachable
from testbed.tournament.plugins.shadowing import COMMON_NAMES, ROOT, is_ours
from testbed.tournament.plugins.user_package import UserPackage

BASES: dict[str, type] = {"learner": OnlineLearner, "scenario": Scenario}
_FILE = re.compile(r"(.+\.py)(?::(.*))?", re.IGNORECASE)


@dataclass(frozen=True)
class Plugin:
    """A class, with how the spec named it, its default label, and a digest of its code."""

    cls: type
    use: str
    name: str
    digest: str


def registered(kind: str) -> dict[str, EntryPoint]:
    """The installed learners or scenarios, by name."""
    return {point.name: point for point in sorted(entry_points(group=GROUPS[kind]), key=lambda p: p.name)}


def load(kind: str, use: Any, folder: Path) -> Plugin:
    """The "learner" or "scenario" that `use` names, as `load_class` reads it."""
    return load_class(BASES[kind], use, folder)


def names_code(use: Any) -> bool:
    """Whether `use` is `FILE.py`, `FILE.py:Class` or `module:Class`, and so no plain name."""
    return isinstance(use, str) and (":" in use or use.lower().endswith(".py"))


def installed(base: type) -> dict[str, EntryPoint]:
    """The subclasses of `base` that go by a plain name."""
    return registered(_kind(base)) if base in BASES.values() else {}


def load_class(base: type, use: Any, folder: Path) -> Plugin:
    """The subclass of `base` that `use` names.

    `use` is an installed name, `FILE.py:Class` (relative to `folder`), `module:Class` or a class.
    """
    if isinstance(use, type):
        return _from_class(base, use, use.__name__, use.__name__)
    if not isinstance(use, str):
        raise InputError(
            f"`use` must be a name, 'FILE.py:Class' or the class itself, not {type(use).__name__}; "
            "give the settings beside it"
        )
    if file := _FILE.fullmatch(use):
        path = local_path(file[1], folder)
        return _from_package(base, use, _read(path, folder), file[2], path.name)
    if ":" in use:
        module, _, name = use.partition(":")
        if package := _users_module(module, name, folder):
            return _from_package(base, use, package, name, module)
        found = _pick(base, _importing(use, lambda: _import(module)), name, module)
        return _from_class(base, found, use, name)
    known = installed(base)
    if use not in known:
        raise InputError(f"{unknown(_kind(base), use, known)}; for your own, write 'FILE.py:Class'")
    if known[use].module.partition(".")[0] not in COMMON_NAMES:
        executed.expect_users_code()
    return _from_class(base, _importing(use, known[use].load), use, use)


def load_object(use: str, folder: Path) -> Any:
    """Whatever `FILE.py:name` (relative to `folder`) or `module:name` names."""
    if file := _FILE.fullmatch(use):
        where, name = file[1], file[2]
        module = _importing(where, _read(local_path(where, folder), folder).load)
    else:
        where, _, name = use.partition(":")
        package = _users_module(where, name, folder)
        module = _importing(use, package.load if package else lambda: _import(where))
    if not name:
        raise InputError(f"say which name of {where} is meant, as in '{where}:problem'")
    if not hasattr(module, name):
        raise unknown(f"name in {where}:", name, (each for each in vars(module) if not each.startswith("_")))
    return getattr(module, name)


def local_path(written: str | Path, folder: Path) -> Path:
    """A path from a spec, which is relative to the spec's `folder` and may have been written on Windows."""
    path = folder / Path(written).expanduser()
    return path if path.exists() else folder / Path(str(written).replace("\\", "/")).expanduser()


def _import(module: str) -> ModuleType:
    executed.expect_users_code()
    with surroundings.of_package(module.partition(".")[0]).recorded():
        return import_module(module)


def _kind(base: type) -> str:
    return next((kind for kind, each in BASES.items() if each is base), base.__name__.lower())


def _from_class(base: type, cls: type, use: str, name: str) -> Plugin:
    _check_class(base, cls)
    if defined_locally(cls):
        # A class that was given as itself counts as it is in memory, and a named one by its files too.
        return Plugin(cls, use, name, fingerprint([cls, reachable([cls.__module__] if ":" in use else [])]))
    module = sys.modules[cls.__module__]
    file, package = Path(module.__file__ or ""), cls.__module__.partition(".")[0]
    if file.suffix != ".py":
        return Plugin(cls, use, name, fingerprint(file.read_bytes()))
    root = file.parents[cls.__module__.count(".") + (file.name == "__init__.py")]
    texts = sources.gather(cls.__module__, file, [root], lambda other, _: other.partition(".")[0] == package)
    elsewhere = {} if is_ours(file) else reachable([cls.__module__, *sources.imported_by(texts)])
    return Plugin(cls, use, name, fingerprint([sources.digest(texts), elsewhere]))


def _read(path: Path, folder: Path) -> UserPackage:
    if not path.is_file():
        raise unknown(f"file in {path.parent}:", path.name, (file.name for file in path.parent.glob("*.py")))
    return _importing(str(path), lambda: UserPackage.read(path.resolve(), folder.resolve()))


def _users_module(module: str, name: str, folder: Path) -> UserPackage | None:
    """The user's own `module`, where `import` would find one of our packages in its place, or nothing."""
    top = module.partition(".")[0]
    if not all(part.isidentifier() for part in module.split(".")):
        return None
    if top not in COMMON_NAMES and (top in sys.modules or find_spec(top)):
        return None
    roots = [folder.resolve(), Path.cwd(), *(Path(entry).resolve() for entry in sys.path)]
    package = _importing(module, lambda: UserPackage.find(module, roots))
    # If ours has a module of the same name, and the user's never mentions `name`, ours is meant.
    if package and name not in package.sources[module].text and sources.locate(module, [ROOT]):
        return None
    return package


def _from_package(base: type, use: str, package: UserPackage, name: str | None, where: str) -> Plugin:
    module = _importing(package.sources[package.main].path, package.load)
    cls = _pick(base, module, name, where)
    _check_class(base, cls)
    others = {other for each in (base, *BASES.values()) for other in _classes(each, module)}
    others -= {name or "", cls.__name__}
    surroundings.of_package(package.name).come_first()
    code = sources.digest(package.sources, package.main, others), reachable(_imported_from_afar(package))
    return Plugin(cls, use, name or cls.__name__, fingerprint(code))


def _imported_from_afar(package: UserPackage) -> list[str]:
    return [
        name for name in sources.imported_by(package.sources) if name.partition(".")[0] not in package.sources
    ]


def _importing(what: str, action: Callable[[], Any]) -> Any:
    try:
        with executed.watching():
            return action()
    except (Exception, SystemExit) as error:
        interrupts.check()
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.name == "<module>"]
        place = f" (line {frames[-1].lineno} of {frames[-1].filename})" if frames else ""
        cause = printable(f"{type(error).__name__}: {error}")
        raise InputError(f"{what} could not be imported: {cause}{place}") from error


def _classes(base: type, module: ModuleType) -> list[str]:
    """The names of the subclasses of `base` that `module` itself defines."""
    defined = inspect.getmembers(module, lambda c: isinstance(c, type) and c.__module__ == module.__name__)
    return [name for name, cls in defined if issubclass(cls, base)]


def _pick(base: type, module: ModuleType, name: str | None, where: str) -> type:
    candidates = _classes(base, module)
    if not name and len(candidates) != 1:
        found = ", ".join(candidates) or "none"
        raise InputError(f"name the {_kind(base)} as '{where}:Class' (found: {found})")
    if name and not hasattr(module, name):
        raise unknown(f"class in {where}:", name, candidates)
    return getattr(module, name or candidates[0])


def _check_class(base: type, cls: Any) -> None:
    if not (isinstance(cls, type) and issubclass(cls, base)):
        name = getattr(cls, "__name__", repr(cls))
        home = "testbed" if base in BASES.values() else base.__module__
        raise InputError(f"{name} is not a {_kind(base)}: it must be a subclass of {home}.{base.__name__}")
    if inspect.isabstract(cls):
        missing = " and ".join(sorted(vars(cls)["__abstractmethods__"]))
        raise InputError(f"{cls.__name__} must define {missing}")
