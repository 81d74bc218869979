"""Telling a scan's files from the user's own, which are never removed."""

import re
from collections.abc import Collection

from scan._errors import InputError
from scan._store.arrays import has_our_encoding
from scan._store.documents import METADATA, is_blank, read_document
from scan._store.folder import Folder, is_junk
from scan._store.lease import LEASE, is_lease

WRITTEN_LAST = "regime"  # and removed first: a tile without it reads as pending
_ARRAYS_OF_EVERY_SCAN = {WRITTEN_LAST, "reason", "extinct", "period", "cycle_time", "lyapunov", "elapsed"}
_ARRAY_FILE = re.compile(r"zarr\.json|c([./][0-9]+)*")


def occupied_names(folder: Folder) -> set[str]:
    """Return the names that keep a folder from counting as empty. Junk and a lone lease do not."""
    names = set(folder.names())
    return names - {LEASE} if names == {LEASE} and is_lease(folder) else names


def orphaned_arrays(folder: Folder) -> list[str] | None:
    """Return the arrays of a scan whose root document is lost, or None unless it clearly was a scan."""
    subfolders = sorted(name for name, is_folder in folder.entries().items() if is_folder)
    if _ARRAYS_OF_EVERY_SCAN.issubset(subfolders):
        arrays = [name for name in subfolders if _is_our_array(folder, name)]
        return arrays if _ARRAYS_OF_EVERY_SCAN.issubset(arrays) else None
    # A scan cut off as it began has only some of its arrays, and not a byte in any file.
    if not is_blank(folder.read(METADATA)) or occupied_names(folder) - {METADATA, LEASE, *subfolders}:
        return None
    keys = (key for name in subfolders for key in folder.files(name))
    return subfolders if all(_is_array_file(key) and is_blank(folder.read(key)) for key in keys) else None


def arrays_to_replace(folder: Folder, listed: Collection[str], needed: Collection[str]) -> list[str]:
    """Return the old scan's arrays in the order in which to remove them.

    Those are the `listed` ones, and any with a name that is `needed`. A user's file in the way is an error.
    """
    entries = folder.entries()
    # A copy that xarray saved may have no list.
    arrays = {name for name in listed or needed if entries.get(name)}
    for name in sorted((entries.keys() & needed) - arrays):
        if not entries[name] or (_array_files(folder, name) and not _is_our_array(folder, name)):
            raise InputError(
                f"{folder.label}: {name} is in the way of the new scan's array of that name, "
                "and is not part of the old scan; move it"
            )
        arrays.add(name)
    return sorted(arrays, key=lambda name: (name != WRITTEN_LAST, name))


def remove_array(folder: Folder, name: str) -> None:
    """Remove an array's chunks and metadata, and leave any files of the user's in its folder."""
    keys = [key for key in folder.files(name) if _is_array_file(key) or is_junk(key.rpartition("/")[2])]
    folder.remove_files(name, keys)


def _is_our_array(folder: Folder, name: str) -> bool:
    """Whether a scan wrote the array, judged by its metadata or else by the names of its files."""
    metadata = read_document(folder, f"{name}/{METADATA}")
    if metadata is not None:
        return has_our_encoding(metadata)
    files = [key for key in folder.files(name) if not is_junk(key.rpartition("/")[2])]
    return f"{name}/{METADATA}" in files and all(_is_array_file(key) and key.count("/") == 1 for key in files)


def _array_files(folder: Folder, name: str) -> list[str]:
    return list(filter(_is_array_file, folder.files(name)))


def _is_array_file(key: str) -> bool:
    return bool(_ARRAY_FILE.fullmatch(key.partition("/")[2]))
