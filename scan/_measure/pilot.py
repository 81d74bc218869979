"""Finds an RK4 step for a model that states none, from short runs at a sample of the points."""

import math

import numpy as np

from gpu_kernels.interface import Array, Backend
from scan._errors import InputError
from scan._measure.backends import open_backend
from scan._measure.inputs import Inputs, prepare
from scan._measure.kernels import Kernels
from scan._measure.traces import sampled_states
from scan._model.graph import evaluate
from scan._model.system import Points, System
from scan._program.program import Program, lower

_CHECKS = 8  # times at which two runs are compared
_AGREEMENT = 1e-3  # the finer of the two is taken, and is about 16 times better
_HALVINGS = 9


def pilot_step(system: System, backend: Backend, sample: Points) -> float:
    """Halves a step until that no longer changes a short run, at nine in ten of the points."""
    program = lower(system)
    inputs = prepare(program, sample)
    if not inputs.runnable.any():
        return 1.0
    parameters, state = inputs.parameters[:, inputs.runnable], inputs.state[:, inputs.runnable]
    step, ticks = _first_guess(program, inputs, parameters, state)
    backend = open_backend("auto", ("native", "numpy")) if backend.devices else backend

    def run(halvings: int) -> Array:
        kernels = Kernels(program, backend, 64, step / 2**halvings)
        every = ticks if program.discrete else ticks * 2**halvings
        states = sampled_states(
            kernels, kernels.start(parameters, state, inputs.span), every, _CHECKS, every
        )[: program.active]
        return np.where(np.array(program.log[: program.active])[:, None, None], np.exp(states), states)

    with np.errstate(all="ignore"):
        coarse = run(0)
        for halvings in range(1, _HALVINGS + 1):
            fine = run(halvings)
            size = np.fmax.reduce(abs(fine), axis=1, keepdims=True)
            differs = (abs(fine - coarse) > _AGREEMENT * size) | (np.isfinite(fine) != np.isfinite(coarse))
            # A run that escapes at every step says nothing, unless all do: then the steps are too long.
            finite = np.isfinite(fine).all(axis=(0, 1))
            if finite.any() and differs.any(axis=(0, 1))[finite].mean() <= 0.1:
                return float(step / 2**halvings)
            coarse = fine
    if not finite.any():
        return step / 8
    raise InputError(
        "no step was found that halving leaves unchanged; give one, with --step or in [defaults]"
    )


def _first_guess(program: Program, inputs: Inputs, parameters: Array, state: Array) -> tuple[float, int]:
    """A step that is likely too long, and the ticks between two comparisons."""
    if program.kind == "seasonal":
        return inputs.span / 16, 1
    rate = _fastest_rate(program, parameters, state)
    time = min([t for t in (1 / rate if rate else 0, inputs.span / 8) if t] or [1.0])
    return 2.0 ** math.floor(math.log2(time)), 32


def _fastest_rate(program: Program, parameters: Array, state: Array) -> float:
    """A typical spectral radius of the Jacobian at the start, with past states taken as present ones."""
    size, count = program.active, state.shape[1]
    lagged = [program.remembered[source] for source, _ in program.lags]
    directions = np.eye(size)[:, :, None]
    inputs = {"param": parameters, "state": state, "tangent": directions}
    inputs |= {"lagged": state[lagged], "lagged_tangent": directions[lagged]}
    rows = evaluate([program.field.changes[row] for row in range(size)], inputs)
    jacobians = np.array([np.broadcast_to(row, (size, count)) for row in rows]).transpose(2, 0, 1)
    return float(np.median(abs(np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0, neginf=0))).max(axis=1)))
