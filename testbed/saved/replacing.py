"""Replacing a file all at once, so that a crash leaves the old one or the new one."""

import glob
import os
import secrets
import stat
from contextlib import suppress
from pathlib import Path

import psutil

from testbed.errors import InputError


def replace_file(path: str | os.PathLike[str], content: bytes) -> None:
    """Write `content` to `path`, or to where it links, keeping the permissions and owner of a file there."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir() or (os.path.lexists(target) and not target.is_file()):
        raise InputError(f"cannot save to {path}: name a file in a folder that exists")
    old = target.stat() if target.exists() else None
    prefix = f".{target.name[:50]}."
    _remove_abandoned(target.parent, prefix)
    partial = target.with_name(f"{prefix}{os.getpid()}-{secrets.token_hex(4)}.partial")
    mode = 0o666 if old is None else 0o600  # Private until it has the old file's permissions.
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if old is not None:
            _copy_access(old, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _copy_access(old: os.stat_result, path: Path) -> None:
    if hasattr(os, "chown"):
        for owner in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):  # Only root may give a file away.
                os.chown(path, *owner)
    path.chmod(stat.S_IMODE(old.st_mode))


def _remove_abandoned(folder: Path, prefix: str) -> None:
    """Remove what a process left that was killed while it saved."""
    for partial in folder.glob(f"{glob.escape(prefix)}*-*.partial"):
        writer = partial.name.removeprefix(prefix).partition("-")[0]
        if writer.isdecimal() and not psutil.pid_exists(int(writer)):
            with suppress(OSError):
                partial.unlink()
