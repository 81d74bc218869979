"""What every backend offers: it builds source text, and launches its kernels on arrays."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

Array = Any  # a NumPy or a CuPy array
Vectors = Mapping[str, int]  # by kernel: the SIMD vectors that a CPU should keep in flight, if not 1


class BackendUnavailable(RuntimeError):
    """The backend cannot run here. The message says why, and what to install."""


class BuildFailed(RuntimeError):
    """A compiler refused a kernel. The message holds its diagnostics."""


class DeviceFailed(RuntimeError):
    """A GPU reported an error while it was in use. The message names the device and the error."""


@dataclass(frozen=True)
class Limits:
    """What a backend says of itself, so that work can be cut to fit. Work is counted in instructions."""

    speed_alone: float  # a cautious guess at one point's instructions a second, alone in a launch
    speed_together: float  # and at those of a full batch
    newton_alone: float  # the most for one point in a launch of Newton's method
    newton_together: float  # and for all of its points
    task_work: float  # enough that the few slow points at a task's end cost little, and no more
    task_points: tuple[int, int]  # the fewest and the most
    batch_points: int  # the most in one launch
    delay_batch_points: int  # the same where each has a history
    stepped_batch_points: float = float("inf")  # the same for any differential equations
    resident_points: float = 0  # from so many in a task, the rules too run on the device
    few_registers: bool = False  # sixteen for vectors, as with AVX2
    block_work: float = float("inf")  # in the shortest possible launch, where a watchdog may be waiting


class Module(Protocol):
    """One model's kernels in one precision."""

    def launch(self, kernel: str, count: int, *arguments: Array | int | float) -> float:
        """Run `kernel` on `count` points, and wait for it. Returns its seconds, without any build.

        Arrays are C-contiguous, of the module's precision, and shaped (rows, count).
        """


class Backend(Protocol):
    """Constructing one raises `BackendUnavailable` where it cannot run."""

    name: str
    xp: Any  # the array module: numpy or cupy
    devices: int  # GPUs in use; 0 on a CPU
    limits: Limits

    def describe(self) -> str:
        """One line on the hardware and the compiler."""

    def load(self, source: str, precision: int, vectors: Vectors) -> Module:
        """Make a model's source ready to launch."""

    def acquire(self) -> AbstractContextManager[object]:
        """Wait for an idle device, and make it current. Arrays live and die inside this context."""

    def memory_budget(self) -> int:
        """The bytes that one batch may take on the current device. Running out raises `MemoryError`."""
