"""The integrating kernels of one model, as methods on batches of points."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpu_kernels.arrays import Floats, Integers
from gpu_kernels.interface import Argument, Backend, DeviceArray, Module
from gpu_kernels.layout import layout
from gpu_kernels.methods import StepConstants
from gpu_kernels.records import (
    DELAY_INTERVAL,
    FLOW_INTERVAL,
    MOST_ITERATIONS,
    Control,
    Eigenvalue,
    Jacobians,
    Measurement,
    NewtonState,
    Run,
    Section,
    SpectrumSums,
    Survey,
    Window,
)
from scan._codegen.printers.statements import cost
from scan._codegen.program import Program
from scan._integrate.backends import load
from scan._integrate.batch import Batch
from scan._integrate.device import Device, RecordArray
from scan._integrate.histories import start_history
from scan._integrate.monitor import TaskMonitor
from scan._integrate.slices import Work, run_in_slices
from scan._integrate.tangents import tangents_together
from scan._model.graph import evaluate

NEWTON_PASSES = 6  # over the orbit, for each column of the Jacobian, in a typical refinement
_FIRST_TRIAL = 1 / 16  # of the longest step
_LOCATING = 20  # evaluations of the field that a step with switches adds, on average
_TRACKED_LAG = 1000  # instructions in a step, to read one past value from segments
_STEPS_IN_A_STRIDE = 64  # a guess, for the first slice
_FIRST_INTERVALS, _MOST_INTERVALS = 1024, 2**21
_NO_END = 1e30  # a time that float32 can hold
_MOST_STEPS = StepConstants().most_steps

Arrays = Sequence[DeviceArray]
Numbers = Sequence[int | float]


@dataclass(frozen=True)
class Stepping:
    """RK4 at `step`, which is 1 for a map; with a `tolerance`, error control up to that step.

    A delay equation always takes `step`. Its tolerance is what the errors are counted in.
    """

    step: float
    tolerance: float | None = None


class Propagated(NamedTuple):
    """Where shooting has taken some runs. Each array has the points last."""

    state: Floats
    tangent: Floats
    rates: Floats  # of a flow's active states
    samples: Floats  # (strides, rows, points): the state after each stride, if that was asked for


class ModelKernels:
    """Integrates one program on one backend. A `weight` is (active, points): one over each state's scale."""

    def __init__(
        self,
        program: Program,
        backend: Backend,
        precision: int,
        stepping: Stepping,
        monitor: TaskMonitor | None = None,
    ) -> None:
        self.program, self.backend, self.monitor = program, backend, monitor or TaskMonitor()
        self.step, self.tolerance = stepping.step, stepping.tolerance or 0.0
        self.device = Device(backend, precision, program.sizes, self.monitor)
        self._module = load(program, backend, precision)
        # The columns of a Jacobian in one pass of Newton's method. Only years of steps repay another build.
        self._columns = self._together(program.active) if program.kind.has_seasons else 1

    def but(self, *, step: float | None = None, tolerance: float | None = None) -> "ModelKernels":
        """The same kernels at another step or tolerance."""
        other = copy.copy(self)
        other.step, other.tolerance = step or self.step, tolerance or self.tolerance
        return other

    def build_ahead(self, kernels: Sequence[str], count: int) -> None:
        """Begins to build the named kernels on another core."""
        if self._columns > 1 and "refine" in kernels:
            self._carrying(self._columns).build_ahead(["refine"], count)
            kernels = [kernel for kernel in kernels if kernel != "refine"]
        self._module.build_ahead(kernels, count)

    @property
    def span_time(self) -> float:
        """The unit of spans, in that of results. It is a tick, unless ticks are uneven."""
        return 1.0 if self.program.kind.yearly or self.program.is_variable_step_flow else self.step

    def start(
        self, parameters: Floats, state: Floats, span: float = 0, tangent: Floats | None = None
    ) -> Batch:
        """A batch from host arrays. A delay equation remembers `span`, at first as its history."""
        program, device, count = self.program, self.device, state.shape[1]
        rows = layout(Run, program.sizes)
        host = np.zeros((rows.size, count), device.dtype)
        run = rows.view(host)
        run.parameters[:] = parameters
        if tangent is not None:
            run.tangent[:] = tangent
        run.control.allowance[:] = np.inf
        run.control.step[:] = run.control.first_steps[:] = self.step * (
            _FIRST_TRIAL if program.controlled else 1
        )

        start = state.copy() if program.range_checks else state
        history, slots = start_history(program, device, parameters, start, span, self.step)
        run.state[:] = start
        [year] = evaluate([program.year], {"param": parameters})
        runs = device.as_records(Run, self.backend.arrays.asarray(host))
        return Batch(runs, history, slots, float(np.max(year, where=np.isfinite(year), initial=0)))

    def converted(self, batch: Batch) -> Batch:
        """A batch of the other precision, for these kernels. If it had fixed steps, control starts afresh."""
        device, runs = self.device, self.device.records(Run, len(batch))
        if runs.array.shape == batch.runs.array.shape:
            device.convert(batch.runs.array, runs.array)
        else:
            for field in ("parameters", "state", "tangent"):
                device.convert(batch.runs[field], runs[field])
            device.fill(runs["control"], 0)
            device.fill(runs["control.allowance"], np.inf)
            device.fill(runs["control.first_steps"], self.step * _FIRST_TRIAL)
        return replace(batch, runs=runs, history=device.convert(batch.history))

    def steps_in_a_tick(self, batch: Batch) -> tuple[float, float]:
        """The mean and the most among the points. Under error control, as far as the last year shows."""
        if not self.program.kind.has_seasons:
            return 1, 1
        fewest = batch.longest_year / self.step + self.program.usual_breaks + 1
        most, tried = (
            self.device.greatest_and_sum(batch.runs["control.tried"])
            if self.program.has_variable_steps
            else (0, 0)
        )
        return max(fewest, tried / len(batch)), max(fewest, most)

    def advance(
        self, batch: Batch, weight: DeviceArray | None, length: int, search: int = 0, until: float = _NO_END
    ) -> RecordArray[Window]:
        """Runs a window of `length` ticks. Near-returns are sought in its last `search` ticks, by `weight`.

        Uneven ticks stop at the time `until`.
        """
        if batch.slots:  # the tangent's history is about to fall out of step with the ring, so it starts anew
            self.device.fill(batch.runs["tangent"], 0)
        window = self.device.records(Window, len(batch))
        arrays = [batch.runs["tangent"] if weight is None else weight, window["extremes"], window["returns"]]
        self._run("advance", batch, arrays, [min(until, _NO_END)], length, search)
        return window

    def measure(
        self,
        batch: Batch,
        weight: DeviceArray,
        length: int,
        search: int = 0,
        until: float = _NO_END,
        section: DeviceArray | None = None,
    ) -> tuple[RecordArray[Window], RecordArray[Measurement]]:
        """The same with a tangent. Given the rows of a `Section`, it also notes peaks and crossings."""
        device, count, detailed = self.device, len(batch), section is not None
        window, rows = device.records(Window, count), layout(Measurement, self.program.sizes)
        # The long lists of crossings come last, and only a detailed window reaches them.
        size = rows.size if detailed else rows.rows["crossings.gaps"].start
        seen = device.as_records(Measurement, device.empty(size, count))
        if section is None:
            section = device.zeros(
                0 if self.program.kind.yearly else layout(Section, device.sizes).size, count
            )
        arrays = [weight, window["extremes"], window["returns"], batch.runs["tangent"], seen["growth"]]
        arrays += [seen["sums"], seen["peaks"], section, seen["crossings"]]
        self._run("measure", batch, arrays, [int(detailed), min(until, _NO_END)], length, search)
        return window, seen

    def trace(self, batch: Batch, samples: int, every: int, pace: float = 0) -> Floats:
        """(samples, rows, points): the state after each `every` ticks; if uneven, of `pace` in time each."""
        states = self.device.empty(samples * self.program.rows, len(batch))
        self._run("trace", batch, [states], [pace], samples * every, every)
        return self.device.download(states).reshape(samples, self.program.rows, len(batch))

    def trace_jumps(self, batch: Batch, steps: int) -> Floats:
        """The same for a flow with switches, after each step and again after any event at its end."""
        device, next_step = self.device, batch.runs["control.step"]
        device.fill(batch.runs["control.time_limit"], _NO_END)
        device.fill(batch.runs["control.span"], 0)
        device.repeat_rows(device.upload(np.minimum(device.download(next_step), self.step)), next_step)
        return self.trace(batch, 2 * steps, 1)

    def trace_delayed_jumps(self, batch: Batch, pairs: int, every: int) -> Floats:
        """The same for a delay equation with events: both sides of any jump in each `every` steps."""
        states = self.device.empty(2 * pairs * self.program.rows, len(batch))
        self._run("trace", batch, [states], [-1.0], pairs * every, every)
        return self.device.download(states).reshape(2 * pairs, self.program.rows, len(batch))

    def refine(
        self, batch: Batch, period: DeviceArray, scale: DeviceArray, closeness: float, rounding: float
    ) -> tuple[RecordArray[Survey], RecordArray[Jacobians]]:
        """Moves each state onto the nearby orbit of its `period`, by Newton's method on the return map.

        It ends at a move below `closeness`, or at a residual below `rounding`, both over the `scale`.
        """
        device, runs, size, count = self.device, batch.runs, self.program.active, len(batch)
        survey, jacobians = device.records(Survey, count), device.records(Jacobians, count)
        device.fill(survey.array, 0)
        arrays = [runs["parameters"], runs["state"], runs["control"], period, scale, jacobians.array]
        arrays += [
            device.empty(size * (size + 1), count),
            survey.array,
            device.empty(layout(NewtonState, device.sizes).size + self._columns * size, count),
        ]
        longest = int(device.greatest_and_sum(period)[0]) if self.program.kind.yearly else 1
        passes, module = math.ceil(size / self._columns), self._carrying(self._columns)
        ticks = (MOST_ITERATIONS * passes + 1) * longest
        tick_cost = self.steps_in_a_tick(batch)[1] * step_cost(self.program) * self._columns
        most = self.backend.limits.newton_alone / tick_cost
        part = ticks if most >= NEWTON_PASSES * passes * longest else max(1, int(most))
        for first in range(0, ticks, part):
            numbers = self.step, self.tolerance, closeness, rounding, longest, first, min(first + part, ticks)
            self._launch("refine", count, *arrays, *numbers, module=module)
        return survey, jacobians

    def dominant_eigenvalue(self, matrix: DeviceArray, left_out: DeviceArray) -> RecordArray[Eigenvalue]:
        """Of (active * active, points) matrices, without the rows and columns of the states `left_out`."""
        size, count = left_out.shape
        result = self.device.records(Eigenvalue, count)
        work = self.device.empty(2 * size * size if size > 2 else 0, count)
        self._launch("dominant_eigenvalue", count, matrix, left_out, work, result.array)
        return result

    def solve_for_cycle(self, system: DeviceArray) -> None:
        """Solves active + 1 linear equations in place. The last column holds the right-hand side."""
        self._launch("solve_for_cycle", system.shape[1], system)

    def propagate(
        self,
        batch: Batch,
        tangent: DeviceArray,
        weight: DeviceArray,
        plan: DeviceArray,
        rates: DeviceArray,
        samples: DeviceArray | None = None,
        most_steps: float = _MOST_STEPS,
    ) -> None:
        """Moves each state and `tangent` on by its `Propagation`, with at most `most_steps` in a stride.

        A flow's `rates` at the end are written, and so are the `samples` of the state after each stride.
        """
        runs, longest = batch.runs, int(self.device.greatest_and_sum(plan[:1])[0])
        sampled = samples is not None
        arrays = [runs["parameters"], runs["state"], tangent, runs["control"], weight, plan, rates]
        arrays.append(self.device.empty(0, len(batch)) if samples is None else samples)
        numbers = int(sampled), self.step, self.tolerance, most_steps
        ticks = _STEPS_IN_A_STRIDE if self.program.is_variable_step_flow else 1
        work = self._work("propagate", batch, arrays, numbers, ticks)
        run_in_slices(self._module, self.device, work, 0, longest)

    def shoot(
        self,
        parameters: Floats,
        state: Floats,
        tangent: Floats,
        weight: Floats,
        strides: Integers,
        pace: Floats,
        most_steps: float = _MOST_STEPS,
        sampled: bool = False,
    ) -> Propagated:
        """`propagate` for arrays of the host: so many `strides` of a year, or of a flow's time `pace`."""
        device, rows, count = self.device, self.program.rows, len(strides)
        batch = self.start(parameters, state, tangent=tangent)
        rates = device.upload(np.zeros_like(tangent))
        samples = device.upload(np.full((int(strides.max()) * rows * sampled, count), np.nan))
        arrays = batch.runs["tangent"], device.upload(weight), device.upload([strides, pace]), rates
        self.propagate(batch, *arrays, samples if sampled else None, most_steps)
        end = batch.runs.download()
        on_the_way = device.download(samples).reshape(-1, rows, count)
        return Propagated(end.state, end.tangent, device.download(rates), on_the_way)

    def exponents(
        self, batch: Batch, tangents: Floats, weight: Floats, goal: Floats, finest: float
    ) -> tuple[Floats, Floats]:
        """Keeps (vectors, active, points) tangents orthogonal, until each point has run for its `goal`.

        Gives each one's rate of growth, and the share of the time in which it shrank by more than `finest`
        against the others; NaN where the run failed. A delay equation needs a history for each tangent.
        """
        device, runs, vectors = self.device, batch.runs, len(tangents)
        rows = layout(SpectrumSums, self.program.sizes)
        seen: Floats = np.zeros((rows.size + 2 * vectors, len(batch)), device.dtype)
        rows.view(seen).goal[:] = goal
        spectrum_sums = device.upload(seen)
        arrays = [runs["parameters"], runs["state"], batch.history, runs["control"], device.upload(weight)]
        arrays += [device.upload(tangents.reshape(-1, len(batch))), spectrum_sums]
        interval = 1 if self.program.kind.yearly else DELAY_INTERVAL
        ticks = vectors * (
            interval if batch.slots else FLOW_INTERVAL if self.program.is_variable_step_flow else 1
        )
        numbers = vectors, finest, self.step, self.tolerance, _MOST_STEPS, batch.slots
        intervals, module = _FIRST_INTERVALS, self._carrying(self._together(vectors))
        while intervals <= _MOST_INTERVALS:
            finite = np.isfinite(device.download(runs["state"][: self.program.active])).all(axis=0)
            if not (finite & (rows.view(seen).elapsed < rows.view(seen).goal)).any():
                break
            work = self._work("exponents", batch, arrays, [*numbers, batch.age], ticks)
            run_in_slices(module, device, work, 0, intervals)
            seen = device.download(spectrum_sums)
            batch.age += intervals * interval * bool(batch.slots)
            intervals *= 2
        times, growths = rows.view(seen), seen[rows.size :]
        span = np.where(times.elapsed >= times.goal, times.tapered_span, np.nan)
        return growths[::2] / span, growths[1::2] / span

    def _run(
        self, kernel: str, batch: Batch, arrays: Arrays, numbers: Numbers, length: int, search: int
    ) -> None:
        """Runs one window. The `arrays` and `numbers` are the arguments that not every such kernel takes."""
        runs, block = batch.runs, self.program.kind.block_ticks
        arrays = [runs["parameters"], runs["state"], batch.history, runs["control"], *arrays]
        numbers = [*numbers, self.step, self.tolerance, batch.slots, batch.age]
        work = replace(
            self._work(kernel, batch, arrays, numbers, ticks=1), block=block, last_numbers=[length, search]
        )
        if (
            self.program.is_variable_step_flow and kernel != "trace"
        ):  # a tick is then a single attempt at a step
            work = replace(work, allowance=None)
        run_in_slices(self._module, self.device, work, 0, length)
        batch.age += length

    def _work(self, kernel: str, batch: Batch, arrays: Arrays, numbers: Numbers, ticks: int) -> Work:
        """The fourth of the `arrays` is the `Control` records."""
        program, steps = self.program, ticks * self.steps_in_a_tick(batch)[0]
        allowance = (
            layout(Control, program.sizes).rows["allowance"]
            if program.has_variable_steps and program.kind.is_ode
            else None
        )
        return Work(kernel, arrays, numbers, ticks, steps, step_cost(program), allowance)

    def _together(self, tangents: int) -> int:
        return tangents_together(self.program, tangents, self.backend.limits)

    def _carrying(self, tangents: int) -> Module:
        return load(self.program, self.backend, self.device.precision, tangents)

    def _launch(self, kernel: str, count: int, *arguments: Argument, module: Module | None = None) -> None:
        self.monitor.check()
        self.monitor.spend((module or self._module).launch(kernel, count, *arguments))


@lru_cache(maxsize=64)
def step_cost(program: Program) -> int:
    """Roughly the instructions in one iteration or step."""
    field = cost(program) + 4 * program.rows
    if not program.kind.has_rates:
        return field + 10
    stages = 9 if program.controlled and program.kind.is_ode else 4  # six, and half as much in sums
    lag = _TRACKED_LAG if program.tracking else 60
    return (stages + _LOCATING * bool(program.switching)) * field + lag * len(program.lags)
