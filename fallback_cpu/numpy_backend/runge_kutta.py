"""Runge-Kutta steps and their error control, as in embedded_pair.cuh, error_control.cuh and interval.cuh.

A state and its tangent are stacked in one array, to halve the number of calls.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from fallback_cpu.numpy_backend.model import Model
from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.methods import Tableau, step_constants, tableau_for
from gpu_kernels.records import Control

Rates = Callable[[int, Floats, Floats], None]  # from a stage's number and state, into its rates
Time = Floats | float  # a time or a step: each point's own, or one for all
Field = Callable[[Time, Floats, Floats], None]  # from a time and a state, into its rates


class StepObserver(Protocol):
    """Sees the start and the end of every step."""

    def resume(self, time: Time, z: Floats) -> None: ...

    def record(self, taken: Booleans, time: Time, h: Floats, z: Floats) -> None: ...


def column_sum(rows: Floats | Sequence[Floats]) -> Floats:
    """Adds rows in order. `sum(axis=0)` would pair them up for a single column, and round otherwise."""
    total: Floats = sum(rows[1:], rows[0]) if len(rows) else np.zeros((), np.asarray(rows).dtype)
    return total


def smallest(dtype: DTypeLike) -> float:
    """A positive number that is safely above underflow in this type."""
    return 1e-37 if dtype == np.float32 else 1e-300


def _combined(weights: Sequence[float], k: Floats) -> Floats:
    terms = (weight * k[stage] for stage, weight in enumerate(weights) if weight)
    total: Floats = next(terms)
    for term in terms:
        total += term
    return total


def step(tableau: Tableau, rates: Rates, h: Time, start: Floats, k: Floats) -> Floats:
    """The result of one step. `k[0]` holds the rates at the start, and later stages' are written after it."""
    for stage, weights in enumerate(tableau.stages, 1):
        rates(stage, start + h * _combined(weights, k), k[stage])
    return start + h * _combined(tableau.weights, k)


def cubic_at(c: Sequence[Floats] | Floats, s: Floats | float) -> Floats:
    """The value at `s` of the cubic whose coefficients are `c`, the constant first."""
    return ((c[3] * s + c[2]) * s + c[1]) * s + c[0]


def cubic_slope(c: Floats | list[Floats], s: Floats) -> Floats:
    slope: Floats = (3 * c[3] * s + 2 * c[2]) * s + c[1]
    return slope


def hermite(start: Floats, end: Floats, first: Floats, last: Floats) -> list[Floats]:
    """The cubic Hermite interpolant in the share of a step, from the values and slopes at its ends."""
    third = first + last - 2 * (end - start)
    return [start, first, end - start - first - third, third]


class ErrorScales:
    """The size of each state, to which its error is relative."""

    def __init__(self, model: Model, control: Control) -> None:
        self.control, self.rows, self.active = control, len(model.logged), model.sizes.active
        self.logged = np.array(model.logged)[:, None]
        self.most = np.where(model.angular, 1, np.inf).astype(control.lowest.dtype)[:, None]
        self.smallest = smallest(control.lowest.dtype)
        self.constants = step_constants(8 * control.lowest.itemsize, model.controlled)
        self.refresh()

    def record(self, x: Floats) -> None:
        np.fmin(self.control.lowest, x, out=self.control.lowest)
        np.fmax(self.control.highest, x, out=self.control.highest)

    @property
    def peak(self) -> Floats:
        return np.maximum(-self.control.lowest, self.control.highest)

    def refresh(self) -> None:
        least = self.peak
        changes_sign = (self.control.lowest < -self.smallest) & (self.control.highest > self.smallest)
        least[: self.active] *= changes_sign[: self.active] * self.constants.sign_change_share
        self.least = least + self.smallest

    def relative_error(self, error: Floats, before: Floats, after: Floats) -> Floats:
        rows = self.rows
        scale = np.fmax(abs(before[:rows]), abs(after[:rows])) + self.least
        return abs(error[:rows]) / np.where(self.logged, 1, np.minimum(scale, self.most))

    def of_tangent(self, error: Floats, v: Floats, weight: Floats) -> Floats:
        size = column_sum(abs(v) * weight) * self.constants.tangent_slack + self.smallest
        return column_sum(abs(error) * weight) / size


