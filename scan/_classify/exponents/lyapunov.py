"""Lyapunov exponents of the attractors that runs have reached.

They come from the characteristic roots of an equilibrium, from the Floquet multipliers of a periodic orbit,
and otherwise from tangent vectors that are kept orthogonal along a further run.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gpu_kernels.arrays import Floats, Integers
from scan._classify.engine.equilibrium_roots import roots_at_equilibria
from scan._classify.engine.launcher import Launcher
from scan._classify.engine.probes import FinishedRuns
from scan._classify.engine.settings import USUAL_STEPS
from scan._classify.outcomes import Reason, Regime
from scan._codegen.structure.positivity import with_logs
from scan._integrate.batch import Batch
from scan._integrate.histories import copies_with_tangents
from scan._integrate.inputs import Inputs
from scan._integrate.kernels import ModelKernels
from scan._integrate.matrices import eigenvalues
from scan._integrate.sizes import MOST_NEWTON_STATES
from scan._model.system import Points

# By precision. A fixed step that will do for the state can be far too long for its fastest directions.
_ORBIT_TOLERANCE, _RUN_TOLERANCE = {64: 1e-9, 32: 1e-6}, {64: 1e-7, 32: 1e-6}
_ROUNDING = {64: 1e-15, 32: 1e-7}
_ERROR_MARGIN = 30  # times the error, for what is left of a vector to mean something
_CYCLE_ERROR_MARGIN = 1e5  # errors add up along a flow's cycle, and tangents have no such limit there
_TRIVIAL_MULTIPLIER_ERROR = 1e-3  # the most by which a cycle's multiplier of 1 may be off
_MOST_LOST_SHARE = 0.02  # of the time, for which a vector may be too short to follow
_FEWEST_YEARS, _FEWEST_LOOPS, _LOOP_STRIDES = 512, 64, 16
# Times as long as the label took, of which it measured a quarter. A delay equation's steps are the dearest.
_CHAOS_LENGTH = {"map": 8, "seasonal": 2, "flow": 2, "delay": 0.5}
_MEASURABLE = (Reason.NONE, Reason.STILL_SETTLING, Reason.EXPONENT_UNCERTAIN)


def lyapunov_exponents(
    ends: FinishedRuns, weight: Floats, count: int, dimensions: Floats, unlogged: frozenset[int] = frozenset()
) -> Floats:
    """(points, count): the largest exponents, falling, in the directions of the states with a `weight`.

    `weight` is (active, points), and the `unlogged` states are run as plain numbers. An exponent is minus
    infinity if it is too low to follow, and NaN beyond a point's `dimensions` or if there is no attractor.
    """
    rates, program = np.full((len(ends), count), np.nan), ends.launcher.program
    motion, wanted = ends.end_state.motion, np.arange(count) < dimensions[:, None]
    left = (motion != Regime.PENDING) & np.isin(ends.values["reason"], _MEASURABLE) & weight.any(axis=0)
    if not program.kind.yearly and left.any():
        points = np.flatnonzero(left)
        rates[points] = roots_at_equilibria(ends.take(points), count, weight[:, points] != 0).real
        left &= np.isnan(rates[:, 0])
    if not left.any():
        return np.where(wanted, rates, np.nan)
    launcher = _accurate_launcher(ends, unlogged, count)
    # A flow's cycle need not have been confirmed, since its multiplier of 1 shows whether it is closed.
    closed = (
        ends.end_state.confirmed if program.kind.yearly else (motion == Regime.CYCLE) & program.kind.is_flow
    )
    periodic = np.flatnonzero(left & closed)
    if len(periodic) and program.active <= MOST_NEWTON_STATES:
        rates[periodic] = _from_multipliers(launcher, ends.take(periodic), weight[:, periodic], count)
    unknown = np.flatnonzero(left & (np.isnan(rates) & wanted).any(axis=1))
    if len(unknown):
        measured = _from_tangents(launcher, ends.take(unknown), weight[:, unknown], count)
        rates[unknown] = np.where(np.isnan(rates[unknown]), measured, rates[unknown])
    return np.where(wanted, -np.sort(-rates, axis=1), np.nan)


def _accurate_launcher(ends: FinishedRuns, unlogged: frozenset[int], count: int) -> Launcher:
    """A launcher like the scan's, with ODEs under a tolerance that is tight enough for tangents."""
    system = ends.launcher.system
    settings = replace(ends.launcher.settings, backend=ends.launcher.backend.name)
    logged = frozenset(k for k, state in enumerate(system.states) if state.log)
    if system.kind.has_delays:
        settings = replace(settings, step=ends.step, tolerance=None)
    else:
        settings = replace(settings, extinct_below=None)
    if system.kind.is_ode:
        longest = settings.longest_step or ends.step * system.kind.longest_step_ratio
        # Tangents are set apart only once a year, and by then the later ones are far shorter than the first.
        tolerances = _ORBIT_TOLERANCE if system.kind.has_seasons and count > 1 else _RUN_TOLERANCE
        tolerance = tolerances[settings.precision]
        settings = replace(settings, step=None, tolerance=tolerance, longest_step=longest)
    return Launcher(with_logs(system, logged - unlogged) if logged & unlogged else system, settings)


