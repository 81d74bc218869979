"""Takes points through the rounds in batches that fit the memory."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.engine.delay_roots import use_leading_root
from scan._classify.engine.ends import Ends, Probe
from scan._classify.engine.launcher import Launcher, started
from scan._classify.engine.settings import schedule_for
from scan._classify.results import Resting, Results
from scan._classify.rounds import Rounds
from scan._classify.tolerances import TOLERANCES
from scan._errors import ScanError
from scan._integrate.columns import to_host
from scan._integrate.inputs import Inputs
from scan._integrate.monitor import Monitor
from scan._integrate.sizes import batch_size


class Batches:
    def __init__(self, launcher: Launcher, probes: Sequence[Probe] = ()) -> None:
        self.launcher, self._probes = launcher, probes
        self._most_points = 2**30  # lowered when memory runs out

    def classify(
        self, inputs: Inputs, points: Array, step: float, monitor: Monitor | None
    ) -> Iterator[tuple[Array, dict[str, Array]]]:
        """Some of `points` at a time, with their results."""
        launcher = self.launcher
        settings, backend = launcher.settings, launcher.backend
        schedule = schedule_for(launcher.system, settings, step)
        count, delayed = len(points), launcher.system.kind.has_delays
        while len(points):
            with launcher.kernels(step, monitor, count) as kernels:
                size = min(self._most_points, batch_size(kernels, inputs.span))
                # The host streams its batches through the rounds, so that all share one tail of slow points.
                chosen = points[:size] if launcher.is_resident(count) else points
                try:
                    results = Results(
                        kernels, len(chosen), settings.extinct_below, delayed or bool(self._probes)
                    )
                    rounds = Rounds(kernels, TOLERANCES[settings.precision], schedule, results)
                    rounds.classify(started(kernels, inputs, chosen, size), size // 2)
                    values = results.fetch()
                    resting = results.resting and Resting(*map(to_host, vars(results.resting).values()))
                except MemoryError:
                    self._most_points = min(size, len(chosen)) // 2
                    if not self._most_points:
                        self._most_points = 1
                        raise ScanError(f"the {backend.name} backend has no memory for one point") from None
                    continue
            if resting is not None:
                with np.errstate(all="ignore"):
                    ends = Ends(launcher, step, monitor, inputs.take(chosen), values, resting)
                    if delayed:
                        use_leading_root(ends)
                    for probe in self._probes:
                        values |= probe(ends)
            yield chosen, values
            points = points[len(chosen) :]
