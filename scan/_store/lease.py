"""One writer at a time.

The writer keeps a small file in the store, and rewrites it every few seconds. Unlike a lock of the
operating system, that works across machines and on object stores; and it needs no clocks to agree.
"""

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from typing import Any

import psutil

from scan._errors import InputError, ScanError
from scan._store.documents import is_blank, parse_document
from scan._store.folder import Folder, StoreError

LEASE = ".writer"
HEARTBEAT_SECONDS = 3.0
SILENT_BEATS = 6  # after which a writer on another machine counts as dead
_ATTEMPTS = 3

# Tokens that this process could not remove. It is alive, but no longer writes.
_abandoned: set[str] = set()


@contextlib.contextmanager
def lease(folder: Folder, notify: Callable[[str], None]) -> Iterator[str]:
    """Be the folder's writer. Gives the token that `ensure_held` takes."""
    token = uuid.uuid4().hex
    record = {
        "token": token,
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "started": psutil.Process().create_time(),
    }
    try:
        _acquire(folder, json.dumps(record).encode(), notify)
    except BaseException:
        _abandoned.add(token)  # a write may have arrived although its answer did not
        raise
    released = threading.Event()

    def beat() -> None:
        while not released.wait(HEARTBEAT_SECONDS):
            with contextlib.suppress(StoreError):  # the scan's own writes will report it
                if not is_held(folder, token):
                    return
                folder.write({LEASE: json.dumps({**record, "beat": time.time()}).encode()})

    heart = threading.Thread(target=beat, name="regimescan-lease", daemon=True)
    heart.start()
    try:
        yield token
    finally:
        released.set()
        heart.join()
        try:
            if (seen := folder.read(LEASE)) and _parse(seen).get("token") == token:
                _remove(folder, seen)
        except StoreError as error:
            _abandoned.add(token)
            notify(f"{error}. The next run will try to take over {LEASE}.")
        folder.remove_if_empty()


def _acquire(folder: Folder, record: bytes, notify: Callable[[str], None]) -> None:
    for _ in range(_ATTEMPTS):
        if folder.create(LEASE, record):
            return
        if (dead := _outlive_holder(folder, notify)) is not None:
            _remove(folder, dead)
    raise StoreError(f"cannot become the writer of {folder.label}: {LEASE} cannot be created there")


def _remove(folder: Folder, seen: bytes) -> None:
    folder.remove(LEASE)
    if folder.read(LEASE) == seen:
        raise StoreError(f"cannot remove {folder.label}/{LEASE}: it is still there after being deleted")


def is_lease(folder: Folder) -> bool:
    """Whether what has the lease's name is one, whole or not, and not a file of the user's."""
    data = folder.read(LEASE)
    if data is None:
        return not folder.entries().get(LEASE)
    return is_blank(data) or data.startswith(b'{"token"')


def is_held(folder: Folder, token: str) -> bool:
    return _parse(folder.read(LEASE)).get("token") == token


def ignores_case(folder: Folder) -> bool:
    """As on macOS and Windows. Ask only while holding the lease."""
    return folder.read(LEASE.upper()) is not None


def ensure_held(folder: Folder, token: str) -> None:
    if not is_held(folder, token):
        raise ScanError(
            f"{socket.gethostname()} may not write to {folder.address}: "
            "the store is out of its sight, was removed, or was taken over by another run"
        )


def _outlive_holder(folder: Folder, notify: Callable[[str], None]) -> bytes | None:
    """Refuse if the holder shows life. Otherwise give the file that it has left, if any."""
    if (seen := folder.read(LEASE)) is None:
        return None
    holder = _parse(seen)
    who = f"process {holder.get('pid', '?')} on {holder.get('host', '?')}" if holder else "an unknown process"
    alive = False if str(holder.get("token")) in _abandoned else _is_alive(holder)
    if alive is None:
        notify(f"Waiting up to {SILENT_BEATS * HEARTBEAT_SECONDS:.0f} s to see whether {who} still writes.")
        for _ in range(4 * SILENT_BEATS):
            time.sleep(HEARTBEAT_SECONDS / 4)
            if (now := folder.read(LEASE)) != seen:
                if now is None:
                    return None
                alive = True
                break
    if alive:
        raise InputError(f"another run is writing to {folder.label} ({who}); wait for it, or stop it")
    return seen


def _is_alive(holder: dict[str, Any]) -> bool | None:
    """None where this machine cannot tell."""
    if holder.get("host") != socket.gethostname():
        return None
    try:
        process = psutil.Process(holder["pid"])
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        return abs(process.create_time() - holder["started"]) < 2 or None  # else its number was reused
    except psutil.NoSuchProcess:
        return False
    except (psutil.Error, KeyError, TypeError, ValueError, OverflowError):
        return None


def _parse(data: bytes | None) -> dict[str, Any]:
    return parse_document(data) or {}
