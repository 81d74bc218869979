"""Delay equations whose discontinuities are tracked. A tick is a step, or in a seasonal model a year."""

import numpy as np

from fallback_cpu.numpy_backend.pieces import PieceIntegrator
from fallback_cpu.numpy_backend.runge_kutta import cubic_at
from fallback_cpu.numpy_backend.segments import LOCK_AT_JUMPS
from fallback_cpu.numpy_backend.step_seasonal import SeasonalStepper
from fallback_cpu.numpy_backend.stepper import copied, stacked, unstack
from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.records import FIRST_TICK


class TrackedDelayStepper(PieceIntegrator):
    """Takes one step, in as many pieces as it needs."""

    step_means: Floats | None = None  # of the observables over the last tick, where events make states jump

    def tick(self, x: Floats, v: Floats | None, weight: Floats | None) -> None:
        start, everywhere = np.zeros_like(x[0]), np.ones(x.shape[1], bool)
        if (self.ring.head.tick == FIRST_TICK).any():
            self.settle(start, everywhere, x, v)
        if v is not None and self.model.sizes.triggers:
            self.step_means = np.zeros((self.model.sizes.observables, len(start)), x.dtype)
        self.take_step(start, start + self.step, everywhere, x, v, weight)
        self.finish(x, v)
        self.ring.end_tick()

    def tick_noting_jumps(self, x: Floats, sides: Floats) -> None:
        """A tick that writes the states before and after any jump to the two `sides`."""
        before = x.copy()

        def watch(_: Floats) -> None:
            np.copyto(sides, [before, x], where=(self.last_step == 0) & (x != before).any(axis=0))
            before[:] = x

        self.watch = watch
        self.tick(x, None, None)

    def end_piece(self, lanes: Booleans) -> None:
        """Adds the piece to the means, by Gauss's rule of two nodes."""
        if self.step_means is None:
            return
        observed = np.empty_like(self.step_means)
        for share in (0.5 - 12**-0.5, 0.5 + 12**-0.5):
            self.model.observe(cubic_at(self.cubics[:, : self.rows], self.length * share), observed)
            self.step_means += np.where(lanes, self.last_step / 2 * observed, 0)


class SeasonalDelayStepper(PieceIntegrator, SeasonalStepper):
    """Takes such steps through the seasons of a year."""

    def tick(self, x: Floats, v: Floats | None, weight: Floats | None) -> None:
        self.watch = lambda time: self.on_step(time, x) if self.on_step else None
        if (self.ring.head.tick == FIRST_TICK).any():
            self._settle_at(np.zeros_like(x[0]), x, v)
        self.control.tried[..., ~np.isnan(x[0])] = 0
        super().tick(x, v, weight)
        self.ring.end_tick()

    def _settle_at(self, time: Floats, x: Floats, v: Floats | None) -> None:
        self.model.enter_season(time)
        self.settle(time, np.ones(len(time), bool), x, v)

    def season(
        self, place: int, start: Floats, end: Floats, x: Floats, v: Floats | None, weight: Floats | None
    ) -> None:
        lanes = (start < end) & ~np.isnan(x[0])
        if not lanes.any():
            return
        self.ring.mark(lanes, 1)
        self.settle(start, lanes, x, v)
        steps = self.steps_between(start, end)
        h = (end - start) / steps
        for i in range(int(steps[lanes].max())):
            stop = np.where(i + 1 < steps, start + (i + 1) * h, end)
            going = lanes & (i < steps) & ~np.isnan(x[0])
            self.take_step(start + i * h, stop, going, x, v, weight)
            self.control.tried += going if self.model.controlled else 0

    def event(self, which: int, time: Floats, due: Booleans, x: Floats, v: Floats | None) -> None:
        past, y, w = self.past, x.copy(), copied(v)
        self.model.enter_season(time)
        past.lanes, past.lock = due & ~np.isnan(x[0]), LOCK_AT_JUMPS
        past.read(time, x, self.extended(v))
        self.call(f"event_{which}", x, v, y, w, time, past.values, past.changes)
        unstack(stacked(y, w), x, v, past.lanes)
        self.ring.mark(past.lanes, 0)

    def after_last_season(self, x: Floats, v: Floats | None) -> None:
        if self.model.events and self.model.sizes.triggers:  # one may have set another off
            self._settle_at(self.ends[-1], x, v)

    def check_piece(self, start: Floats, weight: Floats | None) -> None:
        """Also shows it to the yearly extremes. piece_extremes.cuh describes the method."""
        super().check_piece(start, weight)
        if not self.extremes:
            return
        highest, lanes = self.extremes.highest, self.past.lanes

        def sample(share: Floats | float) -> Floats:
            elapsed, found = self.length * share, np.empty((2 * len(highest), len(start)), start.dtype)
            y = self.visit(start, elapsed)
            self.model.extreme_quantities(y, None, found, None, start + elapsed, self.past.values, None)
            return found[: len(highest)]

        first, middle, last = samples = [sample(share) for share in (0, 0.5, 1)]
        np.maximum(highest, np.max(samples, axis=0), out=highest, where=lanes)
        bend = (middle - first) + (middle - last)
        shares = 0.5 + (last - first) / (4 * bend)
        peaks = lanes & (bend > 0) & (abs(shares - 0.5) < 0.5)
        for k in np.flatnonzero(peaks.any(axis=1)):
            np.maximum(
                highest[k], sample(np.where(peaks[k], shares[k], 1))[k], out=highest[k], where=peaks[k]
            )
