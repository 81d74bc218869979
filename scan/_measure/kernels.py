"""The kernels as methods on batches of points: their arrays, and the slicing of long launches."""

import copy
import math
import threading
import time
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from gpu_kernels.interface import Array, Backend
from scan._errors import ScanError
from scan._measure.backends import load
from scan._measure.evidence import Batch, Crossings, Eigenvalue, Orbit, Returns, Study, Turns, Window
from scan._model.graph import Node, evaluate
from scan._program.printing import BLOCK, cost
from scan._program.program import Program

_SLICE_SECONDS = 0.15  # short enough for Ctrl-C, and for the watchdog of a GPU that drives a display


class Cancelled(ScanError):
    """The caller asked for the work to stop."""


class Kernels:
    def __init__(
        self,
        program: Program,
        backend: Backend,
        precision: int,
        step: float,
        cancel: threading.Event | None = None,
    ) -> None:
        """`step` is 1 for a map."""
        self.program, self.backend, self.step, self.cancel = program, backend, step, cancel
        self.xp: Any = backend.xp
        self.records = program.records
        self.dtype = np.dtype(f"float{precision}")
        self.module = load(program, backend, precision)

    def with_step(self, step: float) -> "Kernels":
        other = copy.copy(self)
        other.step = step
        return other

    def rows(self, count: int, points: int) -> Array:
        return self.xp.empty((count, points), self.dtype)

    def evaluate(self, nodes: Sequence[Node], batch_parameters: Array, state: Array = None) -> Array:
        values = self.rows(len(nodes), batch_parameters.shape[1])
        for row, value in enumerate(evaluate(nodes, {"param": batch_parameters, "state": state})):
            values[row] = value
        return values

    def start(self, parameters: Array, state: Array, span: float = 0) -> Batch:
        """A batch from host arrays. A delay equation remembers `span`, at first as its constant start."""
        xp, program = self.xp, self.program
        parameters, state = (xp.asarray(np.array(a, self.dtype, order="C")) for a in (parameters, state))
        count = state.shape[1]
        slots = 4 + math.ceil(span / self.step) if program.kind == "delay" else 0
        history = xp.zeros((slots, len(program.remembered), 4, count), self.dtype)
        for position, row in enumerate(program.remembered):
            history[:, position, 0] = state[row]
        tangent = xp.zeros((program.active, count), self.dtype)
        return Batch(
            parameters, state, tangent, history.reshape(slots * len(program.remembered) * 4, count), slots
        )

    def longest_delay(self, parameters: Array) -> Array:
        return self.evaluate([self.program.year, *(delay for _, delay in self.program.lags)], parameters).max(
            axis=0
        )

    @property
    def tick_time(self) -> float:
        """The length of a tick, in the unit that results are given in: years, or the model's time."""
        return 1.0 if self.program.discrete else self.step

    def tick_cost(self, parameters: Array) -> Array:
        """Roughly the instructions in one tick of each point."""
        program = self.program
        if program.kind != "seasonal":
            return step_cost(program)
        steps = self.evaluate([program.year], parameters)[0] * (1 / self.step) + len(program.breaks) + 1
        return steps * step_cost(program)

    def advance(self, batch: Batch, weight: Array, length: int, search: int = 0) -> Window:
        return self._window("advance", batch, weight, [], length, search)

    def measure(self, batch: Batch, weight: Array, section: Array, length: int, search: int = 0) -> Window:
        """With no `section` there are no crossings."""
        records, count = self.records, len(batch)
        if section is None:
            section = self.xp.zeros((records.section.size, count), self.dtype)
        growth, turns = self.rows(records.growth.size, count), self.rows(records.turns.size, count)
        sums = self.rows(len(self.program.observables), count)
        crossings = self.xp.zeros((records.crossings.size, count), self.dtype)
        arrays = [batch.tangent, growth, sums, turns, section, crossings]
        window = self._window("measure", batch, weight, arrays, length, search)
        grown = records.growth.view(growth)
        window.study = Study(
            mean=sums * (1 / _taper_total(length, 1)),
            growth=grown.tapered * (length / _taper_total(length, BLOCK[self.program.kind])),
            parts=grown.parts,
            turns=Turns.of(records.turns.view(turns)),
            crossings=Crossings.of(records.crossings.view(crossings)),
        )
        return window

    def trace(self, batch: Batch, samples: int, every: int) -> Array:
        """(samples, rows, points): the state after each `every` ticks."""
        states = self.rows(samples * self.program.rows, len(batch))
        self._run("trace", batch, [states], samples * every, every)
        return states.reshape(samples, self.program.rows, len(batch))

    def refine(
        self, parameters: Array, state: Array, period: Array, scale: Array, tolerance: float, rounding: float
    ) -> Orbit:
        """Newton's method from `state`, which it overwrites."""
        records, size, count = self.records, self.program.active, state.shape[1]
        jacobians, work = self.rows(records.jacobians.size, count), self.rows(size * (size + 1), count)
        survey = self.xp.zeros((records.survey.size, count), self.dtype)
        arrays = [parameters, state, period.reshape(1, count), scale, jacobians, work, survey]
        self._launch("refine", count, *arrays, self.step, tolerance, rounding)
        found, matrices = records.survey.view(survey), records.jacobians.view(jacobians)
        return Orbit(
            converged=found.converged > 0,
            state=state,
            least_period=found.least_period,
            low=found.low,
            high=found.high,
            mean=found.sum / period,
            peaks=found.peaks,
            first_jacobian=matrices.first.reshape(size, size, count),
            jacobian=matrices.last.reshape(size, size, count),
        )

    def spectrum(self, matrix: Array) -> Eigenvalue:
        size, _, count = matrix.shape
        result = self.rows(self.records.eigenvalue.size, count)
        work = self.rows(2 * size * size if size > 2 else 0, count)
        self._launch(
            "spectrum", count, self.xp.ascontiguousarray(matrix).reshape(size * size, count), work, result
        )
        return Eigenvalue.of(self.records.eigenvalue.view(result))

    def _window(
        self, kernel: str, batch: Batch, weight: Array, more: list[Array], length: int, search: int
    ) -> Window:
        records = self.records
        extremes, returns = (self.rows(r.size, len(batch)) for r in (records.extremes, records.returns))
        self._run(kernel, batch, [weight, extremes, returns, *more], length, search)
        seen = records.extremes.view(extremes)
        return Window(length, seen.low, seen.high, Returns.of(records.returns.view(returns)), None)

    def _run(self, kernel: str, batch: Batch, arrays: list[Array], length: int, search: int) -> None:
        """One window, in slices of whole blocks that grow until each takes `_SLICE_SECONDS`."""
        block = BLOCK[self.program.kind]
        limits = self.backend.limits
        work = float(np.max(self.tick_cost(batch.parameters)))
        ticks = _SLICE_SECONDS / (work * max(1 / limits.speed_alone, len(batch) / limits.speed_together))
        first = 0
        while first < length:
            last = min(length, first + block * max(1, int(ticks / block)))
            began = time.perf_counter()
            timing = (self.step, batch.slots, batch.age, first, last, length, search)
            self._launch(kernel, len(batch), batch.parameters, batch.state, batch.history, *arrays, *timing)
            ticks = (last - first) * min(8.0, _SLICE_SECONDS / (time.perf_counter() - began + 1e-9))
            first = last
        batch.age += length

    def _launch(self, kernel: str, count: int, *arguments: Any) -> None:
        if self.cancel is not None and self.cancel.is_set():
            raise Cancelled("the scan was interrupted")
        self.module.launch(kernel, count, *arguments)


@lru_cache(maxsize=64)
def step_cost(program: Program) -> int:
    """Roughly the instructions in one iteration or RK4 step."""
    field = cost(program) + 4 * program.rows
    return field + 10 if program.kind == "map" else 4 * field + 60 * len(program.lags)


@lru_cache(maxsize=256)
def _taper_total(length: int, block: int) -> float:
    """The sum over a window's ticks of the taper, which is read at the middle of each block."""
    if length > 4096 * block:
        return length / 630
    starts = np.arange(0, length, block)
    ends = np.minimum(starts + block, length)
    middle = (starts + ends) / (2 * length)
    return float(((middle * (1 - middle)) ** 4 * (ends - starts)).sum())