def _inputs_from(launcher: Launcher, ends: FinishedRuns, stored: Floats) -> Inputs:
    """The inputs for `launcher`, from (rows, points) states as the scan's program stores them."""
    initial = np.where(ends.logged, np.exp(stored), stored)[np.argsort(launcher.program.origin)]
    parameters = ends.inputs.parameters[: len(launcher.system.parameters)].astype(np.float64)
    inputs = launcher.inputs(Points(parameters, initial, ends.inputs.runnable))
    same = np.equal(launcher.program.log, ends.launcher.program.log)
    inputs.state[same] = stored[same]  # a logarithm may lie far below any plain number
    return inputs


def _in_groups(
    launcher: Launcher,
    ends: FinishedRuns,
    groups: Floats,
    copies: int,
    work: Callable[[ModelKernels, Integers, int], Floats],
) -> Iterator[tuple[Integers, Floats]]:
    """Does the work for points of one group at a time, with room for so many copies of each."""
    for group in np.unique(groups):
        points = np.flatnonzero(groups == group)
        yield from launcher.in_batches(work, points, ends.inputs.span, monitor=ends.monitor, copies=copies)


def _from_multipliers(launcher: Launcher, ends: FinishedRuns, weight: Floats, count: int) -> Floats:
    """Exponents from the eigenvalues of each periodic orbit's monodromy matrix.

    One that the matrix's error hides is NaN, for tangents to measure; at period 1 they could do no better,
    and it is minus infinity.
    """
    program, precision, size = launcher.program, launcher.settings.precision, launcher.program.active
    inputs = _inputs_from(launcher, ends, ends.end_state.state)
    if program.kind.yearly:
        strides = duration = ends.values["period"]
    else:
        strides, duration = np.full(len(ends), _LOOP_STRIDES), ends.values["cycle_time"]
    error = _ORBIT_TOLERANCE[precision] if program.kind.has_rates else _ROUNDING[precision]
    margin = _ERROR_MARGIN if program.kind.yearly else _CYCLE_ERROR_MARGIN
    rates, weight = np.full((len(ends), count), np.nan), abs(weight)
    scale = np.where(weight > 0, 1 / weight, 0)

    def monodromy(kernels: ModelKernels, points: Integers, _: int) -> Floats:
        lanes = np.tile(points, size)  # one run for each column of each matrix
        kernels = kernels.but(tolerance=error) if program.controlled else kernels
        tangent = (np.eye(size)[..., None] * scale[:, None, points]).reshape(size, -1)
        start = inputs.parameters[:, lanes], inputs.state[:, lanes], tangent, weight[:, lanes]
        end = kernels.shoot(*start, strides[lanes], (duration / strides)[lanes])
        row_weight = weight[:, None, points]
        return np.where(row_weight > 0, end.tangent.reshape(size, size, -1) * row_weight, 0)

    for points, matrices in _in_groups(launcher, ends, np.ceil(np.log2(strides)), size, monodromy):
        finite = np.isfinite(matrices).all(axis=(0, 1))
        points, jacobian = points[finite], matrices.transpose(2, 0, 1)[finite]
        moduli = -np.sort(-abs(eigenvalues(jacobian)), axis=1)[:, :count]
        hidden = moduli <= np.minimum(margin * error, 0.1) * abs(jacobian).max(axis=(1, 2))[:, None]
        if not program.kind.yearly:  # the scan's longer steps may have left the orbit open
            hidden |= abs(moduli[:, :1] - 1) > _TRIVIAL_MULTIPLIER_ERROR
        if_hidden = np.where(strides[points] == 1, -np.inf, np.nan)[:, None]
        rates[points, :size] = np.where(hidden, if_hidden, np.log(moduli) / duration[points, None])
    return rates


