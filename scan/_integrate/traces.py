"""Records the states along runs, and turns them into the quantities that results report."""

import numpy as np

from fallback_cpu.numpy_backend.backend import NumpyBackend, NumpyModule
from fallback_cpu.numpy_backend.kinds import stepper_for
from fallback_cpu.numpy_backend.step_seasonal import SeasonalStepper
from fallback_cpu.numpy_backend.stepper import Setup
from gpu_kernels.arrays import Floats, Values
from scan._codegen.printers.python import print_python
from scan._codegen.program import Program
from scan._integrate.batch import Batch
from scan._integrate.kernels import ModelKernels, Stepping
from scan._model.graph import evaluate, leaves


def sampled_states(
    kernels: ModelKernels, batch: Batch, skip: int, samples: int = 1, every: int = 1, pace: float = 0
) -> Floats:
    """(rows, samples, points): the state after `skip` ticks, and then after each `every` more."""
    first = kernels.trace(batch, 1, skip, pace) if skip else batch.runs.download().state[None].copy()
    states = np.concatenate([first, kernels.trace(batch, samples - 1, every, pace)]).swapaxes(0, 1)
    diverged = np.cumsum(~np.isfinite(states[: kernels.program.active]).all(axis=0), axis=0) > 0
    return np.where(diverged, np.nan, states)


def states_within_years(
    program: Program, stepping: Stepping, parameters: Floats, state: Floats, history: Floats, years: int
) -> tuple[Floats, Floats]:
    """The times in years and the (rows, times) states of one point, after every step and event."""
    times, states = [0.0], [state[:, 0].copy()]
    with np.errstate(all="ignore"):
        kernels = ModelKernels(program, NumpyBackend(), 64, stepping)
        control = kernels.device.download(kernels.start(parameters, state).runs["control"])
        setup = Setup(parameters, history, control, kernels.step, kernels.tolerance, 0)
        stepper = stepper_for(NumpyModule(print_python(program), 64).model, setup)
        assert isinstance(stepper, SeasonalStepper)

        def watch(time: Floats, x: Floats) -> None:
            times.append(year + float(time[0] / stepper.times[0, 0]))
            states.append(x[: program.rows, 0].copy())

        stepper.on_step = watch
        for year in range(years):  # noqa: B007 (`watch` reads it)
            stepper.tick(state, None, None)
    return np.array(times), np.array(states).T


def reported_values(program: Program, parameters: Floats, states: Floats, yearly: bool = True) -> Values:
    """The reported quantities of (rows, ...) states. Those taken over a whole year need `yearly`."""
    nodes = {name: program.observables[row] for name, row in program.reported.items()}
    if not yearly:
        nodes = {
            name: node
            for name, node in nodes.items()
            if max(leaves([node], "state"), default=0) < len(program.origin)
        }
    values = evaluate([*nodes.values()], {"param": parameters, "state": states})
    return {
        name: np.broadcast_to(value, states.shape[1:]).astype(float)
        for name, value in zip(nodes, values, strict=True)
    }
