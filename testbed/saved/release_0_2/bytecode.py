"""Whether pickled code is for this Python. Release 0.2.0 did not record which version wrote a file."""

import opcode
from types import CodeType
from typing import Any

from testbed.errors import InputError


def checked_code(*arguments: Any) -> CodeType:
    """A code object, as `CodeType` makes it. Even making one from foreign bytecode can crash Python."""
    if not _is_native(next(each for each in arguments if isinstance(each, bytes))):
        raise InputError(
            "it holds code that was pickled by another version of Python, and pickled code runs only on the "
            "version that wrote it: load the file with that Python"
        )
    return CodeType(*arguments)


def _is_native(bytecode: bytes) -> bool:
    """Each version has its own instructions, and its own number of empty cache entries after each."""
    names, sizes = {code: name for name, code in opcode.opmap.items()}, vars(opcode)["_inline_cache_entries"]
    operations, at = bytecode[::2], 0
    while at < len(operations):
        code = operations[at]
        if code == 0 or code not in names:
            return False
        size = sizes.get(names[code], 0) if isinstance(sizes, dict) else sizes[code]
        if operations[at + 1 : at + 1 + size] != bytes(size):
            return False
        at += 1 + size
    return opcode.opmap["RESUME"] in operations
