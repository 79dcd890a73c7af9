"""A place for compiled code, even where neither the installation nor the home folder can be written to."""

import atexit
import os
import sys
from pathlib import Path


def cache_folder() -> Path | None:
    """A folder that can be written to, among those where Numba looks for one."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    return next(filter(_can_be_written, (Path(__file__).parent / "__pycache__", users_cache_folder())), None)


def users_cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "numba")


def make_room_for_numba() -> None:
    """Numba refuses to import a cached function unless it has a folder to write to: see that it has one."""
    if os.name != "posix" or cache_folder() is not None:
        return
    os.environ["NUMBA_CACHE_DIR"] = _private_folder()
    if "numba" in sys.modules:
        sys.modules["numba"].config.reload_config()


def _can_be_written(folder: Path) -> bool:
    nearest = next((each for each in (folder, *folder.parents) if os.path.exists(each)), folder)
    return nearest.is_dir() and os.access(nearest, os.W_OK)


def _private_folder() -> str:
    import shutil
    import tempfile

    folder = Path(tempfile.gettempdir(), f"dro-testbed-cache-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    # A cache holds code, so one that another user could have filled is not used.
    if folder.lstat().st_uid == os.getuid() and not folder.lstat().st_mode & 0o077:
        return str(folder)
    fresh = tempfile.mkdtemp(prefix="dro-testbed-cache-")
    atexit.register(shutil.rmtree, fresh, ignore_errors=True)
    return fresh
