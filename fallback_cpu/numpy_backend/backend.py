"""The backend that needs nothing but NumPy."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from fallback_cpu.numpy_backend import exponents, newton, strides, window
from fallback_cpu.operations import OPERATIONS
from gpu_kernels.interface import Array, Limits
from gpu_kernels.records import Records

_KERNELS: dict[str, Callable[..., None]] = {
    "advance": window.advance,
    "measure": window.measure,
    "trace": window.trace,
    "refine": newton.refine,
    "spectrum": newton.spectrum,
    "propagate": strides.propagate,
    "exponents": exponents.exponents,
}
_COLUMNS = 16384  # temporaries of this size stay in the cache


class NumpyModule:
    def __init__(self, source: str, precision: int) -> None:
        # The source is printed from a graph of numbers and positions: it holds no text of the model's.
        names: dict[str, Any] = {f"op_{name}": function for name, function in OPERATIONS.items()}
        names["Scalar"] = np.dtype(f"float{precision}").type
        exec(compile(source, "<regimescan model>", "exec"), names)
        self.model = model = names["Model"]
        model.records = Records.sized(*model.sizes)

    def launch(self, kernel: str, count: int, *arguments: Array | int | float) -> float:
        began = time.perf_counter()
        with np.errstate(all="ignore"):
            for start in range(0, count, _COLUMNS):
                part = [a[:, start : start + _COLUMNS] if isinstance(a, np.ndarray) else a for a in arguments]
                _KERNELS[kernel](self.model, *part)
        return time.perf_counter() - began


class NumpyBackend:
    name = "numpy"
    xp: Any = np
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

    def acquire(self) -> AbstractContextManager[object]:
        return nullcontext()

    def memory_budget(self) -> int:
        return 256 << 20
