"""The kernels and whole scans against other tools, and against what the core can do."""

import functools
import importlib
import importlib.util
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import ours
from benchmarks.timing import Effort, cores, isolated, table, timed
from benchmarks.workloads import WORKLOADS, Workload, add_multiple, rk4
from fallback_cpu.native import NativeBackend


class Contestant(NamedTuple):
    package: str
    maker: str  # module.function, under benchmarks
    least_points: int  # for each thread
    parallel: bool = True
    runs_maps: bool = True
    can_keep_to_avx2: bool = True


OURS = "regimescan"
CONTESTANTS = {
    OURS: Contestant("numpy", "ours.fixed_length", 64),
    "Numba, point by point": Contestant("numba", "peers.numba_loops.point_by_point", 8),
    "Numba, in SIMD blocks": Contestant("numba", "peers.numba_loops.in_blocks", 64),
    "JAX": Contestant("jax", "peers.array_loops.jitted", 1024),
    "pynamicalsys": Contestant("pynamicalsys", "peers.libraries.pynamicalsys", 8, parallel=False),
    "SciPy solve_ivp": Contestant("numba", "peers.libraries.solve_ivp", 8, parallel=False, runs_maps=False),
    "heyoka": Contestant(
        "heyoka", "peers.taylor.in_batches", 256, parallel=False, runs_maps=False, can_keep_to_avx2=False
    ),
}
AVX2_ONLY = {
    "REGIMESCAN_SIMD": "avx2",
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "",
    "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
}
CHECKED_POINTS = 128
LEAST_AGREEMENT = 0.75  # finite runs in chaos part ways; wrong equations agree almost nowhere


@dataclass(frozen=True)
class Timing:
    cold: float  # seconds to the first result, beyond what the same run takes warm
    per_point: float  # seconds
    exponents: Any  # of the first points


def measure(
    effort: Effort, make: Callable[[], Callable[[Any], Any]], workload: Workload, count: int
) -> Timing:
    """Lengthens the sample until a run is long enough to time."""
    sample = workload.sample(count)
    first, run = timed(make)
    first += timed(lambda: run(sample))[0]
    seconds, _ = timed(lambda: run(sample))
    cold = first - seconds
    while seconds < effort.seconds:
        count *= int(np.clip(1.2 * effort.seconds / seconds + 1, 2, 32))
        sample = workload.sample(count)
        seconds, _ = timed(functools.partial(run, sample))
    best, exponents = effort.best(lambda: run(sample))
    return Timing(cold, min(best, seconds) / count, exponents[:CHECKED_POINTS])


def _as_run_by(name: str, workload: Workload) -> Workload:
    """pynamicalsys leaves out a map's first Jacobian, which only a long run can make up for."""
    return replace(workload, ticks=max(workload.ticks, 400)) if name == "pynamicalsys" else workload


def _measure_contestant(effort: Effort, name: str, workload: Workload) -> Timing:
    contestant, ticks = CONTESTANTS[name], workload.ticks
    workload = _as_run_by(name, workload)
    module, _, function = contestant.maker.rpartition(".")
    make = getattr(importlib.import_module(f"benchmarks.{module}"), function)
    threads = cores() if contestant.parallel else 1
    timing = measure(effort, lambda: make(workload), workload, contestant.least_points * threads)
    return replace(timing, per_point=timing.per_point * threads / cores() * ticks / workload.ticks)


def agreement(found: Any, expected: Any) -> float:
    """The share of points with the same exponent to 0.02 + 5 %, or with none in both."""
    found, expected = (
        np.where(np.isfinite(a), a, np.nan)[: min(len(found), len(expected))] for a in (found, expected)
    )
    return float(np.isclose(found, expected, rtol=0.05, atol=0.02, equal_nan=True).mean())


def _same_work(effort: Effort, environment: Mapping[str, str], title: str) -> dict[str, Any]:
    """Prints the table, and returns each workload's timings."""
    timings: dict[str, dict[str, Timing]] = {model: {} for model in effort.models}

    def rows() -> Iterator[list[str]]:
        for model, found in timings.items():
            workload = WORKLOADS[model]
            for name, contestant in CONTESTANTS.items():
                if workload.step is None and not contestant.runs_maps:
                    continue
                if environment is AVX2_ONLY and not contestant.can_keep_to_avx2:
                    continue
                if importlib.util.find_spec(contestant.package) is None:
                    yield [model, name, "not installed: it needs the bench extra", "", "", ""]
                    continue
                timing = found[name] = isolated(environment, _measure_contestant, effort, name, workload)
                expected = found[OURS].exponents
                if (longer := _as_run_by(name, workload)) != workload:
                    expected = ours.fixed_length(longer)(longer.sample(CHECKED_POINTS))
                share = agreement(timing.exponents, expected)
                per_step = 1e9 * timing.per_point / (workload.ticks * workload.steps_per_tick)
                ratio = timing.per_point / found[OURS].per_point
                versus = [f"{ratio:.1f}", f"{share:.0%} of {len(timing.exponents)}"]
                yield [
                    model,
                    name,
                    f"{per_step:.2f}",
                    f"{timing.cold:.1f}",
                    *(["", ""] if name == OURS else versus),
                ]

    note = (
        f"State and one tangent for a fixed length, in float64, on {cores()} cores. "
        "A step is an iteration or an RK4 step. "
        "pynamicalsys, SciPy and heyoka run on one core and are credited with perfect scaling. "
        "The last two choose their own steps, and their time is divided by the number of ours."
    )
    header = ["model", "tool", "ns a step", "cold start, s", "times our time", "exponents that agree"]
    table(title, note, header, rows())
    return timings


