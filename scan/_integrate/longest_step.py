"""Finds the longest step that error control may take, from a sample of the points.

It also sets the scale of the default `max_time`. No point has to take it, so no model is refused here.
"""

import math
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
from scan._model.graph import evaluate, ordered
from scan._model.system import Points, System

_STEPS_IN_A_YEAR, _STEPS_IN_A_DELAY = 8, 8  # at least
_TIME_SAMPLES = 8192  # at which a year is searched for short pulses
_MOST_EXACT_STATES, _POWER_ITERATIONS = 64, 4  # with more states, power iteration replaces eigenvalues
_TOLERANCE, _TICKS = 1e-6, 128
_HEADROOM = 16  # over the steps that all but the slowest tenth of the sample take
_UNLIMITED_GROWTH = 100  # steps that lengthen so much between two short runs are limited by nothing


def longest_step(system: System, backend: Backend, sample: Points, stated: float | None) -> float:
    """The longest step for points like the `sample`. `stated` is what the model's own step implies."""
    program = lower(system, controlled=True)
    inputs = prepare(program, sample)
    if not inputs.runnable.any():
        return stated or 1.0
    inputs = inputs.take(inputs.runnable.nonzero()[0])
    with np.errstate(all="ignore"):
        if program.kind.has_seasons:
            return min(stated or inputs.span / _STEPS_IN_A_YEAR, _shortest_pulse(program, inputs) / 2)
        if stated:
            return stated
        rate = _fastest_rate(program, inputs)
        times = [1 / rate if rate else 0, inputs.span / _STEPS_IN_A_DELAY]
        guess = min([time for time in times if 0 < time < math.inf] or [1.0])
        if program.kind.is_flow:
            guess = _HEADROOM * _usual_step(program, backend, inputs, guess)
    return 2.0 ** math.floor(math.log2(guess))


def _usual_step(program: Program, backend: Backend, inputs: Inputs, guess: float) -> float:
    """The step that error control settles on in two short runs, as the 90th percentile of the sample."""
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
    return float(np.quantile(second[steady], 0.9)) if steady.any() else guess


def _shortest_pulse(program: Program, inputs: Inputs) -> float:
    """The shortest time that a function of time alone spends on one side of the middle of its range.

    A step could pass over such a pulse without any of its stages noticing. Steps do stop at break points.
    """
    reads: dict[object, frozenset[str]] = {}
    gauges = program.switching.gauges.values.values() if program.switching else ()
    nodes, variability = ordered([*program.field.values.values(), *gauges]), Variabilities()
    for node in nodes:
        reads[node] = frozenset().union(*(reads[a] for a in node.args)) if node.args else frozenset([node.op])
    per_stage = [node for node in nodes if node.args and variability[node] == Variability.PER_STAGE]
    of_time_alone = [node for node in per_stage if not reads[node] & {"state", "season", "level"}]
    [year] = evaluate([program.year], {"param": inputs.parameters})
    fractions = (np.arange(_TIME_SAMPLES)[:, None] + 0.5) / _TIME_SAMPLES
    times = fractions * np.broadcast_to(year, len(inputs.runnable))
    shortest = math.inf
    for node in of_time_alone:
        [values] = evaluate([node], {"param": inputs.parameters, "time": [times], "midstep": [times]})
        values = np.asarray(values, float)
        above = values > (np.fmin.reduce(values) + np.fmax.reduce(values)) / 2
        points, moments = np.diff(above, axis=0).T.nonzero()
        lengths = np.diff(times[moments, points])[np.diff(points) == 0]
        shortest = min(shortest, float(lengths.min(initial=math.inf)))
    return shortest


def _fastest_rate(program: Program, inputs: Inputs) -> float:
    """A typical spectral radius of the Jacobian at the start, with past states taken as present ones."""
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
        radii = abs(np.linalg.eigvals(jacobians)).max(axis=1)
    else:
        v: Floats = np.random.default_rng(0).normal(size=(size, 1))
        for _ in range(_POWER_ITERATIONS):
            v = jacobian_times(v / np.fmax(abs(v).max(axis=0), 1e-300))
        radii = abs(v).max(axis=0)
    return float(np.median(radii))
