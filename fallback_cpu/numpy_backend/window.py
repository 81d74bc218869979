"""The `advance`, `measure` and `trace` kernels. The C++ headers describe the method."""

from typing import Any, NamedTuple

import numpy as np

from fallback_cpu.numpy_backend.steppers import Stepper, column_sum, irregular, stepper_for
from gpu_kernels.interface import Array
from gpu_kernels.records import KEPT, PARTS


class Window(NamedTuple):
    age: int
    first: int
    last: int
    length: int
    search: int

    def taper(self, tick: float) -> float:
        s = tick / self.length
        return (s * (1 - s)) ** 4


class Glance:
    tangent: Array = None

    def __init__(
        self, stepper: Stepper, window: Window, weight: Array, extremes: Array, returns: Array
    ) -> None:
        self.stepper, self.window, self.weight = stepper, window, weight
        self.records = records = stepper.model.records
        self.returns, seen = records.returns.view(returns), records.extremes.view(extremes)
        self.discrete = stepper.model.discrete
        self.single = weight.dtype == np.float32
        self.low, self.high = seen.low, seen.high
        if window.first == 0:
            self.low[:], self.high[:], returns[:] = np.inf, -np.inf, np.inf

    def note(self, tick: int, seen: Array) -> None:
        period = tick - (self.window.length - 1 - self.window.search)
        if not self.discrete or period < 0:
            return
        x, returns = seen[: len(self.weight)], self.returns
        if period == 0:
            returns.anchor[:] = x
            return
        gap = column_sum(np.abs(x - returns.anchor) * self.weight)
        if period == 1:
            returns.step[:] = gap
        better = 4 * gap + (3e-6 if self.single else 1e-12) < returns.best
        np.copyto(returns.best, gap, where=better)
        np.copyto(returns.period, period, where=better)

    def end_block(self, start: int, seen: Array) -> None:
        """`seen` is (ticks, observables, points): a block at once takes fewer calls."""
        np.fmin(self.low, np.fmin.reduce(seen), out=self.low)
        np.fmax(self.high, np.fmax.reduce(seen), out=self.high)


