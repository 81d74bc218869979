"""Writing a picture or a table whole, or not at all."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from fallback_cpu.sharing import retry_while_locked
from scan._errors import InputError, ScanError
from scan._store.syncing import sync_file, sync_folder


def writable_target(path: str | os.PathLike[str]) -> Path:
    """Return the real path of a file to write, or raise an InputError if it could not be written."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if target.exists() and not target.is_file():
        raise InputError(
            f"{path} is a {'folder' if target.is_dir() else 'device or a pipe'}; choose another name"
        )
    if target.suffix.lower() != Path(path).suffix.lower():
        raise InputError(f"{path} is a link to {target}, which is another kind of file; choose another name")
    if not target.parent.is_dir():
        raise InputError(f"{path}: there is no folder {target.parent}")
    if not all(os.access(place, os.W_OK) for place in (target.parent, target) if place.exists()):
        raise InputError(f"{path}: no permission to write there")
    return target


@contextlib.contextmanager
def replacing(target: Path, label: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `target`, which replaces it if the block succeeds.

    `label` is the name that the user gave, for an error.
    """
    ascii_name = "".join(c if c.isascii() else "_" for c in target.name[:50])  # for the NetCDF library
    partial = target.with_name(f"{ascii_name}.{secrets.token_hex(4)}.partial")
    try:
        yield partial
        with partial.open("r+b") as file:
            sync_file(file.fileno())
        if target.exists():
            partial.chmod(target.stat().st_mode)
        retry_while_locked(os.replace, partial, target)
        sync_folder(target.parent)
    except OSError as error:
        raise ScanError(f"cannot write {label}: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
