"""Seasonal models: one tick is one year, cut at its break points into seasons."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fallback_cpu.numpy_backend.located import pair_for
from fallback_cpu.numpy_backend.stepper import Setup, Stepper, copied, rk4, stacked, unstack
from fallback_cpu.numpy_backend.yearly_extremes import YearlyExtremes
from gpu_kernels.interface import Array


class SeasonalStepper(Stepper):
    def __init__(self, model_class: Any, setup: Setup) -> None:
        super().__init__(model_class, setup)
        year = self.times[:1]
        breaks = np.concatenate([np.fmin(year, np.fmax(self.times[1:], 0)), year])
        self.order = np.argsort(breaks, axis=0, kind="stable")
        self.ends = np.take_along_axis(breaks, self.order, axis=0)
        self.watch: Callable[[Array, Array], None] | None = None  # sees the time and state after every change
        self.extremes = YearlyExtremes(self.model, self.rates_at) if self.model.extremes else None

    def rates_at(self, time: Array, z: Array, into: Array) -> None:
        self.field(z, into, time, time, None, None)

    def rates(self, stage: int, z: Array, into: Array) -> None:
        self.field(z, into, self.clock[(stage + 1) // 2], self.clock[1], None, None)

    def season(self, place: int, start: Array, end: Array, x: Array, v: Array, weight: Array) -> None:
        # Slightly less, so that rounding never adds a step to a season that the step divides.
        steps = np.ceil((end - start) * ((1 - 1e-6) / self.step))
        h, fewest = (end - start) / steps, steps.min()
        if self.extremes:
            self.extremes.resume(start, x)
        for i in range(int(steps.max())):
            time = start + i * h
            self.clock = (time, time + h / 2, time + h)
            rk4(self.rates, h, x, v, True if i < fewest else i < steps)
            if self.extremes:
                self.extremes.note(i < steps, time, h, x)
            if self.watch:
                self.watch(self.clock[2], x)

    def tick(self, x: Array, v: Array, weight: Array) -> None:
        start = np.zeros_like(self.ends[0])
        if self.extremes:
            self.extremes.begin_year(x)
        for place, (which, end) in enumerate(zip(self.order, self.ends, strict=True)):
            self.model.enter_season((start + end) / 2)
            self.season(place, start, end, x, v, weight)
            for event in np.unique(which[which < self.model.events]):
                y, w = x.copy(), copied(v)
                self.call(f"event_{event}", x, v, y, w)
                if self.model.has_variable_steps:
                    y[0, np.isnan(x[0])] = np.nan
                unstack(stacked(y, w), x, v, which == event)
                if self.watch:
                    self.watch(end, x)
            start = end
        if self.extremes:
            self.extremes.end_year(x)
        self.end_year(x, v)

    def end_year(self, x: Array, v: Array) -> None:
        self.finish(x, v)


class ControlledSeasonalStepper(SeasonalStepper):
    def __init__(self, model_class: Any, setup: Setup) -> None:
        super().__init__(model_class, setup)
        self.pair = pair_for(self.model, self.rates_at, self.memory, setup.step, setup.tolerance)
        self.learning, self.most = True, self.pair.rules.most_steps
        if self.extremes:
            self.extremes.field, self.pair.extremes = self.pair.field, self.extremes

    def season(self, place: int, start: Array, end: Array, x: Array, v: Array, weight: Array) -> None:
        first = self.memory.openings[place]
        if self.learning:
            self.pair.scales.note(x)
            if place == 0:
                self.pair.scales.refresh()
        if (start < end).any():
            z, self.pair.watch = stacked(x, v), self.watch
            tried = self.pair.cover(
                start, end, first if self.learning else first.copy(), self.most, self.learning, z, weight
            )
            self.memory.tried += tried
            unstack(z, x, v)

    def tick(self, x: Array, v: Array, weight: Array) -> None:
        self.memory.tried[~np.isnan(x[0])] = 0
        if self.pair.locates:
            self.model.enter_season(self.ends[-1])
            self.pair.resume(self.ends[-1], x)
        super().tick(x, v, weight)

    def end_year(self, x: Array, v: Array) -> None:
        if self.pair.locates:
            self.model.enter_season(self.ends[-1])
            self.pair.begin(self.ends[-1], z := stacked(x, v))
            unstack(z, x, v)
        self.finish(x, v)

    def repeatable_tick(self, x: Array, v: Array, weight: Array) -> None:
        if self.learning:
            usual = self.memory.tried + (self.model.breaks + 8)
            self.most = np.minimum(self.most, usual * self.pair.rules.most_trial_steps)
        self.learning = False
        self.tick(x, v, weight)
