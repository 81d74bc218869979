"""What every stepper has. `v` is the tangent, or None; it and the state `x` are changed in place."""

from typing import Any, NamedTuple

import numpy as np

from fallback_cpu.numpy_backend.runge_kutta import Rates, step
from gpu_kernels.interface import Array
from gpu_kernels.layout import layout
from gpu_kernels.methods import RK4
from gpu_kernels.records import Control


class Setup(NamedTuple):
    parameters: Array
    history: Array
    control: Array
    step: float
    tolerance: float
    slots: int


def irregular(size: int, first: int = 0) -> Array:
    """A column in general position: no symmetry of a model can hide from it."""
    return (0.5 + (np.arange(first, first + size) * 37 + 11) % 61 / 61)[:, None]


def copied(tangent: Array) -> Array:
    return None if tangent is None else tangent.copy()


def stacked(x: Array, v: Array) -> Array:
    return x.copy() if v is None else np.concatenate([x, v])


def unstack(z: Array, x: Array, v: Array, where: Array = True) -> None:
    np.copyto(x, z[: len(x)], where=where)
    if v is not None:
        np.copyto(v, z[len(x) :], where=where)


def rk4(rates: Rates, h: Array, x: Array, v: Array, moving: Array = True) -> None:
    start = stacked(x, v)
    k = np.empty((len(RK4.weights), *start.shape), x.dtype)
    rates(0, start, k[0])
    unstack(step(RK4, rates, h, start, k), x, v, moving)


class Stepper:
    """A map, and the base of the others."""

    def __init__(self, model_class: Any, setup: Setup) -> None:
        parameters = setup.parameters
        self.model = model = model_class(parameters, parameters.dtype.type(setup.step))
        self.step, self.tolerance, self.rows = setup.step, setup.tolerance, len(model.logged)
        self.memory = layout(Control, model.sizes).view(setup.control)
        count = 1 + model.breaks + len(model.lag_sources)
        self.times = np.empty((count, parameters.shape[1]), parameters.dtype)
        model.schedule(self.times)
        if model.counts is not None:
            model.level = np.full((len(model.counts) + 1, parameters.shape[1]), -1, parameters.dtype)

    def tick(self, x: Array, v: Array, weight: Array) -> None:
        self.update("field", x, v, None, None, None, None)
        self.finish(x, v)

    def repeatable_tick(self, x: Array, v: Array, weight: Array) -> None:
        """For Newton's method: a tick that depends on its start alone."""
        self.tick(x, v, weight)

    def call(self, name: str, x: Array, v: Array, *rest: Any) -> None:
        getattr(self.model, name if v is None else name + "_tangent")(x, v, *rest)

    def field(self, z: Array, rates: Array, *moment: Array) -> None:
        """Of a stacked state. `moment` is the time, the middle of the step, and the past with its tangent."""
        rows = self.rows
        self.call("field", z, z[rows:] if len(z) > rows else None, rates, rates[rows:], *moment)

    def update(self, name: str, x: Array, v: Array, *rest: Any) -> None:
        self.call(name, x.copy(), copied(v), x, v, *rest)

    def finish(self, x: Array, v: Array) -> None:
        if self.model.culls:
            self.update("cull", x, v)

    def unwound(self, x: Array) -> Array:
        """Takes whole turns off the angles of a state, or of a difference between two, in place."""
        if self.model.angles:
            self.model.unwind(x.copy(), x)
        return x

    def resume(self, tick: int, x: Array, v: Array) -> None:
        """Before each block of ticks."""

    def rescale_history(self, factor: Array, lost: Array, fresh: Array) -> None:
        """Only a stepper with a history has work to do here, and in the next."""

    def memory_signature(self, weight: Array) -> Array:
        return 0
