"""The limits on a file's size, which are checked before it is unpacked."""

import re
from collections.abc import Callable
from typing import IO

from testbed.errors import InputError

MOST_CELLS = 10**8
#: Text takes some twenty times its size in memory while it is read.
MOST_TEXT_BYTES = 256 * 10**6
MOST_BINARY_BYTES = 8 * MOST_CELLS + 10**6
_BINARY = re.compile(rb"PAR1\x15|\x93NUMPY|MATLAB \d|PK\x03\x04")
ADVICE = "Save the rows and columns that you need as a smaller file"


def check_cells(what: str, count: int) -> None:
    if count > MOST_CELLS:
        raise InputError(
            f"{what} is too large: it has {count:,} cells, and the limit is {MOST_CELLS:,}. {ADVICE}"
        )


def check_bytes(source: str, count: int, start: bytes = b"") -> None:
    """Refuse `count` bytes, unpacked, of a file whose `start` tells its kind."""
    limit, kind = (
        (MOST_BINARY_BYTES, "") if _BINARY.match(start) else (MOST_TEXT_BYTES, " for text and workbooks")
    )
    if count > limit:
        raise InputError(
            f"{source} is too large: unpacked, it is above the limit of {limit // 10**6} MB{kind}. {ADVICE}"
        )


def unpacked(opened: Callable[[], IO[bytes]], source: str) -> bytes:
    """All of a compressed stream. No header tells its size, so a first pass counts it, and holds nothing."""
    with opened() as stream:
        start = stream.read(16)
        count = len(start)
        while chunk := stream.read(2**22):
            count += len(chunk)
            check_bytes(source, count, start)
    with opened() as stream:
        return stream.read()
