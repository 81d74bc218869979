"""The `advance`, `measure` and `trace` kernels. window.cuh and trace.cuh describe the method."""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from fallback_cpu.numpy_backend.crossings import FixedStepCrossings, VariableStepCrossings
from fallback_cpu.numpy_backend.kinds import stepper_for
from fallback_cpu.numpy_backend.model import Model
from fallback_cpu.numpy_backend.runge_kutta import column_sum, cubic_at, smallest
from fallback_cpu.numpy_backend.step_flow import VariableStepFlowStepper
from fallback_cpu.numpy_backend.step_tracked import TrackedDelayStepper
from fallback_cpu.numpy_backend.stepper import Setup, Stepper, generic_direction
from gpu_kernels.arrays import Floats
from gpu_kernels.layout import layout
from gpu_kernels.records import (
    PARTS,
    SAME_PHASE,
    Control,
    Crossings,
    Extremes,
    Growth,
    Peaks,
    Returns,
    Section,
)

Share = TypeVar("Share", float, Floats)


class WindowSlice(NamedTuple):
    """The ticks `first` to `last` of a window of `length`, which began at tick `age` of the run."""

    age: int
    first: int
    last: int
    length: int
    search: int  # near-returns are sought in this many ticks at its end


def birkhoff_weight(share: Share) -> Share:
    """The weight of a weighted Birkhoff average, at a share of the window."""
    return (share * (1 - share)) ** 4


class TransientObserver:
    """Records all that a transient needs: extremes and near-returns."""

    def __init__(
        self, stepper: Stepper, window: WindowSlice, weight: Floats, extremes: Floats, returns: Floats
    ) -> None:
        self.stepper, self.window, self.weight = stepper, window, weight
        model = stepper.model
        self.returns = layout(Returns, model.sizes).view(returns)
        observed = layout(Extremes, model.sizes).view(extremes)
        self.yearly = model.sizes.yearly
        self.float32 = weight.dtype == np.float32
        self.low, self.high = observed.low, observed.high
        if window.first == 0:
            self.low[:], self.high[:], returns[:] = np.inf, -np.inf, np.inf

    def record(self, tick: int, state: Floats, observed: Floats) -> None:
        period = tick - (self.window.length - 1 - self.window.search)
        if not self.yearly or period < 0:
            return
        returns, active = self.returns, len(self.weight)
        x = observed[: len(returns.anchor)]
        if period == 0:
            returns.anchor[:] = x
            return
        change = x - returns.anchor
        gap = column_sum(np.abs(change[:active]) * self.weight)
        if period == 1:
            returns.after_one_tick[:] = gap
        better = 4 * gap + (self.stepper.tolerance + (3e-6 if self.float32 else 1e-12)) < returns.best
        for turns in change[active:]:
            better &= np.abs(turns - np.floor(turns + 0.5)) < SAME_PHASE
        np.copyto(returns.best, gap, where=better)
        np.copyto(returns.period, period, where=better)

    def record_jump(self, state: Floats, observed: Floats) -> None:
        TransientObserver.end_block(self, 0, observed[None])

    def end_block(self, start: int, observed: Floats) -> None:
        """`observed` is (ticks, observables, points): a block at once takes fewer calls."""
        np.fmin(self.low, np.fmin.reduce(observed), out=self.low)
        np.fmax(self.high, np.fmax.reduce(observed), out=self.high)


