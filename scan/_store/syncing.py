"""Waiting until a disk really holds something, so that it outlasts a power cut."""

import contextlib
import errno
import os
import sys

_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS)


def sync_file(descriptor: int) -> None:
    """Wait until an open file is on the disk. A file system that cannot do so is no error."""
    if sys.platform == "darwin":  # where fsync stops at the drive's own cache
        import fcntl

        with contextlib.suppress(OSError, AttributeError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


def sync_folder(path: str | os.PathLike[str]) -> None:
    """Make new, renamed and removed names last. Windows and some network disks offer no way to."""
    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            sync_file(descriptor)
        finally:
            os.close(descriptor)
