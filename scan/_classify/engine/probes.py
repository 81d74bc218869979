"""The states at which runs got their labels, and the probes that measure more from there."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from gpu_kernels.arrays import Booleans, Floats, Integers, Values
from scan._classify.engine.launcher import Launcher
from scan._classify.outcomes import ResultVariable
from scan._classify.stages.results import EndState
from scan._integrate.inputs import Inputs
from scan._integrate.monitor import TaskMonitor
from scan._model.system import System


@dataclass(frozen=True)
class FinishedRuns:
    """A batch of runs that have their labels, on the host. Only `values` has the points first."""

    launcher: Launcher
    step: float
    monitor: TaskMonitor | None
    inputs: Inputs  # what the runs started from
    values: Values
    end_state: EndState

    def __len__(self) -> int:
        return len(self.inputs.runnable)

    def take(self, points: Integers) -> "FinishedRuns":
        """Some of the runs. `points` must be in rising order."""
        values = {name: array[points] for name, array in self.values.items()}
        return replace(
            self, inputs=self.inputs.take(points), values=values, end_state=self.end_state.take(points)
        )

    @property
    def logged(self) -> Booleans:
        """(rows, 1): which states are stored as logarithms."""
        return np.array(self.launcher.program.log)[:, None]

    @property
    def plain_state(self) -> Floats:
        """(rows, points): the final states, with no logarithms."""
        return np.where(self.logged, np.exp(self.end_state.state), self.end_state.state)

    @property
    def surviving_state(self) -> Floats:
        """The plain state, with what is dying set to zero. A fraction, such as the p of (1 - p)*N, stays."""
        program, state = self.launcher.program, self.plain_state
        fractions = [row for p in program.populations if not p.removable for row in p.gradient]
        is_fraction = np.isin(range(program.active), fractions)[:, None]
        state[: program.active] *= (self.end_state.weight != 0) | is_fraction
        return state

    @property
    def plain_weight(self) -> Floats:
        """(active, points): one over the scale of each plain state, and zero for one that is dying."""
        weight = abs(self.end_state.weight)
        active = len(weight)
        return np.where(self.logged[:active] & (weight > 0), 1 / self.plain_state[:active], weight)


class Probe(Protocol):
    """Measures further results of runs that have their labels: one for each of its `variables`."""

    variables: dict[str, ResultVariable]

    def __call__(self, ends: FinishedRuns) -> Values: ...


class EndStateProbe:
    """Gives each run's final state, plain and in the model's order, and the regime of its survivors.

    With `survivors`, the states that are dying are zero.
    """

    STATE, MOTION = "end state", "end motion"

    def __init__(self, system: System, survivors: bool = False) -> None:
        self._survivors, self._count = survivors, len(system.states)
        self.variables = {
            self.STATE: ResultVariable(np.dtype(float), np.nan, {}, len(system.states)),
            self.MOTION: ResultVariable(np.dtype(np.uint8), 0, {}),
        }

    def __call__(self, ends: FinishedRuns) -> Values:
        state = ends.surviving_state if self._survivors else ends.plain_state
        # A logarithm may hold a survivor that no plain number can.
        active = len(ends.end_state.weight)
        underflowed = ends.logged[:active] & (ends.end_state.weight != 0) & (state[:active] == 0)
        state = np.where(underflowed.any(axis=0), np.nan, state[np.argsort(ends.launcher.program.origin)])
        return {self.STATE: state[: self._count].T, self.MOTION: ends.end_state.motion}
