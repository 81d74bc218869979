"""The course of points in time, for pictures."""

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.results import to_host
from scan._engine.launcher import Launcher, started
from scan._errors import ScanError
from scan._measure.sizes import batch_size
from scan._measure.traces import reported_values, sampled_states, states_within_years
from scan._model.system import Points

Series = tuple[Array, dict[str, Array]]  # times, and each reported quantity


def time_series(launcher: Launcher, points: Points, skip: int, samples: int, every: int = 1) -> Series:
    """Quantities are shaped (samples, points). The other arguments count ticks."""
    inputs = launcher.inputs(points)
    states = np.full((launcher.program.rows, samples, len(points.valid)), np.nan)
    [left] = inputs.runnable.nonzero()
    with launcher.kernels(launcher.step) as kernels:
        size = batch_size(kernels, inputs.span)
        for k, batch in enumerate(started(kernels, inputs, left, size)):
            sampled = sampled_states(kernels, batch, skip, samples, every)
            states[:, :, left[k * size : (k + 1) * size]] = to_host(sampled)
    times = (skip + every * np.arange(samples)) * kernels.tick_time
    return times, reported_values(launcher.program, inputs.parameters, states)


def within_year(launcher: Launcher, point: Points, skip: int, years: int) -> Series:
    """One point of a seasonal model after every step and event. Times are in years."""
    inputs, program = launcher.inputs(point), launcher.program
    if not inputs.runnable[0]:
        raise ScanError("this point lies outside the model's domain")
    with launcher.kernels(launcher.step) as kernels:
        batch = kernels.start(inputs.parameters, inputs.state)
        state = to_host(sampled_states(kernels, batch, skip, 1, 1))[:, 0].astype(float)
    times, states = states_within_years(program, launcher.step, inputs.parameters, state, years)
    return skip + times, reported_values(program, inputs.parameters, states, yearly=False)
