"""Reading a spec from a file, however an editor saved it, or by its built-in name."""

import codecs
import re
import tomllib
from importlib.metadata import entry_points
from importlib.resources import files
from pathlib import Path
from typing import Any

from testbed.errors import InputError
from testbed.messages import printable
from testbed.spelling import unknown
from testbed.tournament.spec.limits import check_nesting, too_deep

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRING_OR_COMMENT = re.compile(r"""'[^'\n]*'|"(?:[^"\\\n]|\\.)*"|#.*""")
_LONG_KEY = re.compile(r"(?:\.[ \t]*+[\w-]++[ \t]*+){100}")
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
# A path in double quotes, where TOML would read each backslash as an escape.
_WINDOWS_PATH = re.compile(r"""(=\s*)"((?:[^"'\\\n]+\\|\\\\)(?:[^"'\\\n]+\\)*[^"'\\\n]+\.\w+(?::\w+)?)\"""")


def built_in() -> dict[str, Path]:
    """The specs that installed packages offer, by name."""
    folders = (Path(str(files(point.module))) for point in entry_points(group="dro_testbed.specs"))
    return dict(sorted((path.stem, path) for folder in folders for path in folder.glob("*.toml")))


def description(path: Path) -> str:
    """A spec's first comment line."""
    first = _decode(path).lstrip().partition("\n")[0]
    return first.lstrip("# ") if first.startswith("#") else ""


def locate(spec: str | Path) -> Path:
    path, names = Path(spec).expanduser(), built_in()
    if path.is_file():
        return path.resolve()
    if str(spec) in names:
        return names[str(spec)]
    nearby = [str(file) for file in path.parent.glob("*.toml*")]
    raise unknown("spec file or built-in spec", str(spec), [*nearby, *([] if path.suffix else names)])


def read(path: Path) -> dict[str, Any]:
    text = _WINDOWS_PATH.sub(_taken_literally, _FENCE.sub("", _decode(path)))
    try:
        return parsed(text)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        shown = printable(line.strip(), 200)
        raise InputError(f"{path.name} is not valid TOML: {error}\n    {shown}{_hint(line)}") from None


def parsed(text: str) -> dict[str, Any]:
    """The table in some TOML, if it is within the limits. Raises TOMLDecodeError or InputError."""
    # The parser's memory grows with the square of a dotted key's length.
    if _LONG_KEY.search(_STRING_OR_COMMENT.sub("x", text)):
        raise too_deep()
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise too_deep() from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise InputError("a number has too many digits") from None
    check_nesting(table)
    return table


def _taken_literally(path: re.Match[str]) -> str:
    # A program that writes a spec may spell é as \u00e9, and means the escape.
    return path[0] if re.search(r"\\u[0-9a-fA-F]{4}", path[2]) else f"{path[1]}'{path[2]}'"


def _decode(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a\0")
    lines = [_plain_spaces(line) for line in re.split(r"\r*\n|\r", text)]
    # An old code page cannot be told from another: it does no harm in a comment, but would in a name.
    for number, line in enumerate(lines, 1):
        if "\ufffd" in _STRING_OR_COMMENT.sub(lambda part: "" if part[0][0] == "#" else part[0], line):
            raise InputError(f"line {number} of {path.name} is not UTF-8 text: save the file as UTF-8")
    return "\n".join(lines)


def _plain_spaces(line: str) -> str:
    """`line` with the no-break spaces of a pasted web page made plain, outside its strings."""
    parts = re.split(f"({_STRING_OR_COMMENT.pattern})", line)
    parts[::2] = [re.sub("[\u00a0\u202f\u200b\u3000]", " ", part) for part in parts[::2]]
    return "".join(parts)


def _hint(line: str) -> str:
    hints = {
        "[“”‘’„]": 'use straight quotes (")',
        r"\\": "write a path with forward slashes, or in single quotes",
        r"=\s*-?\d+,\d": "write decimals with a point, and a list in [brackets]",
        r"\b(True|False|TRUE|FALSE)\b": "write true and false in lower case",
        r"=\s*[A-Za-z]": "put text in quotes",
        r"^\s*\[(learner|scenario)\]": "write [[learner]] and [[scenario]] with double brackets",
    }
    return next((f"\n    {hint}" for pattern, hint in hints.items() if re.search(pattern, line)), "")
