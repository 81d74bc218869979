"""Where runs have ended, for measurements that follow their labels."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.outcomes import Variable
from scan._classify.results import Resting
from scan._engine.launcher import Launcher
from scan._measure.inputs import Inputs
from scan._measure.monitor import Monitor


@dataclass(frozen=True)
class Ends:
    """On the host, with points last."""

    launcher: Launcher
    step: float
    monitor: Monitor | None
    inputs: Inputs
    values: dict[str, Array]
    resting: Resting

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