class Study(Glance):
    def begin(
        self, tangent: Array, growth: Array, sums: Array, turns: Array, section: Array, crossings: Array
    ) -> None:
        records, self.tangent, self.sums = self.records, tangent, sums
        self.growth, self.turns = records.growth.view(growth), records.turns.view(turns)
        self.section, self.crossings = records.section.view(section), records.crossings.view(crossings)
        self.smallest = 1e-37 if self.single else 1e-300
        self.signals = list(self.stepper.model.signals)
        self.has_history = self.stepper.model.kind == "delay"
        self.probe = self.weight * irregular(len(self.weight)).astype(self.weight.dtype)
        self.block_size, self.wobbles = np.zeros_like(sums[0]), list[Array]()
        if self.window.first == 0:
            growth[:] = sums[:] = turns[:] = crossings[:] = 0
            self._renormalise(self._size())

    def _size(self) -> Array:
        return column_sum(np.abs(self.tangent) * self.weight)

    def _renormalise(self, size: Array) -> None:
        lost = ~((size > self.smallest) & (size < 1 / self.smallest))
        factor = np.where(self.weight > 0, 1 / size, 0)
        self.tangent *= factor
        if lost.any():
            fresh = np.where(self.weight > 0, irregular(len(factor)) / len(factor) / self.weight, 0)
            np.copyto(self.tangent, fresh, where=lost)
        self.stepper.rescale_history(factor, lost, self.tangent)
        if not self.discrete:
            self.turns.signal /= size

    def note(self, tick: int, seen: Array) -> None:
        super().note(tick, seen)
        if self.discrete:
            return
        x = seen[: len(self.weight)]
        height = column_sum(self.section.normal * x) - self.section.level
        self._note_crossing(
            tick, height, column_sum(self.probe * x) + self.stepper.memory_signature(self.weight)
        )
        if self.has_history:
            self.wobbles.append(column_sum(self.probe * self.tangent))
            self.block_size += self._size()

    def _note_turns(self, start: int, signals: Array) -> None:
        turns = self.turns
        count, first, last, before, last_change = (
            turns.count,
            turns.first,
            turns.last,
            turns.signal,
            turns.change,
        )
        change = np.empty_like(signals)
        np.subtract(signals[0], before, out=change[0])
        np.subtract(signals[1:], signals[:-1], out=change[1:])
        peak = change <= 0
        peak[0] &= last_change > 0
        peak[1:] &= change[:-1] > 0
        peak[: max(0, 2 - start)] = False
        place = np.arange(1, len(peak) + 1, dtype=np.uint8)[:, None, None]
        latest = (peak * place).max(axis=0)
        if not count.all():
            np.copyto(first, start + peak.argmax(axis=0), where=count == 0)
        np.maximum(last, (latest > 0) * (latest + (start - 1.0)), out=last)
        count += peak.sum(axis=0, dtype=np.uint8)
        before[:], last_change[:] = signals[-1], change[-1]

    def _note_crossing(self, tick: int, height: Array, signature: Array) -> None:
        rows = self.crossings
        [crossed] = np.nonzero((rows.heights[1] < 0) & (rows.heights[2] >= 0))
        if tick >= 3 and len(crossed):
            heights = rows.heights[:, crossed]
            g, y = _cubic(heights, height[crossed]), _cubic(rows.signatures[:, crossed], signature[crossed])
            s = heights[1] / (heights[1] - heights[2])
            for _ in range(2):
                s = np.fmin(1, np.fmax(0, s - _at(g, s) / (g[1] + s * (2 * g[2] + s * 3 * g[3]))))
            slot = rows.count[crossed].astype(int) % KEPT
            rows.gaps[slot, crossed] = (tick - rows.tick[crossed]) + (s - rows.fraction[crossed])
            rows.marks[slot, crossed] = _at(y, s)
            rows.count[crossed] += 1
            rows.tick[crossed], rows.fraction[crossed] = tick, s
        for earlier, latest in ((rows.heights, height), (rows.signatures, signature)):
            earlier[:2], earlier[2] = earlier[1:], latest

    def end_block(self, start: int, seen: Array) -> None:
        super().end_block(start, seen)
        end = start + len(seen)
        self.sums += column_sum([self.window.taper(start + k + 0.5) * row for k, row in enumerate(seen)])
        if self.discrete or self.has_history:
            self._note_turns(
                start, seen[:, self.signals] if self.discrete else np.array(self.wobbles)[:, None]
            )
            self.wobbles.clear()
        size = self.block_size / (end - start) if self.has_history else self._size()
        self.block_size[:] = 0
        self._renormalise(size)
        gain = np.log(np.where(np.isnan(size), 1, np.clip(size, self.smallest, 1 / self.smallest)))
        self.growth.tapered += self.window.taper((start + end) / 2) * gain
        self.growth.parts[start // -(-self.window.length // PARTS)] += gain


def _cubic(earlier: Array, d: Array) -> list[Array]:
    a, b, c = earlier
    third = (d - a) / 6 + (b - c) / 2
    return [b, (c - a) / 2 - third, (a + c) / 2 - b, third]


def _at(c: list[Array], s: Array) -> Array:
    return ((c[3] * s + c[2]) * s + c[1]) * s + c[0]


def _run(observer: Glance, x: Array) -> None:
    stepper, window, v = observer.stepper, observer.window, observer.tangent
    model = stepper.model
    seen = np.empty((model.block, model.observables, x.shape[1]), x.dtype)
    alive = np.isfinite(x[: model.active]).all(axis=0)
    for start in range(window.first, window.last, model.block):
        if not alive.any():
            break
        end = min(start + model.block, window.last)
        stepper.resume(window.age + start, v is not None)
        for tick in range(start, end):
            stepper.tick(x, v)
            model.observe(x, seen[tick - start])
            observer.note(tick, seen[tick - start])
        observer.end_block(start, seen[: end - start])
        alive &= np.isfinite(x[: model.active]).all(axis=0)
    x[0, ~alive] = np.nan


def advance(model: Any, *arguments: Any) -> None:
    parameters, state, history, weight, extremes, returns, step, slots, *ticks = arguments
    stepper = stepper_for(model, parameters, step, history, slots)
    _run(Glance(stepper, Window(*ticks), weight, extremes, returns), state)


def measure(model: Any, *arguments: Any) -> None:
    parameters, state, history, weight, extremes, returns = arguments[:6]
    step, slots, *ticks = arguments[12:]
    study = Study(
        stepper_for(model, parameters, step, history, slots), Window(*ticks), weight, extremes, returns
    )
    study.begin(*arguments[6:12])
    _run(study, state)


def trace(model: Any, *arguments: Any) -> None:
    parameters, state, history, samples, step, slots, age, first, last, _, every = arguments
    stepper = stepper_for(model, parameters, step, history, slots)
    stepper.resume(age + first, False)
    for tick in range(first + 1, last + 1):
        stepper.tick(state, None)
        if tick % every == 0:
            row = (tick // every - 1) * len(state)
            samples[row : row + len(state)] = state
