"""Built libraries, kept between runs. Loading one runs its code, so only the user may write here."""

import atexit
import ctypes
import hashlib
import os
import shutil
import stat
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from fallback_cpu.native.compiler import Compiler
from gpu_kernels.interface import BuildFailed

_SUFFIX = ".dll" if sys.platform == "win32" else ".so"


def load_library(compiler: Compiler, source: str) -> ctypes.CDLL:
    """Build the source, unless an intact build of it is at hand."""
    key = _digest(f"{compiler.identity}\n{source}".encode())
    try:
        folder = cache_folder()
        with _locked(folder / f"{key}.lock"):
            return ctypes.CDLL(str(_intact(folder, key) or _build(compiler, source, folder, key)))
    except OSError as error:
        raise BuildFailed(
            f"cannot keep or load a kernel ({error}); set REGIMESCAN_CACHE to another folder"
        ) from None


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
        if not _is_ours(folder):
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


def _is_ours(path: Path) -> bool:
    if sys.platform == "win32":
        return True
    status = path.stat()
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _intact(folder: Path, key: str) -> Path | None:
    """A library's name holds its checksum, since loading a truncated one would crash the process."""
    for library in folder.glob(f"{key}-*{_SUFFIX}"):
        with suppress(OSError):
            if _is_ours(library) and library.stem == f"{key}-{_digest(library.read_bytes())}":
                return library
            library.unlink()
    return None


def _build(compiler: Compiler, source: str, folder: Path, key: str) -> Path:
    with tempfile.TemporaryDirectory(prefix="building-", dir=folder) as workspace:
        built = Path(workspace, f"kernel{_SUFFIX}")
        compiler.build(source, built)
        built.chmod(0o700)
        return built.replace(folder / f"{key}-{_digest(built.read_bytes())}{_SUFFIX}")


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Spares workers from all building the same kernel. Where locks fail, the atomic rename keeps it safe."""
    with open(path, "ab") as file:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                fcntl.flock(file, fcntl.LOCK_EX)
        yield
