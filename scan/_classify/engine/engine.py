"""Classifies any number of points of one system."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gpu_kernels.arrays import Values
from scan._classify.engine import retries, rk4_instability, zero_retries
from scan._classify.engine.batches import BatchClassifier
from scan._classify.engine.crosscheck import check_against_cpu
from scan._classify.engine.launcher import Launcher
from scan._classify.engine.probes import Probe
from scan._classify.engine.settings import USUAL_STEPS, Settings, lengthened, schedule_for, settings_by_point
from scan._classify.outcomes import Regime, ResultVariable, join_values, result_variables
from scan._classify.schedule import usual_schedule
from scan._classify.stages.results import SUNK
from scan._integrate.inputs import Inputs
from scan._integrate.monitor import TaskMonitor
from scan._integrate.sizes import point_work
from scan._model.system import Points, System

# The step that each point of a delay equation ended up with under error control. It is not stored.
POINT_STEP = "point step"


def cores() -> int:
    """How many cores this process may use."""
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1


# A seasonal model that waits under loose error control costs so much less than its fixed steps suggest.
# Its last few points cost no less, so a task must hold that many more.
_GAIN_OF_A_LOOSE_WAIT = 4


class Engine:
    """Classifies points of one system on one backend. Several threads may use it at once."""

    def __init__(self, system: System, settings: Settings, probes: Sequence[Probe] = ()) -> None:
        """`settings` come from `resolve_settings`. The `probes` add results of their own."""
        self.system, self.settings, self._probes = system, settings, probes
        self.launcher = Launcher(system, settings)
        self.backend = self.launcher.backend.name
        self._batches = BatchClassifier(self.launcher, probes)

    def with_probe(self, probe: Probe) -> "Engine":
        """An engine on the same backend, whose results include those of `probe`."""
        return Engine(self.system, replace(self.settings, backend=self.backend), [probe])

    @property
    def threads(self) -> int:
        """One for each core; or two for each GPU, so that one writes its tile while the other computes."""
        return 2 * self.launcher.backend.devices or cores()

    def batch_points(self, sample: Points) -> int:
        """How many points like these are worth one call of `classify`."""
        limits, settings = self.launcher.backend.limits, self.settings
        points = limits.task_work / self.instructions_per_point(sample)
        if self.system.kind.has_seasons and settings.step and settings.wait_precision:
            points *= _GAIN_OF_A_LOOSE_WAIT
        return int(np.clip(points, *limits.task_points))

    def instructions_per_point(self, sample: Points) -> float:
        """A guess at the instructions for one point like these."""
        launcher = self.launcher
        schedule = schedule_for(self.system, self.settings, launcher.step)
        standard = usual_schedule(self.system.kind.name, "standard")
        steps = 1.0  # in a tick
        if self.system.kind.has_seasons:
            steps = launcher.inputs(sample).span / launcher.step
            steps *= USUAL_STEPS if self.settings.tolerance else 1
        return point_work(launcher.program, max(steps, 1), schedule.patience / standard.patience)

    def classify(self, points: Points, monitor: TaskMonitor | None = None) -> Values:
        """The results of the points. Each is the same as it would be alone."""
        if not self.settings.per_point or not len(points.valid):
            return self._classify_with_retries(points, monitor)
        places, parts = [], []
        for chosen, settings in settings_by_point(self.system, self.settings, points):
            engine = Engine(self.system, settings, self._probes)
            places.append(chosen)
            parts.append(engine._classify_with_retries(points.take(chosen), monitor))
        order = np.argsort(np.concatenate(places))
        return {name: array[order] for name, array in join_values(parts).items()}

    def _classify_with_retries(self, points: Points, monitor: TaskMonitor | None) -> Values:
        """Makes a second attempt wherever a label may be a numerical artefact."""

        def classify_as(system: System, some: Points, settings: Settings = self.settings) -> Values:
            return Engine(system, settings, self._probes).classify_as_written(some, monitor)

        values = self.classify_as_written(points, monitor)
        if self.settings.tolerance and not self.system.kind.has_delays:
            retries.retry_at_tighter_tolerance(
                self.settings, points, values, partial(classify_as, self.system)
            )
        zero_retries.retry_with_absorption(self.system, points, values, classify_as)
        if self.settings.extinct_below is None:  # or else a zero is the threshold's doing
            longer = lengthened(self.system, self.settings)
            classify_longer = partial(classify_as, settings=longer) if longer else None
            zero_retries.retry_in_logs(self.system, points, values, classify_as, classify_longer)
            zero_retries.retry_without_logs(self.system, points, values, classify_as)
        if not self.system.kind.has_rates:
            retries.retry_perturbed_map(self.system, self.settings, points, values, classify_as)
        del values[SUNK]
        return values

    def classify_as_written(self, points: Points, monitor: TaskMonitor | None) -> Values:
        """Classifies the system as it stands, with no second attempt on a changed system or tolerance."""
        inputs = self.launcher.inputs(points)
        if self.launcher.backend.devices:
            # The check's points must not count in the forecast.
            aside = monitor and monitor.aside()
            check_against_cpu(
                self.launcher,
                points,
                inputs,
                lambda settings, sample: Engine(self.system, settings).classify_unchecked(sample, aside),
            )
        return self._classify(inputs, monitor)

    def classify_unchecked(self, points: Points, monitor: TaskMonitor | None) -> Values:
        """Like `classify_as_written`, but a GPU is not checked against a CPU first."""
        return self._classify(self.launcher.inputs(points), monitor)

    def _classify(self, inputs: Inputs, monitor: TaskMonitor | None) -> Values:
        variables = result_variables(self.system)
        variables[SUNK] = ResultVariable(np.dtype(bool), 0, {}, len(self.system.states))
        [runnable] = inputs.runnable.nonzero()
        parts = list(self._batches.classify(inputs, runnable, self.launcher.step, monitor))
        for probe in self._probes:
            variables |= probe.variables
        if len(parts) == 1 and len(runnable) == len(inputs.runnable):
            values = {name: parts[0][1][name].astype(v.dtype, copy=False) for name, v in variables.items()}
        else:
            values = {name: v.blank(len(inputs.runnable)) for name, v in variables.items()}
            values["regime"][:] = Regime.INVALID
            for chosen, part in parts:
                for name, array in values.items():
                    array[chosen] = part[name]
        if self.settings.step is not None:
            retries.check_blow_ups(self._batches, inputs, values, monitor)
            fixed_step_flow = self.system.kind.is_flow and not self.launcher.program.is_variable_step_flow
            if fixed_step_flow and self.settings.step > (self.system.step or 0):
                rk4_instability.withdraw_false_chaos(self.launcher, inputs, values, monitor)
        elif self.system.kind.has_delays:
            values[POINT_STEP] = retries.shorten_steps(self._batches, inputs, values, monitor)
        return values
