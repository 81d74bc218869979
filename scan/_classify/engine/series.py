"""The course of points in time, for pictures."""

from dataclasses import replace

import numpy as np

from gpu_kernels.arrays import Floats, Integers
from gpu_kernels.interface import Array
from scan._classify.engine.engine import STEP, Engine
from scan._classify.engine.launcher import started
from scan._classify.engine.settings import tick_time
from scan._classify.engine.troughs import suited_loggings
from scan._classify.tolerances import TOLERANCES
from scan._errors import ScanError
from scan._integrate.kernels import ModelKernels
from scan._integrate.traces import reported_values, sampled_states, states_within_years
from scan._model.system import Points

Series = tuple[Array, dict[str, Array]]  # times, and each reported quantity

_STEPS_IN_A_DRAWN_YEAR = 256  # error control would take too few for a smooth line


def time_series(engine: Engine, points: Points, skip: int, samples: int, every: int = 1) -> Series:
    """Quantities are shaped (samples, points). The other arguments count ticks of `tick_time`."""
    times, values, sunk = _as_written(engine, points, skip, samples, every)
    if sunk.any() and engine.settings.extinct_below is None:
        for logging, suits in suited_loggings(engine.system, points):
            if len(chosen := (suits & sunk[[*logging.states]].any(axis=0)).nonzero()[0]):
                other = Engine(logging.system, engine.settings)
                again = _as_written(other, points.take(chosen), skip, samples, every)[1]
                sound = np.all([np.isfinite(series[-1]) for series in again.values()], axis=0)
                for name, series in again.items():
                    values[name] = values[name].copy()
                    values[name][:, chosen[sound]] = series[:, sound]
    return times, values


def _as_written(
    engine: Engine, points: Points, skip: int, samples: int, every: int
) -> tuple[Array, dict[str, Array], Array]:
    """Also which states of which points have sunk out of range."""
    launcher, tick = engine.launcher, tick_time(engine.system, engine.settings)
    inputs = launcher.inputs(points)
    states = np.full((launcher.program.rows, samples, len(points.valid)), np.nan)
    own_steps = engine.system.kind.has_delays and engine.settings.tolerance
    steps = (
        np.minimum(engine.as_written(points, None)[STEP], tick)
        if own_steps
        else np.full(len(points.valid), launcher.step)
    )
    for step in np.unique(steps).tolist():
        [left] = (inputs.runnable & (steps == step)).nonzero()
        finer = round(tick / step) if own_steps else 1

        def sample(kernels: ModelKernels, some: Integers, _: int, finer: int = finer) -> Floats:
            batch = started(kernels, inputs, some)
            return sampled_states(kernels, batch, skip * finer, samples, every * finer, tick)

        for some, sampled in launcher.in_batches(sample, left, inputs.span, step):
            states[:, :, some] = sampled
    times = (skip + every * np.arange(samples)) * tick
    origin, sunk = list(launcher.program.origin), np.zeros(points.initial.shape, bool)
    sunk[origin] = (abs(states[: len(origin)]) < TOLERANCES[engine.settings.precision].tiny).any(axis=1)
    return times, reported_values(launcher.program, inputs.parameters, states), sunk & (points.initial > 0)


def around_events(engine: Engine, points: Points, skip: int, steps: int, every: int) -> dict[str, Array]:
    """Of a flow with events: (2*steps, points), before and after the jump that may end each step."""
    launcher, tick = engine.launcher, tick_time(engine.system, engine.settings)
    inputs = launcher.inputs(points)
    with launcher.kernels(launcher.step) as kernels:
        batch = kernels.start(inputs.parameters, inputs.state)
        kernels.trace(batch, 1, skip, tick)
        states = kernels.but(step=min(tick * every, launcher.step)).trace_jumps(batch, steps)
    return reported_values(launcher.program, inputs.parameters, states.swapaxes(0, 1))


def within_year(engine: Engine, point: Points, skip: int, years: int) -> Series:
    """One point of a seasonal model after every step and event. Times are in years."""
    launcher, stepping = engine.launcher, engine.settings.stepping
    inputs, program = launcher.inputs(point), launcher.program
    if not inputs.runnable[0]:
        raise ScanError("this point lies outside the model's domain")
    with launcher.kernels(launcher.step) as kernels:
        batch = kernels.start(inputs.parameters, inputs.state)
        state = sampled_states(kernels, batch, skip, 1, 1)[:, 0].astype(float)
    if stepping.tolerance:
        stepping = replace(stepping, step=min(stepping.step, inputs.span / _STEPS_IN_A_DRAWN_YEAR))
    times, states = states_within_years(program, stepping, inputs.parameters, state, years)
    return skip + times, reported_values(program, inputs.parameters, states, yearly=False)
