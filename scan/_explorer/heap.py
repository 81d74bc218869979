"""Gives freed memory back to the system."""

import ctypes
import sys

_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def trim_heap() -> None:
    """Calls `malloc_trim` where there is one.

    glibc keeps what a thread has freed in that thread's arena, and each view has new threads."""
    if _TRIM:
        _TRIM(0)
