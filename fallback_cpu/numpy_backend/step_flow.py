"""Autonomous flows: one tick is one step, or under error control one attempt at a step."""

from typing import Any

import numpy as np

from fallback_cpu.numpy_backend.located import pair_for
from fallback_cpu.numpy_backend.runge_kutta import hermite
from fallback_cpu.numpy_backend.stepper import Setup, Stepper, rk4, stacked, unstack
from gpu_kernels.interface import Array
from gpu_kernels.records import VANISHED


class FlowStepper(Stepper):
    def rates(self, moment: Array, z: Array, into: Array) -> None:
        self.field(z, into, None, None, None, None)

    def tick(self, x: Array, v: Array, weight: Array) -> None:
        rk4(self.rates, self.step, x, v)
        self.finish(x, v)


class ControlledFlowStepper(FlowStepper):
    def __init__(self, model_class: Any, setup: Setup) -> None:
        super().__init__(model_class, setup)
        self.pair = pair_for(self.model, self.rates, self.memory, setup.step, setup.tolerance)
        self.pair.step = self.memory.step

    def resume(self, tick: int, x: Array, v: Array) -> None:
        self.span, self.block_span = self.memory.span.copy(), np.zeros_like(self.memory.span)
        self.pair.scales.refresh()
        self.pair.resume(0, x)
        self._begin(x, v)

    def _begin(self, x: Array, v: Array) -> None:
        self.pair.begin(0, z := stacked(x, v))
        if self.pair.locates:
            unstack(z, x, v)

    def tick(self, x: Array, v: Array, weight: Array) -> None:
        pair, z, active = self.pair, stacked(x, v), self.model.active
        left = self.memory.room - self.memory.span
        h = np.minimum(pair.step, left)
        self.before, self.rate_before = x[:active].copy(), pair.k[0, :active].copy()
        self.passed = np.where(pair.attempt(0, h, left > 0, h == left, z, weight), h, 0)
        self.block_span += self.passed
        self.memory.span[:] = self.span + self.block_span
        unstack(z, x, v)
        pair.scales.note(x)
        self.finish(x, v)
        if not pair.locates:
            self._begin(x, v)

    def jump(self, x: Array, v: Array) -> None:
        """With switches, this follows each tick once that has been observed. It takes no time."""
        self._begin(x, v)
        self.passed, self.before = np.zeros_like(self.passed), x[: self.model.active].copy()

    def course(self, x: Array) -> list[Array]:
        """The cubic that each active state followed in the last tick."""
        x = x[: self.model.active]
        course = hermite(
            self.before, x, self.passed * self.rate_before, self.passed * self.pair.k[0, : len(x)]
        )
        if not self.model.culls:
            return course
        removed = np.where(self.pair.scales.logged[: len(x)], x <= VANISHED, x == 0)
        return [np.where(removed, 0 if power else x, c) for power, c in enumerate(course)]

    def repeatable_tick(self, x: Array, v: Array, weight: Array) -> None:
        if self.pair.locates:
            z, step, most = stacked(x, v), self.memory.step, self.pair.rules.most_trial_steps
            self.pair.resume(0, x)
            self.pair.cover(np.zeros_like(step), step, step.copy(), most, False, z, weight)
            unstack(z, x, v)
        else:
            rk4(self.rates, self.memory.step, x, v)
        self.finish(x, v)

    def pass_time(self, duration: float, x: Array) -> None:
        self.pair.scales.refresh()
        self.pair.resume(0, x)
        most = self.pair.rules.most_steps
        self.pair.cover(np.zeros_like(x[0]), duration, self.memory.step.copy(), most, True, x, None)
        self.memory.step[:] = self.pair.step
        self.finish(x, None)
