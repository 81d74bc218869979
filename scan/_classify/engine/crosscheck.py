"""Compares a GPU's results on a sample with a CPU's."""

import sys
import threading
import weakref
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpu_kernels.arrays import Values
from scan._classify.engine.launcher import Launcher
from scan._classify.engine.settings import Settings, tick_time
from scan._classify.outcomes import Regime
from scan._codegen.program import Program
from scan._errors import ScanError
from scan._integrate.backends import open_backend
from scan._integrate.inputs import Inputs
from scan._model.kinds import Kind
from scan._model.system import Points, System

_CHECKED_POINTS = 256
_CHECKED_YEARS = 2048
_STEPS_FOR_A_YEAR = 16  # in a flow or a delay equation
# Rounding differs, which changes a label on a boundary or the end of a chaotic transient.
ALLOWED_SHARE = 0.05

_checked: weakref.WeakKeyDictionary[Program, set[int]] = weakref.WeakKeyDictionary()
_checking = threading.Lock()


def check_against_cpu(
    launcher: Launcher,
    points: Points,
    inputs: Inputs,
    classify: Callable[[Settings, Points], Values],
) -> None:
    """Once for a model and precision: stop unless a CPU backend gives the same on a sample."""
    settings = launcher.settings
    with _checking:
        done = _checked.setdefault(launcher.program, set())
        [runnable] = inputs.runnable.nonzero()
        if settings.precision in done or not len(runnable):
            return
        if settings.precision == 64 and not done and getattr(launcher.backend, "weak_in_float64", False):
            print(
                "This GPU is slow in float64: try --precision 32, and check it with audit.", file=sys.stderr
            )
        chosen = np.unique(runnable[np.linspace(0, len(runnable) - 1, _CHECKED_POINTS).astype(int)])
        sample = Points(points.parameters[:, chosen], points.initial[:, chosen], points.valid[chosen])
        limit = _CHECKED_YEARS * (
            1 if launcher.program.kind.yearly else _STEPS_FOR_A_YEAR * tick_time(launcher.system, settings)
        )
        brief = replace(settings, max_time=min(limit, settings.max_time or limit), lyapunov_error=None)
        host = open_backend("auto", ("native", "numpy")).name
        on_gpu, on_cpu = classify(brief, sample), classify(replace(brief, backend=host), sample)
        compare(on_gpu, on_cpu, host, launcher.system, sample, settings.precision)
        done.add(settings.precision)


def disagreements(gpu: Values, cpu: Values, kind: Kind, precision: int) -> Values:
    """By variable: where the labels differ, and the means wherever both found a periodic orbit."""
    erratic = np.isin(gpu["regime"], [Regime.CHAOS, Regime.UNRESOLVED]) & (gpu["lyapunov"] > 0)
    erratic |= np.isin(cpu["regime"], [Regime.CHAOS, Regime.UNRESOLVED]) & (cpu["lyapunov"] > 0)
    wrong = {name: (gpu[name] != cpu[name]) & ~erratic for name in ("regime", "period", "extinct")}
    periodic = (gpu["period"] > 0) & (cpu["period"] > 0)
    # A map's orbits are refined on both. Costlier ones may be found by waiting, which is less exact.
    tolerance = 1e-2 if precision == 32 else 2e-3 if kind.has_rates else 1e-5
    for name in (name for name in cpu if name.startswith("mean_")):
        size = np.fmax(abs(cpu[name.replace("mean", "max", 1)]), abs(cpu[name.replace("mean", "min", 1)]))
        wrong[name] = periodic & ~(
            abs(gpu[name] - cpu[name]) <= tolerance * (size + 0.01 * np.fmax.reduce(size))
        )
    return wrong


def compare(
    gpu: Values,
    cpu: Values,
    cpu_name: str,
    system: System,
    sample: Points,
    precision: int,
) -> None:
    """Raises a report if too many points disagree."""
    wrong = disagreements(gpu, cpu, system.kind, precision)
    [points] = np.any([*wrong.values()], axis=0).nonzero()
    if len(points) <= ALLOWED_SHARE * len(sample.valid):
        return
    first = points[0]
    name = next(name for name, marks in wrong.items() if marks[first])
    place = ", ".join(
        f"{p}={v:g}" for p, v in zip(system.parameters, sample.parameters[:, first], strict=True)
    )
    raise ScanError(
        f"the cuda and {cpu_name} backends disagree at {len(points)} of {len(sample.valid)} trial points, so "
        f"nothing was scanned. At {place}: {name} is {gpu[name][first]:g} on the GPU and "
        f"{cpu[name][first]:g} on the CPU. Use --backend {cpu_name}, and please report this with the "
        "output of `regimescan doctor`"
    )
