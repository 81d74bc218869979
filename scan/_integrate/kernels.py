"""The kernels as methods on batches of points: their arrays, and the slicing of long launches."""

import copy
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpu_kernels.ferry import Ferry
from gpu_kernels.interface import Array, Backend
from gpu_kernels.methods import Rules
from gpu_kernels.records import DELAY_INTERVAL, FLOW_INTERVAL, MOST_ITERATIONS, PARTS
from scan._codegen.printing import cost
from scan._codegen.program import Program
from scan._integrate.backends import load
from scan._integrate.columns import pick, some, to_host
from scan._integrate.evidence import (
    Batch,
    Crossings,
    Eigenvalue,
    Orbit,
    Returns,
    Stretching,
    Study,
    Turns,
    Window,
)
from scan._integrate.monitor import Monitor
from scan._model.graph import Node, evaluate

_SLICE_SECONDS = 0.15  # short enough for Ctrl-C, and for the watchdog of a GPU that drives a display
_FIRST_TRIAL = 1 / 16  # of the longest step
_LOCATING = 20  # evaluations of the field that a step with switches adds, on average
NEWTON_PASSES = 6  # over the orbit, for each column of the Jacobian, in a typical refinement
_STEPS_IN_A_STRIDE = 64  # a guess, for the first slice
_FIRST_INTERVALS, _MOST_INTERVALS = 1024, 2**21
_NO_END = 1e30  # a time that float32 can hold


@dataclass(frozen=True)
class Stepping:
    """RK4 at `step`, which is 1 for a map; with a `tolerance`, error control up to that step.

    A delay equation always takes `step`. Its tolerance is what the errors are counted in.
    """

    step: float
    tolerance: float | None = None


