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
from scan._store.folder import Folder, StoreError

LEASE = ".writer"
HEARTBEAT_SECONDS = 3.0
SILENT_BEATS = 6  # after which a writer on another machine counts as dead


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
    while not folder.create(LEASE, json.dumps(record).encode()):
        _outlive_holder(folder, notify)
        folder.remove(LEASE)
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
        with contextlib.suppress(StoreError):
            if is_held(folder, token):
                folder.remove(LEASE)
        folder.remove_if_empty()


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


def _outlive_holder(folder: Folder, notify: Callable[[str], None]) -> None:
    """Return once the holder is known to be gone; refuse if it shows life."""
    seen = folder.read(LEASE)
    holder = _parse(seen)
    who = f"process {holder.get('pid', '?')} on {holder.get('host', '?')}"
    alive = _is_alive(holder) if seen is not None else False
    if alive is None:
        notify(f"Waiting up to {SILENT_BEATS * HEARTBEAT_SECONDS:.0f} s to see whether {who} still writes.")
        for _ in range(4 * SILENT_BEATS):
            time.sleep(HEARTBEAT_SECONDS / 4)
            if (now := folder.read(LEASE)) != seen:
                alive = now is not None
                break
    if alive:
        raise InputError(f"another run is writing to {folder.label} ({who}); wait for it, or stop it")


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
    try:
        record = json.loads(data or b"")
    except (ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}
