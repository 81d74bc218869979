"""Telling the tables that we wrote from the user's own, and keeping a copy of those.

A header cannot tell them apart: a table of points may have the columns of an export, and an export may
have been edited. So the cache holds an empty file for each table, named by its SHA-256.
"""

import contextlib
import filecmp
import hashlib
import itertools
import shutil
from pathlib import Path

from fallback_cpu.native.cache_folder import cache_folder
from scan._store.replacing import replacing


def note_as_ours(table: Path) -> None:
    """Record a table's contents. If that fails, the only cost is a needless backup."""
    with contextlib.suppress(OSError):
        record = _record_of(table)
        record.parent.mkdir(exist_ok=True)
        record.touch()


def is_ours(table: Path) -> bool:
    """Whether a file holds exactly what we once wrote, under whichever name."""
    try:
        return _record_of(table).exists()
    except OSError:
        return False


def keep_copy(table: Path) -> Path:
    """Copy a table to NAME.bak, or else to NAME.bak2 and so on: an earlier backup is never replaced."""
    for number in itertools.count(1):
        backup = table.with_name(f"{table.name}.bak{number if number > 1 else ''}")
        if backup.is_symlink():
            continue
        if not backup.exists():
            with replacing(backup, backup) as partial:
                shutil.copy2(table, partial)
            break
        if backup.is_file() and filecmp.cmp(table, backup, shallow=False):
            break
    return backup


def _record_of(table: Path) -> Path:
    with table.open("rb") as file:
        return cache_folder() / "tables" / hashlib.file_digest(file, "sha256").hexdigest()
