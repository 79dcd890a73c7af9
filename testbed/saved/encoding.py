"""Any value as JSON and arrays, and back. In the JSON, an object with the key "$" has a tag there."""

import io
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from testbed.errors import InputError
from testbed.saved import objects
from testbed.saved.code import CodeReader, CodeWriter
from testbed.saved.foreign import FOREIGN, FOREIGN_TAGS

_PICKLE = "code.pickle"


class Encoder:
    """Call it on a value for its JSON. Then `files` has what that JSON refers to.

    Attributes:
        pickled: A name for each thing that could not be stored as data.
    """

    def __init__(self) -> None:
        self.pickled: list[str] = []
        self._arrays: dict[bytes, str] = {}
        self._numbers: dict[int, int] = {}
        self._alive: list[Any] = []  # So that no two of them share an id.
        self.code = CodeWriter(self._numbers)

    @property
    def files(self) -> dict[str, bytes]:
        arrays = {name: content for content, name in self._arrays.items()}
        return arrays | {_PICKLE: self.code.content} if self.pickled else arrays

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        cls = type(value)
        if value is None or cls in (bool, int, str) or (cls is float and math.isfinite(value)):
            return value
        if cls is list:
            return [self(item) for item in value]
        if cls is dict and all(type(key) is str and key != "$" for key in value):
            return self._each(value)
        if cls is np.ndarray and not value.dtype.hasobject:
            return self._array(value)
        if id(value) in self._numbers:
            return {"$": "same", "as": self._numbers[id(value)]}
        if cls in FOREIGN_TAGS:
            node = {"$": FOREIGN_TAGS[cls], **self._each(FOREIGN[FOREIGN_TAGS[cls]].read(value))}
            return self._numbered(value, node) if cls is np.random.Generator else node
        tag = objects.tag_of(value if isinstance(value, type) else cls)
        if tag is not None and objects.class_of(tag) is value:
            return {"$": "class", "tag": tag}
        if tag is not None and objects.class_of(tag) is cls:
            return self._numbered(value, {"$": tag, **self._each(objects.fields_of(value, tag))})
        return self._pickle(value)

    def _each(self, fields: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self(value) for name, value in fields.items()}

    def _numbered(self, value: Any, node: dict[str, Any]) -> dict[str, Any]:
        """Whatever else holds this `value` will refer to its number, and so share it again when read."""
        self._numbers[id(value)] = number = len(self._alive)
        self._alive.append(value)
        return node | {"#": number}

    def _array(self, array: Any) -> dict[str, Any]:
        stream = io.BytesIO()
        np.save(stream, array, allow_pickle=False)
        content = stream.getvalue()
        name = self._arrays.setdefault(content, f"arrays/{len(self._arrays)}.npy")
        return {"$": "array", "file": name} | ({} if array.flags.writeable else {"read_only": True})

    def _pickle(self, value: Any) -> dict[str, Any]:
        name = getattr(value, "__qualname__", type(value).__qualname__)
        try:
            self.code.dump(value)
        except Exception as error:
            raise InputError(
                f"{name} cannot be saved: {error}. A learner can leave out what it holds by defining state "
                "and restore"
            ) from error
        self.pickled.append(name)
        return {"$": "pickle", "of": name}


class Decoder:
    """Call it on an `Encoder`'s JSON for the value. `read` gives one of the encoder's files."""

    def __init__(self, read: Callable[[str], bytes], sources: Mapping[str, Any]) -> None:
        self._read, self._sources = read, sources
        self._numbered: dict[int, Any] = {}
        self._code: CodeReader | None = None

    def __call__(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self(item) for item in node]
        if not isinstance(node, dict):
            return node
        if "$" not in node:
            return {name: self(value) for name, value in node.items()}
        value = self._built(
            node["$"], {name: self(each) for name, each in node.items() if name not in ("$", "#")}
        )
        if "#" in node:
            self._numbered[node["#"]] = value
        return value

    def _built(self, tag: str, fields: dict[str, Any]) -> Any:
        match tag:
            case "same":
                return self._numbered[fields["as"]]
            case "class":
                return objects.class_of(fields["tag"])
            case "array":
                array = np.load(io.BytesIO(self._read(fields["file"])), allow_pickle=False)
                array.flags.writeable = not fields.get("read_only")
                return array
            case "pickle":
                self._code = self._code or CodeReader(self._read(_PICKLE), self._sources, self._numbered)
                return self._code.next()
        return FOREIGN[tag].make(**fields) if tag in FOREIGN else objects.build(tag, fields)
