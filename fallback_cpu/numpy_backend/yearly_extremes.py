"""The highest and lowest values within a year. yearly_extremes.cuh describes the method."""

import numpy as np

from fallback_cpu.numpy_backend.model import Model
from fallback_cpu.numpy_backend.runge_kutta import Field, Time, cubic_at, hermite, step
from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.methods import RK4, peak_search


class YearlyExtremes:
    """Follows the steps of a year, and leaves each extreme in its row of the state at the end."""

    def __init__(self, model: Model, field: Field) -> None:
        self.model, self.field = model, field
        self.rows, self.count = len(model.logged), len(model.extremes)

    def begin_year(self, x: Floats) -> None:
        self.highest = np.full((self.count, x.shape[1]), -np.inf, x.dtype)

    def end_year(self, x: Floats) -> None:
        for (row, lowest), value in zip(self.model.extremes, self.highest, strict=True):
            x[row] = 0 - value if lowest else value

    def resume(self, time: Time, z: Floats) -> None:
        self.start = z[: self.rows].copy()
        self.observed = self._evaluate(time, self.start)

    def record(self, taken: Booleans, time: Time, h: Floats, z: Floats) -> None:
        end = z[: self.rows]
        observed = self._evaluate(time + h, end)
        for values in (self.observed[0], observed[0]):
            np.maximum(self.highest, values, out=self.highest, where=taken)
        peaked = taken & (self.observed[1] > 0) & (observed[1] < 0)
        if peaked.any():
            self._seek(peaked, time, h, end, observed)
        np.copyto(self.start, end, where=taken)
        np.copyto(self.observed, observed, where=taken)

    def _evaluate(self, time: Time, x: Floats) -> Floats:
        """The quantities, and their slopes."""
        observed = np.empty((2 * self.count, x.shape[1]), x.dtype)
        self.model.extreme_quantities(x, None, observed, None, time)
        return observed.reshape(2, self.count, -1)

    def _seek(self, peaked: Booleans, time: Time, h: Floats, end: Floats, observed: Floats) -> None:
        first, last = np.empty((2, *end.shape), end.dtype)
        self.field(time, self.start, first)
        self.field(time + h, end, last)
        interpolant = hermite(self.start, end, h * first, h * last)
        for k in np.flatnonzero(peaked.any(axis=1)).tolist():
            share = self._share_at_peak(k, peaked[k], time, h, interpolant, observed)
            back = share > 0.5
            origin, rate = np.where(back, end, self.start), np.where(back, last, first)
            peak = self._after(np.where(back, time + h, time), h * (share - back), origin, rate)[k]
            np.copyto(self.highest[k], peak, where=peaked[k] & (peak > self.highest[k]))

    def _after(self, time: Time, h: Floats, x: Floats, rate: Floats) -> Floats:
        stages = np.repeat(rate[None], len(RK4.weights), axis=0)
        y = step(RK4, lambda stage, at, into: self.field(time + RK4.times[stage] * h, at, into), h, x, stages)
        quantities: Floats = self._evaluate(time + h, y)[0]
        return quantities

    def _share_at_peak(
        self, k: int, going: Booleans, time: Time, h: Floats, interpolant: list[Floats], observed: Floats
    ) -> Floats:
        """The share of the step at which quantity k peaks, by false position on its slope."""
        constants = peak_search(8 * h.itemsize)
        enough = (abs(self.observed[0, k]) + abs(observed[0, k])) * constants.peak_tolerance
        low, high, rise, fall = np.zeros_like(h), np.ones_like(h), self.observed[1, k], observed[1, k]
        for _ in range(int(constants.most_peak_rounds)):
            part, width = rise / (rise - fall), high - low
            going = going & (-fall * part * width * h > enough)
            if not going.any():
                break
            share = low + width * np.clip(part, constants.peak_margin, 1 - constants.peak_margin)
            slope = self._evaluate(time + h * share, cubic_at(interpolant, share))[1, k]
            before, after = going & (slope > 0), going & (slope <= 0)
            low, rise = np.where(before, share, low), np.where(before, slope, rise)
            high, fall = np.where(after, share, high), np.where(after, slope, fall)
            going = before | after
        root: Floats = low + (high - low) * (rise / (rise - fall))
        return root
