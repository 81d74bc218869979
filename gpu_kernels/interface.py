"""What every backend offers: it builds source text, and launches its kernels on arrays."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any, Protocol

Array = Any  # a NumPy or a CuPy array
Vectors = Mapping[str, int]  # by kernel: the SIMD vectors that a CPU should keep in flight, if not 1


class BackendUnavailable(RuntimeError):
    """The backend cannot run here. The message says why, and what to install."""


class BuildFailed(RuntimeError):
    """A compiler refused a kernel. The message holds its diagnostics."""


class DeviceFailed(RuntimeError):
    """A GPU reported an error while it was in use. The message names the device and the error."""


class Module(Protocol):
    """One model's kernels in one precision."""

    def launch(self, kernel: str, count: int, *arguments: Array | int | float) -> None:
        """Run `kernel` on `count` points, and wait for it.

        Arrays are C-contiguous, of the module's precision, and shaped (rows, count).
        """


class Backend(Protocol):
    """Constructing one raises `BackendUnavailable` where it cannot run."""

    name: str
    xp: Any  # the array module: numpy or cupy
    devices: int  # GPUs in use; 0 on a CPU

    def describe(self) -> str:
        """One line on the hardware and the compiler."""

    def load(self, source: str, precision: int, vectors: Vectors) -> Module:
        """Make a model's source ready to launch."""

    def acquire(self) -> AbstractContextManager[object]:
        """Wait for an idle device, and make it current. Arrays live and die inside this context."""

    def memory_budget(self) -> int:
        """The bytes that one batch may take on the current device. Running out raises `MemoryError`."""
