"""regimescan on a workload: its kernels for a fixed length, and whole scans."""

import tempfile
import tomllib
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import scan
from benchmarks.timing import Effort, cores, timed
from benchmarks.workloads import Workload
from fallback_cpu.native import module
from scan._codegen.lowering import lower
from scan._integrate.backends import open_backend
from scan._integrate.inputs import prepare
from scan._integrate.kernels import ModelKernels, Stepping
from scan._model.binding import Binding
from scan._model.load import load_model

CHUNK = 4000  # points in one launch on a CPU

# Small warm-up runs must make every build, or one would fall into a timed run.
module.BUILD_SECONDS = 0


def fixed_length(
    workload: Workload, backend: str = "native", precision: int = 64, threads: int = 0, tangent: bool = True
) -> Callable[[Any], Any]:
    """The peers' work in the kernel that measures chaos in a scan, which also records extremes and means.

    States are plain numbers, as the peers' are, even where the catalogue keeps logarithms, and no
    yearly outputs are integrated. Without `tangent` it runs the kernel of transients, and gives a state.
    """
    file = tomllib.loads(load_model(workload.model).text.replace("log = true", "log = false"))
    model = scan.Model.from_dict(file | {"outputs": {}})
    binding = Binding(model, list(workload.plane), {})
    program, opened = lower(binding.system), open_backend(backend)

    def exponents(parameters: Any) -> Any:
        count = parameters.shape[1]
        inputs = prepare(program, binding.points(dict(zip(workload.plane, parameters, strict=True)), count))
        with opened.acquire(), np.errstate(all="ignore"):
            kernels = ModelKernels(program, opened, precision, Stepping(workload.step or 1.0))
            direction = np.array(workload.start[program.active :])[:, None]
            batch = kernels.start(inputs.parameters, inputs.state, tangent=direction)
            if not tangent:
                kernels.advance(batch, None, workload.ticks)
                return kernels.device.download(batch.runs["state"][:1])[0]
            weight = kernels.device.upload(np.ones((program.active, count)))
            _, measured = kernels.measure(batch, weight, workload.ticks)
            parts, state = map(kernels.device.download, (measured["growth.parts"], batch.runs["state"][:1]))
        return np.where(np.isnan(state[0]), np.nan, parts.sum(axis=0) / (workload.ticks * workload.tick_time))

    def run(parameters: Any) -> Any:
        workers = threads or opened.devices or cores()
        rounds = 1 if opened.devices else -(-parameters.shape[1] // (workers * CHUNK))
        with ThreadPoolExecutor(workers) as pool:
            return np.concatenate(
                list(pool.map(exponents, np.array_split(parameters, workers * rounds, axis=1)))
            )

    return run


def whole_scan(workload: Workload, side: int, backend: str = "native", **options: Any) -> tuple[float, Any]:
    """Seconds for `scan.run` into a store, at the model's default settings; and the labels."""
    with tempfile.TemporaryDirectory(prefix="regimescan-bench-") as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* unresolved")
        out = Path(folder, "scan.zarr")
        seconds, results = timed(
            lambda: scan.run(workload.model, workload.axes(side), out=out, backend=backend, **options)
        )
        return seconds, results[["regime", "period"]].load()


def warm_up(workload: Workload, side: int = 12, **options: Any) -> None:
    """A small scan, which builds the kernels."""
    whole_scan(workload, side, **options)


def warm_scan(effort: Effort, /, workload: Workload, side: int, **options: Any) -> tuple[float, Any]:
    warm_up(workload, min(side, 12), **options)
    return min(
        (whole_scan(workload, side, **options) for _ in range(effort.repeats)), key=lambda pair: pair[0]
    )
