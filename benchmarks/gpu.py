"""What the kernels need of a GPU, which NVRTC tells without one; and their speed where there is one."""

import functools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from benchmarks import ours
from benchmarks.comparison import agreement, measure
from benchmarks.timing import Effort, cores, table
from benchmarks.workloads import WORKLOADS
from gpu_kernels.cuda import CudaBackend
from gpu_kernels.interface import BackendUnavailable
from gpu_kernels.nvrtc import ARCHITECTURES, compile_for
from scan._integrate.backends import kernel_source
from scan._model.load import catalogue_names, load_model


def _register_row(name: str) -> list[str]:
    system = load_model(name)._system
    cells, float64, local = [], set(), 0
    for precision in (64, 32):
        source = kernel_source(system, "cuda", precision)
        for architecture in ARCHITECTURES:
            build = compile_for(source, architecture)
            used = max(usage.registers for usage in build.kernels.values())
            spilled = max(usage.spilled_bytes for usage in build.kernels.values())
            local = max(local, *(usage.stack_bytes for usage in build.kernels.values()))
            cells.append(f"{used} + {spilled} B" if spilled else str(used))
            float64 |= build.float64_instructions if precision == 32 else set()
    return [name, str(len(system.states)), *cells, str(local), ", ".join(sorted(float64)) or "none"]


def registers(effort: Effort) -> None:
    try:
        for architecture in ARCHITECTURES:
            compile_for("", architecture)
    except BackendUnavailable as error:
        print(f"\nNo table of registers: {error}.")
        return
    note = (
        "Registers of a model's hungriest kernel, plus any bytes spilled. "
        "A thread's local memory holds large arrays, and records that are seldom touched."
    )
    builds = [f"sm_{architecture}, {bits}-bit" for bits in (64, 32) for architecture in ARCHITECTURES]
    with ThreadPoolExecutor(cores()) as pool:
        rows = pool.map(_register_row, effort.models[:1] if effort.quick else catalogue_names())
        table("CUDA registers", note, ["model", "states", *builds, "local, B", "float64 in float32"], rows)


def speed(effort: Effort) -> None:
    try:
        backend = CudaBackend()
    except BackendUnavailable as error:
        print(f"\nNo GPU was measured: {error}.")
        return
    count = (128 if effort.quick else 2**18) * backend.devices

    def rows() -> Iterator[list[str]]:
        for workload in (WORKLOADS[model] for model in effort.models):
            on_cpu = ours.fixed_length(workload)(workload.sample(128))
            side = 8 if effort.quick else 4 * workload.side
            for bits in (64, 32):
                make = functools.partial(ours.fixed_length, workload, "cuda", bits)
                alone = measure(effort, functools.partial(make, tangent=False), workload, count)
                both = measure(effort, make, workload, count)
                rates = [
                    f"{workload.ticks * workload.steps_per_tick / t.per_point:.3g}" for t in (alone, both)
                ]
                seconds, _ = ours.warm_scan(effort, workload, side, backend="cuda", precision=bits)
                share = agreement(both.exponents, on_cpu)
                yield [workload.model, str(bits), *rates, f"{share:.0%}", f"{side**2 / seconds:,.0f}"]

    header = [
        "model",
        "bits",
        "steps a second",
        "with tangent",
        "exponents as on the CPU",
        "scan, points a second",
    ]
    table("GPU", f"{backend.describe()}. Transfers are included.", header, rows())
