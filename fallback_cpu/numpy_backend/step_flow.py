"""Autonomous flows: one tick is one step, or under error control one attempt at a step."""

import numpy as np

from fallback_cpu.numpy_backend.event_location import integrator_for
from fallback_cpu.numpy_backend.model import Model
from fallback_cpu.numpy_backend.runge_kutta import Time, hermite
from fallback_cpu.numpy_backend.stepper import Setup, Stepper, rk4, stacked, unstack
from gpu_kernels.arrays import Floats
from gpu_kernels.records import VANISHED


class FlowStepper(Stepper):
    """Takes fixed RK4 steps."""

    def rates(self, moment: Time, z: Floats, into: Floats) -> None:
        self.field(z, into, None, None, None)

    def tick(self, x: Floats, v: Floats | None, weight: Floats | None) -> None:
        rk4(self.rates, self.step, x, v)
        self.finish(x, v)


class VariableStepFlowStepper(FlowStepper):
    """Gives each point its own steps, and so its own time."""

    def __init__(self, model_class: type[Model], setup: Setup) -> None:
        super().__init__(model_class, setup)
        self.integrator = integrator_for(
            self.model, self.rates, self.control, setup.step, setup.tolerance, setup.copies
        )
        self.integrator.step = self.control.step

    def resume(self, tick: int, x: Floats, v: Floats | None) -> None:
        self.span, self.block_span = self.control.span.copy(), np.zeros_like(self.control.span)
        self.integrator.scales.refresh()
        self.integrator.resume(0, x)
        self._begin(x, v)

    def _begin(self, x: Floats, v: Floats | None) -> None:
        z = stacked(x, v)
        self.integrator.begin(0, z)
        if self.integrator.locates:
            unstack(z, x, v)

    def tick(self, x: Floats, v: Floats | None, weight: Floats | None) -> None:
        integrator, z, active = self.integrator, stacked(x, v), self.model.sizes.active
        left = self.control.time_limit - self.control.span
        h = np.minimum(integrator.step, left)
        self.before, self.rate_before = x[:active].copy(), integrator.k[0, :active].copy()
        self.last_step = np.where(integrator.attempt(0, h, left > 0, h == left, z, weight), h, 0)
        self.block_span += self.last_step
        self.control.span[:] = self.span + self.block_span
        unstack(z, x, v)
        integrator.scales.record(x)
        self.finish(x, v)
        if not integrator.locates:
            self._begin(x, v)

    def jump(self, x: Floats, v: Floats | None) -> None:
        """With switches, this follows each tick once that has been observed. It takes no time."""
        self._begin(x, v)
        self.last_step, self.before = np.zeros_like(self.last_step), x[: self.model.sizes.active].copy()

    def interpolant(self, x: Floats) -> list[Floats]:
        """The cubic that each active state followed in the last tick."""
        x = x[: self.model.sizes.active]
        interpolant = hermite(
            self.before, x, self.last_step * self.rate_before, self.last_step * self.integrator.k[0, : len(x)]
        )
        if not self.model.has_correction:
            return interpolant
        removed = np.where(self.integrator.scales.logged[: len(x)], x <= VANISHED, x == 0)
        return [np.where(removed, 0 if power else x, c) for power, c in enumerate(interpolant)]

    def repeatable_tick(self, x: Floats, v: Floats | None, weight: Floats | None) -> None:
        if self.integrator.locates:
            z, step, most = stacked(x, v), self.control.step, self.integrator.constants.most_trial_steps
            self.integrator.resume(0, x)
            self.integrator.integrate_interval(np.zeros_like(step), step, step.copy(), most, False, z, weight)
            unstack(z, x, v)
        else:
            rk4(self.rates, self.control.step, x, v)
        self.finish(x, v)

    def pass_time(self, duration: float, x: Floats) -> None:
        """Moves the state on by `duration`, in as many steps as that takes."""
        self.integrator.scales.refresh()
        self.integrator.resume(0, x)
        most = self.integrator.constants.most_steps
        self.integrator.integrate_interval(
            np.zeros_like(x[0]), duration, self.control.step.copy(), most, True, x, None
        )
        self.control.step[:] = self.integrator.step
        self.finish(x, None)
