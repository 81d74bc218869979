"""Chooses the stepper for a kind of model."""

from typing import Any

from fallback_cpu.numpy_backend.step_delay import ControlledDelayStepper, DelayStepper
from fallback_cpu.numpy_backend.step_flow import ControlledFlowStepper, FlowStepper
from fallback_cpu.numpy_backend.step_seasonal import ControlledSeasonalStepper, SeasonalStepper
from fallback_cpu.numpy_backend.stepper import Setup, Stepper

_FIXED: dict[str, type[Stepper]] = {
    "map": Stepper,
    "flow": FlowStepper,
    "seasonal": SeasonalStepper,
    "delay": DelayStepper,
}
_CONTROLLED: dict[str, type[Stepper]] = {
    "flow": ControlledFlowStepper,
    "seasonal": ControlledSeasonalStepper,
    "delay": ControlledDelayStepper,
}


def stepper_for(model_class: Any, setup: Setup) -> Stepper:
    return (_CONTROLLED if model_class.has_variable_steps else _FIXED)[model_class.kind](model_class, setup)
