"""The backend that needs nothing but NumPy."""

import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from fallback_cpu.numpy_backend import exponents, newton, packing, propagate, window
from fallback_cpu.numpy_backend.model import Model
from fallback_cpu.operations import OPERATIONS
from gpu_kernels.interface import Argument, ArrayModule, Limits
from gpu_kernels.layout import Sizes

_KERNELS: dict[str, Callable[..., None]] = {
    "advance": window.advance,
    "measure": window.measure,
    "trace": window.trace,
    "refine": newton.refine,
    "dominant_eigenvalue": newton.dominant_eigenvalue,
    "solve_for_cycle": newton.solve_for_cycle,
    "propagate": propagate.propagate,
    "exponents": exponents.exponents,
}
_COLUMNS = 16384  # temporaries of this size stay in the cache


class _NothingToBuild:
    def build_ahead(self, kernels: Sequence[str], count: int) -> None:
        """NumPy code runs as it is."""


class NumpyModule(_NothingToBuild):
    """The NumPy twins of one model's kernels."""

    def __init__(self, source: str, precision: int) -> None:
        # The source is printed from a graph of numbers and positions: it holds no text of the model's.
        names: dict[str, Any] = {f"op_{name}": function for name, function in OPERATIONS.items()}
        names |= {"Scalar": np.dtype(f"float{precision}").type, "Sizes": Sizes, "array": np.array}
        exec(compile(source, "<regimescan model>", "exec"), names)
        self.model: type[Model] = names["Model"]

    def launch(self, kernel: str, count: int, *arguments: Argument) -> float:
        began = time.perf_counter()
        with np.errstate(all="ignore"):
            for start in range(0, count, _COLUMNS):
                part = [a[:, start : start + _COLUMNS] if isinstance(a, np.ndarray) else a for a in arguments]
                _KERNELS[kernel](self.model, *part)
        return time.perf_counter() - began


class _NumpyPacking(_NothingToBuild):
    def launch(self, kernel: str, count: int, *arguments: Argument) -> float:
        began = time.perf_counter()
        packing.KERNELS[kernel](*arguments)
        return time.perf_counter() - began


class NumpyBackend:
    """Runs the kernels' NumPy twins. It follows `Backend` in gpu_kernels/interface.py."""

    name = "numpy"
    arrays: ArrayModule = np
    compiles = False
    devices = 0
    limits = Limits(
        speed_alone=1e6,
        speed_together=5e8,
        newton_alone=float("inf"),
        newton_together=4e9,
        task_work=1.6e12,  # large tasks, since a few points cost as much as thousands
        task_points=(4096, 2**19),
        batch_points=49_000,
        delay_batch_points=49_000,
    )

    def describe(self) -> str:
        return f"NumPy {np.__version__}"

    def load(self, source: str, precision: int, vectors: object) -> NumpyModule:
        return NumpyModule(source, precision)

    def load_packing(self, precision: int) -> _NumpyPacking:
        return _NumpyPacking()

    def acquire(self) -> AbstractContextManager[object]:
        return nullcontext()

    def share_device(self) -> None:
        """Each thread has a core of its own."""

    def memory_budget(self) -> int:
        return 256 << 20
