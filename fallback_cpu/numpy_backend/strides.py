"""The `propagate` kernel."""

from typing import Any

import numpy as np

from fallback_cpu.numpy_backend.kinds import stepper_for
from fallback_cpu.numpy_backend.step_flow import ControlledFlowStepper, FlowStepper
from fallback_cpu.numpy_backend.step_seasonal import ControlledSeasonalStepper
from fallback_cpu.numpy_backend.stepper import Setup, Stepper, rk4, stacked, unstack
from gpu_kernels.interface import Array
from gpu_kernels.layout import layout
from gpu_kernels.records import Plan


def stride(stepper: Stepper, pace: Array, most: float, x: Array, v: Array, weight: Array) -> None:
    if isinstance(stepper, ControlledFlowStepper):
        pair, z = stepper.pair, stacked(x, v)
        pair.scales.refresh()
        pair.resume(0, x)
        pair.cover(np.zeros_like(pace), pace, stepper.memory.step.copy(), most, True, z, weight)
        stepper.memory.step[:] = pair.step
        unstack(z, x, v)
        stepper.finish(x, v)
    elif isinstance(stepper, FlowStepper):
        rk4(stepper.rates, pace, x, v)
        stepper.finish(x, v)
    else:
        if isinstance(stepper, ControlledSeasonalStepper):
            stepper.most = most
        stepper.tick(x, v, weight)


def _velocity(stepper: FlowStepper, x: Array) -> Array:
    if isinstance(stepper, ControlledFlowStepper):
        stepper.pair.begin(0, x.copy())
        return stepper.pair.k[0]
    stepper.rates(0, x, rates := np.empty_like(x))
    return rates


def propagate(model: Any, *arguments: Any) -> None:
    parameters, x, v, control, weight, plan, rates, samples, sampled = arguments[:9]
    step, tolerance, most, first, last = arguments[9:]
    stepper = stepper_for(model, Setup(parameters, None, control, step, tolerance, 0))
    plan = layout(Plan, model.sizes).view(plan)
    for index in range(first, min(last, int(plan.strides.max()))):
        running, ends = index < plan.strides, plan.strides == index + 1
        y, w = x.copy(), v.copy()
        if model.has_variable_steps:
            y[0, ~running] = np.nan
        stride(stepper, plan.pace, most, y, w, weight)
        unstack(stacked(y, w), x, v, running)
        if sampled:
            samples[index * len(x) : (index + 1) * len(x)] = x
        if isinstance(stepper, FlowStepper) and ends.any():
            np.copyto(rates, _velocity(stepper, x)[: len(rates)], where=ends)
