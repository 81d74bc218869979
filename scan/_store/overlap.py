"""Whether writing to one store could change another, however the two are named."""

import os
from collections.abc import Iterator
from pathlib import Path

from scan._errors import InputError
from scan._store.folder import Folder


def is_same_folder(one: Folder, other: Folder) -> bool:
    """Whether two names lead to one place, as through a link, or in another case where that is ignored."""
    if one.is_remote or other.is_remote:
        return one.address == other.address
    return _is_same_path(_real(one.address), _real(other.address))


def same_store_error(source: Folder) -> InputError:
    """The refusal to overwrite the store that a scan is read from."""
    return InputError(
        f"{source.label} is both the source and the target; to compute it afresh, give another --out"
    )


def check_apart(source: Folder, target: Folder) -> None:
    """Raise an InputError if either store lies inside the other, or has a symbolic link into it.

    Hard links do no harm, since a store's files are replaced or removed, and never written into.
    """
    for inner, outer in ((source, target), (target, source)):
        if inner.is_remote or outer.is_remote:
            relation = "lies inside" if inner.address.startswith(f"{outer.address}/") else None
        else:
            relation = _relation(_real(inner.address), _real(outer.address))
        if relation:
            raise InputError(
                f"{inner.label} {relation} {outer.label}, and the source must not change: give another --out"
            )


def _relation(inner: Path, outer: Path) -> str | None:
    if any(_is_same_path(parent, outer) for parent in inner.parents):
        return "lies inside"
    # A link to the other store itself, such as `previous`, holds no part of this one.
    folders = {_real(link).parent for link in _links(inner, depth=2)}
    ancestors = {place for folder in folders for place in (folder, *folder.parents)}
    return "has links into" if any(_is_same_path(place, outer) for place in ancestors) else None


def _links(folder: Path, depth: int) -> Iterator[str]:
    """Yield the symbolic links among a store's arrays and their chunks."""
    try:
        with os.scandir(folder) as found:
            entries = list(found)
    except (OSError, ValueError):
        return
    for entry in entries:
        if entry.is_symlink():
            yield entry.path
        if depth > 1 and os.path.isdir(entry):
            yield from _links(Path(entry), depth - 1)


def _real(path: str) -> Path:
    try:
        return Path(os.path.realpath(path))
    except ValueError:  # a name that no file can have, which is reported when it is opened
        return Path(path)


def _is_same_path(one: Path, other: Path) -> bool:
    try:
        # Some network disks give every file the number 0.
        return one == other or (one.samefile(other) and one.stat().st_ino != 0)
    except (OSError, ValueError):
        return False
