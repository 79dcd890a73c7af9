"""The bytes of a saved learner: a line that names the format, a checksum, and a ZIP archive."""

import hashlib
import io
import json
import re
import sys
import zipfile
from importlib.metadata import version
from typing import Any

from testbed.errors import InputError
from testbed.saved import release_0_2
from testbed.saved.encoding import Decoder, Encoder

FORMAT = 1
#: Release 0.2.0 reads this far, and so can say which version it would need.
_START = b"dro-testbed live learner, version "
_HEADER = re.compile(rb"(?P<version>\S+), format (?P<format>\d+), Python (?P<python>\S+)")
_DOCUMENT = "live.json"


def packed(contents: dict[str, Any]) -> bytes:
    encoder = Encoder()
    document = {"contents": encoder(contents)}
    if encoder.pickled:
        code = encoder.code
        document["code"] = {
            "pickled": encoder.pickled,
            "bytecode": code.has_bytecode,
            "sources": code.sources(),
        }
    body = io.BytesIO()
    with zipfile.ZipFile(body, "w") as archive:
        for name, content in {
            _DOCUMENT: json.dumps(document, allow_nan=False).encode(),
            **encoder.files,
        }.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    header = _START + f"{version('dro-testbed')}, format {FORMAT}, Python {_python()}".encode()
    return b"\n".join([header, _checksum(header, body.getvalue()), body.getvalue()])


def unpacked(content: bytes, name: str) -> dict[str, Any]:
    """The contents of a file of any release. `name` is for messages."""
    header, _, rest = content.partition(b"\n")
    checksum, _, body = rest.partition(b"\n")
    if not (header.startswith(_START) or checksum.startswith(b"sha256 ")):
        raise InputError(f"{name} was not written by Live.save")
    is_pickle = header == _START + b"0.2.0"
    found = _HEADER.match(header, len(_START))
    if not is_pickle and (found is None or checksum != _checksum(header, body)):
        raise InputError(f"{name} is damaged: it does not match its checksum")
    try:
        return release_0_2.read(rest) if found is None else _read(body, found)
    except InputError as error:
        raise InputError(f"{name} cannot be opened: {error}") from error.__cause__
    except Exception as error:  # Saved code may raise anything, and the pickle of 0.2.0 has no checksum.
        fault = "is damaged, or needs something that is missing here" if is_pickle else "cannot be opened"
        raise InputError(f"{name} {fault}: {type(error).__name__}: {error}") from error


def _read(body: bytes, header: re.Match[bytes]) -> dict[str, Any]:
    if int(header["format"]) > FORMAT:
        raise InputError(
            f"it was saved by dro-testbed {header['version'].decode()}, in a format that is newer than this "
            f"version, {version('dro-testbed')}: upgrade it"
        )
    with zipfile.ZipFile(io.BytesIO(body)) as archive:
        document = json.loads(archive.read(_DOCUMENT))
        code, theirs = document.get("code", {}), header["python"].decode()
        if code.get("bytecode") and theirs != _python():
            raise InputError(
                f"it holds code ({', '.join(dict.fromkeys(code['pickled']))}) that was pickled by Python "
                f"{theirs}, and this is Python {_python()}. Pickled code runs only on the version that wrote "
                f"it: load the file with Python {theirs}"
            )
        return Decoder(archive.read, code.get("sources", {}))(document["contents"])


def _checksum(header: bytes, body: bytes) -> bytes:
    return b"sha256 " + hashlib.sha256(header + b"\n" + body).hexdigest().encode()


def _python() -> str:
    return "{}.{}".format(*sys.version_info)