def _wide_vectors() -> dict[str, str]:
    """LLVM prefers 256-bit vectors on most AVX-512 CPUs, unless it is told otherwise."""
    if NativeBackend().compiler.instruction_set != "AVX-512":
        return {}
    environment = {"XLA_FLAGS": "--xla_cpu_prefer_vector_width=512"}
    if importlib.util.find_spec("llvmlite"):
        features = importlib.import_module("llvmlite.binding").get_host_cpu_features().flatten()
        environment["NUMBA_CPU_FEATURES"] = features + ",-prefer-256-bit"
    return environment


def against_peers(effort: Effort) -> None:
    timings = _same_work(effort, _wide_vectors(), "The same work")

    def rows() -> Iterator[list[str]]:
        for model, found in timings.items():
            workload, peers = (
                WORKLOADS[model],
                {name: t.per_point for name, t in found.items() if name != OURS},
            )
            side = 8 if effort.quick else workload.side
            seconds, quick = (
                ours.warm_scan(effort, workload, side, effort=e)[0] for e in ("standard", "quick")
            )
            row = [model, f"{side} x {side}", f"{seconds:.2f}", f"{quick:.2f}", f"{workload.scan_ticks:,}"]
            if not peers:
                yield [*row, "none installed", "", "", ""]
                continue
            fastest = min(peers, key=peers.__getitem__)
            theirs = peers[fastest] * side**2 * workload.scan_ticks / workload.ticks
            yield [*row, fastest, f"{theirs:.1f}", f"{theirs / seconds:.1f}", f"{theirs / quick:.1f}"]

    note = (
        "Every label and variable into a zarr store, against the fastest peer getting only the exponent. "
        "The peer's time is its rate above, times the points and the length."
    )
    header = [
        "model",
        "grid",
        "seconds",
        "with quick",
        "peer's ticks",
        "fastest peer",
        "its seconds",
        "ratio",
        "with quick",
    ]
    table("A whole scan", note, header, rows())


def against_peers_with_avx2(effort: Effort) -> None:
    if NativeBackend().compiler.instruction_set == "AVX-512":
        _same_work(effort, AVX2_ONLY, "The same work, all held to AVX2")
    else:
        print("\nThis CPU has no AVX-512 to switch off.")


class _Counted:
    """A number that counts the arithmetic done on it: flops, and instructions if products are fused."""

    def __init__(self, counts: list[int], product: bool = False) -> None:
        self.counts, self.product = counts, product

    def __mul__(self, other: object) -> "_Counted":
        self.counts[0] += 1
        self.counts[1] += 1
        return _Counted(self.counts, product=True)

    def __add__(self, other: object) -> "_Counted":
        fused = next((x for x in (self, other) if isinstance(x, _Counted) and x.product), None)
        self.counts[0] += 1
        if fused:
            fused.product = False
        else:
            self.counts[1] += 1
        return _Counted(self.counts)

    def __rtruediv__(self, other: object) -> "_Counted":
        return _Counted((self * other).counts)

    def __neg__(self) -> "_Counted":
        return self

    __rmul__ = __mul__
    __radd__ = __sub__ = __rsub__ = __add__


def arithmetic_per_tick(workload: Workload) -> tuple[int, int]:
    """Flops and instructions in the RK4 steps of the hand-written equations, whatever our kernel spends."""
    flops = instructions = 0
    for rates, step, steps in workload.phases(np):
        if step:
            counts = [0, 0]
            rk4(rates, step, add_multiple)(tuple(_Counted(counts) for _ in workload.start), (1.0, 1.0))
            flops, instructions = flops + steps * counts[0], instructions + steps * counts[1]
    return flops, instructions


def against_peak(effort: Effort) -> None:
    module = NativeBackend().load(Path(__file__).with_name("peak.cuh").read_text(), 64, {})
    chains, rounds = np.ones((12, 64)), 10**4 if effort.quick else 10**7
    module.launch("peak", 64, chains, 0.5, 1)
    seconds, _ = effort.best(lambda: module.launch("peak", 64, chains, 0.5, rounds))
    peak = chains.size * rounds / seconds

    def rows() -> Iterator[list[str]]:
        for workload in (WORKLOADS[model] for model in effort.models if WORKLOADS[model].step):
            timing = measure(effort, functools.partial(ours.fixed_length, workload, threads=1), workload, 64)
            flops, instructions = (
                n * workload.ticks / timing.per_point for n in arithmetic_per_tick(workload)
            )
            share = f"{flops / (2 * peak):.0%}"
            yield [workload.model, f"{flops / 1e9:.1f}", share, f"{instructions / peak:.0%}"]

    note = (
        f"One core does {2 * peak / 1e9:.1f} GFLOP/s in independent multiply-adds. Only the equations' own "
        "arithmetic is counted. A lone sum or product takes the slot of a multiply-add, and does half its "
        "flops."
    )
    table("RK4 against the core's peak", note, ["model", "GFLOP/s", "of peak flops", "of peak slots"], rows())
