"""Classifies any number of points of one system: batches, memory, and the second look at a blow-up."""

import os
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from gpu_kernels.interface import Array, BuildFailed, DeviceFailed
from scan._classify.crosscheck import compare
from scan._classify.limits import TOLERANCES
from scan._classify.outcomes import Reason, Regime, result_variables
from scan._classify.results import Results, to_host
from scan._classify.rounds import Rounds
from scan._classify.settings import Settings, resolve_settings, schedule_for
from scan._errors import ScanError
from scan._measure.backends import open_backend
from scan._measure.inputs import Inputs, prepare
from scan._measure.kernels import Batch, Cancelled, Kernels
from scan._measure.sizes import batch_size, task_size
from scan._measure.traces import reported_values, sampled_states, states_within_years
from scan._model.system import Points, System
from scan._program.program import Program, lower

__all__ = ["Cancelled", "Engine", "Settings", "resolve_settings"]

_CHECKED_POINTS = 256
_CHECKED_YEARS = 2048

_checked: weakref.WeakKeyDictionary[Program, set[int]] = weakref.WeakKeyDictionary()
_checking = threading.Lock()


class Engine:
    def __init__(self, system: System, settings: Settings) -> None:
        """`settings` come from `resolve_settings`."""
        self.system, self.settings = system, settings
        self._program = lower(system, settings.extinct_below is not None)
        self._backend = open_backend(settings.backend)
        self._step = settings.step or 1.0
        self._most_points = 2**30  # lowered when memory runs out
        self.backend = self._backend.name

    @property
    def threads(self) -> int:
        """Two for each GPU, so that one writes its tile while the other computes."""
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return 2 * self._backend.devices or cores or 1

    def batch_points(self, sample: Points) -> int:
        """How many points like these are worth one call of `classify`."""
        steps = self._inputs(sample).span / self._step if self._program.kind == "seasonal" else 1
        return task_size(self._program, max(steps, 1), self.backend)

    def classify(self, points: Points, cancel: threading.Event | None = None) -> dict[str, Array]:
        inputs = self._inputs(points)
        if self._backend.devices:
            self._check_against_cpu(points, inputs, cancel)
        return self._classify_inputs(inputs, cancel)

    def _classify_inputs(self, inputs: Inputs, cancel: threading.Event | None) -> dict[str, Array]:
        variables = result_variables(self.system)
        [runnable] = inputs.runnable.nonzero()
        parts = list(self._batches(inputs, runnable, self._step, cancel))
        if len(parts) == 1 and len(runnable) == len(inputs.runnable):
            values = {name: parts[0][1][name].astype(v.dtype, copy=False) for name, v in variables.items()}
        else:
            values = {name: np.full(len(inputs.runnable), v.fill, v.dtype) for name, v in variables.items()}
            values["regime"][:] = Regime.INVALID
            for chosen, part in parts:
                for name, array in values.items():
                    array[chosen] = part[name]
        if self._program.kind != "map":
            self._retry_blow_ups(inputs, values, cancel)
        return values

    def _retry_blow_ups(
        self, inputs: Inputs, values: dict[str, Array], cancel: threading.Event | None
    ) -> None:
        """A true escape happens at every step. An instability of RK4 ends once the step is short enough."""
        for step in (self._step / 2, min(self._step / 8, (self.system.step or np.inf) / 2)):
            [blown] = (values["regime"] == Regime.DIVERGENT).nonzero()
            for chosen, part in self._batches(inputs, blown, step, cancel):
                cured = chosen[part["regime"] != Regime.DIVERGENT]
                values["regime"][cured], values["reason"][cured] = Regime.UNRESOLVED, Reason.STEP_TOO_LONG

    def _batches(
        self, inputs: Inputs, points: Array, step: float, cancel: threading.Event | None
    ) -> Iterator[tuple[Array, dict[str, Array]]]:
        """The results at `points`, in batches that fit the memory."""
        settings = self.settings
        schedule = schedule_for(self.system, settings, step)
        while len(points):
            with self._kernels(step, cancel) as kernels:
                size = min(self._most_points, batch_size(kernels, inputs.span))
                # A CPU streams its batches through the rounds, so that all share one tail of slow points.
                chosen = points[:size] if self._backend.devices else points
                try:
                    results = Results(kernels, len(chosen), settings.extinct_below)
                    rounds = Rounds(kernels, TOLERANCES[settings.precision], schedule)
                    rounds.classify(_started(kernels, inputs, chosen, size), size // 2, results)
                    values = results.fetch()
                except MemoryError:
                    self._most_points = min(size, len(chosen)) // 2
                    if not self._most_points:
                        self._most_points = 1
                        raise ScanError(f"the {self.backend} backend has no memory for one point") from None
                    continue
            yield chosen, values
            points = points[len(chosen) :]

    def _check_against_cpu(self, points: Points, inputs: Inputs, cancel: threading.Event | None) -> None:
        """Once for a model and precision: stop unless a CPU backend gives the same on a sample."""
        with _checking:
            done = _checked.setdefault(self._program, set())
            [runnable] = inputs.runnable.nonzero()
            if self.settings.precision in done or not len(runnable):
                return
            chosen = np.unique(runnable[np.linspace(0, len(runnable) - 1, _CHECKED_POINTS).astype(int)])
            sample = Points(points.parameters[:, chosen], points.initial[:, chosen], points.valid[chosen])
            limit = _CHECKED_YEARS * (1 if self._program.discrete else 16 * self._step)
            brief = replace(self.settings, max_time=min(limit, self.settings.max_time or limit))
            host = Engine(self.system, replace(brief, backend=open_backend("auto", ("native", "numpy")).name))
            on_gpu = Engine(self.system, brief)._classify_inputs(self._inputs(sample), cancel)
            compare(
                on_gpu,
                host.classify(sample, cancel),
                host.backend,
                self.system,
                sample,
                self.settings.precision,
            )
            done.add(self.settings.precision)

    def trajectory(
        self, points: Points, skip: int, samples: int, every: int = 1
    ) -> tuple[Array, dict[str, Array]]:
        """Times, and each reported quantity as (samples, points). The other arguments count ticks."""
        inputs = self._inputs(points)
        states = np.full((self._program.rows, samples, len(points.valid)), np.nan)
        [left] = inputs.runnable.nonzero()
        with self._kernels(self._step, None) as kernels:
            size = batch_size(kernels, inputs.span)
            for k, batch in enumerate(_started(kernels, inputs, left, size)):
                sampled = sampled_states(kernels, batch, skip, samples, every)
                states[:, :, left[k * size : (k + 1) * size]] = to_host(sampled)
        times = (skip + every * np.arange(samples)) * kernels.tick_time
        return times, reported_values(self._program, inputs.parameters, states)

    def within_year(self, points: Points, skip: int, years: int) -> tuple[Array, dict[str, Array]]:
        """One point of a seasonal model after every step and event. Times are in years."""
        inputs = self._inputs(points)
        if not inputs.runnable[0]:
            raise ScanError("this point lies outside the model's domain")
        with self._kernels(self._step, None) as kernels:
            batch = kernels.start(inputs.parameters, inputs.state)
            state = to_host(sampled_states(kernels, batch, skip, 1, 1))[:, 0].astype(float)
        times, states = states_within_years(self._program, self._step, inputs.parameters, state, years)
        return skip + times, reported_values(self._program, inputs.parameters, states, yearly=False)

    def _inputs(self, points: Points) -> Inputs:
        inputs = prepare(self._program, points, self.settings.extinct_below)
        inputs.check_step(self._step)
        return inputs

    @contextmanager
    def _kernels(self, step: float, cancel: threading.Event | None) -> Iterator[Kernels]:
        try:
            with self._backend.acquire(), np.errstate(all="ignore"):
                yield Kernels(self._program, self._backend, self.settings.precision, step, cancel)
        except (BuildFailed, DeviceFailed) as error:
            raise ScanError(str(error)) from None


def _started(kernels: Kernels, inputs: Inputs, points: Array, size: int) -> Iterator[Batch]:
    for first in range(0, len(points), size):
        part = inputs.take(points[first : first + size])
        yield kernels.start(part.parameters, part.state, inputs.span)
