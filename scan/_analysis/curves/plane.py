"""The two parameters that vary, as a unit square."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_kernels.interface import Array
from scan._model.binding import Binding
from scan._model.system import Points


@dataclass(frozen=True)
class Side:
    name: str
    low: float
    high: float
    log: bool

    def value(self, share: Array) -> Array:
        inside = (
            self.low * (self.high / self.low) ** share
            if self.log
            else self.low + (self.high - self.low) * share
        )
        return np.where(share == 1, self.high, inside)

    def share(self, value: Array) -> Array:
        if self.log:
            return np.log(value / self.low) / np.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class Plane:
    """With one side only, nothing depends on the second coordinate."""

    binding: Binding
    sides: Sequence[Side]

    def columns(self, places: Array) -> dict[str, Array]:
        return {side.name: side.value(places[:, k]) for k, side in enumerate(self.sides)}

    def points(self, places: Array) -> Points:
        """`places` is (points, 2)."""
        return self.binding.points(self.columns(places), len(places))

    def describe(self, place: Array) -> str:
        return ", ".join(f"{name} = {value[0]:.6g}" for name, value in self.columns(place[None]).items())
