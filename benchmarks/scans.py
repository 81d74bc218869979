"""Whole scans: workers, overhead, the NumPy backend, start-up, precision and size."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from benchmarks import ours
from benchmarks.comparison import LEAST_AGREEMENT, agreement, measure
from benchmarks.peers.array_loops import NUMPY_CHUNK, plain
from benchmarks.timing import Effort, cores, empty_cache, table
from benchmarks.workloads import WORKLOADS, Workload
from fallback_cpu.native.module import NativeModule

SCHOUTEN = WORKLOADS["schouten-discrete-death"]
NEW_MODELS = {
    "a map": """kind = "map"
        parameters = { r = 2.2, a = 0.5 }
        state = { hosts = 0.8, wasps = 0.3 }
        next = { hosts = "hosts*exp(r*(1 - hosts) - a*wasps)", wasps = "-4*hosts*expm1(-a*wasps)" }""",
    "a flow": """kind = "flow"
        parameters = { k = 4, m = 0.5 }
        state = { prey = 1, hunters = 1 }
        [rates]
        prey = "prey*(1 - prey/k - hunters/(1 + prey))"
        hunters = "hunters*(prey/(1 + prey) - m)"
        """,
}
# A child's peak memory starts from its parent's, so a small process stands between.
_WATCHER = """import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=sys.stderr, check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def _planes(effort: Effort) -> Iterator[tuple[Workload, int]]:
    return ((WORKLOADS[model], 8 if effort.quick else WORKLOADS[model].side) for model in effort.models)


def workers(effort: Effort) -> None:
    def rows() -> Iterator[list[str]]:
        for workload, side in _planes(effort):
            one, two = (ours.warm_scan(effort, workload, side, workers=count)[0] for count in (1, 2))
            ratio = f"{one / two:.2f}"
            yield [workload.model, f"{side} x {side}", f"{one:.2f}", f"{two:.2f}", ratio]

    header = ["model", "grid", "one worker, s", "two workers, s", "ratio"]
    table("Two workers against one", "Whole scans.", header, rows())


def overhead(effort: Effort) -> None:
    side, launch, launches = 64 if effort.quick else 4096, NativeModule.launch, []

    def clocked(*arguments: Any) -> float:
        began = time.thread_time()
        seconds = launch(*arguments)
        launches.append(time.thread_time() - began)
        return seconds

    ours.warm_up(SCHOUTEN)
    with mock.patch.object(NativeModule, "launch", clocked):
        seconds, _ = ours.whole_scan(SCHOUTEN, side)
    inside = sum(launches) / cores()
    share = f"{1 - inside / seconds:.0%}"
    note = "The rules, packing, dask, zarr and any core left idle, on the Schouten plane."
    row = [f"{side**2:,}", f"{seconds:.1f}", f"{inside:.1f}", share]
    table(
        "Time outside the integrating kernels",
        note,
        ["points", "seconds", "in kernels, each core", "outside"],
        [row],
    )


def numpy_backend(effort: Effort) -> None:
    side = 16 if effort.quick else 724  # one task
    loop = measure(effort, lambda: plain(SCHOUTEN), SCHOUTEN, 128 if effort.quick else NUMPY_CHUNK)
    if agreement(loop.exponents, ours.fixed_length(SCHOUTEN)(SCHOUTEN.sample(128))) < LEAST_AGREEMENT:
        raise SystemExit("the plain NumPy loop disagrees with us")
    theirs = loop.per_point * side**2
    seconds, _ = ours.warm_scan(effort, SCHOUTEN, side, backend="numpy", workers=1)
    ratio = f"{theirs / seconds:.1f}"
    note = "The Schouten plane on one core. The loop gets the exponent from 4,000 iterations."
    row = [f"{side} x {side}", f"{seconds:.1f}", f"{theirs:.1f}", ratio]
    table(
        "The NumPy backend against a plain loop", note, ["grid", "our scan, s", "the loop, s", "ratio"], [row]
    )


def command(*arguments: object) -> tuple[float, float]:
    """Runs regimescan; gives its seconds and its peak memory in MB."""
    line = [sys.executable, "-c", _WATCHER, sys.executable, "-m", "scan", *map(str, arguments)]
    done = subprocess.run(line, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"regimescan {arguments[0]} failed:\n{done.stderr}")
    seconds, memory = map(float, done.stdout.split())
    return seconds, memory / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def startup(effort: Effort) -> None:
    def first_result(text: str) -> float:
        with empty_cache() as folder:
            model = Path(folder, "new.toml")
            model.write_text(f'name = "new"\n{text}\n')
            return command("point", model, "--backend", "native")[0]

    def rows() -> Iterator[list[str]]:
        seconds = min(command("--help")[0] for _ in range(effort.repeats))
        yield ["`regimescan --help`", f"{seconds:.2f}"]
        for name, text in NEW_MODELS.items():
            seconds = min(first_result(text) for _ in range(effort.repeats))
            yield [f"`regimescan point` on {name}, build included", f"{seconds:.1f}"]
        with tempfile.TemporaryDirectory(prefix="regimescan-bench-") as folder:
            store, side = Path(folder, "map.zarr"), 32 if effort.quick else 1024
            axes = [f"--axis={name}={low}:{high}:{side}" for name, (low, high) in SCHOUTEN.plane.items()]
            command("run", SCHOUTEN.model, *axes, "--out", store)
            for name, *options in (["info"], ["plot", f"--out={Path(folder, 'map.png')}"]):
                seconds = min(command(name, store, *options)[0] for _ in range(effort.repeats))
                yield [f"`regimescan {name}` on the demo's scan, {side} x {side}", f"{seconds:.2f}"]

    table("Start-up", "A new process and an empty kernel cache.", ["command", "seconds"], rows())


def precision(effort: Effort) -> None:
    def rows() -> Iterator[list[str]]:
        for workload, side in _planes(effort):
            (wide, a), (narrow, b) = (
                ours.warm_scan(effort, workload, side, precision=bits) for bits in (64, 32)
            )
            changed = float(((a.regime != b.regime) | (a.period != b.period)).mean())
            ratio = f"{wide / narrow:.2f}"
            yield [
                workload.model,
                f"{side} x {side}",
                f"{wide:.2f}",
                f"{narrow:.2f}",
                ratio,
                f"{changed:.2%}",
            ]

    header = ["model", "grid", "float64, s", "float32, s", "ratio", "regime or period changed"]
    table("Single against double precision", "Whole scans.", header, rows())


def scale(effort: Effort) -> None:
    def rows() -> Iterator[list[str]]:
        ours.warm_up(SCHOUTEN)
        for side in (32, 100) if effort.quick else (1000, 3163, 10_000):
            with tempfile.TemporaryDirectory(prefix="regimescan-bench-") as folder:
                store = Path(folder, "scan.zarr")
                axes = [f"--axis={name}={low}:{high}:{side}" for name, (low, high) in SCHOUTEN.plane.items()]
                steps = [
                    command("run", SCHOUTEN.model, *axes, "--backend", "native", "--out", store),
                    command("info", store),
                    command("plot", store, "--out", Path(folder, "map.png")),
                ]
                size = sum(file.stat().st_size for file in store.rglob("*") if file.is_file())
            cells = [f"{seconds:.1f} s, {memory:.0f} MB" for seconds, memory in steps]
            yield [f"{side**2:,}", *cells, f"{1e6 * steps[0][0] / side**2:.2f}", f"{size / 1e6:,.0f}"]

    note = "The Schouten plane from the command line, with peak memory."
    table("Large scans", note, ["points", "run", "info", "plot", "microseconds a point", "store, MB"], rows())
