"""Chooses between a GPU and the CPU for `--backend auto`, by the size of the scan and a short measurement."""

import sys
import weakref
from dataclasses import replace

import numpy as np

from gpu_kernels.arrays import Integers
from scan._classify.engine.engine import Engine
from scan._classify.engine.settings import Settings
from scan._codegen.program import Program
from scan._errors import InputError
from scan._integrate.kernels import ModelKernels
from scan._integrate.monitor import TaskMonitor
from scan._model.system import Points, System

_TOO_FEW = 256  # points: one GPU thread is far slower than one lane of a CPU
_SOON_DONE = 20  # seconds on the CPU by a cautious guess, against which a GPU has its builds and its check
_POINTS_ON_A_GPU, _POINTS_ON_A_CORE = 2**16, 1024  # enough to fill either
_TIMED_SECONDS, _LONGEST_WINDOW = 0.2, 2**16

# How many times faster the GPUs are than all cores, by the precision and the points that they were given.
_gains: weakref.WeakKeyDictionary[Program, dict[tuple[int, int], float]] = weakref.WeakKeyDictionary()


def engine_for(system: System, settings: Settings, sample: Points, runs: int) -> Engine:
    """The engine for so many runs, of which the `sample` is typical."""
    engine = Engine(system, settings)
    if settings.backend != "auto" or not engine.launcher.backend.devices:
        return engine
    try:
        host = Engine(system, replace(settings, backend="native"))
    except InputError:
        return engine
    seconds = (
        runs
        * host.instructions_per_point(sample)
        / (host.threads * host.launcher.backend.limits.speed_together)
    )
    if runs <= _TOO_FEW or seconds <= _SOON_DONE:
        return host
    return engine if _gain(engine, host, sample, runs) > 1 else host


def _gain(gpu: Engine, host: Engine, sample: Points, runs: int) -> float:
    devices, precision = gpu.launcher.backend.devices, gpu.settings.precision
    count = min(-(-runs // devices), _POINTS_ON_A_GPU)
    known = _gains.setdefault(gpu.launcher.program, {})
    if (precision, count) not in known:
        on_cpu = host.threads * _ticks_a_second(host, sample, _POINTS_ON_A_CORE)
        gain = known[precision, count] = devices * _ticks_a_second(gpu, sample, count) / on_cpu
        if gain <= 1:
            advice = " In float32 the GPU may be faster: try --precision 32." if precision == 64 else ""
            print(
                f"The CPU runs this model {1 / gain:.1f} times as fast as the GPU, and is used.{advice}",
                file=sys.stderr,
            )
    return known[precision, count]


def _ticks_a_second(engine: Engine, sample: Points, count: int) -> float:
    """The speed with a tangent of one GPU or one core, on `count` copies of the sample's points."""
    launcher, monitor = engine.launcher, TaskMonitor()
    inputs = launcher.inputs(sample)
    # Neighbours in a scan are alike, so each point's copies stand together.
    runnable = np.flatnonzero(inputs.runnable) if inputs.runnable.any() else np.zeros(1, int)
    copies = runnable[np.arange(count) * len(runnable) // count]

    def timed(kernels: ModelKernels, points: Integers, _: int) -> float:
        batch = kernels.start(inputs.parameters[:, points], inputs.state[:, points], inputs.span)
        weight = kernels.device.upload(np.ones((launcher.program.active, len(points))))
        length = launcher.program.kind.block_ticks
        while True:
            before = monitor.progress().busy
            kernels.measure(batch, weight, length)
            seconds = monitor.progress().busy - before
            if seconds >= _TIMED_SECONDS or length >= _LONGEST_WINDOW:
                return len(points) * length / seconds
            length *= 2

    _, speed = next(launcher.in_batches(timed, copies, inputs.span, monitor=monitor))
    return speed
