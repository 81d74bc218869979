"""Chooses the stepper for a kind of model."""

from fallback_cpu.numpy_backend.model import Model
from fallback_cpu.numpy_backend.step_delay import ControlledDelayStepper, DelayStepper
from fallback_cpu.numpy_backend.step_flow import FlowStepper, VariableStepFlowStepper
from fallback_cpu.numpy_backend.step_seasonal import SeasonalStepper, VariableStepSeasonalStepper
from fallback_cpu.numpy_backend.step_tracked import SeasonalDelayStepper, TrackedDelayStepper
from fallback_cpu.numpy_backend.stepper import Setup, Stepper


def stepper_for(model_class: type[Model], setup: Setup) -> Stepper:
    """The stepper for the model's kind, with fixed or variable steps."""
    sizes = model_class.sizes
    stepper = Stepper
    if sizes.tracks_discontinuities:
        stepper = SeasonalDelayStepper if model_class.has_seasons else TrackedDelayStepper
    elif sizes.has_delays:
        stepper = ControlledDelayStepper if sizes.has_variable_steps else DelayStepper
    elif model_class.has_seasons:
        stepper = VariableStepSeasonalStepper if sizes.has_variable_steps else SeasonalStepper
    elif sizes.continuous:
        stepper = VariableStepFlowStepper if sizes.has_variable_steps else FlowStepper
    return stepper(model_class, setup)
