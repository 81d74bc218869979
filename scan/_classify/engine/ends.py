"""Where runs have ended, for measurements that follow their labels."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.engine.launcher import Launcher
from scan._classify.outcomes import Variable
from scan._classify.stages.results import EndState
from scan._integrate.inputs import Inputs
from scan._integrate.monitor import TaskMonitor
from scan._model.system import System


@dataclass(frozen=True)
class Ends:
    """On the host, with points last."""

    launcher: Launcher
    step: float
    monitor: TaskMonitor | None
    inputs: Inputs
    values: dict[str, Array]
    resting: EndState

    def __len__(self) -> int:
        return len(self.inputs.runnable)

    def take(self, points: Array) -> "Ends":
        """`points` are in rising order."""
        values = {name: array[points] for name, array in self.values.items()}
        return replace(
            self, inputs=self.inputs.take(points), values=values, resting=self.resting.take(points)
        )

    @property
    def logged(self) -> Array:
        return np.array(self.launcher.program.log)[:, None]

    @property
    def plain_state(self) -> Array:
        return np.where(self.logged, np.exp(self.resting.state), self.resting.state)

    @property
    def survivors(self) -> Array:
        """The plain state, with what is dying at zero. A share, such as the p of (1 - p)*N, stays."""
        program, state = self.launcher.program, self.plain_state
        shares = [row for p in program.populations if not p.removable for row in p.gradient]
        state[: program.active] *= (self.resting.weight != 0) | np.isin(range(program.active), shares)[
            :, None
        ]
        return state

    @property
    def plain_weight(self) -> Array:
        weight = abs(self.resting.weight)
        return np.where(
            self.logged[: len(weight)] & (weight > 0), 1 / self.plain_state[: len(weight)], weight
        )


class Probe(Protocol):
    """Gives further results, each with points first."""

    variables: dict[str, Variable]

    def __call__(self, ends: Ends) -> dict[str, Array]: ...


class EndStates:
    """A probe for the plain states in the model's order. With `survivors`, what is dying is zero."""

    STATE, MOTION = "end state", "end motion"

    def __init__(self, system: System, survivors: bool = False) -> None:
        self._survivors = survivors
        self.variables = {
            self.STATE: Variable(np.dtype(float), np.nan, {}, len(system.states)),
            self.MOTION: Variable(np.dtype(np.uint8), 0, {}),
        }

    def __call__(self, ends: Ends) -> dict[str, Array]:
        state = ends.survivors if self._survivors else ends.plain_state
        # A logarithm may hold a survivor that no plain number can.
        active = len(ends.resting.weight)
        sunk = (ends.logged[:active] & (ends.resting.weight != 0) & (state[:active] == 0)).any(axis=0)
        state = np.where(sunk, np.nan, state[np.argsort(ends.launcher.program.origin)])
        return {self.STATE: state.T, self.MOTION: ends.resting.motion}