class Kernels:
    def __init__(
        self,
        program: Program,
        backend: Backend,
        precision: int,
        stepping: Stepping,
        monitor: Monitor | None = None,
    ) -> None:
        self.program, self.backend, self.monitor = program, backend, monitor or Monitor()
        self.step, self.tolerance = stepping.step, stepping.tolerance or 0.0
        self.xp: Any = backend.xp
        self.records = program.records
        self.dtype = np.dtype(f"float{precision}")
        self.module = load(program, backend.device if isinstance(backend, Ferry) else backend, precision)

    def but(self, *, step: float | None = None, tolerance: float | None = None) -> "Kernels":
        other = copy.copy(self)
        other.step, other.tolerance = step or self.step, tolerance or self.tolerance
        return other

    def rows(self, count: int, points: int) -> Array:
        return self.xp.empty((count, points), self.dtype)

    def evaluate(self, nodes: Sequence[Node], parameters: Array, state: Array = None, **more: Array) -> Array:
        values = self.rows(len(nodes), parameters.shape[1])
        inputs = {"param": parameters, "state": state, "step": [self.step], **more}
        for row, value in enumerate(evaluate(nodes, inputs)):
            values[row] = value
        return values

    def start(self, parameters: Array, state: Array, span: float = 0) -> Batch:
        """A batch from host arrays. A delay equation remembers `span`, at first as its constant start."""
        xp, program = self.xp, self.program
        parameters, state = (xp.asarray(np.array(a, self.dtype, order="C")) for a in (parameters, state))
        count = state.shape[1]
        slots = 4 + math.ceil(span / self.step) if program.kind.has_delays else 0
        history = xp.zeros((slots, len(program.remembered), 4, count), self.dtype)
        for position, row in enumerate(program.remembered):
            history[:, position, 0] = state[row]
        batch = Batch(
            parameters,
            state,
            tangent=xp.zeros((program.active, count), self.dtype),
            history=history.reshape(slots * len(program.remembered) * 4, count),
            control=xp.zeros((self.records.control.size, count), self.dtype),
            clock=xp.zeros(count) if program.uneven else None,
            slots=slots,
        )
        if program.paced and not program.kind.has_delays:
            memory, first = self.memory(batch), self.step * (_FIRST_TRIAL if program.controlled else 1)
            (memory.step if program.uneven else memory.openings)[...] = first
        return batch

    def memory(self, batch: Batch) -> SimpleNamespace:
        """What error control remembers, by name."""
        return self.records.control.view(batch.control)

    def longest_delay(self, parameters: Array) -> Array:
        times = [self.program.year, *self.program.delays]
        return self.evaluate(times, parameters).max(axis=0)

    @property
    def span_time(self) -> float:
        """The unit of spans, in that of results. It is a tick, unless ticks are uneven."""
        return 1.0 if self.program.kind.yearly or self.program.uneven else self.step

    def elapsed(self, batch: Batch, points: Array) -> Array:
        return pick(batch.clock, points) if self.program.uneven else batch.age * self.span_time

    def tick_cost(self, batch: Batch) -> Array:
        """Roughly the instructions in one tick of each point."""
        program = self.program
        if not program.kind.has_seasons:
            return step_cost(program)
        steps = self.evaluate([program.year], batch.parameters)[0] * (1 / self.step) + len(program.breaks) + 1
        if program.paced:
            tried = self.memory(batch).tried
            steps = self.xp.where(tried < np.inf, self.xp.maximum(steps, tried), steps)
        return steps * step_cost(program)

    def advance(
        self, batch: Batch, weight: Array, length: int, search: int = 0, until: float = _NO_END
    ) -> Window:
        """Near-returns are sought in the last `search` ticks. Uneven ticks stop at the time `until`."""
        if batch.slots:  # the tangent's history is about to fall out of step with the ring, so it starts anew
            batch.tangent[...] = 0
        return self._window("advance", batch, weight, [], length, search, until)

    def measure(
        self,
        batch: Batch,
        weight: Array,
        length: int,
        search: int = 0,
        until: float = _NO_END,
        *,
        detailed: bool = False,
        section: Array = None,
    ) -> Window:
        """The same with a tangent. Only if `detailed` are there peaks, and crossings of the `section`."""
        xp, records, count = self.xp, self.records, len(batch)
        if section is None:
            section = xp.zeros((records.section.size, count), self.dtype)
        growth, turns = self.rows(records.growth.size, count), self.rows(records.turns.size, count)
        sums = self.rows(len(self.program.observables), count)
        # The rings come last, and only crossings reach them.
        rows = records.crossings.size if detailed else records.crossings.starts["gaps"]
        crossings = xp.zeros((rows, count), self.dtype)
        more = [batch.tangent, growth, sums, turns, section, crossings, int(detailed)]
        window = self._window("measure", batch, weight, more, length, search, until)
        grown, block = records.growth.view(growth), self.program.kind.block_ticks
        if self.program.uneven:
            mean, spans = sums / grown.taper_total, grown.spans
            tapered = grown.tapered * (window.span / grown.tapered_span[0])
        else:
            mean = sums * (1 / _taper_total(length, 1))
            tapered = grown.tapered * (length / _taper_total(length, block))
            spans = xp.broadcast_to(xp.asarray(_part_lengths(length, block), self.dtype), (PARTS, count))
        loops = Crossings.of(records.crossings.view(crossings))
        window.study = Study(mean, tapered, grown.parts, spans, Turns.of(records.turns.view(turns)), loops)
        return window

    def trace(self, batch: Batch, samples: int, every: int, pace: float = 0) -> Array:
        """(samples, rows, points): the state after each `every` ticks; if uneven, of `pace` in time each."""
        states = self.rows(samples * self.program.rows, len(batch))
        self._run("trace", batch, [states, pace], samples * every, every)
        return states.reshape(samples, self.program.rows, len(batch))

    def trace_jumps(self, batch: Batch, steps: int) -> Array:
        """The same for a flow with switches, after each step and again after any event at its end."""
        memory = self.memory(batch)
        memory.room[...], memory.span[...], memory.step[...] = (
            _NO_END,
            0,
            self.xp.minimum(memory.step, self.step),
        )
        return self.trace(batch, 2 * steps, 1)

    def refine(self, start: Batch, state: Array, period: Array, scale: Array, *limits: float) -> Orbit:
        """Newton's method from `state`, which it overwrites, to the `limits` of closeness and rounding."""
        records, size, count = self.records, self.program.active, state.shape[1]
        jacobians, work = self.rows(records.jacobians.size, count), self.rows(size * (size + 1), count)
        survey = self.xp.zeros((records.survey.size, count), self.dtype)
        arrays = [start.parameters, state, start.control, period.reshape(1, count), scale, jacobians, work]
        arrays += [survey, self.rows(records.progress.size, count)]
        longest = int(to_host(period).max())
        ticks = (MOST_ITERATIONS * size + 1) * longest
        most = self.backend.limits.newton_alone / self._dearest_tick(start)
        part = ticks if most >= NEWTON_PASSES * size * longest else max(1, int(most))
        with self._at_hand("refine", arrays) as arrays:
            for first in range(0, ticks, part):
                slicing = longest, first, min(first + part, ticks)
                self._launch("refine", count, 0, *arrays, self.step, self.tolerance, *limits, *slicing)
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
        cells = self.xp.ascontiguousarray(matrix).reshape(size * size, count)
        with self._at_hand("spectrum", [cells, work, result]) as arrays:
            self._launch("spectrum", count, 0, *arrays)
        return Eigenvalue.of(self.records.eigenvalue.view(result))

    def propagate(
        self, batch: Batch, weight: Array, strides: Array, pace: Array, most: float, sampled: bool = False
    ) -> tuple[Array, Array]:
        """Moves each state and tangent on by so many years, or times `pace`, of at most `most` steps each.

        Returns a flow's rates at the end, and if `sampled` the (strides, rows, points) states on the way.
        """
        xp, program, count = self.xp, self.program, len(batch)
        plan, rates = self.rows(self.records.plan.size, count), xp.zeros((program.active, count), self.dtype)
        fields, longest = self.records.plan.view(plan), int(to_host(strides).max())
        fields.strides[...], fields.pace[...] = strides, pace
        samples = xp.full((longest * program.rows * sampled, count), np.nan, self.dtype)
        arrays = [batch.parameters, batch.state, batch.control, batch.tangent, weight, plan, rates, samples]
        steps = _STEPS_IN_A_STRIDE if program.uneven else 1
        with self._at_hand("propagate", arrays) as arrays:
            arguments = *arrays, int(sampled), self.step, self.tolerance, most
            self._in_slices("propagate", batch, steps, 1, longest, lambda *part: (*arguments, *part))
        return rates, samples.reshape(-1, program.rows, count)

    def exponents(self, batch: Batch, weight: Array, vectors: int, goal: Array, finest: float) -> Stretching:
        """Follows the tangents in `batch`, with a history for each, until a point has run for its `goal`."""
        xp, record, count = self.xp, self.records.stretching, len(batch)
        stretching = xp.zeros((record.size + 2 * vectors, count), self.dtype)
        seen, growths = record.view(stretching), stretching[record.starts["growths"] :]
        seen.goal[...] = goal
        steps = vectors * (DELAY_INTERVAL if batch.slots else FLOW_INTERVAL if self.program.uneven else 1)
        settings = vectors, finest, self.step, self.tolerance, Rules().most_steps, batch.slots
        intervals = _FIRST_INTERVALS
        while some((seen.clock < seen.goal) & xp.isfinite(batch.state[: self.program.active]).all(axis=0)):
            if intervals > _MOST_INTERVALS:
                break
            arrays = [batch.parameters, batch.state, batch.history, batch.control, weight, batch.tangent]
            with self._at_hand("exponents", [*arrays, stretching]) as arrays:
                arguments = *arrays, *settings, batch.age
                self._in_slices(
                    "exponents", batch, steps, 1, intervals, lambda *part, a=arguments: (*a, *part)
                )
            batch.age += intervals * DELAY_INTERVAL * bool(batch.slots)
            intervals *= 2
        span = xp.where(seen.clock >= seen.goal, seen.tapered_span, np.nan)
        return Stretching(growths[::2] / span, growths[1::2] / span)

    def _window(
        self,
        kernel: str,
        batch: Batch,
        weight: Array,
        more: list[Any],
        length: int,
        search: int,
        until: float,
    ) -> Window:
        records, program, memory = self.records, self.program, self.memory(batch)
        extremes, returns = (self.rows(r.size, len(batch)) for r in (records.extremes, records.returns))
        if program.uneven:
            memory.room[...], memory.span[...] = min(until, _NO_END) - batch.clock, 0
        elif program.controlled and program.kind.has_delays:
            memory.defect[...] = 0
        self._run(kernel, batch, [weight, extremes, returns, *more], length, search)
        span = memory.span.copy() if program.uneven else length
        if program.uneven:
            batch.clock = batch.clock + span
        seen = records.extremes.view(extremes)
        return Window(
            length, search, span, seen.low, seen.high, Returns.of(records.returns.view(returns)), None
        )

    def _run(self, kernel: str, batch: Batch, more: list[Any], length: int, search: int) -> None:
        """One window."""
        arrays = [batch.parameters, batch.state, batch.history, batch.control, *more]
        with self._at_hand(kernel, arrays) as arrays:
            arguments, block = (
                (*arrays, self.step, self.tolerance, batch.slots, batch.age),
                self.program.kind.block_ticks,
            )
            self._in_slices(
                kernel, batch, 1, block, length, lambda *part: (*arguments, *part, length, search)
            )
        batch.age += length

    def _in_slices(
        self, kernel: str, batch: Batch, ticks: int, block: int, length: int, arguments: Callable[..., Any]
    ) -> None:
        """`length` units of so many `ticks`, in slices of whole blocks that grow until each takes
        `_SLICE_SECONDS`. `arguments` makes those of a launch from its first unit and its last."""
        limits, count, first = self.backend.limits, len(batch), 0
        work = ticks * self._dearest_tick(batch)
        units = _SLICE_SECONDS / (work * max(1 / limits.speed_alone, count / limits.speed_together))
        while first < length:
            last = min(length, first + block * max(1, int(units / block)))
            seconds = self._launch(kernel, count, (last - first) * ticks, *arguments(first, last))
            units = (last - first) * min(8.0, _SLICE_SECONDS / (seconds + 1e-9))
            first = last

    def _dearest_tick(self, batch: Batch) -> float:
        return float(np.max(to_host(self.tick_cost(batch))))

    def _at_hand(self, kernel: str, arguments: list[Any]) -> AbstractContextManager[list[Any]]:
        """The arguments where the kernel can reach them, for any number of launches."""
        if isinstance(self.backend, Ferry):
            return self.backend.carried(self.module, kernel, arguments)
        return nullcontext(arguments)

    def _launch(self, kernel: str, count: int, ticks: int, *arguments: Any) -> float:
        self.monitor.check()
        seconds = self.module.launch(kernel, count, *arguments)
        self.monitor.spend(seconds, count * ticks, count)
        return seconds


@lru_cache(maxsize=64)
def step_cost(program: Program) -> int:
    """Roughly the instructions in one iteration or step."""
    field = cost(program) + 4 * program.rows
    if not program.kind.has_rates:
        return field + 10
    stages = 9 if program.controlled and not program.kind.has_delays else 4  # six, and half as much in sums
    return (stages + _LOCATING * bool(program.switching)) * field + 60 * len(program.lags)


@lru_cache(maxsize=256)
def _taper_total(length: int, block: int) -> float:
    """The sum over a window's ticks of the taper, which is read at the middle of each block."""
    if length > 4096 * block:
        return length / 630
    starts = np.arange(0, length, block)
    ends = np.minimum(starts + block, length)
    middle = (starts + ends) / (2 * length)
    return float(((middle * (1 - middle)) ** 4 * (ends - starts)).sum())


def _part_lengths(length: int, block: int) -> Array:
    """(PARTS, 1). A block belongs to the part in which it starts."""
    edges = -(-np.arange(PARTS + 1) * -(-length // PARTS) // block) * block
    return np.diff(np.minimum(edges, length))[:, None]
