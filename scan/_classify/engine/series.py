"""Time series of points, for pictures."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpu_kernels.arrays import Booleans, Floats, Integers, Values
from scan._classify.engine.engine import POINT_STEP, Engine
from scan._classify.engine.launcher import Launcher, started
from scan._classify.engine.settings import tick_time
from scan._classify.engine.zero_retries import LOGGINGS, suited
from scan._classify.rules.symmetry import has_twin
from scan._classify.tolerances import TOLERANCES
from scan._codegen.algebra.logarithms import ABSENT
from scan._codegen.transforms.absorption import absorptions
from scan._errors import ScanError
from scan._integrate.batch import Batch
from scan._integrate.inputs import Inputs
from scan._integrate.kernels import ModelKernels
from scan._integrate.traces import reported_values, sampled_states, states_within_years
from scan._model.graph import evaluate
from scan._model.system import Points

Series = tuple[Floats, Values]  # times, and each reported quantity

_STEPS_IN_A_DRAWN_YEAR = 256  # error control would take too few for a smooth line


def time_series(engine: Engine, points: Points, skip: int, samples: int, every: int = 1) -> Series:
    """The times, and each quantity as (samples, points). `skip` and `every` count ticks of `tick_time`.

    Like their labels, points get second attempts: off an exact symmetry, and in forms that cope with zero.
    """
    system, settings = engine.system, engine.settings
    times = (skip + every * np.arange(samples)) * tick_time(system, settings)
    values, lost, last = _sample_as_written(engine, points, skip, samples, every)

    def sample_again(other: Engine, some: Points, chosen: Integers) -> Integers:
        again, lost_again, _ = _sample_as_written(other, some, skip, samples, every)
        finite = np.all([np.isfinite(series[-1]) for series in again.values()], axis=0)
        for name, series in again.items():
            values[name][:, chosen[finite]] = series[:, finite]
        lost[:, chosen[finite]] = lost_again[: len(lost), finite]
        return chosen[finite]

    twins = has_twin(last)
    if len(symmetric := np.flatnonzero(twins.any(axis=0))):
        shares = np.linspace(1, 2, len(last))[:, None] * TOLERANCES[settings.precision].still
        points = points._replace(initial=points.initial * (1 - shares * twins))
        sample_again(engine, points.take(symmetric), symmetric)
    failed = np.isnan(last).any(axis=0)
    for form, suits in suited(absorptions(system) if failed.any() else (), points):
        if len(chosen := np.flatnonzero(suits & failed)):
            lost[:, sample_again(Engine(form.system, settings), points.take(chosen), chosen)] = False
    for on_trial, forms in LOGGINGS if settings.extinct_below is None else ():
        if on_trial:  # a state that changes sign counts as lost too
            lost &= (last == 0) | (last < ABSENT / 2)
        for form, suits in suited(forms(system, on_trial) if lost.any() else (), points):
            if len(chosen := np.flatnonzero(suits & lost[[*form.states]].any(axis=0))):
                sample_again(Engine(form.system, settings), form.started(points.take(chosen)), chosen)
    return times, values


def around_events(engine: Engine, points: Points, skip: int, steps: int, every: int) -> Values:
    """Each quantity of a model with events as (2*steps, points): before and after any jump in a step."""
    launcher, tick = engine.launcher, tick_time(engine.system, engine.settings)
    inputs = launcher.inputs(points)

    def record(kernels: ModelKernels, batch: Batch) -> Floats:
        if engine.system.kind.has_delays:
            per_tick = round(tick / kernels.step)
            kernels.trace(batch, 1, skip * per_tick, tick)
            return kernels.trace_delayed_jumps(batch, steps, every * per_tick).swapaxes(0, 1)
        kernels.trace(batch, 1, skip, tick)
        return kernels.but(step=min(tick * every, launcher.step)).trace_jumps(batch, steps).swapaxes(0, 1)

    states = _record_states(launcher, inputs, 2 * steps, record, _point_steps(engine, points))
    states = states.astype(f"float{engine.settings.precision}")
    return reported_values(launcher.program, inputs.parameters, states)


def within_year(engine: Engine, point: Points, skip: int, years: int) -> Series:
    """The times in years, and the quantities of one point of a seasonal model after every step and event."""
    launcher, stepping = engine.launcher, engine.settings.stepping
    inputs, program = launcher.inputs(point), launcher.program
    if not inputs.runnable[0]:
        raise ScanError("this point lies outside the model's domain")
    step = drawn_step = stepping.step
    if stepping.tolerance:
        [year] = np.ravel(evaluate([program.year], {"param": inputs.parameters})[0])
        drawn_step = min(step, year / _STEPS_IN_A_DRAWN_YEAR)
        if program.kind.has_delays:  # its history has room for steps of one length only
            step = drawn_step = min(drawn_step, engine.classify_as_written(point, None)[POINT_STEP][0])
    with launcher.kernels(step) as kernels:
        batch = started(kernels, inputs, np.arange(1))
        start = sampled_states(kernels, batch, skip)[:, 0].astype(float)
        history = kernels.device.download(batch.history).astype(float)
    stepping = replace(stepping, step=drawn_step)
    times, states = states_within_years(program, stepping, inputs.parameters, start, history, years)
    return skip + times, reported_values(program, inputs.parameters, states, yearly=False)


def _sample_as_written(
    engine: Engine, points: Points, skip: int, samples: int, every: int
) -> tuple[Values, Booleans, Floats]:
    """The quantities with no second attempt. Then, as (states, points): which were lost, and their ends."""
    launcher, tick = engine.launcher, tick_time(engine.system, engine.settings)
    inputs, point_steps = launcher.inputs(points), _point_steps(engine, points)
    yearly = engine.system.kind.yearly

    def record(kernels: ModelKernels, batch: Batch) -> Floats:
        per_tick = 1 if point_steps is None or yearly else round(tick / kernels.step)
        return sampled_states(kernels, batch, skip * per_tick, samples, every * per_tick, tick)

    states = _record_states(launcher, inputs, samples, record, point_steps)
    own = states[np.argsort(launcher.program.origin)]
    tiny = TOLERANCES[engine.settings.precision].tiny
    least = np.array([ABSENT / 2 if state.log else tiny for state in engine.system.states])[:, None, None]
    lost = ~(own >= least).all(axis=1) & (points.initial > 0)
    return reported_values(launcher.program, inputs.parameters, states), lost, own[:, -1]


def _point_steps(engine: Engine, points: Points) -> Floats | None:
    """The step that error control gives each point of a delay equation, and otherwise None."""
    system, settings = engine.system, engine.settings
    if not (system.kind.has_delays and settings.tolerance):
        return None
    longest = np.inf if system.kind.yearly else tick_time(system, settings)
    return np.asarray(np.minimum(engine.classify_as_written(points, None)[POINT_STEP], longest))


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
