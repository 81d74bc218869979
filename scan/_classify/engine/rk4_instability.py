"""Tells the chaos of a flow from that of RK4 at a step beyond its limit of stability."""

import numpy as np

from gpu_kernels.arrays import Booleans, Integers, Values
from scan._classify.engine.launcher import Launcher, started
from scan._classify.outcomes import Reason, Regime
from scan._integrate.batch import Batch
from scan._integrate.inputs import Inputs
from scan._integrate.kernels import ModelKernels
from scan._integrate.monitor import TaskMonitor

_SKIPPED, _SAMPLES, _SPACING = 2**14, 128, 127  # in steps
_GROSS_ERROR = 0.05  # the relative error of a single step
_FEWEST_GROSS_STEPS = 3  # among the samples; one may have met a switch


def withdraw_false_chaos(
    launcher: Launcher, inputs: Inputs, values: Values, monitor: TaskMonitor | None
) -> None:
    """Marks the chaotic points as unresolved at which single steps are grossly wrong."""

    def work(kernels: ModelKernels, some: Integers, _: int) -> Booleans:
        return _is_unstable(kernels, started(kernels, inputs, some))

    [chaotic] = (values["regime"] == Regime.CHAOS).nonzero()
    for some, unstable in launcher.in_batches(work, chaotic, inputs.span, monitor=monitor, copies=8):
        artefacts = some[unstable]
        values["regime"][artefacts], values["reason"][artefacts] = Regime.UNRESOLVED, Reason.STEP_TOO_LONG
        values["lyapunov"][artefacts] = values["lyapunov_error"][artefacts] = np.nan


def _is_unstable(kernels: ModelKernels, batch: Batch) -> Booleans:
    """Step doubling: compares one step with two half steps, from states all along the orbit."""
    program = kernels.program
    kernels.advance(batch, None, _SKIPPED)
    states = kernels.trace(batch, _SAMPLES, _SPACING).swapaxes(0, 1).reshape(program.rows, -1)
    parameters = np.tile(batch.runs.download().parameters, _SAMPLES)
    [whole] = kernels.trace(kernels.start(parameters, states), 1, 1)
    [halves] = kernels.but(step=kernels.step / 2).trace(kernels.start(parameters, states), 1, 2)
    logged = np.array(program.log)[:, None]
    gross = abs(whole - halves) > _GROSS_ERROR * np.where(logged, 1, abs(states) + abs(whole) + abs(halves))
    steps: Integers = gross[: program.active].any(axis=0).reshape(_SAMPLES, -1).sum(axis=0)
    return steps >= _FEWEST_GROSS_STEPS
