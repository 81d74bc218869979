"""The kernels as methods on batches of points: their arrays, and the slicing of long launches."""

import copy
import math
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from gpu_kernels.interface import Array, Backend
from scan._errors import ScanError
from scan._measure.backends import load
from scan._measure.columns import Columns
from scan._model.graph import Node, evaluate
from scan._program.printing import BLOCK, cost
from scan._program.program import Program

PARTS = 8  # these two are also in evidence.cuh
KEPT = 192

_SLICE_SECONDS = 0.15  # short enough for Ctrl-C, and for the watchdog of a GPU that drives a display
# Cautious guesses for the first slice: a point's instructions a second alone, and in a full batch.
_SPEEDS = {"cuda": (5e7, 5e10), "native": (3e8, 2e9), "numpy": (1e6, 5e8)}


class Cancelled(ScanError):
    """The caller asked for the work to stop."""


@dataclass
class Batch(Columns):
    parameters: Array
    state: Array
    tangent: Array
    history: Array  # (slots * 4 * remembered states, points)
    slots: int
    age: int = 0  # ticks so far

    def __len__(self) -> int:
        return int(self.state.shape[1])


@dataclass
class Study(Columns):
    """What only a window with a tangent sees."""

    mean: Array  # of each observable, tapered
    growth: Array  # the tangent's log growth over the window, by a tapered average
    parts: Array  # the plain totals of that growth over each eighth
    turns: Array  # for each signal: the number of peaks, and the ticks of the first and the last
    crossings: Array  # the number of crossings, eight rows of the kernel's, and the ring


@dataclass
class Window(Columns):
    length: int
    low: Array  # of each observable
    high: Array
    returns: Array  # the distance after one tick; the best distance, and its period
    study: Study | None


@dataclass
class Orbit(Columns):
    """What Newton's method found. Where it did not converge, the rest means nothing."""

    converged: Array
    state: Array
    least_period: Array
    low: Array
    high: Array
    mean: Array
    peaks: Array  # of each signal, in one period
    first_jacobian: Array  # (active, active, points), of the scaled return map at the start
    jacobian: Array  # the same on the orbit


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
        window, extremes = self._window(batch, length)
        self._run("advance", batch, [weight, extremes, window.returns], length, search)
        window.returns = window.returns[:3]
        return window

    def measure(self, batch: Batch, weight: Array, section: Array, length: int, search: int = 0) -> Window:
        """`section` is a normal and a level, for a continuous model. With None there are no crossings."""
        program, count = self.program, len(batch)
        if section is None:
            section = self.xp.zeros((0 if program.discrete else program.active + 1, count), self.dtype)
        window, extremes = self._window(batch, length)
        growth, sums = self.rows(1 + PARTS, count), self.rows(len(program.observables), count)
        turns = self.rows(5 * len(program.signals) if program.discrete else 5, count)
        crossings = self.xp.zeros((0 if program.discrete else 9 + 2 * KEPT, count), self.dtype)
        arrays = [weight, extremes, window.returns, batch.tangent, growth, sums, turns, section, crossings]
        self._run("measure", batch, arrays, length, search)
        window.returns = window.returns[:3]
        window.study = Study(
            mean=sums * (1 / _taper_total(length, 1)),
            growth=growth[0] * (length / _taper_total(length, BLOCK[program.kind])),
            parts=growth[1:],
            turns=turns.reshape(-1, 5, count)[:, :3],
            crossings=crossings,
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
        program, count = self.program, state.shape[1]
        size, seen = program.active, len(program.observables)
        jacobians, work = self.rows(2 * size * size, count), self.rows(size * (size + 1), count)
        survey = self.xp.zeros((2 + 3 * seen + len(program.signals), count), self.dtype)
        arrays = [parameters, state, period.reshape(1, count), scale, jacobians, work, survey]
        self._launch("refine", count, *arrays, self.step, tolerance, rounding)
        low, high, sums = survey[2 : 2 + 3 * seen].reshape(3, seen, count)
        first, last = jacobians.reshape(2, size, size, count)
        return Orbit(
            survey[0] > 0, state, survey[1], low, high, sums / period, survey[2 + 3 * seen :], first, last
        )

    def spectrum(self, matrix: Array) -> Array:
        """Rows: the log of the spectral radius; a dominant eigenvalue's real and imaginary part."""
        size, _, count = matrix.shape
        result, work = self.rows(3, count), self.rows(2 * size * size if size > 2 else 0, count)
        self._launch(
            "spectrum", count, self.xp.ascontiguousarray(matrix).reshape(size * size, count), work, result
        )
        return result

    def _window(self, batch: Batch, length: int) -> tuple[Window, Array]:
        seen = len(self.program.observables)
        extremes = self.rows(2 * seen, len(batch))
        returns = self.rows(3 + self.program.active if self.program.discrete else 0, len(batch))
        return Window(length, extremes[:seen], extremes[seen:], returns, None), extremes

    def _run(self, kernel: str, batch: Batch, arrays: list[Array], length: int, search: int) -> None:
        """One window, in slices of whole blocks that grow until each takes `_SLICE_SECONDS`."""
        block = BLOCK[self.program.kind]
        alone, together = _SPEEDS[self.backend.name]
        work = float(np.max(self.tick_cost(batch.parameters)))
        ticks = _SLICE_SECONDS / (work * max(1 / alone, len(batch) / together))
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
