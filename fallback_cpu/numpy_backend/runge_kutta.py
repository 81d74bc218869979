"""Steps of a tableau, and their control. The C++ headers describe the method.

A state and its tangent are stacked in one array, to halve the number of calls.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpu_kernels.interface import Array
from gpu_kernels.methods import Tableau, method, rules
from gpu_kernels.records import Control

Rates = Callable[[int, Array, Array], None]  # from a stage's number and state, into its rates


def column_sum(rows: Array) -> Array:
    """Adds rows in order. `sum(axis=0)` would pair them up for a single column, and round otherwise."""
    return sum(rows[1:], rows[0]) if len(rows) else 0


def smallest(dtype: Any) -> float:
    return 1e-37 if dtype == np.float32 else 1e-300


def _combined(weights: Sequence[float], k: Array) -> Array:
    first, *others = (weight * k[stage] for stage, weight in enumerate(weights) if weight)
    for term in others:
        first += term
    return first


def step(tableau: Tableau, rates: Rates, h: Array, start: Array, k: Array) -> Array:
    """The result of one step. `k[0]` holds the rates at the start, and later stages' are written after it."""
    for stage, weights in enumerate(tableau.stages, 1):
        rates(stage, start + h * _combined(weights, k), k[stage])
    return start + h * _combined(tableau.weights, k)


def cubic_at(c: Sequence[Array], s: Array) -> Array:
    return ((c[3] * s + c[2]) * s + c[1]) * s + c[0]


def hermite(start: Array, end: Array, first: Array, last: Array) -> list[Array]:
    """The cubic in the share of a step, from the values and the slopes at its ends."""
    third = first + last - 2 * (end - start)
    return [start, first, end - start - first - third, third]


class Scales:
    """What errors are relative to."""

    def __init__(self, model: Any, memory: Control) -> None:
        self.memory, self.rows, self.active = memory, len(model.logged), model.active
        self.logged = np.array(model.logged)[:, None]
        self.most = np.where(model.angular, 1, np.inf).astype(memory.lowest.dtype)[:, None]
        self.smallest = smallest(memory.lowest.dtype)
        self.rules = rules(8 * memory.lowest.itemsize, model.controlled)
        self.refresh()

    def note(self, x: Array) -> None:
        np.fmin(self.memory.lowest, x, out=self.memory.lowest)
        np.fmax(self.memory.highest, x, out=self.memory.highest)

    @property
    def peak(self) -> Array:
        return np.maximum(-self.memory.lowest, self.memory.highest)

    def refresh(self) -> None:
        least = self.peak
        swings = (self.memory.lowest < -self.smallest) & (self.memory.highest > self.smallest)
        least[: self.active] *= swings[: self.active] * self.rules.swing_share
        self.least = least + self.smallest

    def relative(self, error: Array, before: Array, after: Array) -> Array:
        rows = self.rows
        scale = np.fmax(abs(before[:rows]), abs(after[:rows])) + self.least
        return abs(error[:rows]) / np.where(self.logged, 1, np.minimum(scale, self.most))

    def of_tangent(self, error: Array, v: Array, weight: Array) -> Array:
        size = column_sum(abs(v) * weight) * self.rules.tangent_slack + self.smallest
        return column_sum(abs(error) * weight) / size


class Pair:
    """`field(time, state, rates)` evaluates the field."""

    locates = False

    def __init__(
        self, field: Callable[[Array, Array, Array], None], scales: Scales, longest: float, tolerance: float
    ) -> None:
        self.field, self.scales, self.rules = field, scales, scales.rules
        self.longest, self.tolerance, self.tableau = longest, tolerance, method(tolerance > 0)
        self.step: Array = None
        self.watch: Callable[[Array, Array], None] | None = None  # sees the time and state after every step
        self.extremes: Any = None  # the `YearlyExtremes` that follow its steps

    def resume(self, time: Array, z: Array) -> None:
        """Only steps that end on switches have work to do here."""

    def begin(self, time: Array, z: Array, moved: Array = True) -> None:
        self.k = np.empty((len(self.tableau.errors), *z.shape), z.dtype)
        self.field(time, z, self.k[0])

    def attempt(
        self, time: Array, h: Array, wanted: Array, cut_short: Array, z: Array, weight: Array
    ) -> Array:
        """Moves `z` on where the step is taken, and returns those points."""
        k, times, rules = self.k, self.tableau.times, self.rules
        y = step(self.tableau, lambda stage, at, into: self.field(time + times[stage] * h, at, into), h, z, k)
        excess = (
            self._excess(z, y, h * _combined(self.tableau.errors, k), weight)
            if self.tolerance
            else 0 * k[0, 0]
        )
        taken, failed = wanted & (excess <= 1), wanted & np.isnan(excess)
        factor = np.fmax(rules.least_factor, rules.gain / (np.sqrt(np.sqrt(excess)) + rules.offset))
        longer = np.minimum(self.longest, h * factor)
        np.copyto(
            self.step,
            np.where(cut_short & (factor >= 1), np.maximum(self.step, longer), longer),
            where=wanted,
        )
        np.copyto(z, y, where=taken)
        if failed.any():
            move = column_sum(self.scales.relative(h * k[0], z, z)[: self.scales.active])
            z[0, failed & ~((move > rules.nowhere) & (move < np.inf))] = np.nan
        return taken

    def _excess(self, z: Array, y: Array, error: Array, weight: Array) -> Array:
        scales, rows, active = self.scales, self.scales.rows, self.scales.active
        shares = scales.relative(error, z, y)
        worst = np.fmax.reduce(shares)
        if len(z) > rows:
            worst = np.fmax(worst, scales.of_tangent(error[rows:], y[rows:], weight))
        if (cornered := self.step < self.longest * self.rules.cornered).any():
            peak = np.fmax(scales.peak, abs(z[:rows]))
            lenient = np.where(scales.logged | (peak > scales.smallest), scales.relative(error, peak, y), 0)
            worst = np.where(cornered, np.fmax.reduce(lenient[:active]), worst)
        return np.where(np.isfinite(shares[:active]).all(axis=0), worst / self.tolerance, np.nan)

    def cover(
        self, start: Array, end: Array, first: Array, most: Array, learning: bool, z: Array, weight: Array
    ) -> Array:
        """`first` is the step to begin with, and becomes what would have suited. Returns the steps tried."""
        time, tried = start, np.zeros_like(first)
        self.step = first.copy() if self.tolerance else np.full_like(first, self.longest)
        moved = going = (start < end) & ~np.isnan(z[0])
        while (moved if self.locates else going).any():
            self.begin(time, z, moved)
            if not going.any():
                break
            if self.extremes:
                self.extremes.resume(time, z)
            left, opening = end - time, time == start
            last = self.step * self.rules.stretch >= left
            h = np.where(last, left, np.minimum(self.step, left / 2))
            taken = self.attempt(time, h, going, last, z, weight)
            if self.extremes:
                self.extremes.note(taken, time, h, z)
            if learning:
                self.scales.note(z[: self.scales.rows])
            np.copyto(first, self.step, where=opening)
            time = np.where(taken, time + h, time)
            tried += going
            moved, going = going, going & ~(taken & last & (h == left)) & (tried < most) & ~np.isnan(z[0])
            if self.watch and taken.any():
                self.watch(time, z)
        z[0, tried >= most] = np.nan
        return np.where(tried < most, tried, np.inf)
