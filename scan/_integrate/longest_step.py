"""Finds the longest step that error control may take at each point, from that point alone.

It also sets the scale of the default `max_time`. No point has to take it, so no model is refused here.
"""

import math
from functools import reduce
from typing import Any

import numpy as np

from gpu_kernels.arrays import Floats
from gpu_kernels.interface import Backend
from scan._codegen.algebra.optimise import Variabilities, Variability
from scan._codegen.lowering import lower
from scan._codegen.program import Program
from scan._integrate.backends import open_backend
from scan._integrate.inputs import Inputs, prepare
from scan._integrate.kernels import ModelKernels, Stepping
from scan._integrate.matrices import eigenvalues
from scan._model.graph import Node, evaluate, leaves, ordered
from scan._model.system import Points, System

_STEPS_IN_A_YEAR, _STEPS_IN_A_DELAY, _STEPS_IN_A_DRIVE = 8, 8, 2  # at least
_STEPS_IN_A_YEAR_WITH_DELAYS = 64  # where each halving of the step is another run
_TIME_SAMPLES = 8192  # at which a year is searched for short pulses
_MOST_EXACT_STATES, _POWER_ITERATIONS = 64, 4  # with more states, power iteration replaces eigenvalues
_TOLERANCE, _TICKS = 1e-6, 128
_HEADROOM, _ROUNDING = 16, 4.0  # over the steps that a flow takes; and then up to a power of this
_MOST_STEPS_IN_A_DELAY, _FARTHEST_SCALE = 2**14, 1e20
_POINTS_AT_ONCE, _VALUES_AT_ONCE = 2**12, 2**20
_UNLIMITED_GROWTH = 100  # steps that lengthen so much between two short runs are limited by nothing


def varies_by_point(system: System) -> bool:
    """Whether points may differ in their longest step."""
    if not system.kind.has_seasons:
        return not system.step
    program = lower(system, controlled=True)
    forcings = _forcings(program)
    return bool(leaves([*forcings, program.year] if forcings or not system.step else [], "param"))


def has_smooth_forcing(program: Program) -> bool:
    """Whether the rates read the time between break points, so that a long step could pass over a pulse."""
    return bool(_forcings(program))


