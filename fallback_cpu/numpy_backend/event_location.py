"""Steps that end on switches, and the events that fire there. event_location.cuh describes the method."""

import numpy as np

from fallback_cpu.numpy_backend.model import Model
from fallback_cpu.numpy_backend.runge_kutta import EmbeddedPair, ErrorScales, Field, Time, cubic_at, hermite
from fallback_cpu.numpy_backend.switches import LockedField, own_row
from gpu_kernels.arrays import Booleans, Floats, Integers
from gpu_kernels.methods import StepFailure
from gpu_kernels.records import Control


class Bisection:
    """Finds the first share of a step at which its levels no longer hold, or its slide ends."""

    def __init__(
        self, locked: LockedField, time: Time, h: Floats, ends: list[Floats], rates: list[Floats]
    ) -> None:
        self.locked, self.time, self.h = locked, time, h
        self.interpolant = hermite(ends[0], ends[1], h * rates[0], h * rates[1])
        self.low, self.high = np.zeros_like(h), np.ones_like(h)
        self.crossed, self.leaves = locked.crossed(time + h, ends[1]), locked.sliding_switch >= 0
        if self.leaves.any():
            self.leaves &= locked.ends_slide(time + h, ends[1])
        first, last = (
            locked.switching_functions(now, z, rate[: locked.rows], 1)[-1]
            for now, z, rate in zip((time, time + h), ends, rates, strict=True)
        )
        for k, share in enumerate(first / (first - last)):
            reverses = (share > 0) & (share < self.high) & (locked.sliding_switch != k)
            if reverses.any():
                there = locked.crossed(time + h * share, cubic_at(self.interpolant, share))
                self._close_in(reverses & (there >= 0), share, there)
        self.found = self.leaves | (self.crossed >= 0)

    def narrow(self, halvings: float) -> None:
        interpolant, leaving = [c[: self.locked.rows] for c in self.interpolant], self.leaves.any()
        for _ in range(int(halvings)):
            share = (self.low + self.high) / 2
            now, y = self.time + self.h * share, cubic_at(interpolant, share)
            there = self.locked.crossed(now, y)
            beyond = (there >= 0) | (leaving and self.leaves & self.locked.ends_slide(now, y))
            self.low = np.where(beyond, self.low, share)
            self._close_in(beyond, share, there)

    def _close_in(self, beyond: Booleans, share: Floats, there: Integers) -> None:
        self.high, self.crossed = np.where(beyond, share, self.high), np.where(beyond, there, self.crossed)


