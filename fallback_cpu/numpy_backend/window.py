"""The `advance`, `measure` and `trace` kernels. The C++ headers describe the method."""

from typing import Any, NamedTuple

import numpy as np

from fallback_cpu.numpy_backend.crossings import EvenCrossings, UnevenCrossings
from fallback_cpu.numpy_backend.kinds import stepper_for
from fallback_cpu.numpy_backend.runge_kutta import column_sum, cubic_at, smallest
from fallback_cpu.numpy_backend.step_flow import ControlledFlowStepper
from fallback_cpu.numpy_backend.stepper import Setup, Stepper, irregular
from gpu_kernels.interface import Array
from gpu_kernels.layout import layout
from gpu_kernels.records import PARTS, Control, Crossings, Extremes, Growth, Returns, Section, Turns


class Window(NamedTuple):
    age: int
    first: int
    last: int
    length: int
    search: int


def bump(share: Array) -> Array:
    return (share * (1 - share)) ** 4


class Glance:
    tangent: Array = None

    def __init__(
        self, stepper: Stepper, window: Window, weight: Array, extremes: Array, returns: Array
    ) -> None:
        self.stepper, self.window, self.weight = stepper, window, weight
        model = stepper.model
        self.returns, seen = (
            layout(Returns, model.sizes).view(returns),
            layout(Extremes, model.sizes).view(extremes),
        )
        self.discrete = stepper.model.discrete
        self.single = weight.dtype == np.float32
        self.low, self.high = seen.low, seen.high
        if window.first == 0:
            self.low[:], self.high[:], returns[:] = np.inf, -np.inf, np.inf

    def note(self, tick: int, state: Array, seen: Array) -> None:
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
        better = 4 * gap + (self.stepper.tolerance + (3e-6 if self.single else 1e-12)) < returns.best
        np.copyto(returns.best, gap, where=better)
        np.copyto(returns.period, period, where=better)

    def note_jump(self, state: Array, seen: Array) -> None:
        Glance.end_block(self, 0, seen[None])

    def end_block(self, start: int, seen: Array) -> None:
        """`seen` is (ticks, observables, points): a block at once takes fewer calls."""
        np.fmin(self.low, np.fmin.reduce(seen), out=self.low)
        np.fmax(self.high, np.fmax.reduce(seen), out=self.high)


class Study(Glance):
    def begin(self, *arguments: Array) -> None:
        self.tangent, growth, self.sums, turns, section, crossings, self.detailed = arguments
        model = self.stepper.model
        self.growth, self.turns = (
            layout(Growth, model.sizes).view(growth),
            layout(Turns, model.sizes).view(turns),
        )
        self.smallest = smallest(self.weight.dtype)
        self.signals = list(model.signals)
        self.has_history = model.kind == "delay"
        self.probe = self.weight * irregular(len(self.weight)).astype(self.weight.dtype)
        kind = UnevenCrossings if isinstance(self.stepper, ControlledFlowStepper) else EvenCrossings
        self.crossings = kind(
            layout(Section, model.sizes).view(section),
            layout(Crossings, model.sizes).view(crossings),
            self.probe,
        )
        self.block_size, self.wobbles = np.zeros_like(self.sums[0]), list[Array]()
        if self.window.first == 0:
            growth[:] = self.sums[:] = turns[:] = 0
            crossings[: layout(Crossings, model.sizes).rows["gaps"].start] = 0
            self.crossings.rows.sense[:], self.crossings.rows.reach[:] = 1, -np.inf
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
        if self.has_history:
            self.turns.signal /= size

    def note(self, tick: int, state: Array, seen: Array) -> None:
        super().note(tick, state, seen)
        if self.has_history:
            self.block_size += self._size()
        if self.detailed and not self.discrete:
            self.crossings.note(tick, self.stepper, state, seen, self.weight)
            if self.has_history:
                self.wobbles.append(column_sum(self.probe * self.tangent))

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

    def end_block(self, start: int, seen: Array) -> None:
        super().end_block(start, seen)
        if self.detailed and (self.discrete or self.has_history):
            signals = seen[:, self.signals] if self.discrete else np.array(self.wobbles)[:, None]
            self._note_turns(start, signals)
            self.wobbles.clear()
        size = self.block_size / len(seen) if self.has_history else self._size()
        self.block_size[:] = 0
        self._renormalise(size)
        gain = np.log(np.where(np.isnan(size), 1, np.clip(size, self.smallest, 1 / self.smallest)))
        part = start // -(-self.window.length // PARTS)
        self.growth.parts[part] += gain
        self._average(start, seen, gain, part)

    def _average(self, start: int, seen: Array, gain: Array, part: int) -> None:
        length = self.window.length
        self.sums += column_sum([bump((start + k + 0.5) / length) * row for k, row in enumerate(seen)])
        self.growth.tapered += bump((start + len(seen) / 2) / length) * gain


