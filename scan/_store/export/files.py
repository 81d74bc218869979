"""Writing an export whole, or not at all."""

import contextlib
import os
import secrets
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from gpu_kernels.arrays import Booleans
from scan._errors import InputError, ScanError
from scan._store.export.subset import BlockCallback, Subset
from scan._store.syncing import sync_file, sync_folder

if TYPE_CHECKING:
    import pandas as pd

_FORMATS = (".csv", ".nc")


def check_target(path: str) -> Path:
    """Return the real path of an export, or raise an InputError if it could not be written."""
    if "://" in path:
        raise InputError(f"{path}: a table is written to a disk, and not to a URL")
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: the name must end in .csv, which spreadsheets open too, or in .nc")
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if target.exists() and not target.is_file():
        raise InputError(
            f"{path} is a {'folder' if target.is_dir() else 'device or a pipe'}; choose another name"
        )
    if not target.parent.is_dir():
        raise InputError(f"{path}: there is no folder {target.parent}")
    if not all(os.access(place, os.W_OK) for place in (target.parent, target) if place.exists()):
        raise InputError(f"{path}: no permission to write there")
    return target


def export(subset: Subset, path: str, show_progress: Callable[[int], None]) -> int:
    """Write a CSV or NetCDF file, and return how many of its points are pending.

    `show_progress` is called after each block, with the number of points written so far.
    """
    write: Callable[[Subset, Path, BlockCallback], None]
    if is_csv(path):
        from scan._store.export.csv_file import write_csv as write
    else:
        from scan._store.export.netcdf_file import write_netcdf as write
    done = pending = 0

    def after_block(missing: Booleans) -> None:
        nonlocal done, pending
        done, pending = done + missing.size, pending + int(missing.sum())
        show_progress(done)

    with _replacing(path) as partial:
        write(subset, partial, after_block)
    return pending


def write_table(table: "pd.DataFrame", path: str) -> None:
    """Write a table of curves as CSV. It holds only our own words and plain names, so no formula."""
    with _replacing(path) as partial:
        encoding = "utf-8" if "".join(table.columns).isascii() else "utf-8-sig"  # the mark is for Excel
        table.to_csv(partial, index=False, encoding=encoding)


def is_csv(path: str) -> bool:
    """Whether the name ends in .csv, in any case."""
    return path.lower().endswith(".csv")


@contextlib.contextmanager
def _replacing(path: str) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which replaces it if the block succeeds."""
    target = check_target(path)
    ascii_name = "".join(c if c.isascii() else "_" for c in target.name[:50])  # for the NetCDF library
    partial = target.with_name(f"{ascii_name}.{secrets.token_hex(4)}.partial")
    try:
        yield partial
        with partial.open("r+b") as file:
            sync_file(file.fileno())
        if target.exists():
            partial.chmod(target.stat().st_mode)
        os.replace(partial, target)
        sync_folder(target.parent)
    except OSError as error:
        raise ScanError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
