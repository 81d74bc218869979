"""The lease that gives a store one writer at a time.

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
    """Hold the folder's lease during the block, and yield its token. `notify` gets messages for the user."""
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

    heartbeat = threading.Thread(target=beat, name="regimescan-lease", daemon=True)
    heartbeat.start()
    try:
        yield token
    finally:
        released.set()
        heartbeat.join()
        try:
            seen = folder.read(LEASE)
            if seen and _parse(seen).get("token") == token:
                _remove(folder, seen)
        except StoreError as error:
            _abandoned.add(token)
            notify(f"{error}. The next run will try to take over {LEASE}.")
        folder.remove_if_empty()


def _acquire(folder: Folder, record: bytes, notify: Callable[[str], None]) -> None:
    for _ in range(_ATTEMPTS):
        if folder.create(LEASE, record):
            return
        stale = _stale_lease(folder, notify)
        if stale is not None:
            _remove(folder, stale)
    raise StoreError(f"cannot become the writer of {folder.label}: {LEASE} cannot be created there")


def _remove(folder: Folder, seen: bytes) -> None:
    folder.remove(LEASE)
    if folder.read(LEASE) == seen:
        raise StoreError(f"cannot remove {folder.label}/{LEASE}: it is still there after being deleted")


def is_lease(folder: Folder) -> bool:
    """Whether the file with the lease's name is a lease, perhaps a damaged one, and not the user's."""
    data = folder.read(LEASE)
    if data is None:
        return not folder.entries().get(LEASE)
    return is_blank(data) or data.startswith(b'{"token"')


def is_held(folder: Folder, token: str) -> bool:
    """Whether the lease in the folder is still the one with this token."""
    return _parse(folder.read(LEASE)).get("token") == token


def ignores_case(folder: Folder) -> bool:
    """Whether the file system ignores case, as on macOS and Windows. The lease must be held."""
    return folder.read(LEASE.upper()) is not None


def ensure_held(folder: Folder, token: str) -> None:
    """Raise a ScanError unless the lease in the folder is still the one with this token."""
    if not is_held(folder, token):
        raise ScanError(
            f"{socket.gethostname()} may not write to {folder.address}: "
            "the store is out of its sight, was removed, or was taken over by another run"
        )


def _stale_lease(folder: Folder, notify: Callable[[str], None]) -> bytes | None:
    """Return the lease that a dead writer left, or None if it is gone. A live writer is an error."""
    seen = folder.read(LEASE)
    if seen is None:
        return None
    holder = _parse(seen)
    who = f"process {holder.get('pid', '?')} on {holder.get('host', '?')}" if holder else "an unknown process"
    alive = False if str(holder.get("token")) in _abandoned else _is_alive(holder)
    if alive is None:
        notify(f"Waiting up to {SILENT_BEATS * HEARTBEAT_SECONDS:.0f} s to see whether {who} still writes.")
        for _ in range(4 * SILENT_BEATS):
            time.sleep(HEARTBEAT_SECONDS / 4)
            now = folder.read(LEASE)
            if now is None:
                return None
            if now != seen:
                alive = True
                break
    if alive:
        raise InputError(f"another run is writing to {folder.label} ({who}); wait for it, or stop it")
    return seen


def _is_alive(holder: dict[str, Any]) -> bool | None:
    """Whether the holder's process is running, or None if this machine cannot tell."""
    if holder.get("host") != socket.gethostname():
        return None
    try:
        process = psutil.Process(holder["pid"])
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        is_same_process = abs(process.create_time() - holder["started"]) < 2  # a pid may be reused
        return True if is_same_process else None
    except psutil.NoSuchProcess:
        return False
    except (psutil.Error, KeyError, TypeError, ValueError, OverflowError):
        return None


def _parse(data: bytes | None) -> dict[str, Any]:
    return parse_document(data) or {}