class AttractorObserver(TransientObserver):
    """Also records the tangent's growth, averages, peaks and crossings."""

    def begin(self, *arguments: Floats) -> None:
        self.tangent, growth, self.sums, turns, section, crossings, self.detailed = arguments
        model = self.stepper.model
        self.growth = layout(Growth, model.sizes).view(growth)
        self.turns = layout(Peaks, model.sizes).view(turns)
        self.smallest = smallest(self.weight.dtype)
        self.signals = list(model.signals)
        self.takes_mean_size = self.counts_tangent_peaks = model.sizes.has_delays and not self.yearly
        self.probe = self.weight * generic_direction(len(self.weight)).astype(self.weight.dtype)
        has_cubics = isinstance(self.stepper, VariableStepFlowStepper | TrackedDelayStepper)
        kind = VariableStepCrossings if has_cubics else FixedStepCrossings
        self.crossings = kind(
            layout(Section, model.sizes).view(section),
            layout(Crossings, model.sizes).view(crossings),
            self.probe,
        )
        self.block_size, self.tangent_signal = np.zeros_like(self.sums[0]), list[Floats]()
        self.step_means: list[Floats] = []
        if self.window.first == 0:
            growth[:] = self.sums[:] = turns[:] = 0
            crossings[: layout(Crossings, model.sizes).rows["gaps"].start] = 0
            self.crossings.rows.direction[:], self.crossings.rows.furthest[:] = 1, -np.inf
            size = self._size()  # zero starts the tangent anew, whatever its history
            self._renormalise(np.where(size > 0, size + self.stepper.history_size(self.weight), size))

    def _size(self) -> Floats:
        return column_sum(np.abs(self.tangent) * self.weight)

    def _renormalise(self, size: Floats) -> None:
        lost = ~((size > self.smallest) & (size < 1 / self.smallest))
        factor = np.where(self.weight > 0, 1 / size, 0)
        self.tangent *= factor
        if lost.any():
            fresh = np.where(self.weight > 0, generic_direction(len(factor)) / len(factor) / self.weight, 0)
            np.copyto(self.tangent, fresh, where=lost)
        self.stepper.rescale_history(factor, lost, self.tangent)
        if self.counts_tangent_peaks:
            self.turns.signal /= size

    def record(self, tick: int, state: Floats, observed: Floats) -> None:
        super().record(tick, state, observed)
        if self.takes_mean_size:
            self.block_size += self._size()
        if isinstance(self.stepper, TrackedDelayStepper) and self.stepper.step_means is not None:
            self.step_means.append(self.stepper.step_means)
        if self.detailed and not self.yearly:
            self.crossings.record(tick, self.stepper, state, observed, self.weight)
            if self.counts_tangent_peaks:
                self.tangent_signal.append(column_sum(self.probe * self.tangent))

    def record_jump(self, state: Floats, observed: Floats) -> None:
        super().record_jump(state, observed)
        if self.detailed:
            self.crossings.record(0, self.stepper, state, observed, self.weight)

    def _count_peaks(self, start: int, signals: Floats) -> None:
        turns = self.turns
        count, first, last = turns.count, turns.first, turns.last
        before, last_change = turns.signal, turns.change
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

    def end_block(self, start: int, observed: Floats) -> None:
        super().end_block(start, observed)
        if self.detailed and (self.yearly or self.counts_tangent_peaks):
            signals = observed[:, self.signals] if self.yearly else np.array(self.tangent_signal)[:, None]
            self._count_peaks(start, signals)
            self.tangent_signal.clear()
        size = self.block_size / len(observed) if self.takes_mean_size else self._size()
        size = size + self.stepper.history_size(self.weight)
        self.block_size[:] = 0
        self._renormalise(size)
        gain = np.log(np.where(np.isnan(size), 1, np.clip(size, self.smallest, 1 / self.smallest)))
        part = start // -(-self.window.length // PARTS)
        self.growth.parts[part] += gain
        self._average(start, np.array(self.step_means) if self.step_means else observed, gain, part)
        self.step_means.clear()

    def _average(self, start: int, observed: Floats, gain: Floats, part: int) -> None:
        length = self.window.length
        self.sums += column_sum(
            [birkhoff_weight((start + k + 0.5) / length) * row for k, row in enumerate(observed)]
        )
        self.growth.tapered += birkhoff_weight((start + len(observed) / 2) / length) * gain


class VariableStepObserver(AttractorObserver):
    """The same where steps vary. Each counts by its length, with Simpson's rule on its interpolant."""

    stepper: VariableStepFlowStepper

    def _taper(self, tick: float, time: Floats) -> Floats:
        return birkhoff_weight(np.fmax(tick / self.window.length, time / self.stepper.control.time_limit))

    def record(self, tick: int, state: Floats, observed: Floats) -> None:
        super().record(tick, state, observed)
        stepper, y = self.stepper, state.copy()
        interpolant, inner = stepper.interpolant(state), np.empty((4, *observed.shape), observed.dtype)
        shares = (0, 0.5, 0.25, 0.75) if self.detailed else (0, 0.5)
        for share, row in zip(shares, inner, strict=False):
            y[: len(self.weight)] = cubic_at(interpolant, share)
            stepper.model.observe(y, row)
        super(AttractorObserver, self).end_block(tick, inner[1 : len(shares)])
        weight = self._taper(tick + 0.5, stepper.control.span - stepper.last_step / 2) * stepper.last_step
        self.sums += weight * (inner[0] + 4 * inner[1] + observed)
        self.growth.taper_total += 6 * weight

    def _average(self, start: int, observed: Floats, gain: Floats, part: int) -> None:
        span = self.stepper.block_span
        weight = self._taper(start + len(observed) / 2, self.stepper.span + span / 2)
        self.growth.tapered += weight * gain
        self.growth.tapered_span += weight * span
        self.growth.spans[part] += span