class UnevenStudy(Study):
    """Each step counts by its length, with Simpson's rule on its course."""

    stepper: ControlledFlowStepper

    def _taper(self, tick: float, time: Array) -> Array:
        return bump(np.fmax(tick / self.window.length, time / self.stepper.memory.room))

    def note(self, tick: int, state: Array, seen: Array) -> None:
        super().note(tick, state, seen)
        stepper, y = self.stepper, state.copy()
        course, inner = stepper.course(state), np.empty((4, *seen.shape), seen.dtype)
        shares = (0, 0.5, 0.25, 0.75) if self.detailed else (0, 0.5)
        for share, row in zip(shares, inner, strict=False):
            y[: len(self.weight)] = cubic_at(course, share)
            stepper.model.observe(y, row)
        super(Study, self).end_block(tick, inner[1 : len(shares)])
        weight = self._taper(tick + 0.5, stepper.memory.span - stepper.passed / 2) * stepper.passed
        self.sums += weight * (inner[0] + 4 * inner[1] + seen)
        self.growth.taper_total += 6 * weight

    def note_jump(self, state: Array, seen: Array) -> None:
        super().note_jump(state, seen)
        if self.detailed:
            self.crossings.note(0, self.stepper, state, seen, self.weight)

    def _average(self, start: int, seen: Array, gain: Array, part: int) -> None:
        span = self.stepper.block_span
        weight = self._taper(start + len(seen) / 2, self.stepper.span + span / 2)
        self.growth.tapered += weight * gain
        self.growth.tapered_span += weight * span
        self.growth.spans[part] += span


def _run(observer: Glance, x: Array) -> None:
    stepper, window, v = observer.stepper, observer.window, observer.tangent
    model = stepper.model
    seen = np.empty((model.block, model.observables, x.shape[1]), x.dtype)
    alive = np.isfinite(x[: model.active]).all(axis=0)
    for start in range(window.first, window.last, model.block):
        if not alive.any():
            break
        end = min(start + model.block, window.last)
        stepper.resume(window.age + start, stepper.unwound(x), v)
        for tick in range(start, end):
            stepper.tick(x, v, observer.weight)
            model.observe(x, seen[tick - start])
            observer.note(tick, x, seen[tick - start])
            if isinstance(stepper, ControlledFlowStepper) and stepper.pair.locates:
                stepper.jump(x, v)
                model.observe(x, after := np.empty_like(seen[0]))
                observer.note_jump(x, after)
        observer.end_block(start, seen[: end - start])
        alive &= np.isfinite(x[: model.active]).all(axis=0)
    x[0, ~alive] = np.nan


def _open_window(model: Any, control: Array, until: float) -> None:
    memory = layout(Control, model.sizes).view(control)
    memory.clock += memory.span
    memory.room[:], memory.span[:], memory.defect[:] = until - memory.clock, 0, 0


def advance(model: Any, parameters: Array, state: Array, *arguments: Any) -> None:
    history, control, weight, extremes, returns, until, step, tolerance, slots, *ticks = arguments
    if Window(*ticks).first == 0:
        _open_window(model, control, until)
    stepper = stepper_for(model, Setup(parameters, history, control, step, tolerance, slots))
    _run(Glance(stepper, Window(*ticks), weight, extremes, returns), state)


def measure(model: Any, parameters: Array, state: Array, *arguments: Any) -> None:
    history, control, weight, extremes, returns, *more = arguments[: -len(Window._fields)]
    *more, until, step, tolerance, slots = more
    window = Window(*arguments[-len(Window._fields) :])
    if window.first == 0:
        _open_window(model, control, until)
    stepper = stepper_for(model, Setup(parameters, history, control, step, tolerance, slots))
    kind = UnevenStudy if isinstance(stepper, ControlledFlowStepper) else Study
    study = kind(stepper, window, weight, extremes, returns)
    study.begin(*more)
    _run(study, state)


def trace(model: Any, parameters: Array, state: Array, *arguments: Any) -> None:
    history, control, samples, pace, step, tolerance, slots, age, tick, last, _, every = arguments
    stepper = stepper_for(model, Setup(parameters, history, control, step, tolerance, slots))
    stepper.resume(age + tick, state, None)
    while tick < last:
        if isinstance(stepper, ControlledFlowStepper) and not pace:
            stepper.jump(state, None) if tick % 2 else stepper.tick(state, None, None)
            tick += 1
        elif isinstance(stepper, ControlledFlowStepper):
            ticks = min(every - tick % every, model.block - tick % model.block)
            stepper.pass_time(ticks * pace, state)
            tick += ticks
        else:
            stepper.tick(state, None, None)
            tick += 1
        if tick % every == 0:
            row = (tick // every - 1) * len(state)
            samples[row : row + len(state)] = state
