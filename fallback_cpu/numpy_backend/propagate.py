"""The `propagate` kernel, which moves a state and a tangent on by set amounts, for shooting methods."""

from typing import Any

import numpy as np

from fallback_cpu.numpy_backend.kinds import stepper_for
from fallback_cpu.numpy_backend.model import Model
from fallback_cpu.numpy_backend.step_flow import FlowStepper, VariableStepFlowStepper
from fallback_cpu.numpy_backend.step_seasonal import VariableStepSeasonalStepper
from fallback_cpu.numpy_backend.stepper import Setup, Stepper, rk4, stacked, unstack
from gpu_kernels.arrays import Floats
from gpu_kernels.layout import layout
from gpu_kernels.records import Propagation


def stride(stepper: Stepper, duration: Floats, most: float, x: Floats, v: Floats, weight: Floats) -> None:
    """Takes one stride: a year, or in a flow the time `duration`. `most` limits the steps tried."""
    if isinstance(stepper, VariableStepFlowStepper):
        integrator, z = stepper.integrator, stacked(x, v)
        integrator.scales.refresh()
        integrator.resume(0, x)
        integrator.integrate_interval(
            np.zeros_like(duration), duration, stepper.control.step.copy(), most, True, z, weight
        )
        stepper.control.step[:] = integrator.step
        unstack(z, x, v)
        stepper.finish(x, v)
    elif isinstance(stepper, FlowStepper):
        rk4(stepper.rates, duration, x, v)
        stepper.finish(x, v)
    else:
        if isinstance(stepper, VariableStepSeasonalStepper):
            stepper.most = most
        stepper.tick(x, v, weight)


def _velocity(stepper: FlowStepper, x: Floats) -> Floats:
    rates = np.empty_like(x)
    if isinstance(stepper, VariableStepFlowStepper):
        stepper.integrator.begin(0, x.copy())
        rates[:] = stepper.integrator.k[0]
    else:
        stepper.rates(0, x, rates)
    return rates


def propagate(model: type[Model], *arguments: Any) -> None:
    """Takes some of the strides in each point's plan. A flow leaves its rates at the end in `rates`."""
    parameters, x, v, control, weight, plan, rates, samples, sampled = arguments[:9]
    step, tolerance, most, first, last = arguments[9:]
    stepper = stepper_for(model, Setup(parameters, None, control, step, tolerance, 0))
    plan = layout(Propagation, model.sizes).view(plan)
    for index in range(first, min(last, int(plan.strides.max()))):
        running, ends = index < plan.strides, plan.strides == index + 1
        y, w = x.copy(), v.copy()
        if model.sizes.has_variable_steps:
            y[0, ~running] = np.nan
        stride(stepper, plan.duration, most, y, w, weight)
        unstack(stacked(y, w), x, v, running)
        if sampled:
            samples[index * len(x) : (index + 1) * len(x)] = x
        if isinstance(stepper, FlowStepper) and ends.any():
            np.copyto(rates, _velocity(stepper, x)[: len(rates)], where=ends)
