"""What every backend offers: it builds source text, and launches its kernels on arrays."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Protocol

from numpy.typing import DTypeLike

from gpu_kernels.arrays import Floats

Vectors = Mapping[str, int]  # by kernel: the SIMD vectors that a CPU should keep in flight, if not 1


class DeviceArray(Protocol):
    """A (rows, points) array where the kernels run. It offers no arithmetic: that is the kernels' work."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, index: slice | tuple[slice, slice], /) -> "DeviceArray": ...

    def reshape(self, rows: int, points: int, /) -> "DeviceArray": ...


Argument = DeviceArray | int | float


class ArrayModule(Protocol):
    """All that is used of NumPy or CuPy to keep arrays for the kernels."""

    def empty(self, shape: tuple[int, int], dtype: DTypeLike, /) -> DeviceArray: ...

    def asarray(self, host: Floats, /) -> DeviceArray: ...


class BackendUnavailable(RuntimeError):
    """The backend cannot run here. The message says why, and what to install."""


class NoGpu(BackendUnavailable):
    """There is no GPU here at all, which needs no explaining."""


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
    stepped_batch_points: int = 2**30  # the same for any differential equations
    launch_seconds: float = float("inf")  # the most for one launch at those speeds, if a watchdog may wait
    tail_points: int = 0  # so few leave most of a device idle
    stacked_rows: int = 48  # of a state and the tangents that are carried together with it
    few_registers: bool = False  # sixteen for vectors, as with AVX2
    block_work: float = float("inf")  # in the shortest possible launch, where a watchdog may be waiting


class Module(Protocol):
    """The kernels of one source in one precision."""

    def launch(self, kernel: str, count: int, *arguments: Argument) -> float:
        """Run `kernel` on `count` points, and wait for it. Returns its seconds, without any build.

        Arrays are C-contiguous, of the module's precision, and shaped (rows, count).
        """

    def build_ahead(self, kernels: Sequence[str], count: int) -> None:
        """May begin to build these kernels for so many points, while the caller does other things."""


class Backend(Protocol):
    """Constructing one raises `BackendUnavailable` where it cannot run."""

    name: str
    arrays: ArrayModule
    compiles: bool  # whether its kernels are C++; otherwise they are NumPy code
    limits: Limits

    @property
    def devices(self) -> int:
        """The GPUs in use; 0 on a CPU."""

    def describe(self) -> str:
        """One line on the hardware and the compiler."""

    def load(self, source: str, precision: int, vectors: Vectors) -> Module:
        """Make a source ready to launch. One that names no `vectors` is built whole, with one in flight."""

    def load_packing(self, precision: int) -> Module:
        """The kernels of packing.cuh."""

    def acquire(self) -> AbstractContextManager[object]:
        """Wait for an idle device, and make it current. Arrays live and die inside this context."""

    def share_device(self) -> None:
        """Lets another task begin on this thread's device, which its last few points do not fill."""

    def memory_budget(self) -> int:
        """The bytes that one batch may take on the current device. Running out raises `MemoryError`."""
