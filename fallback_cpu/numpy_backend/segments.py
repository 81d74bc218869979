"""The past of a delay equation whose discontinuities are tracked, as in segments.cuh and past.cuh."""

import numpy as np

from fallback_cpu.numpy_backend.model import Model
from fallback_cpu.numpy_backend.runge_kutta import Time, column_sum, cubic_at, cubic_slope
from gpu_kernels.arrays import Booleans, Floats, Integers
from gpu_kernels.layout import layout
from gpu_kernels.methods import step_constants
from gpu_kernels.records import SMOOTH, TICK_CIRCLE, Ring, segments_in

UNLOCKED, LOCK_AT_JUMPS, LOCK_AT_KINKS = 0, 1, SMOOTH


class SegmentRing:
    """Views into a history. Times count from the start of the present tick."""

    def __init__(self, model: Model, history: Floats, tick_length: Time) -> None:
        self.head, self.segments = layout(Ring, model.sizes).view(history), segments_in(history, model.sizes)
        self.remembered, self.tick_length = list(model.remembered), tick_length
        self.columns, self.capacity = np.arange(history.shape[1]), self.head.capacity.astype(np.intp)

    @property
    def open(self) -> Integers:
        return self.head.open.astype(np.intp)

    def end_tick(self) -> None:
        self.head.tick[:] = (self.head.tick + 1) % TICK_CIRCLE

    def time_of(self, tick: Floats, start: Floats) -> Floats:
        return start - (self.head.tick - tick) % TICK_CIRCLE * self.tick_length

    def start_of(self, slot: Integers) -> Floats:
        return self.time_of(self.segments.tick[slot, self.columns], self.segments.start[slot, self.columns])

    def mark(self, lanes: Booleans, order: Time, shift: Time = 0) -> None:
        """Notes a discontinuity at the start of the open segment."""
        segments, place = self.segments, (self.open, self.columns)
        segments.order[place] = np.minimum(segments.order[place], np.where(lanes, order, SMOOTH))
        segments.shift[place] = np.where(lanes & np.not_equal(shift, 0), shift, segments.shift[place])

    def append(self, lanes: Booleans, cubics: Floats, rows: int, time: Floats, needed: Floats) -> Booleans:
        """Fills the open segment, and opens the next. Returns where that overwrites a time after `needed`."""
        segments, [chosen] = self.segments, lanes.nonzero()
        for part in range(1 + (cubics.shape[1] > rows)):
            own = cubics[:, [part * rows + row for row in self.remembered]].swapaxes(0, 1)
            segments.cubics[:, part][:, :, self.open[chosen], chosen] = own[:, :, chosen]
        self.head.open[chosen] = ((self.open + 1) % self.capacity)[chosen]
        place = self.open[chosen], chosen
        segments.tick[place], segments.start[place] = self.head.tick[chosen], time[chosen]
        segments.order[place], segments.shift[place] = SMOOTH, 0
        return lanes & (self.start_of((self.open + 1) % self.capacity) > needed)

    def tangents_in_reach(self, weight: Floats) -> tuple[Floats, Booleans]:
        """The (remembered, slots, points) weighted tangents, and the slots that may yet be read from."""
        slots, own = np.arange(len(self.segments.tick))[:, None], weight[self.remembered, None]
        is_read = (slots < self.capacity) & (slots != self.open)
        is_read &= self.time_of(self.segments.tick, self.segments.start) >= -self.head.span
        return np.where(is_read & (own > 0), self.segments.cubics[:, 1, 0] * own, 0), is_read

    def product(self, other: "SegmentRing", weight: Floats) -> Floats:
        """The mean product of the tangents in two copies of a history."""
        (a, is_read), (b, _) = self.tangents_in_reach(weight), other.tangents_in_reach(weight)
        total = column_sum((a * b).swapaxes(0, 1).reshape(-1, len(self.columns)))
        return np.asarray(total / (1 + is_read.sum(axis=0)).astype(a.dtype))


class PastReader:
    """Reads each lag from the segment at its cursor, which stops at a discontinuity below the `lock`."""

    def __init__(self, model: Model, ring: SegmentRing, step: float) -> None:
        self.model, self.ring, self.step = model, ring, step
        shape, dtype = ring.head.cursors.shape, ring.head.span.dtype
        self.values, self.changes, self.times, self.time_changes = np.zeros((4, *shape), dtype)
        self.sides, self.edges, self.shifts = np.zeros((3, *shape), dtype)
        self.margin = (ring.head.span + ring.tick_length) * step_constants(8 * dtype.itemsize).same_time
        self.lanes: Booleans = np.ones(shape[1], bool)  # whose cursors may move
        self.lock, self.passed = LOCK_AT_JUMPS, np.full(shape[1], SMOOTH, dtype)

    def read(self, time: Floats, x: Floats, direction: Floats | None, of_history: bool = True) -> None:
        """Sets `values`, and their `changes` along a direction, which moves the history if `of_history`."""
        ring, (delay, change) = self.ring, np.empty((2, 1, x.shape[1]), x.dtype)
        for k, source in enumerate(self.model.lag_sources):
            function = getattr(self.model, f"delay_{k}" if direction is None else f"delay_{k}_tangent")
            function(x, direction, delay, change, time, self.values, self.changes)
            bounded = np.minimum(ring.head.span + self.step, np.maximum(0, delay[0]))
            self.times[k], is_now = time - bounded, bounded <= 2 * self.margin
            cursor, start = self._seek(k, np.where(is_now, UNLOCKED, self.lock))
            of_state, of_tangent = ring.segments.cubics[source][:, :, cursor, ring.columns]
            elapsed, row = self.times[k] - start, ring.remembered[source]
            self.values[k] = np.where(is_now, x[row], cubic_at(of_state, elapsed))
            if direction is not None:
                self.time_changes[k] = moved = direction[-1] - change[0]
                moved = np.where(moved != 0, cubic_slope(of_state, elapsed) * moved, 0)
                moved = cubic_at(of_tangent, elapsed) + moved if of_history else moved
                self.changes[k] = np.where(is_now, direction[row], moved)

    def _seek(self, k: int, lock: Integers) -> tuple[Integers, Floats]:
        """Moves a cursor as near to its time as its lock allows. Gives it, and the start of its segment."""
        ring, same, time = self.ring, self.margin, self.times[k]
        cursor = ring.head.cursors[k].astype(np.intp)
        while True:
            following = (cursor + 1) % ring.capacity
            lower, upper = ring.start_of(cursor), ring.start_of(following)
            ahead = time >= upper - same
            is_out, boundary = (
                ahead | (time < lower - same),
                (np.where(ahead, following, cursor), ring.columns),
            )
            order = ring.segments.order[boundary]
            held, target = is_out & (order < lock), np.where(ahead, following, (cursor - 1) % ring.capacity)
            moves = self.lanes & is_out & ~held & (target != ring.open)
            if not moves.any():
                self.sides[k], self.edges[k] = (
                    held * np.where(ahead, 1, -1),
                    np.where(ahead, upper, lower - 2 * same),
                )
                self.shifts[k], ring.head.cursors[k] = ring.segments.shift[boundary], cursor
                return cursor, lower
            np.minimum(self.passed, order, out=self.passed, where=moves)
            cursor = np.where(moves, target, cursor)
