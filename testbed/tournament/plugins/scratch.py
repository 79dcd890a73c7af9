"""The names of the private packages that hold users' files, and a folder for what they leave on disk."""

import atexit
import os
import shutil
import sys
import tempfile
from functools import cache
from pathlib import Path

PREFIX = "_dro_testbed_user_"


def scratch_folder() -> Path:
    """A folder on `sys.path` that lasts as long as this process."""
    if _made() not in sys.path:
        sys.path.append(_made())
    return Path(_made())


@cache
def _made() -> str:
    folder = tempfile.mkdtemp(prefix="dro-testbed-", dir=os.environ.get("DRO_TESTBED_SCRATCH"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
