"""The pretended hardware: devices, their memory, and a record of what ran."""

import threading
import weakref
from dataclasses import dataclass, field
from typing import NamedTuple


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"runtime error {status}")
        self.status = status


class CUDADriverError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"driver error {status}")
        self.status = status


class CompileException(Exception):
    pass


class Launch(NamedTuple):
    kernel: str
    device: int
    count: int


@dataclass
class Machine:
    architectures: list[int]  # one for each device
    memory: int  # bytes on each
    reported_memory: int | None = None  # more than `memory`, as when another program has just taken some
    pool_limit: int = 0
    launch_error: Exception | None = None
    launches: list[Launch] = field(default_factory=list)
    refused_allocations: int = 0
    bytes_moved: int = 0  # between the host and a device, either way
    most_used: int = 0

    def __post_init__(self):
        self.used = [0] * len(self.architectures)
        self._thread = threading.local()
        self._accounts = threading.RLock()

    @property
    def current(self):
        return getattr(self._thread, "device", 0)

    @current.setter
    def current(self, device):
        self._thread.device = device

    def allocate(self, buffer):
        """Charge a NumPy array to the current device for as long as it lives."""
        with self._accounts:
            if self.used[self.current] + buffer.nbytes > self.memory:
                self.refused_allocations += 1
                raise OutOfMemoryError(f"Out of memory allocating {buffer.nbytes} bytes")
            self._charge(self.current, buffer.nbytes)
        weakref.finalize(buffer, self._charge, self.current, -buffer.nbytes)

    def _charge(self, device, size):
        with self._accounts:
            self.used[device] += size
            self.most_used = max(self.most_used, self.used[device])
