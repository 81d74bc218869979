"""Telling a scan's files from the user's own, which are never removed."""

import re
from collections.abc import Collection

from scan._errors import InputError
from scan._store.arrays import has_our_encoding
from scan._store.documents import METADATA, is_blank, read_document
from scan._store.folder import Folder, is_litter
from scan._store.lease import LEASE, is_lease

MARK = "regime"  # written last and removed first: a tile without it reads as pending
_IN_EVERY_SCAN = {MARK, "reason", "extinct", "period", "cycle_time", "lyapunov", "elapsed"}
_ARRAY_FILE = re.compile(r"zarr\.json|c([./][0-9]+)*")


def occupants(folder: Folder) -> set[str]:
    """The names that keep a folder from being empty."""
    names = set(folder.names())
    return names - {LEASE} if names == {LEASE} and is_lease(folder) else names


def orphaned_arrays(folder: Folder) -> list[str] | None:
    """The arrays of a scan whose root document is lost. None unless the folder clearly held a scan."""
    subfolders = sorted(name for name, is_folder in folder.entries().items() if is_folder)
    if _IN_EVERY_SCAN.issubset(subfolders):
        arrays = [name for name in subfolders if _is_our_array(folder, name)]
        return arrays if _IN_EVERY_SCAN.issubset(arrays) else None
    # A scan cut off as it began has only some of its arrays, and not a byte in any file.
    if (
        is_blank(folder.read(METADATA))
        and occupants(folder) <= {METADATA, LEASE, *subfolders}
        and all(
            _is_array_file(key) and is_blank(folder.read(key))
            for name in subfolders
            for key in folder.files(name)
        )
    ):
        return subfolders
    return None


def arrays_to_replace(folder: Folder, listed: Collection[str], needed: Collection[str]) -> list[str]:
    """What an old scan has `listed`, and whatever of it has a name that the new one needs."""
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
    return sorted(arrays, key=lambda name: (name != MARK, name))


def remove_array(folder: Folder, name: str) -> None:
    keys = [key for key in folder.files(name) if _is_array_file(key) or is_litter(key.rpartition("/")[2])]
    folder.remove_files(name, keys)


def _is_our_array(folder: Folder, name: str) -> bool:
    """By its metadata or, if that is damaged too, by holding nothing but chunks with our kind of name."""
    if (metadata := read_document(folder, f"{name}/{METADATA}")) is not None:
        return has_our_encoding(metadata)
    files = [key for key in folder.files(name) if not is_litter(key.rpartition("/")[2])]
    return f"{name}/{METADATA}" in files and all(_is_array_file(key) and key.count("/") == 1 for key in files)


def _array_files(folder: Folder, name: str) -> list[str]:
    return list(filter(_is_array_file, folder.files(name)))


def _is_array_file(key: str) -> bool:
    return bool(_ARRAY_FILE.fullmatch(key.partition("/")[2]))
