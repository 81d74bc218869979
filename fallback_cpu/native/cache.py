"""Built libraries, kept between runs."""

import ctypes
import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fallback_cpu.native.cache_folder import cache_folder, is_ours
from fallback_cpu.native.compiler import Compiler
from fallback_cpu.sharing import retry_while_locked
from gpu_kernels.interface import BuildFailed

_SUFFIX = ".dll" if sys.platform == "win32" else ".so"


def load_library(compiler: Compiler, source: str) -> ctypes.CDLL:
    """Build the source, unless an intact build of it is at hand."""
    key = _key(compiler, source)
    try:
        folder = cache_folder()
        with _locked(folder / f"{key}.lock"):
            return ctypes.CDLL(str(_intact(folder, key) or _build(compiler, source, folder, key)))
    except OSError as error:
        raise BuildFailed(
            f"cannot keep or load a kernel ({error}); set REGIMESCAN_CACHE to another folder"
        ) from None


def is_kept(compiler: Compiler, source: str) -> bool:
    """Whether an earlier run has left a build of the source."""
    with suppress(OSError):
        return any(cache_folder().glob(f"{_key(compiler, source)}-*{_SUFFIX}"))
    return False


def _key(compiler: Compiler, source: str) -> str:
    return _digest(f"{compiler.identity}\n{source}".encode())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _intact(folder: Path, key: str) -> Path | None:
    """A library's name holds its checksum, since loading a truncated one would crash the process."""
    for library in folder.glob(f"{key}-*{_SUFFIX}"):
        with suppress(OSError):
            if is_ours(library) and library.stem == f"{key}-{_digest(library.read_bytes())}":
                return library
            library.unlink()
    return None


def _build(compiler: Compiler, source: str, folder: Path, key: str) -> Path:
    with tempfile.TemporaryDirectory(prefix="building-", dir=folder, ignore_cleanup_errors=True) as workspace:
        built = Path(workspace, f"kernel{_SUFFIX}")
        compiler.build(source, built)
        built.chmod(0o700)
        return retry_while_locked(_publish, built, folder, key)


def _publish(built: Path, folder: Path, key: str) -> Path:
    """Another process's build serves as well, and Windows never lets one that is loaded be replaced."""
    if theirs := _intact(folder, key):
        return theirs
    library = folder / f"{key}-{_digest(built.read_bytes())}{_SUFFIX}"
    os.replace(built, library)
    return library


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Spares workers from all building the same kernel. Where locks fail, the atomic rename keeps it safe."""
    with open(path, "ab") as file:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                fcntl.flock(file, fcntl.LOCK_EX)
        yield
