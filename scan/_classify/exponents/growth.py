"""The fastest rates at which small changes to some states grow, on the attractors where runs have ended."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gpu_kernels.arrays import Floats, Integers
from gpu_kernels.interface import Array
from scan._classify.engine.delay_roots import roots_at_rest
from scan._classify.engine.ends import Ends
from scan._classify.engine.launcher import Launcher
from scan._classify.engine.settings import USUAL_STEPS
from scan._classify.outcomes import Reason, Regime
from scan._codegen.structure.positivity import with_logs
from scan._integrate.batch import Batch
from scan._integrate.inputs import Inputs
from scan._integrate.kernels import ModelKernels
from scan._integrate.sizes import MOST_NEWTON_STATES
from scan._model.system import Points

# By precision. A fixed step that will do for the state can be far too long for its fastest directions.
_ORBIT_TOLERANCE, _RUN_TOLERANCE = {64: 1e-9, 32: 1e-6}, {64: 1e-7, 32: 1e-6}
_ROUNDING = {64: 1e-15, 32: 1e-7}
_RESOLVED = 30  # times the error, for what is left of a vector to mean something
_RESOLVED_IN_A_LOOP = 1e5  # errors add up along a flow's cycle, and tangents have no such limit there
_OPEN = 1e-3  # the error in a cycle's multiplier of 1
_LOST = 0.02  # the share of the time for which a vector may be too short to follow
_FEWEST_YEARS, _FEWEST_LOOPS, _LOOP_STRIDES = 512, 64, 16
# Times as long as the label took, of which it measured a quarter. A delay equation's steps are the dearest.
_CHAOTIC = {"map": 8, "seasonal": 2, "flow": 2, "delay": 0.5}
_SOUND = (Reason.NONE, Reason.STILL_SETTLING, Reason.EXPONENT_UNCERTAIN)


def growth_rates(
    ends: Ends, weight: Array, count: int, dimensions: Array, plain: frozenset[int] = frozenset()
) -> Array:
    """(points, count), falling. The states with a `weight` take part, and the `plain` ones not as logarithms.

    No point has more rates than `dimensions`. Minus infinity where a direction shrinks too fast to follow.
    NaN where there is no attractor.
    """
    rates, program = np.full((len(ends), count), np.nan), ends.launcher.program
    left = (
        (ends.resting.motion != Regime.PENDING) & np.isin(ends.values["reason"], _SOUND) & weight.any(axis=0)
    )
    if not program.kind.yearly and len(points := np.flatnonzero(left)):
        rates[points] = roots_at_rest(ends.take(points), count, weight[:, points] != 0).real
        left &= np.isnan(rates[:, 0])
    wanted = np.arange(count) < dimensions[:, None]
    if not left.any():
        return np.where(wanted, rates, np.nan)
    launcher = _launcher(ends, plain, count)
    confirmed = left & ends.resting.confirmed & (program.kind.yearly | (ends.resting.motion == Regime.CYCLE))
    if program.active <= MOST_NEWTON_STATES and len(points := np.flatnonzero(confirmed)):
        rates[points] = _from_multipliers(launcher, ends.take(points), weight[:, points], count)
    if len(points := np.flatnonzero(left & (np.isnan(rates) & wanted).any(axis=1))):
        measured = _from_tangents(launcher, ends.take(points), weight[:, points], count)
        rates[points] = np.where(np.isnan(rates[points]), measured, rates[points])
    return np.where(wanted, -np.sort(-rates, axis=1), np.nan)


def _launcher(ends: Ends, plain: frozenset[int], count: int) -> Launcher:
    system, settings = (
        ends.launcher.system,
        replace(ends.launcher.settings, backend=ends.launcher.backend.name),
    )
    logged = frozenset(k for k, state in enumerate(system.states) if state.log)
    if system.kind.has_delays:
        settings = replace(settings, step=ends.step, tolerance=None)
    else:
        settings = replace(settings, extinct_below=None)
    if system.kind.is_ode:
        longest = settings.longest_step or ends.step * system.kind.longest_step_ratio
        # Tangents are set apart only once a year, and by then the later ones are far shorter than the first.
        tolerances = _ORBIT_TOLERANCE if system.kind.has_seasons and count > 1 else _RUN_TOLERANCE
        settings = replace(
            settings, step=None, tolerance=tolerances[settings.precision], longest_step=longest
        )
    return Launcher(with_logs(system, logged - plain) if logged & plain else system, settings)


def _inputs(launcher: Launcher, ends: Ends, stored: Array) -> Inputs:
    """From states as the scan stored them."""
    origin, system = list(launcher.program.origin), launcher.system
    values: Array = np.where(ends.logged, np.exp(stored), stored)[np.argsort(origin)]
    inputs = launcher.inputs(
        Points(ends.inputs.parameters[: len(system.parameters)], values, ends.inputs.runnable)
    )
    same = np.equal(launcher.program.log, ends.launcher.program.log)
    inputs.state[same] = stored[same]  # a logarithm may lie far below any plain number
    return inputs


def _in_groups(
    launcher: Launcher,
    ends: Ends,
    groups: Floats,
    copies: int,
    work: Callable[[ModelKernels, Integers, int], Floats],
) -> Iterator[tuple[Integers, Floats]]:
    """Does the work for points of one group at a time, with room for so many copies of each."""
    for group in np.unique(groups):
        points = np.flatnonzero(groups == group)
        yield from launcher.in_batches(work, points, ends.inputs.span, monitor=ends.monitor, copies=copies)


def _from_multipliers(launcher: Launcher, ends: Ends, weight: Array, count: int) -> Array:
    """NaN for those that the error of the largest hides, unless that is so in a single year too."""
    program, precision = launcher.program, launcher.settings.precision
    inputs, size, period = _inputs(launcher, ends, ends.resting.state), program.active, ends.values["period"]
    strides = period if program.kind.yearly else np.full(len(ends), _LOOP_STRIDES)
    duration = period if program.kind.yearly else ends.values["cycle_time"]
    error = _ROUNDING[precision] if not program.kind.has_rates else _ORBIT_TOLERANCE[precision]
    rates, weight = np.full((len(ends), count), np.nan), abs(weight)
    scale = np.where(weight > 0, 1 / weight, 0)

    def monodromy(kernels: ModelKernels, points: Integers, _: int) -> Floats:
        lanes = np.tile(points, size)
        kernels = kernels.but(tolerance=error) if program.controlled else kernels
        tangent = (np.eye(size)[..., None] * scale[:, None, points]).reshape(size, -1)
        start = inputs.parameters[:, lanes], inputs.state[:, lanes], tangent, weight[:, lanes]
        return kernels.shoot(*start, strides[lanes], (duration / strides)[lanes]).tangent.reshape(
            size, size, -1
        )

    for points, columns in _in_groups(launcher, ends, np.ceil(np.log2(strides)), size, monodromy):
        jacobian = np.where(weight[:, None, points] > 0, columns * weight[:, None, points], 0).transpose(
            2, 0, 1
        )
        sound = np.isfinite(jacobian).all(axis=(1, 2))
        points, jacobian = points[sound], jacobian[sound]
        sizes = -np.sort(-abs(np.linalg.eigvals(jacobian)), axis=1)[:, :count]
        resolved = _RESOLVED if program.kind.yearly else _RESOLVED_IN_A_LOOP
        hidden = sizes <= np.minimum(resolved * error, 0.1) * abs(jacobian).max(axis=(1, 2))[:, None]
        if not program.kind.yearly:  # the scan's longer steps may have left the orbit open
            hidden |= abs(sizes[:, :1] - 1) > _OPEN
        single = np.where(strides[points] == 1, -np.inf, np.nan)[:, None]
        rates[points, :size] = np.where(hidden, single, np.log(sizes) / duration[points, None])
    return rates


def _from_tangents(launcher: Launcher, ends: Ends, weight: Array, count: int) -> Array:
    program, elapsed, precision = launcher.program, ends.values["elapsed"], launcher.settings.precision
    delayed = program.kind.has_delays
    inputs = _inputs(launcher, ends, ends.inputs.state if delayed else ends.resting.state)
    shortest = (
        _FEWEST_YEARS
        if program.kind.yearly
        else _FEWEST_LOOPS * np.fmax(ends.values["cycle_time"], launcher.delays(inputs))
    )
    longer = np.where(ends.resting.motion == Regime.CHAOS, _CHAOTIC[program.kind.name], 1)
    goal = np.fmax(np.fmax(elapsed, shortest) * longer, shortest)
    if ends.monitor:
        tick = (
            1
            if program.kind.yearly
            else launcher.step / (USUAL_STEPS if program.is_variable_step_flow else 1)
        )
        ends.monitor.expect_further(count * float(goal.sum()) / tick)
    finest = _RESOLVED * (launcher.settings.tolerance or _ROUNDING[precision])
    # A delay equation's tangents keep their weights, since their histories share them.
    weight = abs(weight) if delayed else weight
    directions = np.random.default_rng(0).normal(size=(count, program.active, 1))
    rates = np.full((len(ends), count), np.nan)

    def measure(kernels: ModelKernels, points: Integers, _: int) -> Floats:
        some = weight[:, points]
        batch = kernels.start(inputs.parameters[:, points], inputs.state[:, points], inputs.span)
        tangents = np.where(some != 0, directions / abs(some), 0).astype(kernels.device.dtype)
        if delayed:
            _with_histories(kernels, batch, round(elapsed[points[0]] / kernels.step), tangents)
        found, lost = kernels.exponents(batch, tangents, some, goal[points], finest)
        return np.where(lost > _LOST, -np.inf, found).T

    groups = elapsed if delayed else np.ceil(np.log2(goal))
    for points, found in _in_groups(launcher, ends, groups, count + 1, measure):
        rates[points] = found
    return rates


def _with_histories(kernels: ModelKernels, batch: Batch, ticks: int, tangents: Floats) -> None:
    """Runs the transient again, since no history was kept; then makes a copy of it for each tangent."""
    kernels.trace(batch, 1, ticks)
    remembered, count = list(kernels.program.remembered), len(tangents)
    rings = np.tile(kernels.device.download(batch.history), (count, 1))
    rings = rings.reshape(count, batch.slots, len(remembered), 4, len(batch))
    back = (batch.age - 1 - np.arange(batch.slots)) % batch.slots
    waves = np.cos(np.sqrt(np.arange(count))[:, None] * back)
    rings[..., 2, :], rings[..., 3, :] = waves[..., None, None] * tangents[:, None, remembered], 0
    batch.history = kernels.device.upload(rings.reshape(-1, len(batch)))
