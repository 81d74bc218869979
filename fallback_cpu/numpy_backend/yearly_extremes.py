"""The highest and lowest values within a year. yearly_extremes.cuh describes the method."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fallback_cpu.numpy_backend.runge_kutta import cubic_at, hermite, step
from gpu_kernels.interface import Array
from gpu_kernels.methods import RK4, top_search


class YearlyExtremes:
    """`field(time, state, rates)` evaluates the field."""

    def __init__(self, model: Any, field: Callable[[Array, Array, Array], None]) -> None:
        self.model, self.field = model, field
        self.rows, self.count = len(model.logged), len(model.extremes)

    def begin_year(self, x: Array) -> None:
        self.highest = np.full((self.count, x.shape[1]), -np.inf, x.dtype)

    def end_year(self, x: Array) -> None:
        for (row, lowest), value in zip(self.model.extremes, self.highest, strict=True):
            x[row] = 0 - value if lowest else value

    def resume(self, time: Array, z: Array) -> None:
        self.start = z[: self.rows].copy()
        self.seen = self._look(time, self.start)

    def note(self, taken: Array, time: Array, h: Array, z: Array) -> None:
        end = z[: self.rows]
        seen = self._look(time + h, end)
        for values in (self.seen[0], seen[0]):
            np.maximum(self.highest, values, out=self.highest, where=taken)
        if (turns := taken & (self.seen[1] > 0) & (seen[1] < 0)).any():
            self._seek(turns, time, h, end, seen)
        np.copyto(self.start, end, where=taken)
        np.copyto(self.seen, seen, where=taken)

    def _look(self, time: Array, x: Array) -> Array:
        """The quantities, and their slopes."""
        seen = np.empty((2 * self.count, x.shape[1]), x.dtype)
        self.model.watch(x, None, seen, None, time)
        return seen.reshape(2, self.count, -1)

    def _seek(self, turns: Array, time: Array, h: Array, end: Array, seen: Array) -> None:
        first, last = np.empty((2, *end.shape), end.dtype)
        self.field(time, self.start, first)
        self.field(time + h, end, last)
        course = hermite(self.start, end, h * first, h * last)
        for k in np.flatnonzero(turns.any(axis=1)).tolist():
            share = self._share_at_top(k, turns[k], time, h, course, seen)
            back = share > 0.5
            origin, rate = np.where(back, end, self.start), np.where(back, last, first)
            top = self._after(np.where(back, time + h, time), h * (share - back), origin, rate)[k]
            np.copyto(self.highest[k], top, where=turns[k] & (top > self.highest[k]))

    def _after(self, time: Array, h: Array, x: Array, rate: Array) -> Array:
        stages = np.repeat(rate[None], len(RK4.weights), axis=0)
        y = step(RK4, lambda stage, at, into: self.field(time + RK4.times[stage] * h, at, into), h, x, stages)
        return self._look(time + h, y)[0]

    def _share_at_top(
        self, k: int, going: Array, time: Array, h: Array, course: list[Array], seen: Array
    ) -> Array:
        rules = top_search(8 * h.itemsize)
        enough = (abs(self.seen[0, k]) + abs(seen[0, k])) * rules.top_gain
        low, high, rise, fall = np.zeros_like(h), np.ones_like(h), self.seen[1, k], seen[1, k]
        for _ in range(int(rules.most_top_rounds)):
            part, width = rise / (rise - fall), high - low
            going = going & (-fall * part * width * h > enough)
            if not going.any():
                break
            share = low + width * np.clip(part, rules.top_margin, 1 - rules.top_margin)
            slope = self._look(time + h * share, cubic_at(course, share))[1, k]
            before, after = going & (slope > 0), going & (slope <= 0)
            low, rise = np.where(before, share, low), np.where(before, slope, rise)
            high, fall = np.where(after, share, high), np.where(after, slope, fall)
            going = before | after
        return low + (high - low) * (rise / (rise - fall))
