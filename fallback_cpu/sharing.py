"""Retries file operations, which Windows refuses while a reader or a virus scanner has the file open."""

import sys
import time
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")

READERS_BLOCK = sys.platform == "win32"
PATIENCE_SECONDS = 5.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.002, 0.1


def retry_while_locked(
    action: Callable[..., Result], *arguments: object, seconds: float | None = None
) -> Result:
    """Repeats the action while it is refused, on Windows. Elsewhere a refusal is final."""
    deadline, pause = time.monotonic() + (seconds or PATIENCE_SECONDS), _FIRST_PAUSE
    while True:
        try:
            return action(*arguments)
        except PermissionError as error:
            if not READERS_BLOCK:
                raise
            if time.monotonic() >= deadline:
                cause = f"{error.strerror}; another program may have the file open"
                raise PermissionError(error.errno, cause, error.filename) from error
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)
