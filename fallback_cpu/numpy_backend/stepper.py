"""The base of the steppers. They change the state `x` and its tangent `v` in place."""

from typing import NamedTuple

import numpy as np

from fallback_cpu.numpy_backend.model import Model
from fallback_cpu.numpy_backend.runge_kutta import Rates, Time, step
from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.layout import layout
from gpu_kernels.methods import RK4
from gpu_kernels.records import Control


class Setup(NamedTuple):
    """The arguments of a stepper. Under error control, `step` is the longest allowed."""

    parameters: Floats
    history: Floats | None
    control: Floats
    step: float
    tolerance: float
    slots: int
    copies: int = 1  # of all the points, one after another, which differ only in their tangents


def generic_direction(size: int, first: int = 0) -> Floats:
    """A column in general position: no symmetry of a model can hide from it."""
    return (0.5 + (np.arange(first, first + size) * 37 + 11) % 61 / 61)[:, None]


def copied(tangent: Floats | None) -> Floats | None:
    return None if tangent is None else tangent.copy()


def stacked(x: Floats, v: Floats | None) -> Floats:
    """A new array of the state, with the tangent below it if there is one."""
    return x.copy() if v is None else np.concatenate([x, v])


def unstack(z: Floats, x: Floats, v: Floats | None, where: Booleans | bool = True) -> None:
    """Copies a stacked array back into the state and the tangent."""
    np.copyto(x, z[: len(x)], where=where)
    if v is not None:
        np.copyto(v, z[len(x) :], where=where)


def rk4(rates: Rates, h: Time, x: Floats, v: Floats | None, moving: Booleans | bool = True) -> None:
    """Takes one step of the classical Runge-Kutta method at the `moving` points."""
    start = stacked(x, v)
    k = np.empty((len(RK4.weights), *start.shape), x.dtype)
    rates(0, start, k[0])
    unstack(step(RK4, rates, h, start, k), x, v, moving)


class Stepper:
    """Iterates a map, and is the base of the steppers for the other kinds of model."""

    def __init__(self, model_class: type[Model], setup: Setup) -> None:
        parameters = setup.parameters
        self.model = model = model_class(parameters, parameters.dtype.type(setup.step))
        self.step, self.tolerance, self.rows = setup.step, setup.tolerance, len(model.logged)
        self.control = layout(Control, model.sizes).view(setup.control)
        count = model.sizes.seasons + (0 if model.sizes.tracks_discontinuities else model.sizes.lags)
        self.times = np.empty((count, parameters.shape[1]), parameters.dtype)
        model.schedule(self.times)
        if model.sizes.has_event_location:
            model.level = np.full((len(model.is_floor) + 1, parameters.shape[1]), -1, parameters.dtype)

    def tick(self, x: Floats, v: Floats | None, weight: Floats | None) -> None:
        """Takes one tick. Error control measures the tangent with `weight`."""
        self.update("field", x, v, None, None, None)
        self.finish(x, v)

    def repeatable_tick(self, x: Floats, v: Floats | None, weight: Floats | None) -> None:
        """For Newton's method: a tick that depends on its start alone."""
        self.tick(x, v, weight)

    def call(self, name: str, x: Floats, v: Floats | None, *rest: Time | None) -> None:
        getattr(self.model, name if v is None else name + "_tangent")(x, v, *rest)

    def field(self, z: Floats, rates: Floats, *moment: Time | None) -> None:
        """Writes a stacked state's rates. `moment` is the time, the past and its tangent."""
        rows = self.rows
        self.call("field", z, z[rows:] if len(z) > rows else None, rates, rates[rows:], *moment)

    def update(self, name: str, x: Floats, v: Floats | None, *rest: Time | None) -> None:
        self.call(name, x.copy(), copied(v), x, v, *rest)

    def finish(self, x: Floats, v: Floats | None) -> None:
        """Ends a tick: removes quasi-extinct populations, or holds conserved totals."""
        if self.model.has_correction:
            self.update("correct", x, v)

    def wrap_angles(self, x: Floats) -> Floats:
        """Takes whole turns off the angles of a state, or of a difference between two, in place."""
        if self.model.angles:
            self.model.wrap_angles(x.copy(), x)
        return x

    def resume(self, tick: int, x: Floats, v: Floats | None) -> None:
        """Prepares for a block of ticks."""

    def rescale_history(self, factor: Floats, lost: Booleans, fresh: Floats) -> None:
        """Scales the tangent's history, or where it is `lost` makes it the constant `fresh`."""

    def history_size(self, weight: Floats) -> Floats | float:
        """The history's part in the size of the tangent."""
        return 0

    def history_product(self, other: "Stepper", weight: Floats) -> Floats | float:
        """Its part in the product with the tangent of a stepper that has a copy of the history."""
        return 0

    def combine_history(self, own: Time, source: "Stepper", other: Time, weight: Floats) -> None:
        """The tangent's history becomes `own` times itself plus `other` times that of the `source`."""

    def history_signature(self, weight: Floats) -> Floats | float:
        """The history's part in the number that tells two crossings of a section apart."""
        return 0