class EventLocator(EmbeddedPair):
    """An embedded pair whose steps end on the first switch that they meet."""

    locates = True

    def __init__(self, model: Model, scales: ErrorScales, longest: float, tolerance: float) -> None:
        self.model, self.control, self.locked = model, scales.control, LockedField(model, scales.constants)
        super().__init__(self.locked.rates, scales, longest, tolerance)

    def _choose(self, time: Time, z: Floats) -> None:
        self.locked.choose(time, z, self.longest if self.model.has_seasons else self.step, self.last_switch)

    def resume(self, time: Time, z: Floats) -> None:
        self.stalls, self.time_shift = np.zeros((2, z.shape[1]), z.dtype)
        self.last_switch: Integers = np.full(z.shape[1], -1)
        self.k = np.zeros((1, *z.shape), z.dtype)
        if self.model.sizes.triggers:
            self._choose(time, z)
            self.last_conditions = self.locked.values("conditions", self.model.sizes.triggers, time, z)

    def begin(self, time: Time, z: Floats, moved: Booleans | bool = True) -> None:
        locked, rows = self.locked, self.locked.rows
        arrival, v, rounds = locked.extended(self.k[0, :rows], 1), z[rows:], 0
        self._choose(time, z)
        while self.model.sizes.triggers:
            fired = self._fire(time, moved & ~np.isnan(z[0]), z, arrival)
            if not fired.any():
                break
            rounds += 1
            if rounds >= self.constants.most_cascades:
                self._give_up(fired, StepFailure.PILE_UP, z)
            self.last_switch[fired] = -1
            self._choose(time, z)
            if self.on_step:
                self.on_step(time, z)
        late = moved & (self.time_shift != 0)
        if len(v) and late.any():
            gap = arrival[: len(v)] - locked.rates_of(time, z[:rows])[: len(v)]
            np.copyto(v, v + gap * self.time_shift, where=late)
        self.time_shift[:], self.last_switch[:] = 0, -1
        locked.project(time, moved & (locked.sliding_switch >= 0), z)
        super().begin(time, z)

    def attempt(
        self, time: Time, h: Floats, wanted: Booleans, cut_short: Booleans, z: Floats, weight: Floats | None
    ) -> Booleans:
        """Tries a step as the pair does, but shortens `h` in place where the step ends on a switch."""
        locked, constants, rows = self.locked, self.constants, self.locked.rows
        whole, start, crossed = h.copy(), z.copy(), np.full(len(h), -1)
        trying, taken, landed = wanted, np.zeros(len(h), bool), np.zeros(len(h), bool)
        for second in (False, True):
            if not trying.any():
                break
            trying = super().attempt(time, h, trying, cut_short | second, z, weight)
            bisection = Bisection(locked, time, h, [start, z], [self.k[0], locked.rates_of(time + h, z)])
            again = found = trying & bisection.found
            if found.any():
                bisection.narrow(constants.first_halvings)
                rough = bisection.high
                again = found & (not second) & (abs(rough - 0.5) < 0.5 - constants.near_an_end)
                lands = found & ~again
                if lands.any():
                    bisection.narrow(constants.halvings - constants.first_halvings)
                np.copyto(
                    z, cubic_at(bisection.interpolant, bisection.high), where=lands & (bisection.high < 1)
                )
                np.copyto(z, start, where=again)
                np.copyto(h, h * np.where(again, rough, bisection.high), where=found)
                crossed, landed = np.where(lands, bisection.crossed, crossed), landed | lands
            taken, trying = taken | (trying & ~again), again
        locked.project(time + h, taken & (locked.sliding_switch >= 0) & (crossed < 0), z[:rows])
        locked.rates(time + h, z[:rows], self.k[0, :rows])
        self.last_switch = crossed
        if len(z) > rows and (crossed >= 0).any():
            self._find_time_shift(time + h, crossed, z)
        self.control.since += np.where(taken, h, 0)
        np.copyto(
            self.stalls, (self.stalls + 1) * (landed & (h <= whole * constants.stall_share)), where=taken
        )
        self._give_up(taken & (self.stalls >= constants.most_stalls), StepFailure.NO_SLIDING, z)
        return taken

    def _find_time_shift(self, time: Time, crossed: Integers, z: Floats) -> None:
        locked, rows = self.locked, self.locked.rows
        shifts = (
            -locked.switching_functions(time, z, z[rows:], 0)[-1]
            / locked.switching_functions(time, z, self.k[0, :rows], 1)[-1]
        )
        arrives = np.isfinite(shifts) & ((locked.levels != 0) | locked.is_floor)
        shift = own_row(np.where(arrives, shifts, np.nan), crossed)
        np.copyto(self.time_shift, shift, where=(crossed >= 0) & ~np.isnan(shift))

    def _fire(self, time: Time, wanted: Booleans, z: Floats, arrival: Floats) -> Booleans:
        control, rows, locked = self.control, self.locked.rows, self.locked
        x, v, now = z[:rows], z[rows:], locked.values("conditions", self.model.sizes.triggers, time, z)
        dues = wanted & (now > self.last_conditions)
        np.copyto(self.last_conditions, now, where=wanted)
        for e in np.flatnonzero(dues.any(axis=1)):
            due, y, event = dues[e], x.copy(), getattr(self.model, f"trigger_{e}_tangent")
            for direction, extended in ((arrival[:rows], arrival), (v, locked.extended(v, 0))):
                w = extended.copy()
                event(x, extended, y, w, time)
                np.copyto(direction, w[: len(direction)], where=due)
            y[0, np.isnan(x[0])] = np.nan
            np.copyto(x, y, where=due)
            piled = control.since[e] < control.longest_wait[e] * self.constants.zeno_ratio
            self._give_up(
                due & (piled | (self.stalls >= self.constants.most_stalls / 2)), StepFailure.PILE_UP, z
            )
            np.maximum(control.longest_wait[e], control.since[e], out=control.longest_wait[e], where=due)
            control.since[e, due] = 0
        return np.asarray(dues.any(axis=0))

    def _give_up(self, points: Booleans, why: StepFailure, z: Floats) -> None:
        if points.any():
            self.control.failure[points & (self.control.failure == 0)] = why
            z[0, points] = np.nan


def integrator_for(
    model: Model, field: Field, control: Control, longest: float, tolerance: float, copies: int
) -> EmbeddedPair:
    """The integrator of variable steps for a model: one that locates switches if it has any."""
    scales = ErrorScales(model, control)
    if not model.sizes.has_event_location:
        return EmbeddedPair(field, scales, longest, tolerance, copies, model.tangents)
    return EventLocator(model, scales, longest, tolerance)
