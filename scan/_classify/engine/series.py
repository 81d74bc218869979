"""Time series of points, for pictures."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpu_kernels.arrays import Booleans, Floats, Integers, Values
from scan._classify.engine.engine import POINT_STEP, Engine
from scan._classify.engine.launcher import Launcher, started
from scan._classify.engine.log_retries import suited_loggings
from scan._classify.engine.settings import tick_time
from scan._classify.tolerances import TOLERANCES
from scan._errors import ScanError
from scan._integrate.batch import Batch
from scan._integrate.inputs import Inputs
from scan._integrate.kernels import ModelKernels
from scan._integrate.traces import reported_values, sampled_states, states_within_years
from scan._model.system import Points

Series = tuple[Floats, Values]  # times, and each reported quantity

_STEPS_IN_A_DRAWN_YEAR = 256  # error control would take too few for a smooth line


def time_series(engine: Engine, points: Points, skip: int, samples: int, every: int = 1) -> Series:
    """The times, and each quantity as (samples, points). `skip` and `every` count ticks of `tick_time`.

    A point at which a state underflows is run again with logarithms, as it is for its label.
    """
    times = (skip + every * np.arange(samples)) * tick_time(engine.system, engine.settings)
    values, underflowed = _sample_as_written(engine, points, skip, samples, every)
    if not underflowed.any() or engine.settings.extinct_below is not None:
        return times, values
    for logging, suits in suited_loggings(engine.system, points):
        [chosen] = (suits & underflowed[[*logging.states]].any(axis=0)).nonzero()
        if len(chosen):
            in_logs = Engine(logging.system, engine.settings)
            again, _ = _sample_as_written(in_logs, points.take(chosen), skip, samples, every)
            finite = np.all([np.isfinite(series[-1]) for series in again.values()], axis=0)
            for name, series in again.items():
                values[name][:, chosen[finite]] = series[:, finite]
    return times, values


def around_events(engine: Engine, points: Points, skip: int, steps: int, every: int) -> Values:
    """Each quantity of a flow with events as (2*steps, points): before and after the jump at a step's end."""
    launcher, tick = engine.launcher, tick_time(engine.system, engine.settings)
    inputs = launcher.inputs(points)

    def record(kernels: ModelKernels, batch: Batch) -> Floats:
        kernels.trace(batch, 1, skip, tick)
        return kernels.but(step=min(tick * every, launcher.step)).trace_jumps(batch, steps).swapaxes(0, 1)

    states = _record_states(launcher, inputs, 2 * steps, record).astype(f"float{engine.settings.precision}")
    return reported_values(launcher.program, inputs.parameters, states)


def within_year(engine: Engine, point: Points, skip: int, years: int) -> Series:
    """The times in years, and the quantities of one point of a seasonal model after every step and event."""
    launcher, stepping = engine.launcher, engine.settings.stepping
    inputs, program = launcher.inputs(point), launcher.program
    if not inputs.runnable[0]:
        raise ScanError("this point lies outside the model's domain")
    start = _record_states(launcher, inputs, 1, lambda kernels, batch: sampled_states(kernels, batch, skip))
    if stepping.tolerance:
        stepping = replace(stepping, step=min(stepping.step, inputs.span / _STEPS_IN_A_DRAWN_YEAR))
    times, states = states_within_years(program, stepping, inputs.parameters, start[:, 0], years)
    return skip + times, reported_values(program, inputs.parameters, states, yearly=False)


def _sample_as_written(
    engine: Engine, points: Points, skip: int, samples: int, every: int
) -> tuple[Values, Booleans]:
    """The quantities with no second attempt, and which of the (states, points) underflowed."""
    launcher, tick = engine.launcher, tick_time(engine.system, engine.settings)
    inputs, point_steps = launcher.inputs(points), None
    if engine.system.kind.has_delays and engine.settings.tolerance:
        point_steps = np.minimum(engine.classify_as_written(points, None)[POINT_STEP], tick)

    def record(kernels: ModelKernels, batch: Batch) -> Floats:
        per_tick = 1 if point_steps is None else round(tick / kernels.step)
        return sampled_states(kernels, batch, skip * per_tick, samples, every * per_tick, tick)

    states = _record_states(launcher, inputs, samples, record, point_steps)
    origin, tiny = list(launcher.program.origin), np.zeros(points.initial.shape, bool)
    tiny[origin] = (abs(states[: len(origin)]) < TOLERANCES[engine.settings.precision].tiny).any(axis=1)
    return reported_values(launcher.program, inputs.parameters, states), tiny & (points.initial > 0)


def _record_states(
    launcher: Launcher,
    inputs: Inputs,
    samples: int,
    record: Callable[[ModelKernels, Batch], Floats],
    point_steps: Floats | None = None,
) -> Floats:
    """(rows, samples, points): what `record` gives for batches at their starts; NaN for an invalid point."""
    count = len(inputs.runnable)
    states = np.full((launcher.program.rows, samples, count), np.nan)
    steps = np.full(count, launcher.step) if point_steps is None else point_steps

    def work(kernels: ModelKernels, some: Integers, _: int) -> Floats:
        return record(kernels, started(kernels, inputs, some))

    for step in np.unique(steps).tolist():
        [chosen] = (inputs.runnable & (steps == step)).nonzero()
        for some, recorded in launcher.in_batches(work, chosen, inputs.span, step):
            states[:, :, some] = recorded
    return states