def _from_tangents(launcher: Launcher, ends: FinishedRuns, weight: Floats, count: int) -> Floats:
    """Exponents from the growth of `count` tangent vectors, which the kernel keeps orthogonal."""
    program, elapsed, precision = launcher.program, ends.values["elapsed"], launcher.settings.precision
    delayed = program.kind.has_delays
    inputs = _inputs_from(launcher, ends, ends.inputs.state if delayed else ends.end_state.state)
    if program.kind.yearly:
        tick, shortest = 1.0, np.full(len(ends), _FEWEST_YEARS)
    else:
        tick = launcher.step / USUAL_STEPS if program.is_variable_step_flow else launcher.step
        shortest = _FEWEST_LOOPS * np.fmax(ends.values["cycle_time"], launcher.delays(inputs))
    factor = np.where(ends.end_state.motion == Regime.CHAOS, _CHAOS_LENGTH[program.kind.name], 1)
    goal = np.fmax(np.fmax(elapsed, shortest) * factor, shortest)
    if ends.monitor:
        ends.monitor.expect_further(count * float(goal.sum()) / tick)
    finest = _ERROR_MARGIN * (launcher.settings.tolerance or _ROUNDING[precision])
    # A delay equation's tangents keep their weights, since their histories share them.
    weight = abs(weight) if delayed else weight
    directions = np.random.default_rng(0).normal(size=(count, program.active, 1))
    rates = np.full((len(ends), count), np.nan)

    def measure(kernels: ModelKernels, points: Integers, _: int) -> Floats:
        weights = weight[:, points]
        batch = kernels.start(inputs.parameters[:, points], inputs.state[:, points], inputs.span)
        tangents = np.where(weights != 0, directions / abs(weights), 0).astype(kernels.device.dtype)
        if delayed:
            _restore_histories(kernels, batch, round(elapsed[points[0]] / kernels.span_time), tangents)
        found, lost = kernels.exponents(batch, tangents, weights, goal[points], finest)
        return np.where(lost > _MOST_LOST_SHARE, -np.inf, found).T

    groups = elapsed if delayed else np.ceil(np.log2(goal))
    for points, found in _in_groups(launcher, ends, groups, count + 1, measure):
        rates[points] = found
    return rates


def _restore_histories(kernels: ModelKernels, batch: Batch, ticks: int, tangents: Floats) -> None:
    """Runs the transient again, since no history was kept; then makes a copy of it for each tangent."""
    kernels.trace(batch, 1, ticks)
    history = kernels.device.download(batch.history)
    copies = copies_with_tangents(kernels.program, history, batch.age, kernels.step, tangents)
    batch.history = kernels.device.upload(copies)
