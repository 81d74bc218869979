"""Where builds are kept. Loading one runs its code, so only the user may write there."""

import atexit
import os
import shutil
import stat
import sys
import tempfile
import warnings
from functools import cache
from pathlib import Path


def cache_folder() -> Path:
    """REGIMESCAN_CACHE or the user's cache; a temporary folder where that is not usable."""
    if chosen := os.environ.get("REGIMESCAN_CACHE"):
        folder = Path(os.path.expanduser(chosen))
    else:
        base = (
            os.environ.get("XDG_CACHE_HOME")
            or os.environ.get("LOCALAPPDATA")
            or os.path.expanduser("~/.cache")
        )
        folder = Path(base, "regimescan")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not is_ours(folder):
            raise PermissionError("another user owns it or may write to it")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise PermissionError("it is read-only")
    except OSError as error:
        message = f"kernels are not cached in {folder}: {error}. Set REGIMESCAN_CACHE to a private folder."
        warnings.warn(message, stacklevel=1)
        return _temporary_folder()
    return folder.resolve()


@cache
def _temporary_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="regimescan-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def is_ours(path: Path) -> bool:
    if sys.platform == "win32":
        return True
    status = path.stat()
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
