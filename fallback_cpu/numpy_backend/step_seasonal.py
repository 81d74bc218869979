"""Seasonal models: one tick is one year, cut at its break points into seasons."""

from collections.abc import Callable

import numpy as np

from fallback_cpu.numpy_backend.event_location import integrator_for
from fallback_cpu.numpy_backend.model import Model
from fallback_cpu.numpy_backend.runge_kutta import Time
from fallback_cpu.numpy_backend.stepper import Setup, Stepper, copied, rk4, stacked, unstack
from fallback_cpu.numpy_backend.yearly_extremes import YearlyExtremes
from gpu_kernels.arrays import Booleans, Floats

_BREAK_MARGINS = {4: 2.0**-20, 8: 2.0**-40}  # by bytes: times within this share of the year count as one


class SeasonalStepper(Stepper):
    """Takes RK4 steps of one length within each season, and applies the events between seasons."""

    def __init__(self, model_class: type[Model], setup: Setup) -> None:
        super().__init__(model_class, setup)
        year = self.times[:1]
        breaks = np.concatenate([np.fmin(year, np.fmax(self.times[1:], 0)), year])
        self.order = np.argsort(breaks, axis=0, kind="stable")
        self.ends = np.take_along_axis(breaks, self.order, axis=0)
        # It is called with the time and the state after every step and event.
        self.on_step: Callable[[Floats, Floats], None] | None = None
        self.extremes = YearlyExtremes(self.model, self.rates_at) if self.model.extremes else None

    def rates_at(self, time: Time, z: Floats, into: Floats) -> None:
        self.field(z, into, time, None, None)

    def rates(self, stage: int, z: Floats, into: Floats) -> None:
        self.field(z, into, self.clock[(stage + 1) // 2], None, None)

    def season(
        self, place: int, start: Floats, end: Floats, x: Floats, v: Floats | None, weight: Floats | None
    ) -> None:
        steps = self.steps_between(start, end)
        h, fewest = (end - start) / steps, steps.min()
        if self.extremes:
            self.extremes.resume(start, x)
        for i in range(int(steps.max())):
            time = start + i * h
            self.clock = (time, time + h / 2, time + h)
            rk4(self.rates, h, x, v, True if i < fewest else i < steps)
            if self.extremes:
                self.extremes.record(i < steps, time, h, x)
            if self.on_step:
                self.on_step(self.clock[2], x)

    def tick(self, x: Floats, v: Floats | None, weight: Floats | None) -> None:
        start = np.zeros_like(self.ends[0])
        if self.extremes:
            self.extremes.begin_year(x)
        for place, (which, end) in enumerate(zip(self.order, self.ends, strict=True)):
            self.begin_season(place, x)
            while True:
                stop = self.next_stop(start, end) if self.model.has_repeating_breaks else end
                self.model.enter_season((start + stop) / 2)
                self.season(place, start, stop, x, v, weight)
                start = stop
                if not (start < end).any():
                    break
            for event in np.unique(which[which < self.model.events]):
                self.event(event, end, which == event, x, v)
                if self.on_step:
                    self.on_step(end, x)
        self.after_last_season(x, v)
        if self.extremes:
            self.extremes.end_year(x)
        self.finish(x, v)

    def steps_between(self, start: Floats, end: Floats) -> Floats:
        # Slightly less, so that rounding never adds a step to a season that the step divides.
        return np.asarray(np.ceil((end - start) * ((1 - 1e-6) / self.step)))

    def event(self, which: int, time: Floats, due: Booleans, x: Floats, v: Floats | None) -> None:
        y, w = x.copy(), copied(v)
        self.call(f"event_{which}", x, v, y, w)
        if self.model.sizes.has_variable_steps:
            y[0, np.isnan(x[0])] = np.nan
        unstack(stacked(y, w), x, v, due)

    def next_stop(self, start: Floats, end: Floats) -> Floats:
        """The first repeating break point between two times, or else `end`."""
        margin = self.ends[-1] * _BREAK_MARGINS[end.itemsize]
        found = np.empty((1, len(end)), end.dtype)
        self.model.enter_season(start + margin)
        self.model.next_break(found)
        return np.where((start < found[0]) & (found[0] < end - margin), found[0], end)

    def begin_season(self, place: int, x: Floats) -> None:
        """Comes once for each break point of the schedule, however many repeating ones follow it."""

    def after_last_season(self, x: Floats, v: Floats | None) -> None:
        """Comes after the events at the end of the year."""


class VariableStepSeasonalStepper(SeasonalStepper):
    """Gives each point its own steps within each season."""

    def __init__(self, model_class: type[Model], setup: Setup) -> None:
        super().__init__(model_class, setup)
        self.integrator = integrator_for(
            self.model, self.rates_at, self.control, setup.step, setup.tolerance, setup.copies
        )
        self.adapting = True  # otherwise a year depends on its start alone
        self.most: Floats | float = self.integrator.constants.most_steps
        if self.extremes:
            self.extremes.field, self.integrator.extremes = self.integrator.field, self.extremes

    def begin_season(self, place: int, x: Floats) -> None:
        if self.adapting:
            self.integrator.scales.record(x)
            if place == 0:
                self.integrator.scales.refresh()

    def season(
        self, place: int, start: Floats, end: Floats, x: Floats, v: Floats | None, weight: Floats | None
    ) -> None:
        first = self.control.first_steps[place]
        if (start < end).any():
            z, self.integrator.on_step = stacked(x, v), self.on_step
            first = first if self.adapting else first.copy()
            self.control.tried += self.integrator.integrate_interval(
                start, end, first, self.most, self.adapting, z, weight
            )
            unstack(z, x, v)

    def tick(self, x: Floats, v: Floats | None, weight: Floats | None) -> None:
        self.control.tried[~np.isnan(x[0])] = 0
        if self.integrator.locates:
            self.model.enter_season(self.ends[-1])
            self.integrator.resume(self.ends[-1], x)
        super().tick(x, v, weight)

    def after_last_season(self, x: Floats, v: Floats | None) -> None:
        if self.integrator.locates:
            self.model.enter_season(self.ends[-1])
            z = stacked(x, v)
            self.integrator.begin(self.ends[-1], z)
            unstack(z, x, v)

    def repeatable_tick(self, x: Floats, v: Floats | None, weight: Floats | None) -> None:
        if self.adapting:
            usual = self.control.tried + (self.model.sizes.seasons + 7)
            self.most = np.minimum(self.most, usual * self.integrator.constants.most_trial_steps)
        self.adapting = False
        self.tick(x, v, weight)
