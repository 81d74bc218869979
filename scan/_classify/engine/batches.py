"""Takes points through the rounds in batches that fit the memory, and then through any probes."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpu_kernels.arrays import Integers, Values
from scan._classify.engine.equilibrium_roots import use_leading_root
from scan._classify.engine.launcher import Launcher, started
from scan._classify.engine.lyapunov_refinement import measure_chaos_closely
from scan._classify.engine.probes import FinishedRuns, Probe
from scan._classify.engine.settings import schedule_for
from scan._classify.stages.results import EndState
from scan._classify.stages.rounds import Rounds
from scan._integrate.inputs import Inputs
from scan._integrate.kernels import ModelKernels
from scan._integrate.monitor import TaskMonitor


class BatchClassifier:
    """Classifies points at a given step, without any second attempt."""

    def __init__(self, launcher: Launcher, probes: Sequence[Probe] = ()) -> None:
        self.launcher, self._probes = launcher, probes

    def classify(
        self, inputs: Inputs, points: Integers, step: float, monitor: TaskMonitor | None
    ) -> Iterator[tuple[Integers, Values]]:
        """Gives some of the `points` at a time, with their results."""
        launcher, delayed = self.launcher, self.launcher.system.kind.has_delays
        schedule = schedule_for(launcher.system, launcher.settings, step)
        closer = launcher.settings.lyapunov_error

        def run(kernels: ModelKernels, some: Integers, size: int) -> tuple[Values, EndState | None]:
            keeps_ends = delayed or bool(self._probes or closer)
            threshold, wait_kernels = launcher.settings.extinct_below, launcher.wait_kernels(kernels)
            rounds = Rounds(kernels, schedule, len(some), threshold, keeps_ends, wait_kernels)
            # All the batches share one tail of slow points.
            batches = (started(kernels, inputs, some[k : k + size]) for k in range(0, len(some), size))
            rounds.classify(batches, size // 2)
            return rounds.results.fetch(), rounds.results.fetch_ends()

        for some, (values, states) in launcher.in_batches(
            run, points, inputs.span, step, monitor, streamed=True
        ):
            if states is not None:
                with np.errstate(all="ignore"):
                    ends = FinishedRuns(launcher, step, monitor, inputs.take(some), values, states)
                    if delayed and not launcher.system.kind.yearly:
                        use_leading_root(ends)
                    for probe in self._probes:
                        values |= probe(ends)
                    if closer:
                        measure_chaos_closely(ends, closer)
            yield some, values
