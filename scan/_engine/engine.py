"""Classifies any number of points of one system."""

import os
import threading

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.outcomes import Reason, Regime, result_variables
from scan._engine.batches import Batches
from scan._engine.crosscheck import check_against_cpu
from scan._engine.launcher import Launcher
from scan._engine.settings import Settings
from scan._measure.inputs import Inputs
from scan._measure.sizes import task_size
from scan._model.system import Points, System


class Engine:
    def __init__(self, system: System, settings: Settings) -> None:
        """`settings` come from `resolve_settings`."""
        self.system, self.settings = system, settings
        self.launcher = Launcher(system, settings)
        self.backend = self.launcher.backend.name
        self._batches = Batches(self.launcher)

    @property
    def threads(self) -> int:
        """Two for each GPU, so that one writes its tile while the other computes."""
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return 2 * self.launcher.backend.devices or cores or 1

    def batch_points(self, sample: Points) -> int:
        """How many points like these are worth one call of `classify`."""
        launcher = self.launcher
        steps = launcher.inputs(sample).span / launcher.step if self.system.kind == "seasonal" else 1
        return task_size(launcher.program, max(steps, 1), launcher.backend.limits)

    def classify(self, points: Points, cancel: threading.Event | None = None) -> dict[str, Array]:
        inputs = self.launcher.inputs(points)
        if self.launcher.backend.devices:
            check_against_cpu(
                self.launcher,
                points,
                inputs,
                lambda settings, sample: Engine(self.system, settings).unchecked(sample, cancel),
            )
        return self._classify(inputs, cancel)

    def unchecked(self, points: Points, cancel: threading.Event | None) -> dict[str, Array]:
        """Without a GPU's check against a CPU."""
        return self._classify(self.launcher.inputs(points), cancel)

    def _classify(self, inputs: Inputs, cancel: threading.Event | None) -> dict[str, Array]:
        variables = result_variables(self.system)
        [runnable] = inputs.runnable.nonzero()
        parts = list(self._batches.classify(inputs, runnable, self.launcher.step, cancel))
        if len(parts) == 1 and len(runnable) == len(inputs.runnable):
            values = {name: parts[0][1][name].astype(v.dtype, copy=False) for name, v in variables.items()}
        else:
            values = {name: np.full(len(inputs.runnable), v.fill, v.dtype) for name, v in variables.items()}
            values["regime"][:] = Regime.INVALID
            for chosen, part in parts:
                for name, array in values.items():
                    array[chosen] = part[name]
        if self.system.kind != "map":
            self._retry_blow_ups(inputs, values, cancel)
        return values

    def _retry_blow_ups(
        self, inputs: Inputs, values: dict[str, Array], cancel: threading.Event | None
    ) -> None:
        """A true escape happens at every step. An instability of RK4 ends once the step is short enough."""
        usual = self.launcher.step
        for step in (usual / 2, min(usual / 8, (self.system.step or np.inf) / 2)):
            [blown] = (values["regime"] == Regime.DIVERGENT).nonzero()
            for chosen, part in self._batches.classify(inputs, blown, step, cancel):
                cured = chosen[part["regime"] != Regime.DIVERGENT]
                values["regime"][cured], values["reason"][cured] = Regime.UNRESOLVED, Reason.STEP_TOO_LONG