class EmbeddedPair:
    """Takes the steps of an embedded Runge-Kutta pair, each point with its own length."""

    locates = False
    step: Floats  # the next to try

    def __init__(
        self,
        field: Field,
        scales: ErrorScales,
        longest: float,
        tolerance: float,
        copies: int = 1,
        together: int = 1,
    ) -> None:
        """The points come in `copies`, each with a tangent. So many of them take their steps `together`."""
        self.copies, self.together = copies, together
        self.field, self.scales, self.constants = field, scales, scales.constants
        self.longest, self.tolerance, self.tableau = longest, tolerance, tableau_for(tolerance > 0)
        self.on_step: Callable[..., None] | None = None  # sees the time and state after every step
        self.extremes: StepObserver | None = None

    def resume(self, time: Time, z: Floats) -> None:
        """Only steps that end on switches have work to do here."""

    def begin(self, time: Time, z: Floats, moved: Booleans | bool = True) -> None:
        """Evaluates the first stage, before every attempt."""
        self.k = np.empty((len(self.tableau.errors), *z.shape), z.dtype)
        self.field(time, z, self.k[0])

    def attempt(
        self, time: Time, h: Floats, wanted: Booleans, cut_short: Booleans, z: Floats, weight: Floats | None
    ) -> Booleans:
        """Tries a step of `h`. It moves `z` on where the step is taken, and returns those points."""
        k, times, constants = self.k, self.tableau.times, self.constants
        y = step(self.tableau, lambda stage, at, into: self.field(time + times[stage] * h, at, into), h, z, k)
        if self.tolerance:
            error_norm = self._error_norm(z, y, h * _combined(self.tableau.errors, k), weight)
        else:
            error_norm = 0 * k[0, 0]  # NaN where the rates are not finite
        taken, failed = wanted & (error_norm <= 1), wanted & np.isnan(error_norm)
        factor = np.fmax(
            constants.least_factor, constants.safety / (np.sqrt(np.sqrt(error_norm)) + constants.error_offset)
        )
        longer = np.minimum(self.longest, h * factor)
        following = np.where(cut_short & (factor >= 1), np.maximum(self.step, longer), longer)
        np.copyto(self.step, following, where=wanted)
        np.copyto(z, y, where=taken)
        if failed.any():
            move = column_sum(self.scales.relative_error(h * k[0], z, z)[: self.scales.active])
            z[0, failed & ~((move > constants.least_move) & (move < np.inf))] = np.nan
        return taken

    def _error_norm(self, z: Floats, y: Floats, error: Floats, weight: Floats | None) -> Floats:
        """The largest relative error of a step, over the tolerance. It is NaN if a state is no number."""
        scales, rows, active = self.scales, self.scales.rows, self.scales.active
        shares = scales.relative_error(error, z, y)
        worst = np.fmax.reduce(shares)
        if len(z) > rows and weight is not None:
            worst = np.fmax(worst, self._worst_together(scales.of_tangent(error[rows:], y[rows:], weight)))
        tiny_step = self.step < self.longest * self.constants.tiny_step
        if tiny_step.any():
            peak = np.fmax(scales.peak, abs(z[:rows]))
            lenient = np.where(
                scales.logged | (peak > scales.smallest), scales.relative_error(error, peak, y), 0
            )
            worst = np.where(tiny_step, np.fmax.reduce(lenient[:active]), worst)
        return np.where(np.isfinite(shares[:active]).all(axis=0), worst / self.tolerance, np.nan)

    def _worst_together(self, errors: Floats) -> Floats:
        if self.together == 1:
            return errors
        worst = np.fmax.reduceat(errors.reshape(self.copies, -1), np.arange(0, self.copies, self.together))
        return worst.repeat(self.together, axis=0)[: self.copies].ravel()

    def integrate_interval(
        self,
        start: Floats,
        end: Time,
        first: Floats,
        most: Floats | float,
        adapting: bool,
        z: Floats,
        weight: Floats | None,
    ) -> Floats:
        """Steps from `start` to `end`, and returns the steps tried. A point that needs `most` becomes NaN.

        `first` is the step to begin with, and becomes what would have suited.
        """
        time, tried = start, np.zeros_like(first)
        self.step = first.copy() if self.tolerance else np.full_like(first, self.longest)
        moved = going = (start < end) & ~np.isnan(z[0])
        while (moved if self.locates else going).any():
            self.begin(time, z, moved)
            if not going.any():
                break
            if self.extremes:
                self.extremes.resume(time, z)
            left, is_first = end - time, time == start
            last = self.step * self.constants.most_stretch >= left
            h = np.where(last, left, np.minimum(self.step, left / 2))
            taken = self.attempt(time, h, going, last, z, weight)
            if self.extremes:
                self.extremes.record(taken, time, h, z)
            if adapting:
                self.scales.record(z[: self.scales.rows])
            np.copyto(first, self.step, where=is_first)
            time = np.where(taken, time + h, time)
            tried += going
            arrived = taken & last & (h == left)
            moved, going = going, going & ~arrived & (tried < most) & ~np.isnan(z[0])
            if self.on_step and taken.any():
                self.on_step(time, z)
        z[0, tried >= most] = np.nan
        return np.where(tried < most, tried, np.inf)
