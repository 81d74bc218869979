"""The backend, and its choice of a compiler."""

import os
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cache

from fallback_cpu.native.cache import load_library
from fallback_cpu.native.compiler import SIMD_CHOICES, Compiler, candidates, cpu_name, how_to_get_one
from fallback_cpu.native.memory_pool import MemoryPool
from fallback_cpu.native.module import NativeLibrary, NativeModule
from gpu_kernels.interface import ArrayModule, BackendUnavailable, BuildFailed, Limits, Vectors
from gpu_kernels.source import PACKING

# For each thread. Larger batches are no faster on a CPU.
_BATCH_BYTES = 96 * 2**20
_PROBE = 'extern "C" int probe() { if constexpr (true) return 1; }'


class NativeBackend:
    """Reads CXX (the compiler), REGIMESCAN_SIMD (native, avx2 or baseline) and REGIMESCAN_CACHE."""

    name = "native"
    arrays: ArrayModule = MemoryPool()
    compiles = True
    devices = 0
    limits = Limits(
        speed_alone=3e8,
        speed_together=2e9,
        newton_alone=2e9,
        newton_together=4e9,
        task_work=4e11,  # some tens of seconds on a core
        task_points=(128, 2**18),
        # Between the cache and the cost of a call. A multiple of 512 would put all rows in one cache set.
        batch_points=49_000,
        delay_batch_points=1000,
        stepped_batch_points=12_000,  # their kernels dwarf the cost of a call, so more only takes memory
    )

    def __init__(self) -> None:
        simd = os.environ.get("REGIMESCAN_SIMD", "").strip().lower() or "native"
        if simd not in SIMD_CHOICES:
            raise BackendUnavailable(f"REGIMESCAN_SIMD is {simd!r}; use one of {', '.join(SIMD_CHOICES)}")
        self.compiler = _first_working(tuple(candidates()), simd)
        self.limits = replace(self.limits, few_registers=self.compiler.instruction_set == "AVX2")

    def describe(self) -> str:
        return f"{cpu_name()}, {self.compiler.instruction_set}, {self.compiler.name}"

    def load(self, source: str, precision: int, vectors: Vectors) -> NativeModule | NativeLibrary:
        if not vectors:
            return NativeLibrary(self.compiler, source, precision)
        return NativeModule(self.compiler, source, precision, vectors)

    def load_packing(self, precision: int) -> NativeLibrary:
        return NativeLibrary(self.compiler, PACKING, precision, many=0)

    def acquire(self) -> AbstractContextManager[object]:
        return nullcontext()

    def share_device(self) -> None:
        """Each thread has a core of its own."""

    def memory_budget(self) -> int:
        return _BATCH_BYTES


@cache
def _first_working(commands: tuple[tuple[str, ...], ...], simd: str) -> Compiler:
    failures = []
    for command in commands:
        try:
            compiler = Compiler.configured(command, simd)
            load_library(compiler, _PROBE)
        except (BuildFailed, OSError) as error:
            failures.append(str(error).splitlines()[0])
        else:
            return compiler
    cause = "; ".join(failures) or "no C++ compiler was found"
    raise BackendUnavailable(f"{cause}; {how_to_get_one()}")
