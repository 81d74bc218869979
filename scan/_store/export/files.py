"""Writing an export or a table of curves, with no loss of a table of the user's."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from gpu_kernels.arrays import Booleans
from scan._errors import InputError
from scan._store.export.backups import is_ours, keep_copy, note_as_ours
from scan._store.export.subset import BlockCallback, Subset
from scan._store.replacing import replacing, writable_target

if TYPE_CHECKING:
    import pandas as pd

_FORMATS = (".csv", ".nc")


def check_target(path: str) -> Path:
    """Return the real path of an export, or raise an InputError if it could not be written."""
    if "://" in path:
        raise InputError(f"{path}: a table is written to a disk, and not to a URL")
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: the name must end in .csv, which spreadsheets open too, or in .nc")
    return writable_target(path)


def export(
    subset: Subset, path: str, show_progress: Callable[[int], None], notify: Callable[[str], None]
) -> int:
    """Write a CSV or NetCDF file, and return how many of its points are pending.

    `show_progress` is called after each block, with the number of points written so far.
    `notify` gets messages for the user.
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

    with _replacing(path, notify) as partial:
        write(subset, partial, after_block)
    return pending


def write_table(table: "pd.DataFrame", path: str, notify: Callable[[str], None]) -> None:
    """Write a table of curves as CSV. It holds only our own words and plain names, so no formula."""
    with _replacing(path, notify) as partial:
        encoding = "utf-8" if "".join(table.columns).isascii() else "utf-8-sig"  # the mark is for Excel
        table.to_csv(partial, index=False, encoding=encoding)


def is_csv(path: str) -> bool:
    """Whether the name ends in .csv, in any case."""
    return path.lower().endswith(".csv")


@contextlib.contextmanager
def _replacing(path: str, notify: Callable[[str], None]) -> Iterator[Path]:
    """Yield a temporary path that then replaces `path`. A table there that is not ours is first kept."""
    target = check_target(path)
    with replacing(target, path) as partial:
        yield partial
        note_as_ours(partial)
        if target.exists() and target.stat().st_size and not is_ours(target):
            backup = keep_copy(target)
            beside = backup if os.path.islink(os.path.expanduser(path)) else Path(path).with_name(backup.name)
            notify(f"{path} was not a table as regimescan wrote it, so it is kept as {beside}")