def _run(observer: TransientObserver, x: Floats, v: Floats | None) -> None:
    stepper, window = observer.stepper, observer.window
    model = stepper.model
    observed = np.empty((model.block, model.sizes.observables, x.shape[1]), x.dtype)
    alive = np.isfinite(x[: model.sizes.active]).all(axis=0)

    def record_jump(_: object = None) -> None:
        after = np.empty_like(observed[0])
        model.observe(x, after)
        observer.record_jump(x, after)

    if isinstance(stepper, TrackedDelayStepper):
        stepper.watch = record_jump
    for start in range(window.first, window.last, model.block):
        if not alive.any():
            break
        end = min(start + model.block, window.last)
        stepper.resume(window.age + start, stepper.wrap_angles(x), v)
        for tick in range(start, end):
            stepper.tick(x, v, observer.weight)
            model.observe(x, observed[tick - start])
            observer.record(tick, x, observed[tick - start])
            if isinstance(stepper, VariableStepFlowStepper) and stepper.integrator.locates:
                stepper.jump(x, v)
                record_jump()
        observer.end_block(start, observed[: end - start])
        alive &= np.isfinite(x[: model.sizes.active]).all(axis=0)
    x[0, ~alive] = np.nan


def _open_window(model: type[Model], control: Floats, until: float) -> None:
    fields = layout(Control, model.sizes).view(control)
    fields.elapsed += fields.span
    fields.time_limit[:], fields.span[:], fields.defect[:] = until - fields.elapsed, 0, 0


def advance(model: type[Model], parameters: Floats, state: Floats, *arguments: Any) -> None:
    """Runs part of a window without a tangent."""
    history, control, weight, extremes, returns, until, step, tolerance, slots, *ticks = arguments
    if WindowSlice(*ticks).first == 0:
        _open_window(model, control, until)
    stepper = stepper_for(model, Setup(parameters, history, control, step, tolerance, slots))
    _run(TransientObserver(stepper, WindowSlice(*ticks), weight, extremes, returns), state, None)


def measure(model: type[Model], parameters: Floats, state: Floats, *arguments: Any) -> None:
    """Runs part of a window with a tangent and averages."""
    history, control, weight, extremes, returns, *more = arguments[: -len(WindowSlice._fields)]
    *more, until, step, tolerance, slots = more
    window = WindowSlice(*arguments[-len(WindowSlice._fields) :])
    if window.first == 0:
        _open_window(model, control, until)
    stepper = stepper_for(model, Setup(parameters, history, control, step, tolerance, slots))
    kind = VariableStepObserver if isinstance(stepper, VariableStepFlowStepper) else AttractorObserver
    observer = kind(stepper, window, weight, extremes, returns)
    observer.begin(*more)
    _run(observer, state, observer.tangent)


def trace(model: type[Model], parameters: Floats, state: Floats, *arguments: Any) -> None:
    """Runs some ticks, and writes the state after each `every` of them to `samples`."""
    history, control, samples, pace, step, tolerance, slots, age, tick, last, _, every = arguments
    stepper = stepper_for(model, Setup(parameters, history, control, step, tolerance, slots))
    stepper.resume(age + tick, state, None)
    while isinstance(stepper, TrackedDelayStepper) and pace < 0 and tick < last:
        sides = samples.reshape(-1, 2, *state.shape)[tick // every]
        if tick % every == 0:
            sides[:] = state
        stepper.tick_noting_jumps(state, sides)
        tick += 1
    while tick < last:
        if isinstance(stepper, VariableStepFlowStepper) and not pace:
            if tick % 2:
                stepper.jump(state, None)
            else:
                stepper.tick(state, None, None)
            tick += 1
        elif isinstance(stepper, VariableStepFlowStepper):
            ticks = min(every - tick % every, model.block - tick % model.block)
            stepper.pass_time(ticks * pace, state)
            tick += ticks
        else:
            stepper.tick(state, None, None)
            tick += 1
        if tick % every == 0:
            row = (tick // every - 1) * len(state)
            samples[row : row + len(state)] = state
