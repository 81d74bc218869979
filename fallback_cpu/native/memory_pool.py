"""Reuses the memory of large arrays, as CuPy's pool does on a GPU.

The C library hands such memory back to the system at once, and a new page costs more than a rule does.
"""

import bisect
import math
import threading
import weakref

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpu_kernels.arrays import Floats

_SMALLEST, _LARGEST = (
    2**16,
    2**24,
)  # bytes; the C library keeps smaller blocks, and larger ones get huge pages
_MOST_IDLE = 2**26  # bytes in one thread


class MemoryPool(threading.local):
    """An `ArrayModule` for the host. Each thread has its own idle blocks, which end with it."""

    def __init__(self) -> None:
        self._idle: list[NDArray[np.uint8]] = []  # by size
        self._returned: list[NDArray[np.uint8]] = []  # any thread may add to these

    def empty(self, shape: tuple[int, int], dtype: DTypeLike, /) -> Floats:
        count = shape[0] * shape[1]
        size = count * np.dtype(dtype).itemsize
        if not _SMALLEST <= size <= _LARGEST:
            return np.empty(shape, dtype)
        block = self._block(size)
        # Every view keeps this array alive, and not the block itself.
        owner = np.frombuffer(block.data, dtype, count)
        weakref.finalize(owner, self._returned.append, block).atexit = False
        return owner.reshape(shape)

    def asarray(self, host: Floats, /) -> Floats:
        return host

    def _block(self, size: int) -> NDArray[np.uint8]:
        idle = self._idle
        while self._returned:
            bisect.insort(idle, self._returned.pop(), key=len)
        position = bisect.bisect_left(idle, size, key=len)
        if position < len(idle) and len(idle[position]) <= 4 * size:
            return idle.pop(position)
        while sum(map(len, idle)) > _MOST_IDLE:
            idle.pop(0)
        return np.empty(math.ceil(2 ** (math.ceil(2 * math.log2(size)) / 2)), np.uint8)