def longest_steps(system: System, backend: Backend, points: Points) -> Floats:
    """Each point's longest step, or NaN if it cannot be run. Steps are rounded, so that many share one."""
    program, steps = lower(system, controlled=True), np.full(len(points.valid), np.nan)
    stated = system.step * system.kind.longest_step_ratio if system.step else None
    inputs = prepare(program, points)
    [runnable] = inputs.runnable.nonzero()
    at_once = max(1, min(_POINTS_AT_ONCE, _VALUES_AT_ONCE // min(program.active, _MOST_EXACT_STATES) ** 2))
    for some in np.split(runnable, range(at_once, len(runnable), at_once)) if len(runnable) else ():
        with np.errstate(all="ignore"):
            if program.kind.has_seasons:
                steps[some] = _seasonal_steps(program, inputs.take(some).parameters, stated)
            else:
                steps[some] = stated or _continuous_steps(program, backend, inputs.take(some))
    return steps


def _seasonal_steps(program: Program, parameters: Floats, stated: float | None) -> Floats:
    """The step at the model's defaults, halved or doubled until it suits the point's year and pulses."""

    def limit(parameters: Floats) -> Floats:
        years = np.broadcast_to(evaluate([program.year], {"param": parameters})[0], parameters.shape[1:])
        pulses = (_shortest_pulses(forcing, program.year, parameters) / 2 for forcing in _forcings(program))
        fewest = _STEPS_IN_A_YEAR_WITH_DELAYS if program.kind.has_delays else _STEPS_IN_A_YEAR
        return reduce(np.minimum, pulses, np.full(years.shape, stated) if stated else years / fewest)

    [usual] = limit(np.array(program.defaults).reshape(-1, 1))
    usual = usual if 0 < usual < math.inf else 1.0
    return np.asarray(usual * 2 ** np.floor(np.log2(limit(parameters) / usual) + 1e-9))


def _continuous_steps(program: Program, backend: Backend, inputs: Inputs) -> Floats:
    span = program.longest_delays(inputs.parameters)
    times = np.array([1 / _fastest_rates(program, inputs), span / _STEPS_IN_A_DELAY])
    guess = np.where(times > 0, times, np.inf).min(axis=0)
    guess = np.where(guess < np.inf, guess, 1).clip(1 / _FARTHEST_SCALE, _FARTHEST_SCALE)
    frequencies = map(np.abs, evaluate(program.frequencies, {"param": inputs.parameters}))
    by_drives = 1 / (_STEPS_IN_A_DRIVE * reduce(np.fmax, frequencies, np.zeros(len(span))))
    if program.kind.has_delays:
        step = np.maximum(np.minimum(guess, by_drives), span / _MOST_STEPS_IN_A_DELAY)
        return np.asarray(2 ** np.floor(np.log2(step)))
    usual, guess = np.empty_like(guess), _ROUNDING ** np.rint(np.log(guess) / np.log(_ROUNDING))
    for first_step in np.unique(guess).tolist():
        [some] = (guess == first_step).nonzero()
        usual[some] = _usual_steps(program, backend, inputs.take(some), first_step)
    headroom = _HEADROOM / _ROUNDING if program.switching else _HEADROOM  # long steps blur switches
    rounded = _ROUNDING ** np.ceil(np.log(headroom * usual) / np.log(_ROUNDING) - 1e-9)
    return np.asarray(np.minimum(rounded, 2 ** np.floor(np.log2(by_drives))))


def _usual_steps(program: Program, backend: Backend, inputs: Inputs, guess: float) -> Floats:
    """The step that error control settles on in two short runs."""
    backend = open_backend("auto", ("native", "numpy")) if backend.devices else backend
    kernels = ModelKernels(program, backend, 64, Stepping(guess, _TOLERANCE))
    batch = kernels.start(inputs.parameters, inputs.state)
    unlimited = kernels.but(step=guess * 2**28)
    weight = kernels.device.upload(np.ones_like(inputs.state[: program.active]))

    def mean_step() -> Floats:
        unlimited.measure(batch, weight, _TICKS)
        return batch.runs.download().control.span / _TICKS

    first, second = mean_step(), mean_step()
    steady = (second > 0) & (
        second < np.minimum(_UNLIMITED_GROWTH * first, unlimited.step / _UNLIMITED_GROWTH)
    )
    steady &= second > first / _UNLIMITED_GROWTH  # nor are those of a blow-up any guide
    return np.where(steady, second, guess)


def _forcings(program: Program) -> list[Node]:
    """The functions of time alone, but for those that only scale or shift another."""
    reads: dict[Node, frozenset[str]] = {}
    gauges = program.switching.gauges.values.values() if program.switching else ()
    variability, found = Variabilities(), []
    # A pulse may be a function of t % P, whose floor reads the season.
    others = {"state", "lagged", "level", "step"} | (set() if program.repeats else {"season"})
    for node in ordered([*program.field.values.values(), *gauges, *(delay for _, delay in program.lags)]):
        reads[node] = frozenset().union(*(reads[a] for a in node.args)) if node.args else frozenset([node.op])
        moves = [variability[a] == Variability.PER_STAGE for a in node.args]
        scales = sum(moves) == 1 and (
            node.op in ("add", "sub", "mul", "neg") or (node.op == "div" and moves[0])
        )
        if any(moves) and not scales and not reads[node] & others:
            found.append(node)
    return found


def _shortest_pulses(forcing: Node, year: Node, parameters: Floats) -> Floats:
    """At each point, the shortest time that a forcing spends on one side of the middle of its range.

    A step could pass over such a pulse without any of its stages noticing. Steps do stop at break points.
    """
    read = parameters[sorted(leaves([forcing, year], "param"))]
    _, distinct, same_as = np.unique(read, axis=1, return_index=True, return_inverse=True)
    fractions = (np.arange(_TIME_SAMPLES)[:, None] + 0.5) / _TIME_SAMPLES
    shortest, at_once = np.full(len(distinct), np.inf), _VALUES_AT_ONCE // _TIME_SAMPLES
    for first in range(0, len(distinct), at_once):
        given = {"param": parameters[:, distinct[first : first + at_once]]}
        times = fractions * np.broadcast_to(evaluate([year], given)[0], given["param"].shape[1])
        values = np.asarray(evaluate([forcing], given | {"time": [times], "season": [times]})[0], float)
        above = values > (np.fmin.reduce(values) + np.fmax.reduce(values)) / 2
        points, moments = np.diff(above, axis=0).T.nonzero()
        same_point = np.diff(points) == 0
        np.minimum.at(shortest, first + points[1:][same_point], np.diff(times[moments, points])[same_point])
    return shortest[same_as.ravel()]


def _fastest_rates(program: Program, inputs: Inputs) -> Floats:
    """The spectral radius of the Jacobian at the start, with past states taken as present ones."""
    size, state = program.active, inputs.state
    lagged = [program.remembered[source] for source, _ in program.lags]
    values: dict[str, Any] = {"param": inputs.parameters, "state": state, "step": [0.0]}
    if program.switching:
        values["level"] = [*np.zeros(len(program.switching.counts)), -1.0]

    def jacobian_times(v: Floats) -> Floats:
        seeds = {"tangent": v, "lagged": state[lagged], "lagged_tangent": v[lagged]}
        rows = evaluate([program.field.changes[row] for row in range(size)], values | seeds)
        shape = np.broadcast_shapes(v.shape[1:], state.shape[1:])
        product: Floats = np.array([np.broadcast_to(row, shape) for row in rows])
        return np.nan_to_num(product, posinf=0, neginf=0)

    if size <= _MOST_EXACT_STATES:
        jacobians = jacobian_times(np.eye(size)[:, :, None]).transpose(2, 0, 1)
        radii = abs(eigenvalues(jacobians)).max(axis=1)
    else:
        v: Floats = np.random.default_rng(0).normal(size=(size, 1))
        for _ in range(_POWER_ITERATIONS):
            v = jacobian_times(v / np.fmax(abs(v).max(axis=0), 1e-300))
        radii = abs(v).max(axis=0)
    return np.asarray(radii)
