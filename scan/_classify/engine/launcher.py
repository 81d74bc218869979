"""One system on one backend: its program, its inputs and its kernels."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce

import numpy as np

from gpu_kernels.ferry import Ferry
from gpu_kernels.interface import Array, BuildFailed, DeviceFailed
from scan._classify.engine.settings import Settings
from scan._codegen.lowering import lower
from scan._errors import ScanError
from scan._integrate.backends import open_backend
from scan._integrate.evidence import Batch
from scan._integrate.inputs import Inputs, prepare
from scan._integrate.kernels import Kernels, Stepping
from scan._integrate.monitor import Monitor
from scan._model.graph import evaluate
from scan._model.system import Points, System


class Launcher:
    def __init__(self, system: System, settings: Settings) -> None:
        self.system, self.settings = system, settings
        self.stands_for = 0  # a sample is run in the way of the task that it comes from
        self.program = lower(system, settings.extinct_below is not None, settings.tolerance is not None)
        self.backend = open_backend(settings.backend)
        self.step = settings.stepping.step

    def inputs(self, points: Points) -> Inputs:
        inputs = prepare(self.program, points, self.settings.extinct_below)
        inputs.check_step(self.step)
        return inputs

    def delays(self, inputs: Inputs) -> Array:
        """Each point's longest."""
        delays = evaluate(self.program.delays, {"param": inputs.parameters})
        return reduce(np.maximum, delays, np.zeros(len(inputs.runnable)))

    def is_resident(self, count: int) -> bool:
        """Whether the rules for so many points run on a GPU."""
        return (
            bool(self.backend.devices) and max(count, self.stands_for) >= self.backend.limits.resident_points
        )

    @contextmanager
    def kernels(self, step: float, monitor: Monitor | None = None, count: int = 0) -> Iterator[Kernels]:
        """Holds a device for `count` points. Its arrays live and die inside this context."""
        ferried = self.backend.devices and not self.is_resident(count)
        try:
            with self.backend.acquire(), np.errstate(all="ignore"):
                yield Kernels(
                    self.program,
                    Ferry(self.backend) if ferried else self.backend,
                    self.settings.precision,
                    Stepping(step, self.settings.tolerance),
                    monitor,
                )
        except (BuildFailed, DeviceFailed) as error:
            raise ScanError(str(error)) from None


def started(kernels: Kernels, inputs: Inputs, points: Array, size: int) -> Iterator[Batch]:
    """The given points at their starts, `size` at a time."""
    for first in range(0, len(points), size):
        part = inputs.take(points[first : first + size])
        yield kernels.start(part.parameters, part.state, inputs.span)
