"""The two parameters that vary, scaled to the unit square."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_kernels.arrays import Floats
from scan._model.binding import Binding
from scan._model.system import Points


@dataclass(frozen=True)
class ParameterRange:
    """Converts between a parameter's values and fractions of the way from `low` to `high`."""

    name: str
    low: float
    high: float
    log: bool

    def value(self, fraction: Floats) -> Floats:
        if self.log:
            value = self.low * (self.high / self.low) ** fraction
        else:
            value = self.low + (self.high - self.low) * fraction
        return np.where(fraction == 1, self.high, value)

    def fraction(self, value: Floats) -> Floats:
        if self.log:
            return np.asarray(np.log(value / self.low) / np.log(self.high / self.low))
        return (value - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class ParameterPlane:
    """Turns (points, 2) positions into parameters. With one range only, the second column has no effect."""

    binding: Binding
    ranges: Sequence[ParameterRange]

    def columns(self, positions: Floats) -> dict[str, Floats]:
        """The values of the varied parameters, by name."""
        return {each.name: each.value(positions[:, k]) for k, each in enumerate(self.ranges)}

    def points(self, positions: Floats) -> Points:
        """All the model's parameters and initial states at those positions."""
        return self.binding.points(self.columns(positions), len(positions))

    def describe(self, position: Floats) -> str:
        """One position in words, for a message."""
        return ", ".join(f"{name} = {value[0]:.6g}" for name, value in self.columns(position[None]).items())
