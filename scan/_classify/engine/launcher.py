"""One system on one backend: its program, its inputs and its kernels."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import numpy as np

from gpu_kernels.arrays import Floats, Integers
from gpu_kernels.interface import BuildFailed, DeviceFailed
from scan._classify.engine.settings import USUAL_TOLERANCE, Settings
from scan._codegen.lowering import lower
from scan._errors import ScanError
from scan._integrate.backends import open_backend
from scan._integrate.batch import Batch
from scan._integrate.device import MOST_POINTS
from scan._integrate.inputs import Inputs, prepare
from scan._integrate.kernels import ModelKernels, Stepping
from scan._integrate.longest_step import has_smooth_forcing
from scan._integrate.monitor import TaskMonitor
from scan._integrate.sizes import batch_size
from scan._model.system import Points, System

Result = TypeVar("Result")

_SEASONAL_WAIT_TOLERANCE = 1e-4
_STEPS_OVER_A_PULSE = 4  # of the model's own, which resolve its forcing


class Launcher:
    """Lowers a system for its settings, and lends out its kernels on an idle device."""

    def __init__(self, system: System, settings: Settings) -> None:
        self.system, self.settings = system, settings
        self.program = lower(system, settings.extinct_below is not None, settings.tolerance is not None)
        self.backend = open_backend(settings.backend)
        self.step = settings.stepping.step
        self._most_points = MOST_POINTS  # in a batch; lowered when memory runs out

    def inputs(self, points: Points) -> Inputs:
        """The arrays that the kernels start from."""
        inputs = prepare(self.program, points, self.settings.extinct_below)
        inputs.check_step(self.step)
        return inputs

    def delays(self, inputs: Inputs) -> Floats:
        """The longest delay of each point."""
        return self.program.longest_delays(inputs.parameters)

    @contextmanager
    def kernels(self, step: float, monitor: TaskMonitor | None = None) -> Iterator[ModelKernels]:
        """Holds a device. Its arrays live and die inside this context."""
        stepping = Stepping(step, self.settings.tolerance)
        try:
            with self.backend.acquire(), np.errstate(all="ignore"):
                yield ModelKernels(self.program, self.backend, self.settings.precision, stepping, monitor)
        except (BuildFailed, DeviceFailed) as error:
            raise ScanError(str(error)) from None

    def wait_kernels(self, kernels: ModelKernels) -> Callable[[], ModelKernels] | None:
        """If chaos is waited out in float32: makes the kernels for that when they are first needed."""
        step, tolerance = kernels.step, self.settings.tolerance
        if self.settings.wait_precision is None:
            return None
        if self.system.kind.has_seasons:
            if tolerance is None:
                step *= (
                    _STEPS_OVER_A_PULSE
                    if has_smooth_forcing(self.program)
                    else self.system.kind.longest_step_ratio
                )
            tolerance = max(tolerance or 0, _SEASONAL_WAIT_TOLERANCE)
        elif tolerance is not None:
            if tolerance < USUAL_TOLERANCE[64]:  # as in a flow without friction, where errors add up
                return None
            tolerance = max(tolerance, USUAL_TOLERANCE[32])

        @cache
        def make() -> ModelKernels:
            program = lower(self.system, controlled=tolerance is not None)
            return ModelKernels(program, self.backend, 32, Stepping(step, tolerance), kernels.monitor)

        return make

    def in_batches(
        self,
        work: Callable[[ModelKernels, Integers, int], Result],
        points: Integers,
        span: float,
        step: float | None = None,
        monitor: TaskMonitor | None = None,
        copies: int = 1,
        streamed: bool = False,
    ) -> Iterator[tuple[Integers, Result]]:
        """Gives some of the `points` at a time, with what `work(kernels, some, batch_size)` returns for them.

        There is room for so many `copies` of each, with a year or a delay of `span`. If memory runs out all
        the same, batches are halved. Work that is `streamed` on a CPU cuts its points into batches itself.
        """
        while len(points):
            size, some = self._most_points, points
            try:
                with self.kernels(step or self.step, monitor) as kernels:
                    size = min(size, max(1, batch_size(kernels, span) // copies))
                    some = points[: MOST_POINTS if streamed and not self.backend.devices else size]
                    result = work(kernels, some, size)
            except MemoryError:
                tried = min(size, len(some))
                if tried == 1:
                    raise ScanError(f"the {self.backend.name} backend has no memory for one point") from None
                self._most_points = tried // 2
                continue
            yield some, result
            points = points[len(some) :]


def started(kernels: ModelKernels, inputs: Inputs, points: Integers) -> Batch:
    """The given points, which are in rising order, at their starts."""
    part = inputs.take(points)
    return kernels.start(part.parameters, part.state, inputs.span)
