"""One tick of each kind of model. `v` is the tangent, or None; both are changed in place."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_kernels.interface import Array

Rates = Callable[[int, Array, Array, Array, Array], None]


def irregular(size: int, first: int = 0) -> Array:
    """A column in general position: no symmetry of a model can hide from it."""
    return (0.5 + (np.arange(first, first + size) * 37 + 11) % 61 / 61)[:, None]


def copied(tangent: Array) -> Array:
    return None if tangent is None else tangent.copy()


class Stepper:
    """A map, and the base of the others."""

    def __init__(self, model_class: Any, parameters: Array, step: float, history: Array, slots: int) -> None:
        self.model = model = model_class(parameters)
        self.step = step
        self.times = np.empty(
            (1 + model.breaks + len(model.lag_sources), parameters.shape[1]), parameters.dtype
        )
        model.schedule(self.times)

    def tick(self, x: Array, v: Array) -> None:
        self.jump("field", x, v, None, None, None, None)
        self.finish(x, v)

    def call(self, name: str, x: Array, v: Array, *rest: Any) -> None:
        getattr(self.model, name if v is None else name + "_tangent")(x, v, *rest)

    def jump(self, name: str, x: Array, v: Array, *rest: Any) -> None:
        self.call(name, x.copy(), copied(v), x, v, *rest)

    def finish(self, x: Array, v: Array) -> None:
        if self.model.culls:
            self.jump("cull", x, v)

    def resume(self, tick: int, with_tangent: bool) -> None:
        """Only a stepper with a history has work to do here, and in the next two."""

    def rescale_history(self, factor: Array, lost: Array, fresh: Array) -> None:
        pass

    def memory_signature(self, weight: Array) -> Array:
        return 0


def rk4(rates: Rates, h: Array, x: Array, v: Array, moving: Array = True) -> None:
    """One step, where `moving`. State and tangent are stacked, to halve the number of calls."""
    size = len(x)
    start = x if v is None else np.concatenate([x, v])
    k = np.empty((4, *start.shape), x.dtype)
    y = start
    for stage, reach in enumerate((h / 2, h / 2, h, None)):
        rates(stage, y, None if v is None else y[size:], k[stage], k[stage, size:])
        if reach is not None:
            y = start + reach * k[stage]
    y = start + h / 6 * (k[0] + 2 * (k[1] + k[2]) + k[3])
    np.copyto(x, y[:size], where=moving)
    if v is not None:
        np.copyto(v, y[size:], where=moving)


class FlowStepper(Stepper):
    def rates(self, stage: int, y: Array, w: Array, dy: Array, dw: Array) -> None:
        self.call("field", y, w, dy, dw, None, None, None, None)

    def tick(self, x: Array, v: Array) -> None:
        rk4(self.rates, self.step, x, v)
        self.finish(x, v)


class SeasonalStepper(Stepper):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        year = self.times[:1]
        breaks = np.concatenate([np.fmin(year, np.fmax(self.times[1:], 0)), year])
        self.order = np.argsort(breaks, axis=0, kind="stable")
        self.ends = np.take_along_axis(breaks, self.order, axis=0)
        self.watch: Callable[[Array, Array], None] | None = None  # sees the time and state after every change

    def rates(self, stage: int, y: Array, w: Array, dy: Array, dw: Array) -> None:
        self.call("field", y, w, dy, dw, self.clock[(stage + 1) // 2], self.clock[1], None, None)

    def season(self, start: Array, end: Array, x: Array, v: Array) -> None:
        # Slightly less, so that rounding never adds a step to a season that the step divides.
        steps = np.ceil((end - start) * ((1 - 1e-6) / self.step))
        h, fewest = (end - start) / steps, steps.min()
        self.model.enter_season((start + end) / 2)
        for i in range(int(steps.max())):
            time = start + i * h
            self.clock = (time, time + h / 2, time + h)
            rk4(self.rates, h, x, v, True if i < fewest else i < steps)
            if self.watch:
                self.watch(self.clock[2], x)

    def tick(self, x: Array, v: Array) -> None:
        start = np.zeros_like(self.ends[0])
        for which, end in zip(self.order, self.ends, strict=True):
            self.season(start, end, x, v)
            for event in np.unique(which[which < self.model.events]):
                y, w = x.copy(), copied(v)
                self.call(f"event_{event}", x, v, y, w)
                np.copyto(x, y, where=which == event)
                if v is not None:
                    np.copyto(v, w, where=which == event)
                if self.watch:
                    self.watch(end, x)
            start = end
        self.finish(x, v)


class DelayStepper(Stepper):
    def __init__(self, model_class: Any, parameters: Array, step: float, history: Array, slots: int) -> None:
        super().__init__(model_class, parameters, step, history, slots)
        self.rows = list(self.model.remembered)
        self.nodes = history.reshape(slots, len(self.rows), 4, history.shape[1])
        self.sources = np.array(self.model.lag_sources, int)[:, None]
        self.columns = np.arange(history.shape[1])
        self.taps = [self._tap(ahead - self.times[1:] / step) for ahead in (0.5, 1)]

    def _tap(self, position: Array) -> tuple[Array, list[Array]]:
        left = np.fmin(-1, np.floor(position))
        s = position - left
        newer = s * s * (3 - 2 * s)
        return left.astype(int), [1 - newer, s * (1 - s) ** 2 * self.step, newer, s * s * (s - 1) * self.step]

    def _read_past(self, which: int, with_tangent: bool) -> None:
        left, w = self.taps[which]
        older, newer = (
            self.nodes[(self.newest + left + side) % len(self.nodes), self.sources, :, self.columns]
            for side in (0, 1)
        )
        newer[left == -1 - self.newest, 1] = 0  # the constant history has no slope

        def interpolate(i: int) -> Array:
            return (
                w[0] * older[..., i]
                + w[1] * older[..., i + 1]
                + w[2] * newer[..., i]
                + w[3] * newer[..., i + 1]
            )

        self.past, self.past_v = interpolate(0), interpolate(2) if with_tangent else None

    def resume(self, tick: int, with_tangent: bool) -> None:
        self.newest = tick - 1
        self._read_past(1, with_tangent)

    def rates(self, stage: int, y: Array, w: Array, dy: Array, dw: Array) -> None:
        if stage % 2:
            self._read_past(stage // 2, w is not None)
        self.call("field", y, w, dy, dw, None, None, self.past, self.past_v)
        if stage == 0:
            self.newest += 1
            for i, values in enumerate((y, dy) if w is None else (y, dy, w, dw)):
                self.nodes[self.newest % len(self.nodes), :, i] = values[self.rows]

    def tick(self, x: Array, v: Array) -> None:
        rk4(self.rates, self.step, x, v)
        self.finish(x, v)

    def rescale_history(self, factor: Array, lost: Array, fresh: Array) -> None:
        self.nodes[:, :, 2] = np.where(lost, fresh[self.rows], self.nodes[:, :, 2] * factor[self.rows])
        self.nodes[:, :, 3] = np.where(lost, 0, self.nodes[:, :, 3] * factor[self.rows])

    def memory_signature(self, weight: Array) -> Array:
        lags = len(self.sources)
        scale = weight[self.rows][self.sources[:, 0]] * irregular(lags, self.model.active)
        return column_sum(scale * self.past) / max(lags, 1)


def column_sum(rows: Array) -> Array:
    """Adds rows in order. `sum(axis=0)` would pair them up for a single column, and round otherwise."""
    return sum(rows[1:], rows[0]) if len(rows) else 0


def stepper_for(
    model_class: Any, parameters: Array, step: float, history: Array = None, slots: int = 0
) -> Stepper:
    kinds: dict[str, type[Stepper]] = {
        "map": Stepper,
        "flow": FlowStepper,
        "seasonal": SeasonalStepper,
        "delay": DelayStepper,
    }
    return kinds[model_class.kind](model_class, parameters, step, history, slots)
